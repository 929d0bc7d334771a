"""The propagator of one span in the active space, integrated only where it is not yet known."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..linalg.operators import DENSE_COST, DenseMap, product
from ..linalg.ranks import Ranks, share, summed
from ..numerics import chebyshev
from ..numerics.arrays import Array, unit_rows
from .cycle import Cycle, learn
from .flow import Flow
from .schedule import Piece, Schedule
from .span import Span

_TABLE = 2**26  # entries of the largest table of ψ that is kept


class Propagator(NamedTuple):
    matrix: DenseMap
    readout: Array  # (times, watched orbitals, this rank's part of the active space)


class _Period(NamedTuple):
    """A whole period at constant coefficients."""

    coefficients: Array
    matrix: DenseMap
    series: Array  # of the readout, over the period
    peak: Array  # the largest modulus that each entry of the matrix had on the way


def read_out(ranks: Ranks, readout: Array, block: Array, needed: Array | None) -> Array:
    """ψ (times, orbitals, columns) from this rank's parts of a readout and a block; 0 where not `needed`."""
    times, orbitals, rows = readout.shape
    if needed is not None:
        psi = np.zeros((times, orbitals, block.shape[1]), complex)
        psi[needed] = read_out(ranks, readout[needed][None], block, None)[0]
        return psi
    flat = summed(ranks.rows, product(block.T, readout.reshape(times * orbitals, rows).T))
    return flat.T.reshape(times, orbitals, block.shape[1])


class Propagators:
    """Chooses by operation count between TS on the electrons and TS on a propagator."""

    def __init__(self, modes: Modes, flow: Flow, schedule: Schedule, accuracy: float) -> None:
        self._modes, self._flow, self._ranks = modes, flow, modes.ranks
        self._schedule, self._accuracy = schedule, accuracy
        self._period: _Period | None = None
        self._reached: dict[bytes, Array] = {}
        self._cycles: dict[bytes, Cycle | None] = {}
        self.cost = DENSE_COST * modes.active**2

    def find(self, span: Span, times: Array, columns: int) -> Propagator | None:
        """The span's propagator, or None if it is cheaper to integrate `columns` columns as they are."""
        size, each = self._modes.active, self._flow.cost(span)
        saving = columns * (each - self.cost)
        if span.repeats and saving > 0:
            if not self._knows(span) and self._worth_keeping(span, saving, each):
                self._period, self._reached, self._cycles = self._whole_period(span), {}, {}
            if self._period is not None and self._knows(span):
                changed = self._changed_columns(self._period, span)
                if len(changed) and (cycle := self._cycle(changed, span, saving / each)):
                    return self._updated(self._period, changed, span, times, cycle)
                if len(changed) * each < saving:
                    return self._updated(self._period, changed, span, times)
        return self.anew(span, times) if size * each < saving else None

    def anew(self, span: Span, times: Array, metric: Array | None = None) -> Propagator:
        size = self._modes.active
        matrix, readout = self._columns(np.arange(size), span, times, metric)
        return Propagator(DenseMap(self._ranks, matrix, size), readout[:, :, self._ranks.own(size)])

    def _knows(self, span: Span) -> bool:
        period = self._period
        return period is not None and bool(
            (np.abs(period.coefficients - span.steady) <= self._schedule.resolution).all()
        )

    def _worth_keeping(self, span: Span, saving: float, each: float) -> bool:
        size = self._modes.active
        touched = self._modes.touched(span.varying).sum()
        fits = 24 * self._flow.watched * size < _TABLE * self._ranks.rows.size
        # A table costs three plain periods, since its steps must end on the nodes of ψ.
        return bool(fits and span.repeats > 3 and span.repeats * (saving - 2 * touched * each) > size * each)

    def _whole_period(self, span: Span) -> _Period:
        size, piece = self._modes.active, Piece(span.start, span.end, span.steady[None])
        own = self._ranks.own(size)
        peak = np.asfortranarray(unit_rows(np.arange(size)[own], size).real, np.float32)
        matrix, readout = self._columns(
            np.arange(size), span._replace(pieces=[piece]), self._flow.nodes(piece), peak=peak
        )
        return _Period(
            span.steady, DenseMap(self._ranks, matrix, size), chebyshev.fit(readout[:, :, own]), peak
        )

    def _changed_columns(self, period: _Period, span: Span) -> Array:
        """By Duhamel's formula, only the columns that reach a varying term within the period change."""
        key = span.varying.tobytes()
        if key not in self._reached:
            rows = self._modes.touched(span.varying)[self._ranks.own(self._modes.active)]
            reach = np.max(self._ranks.world.allgather(period.peak[rows].max(axis=0, initial=0)), axis=0)
            self._reached[key] = np.flatnonzero(reach > self._accuracy)
        return self._reached[key]

    def _cycle(self, changed: Array, span: Span, columns: float) -> Cycle | None:
        """The changed columns for every phase of a periodic drive, if learning them pays."""
        key, length = span.varying.tobytes(), self._schedule.cycle(span.start, span.varying)
        if length and key not in self._cycles:
            # A phase costs up to three plain periods, since its steps must end on the nodes of ψ.
            each = len(changed) * (self._modes.active + 30 * self._flow.watched)
            most = min(span.repeats * min(columns / len(changed), 1) / 3, _TABLE / 4 / each)
            turn = self._schedule.swing(span.start, length, span.varying) * (span.end - span.start)
            fewest = 2 * chebyshev.nodes_needed(2 * turn, 100 * self._accuracy) + 2
            nodes = len(self._flow.nodes(span.pieces[0])) + 2
            integrate = partial(self._shifted, changed, span, nodes)
            self._cycles = {
                key: learn(self._ranks, integrate, span.start, length, (fewest, most), self._accuracy)
            }
        return self._cycles.get(key) if length else None

    def _shifted(self, changed: Array, span: Span, nodes: int, delay: float) -> tuple[Array, Array]:
        start, end = span.start + delay, span.end + delay
        later = span._replace(
            start=start, end=end, pieces=self._schedule.ahead(start, end, span.steady, span.varying)
        )
        return self._columns(changed, later, chebyshev.nodes(nodes, start, end))

    def _updated(
        self, period: _Period, changed: Array, span: Span, times: Array, cycle: Cycle | None = None
    ) -> Propagator:
        readout = chebyshev.evaluate(period.series, times, span.start, span.end)
        if not len(changed):
            return Propagator(period.matrix, readout)
        size = self._modes.active
        own = self._ranks.own(size)
        matrix = period.matrix.own_rows.copy("F")
        matrix[:, changed], seen = cycle.at(span, times) if cycle else self._columns(changed, span, times)
        mine = (changed >= own.start) & (changed < own.stop)
        readout[:, :, changed[mine] - own.start] = seen[:, :, mine]
        return Propagator(DenseMap(self._ranks, matrix, size), readout)

    def _columns(
        self, columns: Array, span: Span, times: Array, metric: Array | None = None, peak: Array | None = None
    ) -> tuple[Array, Array]:
        """Some columns of the propagator. The groups of ranks share them out."""
        ranks, size = self._ranks, self._modes.active
        part = share(len(columns), ranks.group, ranks.groups)
        start = np.asfortranarray(np.arange(size)[ranks.own(size), None] == columns[part], complex)
        final, seen = self._flow.integrate(
            start, span, times, metric, None if peak is None else peak[:, part]
        )
        if ranks.groups == 1:
            return final, seen
        finals, readouts = zip(*ranks.across.allgather((final, seen)))
        return np.hstack(finals), np.concatenate(readouts, axis=2)
