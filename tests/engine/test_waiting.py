"""A long gap between outputs is crossed by squaring, and nothing is forgotten on the way."""

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.engine.ways import Square

CHARGES = {"left": swpa.ChargePassed(0), "right": swpa.ChargePassed(1)}


def level(drives=(), bias=0.5):
    return swpa.System(0.2, [swpa.Lead(0, -1, -0.7, bias), swpa.Lead(0, -1, -0.6)], drives)


def test_the_ring_reaches_landauer_at_a_million():
    ring = swpa.Ring(16, 7, bias=0.5)
    result = swpa.simulate(ring, 1e6 + np.arange(20.0), currents=[ring.bond(120)], tol=1e-5)
    assert np.abs(result.currents - swpa.Stationary(ring).lead_currents()[1]).max() < 1e-5
    assert sum(result.info["ways"].values()) < 15


def test_bound_states_keep_their_memory_and_their_phases():
    """An isolated dimer beside the level: after a step, its electron beats for ever at a known frequency."""
    device = np.array([[0.2, 0, 0], [0, 0, -0.5], [0, -0.5, 0]])
    system = swpa.System(device, [swpa.Lead(0, -1, [[-0.7, 0, 0]])], [(0.6, np.diag([0, 1, -1]))])
    times = np.array([3e4, 3e4 + 1, 2e5, 2e5 + 1])
    result = swpa.simulate(system, times, densities=[1], tol=1e-5)
    splitting = np.hypot(0.6, 0.5)
    expected = 1 - 2 * 0.6 * 0.5 / splitting**2 * np.sin(splitting * times) ** 2
    assert np.abs(result.densities[:, 0] - expected).max() < 1e-5
    assert result.info["ways"]["square"] == 2


@pytest.mark.parametrize(
    "system",
    [
        level(),
        level([(swpa.Sine(0.4, 0.9, start=3), 1.0)], swpa.Ramp(0.3, 20)),
        level(bias=swpa.Sine(0.3, 5.0)),
    ],
    ids=["constant", "slow drive", "fast drive"],
)
def test_squaring_equals_stepping_with_the_charge_counted(system, monkeypatch):
    def run(times):
        simulation = swpa.Simulation(system, densities=[0], observables=CHARGES, tol=1e-3, end=6000)
        return simulation.advance(times)

    stepped = run(np.arange(0, 301.0, 20))
    monkeypatch.setattr(Square, "bid", eager(Square.bid))
    waited = run([0, 100, 200, 300])
    assert "square" not in stepped.info["ways"]
    assert waited.info["ways"]["square"] >= 3
    assert np.abs(waited.columns() - stepped.columns()[::5]).max() < 1e-4
    density, left, right = waited.columns().T
    assert np.abs(left + right + density - density[0]).max() < 1e-3


def test_a_cycle_that_is_carried_in_parts_gives_the_same_charges(monkeypatch):
    """The drive's cycle has several periods. A variance takes them one by one, whatever the limit."""

    def charges(at_once, **others):
        monkeypatch.setattr(costs.ways, "CARRIED_AT_ONCE", at_once)
        system, observables = level([(swpa.Sine(0.4, 0.45), 1.0)]), {**CHARGES, **others}
        run = swpa.Simulation(system, observables=observables, tol=0.1, end=6000, basis=swpa.ClosedBasis())
        result = run.advance([300])
        assert "square" in result.info["ways"]
        return result.columns()[0, :2]

    monkeypatch.setattr(Square, "bid", eager(Square.bid))
    whole = charges(16)
    assert charges(2) == pytest.approx(whole, abs=1e-9)
    assert charges(16, variance=swpa.ChargeVariance(0)) == pytest.approx(whole, abs=1e-2)


def eager(bid):
    """Gaps this short would not pay."""
    return lambda way, outlook: (offer := bid(way, outlook)) and offer._replace(cost=0, investment=0)
