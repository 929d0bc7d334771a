"""Mean fields, circuits, spins and a user's own equations, against the same on the oracle's lattice."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from helpers.loops import PAULI
from scipy.integrate import solve_ivp

import swpa_petsc as swpa

from .disguise import Disguise
from .exact import Lattice
from .problems import CHAINS, DEVICES, draw_case
from .readings import Reading, collected, draw_readings
from .signals import ABRUPT, SMOOTH, draw_signal, log_uniform
from .ways import lower_limits

_FEW_SITES = tuple(kind for kind in DEVICES if kind not in ("wall", "wire with dots"))


class Loop(NamedTuple):
    """A feedback in units of the hopping. It sets the biases of `leads`, then the drives of `matrices`."""

    keywords: Callable  # disguise → those of `simulate`
    watch: list[Reading]
    equations: Callable  # (t, state, measured, measured at t = 0) → the rates and the settings
    start: tuple = ()
    powers: tuple = ()  # of the energy unit in each variable
    gain: float = 1.0  # by which the variables magnify an error in what is watched
    leads: tuple = ()
    matrices: tuple = ()
    signals: tuple = ()
    static: object = 0  # a part of the device that the package adds by itself


def _hartree(random, case, source):
    sites = sorted(map(int, random.permutation(len(case.device))[:3]))
    kernel = np.eye(len(sites))
    if full := random.random() < 0.5:
        kernel += random.uniform(0, 0.5) * (1 - kernel)
    strength = random.uniform(0.05, 0.8) * min(20 / case.times[-1], 1)

    def keywords(disguise):
        named = [disguise.orbital(site) for site in sites]
        return {"mean_field": swpa.Hartree(strength * disguise.unit, named, kernel=kernel if full else None)}

    return Loop(
        keywords,
        [Reading("density", site) for site in sites],
        lambda t, state, n, before: ([], strength * kernel @ (n - before)),
        matrices=tuple(np.diag(np.eye(len(case.device))[site]) for site in sites),
    )


def _circuit(random, case, source):
    lead, kind = int(random.integers(len(case.leads))), str(random.choice(["R", "RC", "series", "parallel"]))
    R, L, C = (log_uniform(random, 0.3, 5) for _ in "RLC")
    R = min(R, 1.0) if kind == "R" else R

    def keywords(disguise):
        unit = disguise.unit
        given = disguise.lead(lead), source.waveform(unit, unit), R
        if kind in ("R", "RC"):
            return {"feedback": swpa.RC(*given, C / unit * (kind == "RC"))}
        return {"feedback": swpa.RLC(*given, L / unit, C / unit, parallel=kind == "parallel")}

    def equations(t, state, measured, before):
        if kind == "R":
            return [], [source(t) + R * measured[0]]
        drop = source(t) - state[0]
        rates = [(drop / R * (kind != "series") + measured[0] + sum(state[1:])) / C]
        return rates + [(drop - R * state[-1] * (kind == "series")) / L] * (kind != "RC"), state[:1]

    count = {"R": 0, "RC": 1}.get(kind, 2)
    gain = max(R, 1 / R, np.sqrt(L / C), L / R / C * (kind == "series"), 1)
    watch = [Reading("lead", lead)]
    return Loop(keywords, watch, equations, (0,) * count, (1,) * count, gain, (lead,), signals=(source,))


def _spin(random, case, source):
    size, end = len(case.device), case.times[-1]
    sigma = [np.pad(pauli, (0, size - 2)) for pauli in PAULI]
    exchange, field = random.uniform(0.05, 1, 2) * min(10 / end, 1)
    length, damping = log_uniform(random, 1, 10), float(random.choice([0, 0.2]))
    start = np.array([[0, 0, 1], [0.6, 0, 0.8]][random.integers(2)], float)

    def keywords(disguise):
        unit, sites = disguise.unit, [disguise.orbital(0), disguise.orbital(1)]
        fields = [source.waveform(unit, unit), 0, field * unit]
        more = {"field": fields, "length": length, "damping": damping}
        return {"feedback": swpa.ClassicalSpin(sites, exchange * unit, start, **more)}

    def equations(t, m, spins, before):
        turning = np.cross(m, np.array([source(t), 0, field]) + exchange * spins / length)
        return (turning - damping * np.cross(m, turning)) / (1 + damping**2), -exchange * (m - start)

    watch, static = [Reading("operator", part) for part in sigma], -exchange * np.tensordot(start, sigma, 1)
    gain = 1 + exchange * end / length
    return Loop(keywords, watch, equations, tuple(start), (0,) * 3, gain, (), tuple(sigma), (source,), static)


def _own_equations(random, case, source):
    """A voltage that follows the source and a density, and an oscillator whose phase it advances."""
    site, lead = int(random.integers(len(case.device))), int(random.integers(len(case.leads)))
    matrix, in_matrix = (
        np.diag(np.eye(len(case.device))[site] * case.charge(len(case.device))),
        random.integers(2),
    )
    slow = min(10 / case.times[-1], 1)
    size, omega, lag = slow * random.uniform(0, 0.3), slow * random.uniform(0, 2), log_uniform(random, 0.3, 5)
    watch = [Reading("lead", lead), Reading("density", site)]

    def equations(t, state, measured, before=None):
        voltage, phase = state
        rates = [(source(t) - voltage + measured[0] / 2) / lag, omega + slow * voltage]
        return rates, [voltage, size * np.sin(phase) ** 3 * measured[1]]

    def keywords(disguise):
        unit = disguise.unit

        def part(k, index, factor):
            return lambda t, y, m: (
                factor * np.array(equations(t * unit, y / [unit, 1], m / [unit, 1])[k])[index]
            )

        feedback = swpa.Feedback(
            [reading.observable(disguise) for reading in watch],
            [0.0, 0.0],
            part(0, slice(None), np.array([unit**2, unit])),
            {disguise.lead(lead): part(1, 0, unit)},
            [(part(1, 1, unit ** (1 - in_matrix)), disguise.matrix(matrix) * unit**in_matrix)],
        )
        return {"feedback": feedback}

    gain = 1 + slow * case.times[-1]
    return Loop(keywords, watch, equations, (0, 0), (1, 0), gain, (lead,), (matrix,), (source,))


class _Held:
    """Stands for a signal on the lattice: the `given` one, plus a value that the loop sets."""

    def __init__(self, given=None):
        self.given, self.value = given, 0.0

    def __call__(self, t):
        return self.value + (self.given(t) if self.given else 0.0)

    def marks(self, end):
        return self.given.marks(end) if self.given else []


def _lattice_with(case, loop):
    """The lattice, and the signals on it that take the loop's settings."""
    biases, drives = {k: _Held(case.leads[k].bias) for k in loop.leads}, [_Held() for _ in loop.matrices]
    leads = tuple(replace(lead, bias=biases.get(k, lead.bias)) for k, lead in enumerate(case.leads))
    fed = case.changed(
        device=case.device + loop.static, leads=leads, drives=(*case.drives, *zip(drives, loop.matrices))
    )
    return Lattice(fed, case.times[-1], margin=0), [*biases.values(), *drives]


