"""The one analysis of waveforms: it covers an interval with pieces on which they are polynomials.

The functions that are analysed are the real *coefficients* c_k(t) of the terms of H. Each piece is a
Chebyshev series, from which amplitudes, slopes, integrals and spectra follow without another look at the
waveform. A survey also finds how long the coefficients stay constant, so that the engine can skip ahead.

A built-in waveform names its *kinks*: the times that no piece may cross, which are its jumps and corners and
marks around its pulses. Between kinks it is smooth, so the nodes of a fit show all of it. (An endless train
of Lorentzians has no marks; its slow tails lead the fit to each pulse.) Of a user's function only values are
known. Those are read at least once in every sampling interval, the `grain`, and the function's jumps and
corners are found by halving the pieces that do not fit.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from ..errors import InputError
from ..numerics import chebyshev
from ..numerics.arrays import Array

GRAIN = 0.05  # in 1/energy_unit: a function's pulse that lasts longer than this is never missed

_NODES = 64  # from which a piece is fitted
_TERMS = _NODES // 2  # that a piece keeps at most, so that the values at the nodes also test the fit
_BATCH = 2**18  # values that are read at once, which bounds the memory
_MOST_FITS = 50_000  # within one time scale. A jump takes about a hundred, so more can only be noise

# What rounding allows.
_TIME_ROUNDING = 1e-14  # relative to a time: the distance at which "just before" and "just after" are read
_VALUE_ROUNDING = 1e-13  # relative to the values, since a fit adds up the rounding of all its nodes
_TIME_ULPS = 4  # units of the last place by which a time may be off when a waveform computes with it
_SHORTEST_PIECE = 10  # in the distance of "just before"; halving stops there

# Safety factors, as shares of the allowed error.
_NEGLIGIBLE_TERM = 1 / 10  # a smaller Chebyshev coefficient is dropped from the end of a series
_JUMP_AREA = 1 / 16  # times the time scale: the area ∫|error| dt of a piece across a jump

_FLATTENED = 1e-4  # in time scales: a shorter piece across a jump is replaced by a constant
_GROWTH = 4  # of each further look at constant coefficients: few looks, and little is read beyond a change

_OUTLINE_POINTS = 8  # for each term of a series, which then shows its extrema within 2 %

Values = Callable[[Array], Array]  # maps times to an array (times, coefficients)


class Piece(NamedTuple):
    """An interval on which all coefficients are smooth, and their Chebyshev series (degree, coefficients)."""

    start: float
    end: float
    series: Array

    def at(self, time: Array | float) -> Array:
        """Return the coefficients at one time, or as an array (times, coefficients)."""
        if len(self.series) == 1 and np.ndim(time) == 0:
            return self.series[0]
        return chebyshev.evaluate(self.series, time, self.start, self.end)

    def integral(self) -> Array:
        """Return the integral of each coefficient over the piece."""
        return chebyshev.moments(len(self.series), self.start, self.end) @ self.series

    def until(self, end: float) -> "Piece":
        """Return the same polynomials on a piece that stops at `end`, if that is earlier."""
        end = min(end, self.end)
        values = self.at(chebyshev.nodes(len(self.series), self.start, end))
        return Piece(self.start, end, chebyshev.fit(values))

    def largest(self, derivative: int = 0) -> Array:
        """Return a bound on the modulus of each coefficient, or of its `derivative` of that order."""
        return np.abs(self._derived(derivative)).sum(axis=0)

    def outline(self, derivative: int = 0) -> Array:
        """Return the coefficients or a `derivative` (times, coefficients), from the start to the end.

        The times are so dense that the largest and smallest values are met within 2 % of the amplitude.
        """
        points = chebyshev.extrema(_OUTLINE_POINTS * (len(self.series) - 1) + 2, 1.0)
        return chebyshev.evaluate(self._derived(derivative), points, 0, 1)

    def _derived(self, order: int) -> Array:
        """Return the series of the derivative with respect to time."""
        return chebder(self.series, order, 2 / (self.end - self.start))


class Survey:
    """Analyses the coefficients `values` to within `resolution`, which is one number or one for each.

    Around a jump no fit is that good. There the pieces shrink until the area that is missed is a small part
    of `resolution` times the `time_scale`. `kinks` are times that no piece crosses, and `grain` is the
    longest time between two values that are read: infinite, unless a user's function is among them.
    """

    def __init__(
        self,
        values: Values,
        resolution: Array | float,
        time_scale: float,
        kinks: Iterable[float] = (),
        grain: float = math.inf,
    ) -> None:
        self._values = values
        self._resolution = resolution
        self._time_scale = time_scale
        self._kinks = np.unique(np.fromiter(kinks, float))
        self._grain = grain

    def pieces(self, start: float, end: float) -> Iterator[Piece]:
        """Yield pieces that cover [start, end], in order. No value outside that interval is read."""
        for first, last in pairwise(self._edges(start, end).tolist()):
            yield from self._merged(self._halved(first, last))

    def constant_until(self, start: float, end: float) -> tuple[Array, float]:
        """Return the coefficients just after `start`, and the time up to `end` until which all keep them.

        That time may be early by two steps, where a step is the `grain`, or 1/64 of the time scale if the
        `grain` is infinite. No fit is needed, only the values that would test one. The looks start with two
        steps and grow, so coefficients that are changing cost three calls of a user's function. With an
        infinite `grain`, a look between two kinks costs the same however long it is.
        """
        first = min(start + self._nudge(start), end)
        constant = self._values(np.array([first]))[0]
        if math.isinf(self._grain):
            step, most_steps = self._time_scale / _NODES, math.inf
        else:
            step, most_steps = self._grain, max(_BATCH // len(constant), _NODES)
        reached, steps = start, 2.0
        while reached < end:
            times = self._test_times(reached, min(reached + steps * step, end))
            # The values are read just before each time, so that a jump at that very time does not count.
            before = np.maximum(times - _TIME_ROUNDING * np.maximum(times, self._time_scale), first)
            changed = (np.abs(self._values(before) - constant) > self._resolution).any(axis=1)
            if not changed.any():
                reached, steps = float(times[-1]), min(_GROWTH * steps, most_steps)
                continue
            k = changed.argmax()
            if k:
                reached = float(times[k - 1])
            if times[k] - reached <= 2 * step + self._nudge(reached):
                break
            steps = (times[k] - reached) / step  # look again, within the gap in which the change begins
        return constant, reached

    def _test_times(self, start: float, end: float) -> Array:
        """Return rising times in (start, end] at which any change of the coefficients would show.

        They include the kinks. The last is `end`, unless there are more kinks than one batch can take.
        """
        edges = self._edges(start, end)[: _BATCH // _NODES]
        if math.isinf(self._grain):
            inner = edges[:-1, None] + np.diff(edges)[:, None] * chebyshev.nodes(_NODES, 0, 1)
        else:
            steps = math.ceil((edges[-1] - self._nudge(end) - start) / self._grain)
            inner = start + self._grain * np.arange(1, steps)
        return np.union1d(inner, edges[1:])

    def _edges(self, start: float, end: float) -> Array:
        """Return `start`, the kinks strictly between the two, and `end`."""
        inner = self._kinks[np.searchsorted(self._kinks, start, "right") : np.searchsorted(self._kinks, end)]
        return np.concatenate([[start], inner, [end]])

    def _nudge(self, time: float) -> float:
        """Return a distance from `time` that is too short to matter, yet survives rounding."""
        return _TIME_ROUNDING * max(abs(time), self._time_scale)

    def _halved(self, start: float, end: float) -> Iterator[Piece]:
        """Halve the interval, and each half in turn, until every part has a fit. Yield the fits in order."""
        pending = [(start, end)]
        fits, counted_from = 0, start
        while pending:
            start, end = pending.pop()
            if start > counted_from + self._time_scale:
                fits, counted_from = 0, start
            if (fits := fits + 1) > _MOST_FITS:
                raise InputError(
                    f"A waveform near t = {start:g} is noisy at the level of tol; pass it as Sampled data."
                )
            if piece := self._accepted(start, end):
                yield piece
            else:
                pending += [((start + end) / 2, end), (start, (start + end) / 2)]

    def _accepted(self, start: float, end: float) -> Piece | None:
        """Return a fit over the interval if it is good enough, or None if the interval must be halved."""
        piece, allowed, errors = self._fit(start, end)
        length = end - start
        allowed_at_jump = np.maximum(allowed, _JUMP_AREA * self._resolution * self._time_scale / length)
        if (errors <= allowed_at_jump).all():
            errors = np.maximum(errors, self._errors_between_nodes(piece, allowed_at_jump))
        if (errors <= allowed).all():
            return piece
        if (errors <= allowed_at_jump).all() or length < _SHORTEST_PIECE * self._nudge(end):
            # The wiggles of a series across a jump would only slow down whoever integrates it.
            return piece if length > _FLATTENED * self._time_scale else Piece(start, end, piece.series[:1])
        return None

    def _fit(self, start: float, end: float) -> tuple[Piece, Array, Array]:
        """Return a piece, and for each coefficient the error that is allowed and the one that is made.

        The error is measured at the nodes and just inside both ends, where a jump could hide from the nodes.
        """
        nudge = min(self._nudge(end), (end - start) / 4)
        times = np.r_[chebyshev.nodes(_NODES, start, end), start + nudge, end - nudge]
        values = self._values(times)
        series = chebyshev.fit(values[:_NODES])
        # A late time is itself rounded, and that moves each value by its slope.
        slopes = np.abs(np.diff(values[:_NODES], axis=0)).mean(axis=0) * _NODES / (end - start)
        noise = _VALUE_ROUNDING * np.abs(values).max(axis=0) + _TIME_ULPS * np.spacing(abs(end)) * slopes
        allowed = np.maximum(self._resolution, noise)
        needed = (np.abs(series) > _NEGLIGIBLE_TERM * allowed).any(axis=1)
        degree = int(np.flatnonzero(needed).max(initial=0))
        piece = Piece(start, end, series[: min(degree + 1, _TERMS)])
        return piece, allowed, _errors(piece, times, values)

    def _errors_between_nodes(self, piece: Piece, limit: Array) -> Array:
        """Return the errors of a piece at further times, which leave no gap longer than the `grain`.

        The reading stops as soon as an error exceeds its `limit`.
        """
        errors = np.zeros(len(limit))
        if self._grain > piece.end - piece.start:
            return errors
        # Each gap between the times that the fit has read is divided evenly, and all times are numbered.
        read = np.r_[piece.start, chebyshev.nodes(_NODES, piece.start, piece.end), piece.end]
        numbers_read = np.r_[0, np.cumsum(np.ceil(np.diff(read) / self._grain))].astype(np.int64)
        total, batch = numbers_read[-1], max(_BATCH // max(piece.series.shape), _NODES)
        for first in range(0, total, batch):
            numbers = np.arange(first, min(first + batch, total))
            times = np.interp(np.setdiff1d(numbers, numbers_read, assume_unique=True), numbers_read, read)
            if len(times):
                errors = np.maximum(errors, _errors(piece, times, self._values(times)))
            if (errors > limit).any():
                break
        return errors

    def _merged(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Join neighbours that one series fits, since halving leaves many of them on the way to a jump."""
        last = next(pieces)
        for piece in pieces:
            joined, allowed, errors = self._fit(last.start, piece.end)
            # A part may hold a pulse that the nodes of the joined piece miss. Both fits have an error, so
            # they may differ by twice what is allowed.
            for part in (last, piece):
                times = chebyshev.nodes(_TERMS, part.start, part.end)
                errors = np.maximum(errors, _errors(joined, times, part.at(times)) / 2)
            if (errors <= allowed).all():
                last = joined
            else:
                yield last
                last = piece
        yield last


