"""The paper's basis against the paper's own equation of motion."""

import numpy as np
import pytest
from helpers.oracle import LiteralPaper

import swpa_petsc as swpa
from swpa_petsc import costs


def ring_change(size, drain, hopping, coupling, bias, gate):
    """H − H⁰ on the sites 0 … size + 1, from the paper's H¹ and H²."""

    def change(time):
        matrix = np.zeros((size + 2, size + 2))
        matrix[0, 1], matrix[size, size + 1] = coupling - hopping, -hopping
        matrix[1, size], matrix[drain, size + 1] = hopping, coupling
        sites = np.arange(size + 2) * (np.arange(size + 2) <= size)
        return (
            matrix
            + matrix.T
            + np.diag(bias(time) / 2 * (sites > 0) + gate(time) * (sites > drain)) * (time >= 0)
        )

    return change


@pytest.mark.parametrize(
    ("hopping", "onsite", "mu", "bands", "hartree"),
    [(-1.0, 0.0, 0.0, [], None), (-0.8, 0.3, -0.1, [1.1], None), (1.0, 0.0, 0.0, [], (0.7, [2, 3]))],
    ids=["two equal bands", "three unequal bands", "mean field, positive hopping"],
)
def test_agrees_with_the_literal_equation_of_motion(hopping, onsite, mu, bands, hartree):
    bias, gate = swpa.Step(0.5, start=0.4), swpa.Sine(0.3, 0.7, start=6.0)
    ring = swpa.Ring(5, 3, bias=bias, gate=gate, coupling=0.8 * hopping, hopping=hopping, onsite=onsite)
    times = [0.0, 2.3, 7.7, 10.1]
    result = swpa.simulate(
        ring,
        times,
        currents=[ring.bond(9), ring.bond(2)],
        densities=[ring.site(-2)],
        mu=mu,
        tol=1e-6,
        basis=swpa.PaperBasis(3, lmax=45, bands=bands, equilibration=4.0),
        mean_field=hartree and swpa.Hartree(hartree[0], [ring.site(site) for site in hartree[1]]),
    )
    edges = [onsite - 2 * abs(hopping), mu, *bands, onsite + 2 * abs(hopping)]
    change = ring_change(5, 3, hopping, 0.8 * hopping, bias, gate)
    literal = LiteralPaper(edges, mu, 3, 45, 5, range(7), change, [bias, None], hopping, onsite)
    expected = [
        [4 * hopping * rho[54, 55].imag, 4 * hopping * rho[47, 48].imag, 2 * rho[43, 43].real]
        for rho in literal.run(-4.0, times, [0.4, 6.0], hartree)
    ]
    assert np.abs(np.hstack([result.currents, result.densities]) - expected).max() < 1e-6


def test_barrier_with_both_leads_biased_agrees_with_the_literal_equation():
    left, right = swpa.Step(0.3), swpa.Step(-0.2)
    system = swpa.System([[0.8]], [swpa.Lead(0, -1, -1, left), swpa.Lead(0, -1, -1, right)])
    basis = swpa.PaperBasis(3, lmax=40, equilibration=0)
    result = swpa.simulate(system, [8.0], densities=[0], basis=basis, tol=1e-6)
    literal = LiteralPaper([-2, 0, 2], 0, 3, 40, 1, [1], lambda t: np.array([[0.8]]), [left, right])
    assert result.densities[0, 0] == pytest.approx(2 * literal.run(0.0, [8.0])[0][41, 41].real, abs=1e-6)


def amplitudes(simulation):
    return np.hstack([panel.amplitudes for panel in simulation._runner.engine.electrons.panels])


def test_electrons_stay_orthonormal_between_remaps():
    simulation = swpa.Simulation(swpa.Ring(6, 3, bias=0.5), basis=swpa.PaperBasis(10, equilibration=0))
    before = amplitudes(simulation)
    simulation.advance(3.0)
    after = amplitudes(simulation)
    assert np.abs(after - before).max() > 0.3
    assert np.abs(after.conj().T @ after - np.eye(42)).max() < 1e-8


def test_midpoint_rule_is_of_second_order():
    ring = swpa.Ring(6, 3, bias=0.5)
    settings = {"currents": [(0, 1)], "basis": swpa.PaperBasis(4, equilibration=0), "tol": 1e-8}
    exact = swpa.simulate(ring, [3.0], **settings).currents
    with pytest.warns(swpa.ToleranceWarning, match="midpoint"):
        runs = [swpa.simulate(ring, [3.0], method="midpoint", dt=dt, **settings) for dt in (0.1, 0.05, 0.025)]
    errors = [np.abs(run.currents - exact).max() for run in runs]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.1)


def test_fresh_packets_add_electrons_and_spent_ones_go():
    ring, times = swpa.Ring(6, 3, bias=0.5), np.pi * (np.arange(0, 400, 20) + 0.5)
    kept, pruned = (
        swpa.simulate(
            ring, times, [ring.bond(10)], basis=swpa.PaperBasis(8, equilibration=0, removal=removal)
        )
        for removal in (0, 0.05)
    )
    assert kept.electrons.tolist() == (34 + 2 * np.arange(0, 400, 20)).tolist()
    assert pruned.electrons[-1] < 0.3 * kept.electrons[-1]
    assert np.abs(kept.currents - pruned.currents).max() < 1e-5


@pytest.mark.parametrize("compressing", [0, np.inf])
def test_leaps_change_nothing(monkeypatch, compressing):
    ring = swpa.Ring(8, 3, bias=0.5, gate=swpa.Sine(0.2, 0.3, start=60))
    settings = {
        "currents": [ring.bond(30)],
        "basis": swpa.PaperBasis(80, equilibration=12 * np.pi),
        "tol": 1e-4,
    }
    times = np.arange(0, 80, 1.3)
    monkeypatch.setattr(costs.machine, "STRETCH", 100)
    monkeypatch.setattr(costs.machine, "COMPRESSING", compressing)
    fast = swpa.simulate(ring, times, **settings)
    assert "leap" in fast.info["ways"]
    monkeypatch.setattr(costs.ways, "LONGEST_LEAP", 1)
    slow = swpa.simulate(ring, times, **settings)
    assert "leap" not in slow.info["ways"]
    assert np.abs(fast.currents - slow.currents).max() < 1e-5


def test_the_papers_bound_states_keep_their_beat():
    """The dropped overlaps may take only a small part of tol, since their error grows with the time."""
    leads = [swpa.Lead(0, -1, [[-1, 0]], 0.3), swpa.Lead(0, -1, [[0, -1]])]
    system, times = (
        swpa.System([[0, -1], [-1, 0]], leads, [(5, np.diag([1, -1]))]),
        20_000 + 0.3 * np.arange(5),
    )
    coarse, fine = (
        swpa.simulate(system, times, densities=[0], basis=swpa.PaperBasis(4, 40, [], 0), tol=tol).densities
        for tol in (1e-2, 1e-4)
    )
    assert coarse == pytest.approx(fine, abs=2e-3)
