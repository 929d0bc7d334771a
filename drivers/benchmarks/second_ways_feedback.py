"""What feedback gains by its second ways: relaxation beside the joint TS vector, and LSODA beside TS.

Each stays only as long as it is at least twice as fast as the general way that it bypasses.
"""

import json
import sys
from unittest import mock

import numpy as np
from measure import clock, header, process, row, verdict

TOL = 1e-5


def second_ways_feedback():
    """Compare each second way with the general one, within one process."""
    header("case", "second way: s", "general way: s", "ratio", "difference")
    runs = {title: process("second_ways_feedback.py", name) for name, (title, _) in CASES.items()}
    for title, run in runs.items():
        row(title, run["second"], run["general"], run["general"] / run["second"], f"{run['difference']:.0e}")
    for title, run in runs.items():
        verdict(f"gain of {title}", run["general"] / run["second"], least=2)


def _timed(function):
    began = clock()
    return function(), clock() - began


def _compared(second, general):
    (first_values, first_seconds), (values, seconds) = _timed(second), _timed(general)
    return {"second": first_seconds, "general": seconds, "difference": np.abs(first_values - values).max()}


def _joint_only(engine, classical):
    """Stand in for `companion.solvers`. The window's check of fillings needs a known drive: it is off."""
    engine.modes.review = lambda *arguments: None
    reuse = ReusePeriod(engine.parts, engine.parts.flow) if engine.modes.clocks else None
    return JointSolver(engine.parts, classical, reuse), None


def _relaxation(system, circuit, end, basis):
    def relaxed():
        times = np.linspace(0, end, 11)
        result = swpa.simulate(system, times, observables=CURRENTS, feedback=circuit, basis=basis, tol=TOL)
        return result.table().values

    def joint():
        with mock.patch("swpa_petsc.feedback.companion.solvers", _joint_only):
            return relaxed()

    return _compared(relaxed, joint)


def _periods():
    """Two sites behind an RLC circuit with an alternating source, to t = 500."""
    return _relaxation(strip(2), SWINGING, 500, swpa.ClosedBasis())


def _window():
    """Four sites behind an RC circuit with a slow pulse, to t = 230."""
    return _relaxation(strip(4), swpa.RC(0, PULSE, 1, 20), 230, swpa.WindowBasis())


def _guess():
    """That RLC circuit without its device. TS gets the same tolerances, and makes no dense output."""
    end = 500.0
    problem = Problem(strip(2), feedback=SWINGING, end=end)
    forecast = problem.forecast

    def rate(ts, time, state, slope):
        slope.array_w[...] = problem.loop.rates(time, state.array_r.real, np.zeros(1))

    def by_ts():
        library = petsc()
        ts = library.TS().create(library.COMM_SELF)
        ts.setRHSFunction(rate, library.Vec().createSeq(2))
        ts.setTolerances(rtol=1e-11, atol=1e-12)
        ts.setMaxTime(end)
        ts.setExactFinalTime(library.TS.ExactFinalTime.MATCHSTEP)
        ts.setMaxSteps(10**6)
        matrix = library.Mat().createDense(2, comm=library.COMM_SELF).setUp()
        ts.getSNES().setJacobian(None, matrix)
        with replaced({"ts_type": "bdf", "ts_bdf_order": "5", "snes_fd": "1", "ts_max_snes_failures": "-1"}):
            ts.setFromOptions()
        state = library.Vec().createSeq(2)
        ts.solve(state)
        return state.array_r.real[0]

    return _compared(lambda: forecast(np.array([end]))[0, 0], by_ts)


CASES = {
    "periods": ("relaxation over periods", _periods),
    "window": ("relaxation in the window", _window),
    "guess": ("LSODA for the first guess", _guess),
}

if __name__ == "__main__":
    import scipy.integrate  # noqa: F401  (its import is not to be timed)
    from feedback_workloads import CURRENTS, PULSE, RC, SWINGING, strip

    import swpa_petsc as swpa
    from swpa_petsc.bases.problem import Problem
    from swpa_petsc.engine.ways.reuse import ReusePeriod
    from swpa_petsc.feedback.joint_way import JointSolver
    from swpa_petsc.linalg.options import replaced
    from swpa_petsc.linalg.runtime import petsc

    swpa.simulate(strip(2), [13], feedback=RC, tol=1e-2)  # loads the libraries
    print(json.dumps(CASES[sys.argv[1]][1]()))
