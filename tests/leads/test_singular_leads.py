"""Leads at their singular energies: end states, flat bands, crossings and band edges of high order."""

import warnings

import numpy as np
import pytest
from helpers import lattices
from helpers.devices import random_hermitian, random_matrix
from helpers.lattices import (
    armchair,
    doubled,
    in_light_cone,
    lieb,
    piece,
    random_kind,
    strip,
    with_trains,
    zigzag,
)
from helpers.oracle import FiniteLeads
from scipy.special import expit

import swpa_petsc as swpa
from swpa_petsc.bases.closed.wire_modes import WireModes
from swpa_petsc.leads.wires import Wire

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")

KINDS = ["generic", "singular hop", "bipartite", "flat band", "degenerate"]
FOLDED_CHAIN = doubled((np.zeros((1, 1)), -np.ones((1, 1))))
VACANT_TUBE = armchair(6, tube=True, missing=[2])
# Bipartite leads, and the channels that are open next to E = 0.
RIBBONS = {
    "folded chain": (FOLDED_CHAIN, 1),
    "gapped armchair": (armchair(4), 0),
    "metallic armchair": (armchair(5), 1),
    "wide armchair": (armchair(8), 1),
    "(3, 0) tube": (armchair(6, tube=True), 2),
    "tube with vacancies": (VACANT_TUBE, 1),
    "(2, 2) tube": (zigzag(4, slanted=False, tube=True), 2),
    "zigzag": (zigzag(2), 1),
    "straight zigzag": (zigzag(3, slanted=False), 1),
    "wide zigzag": (zigzag(8), 1),
    "Lieb": (lieb(), 1),
}


@pytest.mark.parametrize("name", RIBBONS)
def test_a_clean_ribbon_is_half_full_and_transparent(name):
    lead, channels = RIBBONS[name]
    system = strip(lead, unit=2.7, rng=np.random.default_rng(0))
    theory = swpa.Stationary(system)
    assert theory.transmission([0, 1e-13, -1e-9, 1e-6]) == pytest.approx([channels] * 4, abs=1e-5)
    assert theory.densities(range(system.size)) == pytest.approx(0.5, abs=1e-7)
    assert len(theory.bound_states()) == 0


@pytest.mark.parametrize("name", ["metallic armchair", "straight zigzag", "Lieb"])
def test_a_window_across_the_singular_energy(name):
    lead, sites = RIBBONS[name][0], range(len(RIBBONS[name][0][0]))
    theory = swpa.Stationary(strip(lead, 1, left={"mu": 0.2}, right={"mu": -0.1}))
    assert theory.lead_currents()[1] == pytest.approx(0.3 / (2 * np.pi), abs=1e-9)
    # By time reversal, the waves from either side make up half of every density.
    halves = [swpa.Stationary(strip(lead, 1), mu=mu).densities(sites) / 2 for mu in (0.2, -0.1)]
    assert theory.densities(sites) == pytest.approx(sum(halves), abs=1e-6)


@pytest.mark.parametrize(
    ("lead", "mu", "run"),
    [
        pytest.param(armchair(3), 0, with_trains, id="armchair"),
        pytest.param(armchair(5), 1e-9, with_trains, id="armchair, just above"),
        pytest.param(lieb(), 0, with_trains, id="Lieb"),
        pytest.param(armchair(6, tube=True), 0, in_light_cone, id="tube"),
        pytest.param(VACANT_TUBE, 0, in_light_cone, id="tube with vacancies"),
        pytest.param(zigzag(5), 0, in_light_cone, id="zigzag"),
    ],
)
def test_a_clean_ribbon_rests_at_half_filling(lead, mu, run):
    system = strip(lead, 1, unit=2.7, rng=np.random.default_rng(1))
    times = [0, 1, 300] if run is with_trains else [0, 1]
    assert run(system, times, densities=range(system.size), mu=mu).densities == pytest.approx(0.5, abs=1e-5)


def test_a_flat_band_far_from_mu():
    size = len(VACANT_TUBE[0])
    energies, states = np.linalg.eigh(piece(VACANT_TUBE, 41))
    expected = states[20 * size : 21 * size] ** 2 @ expit((-0.3 - energies) / 0.15)
    found = with_trains(strip(VACANT_TUBE, 1), [0, 4], densities=range(size), mu=-0.3, kT=0.15, tol=1e-3)
    assert np.abs(found.densities - expected).max() < 2e-5


@pytest.mark.parametrize("lead", [zigzag(2), lieb()], ids=["zigzag", "Lieb"])
def test_trains_and_light_cone_agree_under_a_bias_at_the_singular_energy(lead):
    """They share the contour, but only the trains need the spectrum on the real axis."""
    size = len(lead[0])
    system = strip(lead, 1, 0.4 * np.eye(size)[1], left={"bias": swpa.Step(0.3)})
    first, second = (
        run(system, [0, 2, 7], densities=range(size)).densities for run in (with_trains, in_light_cone)
    )
    assert np.ptp(first, axis=0).max() > 0.02
    assert np.abs(first - second).max() < 1e-5


