"""The ways to advance. A new one is a file here, and an entry in `usual_ways`."""

from ..runge_kutta import RungeKuttaFlow
from ..way import Parts, Way
from .integrate import Integrate
from .leap import Leap
from .propagator import Propagate
from .respond import Respond
from .reuse import ReusePeriod
from .square import Square


def usual_ways(parts: Parts) -> list[Way]:
    by_span: list[Way] = [Integrate(parts), Propagate(parts)]
    if len(parts.modes.clocks) != 1:
        return by_span
    if isinstance(parts.flow, RungeKuttaFlow):
        reuse = ReusePeriod(parts, parts.flow)
        by_span += [reuse, Respond(parts, reuse)]
    ways = [*by_span, Leap(parts, by_span)]
    return [*ways, Square(parts, by_span)] if parts.modes.removal is None else ways
