"""The ways to advance. A new one is a file here, and an entry in `usual_ways`."""

from ..magnus_flow import MagnusFlow
from ..runge_kutta import RungeKuttaFlow
from ..way import Parts, Way
from .integrate import Integrate
from .leap import Leap
from .long_steps import LongSteps
from .propagator import Propagate
from .respond import Respond
from .reuse import ReusePeriod
from .square import Square


def usual_ways(parts: Parts) -> list[Way]:
    """Return the ways that can serve these modes and this flow. The first can do any update."""
    flow, has_period = parts.flow, len(parts.modes.clocks) == 1
    by_span: list[Way] = (
        [LongSteps(parts, flow)] if isinstance(flow, MagnusFlow) else [Integrate(parts), Propagate(parts)]
    )
    if not has_period:
        return by_span
    if isinstance(flow, RungeKuttaFlow):
        reuse = ReusePeriod(parts, flow)
        by_span += [reuse, Respond(parts, reuse)]
    ways = [*by_span, Leap(parts, by_span)]
    return [*ways, Square(parts, by_span)] if parts.modes.removal is None else ways
