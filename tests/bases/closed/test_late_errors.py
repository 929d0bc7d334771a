"""Errors that grow with time: the phases and fillings of bound levels, and the widths of narrow ones."""

import re

import numpy as np
import pytest
from soak.disguise import Disguise
from soak.late import Quench
from soak.problems import Case, Terminal
from soak.signals import Part, Signal

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")  # no band at mu, or no lead

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
DIMER = np.array([[0.3, -1], [-1, -0.2]])


def chain(*contact):
    return Terminal(np.zeros((1, 1)), -np.ones((1, 1)), np.array([contact], float))


def quenched(device, lead, gate, end, mu=0.0, kT=0.0):
    """A device whose gate is switched on at t = 0, and its exact solution up to `end`."""
    case = Case(np.array(device), (lead,), (), mu, kT, 0.0, np.array([end]), ())
    drives = ((Signal((Part("step", 1.0, (0.0,)),)), np.array(gate)),)
    return Disguise(case.changed(drives=drives)).system, Quench(case, np.array(gate), end)


def error(result, exact):
    densities = [2 * exact.correlation(time, time)[0].diagonal().real for time in result.times]
    return np.abs(result.densities - densities).max()


def figure(caught):
    """The largest that the warnings give."""
    texts = (re.sub(r"tol = \S+", "", str(warning.message)) for warning in caught)
    return max(float(number) for text in texts for number in re.findall(r"\de[-+]\d+", text))


@pytest.mark.parametrize(
    ("lead", "gate", "end", "tol"),
    [
        (chain(-1, 0), 2.5 * Z, 1e5, 1e-3),
        (Terminal(-0.6 * X, -np.eye(2, k=1), np.array([[-1.0, 0], [0, 0]])), 2.5 * Z, 3e5, 3e-4),
        (Terminal(0.1 * X + 0.6 * Z, -Z, -0.5 * Z), 0.95 * X - 0.25 * Z, 2e4, 1e-3),
    ],
    ids=["made by the gate", "beside an end state", "Andreev levels"],
)
def test_bound_levels_beat_in_phase(lead, gate, end, tol):
    system, exact = quenched(DIMER, lead, gate, end, kT=0.02 * (len(lead.cell) == 1))
    result = swpa.simulate(
        system,
        end - np.array([9, 0.4, 0]),
        densities=[0, 1],
        kT=0.02 * (len(lead.cell) == 1),
        tol=tol,
        basis=swpa.ClosedBasis(),
    )
    assert np.ptp(result.densities[:, 0]) > 10 * tol
    assert error(result, exact) < tol


def test_a_green_function_keeps_the_phase_of_one_bound_level():
    system, exact = quenched([[0.3]], chain(-1), [[-2.5]], 1e5)
    found = swpa.green(system, [0, 1e5], [0], tol=1e-3, basis=swpa.ClosedBasis())
    expected = 1j * exact.correlation(1e5, 0)[0]
    assert np.abs(expected).max() > 0.1
    assert np.abs(found.lesser[1, 0] - expected).max() < 1e-3


def test_a_narrow_level_on_a_warm_fermi_edge_fills_at_the_right_rate():
    system, exact = quenched([[1.0]], chain(-0.03), [[-0.47]], 2000, mu=0.5, kT=0.02)
    result = swpa.simulate(system, [300, 600, 2000], densities=[0], mu=0.5, kT=0.02, basis=swpa.ClosedBasis())
    assert error(result, exact) < 1e-5


def test_a_simulation_beyond_its_plan_gives_a_true_figure():
    system, exact = quenched(DIMER, chain(-1, 0), 2.5 * Z, 1e6)
    run = swpa.Simulation(system, densities=[0, 1], tol=1e-3, basis=swpa.ClosedBasis())
    with pytest.warns(swpa.ToleranceWarning) as caught:
        result = run.advance(1e6 - np.array([0.4, 0]))
    assert 1e-3 < error(result, exact) < figure(caught)


def test_a_short_run_that_goes_on_starts_anew_in_longer_tails():
    system, exact = quenched(DIMER, chain(-1, 0), 2.5 * Z, 5000)
    run = swpa.Simulation(system, densities=[0, 1], tol=1e-2, end=10, basis=swpa.ClosedBasis())
    run.advance(10)
    result = run.advance([4999.6, 5000])
    assert len(result.info["rebuilds"]) == 1
    assert error(result, exact) < 1e-2


@pytest.mark.parametrize(("gate", "unit"), [(0.75, 1.0), (40.0, 2.0**-70)])
def test_where_rounding_forbids_tol_the_figure_is_true(gate, unit):
    """The electron of a dimer beats for ever. Its energies are exact in binary, and so is the beat."""
    hopping, times = {0.75: 1.0, 40.0: 9.0}[gate], 1e9 + np.arange(4) / 64
    system = swpa.System(-hopping * unit * X, [], [(gate * unit, Z)])
    with pytest.warns(swpa.ToleranceWarning, match="lose their phase") as caught:
        result = swpa.simulate(system, times / unit, densities=[0], tol=1e-8, basis=swpa.ClosedBasis())
    splitting = np.hypot(gate, hopping)
    expected = 1 - 2 * gate * hopping / splitting**2 * np.sin(splitting * times) ** 2
    assert np.abs(result.densities[:, 0] - expected).max() < figure(caught) < 1e-3


def test_the_variance_of_a_resting_junction_stays_bounded():
    """A paired level beside a superconductor. Only the beat between its two Andreev levels survives."""
    end, tol, gap, cells = 3e4, 1e-3, 0.5, 120
    level = 0.1 * Z + 0.6 * np.array([[0, np.exp(2j)], [np.exp(-2j), 0]])
    lead = swpa.Lead(gap * X, -Z, -0.7 * Z, charge=[1, -1])
    system = swpa.System(level, [lead], charge=[1, -1])
    result = swpa.simulate(
        system, [end], observables={"v": swpa.ChargeVariance(0)}, tol=tol, basis=swpa.ClosedBasis()
    )

    bonds = -np.diag(np.r_[0.7, np.ones(cells - 2)], 1)
    lattice = np.kron(bonds + bonds.T, Z) + np.kron(np.eye(cells), gap * X) + 0j
    lattice[:2, :2] = level
    energies, states = np.linalg.eigh(lattice)
    current = 0.7j * (states[2:4].conj().T @ states[:2] - states[:2].conj().T @ states[2:4])
    full, bound = energies < 0, np.abs(energies) < 0.98 * gap
    steps = energies[~full] - energies[full, None]
    beats = np.outer(bound[full], bound[~full]) * np.cos(steps * end)
    expected = (2 * np.abs(current[np.ix_(full, ~full)] / steps) ** 2 * (1 - beats)).sum()
    assert np.abs(current.diagonal()[bound]).min() > 0.05
    # The rate is all that tol bounds, and an error of the level's filling by tol/100 would exceed that.
    assert abs(result.observables["v"][0] - expected) < tol * end / 30
