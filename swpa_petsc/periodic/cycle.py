"""One period of a drive at late times, and the quadrature for Fourier sums over a period.

The drive is held as the Chebyshev pieces of `model/survey.py`. Gauss panels that end where those pieces do
give its harmonics to rounding, also if it has kinks or jumps.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..model.drives import Drive
from ..model.survey import Piece, values_at
from ..numerics import chebyshev
from ..numerics import panels as quadrature
from ..numerics.arrays import Array

_ORDER = 48  # nodes of a panel: enough for a piece's polynomial times a wave
_RADIANS = 48.0  # by which that wave may turn across the panel
_BLOCK = 32  # harmonics that are summed at once
_FORMULA = 3e-13  # the relative accuracy to which a built-in waveform is read: a little above rounding
_FUNCTION = 1e-11  # and a user's function, which may lose digits
_FIRST_LOOK = (np.arange(64) * 0.6180339887 + 0.271) % 1  # fractions of a period that no symmetry prefers
_SAFETY = 3  # a safety factor on the error of the pieces


class Cycle:
    """The coefficients of `drive` from `start` on for one `period`, repeated for ever in both directions.

    `mean` is their mean, `size` bounds their moduli, and `noise` is the error with which they are known.
    Changes below `negligible` are not looked for. `unit` is the system's energy unit.
    """

    def __init__(self, drive: Drive, start: float, period: float, negligible: float, unit: float) -> None:
        self.start, self.period = start, period
        # This look only sets the accuracy. If it misses a pulse, the survey is finer than it need be.
        seen = float(np.abs(drive.coefficients(start + period * _FIRST_LOOK)).max(initial=0))
        exact = math.isinf(drive.grain(unit))
        resolution = _FORMULA * seen if exact else _FUNCTION * seen + negligible
        self._pieces = pieces = drive.pieces(start, start + period, resolution, max(unit, 1 / period))
        self.size = np.max([piece.largest() for piece in pieces], axis=0)
        swing = sum(piece.largest(1) * (piece.end - piece.start) for piece in pieces)
        # A late time is itself rounded, which moves each value by its slope.
        from_time = np.spacing(start + period) * swing / period
        self.noise = _SAFETY * (resolution + _FORMULA * self.size + from_time)
        mean = np.sum([piece.integral() for piece in pieces], axis=0) / period
        self.mean = np.where(np.abs(mean) > self.noise, mean, 0)

        self._ripples = []
        total = np.zeros(len(mean))
        for piece in pieces:
            varying = np.vstack([piece.series[:1] - mean, piece.series[1:]])
            series = chebyshev.integral(varying, piece.start, piece.end)
            series[0] += total
            self._ripples.append(Piece(piece.start, piece.end, series))
            total = series.sum(axis=0)

    def _read(self, pieces: Sequence[Piece], times: Array) -> Array:
        """Return the values of the `pieces` at any times, which are first folded into their period."""
        within = self.start + (times - self.start % self.period) % self.period
        order = np.argsort(within)
        return values_at(pieces, within[order])[np.argsort(order)]

    def at(self, times: Array) -> Array:
        """Return the coefficients (times, coefficients)."""
        return self._read(self._pieces, times)

    def ripple(self, times: Array) -> Array:
        """Return the integral from `start` of the coefficients less their mean, which is periodic too."""
        return self._read(self._ripples, times)

    def edges(self, period: float) -> Array:
        """Return the times at which pieces start, from t = 0 to a `period` that is a multiple of its own."""
        own = np.array([piece.start for piece in self._pieces]) % self.period
        return (own + self.period * np.arange(round(period / self.period))[:, None]).ravel()

    def differs_from(self, other: "Cycle", share: float) -> bool:
        """Return whether on average the two cycles differ by more than this `share` of their size."""
        times, weights = period_rule(self.period, np.r_[self.edges(self.period), other.edges(self.period)], 0)
        difference = weights @ np.abs(self.at(times) - other.at(times))
        return bool((difference > share * self.size.max() + self.noise + other.noise).any())


def period_rule(period: float, edges: Array, order: float) -> tuple[Array, Array]:
    """Return times and weights for the mean over a period.

    The rule serves a function that is smooth between the `edges`, times harmonics up to this `order`.
    """
    edges = np.unique(np.clip(np.r_[0, edges, period], 0, period))
    # Each interval is cut evenly into panels over which the last harmonic turns by less than `_RADIANS`.
    radians = np.diff(edges) / period * 2 * np.pi * order
    counts = np.r_[0, np.cumsum(np.floor(radians / _RADIANS) + 1)]
    panels = quadrature.between(np.interp(np.arange(counts[-1] + 1), counts, edges))
    times, weights = quadrature.gauss(panels, _ORDER)
    return times, weights / period


def phase_factors(angles: Array, first: int, last: int) -> Iterator[tuple[slice, Array]]:
    """Yield exp(i · m · angles) as (m, angles) for m = `first` … `last`: a few at a time, with m − first."""
    block = np.exp(1j * np.outer(np.arange(min(_BLOCK, last + 1 - first)), angles))
    for order in range(first, last + 1, _BLOCK):
        rows = block[: last + 1 - order] * np.exp(1j * order * angles)
        yield slice(order - first, order - first + len(rows)), rows
