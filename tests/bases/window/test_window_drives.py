"""The window sees all of a drive, in any unit, and reads it no further than the run goes."""

import numpy as np
import pytest
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.problem import Problem
from swpa_petsc.bases.window import plan

WINDOW, CLOSED = swpa.WindowBasis(), swpa.ClosedBasis()


def dot(bias=None, drives=(), unit=1.0):
    leads = [swpa.Lead(0, -unit, -0.6 * unit, bias), swpa.Lead(0, -unit, -0.6 * unit)]
    return swpa.System(0.1 * unit, leads, drives)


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

    monkeypatch.setattr(plan, "_FEW_TERMS", few_terms)
    expected = density(system(1), 37, CLOSED, 1e-6)
    assert density(system(unit), 37 / unit, WINDOW) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("late", [1e6, 1e7, 1e8])
def test_a_late_output_does_not_hide_a_pulse(late):
    with pytest.raises(swpa.InputError, match="The window would need"):
        density(dot(swpa.Gaussian(0.002, 40, 8)), late, WINDOW, 1e-4)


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

    assert planned(dot(switched), 1000.0, 1e-6).demand.half_width < 0.4
    assert planned(dot(lambda t: 0.02 * np.exp((t - 400) / 24)), 400.0, 1e-6).demand.half_width < 0.6


def test_a_function_that_jumps_between_two_calls_is_noticed():
    height = [0.04]
    system = dot(lambda t: height[0] * np.exp(-(((t - 40) / 9) ** 2)))
    run = swpa.Simulation(system, densities=[0], basis=WINDOW, end=80)
    run.advance([40])
    height[0] = 0.02
    with pytest.raises(swpa.RunError, match="left the window"):
        run.advance([80])


def test_a_large_device_takes_a_bias_that_grows_until_the_end():
    length, end = 30_000, 300.0
    device = sparse.diags([-1.0, -1.0], [-1, 1], (length, length))
    left = swpa.Lead(0, -1, -sparse.eye(1, length), bias=lambda t: 0.02 * np.exp((t - end) / 24))
    system = swpa.System(device, [left, swpa.Lead(0, -1, -sparse.eye(1, length, length - 1))])
    estimate = WINDOW.estimate(Problem(system, densities=[0], tol=1e-4, end=end, basis=WINDOW))
    assert estimate.modes < 200 and not estimate.on_request


@pytest.mark.parametrize("paired", ["device", "biased lead"])
def test_a_biased_lead_with_charge_beside_a_warm_one(paired):
    leads = [
        swpa.Lead(0, -1, [[-0.8, 0]], swpa.Gaussian(0.05, 16, 4)),
        swpa.Lead(0, -1, [[0, -0.8]], kT=0.05),
    ]
    gaps = {"gap": 0.2} if paired == "device" else {"leads": {0: 0.2}}
    system = swpa.superconducting(swpa.System([[0.1, -1], [-1, 0]], leads), **gaps)
    assert density(system, 20, WINDOW, 2e-4) == pytest.approx(density(system, 20, CLOSED, 4e-5), abs=2e-4)


def test_a_window_that_was_chosen_unasked_is_resumed_unasked(tmp_path, monkeypatch):
    monkeypatch.setattr(costs.choice, "QUICK", 0.0)
    monkeypatch.setattr(costs.choice, "CAUTION", 1e-6)
    system, wanted = dot(swpa.Gaussian(0.03, 18, 4)), {"densities": [0], "tol": 1e-4, "end": 30}
    run = swpa.Simulation(system, **wanted)
    assert run.advance(18).info["basis"] == "window"
    run.save(tmp_path / "state.h5")
    resumed = swpa.Simulation(system, **wanted, resume=tmp_path / "state.h5")
    assert resumed.advance(22).densities == pytest.approx(run.advance(22).densities, abs=1e-5)
