"""Waveforms, their integrals, and what happens when a user's function fails."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import swpa_petsc as swpa
from swpa_petsc.model.waveforms import as_waveform

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")
WAVEFORMS = [
    swpa.Step(0.7, start=-1),
    swpa.Step(0.7, start=2),
    swpa.Sine(0.5, -1.3, start=2),
    swpa.Sine(0.5, 0),
    swpa.Ramp(0.4, 3, start=-1),
    swpa.Gaussian(1.1, 1, 2),
    swpa.Lorentzian(1.1, 1, 0.5),
    swpa.Lorentzian(1.1, 1, 0.5, period=3),
    swpa.Sampled([-1, 2, 4], [1, -1, 0.5]),
    swpa.Sampled([2], [0.3]),
    0.5 * swpa.Sine(1, 2) - (lambda t: np.cos(t) * (t > 2)),
]


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_integral_from_zero(waveform):
    times = [-3, 0, 1.5, 2.5, 4, 11]
    expected = [quad(waveform, 0, max(t, 0), points=[2, 4], limit=200, epsabs=1e-12)[0] for t in times]
    assert waveform.integral(times) == pytest.approx(expected, abs=1e-10)


def test_a_function_is_integrated_across_jumps_in_any_order():
    square = as_waveform(lambda t: float(t % 2 < 0.7), "a test").integrator(4)
    times = np.random.default_rng(0).uniform(0, 30, (5, 4))
    for some in times:
        assert square(some) == pytest.approx(0.7 * (some // 2) + np.minimum(some % 2, 0.7), abs=1e-10)


def test_a_train_is_the_sum_of_its_pulses():
    times, centres = np.linspace(-4, 9, 14), 1 + 3 * np.arange(-(10**5), 10**5)
    summed = (1.1 / (1 + ((times[:, None] - centres) / 0.5) ** 2)).sum(axis=1)
    assert swpa.Lorentzian(1.1, 1, 0.5, period=3)(times) == pytest.approx(summed, abs=1e-6)


def test_the_tail_of_a_lorentzian_keeps_acting():
    """It rotates a lone pair of levels by its integral, however far from its centre."""
    pulse, flip = swpa.Lorentzian(0.5, 3, 1), np.array([[0, 1], [1, 0]])
    system = swpa.System(np.diag([-1, 1]), drives=[(-1.0, np.diag([-1, 1])), (pulse, flip)])
    times = np.array([0, 5, 30, 100])
    densities = swpa.simulate(system, times, densities=[0], tol=1e-6).densities[:, 0]
    assert densities == pytest.approx(2 * np.cos(pulse.integral(times)) ** 2, abs=1e-5)


def test_a_failing_function_is_named_with_its_argument():
    def gate(t):
        return 1 / int(t < 2)

    system = swpa.System(0.0, drives=[(gate, 1.0)])
    with pytest.raises(
        swpa.InputError, match=r"drive 0 failed in gate\([\d.]+\) with ZeroDivisionError"
    ) as caught:
        swpa.simulate(system, [5], densities=[0])
    assert isinstance(caught.value, ZeroDivisionError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_short_bias_pulse_turns_a_condensate():
    def current(bias):
        normal = swpa.System([[0.3]], [swpa.Lead(0, -1, -1, bias), swpa.Lead(0, -1, -1)])
        junction = swpa.superconducting(normal, leads={0: 0.5, 1: 0.5})
        return swpa.simulate(junction, [4.0], observables={"in": swpa.LeadCurrent(0)}).observables["in"][0]

    exact = current(swpa.Step(9, 2.02) - swpa.Step(9, 2.08))
    assert abs(exact) > 0.05
    assert current(lambda t: 9.0 * (2.02 <= t < 2.08)) == pytest.approx(exact, abs=2e-5)
