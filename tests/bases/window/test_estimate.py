"""What the window promises before it is built, and what it refuses."""

import numpy as np
import pytest
from bases.window.cases import CLOSED, PULSE, WHOLE_BAND, WINDOW, dot, wire
from helpers import ribbons
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.problem import Problem
from swpa_petsc.bases.window import basis
from swpa_petsc.run.choice import choose

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")


def test_what_the_window_cannot_do_is_said():
    large = ribbons.biased(ribbons.hall_bar(30, 3000, 0.02, 0.1, 0.05), 0.02)
    with pytest.raises(swpa.InputError, match="A jump or a kink.*memory"):
        swpa.simulate(large, [0, 3000], densities=[0], mu=-3.5)
    with pytest.raises(swpa.InputError, match="whole band.*insist on the window.*memory"):
        swpa.simulate(large, [0, 2], densities=[0], mu=-3.5)
    with pytest.raises(swpa.InputError, match="mean field"):
        swpa.simulate(wire(60, PULSE), [9], densities=[0], mean_field=swpa.Hartree(0.1), basis=WINDOW)


@pytest.mark.parametrize("late", [1e6, 1e7, 1e8])
def test_a_late_output_does_not_hide_a_pulse(late):
    with pytest.raises(swpa.InputError, match="The window would need"):
        swpa.simulate(dot(swpa.Gaussian(0.002, 40, 8)), [late], densities=[0], basis=WINDOW, tol=1e-4)


def test_a_large_device_takes_a_bias_that_grows_until_the_end():
    length, end = 30_000, 300.0
    device = sparse.diags([-1.0, -1.0], [-1, 1], (length, length))
    left = swpa.Lead(0, -1, -sparse.eye(1, length), bias=lambda t: 0.02 * np.exp((t - end) / 24))
    system = swpa.System(device, [left, swpa.Lead(0, -1, -sparse.eye(1, length, length - 1))])
    estimate = WINDOW.estimate(Problem(system, densities=[0], tol=1e-4, end=end, basis=WINDOW))
    assert estimate.modes < 200 and not estimate.on_request


@pytest.mark.parametrize(("method", "option"), [("5dp", ""), ("8vr", "-ts_type rk")])
def test_steps_that_follow_the_whole_band_turn_the_choice(petsc_options, monkeypatch, method, option):
    """Only Filon–Magnus steps are as slow as the drive, so only with them does this run suit the window."""
    monkeypatch.setattr(costs.choice, "QUICK", 0.0)
    system = wire(100, swpa.Gaussian(0.01, 900, 200))
    wanted = {"densities": [0], "end": 2000, "outputs": 1}
    chosen, stiff = choose(Problem(system, **wanted))
    assert chosen.basis == WINDOW
    petsc_options(option)
    assert WINDOW.estimate(Problem(system, **wanted, method=method, basis=WINDOW)).seconds > 5 * stiff.seconds
    assert choose(Problem(system, **wanted, method=method))[0].basis == CLOSED


def test_the_build_takes_the_plan_of_the_estimate_but_not_that_of_another_run(monkeypatch):
    horizons, plan_window = [], basis.plan_window
    monkeypatch.setattr(basis, "plan_window", lambda *given: horizons.append(given[1]) or plan_window(*given))
    problem = Problem(dot(PULSE), densities=[0], tol=1e-3, end=20, basis=WHOLE_BAND)
    WHOLE_BAND.estimate(problem)
    assert WHOLE_BAND.build(problem.until(30)).report["horizon"] == 30
    assert WHOLE_BAND.build(problem).report["horizon"] == 20
    assert horizons == [20, 30]
