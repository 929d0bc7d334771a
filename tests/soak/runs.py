"""Runs in time, in every basis, against the oracle. Each is disguised, and may be stopped and resumed."""

import numpy as np

import swpa_petsc as swpa

from .disguise import Disguise
from .exact import Lattice
from .problems import CHAINS, DEVICES, LEADS, draw_case
from .readings import Reading, collected, draw_readings, exact_values
from .signals import SMOOTH
from .switches import lower_switches

_WHOLE_LATTICE = 160  # orbitals up to which the oracle can afford a charge passed
_NO_WALL = tuple(kind for kind in DEVICES if kind != "wall")
_WIRES = ("wire with dots",) * 4  # several times, so that they are drawn more often


def measured(trial, readings, basis, manners=("plain", "plain", "more", "stepwise", "resumed")):
    """Run `trial.case`, and return its readings (times, readings) in units of the hopping.

    The manner is drawn from `manners`: one call of `simulate`, one with "more" outputs than are compared, a
    `Simulation` that goes "stepwise", or one that is also saved and "resumed" halfway.
    """
    case, random = trial.case, trial.random
    disguise, manner = Disguise(case, random), str(random.choice(manners))
    trial.notes.append(f"unit {disguise.unit:g}, {manner}, {readings}")
    observables = {str(k): reading.observable(disguise) for k, reading in enumerate(readings)}
    wanted = {"observables": observables, "tol": case.tol, "basis": basis, **disguise.state}
    times = asked = case.times / disguise.unit
    if manner == "more":
        asked = np.union1d(times, times[-1] * np.r_[random.random(20), random.uniform(1, 2)])
        wanted |= {"densities": range(len(case.device)), "currents": disguise.system.bonds()}
    with trial.product():
        if manner in ("plain", "more"):
            result = swpa.simulate(disguise.system, asked, **wanted)
        else:
            wanted["end"] = times[-1] * random.choice([0.6, 1, 1])
            run = swpa.Simulation(disguise.system, **wanted)
            for time in times:
                run.advance(time)
                if manner == "resumed" and time == times[len(times) // 2 - 1]:
                    run.save(trial.folder / "state.h5", overwrite=True)
                    run = swpa.Simulation(disguise.system, **wanted, resume=trial.folder / "state.h5")
            result = run.result()
    trial.notes.append(str({key: result.info.get(key) for key in ("basis", "modes", "window", "rebuilds")}))
    columns = [result.observables[str(k)] / disguise.unit**r.power for k, r in enumerate(readings)]
    return np.column_stack(columns)[np.isin(asked, times)]


def compare_readings(trial, lattice, readings, found, expected, doubt):
    """Judge each reading by the error that it may collect. `doubt` is the error of the expected values."""
    for k, reading in enumerate(readings):
        scale = np.array([collected(lattice, reading, time) for time in trial.case.times])
        trial.compare(repr(reading), found[:, k], expected[:, k], scale=scale, doubt=doubt)


def against_oracle(trial, basis):
    """Run `trial.case` in this basis with random readings, and compare them with the exact values."""
    case, random = trial.case, trial.random
    lattice, readings = Lattice(case, case.times[-1]), draw_readings(random, case)
    # Pairing makes charge in a lead, so there the lead's charge is not that which has passed.
    if lattice.size < _WHOLE_LATTICE and case.kinds[0] != "wall" and not (case.charged or case.unlike):
        readings.append(Reading("charge", int(random.integers(len(case.leads)))))
    lower_switches(trial)
    found = measured(trial, readings, basis)
    compare_readings(trial, lattice, readings, found, *exact_values(lattice, readings, case.times))


def _for_window(case):
    """Tell whether the window takes a case. It refuses biases on p-wave leads."""
    return case.kinds[1] != "p-wave" or not any(lead.bias for lead in case.leads)


def _effort(case):
    """Return what a window's modes grow with: the leads' orbitals, the length of the run and the digits."""
    orbitals = sum(len(lead.cell) for lead in case.leads)
    return orbitals * (1 + case.unlike) * case.times[-1] * -np.log10(case.tol)


def _window_case(trial, most_effort, **ranges):
    """Draw cases until one suits the window and is cheap enough, and make that `trial.case`."""
    while not _for_window(case := draw_case(trial.random, **ranges)) or _effort(case) > most_effort:
        pass
    trial.case = case


def any_drive(trial):
    """Jumps, kinks and strong drives, in the basis that the package chooses."""
    trial.case = draw_case(trial.random, ends=(1, 25))
    against_oracle(trial, trial.random.choice([None, swpa.ClosedBasis()]))


def window_any_drive(trial):
    """Jumps, kinks and strong drives in the window, which must then span most of the band."""
    _window_case(trial, 200, ends=(1, 15), amplitudes=(0.003, 1))
    against_oracle(trial, swpa.WindowBasis())


def window_smooth_drive(trial):
    """Weak and smooth drives, for which the window leaves out a part of the band."""
    ranges = {"ends": (25, 100), "amplitudes": (0.003, 0.2), "tols": (1e-7, 1e-2)}
    _window_case(trial, 700, devices=DEVICES + _WIRES, signals=SMOOTH, **ranges)
    against_oracle(trial, swpa.WindowBasis())


def window_slow_drive(trial):
    """A window far narrower than the band. The oracle would be slow, so the closed basis is the truth."""
    ranges = {"ends": (150, 700), "amplitudes": (1e-3, 0.04), "tols": (1e-6, 1e-3)}
    pulses = "gaussian", "wave packet", "sum"
    if trial.random.random() < 0.3:  # the kinks of a ramp would take the whole band at a finer tol
        pulses, ranges["tols"] = ("ramp",), (5e-5, 1e-3)
    _window_case(trial, 5000, devices=_NO_WALL + _WIRES, leads=CHAINS, signals=pulses, **ranges)
    case, readings = trial.case, draw_readings(trial.random, trial.case)
    readings.append(Reading("charge", 0))
    plain = Disguise(case)
    observables = {str(k): reading.observable(plain) for k, reading in enumerate(readings)}
    with trial.product():
        truth = swpa.simulate(
            plain.system,
            case.times,
            observables=observables,
            tol=case.tol / 10,
            basis=swpa.ClosedBasis(),
            **plain.state,
        )
    lower_switches(trial)
    found = measured(trial, readings[: len(readings) - trial.random.integers(2)], swpa.WindowBasis())
    readings = readings[: found.shape[1]]
    compare_readings(trial, Lattice(case, 1.0), readings, found, truth.columns(), case.tol / 10)


def long_wire(trial):
    """Two dots beside a wire that a signal hardly crosses in the run. Only the first dot is judged."""
    ranges = {"ends": (200, 400), "amplitudes": (0.005, 0.05), "tols": (3e-6, 1e-4), "wires": (310, 600)}
    pulses = "gaussian", "wave packet", "sum"
    _window_case(trial, 3200, devices=_WIRES, leads=["chain"], signals=pulses, unlike=0, **ranges)
    trial.case = case = trial.case.changed(times=trial.case.times[-1:])
    lattice, readings = Lattice(case, case.times[-1]), [Reading("density", len(case.device) - 2)]
    found = measured(trial, readings, swpa.WindowBasis(), ("plain", "plain", "more"))
    compare_readings(trial, lattice, readings, found, *exact_values(lattice, readings, case.times))


def conserved_charge(trial):
    """What leaves the device goes into the leads, superconducting ones too."""
    random = trial.random
    while _pairs_inside(case := draw_case(random, leads=(*LEADS, "p-wave"), ends=(1, 12))):
        pass
    trial.case, size = case, len(case.device)
    readings = [Reading("density", a) for a in range(size)]
    readings += [Reading("charge", k) for k in range(len(case.leads))]
    trial.case = case = case.changed(times=np.union1d(0, case.times))
    basis = swpa.WindowBasis() if _for_window(case) and random.random() < 0.3 else None
    total, lattice = measured(trial, readings, basis).sum(axis=1), Lattice(case, 1.0)
    scale = np.array([sum(collected(lattice, reading, time) for reading in readings) for time in case.times])
    trial.compare("the total charge", total, total[0], scale=scale)


def _pairs_inside(case):
    """Tell whether the device has pairing, which does not conserve its charge."""
    return case.charged and case.device[::2, 1::2].any()


CHECKS = {
    any_drive: 6,
    window_any_drive: 2,
    window_smooth_drive: 4,
    window_slow_drive: 2,
    long_wire: 0.2,
    conserved_charge: 1,
}
