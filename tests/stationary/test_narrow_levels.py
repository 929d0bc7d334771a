"""The one integral over real energies on levels of any width, for `Stationary` and `Periodic` alike."""

import warnings

import numpy as np
import pytest
from scipy import linalg

import swpa_petsc as swpa
from swpa_petsc import Lead, Periodic, Stationary, System

THEORIES = pytest.mark.parametrize("theory", [Stationary, Periodic])


def between_leads(device, left, right, unit=1.0, mus=(0.5, -0.1)):
    """Each row of a contact is a chain of its lead."""
    contacts = [np.atleast_2d(contact) for contact in (left, right)]
    leads = [
        Lead(0 * np.eye(len(contact)), -unit * np.eye(len(contact)), unit * contact, mu=unit * mu)
        for contact, mu in zip(contacts, mus)
    ]
    return System(unit * np.atleast_2d(device), leads, spin=1)


@THEORIES
@pytest.mark.parametrize(("coupling", "unit"), [(1e-4, 1), (3e-6, 1e-21), (1e-8, 1e15), (1e-10, 1)])
def test_a_level_of_any_width_is_filled_by_its_couplings(theory, coupling, unit):
    state = theory(between_leads(0.3, 2 * coupling, coupling, unit))
    assert state.densities([0]) == pytest.approx([0.8], abs=2e-7)
    rate = 0.8 * coupling**2 * np.sqrt(4 - 0.3**2) * unit
    assert state.lead_currents() / rate == pytest.approx([-1, 1], abs=1e-5)
    assert state.noise()[1, 1] / rate == pytest.approx(0.8**2 + 0.2**2, abs=1e-6)


@pytest.mark.parametrize("basis", [swpa.ClosedBasis(), swpa.WindowBasis()], ids=["closed", "window"])
def test_a_run_starts_with_a_narrow_level_filled_and_can_move_it(basis):
    """A pulse of the area π/2 hands all of it to an empty orbital."""
    leads = [Lead(0, -1, [2e-6, 0], mu=0.34), Lead(0, -1, [1e-6, 0], mu=0.28)]
    pulse = swpa.Gaussian(np.sqrt(np.pi) / 8, 20, 4), [[0, 1], [1, 0]]
    system = System(0.3 * np.eye(2), leads, [pulse], spin=1)
    found = swpa.simulate(system, [0, 40], densities=[0, 1], mu=0.28, tol=1e-3, basis=basis).densities
    assert found == pytest.approx(0.8 * np.eye(2), abs=1e-3)


@THEORIES
@pytest.mark.parametrize("split", [0, 1e-12, 1e-8, 2e-6])
def test_close_levels_that_share_their_channels(theory, split):
    left, right = 1e-6 * np.array([[1, 0.5j], [0.2, 0.7]]), 1e-6 * np.array([[0.3, 0.6]])
    levels, green = np.array([0.25, 0.25 + split]), (0.25 - 1j * np.sqrt(4 - 0.25**2)) / 2
    kernel = np.diag(levels - 0.25) + green * (left.conj().T @ left + right.T @ right)
    rho = linalg.solve_continuous_lyapunov(1e12j * kernel, -2e12 * green.imag * left.conj().T @ left)
    found = theory(between_leads(np.diag(levels), left, right)).densities([0, 1])
    assert found == pytest.approx(rho.diagonal().real, abs=1e-6)


@THEORIES
def test_a_dark_state_beside_a_narrow_one_keeps_the_filling_of_mu(theory):
    coupling = 1e-5 * np.array([0.6, 0.8])
    state = theory(between_leads(0.3 * np.eye(2), 2 * coupling, coupling), mu=0.4)
    assert state.densities([0, 1]) == pytest.approx(1 - 0.2 * np.array([0.36, 0.64]), abs=1e-6)


def test_a_row_of_levels_at_distances_of_every_scale():
    """Both leads meet the same mixture of them, and so fill each alike."""
    levels, coupling = 0.3 + 1e-12 * 6.0 ** np.arange(10), np.full(10, 1e-6)
    found = Stationary(between_leads(np.diag(levels), 2 * coupling, coupling)).densities(range(10))
    assert found == pytest.approx([0.8] * 10, abs=1e-6)


def test_a_narrow_level_among_many_bound_ones():
    coupling = 1e-7 * np.eye(1, 70)
    system = between_leads(0.3 * np.eye(70), 2 * coupling, coupling)
    assert Stationary(system).densities([0, 1]) == pytest.approx([0.8, 0], abs=1e-6)


@THEORIES
@pytest.mark.parametrize(("level", "filling"), [(0, 0.4), (1e-10, 0), (-1e-10, 0.8)])
def test_a_narrow_level_at_the_mu_of_one_lead(theory, level, filling):
    state = theory(between_leads(level, 2e-9, 1e-9, mus=(0, -0.2)), mu=-0.2)
    assert state.densities([0]) == pytest.approx([filling], abs=1e-6)


@THEORIES
def test_a_narrow_level_just_inside_a_band(theory):
    leads = [Lead(2.3 - 1e-9, -1, 1e-6, mu=0.5), Lead(0, -1, 1e-8)]
    widths = 1e-12 * np.sqrt(4e-9), 1e-16 * np.sqrt(4 - 0.3**2)
    shifted = np.sqrt(1 - 1e-12 / 1e-9)  # the band pushes the level towards its edge
    expected = widths[0] * shifted / (widths[0] * shifted + widths[1])
    assert theory(System([[0.3]], leads, spin=1)).densities([0]) == pytest.approx([expected], abs=1e-6)


def test_what_rounding_decides_is_told():
    """The level lies one width above a lead's mu, and that width is a thousand roundings."""
    level, width = 0.3, 1e-13 * np.sqrt(4 - 0.3**2)
    mu = level + 1e-13 * level - width
    with pytest.warns(swpa.ToleranceWarning, match="uncertain") as record:
        found = Stationary(between_leads(level, 1e-13**0.5, 1e-13**0.5, mus=(mu, 0))).densities([0])[0]
    assert abs(found - 0.125) < float(str(record[0].message).split()[-1].rstrip(".")) < 0.01


def test_transmission_on_a_narrow_resonance():
    theory, energies = Stationary(between_leads(0, 1e-6, 1e-6)), np.array([0, 2e-12, -1e-10])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swpa.ToleranceWarning)  # it could be rounded, were it not at zero
        found = theory.transmission(energies)
    assert found == pytest.approx(1 / (1 + (energies / 2e-12) ** 2), abs=1e-6)
