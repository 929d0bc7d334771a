"""A span: a stretch of time without a remap inside, which the electrons cross in one go."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.survey import Piece
from ..numerics.arrays import Array


class Span(NamedTuple):
    """A span with what H does in it. One that stands for many whole `periods` has no pieces."""

    start: float
    end: float
    phases: Array  # at `start`, the time since each clock's last remap
    due: tuple[int, ...]  # the clocks that remap at `end`
    pieces: list[Piece]  # the coefficients of H, on the intervals where they are smooth
    steady: Array  # the coefficients that are constant; 0 for the others
    varying: Array  # a mask of those others
    repeats: int  # for how many whole periods from `start` the constant ones stay so; 0 within a period
    periods: int = 1

    def turned(self) -> Array:
        """Return ∫ dt of each coefficient over the span. The first ones are the leads' biases."""
        return np.sum([piece.integral() for piece in self.pieces], axis=0)

    def times_by_piece(self, times: Array) -> Iterator[tuple[Piece, Array]]:
        """Yield each piece with those of the rising `times` that it holds. A time at a joint goes first."""
        joints = np.searchsorted(times, [piece.end for piece in self.pieces[:-1]], "right")
        return zip(self.pieces, np.split(times, joints))


def phase_factors(turned: Array, leads: Array) -> Array:
    """Return exp(−i∫ bias dt) for each of `leads`, and 1 for the lead −1, which stands for none."""
    return np.exp(-1j * np.append(turned, 0))[leads]