@pytest.mark.parametrize("run", [with_trains, in_light_cone])
@pytest.mark.parametrize("kind", KINDS)
def test_random_leads_against_long_ones(kind, run):
    """mu lies on a threshold. No warning may come, since the tests turn each into an error."""
    rng = np.random.default_rng(KINDS.index(kind))
    cell, hop = random_kind(kind, rng)
    thresholds = Wire(cell, hop).thresholds
    mu = thresholds[np.abs(thresholds).argmin()]
    device, lead = random_hermitian(rng, 2), (cell, hop, random_matrix(rng, len(cell), 2), swpa.Step(0.5))
    wanted = {"currents": [(0, 1)], "densities": [0, (0, 0, 1)], "mu": mu, "kT": 0.25}
    expected = FiniteLeads(device, [lead], cells=24).measure([0.0, 3.0], **wanted)
    found = run(swpa.System(device, [swpa.Lead(*lead)]), [0, 3], **wanted, tol=1e-4)
    assert np.abs(np.hstack([found.currents, found.densities]) - expected).max() < 1e-4


def junction(kind, seed):
    """A random device between three leads of one kind, as plain arrays."""
    rng = np.random.default_rng(seed)
    cell, hop = random_kind(kind, rng) if isinstance(kind, str) else kind
    return random_hermitian(rng, 5), [(cell, hop, random_matrix(rng, len(cell), 5)) for _ in range(3)]


def transmissions(device, leads, energies):
    theory = swpa.Stationary(swpa.System(device, [swpa.Lead(*lead) for lead in leads]))
    return np.array([[theory.transmission(energies, a, b) for a in range(3)] for b in range(3)])


@pytest.mark.parametrize(
    "kind", [*KINDS, pytest.param(armchair(5), id="armchair"), pytest.param(lieb(), id="Lieb")]
)
def test_no_cut_rotation_or_unit_changes_the_answer(kind):
    device, leads = junction(kind, 3)
    cell, hop, _ = leads[0]
    energies = np.r_[Wire(cell, hop).thresholds, 0, 0.37]
    rng, unit, changed = np.random.default_rng(4), 1e-3, []
    for _, _, contact in leads:
        turn = np.linalg.qr(random_matrix(rng, 2 * len(cell), 2 * len(cell)))[0]
        matrices = [turn @ matrix @ turn.conj().T for matrix in doubled((cell, hop))]
        changed.append([unit * matrix for matrix in (*matrices, turn[:, : len(cell)] @ contact)])
    plain = transmissions(device, leads, energies)
    assert plain.sum(axis=0) == pytest.approx(plain.sum(axis=1), abs=1e-6)
    assert plain.min() > -1e-6
    assert transmissions(unit * device, changed, unit * energies) == pytest.approx(plain, abs=1e-5)
    for mu in (0, energies[0]):
        first, second = (
            swpa.Stationary(
                swpa.System(s * device, [swpa.Lead(*lead) for lead in some]), mu=s * mu
            ).densities(range(5))
            for s, some in ((1, leads), (unit, changed))
        )
        assert first == pytest.approx(second, abs=1e-6)


def by_kwant(device, leads, energy):
    kwant = pytest.importorskip("kwant")
    builder, centre = kwant.Builder(), kwant.lattice.chain(name="device", norbs=len(device))(0)
    builder[centre] = device
    for k, (cell, hop, contact) in enumerate(leads):
        cells = kwant.lattice.chain(name=str(k), norbs=len(cell))
        lead = kwant.Builder(kwant.TranslationalSymmetry((1,)))
        lead[cells(0)] = builder[cells(0)] = cell
        lead[cells(1), cells(0)], builder[cells(0), centre] = hop, contact
        builder.attach_lead(lead)
    scattering = kwant.smatrix(builder.finalized(), energy)
    return np.array([[scattering.transmission(b, a) for a in range(3)] for b in range(3)])


@pytest.mark.parametrize(
    ("kind", "energies"),
    [
        *((kind, [-1.1, -0.4, 0.3, 0.9]) for kind in KINDS),
        pytest.param(FOLDED_CHAIN, [0], id="crossing"),
        pytest.param(armchair(5), [0, 2**0.5], id="Dirac point"),
        pytest.param(lattices.magnetic(17, 0.3), [-3.3, 0], id="doubling"),
    ],
)
def test_transmission_against_kwant(kind, energies):
    device, leads = junction(kind, 5)
    expected = np.dstack([by_kwant(device, leads, energy) for energy in energies])
    assert expected[0, 1].max() > 1e-3
    assert transmissions(device, leads, np.array(energies, float)) == pytest.approx(expected, abs=1e-6)


