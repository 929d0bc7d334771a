"""What can be learnt of a feedback without the electrons: its pulses, a guess of its drive, a fingerprint."""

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

_MOST_STEPS = 20_000  # of a guess
_FEWEST_STEPS = 64  # so that a slow, late change is not stepped over
_NUDGE = 1e-3  # of its scale, by which an argument is moved off 0, so that a pulse shows in a product too
_RESOLUTION = 1e-7  # in energy units, to which the functions are fitted in the search for their pulses
_MOST_PIECES = 64  # in 1/energy_unit. A function that needs more is so busy that no step can miss it


def look_ahead(loop: Loop, start: float, end: float, state: Array, measured: Array) -> Array:
    """Times between `start` and `end` that no step may cross, so that it misses no pulse of a function.

    They are the loop's own kinks, and the ends of the pieces of a survey in which `state` and `measured`
    are held. The rates that the survey finds also correct the scales that were only guessed.
    """
    found: list[float] | None = None if loop.opaque and end > start else []
    while found is None:
        found = _piece_ends(loop, start, end, state, measured)
    times = np.union1d(loop.kinks, found)
    return times[(times > start) & (times < end)]


def _piece_ends(loop: Loop, start: float, end: float, state: Array, measured: Array) -> list[float] | None:
    """Those of a survey of the rates and the settings. Where a function fails, the run itself will say so.

    None if a scale was raised on the way: the survey must then start again, since it would chase rounding,
    and since one variable may reveal the size of the next.
    """
    unit, count, ends = loop.energy_unit, len(state), list[float]()
    nudges = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, count + len(measured))
    held = np.r_[state, measured] + nudges * np.r_[loop.scales, loop.measured_scales]

    def values(times: Array) -> Array:
        return np.hstack(loop.both(times, *np.hsplit(np.tile(held, (len(times), 1)), [count])))

    resolution = _RESOLUTION * unit * np.r_[loop.scales, 1 / loop.strengths]
    pieces = Survey(values, resolution, 1 / unit, loop.kinks, GRAIN / unit).pieces(start, end)
    with suppress(InputError, RunError), np.errstate(all="ignore"):
        for piece in islice(pieces, int(_MOST_PIECES * (1 + (end - start) * unit)) if len(resolution) else 0):
            if loop.rescale(np.maximum(np.abs(state), piece.largest()[:count] / unit)):
                return None
            ends.append(piece.end)
    return ends


def guess(loop: Loop, region: Region, end: float) -> Callable[[Array], Array]:
    """times → all coefficients (times, driven), if everything that the loop watches were 0.

    The equations are solved up to `end`, or further on demand. Where they fail, the last settings hold.
    """
    wiring, count, biases = loop.wiring(region), len(loop.start), len(loop.leads)
    nothing = np.zeros(len(loop.watch))

    def slope(time: float, values: Array) -> Array:
        state = values[:count]
        return np.r_[loop.rates(time, state, nothing), loop.settings(time, state, nothing)[:biases]]

    @cache
    def solved(until: float) -> tuple[Callable[[Array], Array], float]:
        kinks = np.union1d(loop.kinks, look_ahead(loop, 0.0, end, loop.start, nothing))
        start, scales = np.r_[loop.start, np.zeros(biases)], np.r_[loop.scales, np.ones(biases)]
        return _solve(slope, start, scales, kinks, until)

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
            state, measured = (
                loop.start + loop.scales * made_up[:count],
                loop.measured_scales * made_up[count:],
            )
            with suppress(InputError, RunError):
                row[:count] = loop.rates(time, state, measured) / loop.scales
                row[count:] = loop.settings(time, state, measured)
    return values
