"""The equation of motion within one span: i dX/dt = v(t) X in the active space, with ψ = S(t) X.

A flow solves it for any block of columns, with one of the TS types: `runge_kutta.py` has PETSc's own, and
`magnus_flow.py` ours for stiff generators. The ways to advance decide which columns it moves. This base
class knows how fast ψ varies, which sets the accuracy of a step and the nodes at which ψ is read.
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from scipy import sparse

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.stepper import step_share
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .span import Span

_INTERPOLATION_SHARE = 1e-2  # of `tol`; it leaves room for the products and sums that turn ψ into a result
_GRID = 1 / 4  # energy units, to which varying terms are rounded so that few bounds need computing
_KEPT_BOUNDS = 16  # about as many as a periodic drive visits on that grid


class StepperFacts(Protocol):
    """What `result.info` says of the TS."""

    name: str
    accuracy: float
    steps: int
    controlled: bool  # whether its error is tied to `tol`


class Flow(ABC):
    """Solves the equation for blocks (this rank's rows of the active space, columns)."""

    stepper: StepperFacts

    def __init__(self, modes: Modes, problem: Problem) -> None:
        region = problem.region
        self.modes = modes
        self.watched = len(problem.watched)  # the number of orbitals on which ψ is read
        self.unit = problem.system.energy_unit
        self.interpolation_error = _INTERPOLATION_SHARE * problem.tol
        self.extra_frequency = 0.0  # added by the live terms, which are not known beforehand
        self.duration = problem.end if problem.outputs else problem.horizon  # over which errors add up
        self.strengths = region.strengths()
        # The size of each coefficient that stands for one energy unit.
        self.unit_coefficients = self.unit / np.where(self.strengths > 0, self.strengths, self.unit)

        # Gershgorin's sums (rows, terms). A bias has a row of its own, for the lead beyond the region.
        counted = np.where(np.isin(region.rows, modes.idle), 0.0, 1.0)
        by_row = sparse.csr_matrix((counted, (region.rows, np.arange(len(region.rows)))))
        biases = sparse.eye(len(region.cells), region.driven)
        self._row_sums = sparse.vstack([by_row @ abs(region.terms), biases], "csr")
        self._horizon = problem.horizon
        self._latest: tuple[Piece | None, float] = None, 0.0  # every bid asks for the same piece
        self._frequencies: dict[bytes, float] = {}

    @abstractmethod
    def integrate(self, block: Array, span: Span, times: Array) -> tuple[Array, Array]:
        """Return X at the span's end, and ψ (times, watched orbitals, columns) on every rank of the group."""

    @abstractmethod
    def cost(self, span: Span) -> float:
        """Return the nanoseconds that `integrate` takes for each column of a wide block."""

    @abstractmethod
    def block_cost(self, span: Span, columns: int) -> float:
        """Return the nanoseconds that it takes for a block of so many columns."""

    def sample(self, block: Array, phases: Array) -> Array:
        """Return ψ = S X (watched orbitals, columns), on every rank of the group."""
        return self.modes.ranks.gather(self.modes.overlap(phases).apply(block), self.watched)

    def frequency(self, piece: Piece) -> float:
        """Return a bound on the angular frequencies in ψ within a piece."""
        if piece is not self._latest[0]:
            self._latest = piece, self._frequency_bound(piece)
        return self._latest[1] + self.extra_frequency

    def _frequency_bound(self, piece: Piece) -> float:
        """Return the basis's bound for nearby constant coefficients, plus how far H strays from them."""
        mean, changes = piece.series[0], piece.series[1:]
        grid = _GRID * self.unit_coefficients
        nearby = np.where(changes.any(axis=0), np.rint(mean / grid) * grid + 0, mean)  # + 0 makes −0 into 0
        key = nearby.tobytes()
        if key not in self._frequencies:
            if len(self._frequencies) == _KEPT_BOUNDS:
                del self._frequencies[next(iter(self._frequencies))]
            self._frequencies[key] = self.modes.frequency(nearby)
        swing = np.abs(mean - nearby) + np.abs(changes).sum(axis=0)
        return self._frequencies[key] + float((self._row_sums @ swing).max(initial=0))

    def step_share(self, piece: Piece) -> float:
        """Return the share of the planned accuracy that a step within `piece` may spend."""
        return step_share(self.frequency(piece) / self.unit * min(self.duration / self._horizon, 1))

    def nodes(self, piece: Piece, factor: int = 1) -> Array:
        """Return Chebyshev nodes from which ψ can be interpolated, or ρ if `factor` is 2."""
        frequency, length = factor * self.frequency(piece), piece.end - piece.start
        if factor == 2 and (band := self.modes.density_band):
            count = chebyshev.nodes_needed(min(frequency, band.frequency) * length, band.accuracy) + 2
        else:
            count = (
                chebyshev.nodes_needed(frequency * length, self.interpolation_error) + len(piece.series) - 1
            )
        return chebyshev.nodes(count, piece.start, piece.end)
