"""The paper's basis against the paper's own equations."""

import numpy as np
import pytest
from helpers.oracle import LiteralPaper, packet_overlaps

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.paper.packets import Packets

EDGES = np.array([-2.0, -0.6, 2.0])


def table(packets):
    return np.hstack([block for _, block in packets.overlaps(slice(0, len(packets.band)))])


def test_overlaps_match_direct_quadrature():
    ring, edges = swpa.Ring(5, 3, hopping=-0.8, onsite=0.3), [-1.3, -0.2, 1.9]
    found = swpa.PaperBasis(5).overlaps(ring, range(-50, 51), time=0.7, mu=-0.2)
    for band, (low, high) in enumerate(zip(edges, edges[1:])):
        elapsed = np.arange(-5, 6) * 2 * np.pi / (high - low) + 0.7
        for k, direction in enumerate((1, -1)):
            expected = packet_overlaps(np.arange(-50, 51), low, high, direction, elapsed, -0.8, 0.3, 200)[0]
            assert np.abs(found[band, k] - expected.T).max() < 1e-11


def test_packets_are_orthonormal_up_to_their_tails():
    defects = []
    for reach in (2000, 8000):
        overlaps = table(Packets(1.0, EDGES, 3, range(-reach, reach + 1)))
        defects.append(np.abs(overlaps.conj().T @ overlaps - np.eye(overlaps.shape[1])).max())
    assert defects[1] < 1e-4
    assert defects[0] / defects[1] == pytest.approx(4, rel=0.05)  # tails of 1/l hold 1/reach of the norm


def test_after_one_period_each_packet_is_its_neighbour():
    packets = Packets(1.0, EDGES, 4, range(-120, 121))
    overlaps = table(packets)
    moved = packets.evolve(overlaps, packets.periods[packets.band])
    inner = np.flatnonzero(packets.shift < 4)
    assert np.abs(moved[:, inner] - overlaps[:, inner + 2])[50:-50].max() < 1e-12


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


@pytest.fixture(scope="module")
def published():
    ring = swpa.Ring(16, 7, bias=0.5)
    times = np.arange(1, 601 * 4) / 4
    return swpa.simulate(ring, times, [ring.bond(120)], basis=swpa.PaperBasis(352), tol=1e-3)


def test_published_run_falls_short_of_landauer_with_a_dip(published):
    share = published.smoothed(8 * np.pi).currents[:, 0] / 0.141911470
    times = published.times
    late = share[(times > 350) & (times < 585)]
    assert 0.935 - 0.015 < late.min() < late.max() < 0.942 + 0.015
    middle = (times > 100) & (times < 350)
    assert share[middle].min() == pytest.approx(0.90, abs=0.015)
    assert times[middle][share[middle].argmin()] == pytest.approx(190, abs=30)


def test_published_run_ripples_with_the_period(published):
    late = (published.times > 300) & (published.times < 580)
    ripple = (published.currents - published.smoothed().currents)[late, 0]
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(ripple), 1 / 4)
    assert frequencies[np.abs(np.fft.rfft(ripple)).argmax()] == pytest.approx(2, abs=0.03)
    assert "smoothed" not in published.info


CHAIN = swpa.Lead(0, -1, -1)


@pytest.mark.parametrize(
    ("leads", "kT", "cause"),
    [
        ([CHAIN] * 3, 0, "3 leads"),
        ([CHAIN, swpa.Lead(0, -2, -1)], 0, "differ"),
        ([CHAIN, swpa.Lead(np.eye(2), np.eye(2), [[1], [0]])], 0, "several orbitals"),
        ([CHAIN, swpa.Lead(0, -1, -1, mu=0.3)], 0, "own mu"),
        ([CHAIN] * 2, 0.1, "kT > 0"),
    ],
)
def test_anything_but_one_chain_is_sent_to_the_closed_basis(leads, kT, cause):
    with pytest.raises(swpa.InputError, match=f"{cause}.*closed basis"):
        swpa.simulate(swpa.System(0, leads), [1], kT=kT, basis=swpa.PaperBasis(4))
