"""Each way to advance is forced in turn, with the cost model's limits lowered so that small cases take the
paths of large ones. Hard walls meet what can reach them, and the paper's basis its literal equations.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from helpers.oracle import LiteralPaper

import swpa_petsc as swpa
from swpa_petsc.engine import ways

from .disguise import Disguise
from .exact import Lattice
from .problems import CHAINS, DEVICES, draw_case
from .readings import Reading, draw_readings, exact_values
from .runs import against_oracle, compare_readings, measured
from .signals import ABRUPT, PERIODIC, Part, Signal, draw_signal, log_uniform

_LOWERED = {
    "costs.stepping.CACHED_BLOCK": 1,  # TS takes the columns in several parts
    "costs.stepping.SAMPLED": 1,  # an update passes few outputs
    "costs.ways.SPREAD": 0,  # a leap works in a subspace
    "costs.machine.STRETCH": 24,  # whose maps are compressed
    "costs.machine.COMPRESSING": 0,
    "costs.ways.LONGEST_LEAP": 4,  # short gaps are squared
    "costs.stepping.SLACK": 2,  # the electrons are often recompressed
    "costs.stepping.GROWTH": 1,
    "costs.machine.BAND": 8,
    "costs.ways.PHASES": 0,  # a periodic drive is tabulated
    "costs.ways.NODE_PENALTY": 0.1,
    "costs.machine.LONG_SERIES": 8,
}
_WAYS = (ways.Integrate, ways.Propagate, ways.ReusePeriod, ways.Respond, ways.Leap, ways.Square)
_FEW_SITES = tuple(kind for kind in DEVICES if kind not in ("wall", "wire with dots"))


def lower_limits(trial):
    """Lowers each of the cost model's limits with the chance 1/2, until the check ends."""
    lowered = [name for name in _LOWERED if trial.random.random() < 0.5]
    for name in lowered:
        trial.patch.setattr(f"swpa_petsc.{name}", _LOWERED[name])
    trial.notes.append(f"lowered: {', '.join(name.rpartition('.')[2] for name in lowered)}")


def force_way(trial, among=_WAYS):
    """Lets one way win wherever it bids."""
    way = among[trial.random.integers(len(among))]
    bid = way.bid

    def for_nothing(self, outlook):
        offer = bid(self, outlook)
        return offer and offer._replace(cost=1e-9 * offer.cost, investment=0)

    trial.patch.setattr(way, "bid", for_nothing)
    trial.notes.append(f"forced: {way.name}")
    lower_limits(trial)


def forced_way(trial):
    signals = (*PERIODIC, *PERIODIC, *ABRUPT)
    leads = (*CHAINS, *CHAINS, *CHAINS, "wide", "s-wave")
    trial.case = draw_case(trial.random, devices=_FEW_SITES, leads=leads, signals=signals, ends=(10, 35))
    force_way(trial)
    against_oracle(trial, swpa.ClosedBasis())


def _with_harmonic(random, signal):
    """A sine gets a weak, high harmonic."""
    [first, *_] = signal.parts
    if first.kind == "sine" and random.random() < 0.5:
        omega, start = first.shape
        order = int(random.integers(2, np.clip(8 / omega, 3, 40)))
        tone = Part("sine", first.amplitude * log_uniform(random, 1e-4, 1), (order * omega, start))
        return Signal((first, tone))
    return signal._replace(opaque=False)


def long_run(trial):
    """Thousands of periods, over which bound states collect errors. The truth is a run at a far lower tol."""
    random = trial.random
    devices = (*_FEW_SITES, "bound state", "bound state", "isolated part")
    ranges = {"ends": (10, 60), "tols": (1e-6, 1e-2), "unlike": 0}
    case = draw_case(random, devices=devices, leads=CHAINS, signals=("step", "ramp", "sine"), **ranges)
    drives = tuple((_with_harmonic(random, signal), matrix) for signal, matrix in case.drives)
    leads = tuple(replace(lead, bias=lead.bias and lead.bias._replace(opaque=False)) for lead in case.leads)
    signals = [signal for signal, _ in drives] + [lead.bias for lead in leads if lead.bias]
    steady = all(part.kind != "sine" for signal in signals for part in signal.parts)
    end = log_uniform(random, 500, 5000) if steady else log_uniform(random, 100, 300)
    trial.case = case = case.changed(drives=drives, leads=leads[:2], times=end * np.array([0.6, 0.999, 1]))
    readings, plain = [*draw_readings(random, case), Reading("charge", 0)], Disguise(case)
    wanted = {"observables": {str(k): reading.observable(plain) for k, reading in enumerate(readings)}}
    with trial.product():
        truth = swpa.simulate(
            plain.system, case.times, **wanted, tol=case.tol / 30, basis=swpa.ClosedBasis(), **plain.state
        )
    force_way(trial, _WAYS[4:] if steady else _WAYS[2:])
    found = measured(trial, readings, swpa.ClosedBasis(), ("plain", "stepwise", "resumed"))
    compare_readings(trial, Lattice(case, 1.0), readings, found, truth.columns(), case.tol / 30)


