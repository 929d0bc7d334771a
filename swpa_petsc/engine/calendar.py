"""Cuts time into spans, at the remaps and at a limit."""

import numpy as np

from ..bases.modes import Modes
from ..numerics.arrays import Array
from .schedule import Piece, Schedule
from .span import Span


class Calendar:
    """`remaps` counts those that each clock has done, and `target` is the last time that is asked for."""

    def __init__(self, modes: Modes, schedule: Schedule) -> None:
        self._start, self._schedule = modes.start, schedule
        self._periods = np.array([clock.period for clock in modes.clocks])
        self._stride = np.inf if modes.clocks else modes.stride

    def phases(self, time: float, remaps: Array) -> Array:
        return time - (self._start + remaps * self._periods)

    def whole_periods(self, remaps: Array, until: float) -> int:
        """Of the first clock, from its last remap."""
        start, period = self._start, self._periods[0]
        last = int((until - start) / period) + 1
        while start + last * period > until and last > 0:
            last -= 1
        return max(last - int(remaps[0]), 0)

    def span(self, start: float, remaps: Array, limit: float, target: float) -> Span:
        upcoming = self._start + (remaps + 1) * self._periods
        soonest = float(upcoming.min(initial=start + self._stride))
        end = min(soonest, limit)
        due = np.flatnonzero(upcoming <= end + (1e-11 * self._periods if end == soonest else 0))
        values, until = self._schedule.steady(start, target)
        varying = until < end
        pieces = self._schedule.pieces(start, end) if varying.any() else [Piece(start, end, values[None])]
        phases = self.phases(start, remaps)
        whole = len(self._periods) == 1 and len(due) == 1 and phases[0] == 0
        repeats = self.whole_periods(remaps, until[~varying].min(initial=target)) if whole else 0
        return Span(start, end, phases, tuple(due.tolist()), pieces, values * ~varying, varying, repeats)

    def following(self, first: Span, remaps: Array, count: int, target: float) -> list[Span]:
        """`first` and the whole periods after it, `count` spans in all."""
        spans = [first]
        for k in range(1, count):
            spans.append(self.span(spans[-1].end, remaps + k, np.inf, target))
        return spans

    def at_once(self, first: Span, remaps: Array, count: int) -> Span:
        """One span that stands for `count` whole periods."""
        end = float(self._start + (remaps[0] + count) * self._periods[0])
        return first._replace(end=end, pieces=[], periods=count)
