"""One period's propagator serves all, and TS moves only the columns that a drive changes."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.operators import DenseMap
from ...linalg.ranks import collected
from ...numerics import chebyshev
from ...numerics.arrays import Array, unit_rows
from ..electrons import Electrons, Sink
from ..mover import Propagator
from ..runge_kutta import RungeKuttaFlow
from ..schedule import Piece
from ..span import Span
from ..way import Bid, Outlook, Parts, Way
from .cycle import Cycle, learn
from .propagator import following_cost, propagator_columns

_NO_ROWS = np.empty(0, int)


class Period(NamedTuple):
    """A whole period at constant coefficients."""

    coefficients: Array
    matrix: DenseMap
    series: Array  # of the readout, over the period
    peak: Array  # the largest modulus that each entry of the matrix had on the way
    rows: Array  # of the active space
    row_series: Array  # of those rows of the propagator, like `series`


class ReusePeriod(Way):
    name = "reuse"

    def __init__(self, parts: Parts, flow: RungeKuttaFlow) -> None:
        super().__init__(parts)
        self._flow, self._modes, self._ranks = flow, parts.modes, parts.modes.ranks
        self._period: Period | None = None
        self._reached: dict[bytes, Array] = {}
        self._cycles: dict[bytes, Cycle | None] = {}

    def bid(self, outlook: Outlook) -> Bid | None:
        span = outlook.span
        if not span.repeats or (table := self.table_cost(span)) is None:
            return None
        if period := self._known(span):
            changed = len(self.changed_columns(period, span))
        else:
            changed = min(costs.ways.REACH * int(self._modes.touched(span.varying).sum()), self._modes.active)
        integrating, following = self._flow.block_cost(span, changed), following_cost(self.parts, outlook)
        if changed and self._may_cycle(span):
            learning = (
                0
                if span.varying.tobytes() in self._cycles
                else costs.ways.PHASES * costs.ways.NODE_PENALTY * integrating
            )
            if learning < span.repeats * integrating:
                return Bid(following, (table + learning) / span.repeats)
        return Bid(following + integrating, table / span.repeats)

    def table_cost(self, span: Span, rows: Array = _NO_ROWS) -> float | None:
        """Nanoseconds until `period` can answer; None if its table would not fit, or not pay."""
        if self._known(span, rows):
            return 0.0
        active, radians = self._modes.active, self._flow.frequency(span.pieces[0]) * (span.end - span.start)
        fits = costs.ways.period_table_fits(
            self._flow.watched + len(rows), active, self._ranks.rows.size, radians
        )
        return (
            self._flow.block_cost(span, active) if fits and span.repeats > costs.ways.NODE_PENALTY else None
        )

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        [span] = spans
        period = self.period(span)
        changed = self.changed_columns(period, span)
        if not len(changed):
            readout = chebyshev.evaluate(period.series, times[0], span.start, span.end)
            self.parts.mover.move(electrons, span, sink, Propagator(period.matrix, readout))
            return
        cycle = self._cycle(changed, span)
        columns, psi = cycle.at(span, times[0]) if cycle else self._columns(changed, span, times[0])
        self.parts.mover.move(
            electrons, span, sink, self.replaced(period, span, times[0], changed, columns, psi)
        )

    def period(self, span: Span, rows: Array = _NO_ROWS) -> Period:
        """The period at the span's steady coefficients, with at least these rising `rows` tabulated."""
        if not (period := self._known(span, rows)):
            self._period, self._reached, self._cycles = None, {}, {}  # frees them before the next are built
            self._period = period = self._whole_period(span, rows)
        return period

    def _known(self, span: Span, rows: Array = _NO_ROWS) -> Period | None:
        period = self._period
        same = period and self.parts.schedule.same(period.coefficients, span.steady)
        return period if period and same and (not len(rows) or np.isin(rows, period.rows).all()) else None

    def _columns(self, columns: Array, span: Span, times: Array) -> tuple[Array, Array]:
        return propagator_columns(
            self._modes, columns, lambda block, _: self._flow.integrate(block, span, times)
        )

    def _whole_period(self, span: Span, tabulated: Array) -> Period:
        size, period = self._modes.active, self._modes.clocks[0].period
        piece = Piece(0.0, period, span.steady[None])  # at late times, end − start is rounded
        rows = self._ranks.own(size)
        peak = np.asfortranarray(unit_rows(np.arange(size)[rows], size).real, np.float32)
        steady = span._replace(start=0.0, end=period, pieces=[piece])
        nodes = chebyshev.extrema(len(self._flow.nodes(piece)), period)  # the two ends cost no steps
        matrix, readout = propagator_columns(
            self._modes,
            np.arange(size),
            lambda block, part: self._flow.with_rows(tabulated).integrate(
                block, steady, nodes, peak=peak[:, part]
            ),
        )
        series = np.ascontiguousarray(readout[:, :, rows])
        for k in range(0, series.shape[1], 32):  # in place, since it can be the largest array of a run
            series[:, k : k + 32] = chebyshev.fit_extrema(series[:, k : k + 32])
        psi, row_series = np.split(series, [self._flow.watched], axis=1)
        psi = np.ascontiguousarray(psi)
        return Period(
            span.steady, DenseMap(self._ranks, matrix, size), psi, peak, tabulated, row_series.copy()
        )

    def changed_columns(self, period: Period, span: Span) -> Array:
        """By Duhamel's formula, only the columns that reach a varying term within the period change."""
        key = span.varying.tobytes()
        if key not in self._reached:
            rows = self._modes.touched(span.varying)[self._ranks.own(self._modes.active)]
            reach = np.max(collected(self._ranks.world, period.peak[rows].max(axis=0, initial=0)), axis=0)
            self._reached[key] = np.flatnonzero(reach > self.parts.accuracy)
        return self._reached[key]

    def _may_cycle(self, span: Span) -> bool:
        """Whether the drive is periodic, and a table over its phase has not failed."""
        periodic = self.parts.schedule.cycle(span.start, span.varying)
        return bool(periodic and self._cycles.get(span.varying.tobytes(), True))

    def _cycle(self, changed: Array, span: Span) -> Cycle | None:
        """The changed columns for every phase of a periodic drive, if learning them pays."""
        schedule, accuracy = self.parts.schedule, self.parts.accuracy
        key, length = span.varying.tobytes(), schedule.cycle(span.start, span.varying)
        if length and key not in self._cycles:
            limit = costs.ways.most_phases(len(changed), self._modes.active, self._flow.watched, span.repeats)
            turn = schedule.swing(span.start, length, span.varying) * (span.end - span.start)
            fewest = 2 * chebyshev.nodes_needed(2 * turn, 100 * accuracy) + 2
            integrate = partial(self._shifted, changed, span, len(self._flow.nodes(span.pieces[0])) + 2)
            self._cycles = {key: learn(self._ranks, integrate, span.start, length, (fewest, limit), accuracy)}
        return self._cycles.get(key) if length else None

    def _shifted(self, changed: Array, span: Span, nodes: int, delay: float) -> tuple[Array, Array]:
        start, end = span.start + delay, span.end + delay
        pieces = self.parts.schedule.ahead(start, end, span.steady, span.varying)
        later = span._replace(start=start, end=end, pieces=pieces)
        return self._columns(changed, later, chebyshev.nodes(nodes, start, end))

    def replaced(
        self, period: Period, span: Span, times: Array, changed: Array, columns: Array, psi: Array
    ) -> Propagator:
        """The period's propagator, with other `columns` and their ψ in the `changed` places."""
        readout = chebyshev.evaluate(period.series, times, span.start, span.end)
        matrix, size = period.matrix.own_rows.copy("F"), self._modes.active
        matrix[:, changed] = columns
        rows = self._ranks.own(size)
        local = (changed >= rows.start) & (changed < rows.stop)
        readout[:, :, changed[local] - rows.start] = psi[:, :, local]
        return Propagator(DenseMap(self._ranks, matrix, size), readout)
