"""The sizes from which the package takes the paths of large devices, lowered so that small ones do."""

LOWERED = {
    "costs.window.LARGE_PART": 6,
    "costs.window.MANY_GATED": -1000,
    "costs.window.SMALLEST_PART": 2,
    "costs.window.MANY_LEAD_VECTORS": 20,
    "costs.window.MANY_MODES": 1,
    "costs.window.FEW_TERMS": 0,
    "costs.scattering.DENSE_ROWS": 4,
    "costs.scattering.BATCHED_ROWS": 0,
    "costs.scattering.COSTLY_DENSITY": 0,
}


def lower_switches(trial, chance=0.5):
    """Lower each size with that chance, until the check ends, and note which were lowered."""
    lowered = [name for name in LOWERED if trial.random.random() < chance]
    for name in lowered:
        trial.patch.setattr(f"swpa_petsc.{name}", LOWERED[name])
    trial.notes.append(f"lowered: {', '.join(name.rpartition('.')[2] for name in lowered)}")
