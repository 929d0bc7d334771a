"""What each further way to advance gains, as the CPU time of a whole run without it over that with it.

As a script it times one case of `CASES`: second_ways_ways.py NAME.
"""

import json
import sys
import time
from unittest import mock

import numpy as np
from measure import header, process, row, verdict

# For each case, the class and the method that is made to return None in the run without it.
CASES = {
    "respond": ("Respond", "bid", "a level, whose lead's bias rises until t = 1500"),
    "leap": ("Leap", "bid", "the ring under a bias step, to t = 1500"),
    "phase table": ("ReusePeriod", "_may_tabulate", "the ring under an alternating bias, to t = 700"),
    "propagator": ("Propagate", "bid", "the ring at tol = 1e-8, advanced in steps of 3 to t = 150"),
}


def second_ways_to_advance():
    header("way", "run", "with it: s", "without: s", "ratio", "difference of the currents")
    ratios = {}
    for name, (_, _, description) in CASES.items():
        run = process("second_ways_ways.py", name)
        ratios[name] = run["without"] / run["with"]
        row(name, description, run["with"], run["without"], ratios[name], run["difference"])
    for name, ratio in ratios.items():
        verdict(f"gain of {name}", ratio, least=2)


def _current(name):
    """The current of that case's run."""
    settings = {"currents": [(1, 2)], "basis": swpa.ClosedBasis()}
    if name == "respond":
        leads = [swpa.Lead(0, -1, -0.5, swpa.Ramp(0.5, 1500)), swpa.Lead(0, -1, -0.5)]
        system, end = swpa.System([[0.3]], leads), 1500
        settings["currents"] = [(0, (1, 0, 0))]
    elif name == "phase table":
        system, end = swpa.Ring(16, 7, bias=swpa.Sine(0.3, 0.21)), 700
    elif name == "leap":
        system, end = swpa.Ring(16, 7, bias=0.5), 1500
    else:  # most periods are cut by the end of a step, so they cannot be reused
        run = swpa.Simulation(swpa.Ring(16, 7, bias=0.5), **settings, tol=1e-8)
        return np.array([run.advance(run.time + 3).currents for _ in range(50)])
    return swpa.simulate(system, np.arange(end + 1.0), **settings).currents


def _timed(name):
    began = time.process_time()
    current = _current(name)
    return time.process_time() - began, current


if __name__ == "__main__":
    from workloads import swpa  # with all imports and PETSc ready

    from swpa_petsc.engine import ways

    case = sys.argv[1]
    way, method, _ = CASES[case]
    fast, found = _timed(case)
    with mock.patch.object(getattr(ways, way), method, lambda *_: None):
        slow, expected = _timed(case)
    print(json.dumps({"with": fast, "without": slow, "difference": np.abs(found - expected).max()}))
