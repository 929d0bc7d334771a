"""Bad input to the library gets one sentence that names the cause."""

import numpy as np
import pytest

import swpa_petsc as swpa

CHAIN = np.array([[0, -1, 0], [-1, 0, -1], [0, -1, 0]])
LEAD = swpa.Lead(0, -1, [-1, 0, 0])
SYSTEM = swpa.System(CHAIN, [LEAD])


def driven(function):
    return swpa.simulate(swpa.System(CHAIN, [LEAD], [(function, np.eye(3))]), [0, 30], densities=[0])


BAD = {
    r"not Hermitian: entry \[0, 1\]": lambda: swpa.System([[0, 1], [2, 0]]),
    "cell is not Hermitian": lambda: swpa.Lead(1j, -1, 1),
    "drive 0 is not Hermitian": lambda: swpa.System(CHAIN, drives=[(1.0, np.triu(CHAIN))]),
    "must be square": lambda: swpa.System(np.ones((2, 3))),
    "rows differ": lambda: swpa.System([[0, 1], [1]]),
    "matrix of numbers": lambda: swpa.System("H"),
    r"contact of lead 0 has shape \(1, 2\), but must have shape \(1, 3\)": lambda: swpa.System(
        CHAIN, [swpa.Lead(0, -1, [1, 0])]
    ),
    "hop has shape": lambda: swpa.Lead(np.eye(2), -1, np.eye(2)),
    "hop is zero": lambda: swpa.Lead(0, 0, 1),
    r"NaN or infinity, at \[1, 1\]": lambda: swpa.System(np.diag([0, np.nan])),
    "amplitude must be a finite": lambda: swpa.Step(np.nan),
    "width must be greater than 0": lambda: swpa.Gaussian(1, 0, 0),
    "2 times but 1 values": lambda: swpa.Sampled([0, 1], [0]),
    "drive 0 returned NaN at t = 2": lambda: driven(lambda t: np.nan if t > 20 else 0.1 * t),
    "must return a real number": lambda: driven(lambda t: 1j),
    "pair \\(waveform, matrix\\)": lambda: swpa.System(CHAIN, drives=[CHAIN]),
    "Unknown orbital 3": lambda: swpa.simulate(SYSTEM, [1], densities=[3]),
    "Unknown orbital -1": lambda: swpa.simulate(SYSTEM, [1], densities=[-1]),
    r"Unknown orbital \[1, 0, 0\]": lambda: swpa.simulate(SYSTEM, [1], densities=[(1, 0, 0)]),
    "Unknown orbital 0.5": lambda: swpa.simulate(SYSTEM, [1], densities=[0.5]),
    r"\(0, 2\) is not a bond": lambda: swpa.simulate(SYSTEM, [1], [(0, 2)]),
    r"\(1, 1\) is not a bond": lambda: swpa.simulate(SYSTEM, [1], [(1, 1)]),
    "needs a pair": lambda: swpa.simulate(SYSTEM, [1], (0, 1)),
    "Sites 16 and 17": lambda: swpa.Ring(16, 7).bond(16),
    "increasing, but 2 is followed by 1": lambda: swpa.simulate(SYSTEM, [0, 2, 1]),
    "times contain NaN": lambda: swpa.simulate(SYSTEM, [0, np.nan]),
    "non-empty": lambda: swpa.simulate(SYSTEM, []),
    "kT must be at least 0": lambda: swpa.simulate(SYSTEM, [1], kT=-1),
    "tol must be between": lambda: swpa.simulate(SYSTEM, [1], tol=0),
    "drain must be between 2 and 5": lambda: swpa.Ring(5, 6),
    "GB of memory": lambda: swpa.simulate(SYSTEM, [1], densities=[(0, 10**8, 0)]),
    "lmax is 5, but must reach site 9": lambda: swpa.simulate(
        swpa.Ring(5, 3), [1], densities=[(1, 3, 0)], basis=swpa.PaperBasis(2, lmax=5)
    ),
    "at most 1.0472 apart": lambda: swpa.simulate(SYSTEM, [0, 5, 10]).smoothed(),
}


@pytest.mark.parametrize("cause", BAD)
def test_one_sentence(cause):
    with pytest.raises(swpa.InputError, match=cause) as caught:
        BAD[cause]()
    assert "\n" not in str(caught.value)
    assert ". " not in str(caught.value)


def test_what_was_measured_before_a_nan_is_kept():
    ring = swpa.Ring(5, 3, bias=lambda t: np.sin(t) if t < 20 else np.nan)
    simulation = swpa.Simulation(ring, currents=[(0, 1)])
    with pytest.raises(swpa.InputError, match="NaN"):
        simulation.advance(np.arange(40))
    assert simulation.result().times[-1] >= 15
    with pytest.raises(swpa.InputError, match="increasing"):
        simulation.advance(3)


def test_a_step_that_is_too_long_is_an_error_or_a_warning():
    ring = swpa.Ring(5, 3, gate=lambda t: 50 + t / 100)
    with (
        pytest.warns(swpa.ToleranceWarning),
        pytest.raises(swpa.RunError, match="too long"),
        np.errstate(all="ignore"),
    ):
        swpa.simulate(ring, [300], [(0, 1)], method="4", dt=0.5)


def test_a_run_far_beyond_its_plan_says_so():
    simulation = swpa.Simulation(swpa.System(-1.0), densities=[0])
    with pytest.warns(swpa.ToleranceWarning, match="beyond the planned `end`, so errors may reach"):
        simulation.advance(21000)


def test_a_time_too_late_for_double_precision_is_refused():
    with pytest.raises(swpa.InputError, match="too late"):
        swpa.simulate(swpa.Ring(5, 3, bias=0.3), [1e300], densities=[0])


@pytest.mark.parametrize("unit", [1e-21, 1e15])
def test_a_hard_wall_hides_neither_a_wrong_hopping_nor_a_gap(unit):
    with pytest.raises(swpa.InputError, match=r"not Hermitian: entry \[[01], [01]\]"):
        swpa.System(unit * np.array([[0, -1, 0], [-0.9, 0, -1], [0, -1, 1e12]]))
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    swpa.System(turn.T @ (turn @ np.diag(unit * np.array([0, 0, 1, 2])) @ turn.T) @ turn)  # mere rounding
    walled = swpa.Lead(unit * np.array([[0, -1], [-1, 1e12]]), -unit * np.eye(2), unit * np.eye(2))
    assert swpa.superconducting(walled, 0.01 * unit).paired
