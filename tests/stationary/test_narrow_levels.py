"""The one integral over real energies on levels of any width, and what a periodic drive does to them."""

import warnings

import numpy as np
import pytest
from helpers.lattices import strip, zigzag
from scipy import linalg
from scipy.special import jv

import swpa_petsc as swpa
from swpa_petsc import Density, Lead, LeadCurrent, Periodic, Sine, Stationary, System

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


def two_levels(coupling, drives):
    return System(np.diag([-0.5, 0.5]), [Lead(0, -1, [-coupling, 0]), Lead(0, -1, [0, -coupling])], drives)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_weak_fast_tone_saturates_narrow_levels_beside_a_slow_gate(as_function):
    """Bloch's equations give the inversion. The gate lifts both levels alike, and so changes nothing."""
    coupling, tone, omega = 1e-4, 2e-8, 1 / 6
    fast = (lambda t: tone * np.sin(t)) if as_function else Sine(tone, 1.0)
    system = two_levels(coupling, [(fast, [[0, 1], [1, 0]]), (Sine(1e-4, omega), np.eye(2))])
    inversion = 1 / (1 + tone**2 / (coupling**4 * (4 - 0.25) + coupling**4 * 0.25))
    found = Periodic(system, tol=1e-3, period=2 * np.pi / omega).densities([0, 1])
    assert found == pytest.approx([1 + inversion, 1 - inversion], abs=1e-3)


def test_many_quanta_empty_a_narrow_level_far_below_mu():
    """Each sideband of the level has the weight J_n², and decays into the leads at its own energy."""
    leads = [Lead(0, -1, 1e-9), Lead(3.0, -1, -0.01)]  # the second band starts at 1, and is empty
    system, orders = System([[-0.9]], leads, [(Sine(0.2, 0.4), [[1]])], spin=1), np.arange(-30, 31)
    energies = -0.9 - 1e-4 * (3.9 - np.sqrt(3.9**2 - 4)) / 2 + 0.4 * orders
    rates = [
        jv(orders, 0.5) ** 2 * coupling**2 * np.sqrt(np.maximum(4 - (energies - centre) ** 2, 0))
        for centre, coupling in ((0, 1e-9), (3, 0.01))
    ]
    expected = rates[0][energies < 0].sum() / np.sum(rates)
    assert expected < 0.01
    assert Periodic(system, tol=1e-4).densities([0]) == pytest.approx([expected], abs=1e-4)


def test_the_periodic_state_fills_a_flat_edge_band_as_the_stationary_one():
    system = strip(zigzag(4), 1, 0.3 * np.eye(8)[2])
    found = Periodic(system, tol=1e-4).densities(range(8))
    assert found == pytest.approx(Stationary(system).densities(range(8)), abs=1e-5)


def test_short_pulses_of_a_function_keep_their_area():
    """The mean of a driven entry of H shows whether any was missed."""
    pulses = (lambda t: 1e-4 * (3.4 <= t % 10 < 3.47)), [[0, 1j], [-1j, 0]]
    leads = [Lead(0, -1, [-1, 0]), Lead(0, -1, [0, -1])]
    state = Periodic(System([[0, -1], [-1, 0]], leads, [pulses]), period=10, tol=1e-3)
    rest = Stationary(System([[0, -1], [-1, 0]], leads)).measure({"x": swpa.Operator([[0, 1], [1, 0]])})["x"]
    along = state.measure({"all": swpa.Current([(0, 1)]), "plain": swpa.Operator([[0, -2j], [2j, 0]])})
    assert abs(along["all"]) < 1e-8
    assert abs(along["plain"]) == pytest.approx(2 * rest * 1e-4 * 0.007, rel=0.05)


def test_a_pulse_in_every_other_period_is_no_repetition():
    system = System([[0.0]], [Lead(0, -1, -1, lambda t: 1.0 * (3.4 <= t % 20 < 3.5))])
    with pytest.raises(swpa.InputError, match="does not repeat"):
        Periodic(system, period=10)


def test_what_cannot_fit_is_refused_at_once(monkeypatch):
    state = Periodic(two_levels(0.5, [(Sine(0.1, 1), np.eye(2))]))
    with pytest.raises(swpa.InputError, match="count must be"):
        state.harmonics({"n": Density([0])}, 10**9)
    assert not state.harmonics({"out": LeadCurrent(0)}, 10**5)["out"][100:].any()
    monkeypatch.setattr("swpa_petsc.numerics.memory.machine_memory", lambda: 1e4)
    with pytest.raises(swpa.InputError, match=r"sidebands needs about .* GB"):
        Periodic(state.system).lead_currents()
