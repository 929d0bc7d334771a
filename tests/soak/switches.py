"""The sizes from which the package takes the paths of large devices, lowered so that small ones do."""

LOWERED = {
    "bases.window.model.WHOLE": 6,
    "bases.window.parts._MANY": -1000,
    "bases.window.parts._SMALLEST": 2,
    "bases.window.levels._PREFILTER": 20,
    "bases.window.plan._MANY_MODES": 1,
    "bases.window.plan._FEW_TERMS": 0,
    "costs.scattering.DENSE_ROWS": 4,
    "costs.scattering.BATCHED_ROWS": 0,
    "costs.scattering.COSTLY_DENSITY": 0,
}


def lower_switches(trial, chance=0.5):
    """Lowers each with that chance, until the check ends."""
    lowered = [name for name in LOWERED if trial.random.random() < chance]
    for name in lowered:
        trial.patch.setattr(f"swpa_petsc.{name}", LOWERED[name])
    trial.notes.append(f"lowered: {', '.join(name.rpartition('.')[2] for name in lowered)}")
