"""The equation of motion within one span: i dX/dt = v(t) X in the active space, with ψ = S(t) X."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from scipy import sparse

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.stepper import step_share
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
        region = problem.region
        self.strengths = region.strengths()
        # The size of each coefficient that stands for one energy unit.
        self.unit_coefficients = self.unit / np.where(self.strengths > 0, self.strengths, self.unit)
        counted = 1.0 * ~np.isin(region.rows, modes.idle)
        by_row = sparse.csr_matrix((counted, (region.rows, np.arange(len(region.rows)))))
        biases = sparse.eye(len(region.cells), region.driven)  # they also lift the leads beyond the region
        self._row_sums = sparse.vstack([by_row @ abs(region.terms), biases], "csr")  # (rows, terms)
        self._horizon = problem.horizon
        self.duration = problem.end if problem.outputs else problem.horizon  # over which errors add up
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
        mean = piece.series[0]
        # Varying terms are rounded, so that the costly part of the bound is seldom new.
        grid = self.unit_coefficients / 4
        base = np.where(piece.series[1:].any(axis=0), np.rint(mean / grid) * grid + 0, mean)
        key = base.tobytes()
        if key not in self._frequencies:
            self._frequencies = dict(list(self._frequencies.items())[-15:])
            self._frequencies[key] = self.modes.frequency(base)
        swing = np.abs(mean - base) + np.abs(piece.series[1:]).sum(axis=0)
        return self._frequencies[key] + float((self._row_sums @ swing).max(initial=0))

    def step_share(self, piece: Piece) -> float:
        """The share of the planned accuracy that a step within `piece` may spend."""
        return step_share(self.frequency(piece) / self.unit * min(self.duration / self._horizon, 1))

    def nodes(self, piece: Piece, factor: int = 1) -> Array:
        """Chebyshev nodes from which ψ can be interpolated; with `factor` 2, ρ."""
        phase = factor * self.frequency(piece) * (piece.end - piece.start)
        count = chebyshev.nodes_needed(phase, self.interpolation_error) + len(piece.series) - 1
        return chebyshev.nodes(count, piece.start, piece.end)