def warned_error(record):
    """The largest figure that ends a warning."""
    messages = [str(warning.message) for warning in record if warning.category is swpa.ToleranceWarning]
    return max((float(message.split()[-1].rstrip(".")) for message in messages), default=0)


@pytest.mark.parametrize("mu", [1e-6, 1e-9, 1e-11, 1e-13])
def test_a_flat_band_just_below_mu_is_full_or_the_doubt_is_told(mu):
    system = strip(lieb(), 1)
    expected = swpa.Stationary(system, mu=1e-5).densities(range(5))
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always", swpa.ToleranceWarning)
        found = in_light_cone(system, [0, 1], densities=range(5), mu=mu, tol=1e-4).densities
    assert np.abs(found - expected).max() < max(warned_error(record), 1e-4)
    assert not warned_error(record) or mu < 1e-10


@pytest.mark.parametrize("fault", [1e-3, 0.3])
def test_a_run_notices_an_initial_state_that_does_not_rest(monkeypatch, fault):
    filling = WireModes.filling
    monkeypatch.setattr(WireModes, "filling", lambda self: filling(self) + fault * (filling(self) == 0.5))
    system = strip(armchair(3), 1)
    with pytest.warns(swpa.ToleranceWarning, match="not at rest") as record:
        found = with_trains(system, np.arange(30), densities=range(system.size))
    assert fault / 10 < np.abs(found.densities - 0.5).max() < warned_error(record)


def half_filled_piece(chains, cells):
    """ρ at kT = 0 on a piece of the infinite straight zigzag ribbon: ½ − ½ sign H(k), in real space."""
    cell, hop = zigzag(chains, slanted=False)
    momenta = 2 * np.pi * (np.arange(2000) + 0.5) / 2000
    phases = np.exp(-1j * momenta)[:, None, None]
    between = (cell + hop * phases + hop.T / phases)[:, ::2, 1::2]  # from one sublattice to the other
    left, _, right = np.linalg.svd(between)
    # The edge state's energy is lost in rounding, but its sign follows from a triangular determinant.
    determinants = np.diagonal(between, axis1=1, axis2=2).prod(axis=1)
    left[:, :, -1] *= (determinants / abs(determinants) / np.linalg.det(left @ right))[:, None]
    blocks = np.tensordot(np.exp(1j * np.outer(np.arange(1 - cells, cells), momenta)), left @ right, 1) / 2000
    sign = blocks[np.subtract.outer(range(cells), range(cells)) + cells - 1].swapaxes(1, 2)
    rho = np.eye(2 * chains * cells, dtype=complex) / 2
    rho[::2, 1::2] = -sign.reshape(chains * cells, -1) / 2
    rho[1::2, ::2] = rho[::2, 1::2].conj().T
    return rho


@pytest.mark.parametrize(("chains", "run"), [(2, with_trains), (4, in_light_cone), (6, in_light_cone)])
def test_a_bias_step_on_a_zigzag_ribbon_sees_a_sharp_fermi_step(chains, run):
    """A Fermi function as sharp as rounding allows would be off by 2e-6 to 1e-4."""
    lead, size, cells, tol = zigzag(chains, slanted=False), 2 * chains, 31, 1e-6 if chains == 2 else 1e-5
    energies, states = np.linalg.eigh(piece(lead, cells) + 0.3 * np.diag(np.arange(cells * size) < 15 * size))
    moved = (states[15 * size : 16 * size] * np.exp(-3j * energies)) @ states.T
    expected = np.diag(moved @ half_filled_piece(chains, cells) @ moved.conj().T).real
    found = run(strip(lead, 1, left={"bias": swpa.Step(0.3)}), [3], densities=range(size), tol=tol)
    assert np.abs(found.densities - expected).max() < tol / 5


def test_large_zigzag_ribbon_is_half_filled_at_mu_zero():
    """Large enough for the sum over poles to end early; the edge band adds poles of its own."""
    densities = swpa.Stationary(strip(zigzag(3), 40), mu=0).densities([0, 120, 121])
    assert np.allclose(densities, 0.5, atol=1e-4)


def test_large_zigzag_barrier_has_the_density_of_all_poles(monkeypatch):
    system = strip(zigzag(3), 40, potential=0.5)
    early = swpa.Stationary(system, mu=0).densities([120])
    monkeypatch.setattr("swpa_petsc.costs.scattering.COSTLY_DENSITY", np.inf)
    assert np.allclose(early, swpa.Stationary(system, mu=0).densities([120]), atol=1e-6)
