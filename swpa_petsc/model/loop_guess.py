"""What can be learnt of a feedback loop without the electrons.

- `look_ahead` finds the jumps and pulses of a user's functions, so that no step misses one.
- `guess` solves the loop as if it measured nothing. A basis is planned from that drive, and checks the real
  one during the run, so no result depends on the guess.
- `fingerprint` tells one loop from another, for the folder of a sweep.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import islice

import numpy as np

from ..errors import InputError, RunError
from ..numerics.arrays import Array
from .loop import Loop
from .region import Region
from .survey import GRAIN, Survey

_MOST_STEPS = 20_000  # of a guess; they bound the time that a function which chatters can take
_FEWEST_STEPS = 64  # so that a slow, late change is not stepped over
# The errors of a guess's steps, relative to the variables and to their scales. They are far below any `tol`,
# since a survey of the guess would take them for fast parts of the drive.
_RELATIVE_ERROR = 1e-11
_ABSOLUTE_ERROR = 1e-12
_EXTENSION = 3  # times the run's end: how far a guess goes at once if later times are asked for
_DECADES = (-4, 1)  # of their scales, over which the made-up arguments of a fingerprint are spread
_NUDGE = 1e-3  # of its scale, by which an argument is moved off 0, so that a pulse shows in a product too
_RESOLUTION = 1e-7  # in energy units, to which the functions are fitted in the search for their pulses
_MOST_PIECES = 64  # in 1/energy_unit. A function that needs more is so busy that no step can miss it


def look_ahead(loop: Loop, start: float, end: float, state: Array, measured: Array) -> Array:
    """Return the times between `start` and `end` that no step may cross, lest it miss a pulse of a function.

    They are the loop's own kinks, and the ends of the pieces of a survey in which `state` and `measured`
    are held. The rates that the survey finds also correct the scales that were only guessed.
    """
    found: list[float] | None = None if loop.opaque and end > start else []
    while found is None:
        found = _piece_ends(loop, start, end, state, measured)
    times = np.union1d(loop.kinks, found)
    return times[(times > start) & (times < end)]


def _piece_ends(loop: Loop, start: float, end: float, state: Array, measured: Array) -> list[float] | None:
    """Return the ends of the pieces of a survey of the rates and the settings.

    It stops where a function fails, which the run itself will report. It returns None if a scale was raised
    on the way, and must then start again: it would chase rounding, and one variable may reveal the next.
    """
    unit, count = loop.energy_unit, len(state)
    if not count + loop.size:
        return []
    nudges = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, count + len(measured))
    held = np.r_[state, measured] + nudges * np.r_[loop.scales, loop.measured_scales]

    def values(times: Array) -> Array:
        states, readings = np.hsplit(np.tile(held, (len(times), 1)), [count])
        return np.hstack(loop.rates_and_settings(times, states, readings))

    resolution = _RESOLUTION * unit * np.r_[loop.scales, 1 / loop.strengths]
    pieces = Survey(values, resolution, 1 / unit, loop.kinks, GRAIN / unit).pieces(start, end)
    ends = []
    with suppress(InputError, RunError), np.errstate(all="ignore"):
        for piece in islice(pieces, int(_MOST_PIECES * (1 + (end - start) * unit))):
            if loop.rescale(np.maximum(np.abs(state), piece.largest()[:count] / unit)):
                return None
            ends.append(piece.end)
    return ends


def guess(loop: Loop, region: Region, end: float) -> Callable[[Array], Array]:
    """Return the function from times to the region's coefficients, were all that the loop watches 0.

    The equations are solved up to `end`, or further on demand. Where they fail, the last settings hold.
    """
    wiring = loop.wiring(region)
    count, biases = len(loop.start), len(loop.leads)
    nothing = np.zeros(len(loop.watch))

    def slope(time: float, values: Array) -> Array:
        """Return the derivatives of the variables, and then of the phases of the fed-back biases."""
        state = values[:count]
        return np.r_[loop.rates(time, state, nothing), loop.settings(time, state, nothing)[:biases]]

    @cache
    def solved(until: float) -> tuple[Callable[[Array], Array], float]:
        kinks = np.union1d(loop.kinks, look_ahead(loop, 0.0, end, loop.start, nothing))
        start = np.r_[loop.start, np.zeros(biases)]
        scales = np.r_[loop.scales, np.ones(biases)]
        return _solve(slope, start, scales, kinks, until)

    def coefficients(times: Array) -> Array:
        latest = float(times.max(initial=0))
        path, reached = solved(end if latest <= end else max(_EXTENSION * end, latest))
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
    """Return the solution as a function from times to values (times, variables), and the time it reaches.

    SciPy's LSODA switches between explicit and stiff rules as the equations need, and has a dense output of
    its own order. No TS type does both. The benchmark `second_ways_feedback` compares it with TS's "bdf".
    """
    from scipy.integrate import LSODA, DenseOutput, OdeSolution

    if not len(start):
        return lambda times: np.empty((len(times), 0)), end
    edges, values = [0.0], start
    steps: list[DenseOutput] = []
    stops = np.union1d(kinks[kinks < end], [end])
    control = {"max_step": end / _FEWEST_STEPS, "rtol": _RELATIVE_ERROR, "atol": _ABSOLUTE_ERROR * scales}
    with suppress(InputError, RunError):
        for stop in stops[stops > 0]:
            solver = LSODA(slope, edges[-1], values, stop, **control)
            while solver.status == "running":
                complaint = solver.step()
                if complaint or len(steps) == _MOST_STEPS or solver.t <= edges[-1]:
                    raise RunError("The guess ends here.")
                edges.append(solver.t)
                steps.append(solver.dense_output())
            values = solver.y
    if not steps:
        return lambda times: np.tile(start, (len(times), 1)), 0.0
    solution = OdeSolution(edges, steps)
    return lambda times: solution(times).T if len(times) else np.empty((0, len(start))), edges[-1]


def fingerprint(loop: Loop, times: Array) -> Array:
    """Return the rates and settings at `times` for made-up arguments of all sizes, and NaN where they fail.

    Functions cannot be compared, but those that differ will hardly agree in these.
    """
    random, count = np.random.default_rng(0), len(loop.start)
    shape = (len(times), count + len(loop.watch))
    arguments = random.standard_normal(shape) * 10 ** random.uniform(*_DECADES, (len(times), 1))
    values = np.full((len(times), count + loop.size), np.nan)
    with np.errstate(all="ignore"):
        for row, time, made_up in zip(values, times.tolist(), arguments):
            state = loop.start + loop.scales * made_up[:count]
            measured = loop.measured_scales * made_up[count:]
            with suppress(InputError, RunError):
                row[:count] = loop.rates(time, state, measured) / loop.scales
                row[count:] = loop.settings(time, state, measured)
    return values
