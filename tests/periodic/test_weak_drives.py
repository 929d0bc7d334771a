"""Drives that are weak, short or far from mu, and yet decide a periodic state."""

import numpy as np
import pytest
from scipy.special import jv

import swpa_petsc as swpa
from swpa_petsc import Density, Lead, LeadCurrent, Periodic, Sine, Stationary, System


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
