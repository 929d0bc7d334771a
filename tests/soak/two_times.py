"""Green functions and the fluctuations of the charge, against the oracle and in disguise."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import swpa_petsc as swpa

from .disguise import Disguise
from .exact import Lattice
from .problems import DEVICES, draw_case
from .readings import Reading, collected

_DEVICES = tuple(kind for kind in DEVICES if kind != "wire with dots")
_COSTLY = 33  # digits of tol times the squared widths of the leads, from which a case takes too long
_WHOLE_LATTICE = 170  # orbitals up to which the oracle can afford to move all of them


def _drawn(trial, fits=lambda case: True):
    """Sets the case and returns the basis. The window spans the whole band here, so its cases are short."""
    basis = trial.random.choice([None, swpa.ClosedBasis(), swpa.ClosedBasis(), swpa.WindowBasis()])
    windowed = isinstance(basis, swpa.WindowBasis)
    ranges = (
        {"ends": (1, 6), "amplitudes": (0.01, 0.5), "tols": (1e-6, 1e-2)} if windowed else {"ends": (1, 20)}
    )
    while True:
        trial.case = case = draw_case(trial.random, devices=_DEVICES, **ranges)
        refused = windowed and case.kinds[1] == "p-wave" and any(lead.bias for lead in case.leads)
        costly = sum(len(lead.cell) ** 2 for lead in case.leads) * -np.log10(case.tol) > _COSTLY
        if not (refused or costly) and fits(case):
            return basis


def two_time_green(trial):
    basis, random = _drawn(trial), trial.random
    case, disguise = trial.case, Disguise(trial.case, random)
    # A wall's own function is refused, and the oracle has another gauge in a biased lead with charge.
    names = [int(a) for a in random.permutation(len(case.device)) if abs(case.device[a, a]) < 20][:2]
    names += [(int(random.integers(len(case.leads))), int(random.integers(2)), 0)] * (not case.charged)
    manner, times = random.choice(["plain", "more", "resumed"]), case.times / disguise.unit
    asked = np.union1d(times, times[-1] * random.uniform(0, 1.5, 12)) if manner == "more" else times
    with trial.product(), tempfile.TemporaryDirectory() as folder:
        arguments = [disguise.orbital(name) for name in names]
        settings = {"tol": case.tol, "basis": basis, **disguise.state}
        if manner == "resumed":
            settings["checkpoint"] = Path(folder) / "state.h5"
            swpa.green(disguise.system, asked[: (len(asked) + 1) // 2], arguments, **settings)
        found = swpa.green(disguise.system, asked, arguments, **settings)
    trial.notes.append(
        f"unit {disguise.unit:g}, {manner}, {names}, {found.info['basis']}, {found.info['modes']} modes"
    )

    lattice = Lattice(case, case.times[-1])
    back = lattice.moved_back([lattice.index(name) for name in names], list(case.times), case.tol / 100)
    block, gauge = back.reshape(lattice.size, -1), np.array([disguise.phase(name) for name in names])
    filled, doubt = lattice.weighed(block, case.tol / 100)
    for name, matrix in (("lesser", 1j * filled), ("greater", -1j * (block.conj().T @ block - filled))):
        expected = matrix.reshape(back.shape[1:] * 2).swapaxes(1, 2) * np.outer(gauge, gauge.conj())
        kept = np.ix_(*[np.isin(asked, times)] * 2)
        trial.compare(name, getattr(found, name)[kept], expected, doubt=doubt + case.tol / 100)


def passed_charges(lattice, leads, times, accuracy):
    """∫ U† I U dt for one spin, as (times, leads, lattice, lattice). I counts what the device loses."""
    case, size, device = lattice.case, lattice.size, len(lattice.case.device)
    biases = [lead.bias for lead in case.leads if lead.bias]
    signals = biases + [signal for signal, _ in case.drives]
    cells = [lattice.first[k] + np.arange(len(case.leads[k].cell)) for k in leads]

    def slope(time, state):
        time = min(max(time, start + 1e-12), stop - 1e-12)
        hamiltonian = lattice.hamiltonian(time, state[: len(biases)].real)
        motion = state[len(biases) :].reshape(-1, size, size)[0]
        entering = hamiltonian @ (motion * (lattice.charge * (np.arange(size) < device))[:, None])
        halves = [-1j * motion[cell].conj().T @ entering[cell] for cell in cells]
        matrices = [-1j * (hamiltonian @ motion), *(half + half.conj().T for half in halves)]
        return np.concatenate([[bias(time) for bias in biases], np.ravel(matrices)])

    # Empty sites would slow the arithmetic down with subnormal numbers.
    state = np.r_[np.zeros(len(biases)), np.eye(size).ravel() + 1e-100, np.zeros(len(leads) * size**2)] + 0j
    stops = sorted({0.0, *times, *(mark for signal in signals for mark in signal.marks(times[-1]))})
    states = {0.0: state}
    for start, stop in zip(stops, stops[1:]):
        allowed = max(accuracy / size / times[-1], 1e-14)
        states[stop] = solve_ivp(
            slope, (start, stop), states[start], "DOP853", [stop], rtol=1e-13, atol=allowed
        ).y[:, 0]
    return np.array([states[time][len(biases) :].reshape(-1, size, size)[1:] for time in times])


def exact_covariances(case, leads):
    """The variance for the first of the two `leads` and their covariance, as (times, 2); and their doubt."""
    lattice, accuracy = Lattice(case, case.times[-1], margin=0), case.tol / 100
    rho, doubt = lattice.weighed(np.eye(lattice.size, dtype=complex), accuracy / 10)
    charges = passed_charges(lattice, leads, case.times, accuracy)
    memories = rho @ charges[:, 0] @ (np.eye(lattice.size) - rho)
    return case.spin * np.einsum("tab,tkba->tk", memories, charges).real, 10 * doubt + accuracy


def _affordable(case):
    radians = case.times[-1] * np.abs(case.device).max()
    return Lattice(case, case.times[-1], margin=0).size < _WHOLE_LATTICE / (1 + case.unlike) and radians < 200


def charge_fluctuations(trial):
    basis, random = _drawn(trial, _affordable), trial.random
    case, disguise = trial.case, Disguise(trial.case, random)
    leads, excess = [int(k) for k in random.integers(len(case.leads), size=2)], bool(random.random() < 0.4)
    first, second = map(disguise.lead, leads)
    observables = {
        "variance": swpa.ChargeVariance(first, excess=excess),
        "covariance": swpa.ChargeCovariance(*random.permutation([first, second]).tolist(), excess=excess),
    }
    manner, times = random.choice(["plain", "more", "resumed"]), case.times / disguise.unit
    asked = np.union1d(times, times[-1] * random.uniform(0, 1.5, 30)) if manner == "more" else times
    settings = {"observables": observables, "tol": case.tol, "basis": basis, **disguise.state}
    with trial.product(), tempfile.TemporaryDirectory() as folder:
        if manner == "resumed" and len(times) > 1:
            settings["end"] = times[-1] * random.choice([0.6, 1])
            run = swpa.Simulation(disguise.system, **settings)
            run.advance(times[:-1])
            run.save(Path(folder) / "state.h5")
            run = swpa.Simulation(disguise.system, **settings, resume=Path(folder) / "state.h5")
            run.advance(times[-1])
            result = run.result()
        else:
            result = swpa.simulate(disguise.system, asked, **settings)
    facts = f"{result.info['basis']}, {result.info['modes']} modes"
    trial.notes.append(f"unit {disguise.unit:g}, {manner}, leads {leads}, excess {excess}, {facts}")

    expected, doubt = exact_covariances(case, leads)
    if excess:
        undriven = case.changed(leads=tuple(replace(lead, bias=None) for lead in case.leads), drives=())
        expected, doubt = expected - exact_covariances(undriven, leads)[0], 2 * doubt
    lattice = Lattice(case, 1.0)
    scale = [[max(collected(lattice, Reading("charge", k), t) for k in leads)] for t in case.times]
    trial.compare(
        "both", result.columns()[np.isin(asked, times)], expected, scale=np.array(scale), doubt=doubt
    )


CHECKS = {two_time_green: 2, charge_fluctuations: 2}
