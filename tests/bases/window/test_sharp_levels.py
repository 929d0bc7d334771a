"""Sharp levels in the window: they add up weak drives over time, and their filling turns on their energy."""

import numpy as np
import pytest
from bases.window.cases import WINDOW, difference
from scipy import sparse
from scipy.integrate import solve_ivp

import swpa_petsc as swpa
from swpa_petsc import costs


def chain(length):
    return sparse.diags([-1.0, -1.0], [-1, 1], (length, length)).toarray()


def beside_wire(length, part, coupling=0.0, site=0, bias=None, gate=None, gated=(0,)):
    """A wire between two leads, and a `part` whose first orbital meets it at `site`."""
    size = length + len(part)
    device = sparse.block_diag([sparse.csr_matrix(chain(length)), sparse.csr_matrix(part)], "lil")
    device[length, site] = device[site, length] = coupling
    leads = [swpa.Lead(0, -1, -np.eye(1, size), bias), swpa.Lead(0, -1, -np.eye(1, size, length - 1))]
    mask = sparse.diags(1.0 * np.isin(np.arange(size) - length, gated))
    return swpa.System(device, leads, [(gate, mask)] if gate else [])


def alone(part, gate, gated, end, mu=0.0):
    """The density on the first orbital of a part that meets no wire."""
    energies, states = np.linalg.eigh(part)
    filling = np.where(np.abs(energies - mu) < 1e-12, 0.5, energies < mu)
    mask, start = np.isin(np.arange(len(part)), gated), np.eye(len(part), dtype=complex)[0]
    back = solve_ivp(
        lambda t, y: -1j * (part @ y + gate(t) * mask * y), (end, 0), start, "DOP853", rtol=1e-10, atol=1e-12
    )
    return 2 * filling @ np.abs(states.T @ back.y[:, -1]) ** 2


def test_a_drive_weaker_than_tol_turns_a_double_dot_at_resonance():
    dots, gate = 0.1 * np.array([[-1, 1], [1, 1]]), swpa.Sine(8e-4, np.sqrt(0.08))
    system, expected = beside_wire(2, dots, gate=gate), alone(dots, gate, [0], 200)
    assert abs(expected - alone(dots, gate, [0], 1e-9)) > 0.02
    result = swpa.simulate(system, [200], densities=[2], tol=1e-3, basis=WINDOW)
    assert result.info["window"] > np.sqrt(0.02)  # the levels are inside
    assert result.densities[0, 0] == pytest.approx(expected, abs=1e-3)
    with pytest.warns(swpa.ToleranceWarning, match="beyond the window"):
        swpa.simulate(system, [200], densities=[2], tol=1e-3, basis=swpa.WindowBasis(width=0.05))


def test_a_map_is_as_good_on_a_dot_as_a_look_at_the_dot_alone():
    dots, gate = np.array([[-0.09, 0.024], [0.024, 0]]), swpa.Gaussian(0.18, 66, 16)
    system, wanted = beside_wire(301, dots, gate=gate), {"mu": -0.036, "tol": 1e-4, "basis": WINDOW}
    whole, single = (swpa.simulate(system, [150], densities=some, **wanted) for some in (range(303), [301]))
    assert whole.info["window"] >= single.info["window"] and whole.info["ts_steps"] >= single.info["ts_steps"]
    assert whole.densities[0, 301] == pytest.approx(alone(dots, gate, [0], 150, -0.036), abs=1e-4)


def test_an_extended_level_at_mu_is_half_full(monkeypatch):
    monkeypatch.setattr(costs.window, "LARGE_PART", 10)
    gate, gated = swpa.Gaussian(0.1, 50, 12), [60, 61]
    system = beside_wire(3, chain(121), gate=gate, gated=gated)
    result = swpa.simulate(system, [85], densities=[3], tol=1e-5, basis=WINDOW)
    assert result.densities[0, 0] == pytest.approx(alone(chain(121), gate, gated, 85), abs=1e-5)


def test_a_level_at_mu_is_not_mixed_with_a_spurious_one():
    """The model of a bipartite chain has a second level at mu, which the chain itself has not."""
    gate, gated = swpa.Gaussian(0.05, 150, 30), [200, 201]
    system = beside_wire(499, chain(401), bias=swpa.Gaussian(0.04, 100, 22), gate=gate, gated=gated)
    result = swpa.simulate(system, [240, 400], densities=[499], tol=1e-5, basis=WINDOW)
    assert result.densities[0, 0] == pytest.approx(alone(chain(401), gate, gated, 240), abs=1e-5)


@pytest.mark.parametrize("splitting", [0, 1e-10, 1e-8, 1e-6])
def test_two_levels_a_hair_from_mu_are_filled_by_their_sides(monkeypatch, splitting):
    """The drive turns the coherence of the pair, which is there only if one is full, into a density."""
    monkeypatch.setattr(costs.window, "LARGE_PART", 10)
    device = sparse.block_diag([sparse.csr_matrix(chain(40)), [[0, splitting], [splitting, 0]]])
    mixing = sparse.block_diag([sparse.csr_matrix((40, 40)), [[0, 1j], [-1j, 0]]])
    leads = [swpa.Lead(0, -1, -np.eye(1, 42, site)) for site in (0, 39)]
    system = swpa.System(device, leads, [(swpa.Gaussian(0.04, 30, 7), mixing)])
    result = swpa.simulate(system, [60], densities=[40], tol=1e-5, basis=WINDOW)
    turned = 2 * 0.04 * 7 * np.sqrt(np.pi)
    assert result.densities[0, 0] == pytest.approx(1 - np.sin(turned) * bool(splitting), abs=1e-5)


def test_a_level_that_is_reached_in_two_steps():
    """Too few electrons get there to be missed, but their amplitude shows on the orbital that is driven."""
    mixing = np.linalg.qr(np.column_stack([np.ones(3), np.eye(3)[:, :2]]))[0]
    dots = mixing.T @ np.diag([-0.01, 0.19, 0.39]) @ mixing

    def gate(t):
        return 2e-3 * np.exp(-(((t - 200) / 50) ** 2)) * np.sin(0.2 * t)

    result = swpa.simulate(beside_wire(2, dots, gate=gate), [400], densities=[2], tol=1e-5, basis=WINDOW)
    assert result.info["window"] > 0.39
    assert result.densities[0, 0] == pytest.approx(alone(dots, gate, [0], 400), abs=1e-5)


@pytest.mark.parametrize("mu", [0, 1e-9, -3e-8])
def test_a_bound_state_at_or_barely_off_mu(mu):
    device, gate = [[0, -1, -1], [-1, 0, 0], [-1, 0, 0]], (swpa.Gaussian(0.1, 12, 3), np.diag([0, 1, 0]))
    system = swpa.System(device, [swpa.Lead(0, -1, [-1, 0, 0])] * 2, [gate])
    assert difference(system, [0, 12, 20], tol=1e-4, densities=range(3), mu=mu)[1] < 1
