"""A stretch of time that the electrons cross in one go."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .schedule import Piece


class Span(NamedTuple):
    """It has no remap inside, unless it stands for many `periods`; then it has no pieces."""

    start: float
    end: float
    phases: Array  # at `start`, the time since each clock's last remap
    due: tuple[int, ...]  # the clocks that remap at `end`
    pieces: list[Piece]
    steady: Array  # the coefficients, where constant; else 0
    varying: Array  # a mask of the others
    repeats: int  # for how many periods from `start` the constant ones stay so; 0 if no whole period
    periods: int = 1

    def turned(self) -> Array:
        """∫ dt of each coefficient over the span. The first ones are the leads' biases."""
        return np.sum([piece.integral() for piece in self.pieces], axis=0)


def phase_factors(turned: Array, leads: Array) -> Array:
    """exp(−i∫ bias dt) for each of `leads`, and 1 for −1."""
    return np.exp(-1j * np.append(turned, 0))[leads]