def _errors(piece: Piece, times: Array, values: Array) -> Array:
    """Return for each coefficient the largest difference between the piece and the `values` at `times`."""
    return np.abs(piece.at(times) - values).max(axis=0)


def values_at(pieces: Sequence[Piece], times: Array) -> Array:
    """Return the coefficients (times, coefficients) at rising `times`, from the pieces that cover them."""
    edges = [0, *np.searchsorted(times, [piece.end for piece in pieces[:-1]]), len(times)]
    values = np.empty((len(times), pieces[0].series.shape[1]))
    for piece, (first, last) in zip(pieces, pairwise(edges)):
        if last > first:
            values[first:last] = piece.at(times[first:last])
    return values


class RunningIntegral:
    """The function t ↦ ∫₀ᵗ c dt for the one coefficient c of a survey. It is 0 before t = 0.

    The waveform is read once, and only up to the latest time that was asked for. The integral is kept as one
    series for each piece, in tables whose length doubles when they are full.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._count = 0  # of the pieces so far
        self._edges = np.zeros(2)  # piece k lasts from edge k to edge k + 1
        self._series = np.zeros((1, _TERMS + 1))
        self._total = 0.0  # the integral up to the last edge

    def __call__(self, times: Array) -> Array:
        known_until = float(self._edges[self._count])
        if times.max(initial=0) > known_until:
            for piece in self._survey.pieces(known_until, float(times.max())):
                self._append(piece)
        if not self._count:
            return np.zeros(len(times))
        k = np.maximum(np.searchsorted(self._edges[: self._count], times, "right") - 1, 0)
        x = 2 * np.maximum(times - self._edges[k], 0) / (self._edges[k + 1] - self._edges[k]) - 1
        return chebval(x, self._series[k].T, tensor=False)

    def _append(self, piece: Piece) -> None:
        """Continue the integral over the next piece."""
        if self._count == len(self._series):
            self._series = np.vstack([self._series, np.zeros_like(self._series)])
            self._edges = np.resize(self._edges, len(self._series) + 1)
        series = chebyshev.integral(piece.series[:, 0], piece.start, piece.end)
        series[0] += self._total
        self._series[self._count, : len(series)] = series
        self._count += 1
        self._edges[self._count] = piece.end
        self._total = float(series.sum())  # every T_n is 1 at the end
