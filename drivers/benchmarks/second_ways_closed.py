"""What the closed basis gains by its two shortcuts: the light cone of a short run, and lowered hard walls.

Each stays only as long as it is at least twice as fast as the general way that it bypasses.
"""

import json
import sys
from unittest import mock

import numpy as np
from measure import clock, header, process, row, verdict

TOL = 1e-4


def light_cone():
    """A sudden bias on a zigzag ribbon of three chains to t = 10, in the leads' own cells and in trains."""
    _compare("light_cone", "trains against the light cone")


def lowered_walls():
    """A constriction with walls of 10⁴ hoppings to t = 10, lowered or else resolved by Filon–Magnus steps."""
    _compare("lowered_walls", "resolved walls under stiff steps against lowered ones")


def _compare(name, what):
    runs = process("second_ways_closed.py", name)
    header("way", "modes", "s", "last current")
    for way, run in runs["ways"].items():
        row(way, run["modes"], run["seconds"], run["current"])
    shortcut, general = runs["ways"].values()
    verdict(f"time of {what}", general["seconds"] / shortcut["seconds"], least=2)
    verdict(
        "difference of their currents, in tol", abs(general["current"] - shortcut["current"]) / TOL, most=1
    )


def _timed(system, end, **settings):
    out = {"out": swpa.LeadCurrent(1)}
    began = clock()
    times = np.linspace(0, end, 11)
    result = swpa.simulate(system, times, observables=out, tol=TOL, basis=swpa.ClosedBasis(), **settings)
    return {
        "seconds": clock() - began,
        "modes": result.info["modes"],
        "current": result.observables["out"][-1],
    }


def _light_cone():
    system = lattices.strip(lattices.zigzag(3), cells=4, potential=0.2, left={"bias": 0.3})
    cone = _timed(system, 10, mu=0.3)
    with mock.patch("swpa_petsc.bases.closed.basis.cone_cells", return_value=None):
        return {"light cone": cone, "trains": _timed(system, 10, mu=0.3)}


def _lowered_walls():
    potential = np.zeros((6, 2))
    potential[2:4, 0] = 1e4
    model = ribbons.ribbon(-np.eye(2, k=1) - np.eye(2, k=-1), -np.eye(2), potential)
    system = ribbons.biased(model, swpa.Ramp(0.3, 2))
    lowered = _timed(system, 10)
    with mock.patch("swpa_petsc.bases.closed.wall_choice.wall_heights", return_value=[]):
        return {"lowered": lowered, "resolved": _timed(system, 10, method="magnus")}


if __name__ == "__main__":
    from helpers import lattices, ribbons

    import swpa_petsc as swpa

    swpa.simulate(swpa.Ring(4, 2), [1], densities=[0], tol=1e-2)  # loads the libraries
    print(json.dumps({"ways": {"light_cone": _light_cone, "lowered_walls": _lowered_walls}[sys.argv[1]]()}))
