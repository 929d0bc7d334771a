"""The window sees all of a drive, in any unit, and reads it no further than the run goes."""

import numpy as np
import pytest
from bases.window.cases import CLOSED, PULSE, WINDOW, difference, dot, wire

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.problem import Problem
from swpa_petsc.bases.window import plan


def planned(system, end, tol=1e-5):
    problem = Problem(system, densities=[0], tol=tol, end=end, basis=WINDOW)
    return plan.plan_window(problem, end, 1.0, 0.0)


def density(system, end, basis, tol=1e-5):
    return swpa.simulate(system, [end], densities=[0], basis=basis, tol=tol).densities[0, 0]


@pytest.mark.parametrize("unit", [4e-21, 4e15])
@pytest.mark.parametrize("few_terms", [0, 8])
def test_the_unit_may_be_in_a_waveform_or_in_its_matrix(unit, few_terms, monkeypatch):
    def system(unit):
        bias = swpa.Gaussian(0.02 * unit, 25 / unit, 6 / unit)
        return dot(bias, [(swpa.Gaussian(1.0, 35 / unit, 2 / unit), 0.05 * unit)], unit)

    monkeypatch.setattr(costs.window, "FEW_TERMS", few_terms)
    expected = density(system(1), 37, CLOSED, 1e-6)
    assert density(system(unit), 37 / unit, WINDOW) == pytest.approx(expected, abs=1e-5)


def test_a_brief_pulse_of_a_function_is_seen():
    system = dot(drives=[(lambda t: 0.2 * (17.03 < t < 17.09), 1.0)])
    expected = density(dot(drives=[(swpa.Step(0.2, 17.03) - swpa.Step(0.2, 17.09), 1.0)]), 18, CLOSED)
    assert abs(expected - density(dot(), 18, CLOSED)) > 2e-3
    assert density(system, 18, WINDOW, 1e-4) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("end", [0.5, 40])
def test_no_function_is_read_beyond_the_last_time(end):
    asked = []
    density(dot(lambda t: asked.append(t) or 0.02 * np.exp((t - end) / 3)), end, WINDOW, 1e-4)
    assert 0.99 * end < max(asked) <= end


def test_a_function_that_is_still_moving_at_the_end_gets_a_narrow_window():
    def switched(t):
        return 0.02 * np.sin(0.05 * t) / (1 + np.exp((300 - t) / 20))

    assert planned(dot(switched), 1000.0, 1e-6).window.half_width < 0.4
    assert planned(dot(lambda t: 0.02 * np.exp((t - 400) / 24)), 400.0, 1e-6).window.half_width < 0.6


@pytest.mark.parametrize("paired", ["device", "biased lead"])
def test_a_biased_lead_with_charge_beside_a_warm_one(paired):
    leads = [
        swpa.Lead(0, -1, [[-0.8, 0]], swpa.Gaussian(0.05, 16, 4)),
        swpa.Lead(0, -1, [[0, -0.8]], kT=0.05),
    ]
    gaps = {"gap": 0.2} if paired == "device" else {"leads": {0: 0.2}}
    system = swpa.superconducting(swpa.System([[0.1, -1], [-1, 0]], leads), **gaps)
    assert density(system, 20, WINDOW, 2e-4) == pytest.approx(density(system, 20, CLOSED, 4e-5), abs=2e-4)


def test_a_function_that_ends_with_the_run():
    def bias(time):
        assert time <= 60
        return PULSE(time)

    assert difference(wire(3, bias), [0, 30, 60], densities=[0])[1] < 1
