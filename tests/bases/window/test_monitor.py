"""A run that outgrows its window is repeated in a larger one, warns, or says why it cannot go on."""

import numpy as np
import pytest
from bases.window.cases import PULSE, WINDOW, difference, dot, wire

import swpa_petsc as swpa
from swpa_petsc.bases.window.far_levels import FarLevelSearch

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")


def test_a_jump_widens_the_window_and_a_fixed_width_warns_of_it():
    system, times, wanted = wire(4, 0.01), [0, 3, 10, 25], {"currents": [(0, 1)], "densities": [1], "mu": 0.2}
    result, error = difference(system, times, **wanted)
    assert error < 1 and result.info["window"] > 2
    with pytest.warns(swpa.ToleranceWarning, match="beyond the window") as said:
        narrow = swpa.simulate(system, times, basis=swpa.WindowBasis(width=0.3), **wanted)
    figure = float(str(said[0].message).split()[-1].rstrip("."))
    assert 1e-5 < np.abs(narrow.columns() - result.columns()).max() < figure


def test_electrons_that_climb_a_ladder_of_levels_widen_the_window(monkeypatch):
    """Each rung absorbs one quantum, so the drive's spectrum does not show how far they get."""
    monkeypatch.setattr(FarLevelSearch, "farthest", lambda *_: (0.0, 0.0))  # it would find the first rungs
    rungs, omega = 9, 0.25
    device = np.diag(omega * (np.arange(rungs) - 0.5))
    envelope, dipole = swpa.Ramp(0.04, 60), np.eye(rungs, k=1) + np.eye(rungs, k=-1)
    drive = (lambda t: envelope(t) * np.sin(omega * t), dipole)
    system = swpa.System(device, [swpa.Lead(0, -1, np.full(rungs, 0.03))], [drive])
    result, error = difference(system, [0, 100, 180], tol=2e-4, densities=range(rungs))
    assert error < 1
    assert "have left the window" in result.info["rebuilds"][0]


def test_a_past_that_has_changed_is_not_repeated():
    height = [0.04]
    run = swpa.Simulation(wire(3, lambda t: height[0] * PULSE(t)), densities=[0], basis=WINDOW, end=60)
    run.advance([60])
    height[0] = 1.0
    with pytest.raises(swpa.RunError, match="planned up to t = 60.*no longer gives"):
        run.advance([200])
    assert run.result().times.tolist() == [60]


def test_a_function_that_jumps_between_two_calls_is_noticed():
    height = [0.04]
    system = dot(lambda t: height[0] * np.exp(-(((t - 40) / 9) ** 2)))
    run = swpa.Simulation(system, densities=[0], basis=WINDOW, end=80)
    run.advance([40])
    height[0] = 0.02
    with pytest.raises(swpa.RunError, match="left the window"):
        run.advance([80])