def _reader(lattice, reading):
    """(H, ψ) → the value of a density, an operator or a lead's current, without building an operator."""
    operator, constant = reading.operator(lattice, lattice.static, 0.0)
    rows, columns = operator.nonzero()
    weights = np.asarray(operator[rows, columns]).ravel()
    if reading.kind != "lead":
        return lambda _, psi: (weights * (psi[columns] * psi[rows].conj()).sum(axis=1)).sum().real + constant
    # The bonds of the contact may turn, so they are read from H each time.
    weights /= np.asarray(lattice.static[rows, columns]).ravel()
    pattern = lattice.hamiltonian(0.0).tocoo()
    entries = np.searchsorted(pattern.row * lattice.size + pattern.col, rows * lattice.size + columns)
    return lambda h, psi: (
        (weights * h.data[entries] * (psi[columns] * psi[rows].conj()).sum(axis=1)).sum().real
    )


def exact_loop(case, loop, readings):
    """The readings (times, readings), the variables (times, variables), and how far they may be off."""
    (lattice, held), accuracy = _lattice_with(case, loop), case.tol / 100
    rho, doubt = lattice.weighed(np.eye(lattice.size, dtype=complex), accuracy)
    fillings, states = np.linalg.eigh(rho)
    psi = (states * np.sqrt(np.abs(fillings)))[:, fillings > accuracy / 10]
    biases = [lead.bias for lead in lattice.case.leads if lead.bias]
    readers, edges = [_reader(lattice, r) for r in loop.watch], np.cumsum([len(loop.start), len(biases)])
    before = np.array([read(lattice.hamiltonian(0.0), psi) for read in readers])

    def unpacked(time, vector):
        """The rates of the variables, H and ψ. No setting is a factor in what is watched."""
        state, phases, block = np.split(vector, edges)
        block, matrix = block.reshape(psi.shape), lattice.hamiltonian(time, phases.real)
        measured = np.array([read(matrix, block) for read in readers])
        rates, settings = loop.equations(time, state.real, measured, before)
        for signal, value in zip(held, settings):
            signal.value = value
        return rates, lattice.hamiltonian(time, phases.real), block

    def slope(time, vector):
        time = min(max(time, earlier + 1e-12), later - 1e-12)
        rates, matrix, block = unpacked(time, vector)
        return np.concatenate([rates, [bias(time) for bias in biases], -1j * (matrix @ block).ravel()])

    signals = [*loop.signals, *biases, *(signal for signal, _ in case.drives)]
    stops = sorted({*case.times, *(mark for signal in signals for mark in signal.marks(lattice.end))})
    vector, values, variables = np.r_[loop.start, np.zeros(len(biases)), psi.ravel()], [], []
    allowed = {"rtol": 1e-13, "atol": max(accuracy / lattice.size / max(lattice.end, 1), 1e-14)}
    for earlier, later in zip([0.0, *stops], stops):
        if earlier < later:
            vector = solve_ivp(slope, (earlier, later), vector, "DOP853", [later], **allowed).y[:, 0]
        if later in case.times:
            _, matrix, block = unpacked(later, vector)
            operators = [reading.operator(lattice, matrix, later) for reading in readings]
            values.append([np.vdot(block, operator @ block).real + offset for operator, offset in operators])
            variables.append(vector[: edges[0]].real)
    return np.array(values), np.array(variables), 4 * doubt + accuracy


