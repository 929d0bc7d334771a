"""A stretch of time without a remap inside."""

from typing import NamedTuple, Protocol

import numpy as np

from ..numerics.arrays import Array
from .schedule import Piece


class Sink(Protocol):
    """Where ψ goes."""

    @property
    def needed(self) -> Array | None:
        """A mask (times, watched orbitals), or None for all."""

    def add(self, psi: Array, weights: Array) -> None:
        """Takes ψ (times, watched orbitals, electrons) at the wanted times, and the electrons' weights."""


class Span(NamedTuple):
    start: float
    end: float
    phases: Array  # at `start`, the time since each clock's last remap
    due: tuple[int, ...]  # the clocks that remap at `end`
    pieces: list[Piece]
    steady: Array  # the coefficients, where constant; else 0
    varying: Array  # a mask of the others
    repeats: int  # for how many periods from `start` the constant ones stay so; 0 if no whole period

    def phase_factors(self, leads: Array) -> Array:
        """exp(−i∫ bias dt) for each of `leads`, and 1 for −1."""
        turned = np.append(np.sum([piece.integral() for piece in self.pieces], axis=0), 0)
        return np.exp(-1j * turned)[leads]
