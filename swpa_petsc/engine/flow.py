"""The equation of motion within one span: i dX/dt = v(t) X in the active space, with ψ = S(t) X."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .schedule import Piece
from .span import Span


class Steps(Protocol):
    """What `result.info` says of the TS."""

    name: str
    accuracy: float
    steps: int
    controlled: bool  # whether its error is tied to `tol`


class Flow(ABC):
    """Solves it for any block of columns. A subclass brings the TS."""

    stepper: Steps
    joins_panels = False  # true if a call costs much the same for any number of columns

    def __init__(self, modes: Modes, problem: Problem) -> None:
        self.modes, self.watched = modes, len(problem.watched)
        self.unit = problem.system.energy_unit
        self.interpolation_error = problem.tol * 1e-2
        self.extra_frequency = 0.0  # of terms that are not known beforehand, such as a mean field
        self.strengths = problem.region.strengths()
        self._latest: tuple[Piece | None, float] = None, 0.0
        self._frequencies: dict[bytes, float] = {}

    @abstractmethod
    def integrate(self, block: Array, span: Span, times: Array) -> tuple[Array, Array]:
        """X (this rank's active rows, columns) at the span's end, and ψ (times, watched, columns)."""

    @abstractmethod
    def cost(self, span: Span) -> float:
        """Nanoseconds for each column."""

    def block_cost(self, span: Span, columns: int) -> float:
        return columns * self.cost(span)

    def sample(self, block: Array, phases: Array) -> Array:
        """ψ = S X (watched orbitals, columns), on every rank of the group."""
        return self.modes.ranks.gather(self.modes.overlap(phases).apply(block), self.watched)

    def frequency(self, piece: Piece) -> float:
        """A bound on the angular frequencies in ψ."""
        if piece is not self._latest[0]:  # every bid asks
            self._latest = piece, self._bound(piece)
        return self._latest[1] + self.extra_frequency

    def _bound(self, piece: Piece) -> float:
        mean, strengths = piece.series[0], self.strengths[: piece.series.shape[1]]
        # Varying terms are rounded, so that the costly part of the bound is seldom new.
        grid = self.unit / 4 / np.maximum(strengths, 1e-100)
        base = np.where(piece.series[1:].any(axis=0), np.rint(mean / grid) * grid + 0, mean)
        key = base.tobytes()
        if key not in self._frequencies:
            self._frequencies = dict(list(self._frequencies.items())[-15:])
            self._frequencies[key] = self.modes.frequency(base)
        swing = (np.abs(mean - base) + np.abs(piece.series[1:]).sum(axis=0)) * strengths
        return self._frequencies[key] + float(np.sort(swing)[-4:].sum())

    def nodes(self, piece: Piece, factor: int = 1) -> Array:
        """Chebyshev nodes from which ψ can be interpolated; with `factor` 2, ρ."""
        phase = factor * self.frequency(piece) * (piece.end - piece.start)
        count = chebyshev.nodes_needed(phase, self.interpolation_error) + len(piece.series) - 1
        return chebyshev.nodes(count, piece.start, piece.end)
