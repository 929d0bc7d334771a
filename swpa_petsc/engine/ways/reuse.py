"""Keeps the propagator of one period, and lets it serve all periods at the same constant terms of H.

In the moving basis a constant H has the same propagator U₀ in every period. Under a drive ΔV(t), Duhamel's
formula

    U(t) − U₀(t) = −i ∫₀ᵗ U(t, s) ΔV(s) U₀(s) ds

shows that a column changes only if U₀ brings it to a driven row within the period. So TS integrates only
those columns again. Under a periodic drive they are taken from a table instead (`phase_table.py`).
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.operators import DenseMap
from ...linalg.ranks import collected
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink
from ..mover import Propagator
from ..runge_kutta import RungeKuttaFlow
from ..span import Span
from ..way import Bid, Outlook, Parts, Way
from .carry import own_identity
from .phase_table import PhaseTable, fewest_phases, learn
from .propagator import applying_cost, integrated_columns, propagator_columns

_NO_ROWS = np.empty(0, int)
_ORBITALS_AT_ONCE = 32  # whose series are fitted together, so that the temporaries stay small
_SPARE_NODES = 2  # of ψ in a table over the phase, since other phases may need more than the present one


class Period(NamedTuple):
    """The propagator U₀ of a whole period at constant `coefficients` of H."""

    coefficients: Array
    matrix: DenseMap  # U₀ at the period's end
    series: Array  # its readout, as (Chebyshev degrees, watched orbitals, this rank's active columns)
    peak: Array  # the largest modulus that each entry of this rank's rows had within the period
    rows: Array  # rising rows of the active space, on which U₀(t) is tabulated too
    row_series: Array  # those rows of U₀(t), like `series`


class ReusePeriod(Way):
    """Applies the kept `Period`, with new columns where a drive changes them.

    Only the making of a `Period` needs more of the `flow` than every `Flow` has.
    """

    name = "reuse"

    def __init__(self, parts: Parts, flow: RungeKuttaFlow) -> None:
        super().__init__(parts)
        self._flow = flow
        self._modes, self._ranks = parts.modes, parts.modes.ranks
        self._period: Period | None = None
        # Both belong to `_period`, and their keys are the bytes of the mask of the varying terms.
        self._changed: dict[bytes, Array] = {}
        self._phase_tables: dict[bytes, PhaseTable | None] = {}  # None if the series did not converge

    def bid(self, outlook: Outlook) -> Bid | None:
        """Offer a whole period. The tables that are still missing are charged to all periods they serve."""
        span = outlook.span
        if not span.repeats or (making := self.period_cost(span)) is None:
            return None
        if period := self._kept_period(span):
            changed = len(self.changed_columns(period, span))
        else:
            changed = min(costs.ways.REACH * int(self._modes.touched(span.varying).sum()), self._modes.active)
        integrating, applying = self._flow.block_cost(span, changed), applying_cost(self.parts, outlook)
        if changed and self._may_tabulate(span):
            tabulating = 0.0
            if span.varying.tobytes() not in self._phase_tables:
                tabulating = costs.ways.PHASES * costs.ways.NODE_PENALTY * integrating
            if tabulating < span.repeats * integrating:
                return Bid(applying, (making + tabulating) / span.repeats)
        return Bid(applying + integrating, making / span.repeats)

    def period_cost(self, span: Span, rows: Array = _NO_ROWS) -> float | None:
        """Return the nanoseconds that `period` would take, or None if its table would not fit or not pay."""
        if self._kept_period(span, rows):
            return 0.0
        active, tabulated = self._modes.active, self._flow.watched + len(rows)
        radians = self._flow.frequency(span.pieces[0]) * (span.end - span.start)
        fits = costs.ways.period_table_fits(tabulated, active, self._ranks.rows.size, radians)
        pays = span.repeats > costs.ways.NODE_PENALTY
        return self._flow.block_cost(span, active) if fits and pays else None

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Move the electrons over one whole period."""
        [span], [wanted] = spans, times
        period = self.period(span)
        changed = self.changed_columns(period, span)
        if not len(changed):
            readout = chebyshev.evaluate(period.series, wanted, span.start, span.end)
            propagator = Propagator(period.matrix, readout)
        else:
            table = self._phase_table(changed, span)
            moved = table.at(span, wanted) if table else integrated_columns(self.parts, changed, span, wanted)
            propagator = self.replaced(period, span, wanted, changed, *moved)
        self.parts.mover.move(electrons, span, sink, propagator)

    def period(self, span: Span, rows: Array = _NO_ROWS) -> Period:
        """Return the period at the span's constant coefficients, with at least the rising `rows` in it."""
        if not (period := self._kept_period(span, rows)):
            self._period = None  # frees the old tables before the next are built
            self._changed, self._phase_tables = {}, {}
            self._period = period = self._new_period(span, rows)
        return period

    def _kept_period(self, span: Span, rows: Array = _NO_ROWS) -> Period | None:
        """Return the kept period if it has the span's constant coefficients and tabulates the `rows`."""
        period = self._period
        if period is None or not self.parts.schedule.same(period.coefficients, span.steady):
            return None
        return period if not len(rows) or np.isin(rows, period.rows).all() else None

    def _new_period(self, span: Span, rows: Array) -> Period:
        """Integrate the identity over a period at the span's constant coefficients."""
        ranks, size = self._ranks, self._modes.active
        length = self._modes.clocks[0].period  # not end − start, which is rounded at late times
        piece = Piece(0.0, length, span.steady[None])
        undriven = span._replace(start=0.0, end=length, pieces=[piece])
        nodes = chebyshev.extrema(len(self._flow.nodes(piece)), length)  # the two ends cost no extra steps
        peak = np.asfortranarray(own_identity(ranks, size), np.float32)
        flow = self._flow.with_rows(rows)
        matrix, readout = propagator_columns(
            self._modes,
            np.arange(size),
            lambda block, part: flow.integrate(block, undriven, nodes, peak=peak[:, part]),
        )
        series = np.ascontiguousarray(readout[:, :, ranks.own(size)])
        for k in range(0, series.shape[1], _ORBITALS_AT_ONCE):  # in place: it can be a run's largest array
            some = slice(k, k + _ORBITALS_AT_ONCE)
            series[:, some] = chebyshev.fit_extrema(series[:, some])
        psi_series, row_series = map(np.ascontiguousarray, np.split(series, [self._flow.watched], axis=1))
        return Period(span.steady, DenseMap(ranks, matrix, size), psi_series, peak, rows, row_series)

    def changed_columns(self, period: Period, span: Span) -> Array:
        """Return the columns of the period's propagator that reach a row on which a varying term acts."""
        key = span.varying.tobytes()
        if key not in self._changed:
            driven = self._modes.touched(span.varying)[self._ranks.own(self._modes.active)]
            own_peaks = period.peak[driven].max(axis=0, initial=0)
            peaks = np.max(collected(self._ranks.world, own_peaks), axis=0)
            self._changed[key] = np.flatnonzero(peaks > self.parts.accuracy)
        return self._changed[key]

    def replaced(
        self, period: Period, span: Span, times: Array, changed: Array, columns: Array, psi: Array
    ) -> Propagator:
        """Return the period's propagator, read at `times`, with the `changed` columns replaced.

        `columns` and their `psi` are as `propagator_columns` returns them.
        """
        size = self._modes.active
        matrix = period.matrix.own_rows.copy("F")
        matrix[:, changed] = columns
        readout = chebyshev.evaluate(period.series, times, span.start, span.end)
        own = self._ranks.own(size)
        local = (changed >= own.start) & (changed < own.stop)
        readout[:, :, changed[local] - own.start] = psi[:, :, local]
        return Propagator(DenseMap(self._ranks, matrix, size), readout)

    def _may_tabulate(self, span: Span) -> bool:
        """Tell whether the drive is periodic, and no table over its phase has failed to converge."""
        key = span.varying.tobytes()
        failed = key in self._phase_tables and self._phase_tables[key] is None
        return not failed and self.parts.schedule.cycle(span.start, span.varying) > 0

    def _phase_table(self, changed: Array, span: Span) -> PhaseTable | None:
        """Return the changed columns for every phase of a periodic drive; None if no such table pays."""
        if not self._may_tabulate(span):
            return None
        key = span.varying.tobytes()
        if key not in self._phase_tables:
            schedule, accuracy = self.parts.schedule, self.parts.accuracy
            length = schedule.cycle(span.start, span.varying)
            radians = schedule.swing(span.start, length, span.varying) * (span.end - span.start)
            fewest = fewest_phases(radians, accuracy)
            most = costs.ways.most_phases(len(changed), self._modes.active, self._flow.watched, span.repeats)
            nodes = len(self._flow.nodes(span.pieces[0])) + _SPARE_NODES
            integrate = partial(self._delayed_columns, changed, span, nodes)
            table = learn(self._ranks, integrate, span.start, length, fewest, most, accuracy)
            self._phase_tables = {key: table}
        return self._phase_tables[key]

    def _delayed_columns(self, changed: Array, span: Span, nodes: int, delay: float) -> tuple[Array, Array]:
        """Return the changed columns, and the series of their ψ, as if the span started `delay` later."""
        start, end = span.start + delay, span.end + delay
        pieces = self.parts.schedule.ahead(start, end, span.steady, span.varying)
        later = span._replace(start=start, end=end, pieces=pieces)
        columns, psi = integrated_columns(self.parts, changed, later, chebyshev.nodes(nodes, start, end))
        return columns, chebyshev.fit(psi)
