"""Scattering theory against Kwant's values and closed forms."""

import csv

import numpy as np
import pytest
from helpers import cases, ribbons
from helpers.oracle import FiniteLeads
from scipy import sparse
from scipy.integrate import quad

import swpa_petsc as swpa
from swpa_petsc.stationary.resolvent import Resolvent

ROWS = list(csv.DictReader((cases.FOLDER / "stationary.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: ",".join(list(row.values())[:5]))
def test_reference_currents(row):
    ring = swpa.Ring(
        int(row["N"]), int(row["n"]), **{key: float(row[key]) for key in ("bias", "gate", "coupling")}
    )
    theory = swpa.Stationary(ring)
    found = theory.measure({"lead": swpa.Current([ring.bond(ring.size + 3)]), **ring.branches()})
    assert found == pytest.approx({key: float(row[key]) for key in found}, abs=1e-7)
    assert theory.lead_currents() == pytest.approx(np.array([-1, 1]) * float(row["lead"]), abs=1e-7)


def level(energy, coupling, **lead):
    return swpa.System(energy, [swpa.Lead(0, -1, coupling, **lead), swpa.Lead(0, -1, coupling)])


def breit_wigner(energy, level, coupling):
    width = coupling**2 * np.sqrt(np.maximum(4 - energy**2, 0))
    return width**2 / ((energy - level - coupling**2 * energy) ** 2 + width**2)


def test_transmission_of_a_level_up_to_and_beyond_the_band_edges():
    energies = np.r_[np.linspace(-2.5, 2.5, 101), -2, 2, 2 - 1e-9]
    theory = swpa.Stationary(level(0.3, -0.6))
    assert theory.transmission(energies) == pytest.approx(breit_wigner(energies, 0.3, 0.6), abs=1e-12)
    assert theory.transmission(0.5, 0, 0) == pytest.approx(1 - breit_wigner(0.5, 0.3, 0.6))


@pytest.mark.parametrize("coupling", [1e-2, 1e-3, 1e-4])
def test_a_narrow_resonance_is_not_missed(coupling):
    theory = swpa.Stationary(level(0.2137, coupling, mu=0.5))
    width = coupling**2 * np.sqrt(4 - 0.2137**2)
    assert theory.lead_currents()[1] == pytest.approx(width, rel=1e-3)
    assert theory.densities([0]) == pytest.approx([1], abs=1e-3)


def test_landauer_current_between_unlike_temperatures():
    def integrand(energy):
        return breit_wigner(energy, 0.3, 0.6) * (
            1 / (1 + np.exp(energy / 0.3)) - 1 / (1 + np.exp(energy / 0.02))
        )

    expected = quad(integrand, -2, 2, points=[0], epsabs=1e-12)[0] / np.pi
    theory = swpa.Stationary(level(0.3, -0.6, kT=0.3), kT=0.02)
    assert theory.lead_currents()[1] == pytest.approx(expected, abs=1e-9)
    assert theory.currents([(0, (1, 0, 0))]) == pytest.approx([expected], abs=1e-9)


def test_a_state_with_nodes_on_both_contacts_does_no_harm():
    theory = swpa.Stationary(swpa.Ring(16, 7))
    assert theory.transmission(0.0) == pytest.approx(theory.transmission(1e-7), abs=1e-9)
    assert np.abs(theory.scattering_states(0.0, 0) - theory.scattering_states(1e-7, 0)).max() < 1e-5
    assert theory.densities(range(16)) == pytest.approx(np.ones(16), abs=1e-7)  # it is half full


def test_scattering_state_solves_the_schroedinger_equation_with_its_flux():
    ring = swpa.Ring(16, 7, bias=0.5)
    theory = swpa.Stationary(ring)
    [psi] = theory.scattering_states(0.3, lead=0)
    assert np.abs(np.delete(ring.device @ psi + (0.25 - 0.3) * psi, [0, 6])).max() < 1e-12
    assert np.sqrt(4 - 0.3**2) * abs(psi[6]) ** 2 == pytest.approx(theory.transmission(0.3))
    assert theory.scattering_states(2.7, lead=0).shape == (0, 16)


def test_bound_states():
    assert swpa.Stationary(level(-1.5, -1)).bound_states() == pytest.approx([-2.5], abs=1e-12)
    assert len(swpa.Stationary(level(0, -1)).bound_states()) == 0
    theory = swpa.Stationary(swpa.Ring(16, 7))
    outside = theory.bound_states()
    assert (outside < -2).sum() == (outside > 2).sum() == 2
    assert theory.bound_states(embedded=True) == pytest.approx(np.sort([*outside, 0]), abs=1e-9)


def test_bound_states_in_a_gap_match_long_leads():
    system = cases.system_of(cases.read("dimerised_leads"))
    leads = [(lead.cell.toarray(), lead.hop.toarray(), lead.contact.toarray(), None) for lead in system.leads]
    energies, states = np.linalg.eigh(FiniteLeads(system.device.toarray(), leads, cells=200).static)
    in_gap = (np.abs(energies) < 0.4) | (np.abs(energies) > 1.6)
    expected = energies[in_gap & ((np.abs(states[:8]) ** 2).sum(axis=0) > 1e-6)]
    assert len(expected) > 0
    assert swpa.Stationary(system, time=-1).bound_states() == pytest.approx(expected, abs=1e-7)


def test_three_leads_with_flux_conserve_current_and_carry_a_persistent_one():
    case = cases.read("flux_three_leads")
    theory = swpa.Stationary(cases.system_of(case), mu=case["mu"], time=-1)
    assert theory.currents(case["currents"]) == pytest.approx(case["expected"]["currents"][0], abs=1e-7)
    matrix = np.array(
        [[theory.transmission(0.1, source, drain) for source in range(3)] for drain in range(3)]
    )
    assert matrix.sum(axis=1) == pytest.approx(np.ones(3))
    assert abs(matrix[0, 1] - matrix[1, 0]) > 1e-3


def test_large_device_takes_the_sparse_route():
    case = cases.read("cavity")
    theory = swpa.Stationary(cases.system_of(case), mu=case["mu"])
    assert theory.currents([(77, 78)]) == pytest.approx([theory.lead_currents()[1]], abs=1e-8)


def test_an_endless_drive_needs_a_time():
    with pytest.raises(swpa.InputError, match="time at which to freeze"):
        swpa.Stationary(swpa.Ring(5, 3, gate=swpa.Sine(0.1, 1)))


def test_a_hall_bar_needs_no_dense_matrix(monkeypatch):
    case, system = ribbons.read("small_hall_bar")
    monkeypatch.setattr(Resolvent, "dense", None)
    theory = swpa.Stationary(system, mu=case["mu"], time=-1)
    assert theory.densities(case["densities"]) == pytest.approx(case["expected"]["densities"][0], abs=1e-6)
    assert theory.currents(case["currents"]) == pytest.approx(case["expected"]["currents"][0], abs=1e-6)
    forward, backward = (theory.transmission([-3.5, -3.0], *pair) for pair in ((0, 1), (1, 0)))
    assert forward.min() > 0.5
    assert forward == pytest.approx(backward, abs=1e-9)


@pytest.mark.parametrize("copies", [1, 26])
def test_many_bound_states_of_a_large_device(copies):
    """A deep, rough well; and equal wells that no lead reaches, whose levels are degenerate."""
    rng = np.random.default_rng(0)
    well = sparse.diags([-1, rng.uniform(-6, -5, 130), -1], [-1, 0, 1], (130, 130))
    device = sparse.block_diag([well, 3.3 * sparse.identity(copies)])
    lead = (np.zeros((1, 1)), -np.ones((1, 1)), -np.eye(1, device.shape[0]))
    energies = np.linalg.eigvalsh(FiniteLeads(device.toarray(), [(*lead, None)], cells=40).static)
    found = swpa.Stationary(swpa.System(device, [swpa.Lead(*lead)])).bound_states()
    assert found == pytest.approx(energies[np.abs(energies) > 2], abs=1e-8)