def reached_wall(trial):
    """Drives and heat that come near a wall. Half the cases lower it at any error, to try the warning."""
    random = trial.random
    ranges = {"ends": (0.5, 4), "tols": (1e-6, 1e-2), "unlike": 0}
    case = draw_case(random, devices=("wall",), leads=(*CHAINS, "spin-orbit"), **ranges)
    device, size, end = case.device.copy(), len(case.device), case.times[-1]
    device[1, 1] = height = np.sign(device[1, 1].real) * log_uniform(random, 100, 500)
    if random.random() < 0.3:
        device[2, 2] = height * random.choice([-1, 1.01, 3])
    other, sign = random.choice([0, 2]), random.choice([-1, 1])
    bond, site = np.zeros((2, size, size))
    bond[1, other] = bond[other, 1] = site[(k := random.integers(3)), k] = 1
    shape, omega = str(random.choice(ABRUPT)), abs(height) * random.choice([1, 1, 0.5, 0.3, 0.03])
    threats = {
        "tone": (draw_signal(random, "sine", log_uniform(random, case.tol, 1), end, omega), bond),
        "bond": (draw_signal(random, shape, log_uniform(random, 0.01, 5), end), bond),
        "gate": (draw_signal(random, "step", sign * height * log_uniform(random, 0.01, 1), end), site),
        "fast gate": (draw_signal(random, "sine", log_uniform(random, 0.1, 20), end, omega), site),
    }
    threat = str(random.choice([*threats, "heat"]))
    drives = (*case.drives, threats[threat]) if threat in threats else case.drives
    kT = case.kT if threat in threats else abs(height) / random.uniform(2, 15)
    trial.case = case = case.changed(device=device, drives=drives, kT=kT, kinds=(threat, case.kinds[1]))
    if random.random() < 0.5:
        trial.patch.setattr("swpa_petsc.costs.choice.DOUBT", -1e9)
    readings = [*draw_readings(random, case), Reading("density", 1), Reading("current", (int(other), 1))]
    found, lattice = measured(trial, readings, swpa.ClosedBasis()), Lattice(case, end)
    compare_readings(trial, lattice, readings, found, *exact_values(lattice, readings, case.times))


def paper_basis(trial):
    """A local change to one chain, in any unit and with any sign of the hopping."""
    random, size = trial.random, int(trial.random.integers(1, 4))
    hopping, onsite = float(random.choice([-1, 1])), float(random.choice([0, random.uniform(-1, 1)]))
    mu = onsite + float(random.choice([0, random.uniform(-1, 1)]))
    unit, tol = float(random.choice([1, 1, 4e-21, 1e15])), log_uniform(random, 1e-7, 1e-3)
    end, before = random.uniform(4, 16), float(random.choice([0, 3]))
    bias, gate = (draw_signal(random, str(random.choice(ABRUPT)), random.uniform(-1, 1), end) for _ in "ab")
    change, site = np.diag(random.uniform(-2, 2, size)), np.diag(np.eye(size)[-1])
    device = change + onsite * np.eye(size) + hopping * (np.eye(size, k=1) + np.eye(size, k=-1))
    biased, mmax, lmax, times = int(random.integers(2)), int(random.integers(1, 4)), 30, [end / 3, end]
    biases = [bias if k == biased else None for k in (0, 1)]
    trial.case = f"{size} sites, mmax {mmax}, tol {tol:.1e}, unit {unit:g}, biases {biases}, gate {gate}"
    leads = [
        swpa.Lead(
            unit * onsite, unit * hopping, unit * hopping * np.eye(1, size, k), x and x.waveform(unit, unit)
        )
        for k, x in zip((0, size - 1), biases)
    ]
    system = swpa.System(unit * device, leads, [(gate.waveform(unit, unit), site)])
    basis = swpa.PaperBasis(mmax, lmax=lmax, equilibration=before / unit)
    wanted = {"densities": [size - 1], "currents": [(size - 1, (1, 0, 0))], "basis": basis, "tol": tol}
    force_way(trial, _WAYS[:5])
    with trial.product(), tempfile.TemporaryDirectory() as folder:
        run = swpa.Simulation(system, **wanted, mu=unit * mu)
        run.advance(times[0] / unit)
        if random.random() < 0.5:
            run.save(Path(folder) / "state.h5")
            run = swpa.Simulation(system, **wanted, mu=unit * mu, resume=Path(folder) / "state.h5")
        run.advance(times[1] / unit)
    edges, sites = [onsite - 2, mu, onsite + 2], range(1, size + 1)
    literal = LiteralPaper(
        edges,
        mu,
        mmax,
        lmax,
        size,
        sites,
        lambda t: change + (t >= 0) * gate(t) * site,
        biases,
        hopping,
        onsite,
    )
    rho, last = np.array(literal.run(-before, times, bias.marks(end) + gate.marks(end))), lmax + size
    trial.compare("density", run.result().densities[:, 0], 2 * rho[:, last, last].real, tol=tol)
    current = 4 * hopping * rho[:, last, last + 1].imag
    trial.compare("current", run.result().currents[:, 0] / unit, current, tol=tol)


CHECKS = {forced_way: 3, long_run: 1, reached_wall: 1, paper_basis: 0.5}
