"""Cuts time into spans, which end at the next remap or at a limit.

The time of a remap is always computed from its number, never by adding periods, so that a run lands on the
same times however its updates were grouped.
"""

import numpy as np

from ..bases.modes import Modes
from ..model.survey import Piece
from ..numerics.arrays import Array
from .schedule import Schedule
from .span import Span

_SIMULTANEOUS = 1e-11  # of a period: clocks whose remaps are this close differ by rounding alone


class Calendar:
    """In all methods, `remaps` counts those that each clock has done, and `target` is where the run heads."""

    def __init__(self, modes: Modes, schedule: Schedule) -> None:
        self._start, self._schedule = modes.start, schedule
        self._periods = np.array([clock.period for clock in modes.clocks])
        self._stride = np.inf if modes.clocks else modes.stride

    def phases(self, time: float, remaps: Array) -> Array:
        """Return the time since each clock's last remap."""
        return time - (self._start + remaps * self._periods)

    def whole_periods(self, remaps: Array, until: float) -> int:
        """Return how many periods of the first clock fit between its last remap and the time `until`."""
        start, period = self._start, self._periods[0]
        last = int((until - start) / period) + 1
        while start + last * period > until and last > 0:
            last -= 1
        return max(last - int(remaps[0]), 0)

    def span(self, start: float, remaps: Array, limit: float, target: float) -> Span:
        """Return the span from `start` to the next remap, or to `limit` if that comes first."""
        upcoming = self._start + (remaps + 1) * self._periods
        soonest = float(upcoming.min(initial=start + self._stride))
        end = min(soonest, limit)
        due = np.flatnonzero(upcoming <= end + (_SIMULTANEOUS * self._periods if end == soonest else 0))
        values, until = self._schedule.steady(start, target)
        varying = until < end
        pieces = self._schedule.pieces(start, end) if varying.any() else [Piece(start, end, values[None])]
        phases = self.phases(start, remaps)
        is_whole_period = len(self._periods) == 1 and len(due) == 1 and phases[0] == 0
        repeats = self.whole_periods(remaps, until[~varying].min(initial=target)) if is_whole_period else 0
        steady = np.where(varying, 0.0, values)
        return Span(start, end, phases, tuple(due.tolist()), pieces, steady, varying, repeats)

    def following(self, first: Span, remaps: Array, count: int, target: float) -> list[Span]:
        """Return `first` and the whole periods after it, `count` spans in all."""
        spans = [first]
        for k in range(1, count):
            spans.append(self.span(spans[-1].end, remaps + k, np.inf, target))
        return spans

    def at_once(self, first: Span, remaps: Array, count: int) -> Span:
        """Return one span that stands for `count` whole periods, of which `first` is the first."""
        end = float(self._start + (remaps[0] + count) * self._periods[0])
        return first._replace(end=end, pieces=[], periods=count)
