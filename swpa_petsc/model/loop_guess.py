"""What can be learnt of a feedback without the electrons: a first guess of its drive, and a fingerprint."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from .loop import Loop
from .region import Region

_MOST_STEPS = 20_000
_FEWEST_STEPS = 64  # so that a late pulse is not stepped over


def guess(loop: Loop, region: Region, end: float) -> Callable[[Array], Array]:
    """times → all coefficients (times, driven), if everything that the loop watches were 0.

    The equations are solved up to `end`, or further on demand. Where they fail, the last settings hold.
    """
    wiring, count, biases = loop.wiring(region), len(loop.start), len(loop.leads)
    nothing = np.zeros(len(loop.watch))

    def slope(time: float, values: Array) -> Array:
        state = values[:count]
        return np.r_[loop.rates(time, state, nothing), loop.settings(time, state, nothing)[:biases]]

    start, scales = np.r_[loop.start, np.zeros(biases)], np.r_[loop.scales, np.ones(biases)]
    solved = cache(partial(_solve, slope, start, scales, loop.kinks))

    def coefficients(times: Array) -> Array:
        path, reached = solved(end if times.max(initial=0) <= end else max(3 * end, float(times.max())))
        held = np.clip(times, 0, reached)
        values, settings = path(held), np.zeros((len(times), loop.size))
        for k in np.flatnonzero(times >= 0):
            settings[k] = settings[k - 1]
            with suppress(InputError, RunError):
                settings[k] = loop.settings(float(held[k]), values[k, :count], nothing)
        phases = values[:, count:] + settings[:, :biases] * (times - held)[:, None]
        return wiring.apply(region.coefficients(times), settings, phases)

    return coefficients


def _solve(
    slope: Callable[[float, Array], Array], start: Array, scales: Array, kinks: Array, end: float
) -> tuple[Callable[[Array], Array], float]:
    """times → values (times, variables), and the time up to which that holds."""
    from scipy.integrate import LSODA, DenseOutput, OdeSolution

    if not len(start):
        return lambda times: np.empty((len(times), 0)), end
    edges, values = [0.0], start
    steps: list[DenseOutput] = []
    with suppress(InputError, RunError):
        for stop in np.unique(np.r_[kinks[(kinks > 0) & (kinks < end)], [end] * (end > 0)]):
            solver = LSODA(
                slope, edges[-1], values, stop, max_step=end / _FEWEST_STEPS, rtol=1e-11, atol=1e-12 * scales
            )
            while solver.status == "running":
                if solver.step() or len(steps) == _MOST_STEPS or solver.t <= edges[-1]:
                    raise RunError("The guess ends here.")
                edges.append(solver.t)
                steps.append(solver.dense_output())
            values = solver.y
    if not steps:
        return lambda times: np.tile(start, (len(times), 1)), 0.0
    solution = OdeSolution(edges, steps)
    return lambda times: solution(times).T if len(times) else np.empty((0, len(start))), edges[-1]


def fingerprint(loop: Loop, times: Array) -> Array:
    """The functions' values at `times`, for made-up arguments of all sizes; NaN where they fail.

    Functions cannot be compared, but those that differ will hardly agree in these.
    """
    random, count = np.random.default_rng(0), len(loop.start)
    shape = (len(times), count + len(loop.watch))
    arguments = random.standard_normal(shape) * 10 ** random.uniform(-4, 1, (len(times), 1))
    values = np.full((len(times), count + loop.size), np.nan)
    with np.errstate(all="ignore"):
        for row, time, made_up in zip(values, times.tolist(), arguments):
            state, measured = loop.start + loop.scales * made_up[:count], made_up[count:]
            with suppress(InputError, RunError):
                row[:count] = loop.rates(time, state, measured) / loop.scales
                row[count:] = loop.settings(time, state, measured)
    return values