def _draw(trial, signals, amplitudes, **ranges):
    """Sets the case, and returns a loop and some readings."""
    random = trial.random
    leads = (*CHAINS, *CHAINS, "dimerised", "s-wave")
    case = draw_case(
        random, devices=_FEW_SITES, leads=leads, signals=signals, amplitudes=amplitudes, **ranges
    )
    kinds = (
        [_circuit]
        if case.charged
        else [_circuit, _hartree, _own_equations, _spin][: 3 + (len(case.device) > 1)]
    )
    kind = kinds[random.integers(len(kinds))]
    trial.case = case = case.changed(leads=case.leads[:2], spin=1 if kind is _spin else case.spin)
    source = draw_signal(
        random, str(random.choice(signals)), log_uniform(random, *amplitudes), case.times[-1]
    )
    trial.notes.append(f"{kind.__name__} with the source {source}")
    return kind(random, case, source), draw_readings(random, case)


def _run(trial, loop, readings, disguise, basis, tol, resumed=False):
    """The readings and the variables, in units of the hopping."""
    unit, times = disguise.unit, trial.case.times / disguise.unit
    observables = {str(k): reading.observable(disguise) for k, reading in enumerate(readings)}
    wanted = {
        "observables": observables,
        "tol": tol,
        "basis": basis,
        **disguise.state,
        **loop.keywords(disguise),
    }
    with trial.product(), tempfile.TemporaryDirectory() as folder:
        if resumed and len(times) > 1:
            first = swpa.Simulation(disguise.system, **wanted, end=times[-1])
            first.advance(times[:-1])
            first.save(Path(folder) / "state.h5")
            run = swpa.Simulation(disguise.system, **wanted, resume=Path(folder) / "state.h5")
            run.advance(times[-1])
            result = run.result()
        else:
            result = swpa.simulate(disguise.system, times, **wanted)
    trial.notes.append(f"unit {unit:g}, resumed {resumed}: {[result.info[k] for k in ('basis', 'rebuilds')]}")
    columns = [result.observables[str(k)] / unit**reading.power for k, reading in enumerate(readings)]
    return np.column_stack(columns), result.feedback / unit ** np.array(loop.powers)


def _compare(trial, loop, readings, basis, truth):
    case, random, (values, variables, doubt) = trial.case, trial.random, truth()
    disguise = Disguise(case, random)
    while np.ndim(loop.static) and disguise.phase(0) != disguise.phase(
        1
    ):  # a gauge would turn the spin's axes
        disguise = Disguise(case, random)
    lower_limits(trial)
    found, moved = _run(trial, loop, readings, disguise, basis, case.tol, random.random() < 0.4)
    lattice = Lattice(case, 1.0)
    for k, reading in enumerate(readings):
        scale = collected(lattice, reading, 1.0)
        trial.compare(repr(reading), found[:, k], values[:, k], scale=scale, doubt=doubt)
    scale = loop.gain * max(collected(lattice, reading, 1.0) for reading in loop.watch)
    trial.compare("the variables", moved, variables, scale=scale, doubt=doubt)


def feedback_any_drive(trial):
    loop, readings = _draw(trial, ABRUPT, (0.05, 1), ends=(2, 16), unlike=0.1)
    basis = trial.random.choice([None, swpa.ClosedBasis(), swpa.ClosedBasis(), swpa.WindowBasis()])
    if basis == swpa.WindowBasis():  # its steps are of low order, and a jump fills the whole band
        trial.case = trial.case.changed(tol=max(trial.case.tol, 1e-5))
    _compare(trial, loop, readings, basis, lambda: exact_loop(trial.case, loop, readings))


def feedback_in_window(trial):
    """Slow drives, for which the oracle would be slow too. The closed basis at a lower tol is the truth."""
    loop, readings = _draw(trial, SMOOTH, (0.003, 0.1), ends=(30, 70), tols=(1e-5, 1e-3), unlike=0)
    if trial.case.charged:  # a turning condensate makes both runs slow
        trial.case = trial.case.changed(tol=max(trial.case.tol, 3e-4))
    tol = trial.case.tol / 20

    def truth():
        return *_run(trial, loop, readings, Disguise(trial.case), swpa.ClosedBasis(), tol), tol

    _compare(trial, loop, readings, swpa.WindowBasis(), truth)


CHECKS = {feedback_any_drive: 2, feedback_in_window: 1}
