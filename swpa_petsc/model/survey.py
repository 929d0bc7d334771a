"""The one analysis of waveforms: it covers an interval with pieces on which they are polynomials.

Each piece is a Chebyshev series, from which amplitudes, slopes, integrals and spectra follow without
another look at the waveform. A built-in waveform names the times that no piece may cross, so nothing of it
can be missed. Of a user's function only values are known. Those are read at least once in every *grain*
of time, and its jumps and kinks are found by halving the pieces that do not fit.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics import chebyshev
from ..numerics.arrays import Array

GRAIN = 0.05  # in 1/energy_unit: a function's pulse that lasts longer than this is never missed
_NODES = 64  # from which a piece is fitted. It keeps half as many terms, so the fit also tests itself
_MOST_FITS = 50_000  # within one time scale. A jump takes about a hundred, so more can only be noise
_ROUNDING = 1e-14  # relative error of a time that a fit must put up with
_NOISE = 1e-13  # the same of a value, since the fit adds up the rounding of all its nodes
_BATCH = 2**18  # values that are read at once

Values = Callable[[Array], Array]  # times → (times, coefficients)


class Piece(NamedTuple):
    """An interval on which all coefficients are smooth, and their Chebyshev series (degree, coefficients)."""

    start: float
    end: float
    series: Array

    def at(self, time: Array | float) -> Array:
        if len(self.series) == 1 and np.ndim(time) == 0:
            return self.series[0]
        return chebyshev.evaluate(self.series, time, self.start, self.end)

    def integral(self) -> Array:
        even = np.arange(0, len(self.series), 2)
        return (self.end - self.start) * (1 / (1 - even**2)) @ self.series[even]

    def until(self, end: float) -> "Piece":
        """The same polynomials, up to `end` at most."""
        end = min(end, self.end)
        return Piece(
            self.start, end, chebyshev.fit(self.at(chebyshev.nodes(len(self.series), self.start, end)))
        )

    def largest(self, derivative: int = 0) -> Array:
        """A bound on the modulus of each coefficient, or of one of its derivatives."""
        series = np.polynomial.chebyshev.chebder(self.series, derivative, 2 / (self.end - self.start))
        return np.abs(series).sum(axis=0)


class Survey:
    """Fits `values` to within `resolution`, which is one number or one for each coefficient.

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
        self._values, self._resolution, self._time_scale, self._grain = values, resolution, time_scale, grain
        self._kinks = np.unique(np.fromiter(kinks, float))

    def pieces(self, start: float, end: float) -> Iterator[Piece]:
        """Pieces that cover [start, end], in order. No value outside that interval is read."""
        inner = self._kinks[np.searchsorted(self._kinks, start, "right") : np.searchsorted(self._kinks, end)]
        edges = [start, *inner.tolist(), end]
        for first, last in zip(edges, edges[1:]):
            yield from self._merged(self._halved(first, last))

    def _halved(self, start: float, end: float) -> Iterator[Piece]:
        """Halve the interval, and each half in turn, until every part has a fit."""
        pending, fits, counted_from = [(start, end)], 0, start
        while pending:
            start, end = pending.pop()
            if start > counted_from + self._time_scale:
                fits, counted_from = 0, start
            if (fits := fits + 1) > _MOST_FITS:
                raise InputError(
                    f"A waveform near t = {start:g} is noisy at the level of tol; pass it as Sampled data."
                )
            (piece, allowed, errors), length = self._fit(start, end), end - start
            tolerated = np.maximum(allowed, self._resolution * self._time_scale / 16 / length)
            if (errors <= tolerated).all():
                errors = np.maximum(errors, self._errors_between_nodes(piece, tolerated))
            if (errors <= allowed).all():
                yield piece
            elif (errors <= tolerated).all() or length < 10 * _ROUNDING * max(abs(end), self._time_scale):
                # The wiggles of a series across a jump would only slow down whoever integrates it.
                yield piece if length > 1e-4 * self._time_scale else Piece(start, end, piece.series[:1])
            else:
                pending += [((start + end) / 2, end), (start, (start + end) / 2)]

    def _fit(self, start: float, end: float) -> tuple[Piece, Array, Array]:
        """The piece, and for each coefficient the error that is allowed and the one that is made."""
        nudge = min(_ROUNDING * max(abs(end), self._time_scale), (end - start) / 4)
        times = np.r_[chebyshev.nodes(_NODES, start, end), start + nudge, end - nudge]
        values = self._values(times)
        series = chebyshev.fit(values[:-2])
        # A late time is itself rounded, and that moves each value by its slope.
        slopes = np.abs(np.diff(values[:-2], axis=0)).mean(axis=0) * _NODES / (end - start)
        noise = _NOISE * np.abs(values).max(axis=0) + 4 * np.spacing(abs(end)) * slopes
        allowed = np.maximum(self._resolution, noise)
        degree = int(np.flatnonzero((np.abs(series) > allowed / 10).any(axis=1)).max(initial=0))
        piece = Piece(start, end, series[: min(degree + 1, _NODES // 2)])
        return piece, allowed, _errors(piece, times, values)

    def _errors_between_nodes(self, piece: Piece, tolerated: Array) -> Array:
        """The errors at further times, which leave no gap longer than the grain."""
        errors = np.zeros(len(tolerated))
        if self._grain > piece.end - piece.start:
            return errors
        marks = np.r_[piece.start, chebyshev.nodes(_NODES, piece.start, piece.end), piece.end]
        counts = np.r_[0, np.cumsum(np.ceil(np.diff(marks) / self._grain))].astype(np.int64)
        batch = max(_BATCH // max(piece.series.shape), _NODES)
        for first in range(0, counts[-1], batch):
            numbers = np.setdiff1d(np.arange(first, min(first + batch, counts[-1])), counts, True)
            if len(times := np.interp(numbers, counts, marks)):
                errors = np.maximum(errors, _errors(piece, times, self._values(times)))
            if (errors > tolerated).any():
                break
        return errors

    def _merged(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Join neighbours that one series fits: halving leaves many of those on the way to a jump."""
        last = next(pieces)
        for piece in pieces:
            joined, allowed, errors = self._fit(last.start, piece.end)
            for part in (last, piece):
                times = chebyshev.nodes(_NODES // 2, part.start, part.end)
                errors = np.maximum(errors, _errors(joined, times, part.at(times)) / 2)
            if (errors <= allowed).all():
                last = joined
            else:
                yield last
                last = piece
        yield last


def _errors(piece: Piece, times: Array, values: Array) -> Array:
    return np.abs(piece.at(times) - values).max(axis=0)


def values_at(pieces: Sequence[Piece], times: Array) -> Array:
    """The coefficients (times, coefficients) at rising `times`, from the pieces that cover them."""
    edges = [0, *np.searchsorted(times, [piece.end for piece in pieces[:-1]]), len(times)]
    values = np.empty((len(times), pieces[0].series.shape[1]))
    for piece, first, last in zip(pieces, edges, edges[1:]):
        if last > first:
            values[first:last] = piece.at(times[first:last])
    return values


class RunningIntegral:
    """∫₀ᵗ of the one coefficient of a survey. The waveform is read once, and only up to the latest time."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._count, self._total = survey, 0, 0.0
        self._edges, self._series = np.zeros(2), np.zeros((1, _NODES // 2 + 1))

    def __call__(self, times: Array) -> Array:
        if times.max(initial=0) > self._edges[self._count]:
            for piece in self._survey.pieces(float(self._edges[self._count]), float(times.max())):
                self._append(piece)
        if not self._count:
            return np.zeros(len(times))
        k = np.clip(np.searchsorted(self._edges[: self._count], times, "right") - 1, 0, None)
        x = 2 * np.maximum(times - self._edges[k], 0) / (self._edges[k + 1] - self._edges[k]) - 1
        return np.polynomial.chebyshev.chebval(x, self._series[k].T, tensor=False)

    def _append(self, piece: Piece) -> None:
        if self._count == len(self._series):
            self._series = np.vstack([self._series, np.zeros_like(self._series)])
            self._edges = np.resize(self._edges, len(self._series) + 1)
        series = chebyshev.integral(piece.series[:, 0], piece.start, piece.end)
        series[0] += self._total
        self._series[self._count, : len(series)] = series
        self._count += 1
        self._edges[self._count], self._total = piece.end, float(series.sum())
