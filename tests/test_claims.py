"""Small versions of the claims in docs/studies.md."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import swpa_petsc as swpa

TIMES = np.arange(0, 260.1, 0.5)


def at_site_120(ring):
    return swpa.simulate(ring, TIMES, [ring.bond(120)], tol=1e-4).currents[:, 0]


def landauer(*arguments, **keywords):
    return swpa.Stationary(swpa.Ring(*arguments, bias=0.5, **keywords)).lead_currents()[1]


@pytest.mark.parametrize(("size", "band", "least", "most"), [(16, 0.008, 5, 15), (17, 0.0016, 80, 130)])
def test_onset_and_relaxation(size, band, least, most):
    current = at_site_120(swpa.Ring(size, 5, bias=0.5))
    onset = TIMES[np.argmax(current > 0.1 * current.max())]
    assert 49 < onset < 53
    assert least < TIMES[np.abs(current - landauer(size, 5)) > band][-1] - onset < most


def test_which_rings_conduct():
    conducting = {(size, n) for size in (16, 17, 18) for n in (5, 6, 7, 8) if landauer(size, n) > 0.04}
    assert conducting == {(16, 5), (16, 7), (17, 5), (17, 6), (17, 7), (17, 8), (18, 6), (18, 8)}


def test_circulation():
    def long_branch(bias):
        ring = swpa.Ring(18, 5, bias=bias)
        return swpa.Stationary(ring).measure(ring.branches())["branch_N_to_n"]

    assert brentq(long_branch, 0.7, 0.9, xtol=1e-4) == pytest.approx(0.78, abs=0.01)
    assert minimize_scalar(long_branch, bounds=(0.4, 0.75)).x == pytest.approx(0.694, abs=0.001)


def test_the_late_current_is_even_in_the_gate_but_the_transient_is_not():
    up, down = (at_site_120(swpa.Ring(16, 8, bias=0.5, gate=swpa.Step(g, start=60))) for g in (0.25, -0.25))
    assert landauer(16, 8, gate=0.25) == pytest.approx(landauer(16, 8, gate=-0.25), abs=1e-9)
    assert abs(np.mean(up[-100:] - down[-100:])) < 1e-4
    assert np.abs(up - down).max() > 0.05


def gated(size, omega, periods):
    ring = swpa.Ring(size, size - 5, bias=0.5, gate=swpa.Sine(0.25, omega))
    times = 150 + np.linspace(0, periods * 2 * np.pi / omega, 200, endpoint=False)
    current = swpa.simulate(ring, times, [ring.bond(size + 2)], tol=1e-3).currents[:, 0]
    return [abs(np.mean(current * np.exp(1j * k * omega * times))) for k in range(3)]


def test_a_slow_gate_doubles_the_frequency_and_a_fast_one_does_not():
    (_, slow, doubled), (_, fast, overtone) = gated(24, 0.03, 1), gated(24, 0.6, 10)
    assert doubled > 3 * slow
    assert fast > 3 * overtone


def test_resonances_move_as_one_over_the_size():
    def dip(size):
        omegas = np.array([10, 13, 16]) / size
        curvature, slope, _ = np.polyfit(omegas, [gated(size, omega, 6)[0] for omega in omegas], 2)
        assert curvature > 0
        return -slope / (2 * curvature)

    assert np.log(dip(60) / dip(44)) / np.log(60 / 44) == pytest.approx(-1, abs=0.2)


def test_weak_coupling_rings_at_half_the_bias():
    for bias in (0.5, 0.3):
        ringing = np.gradient(at_site_120(swpa.Ring(16, 7, bias=bias, coupling=-0.25)))[TIMES > 65]
        omegas = np.arange(0.05, 1, 0.001)
        spectrum = np.abs(np.exp(1j * np.outer(omegas, TIMES[TIMES > 65])) @ ringing)
        assert omegas[spectrum.argmax()] == pytest.approx(bias / 2, rel=0.05)
