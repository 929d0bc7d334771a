"""What the engine needs to know of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..linalg.operators import LinearMap
from ..linalg.ranks import Ranks
from ..numerics.arrays import Array, Sparse, Tree
from .problem import Problem


class Clock(NamedTuple):
    """Trains that move on together, once a `period`."""

    period: float
    remap: Sparse  # modes × modes, the identity on the modes of other clocks
    fresh: Sparse  # modes × the electrons that enter


class Modes(ABC):
    """A basis, built for one problem.

    Between remaps V(t) = diag(bias of each mode's lead) + Q (v(t) − diag) Q†, where the few
    orthonormal columns of Q span the *active* space, each within one lead. `phases` are the times
    since each clock's last remap, and `coefficients` those of the region's Hamiltonian.
    """

    problem: Problem  # as these modes see it: its region may hold more cells than that of the given one
    ranks: Ranks
    size: int
    active: int
    clocks: list[Clock]  # may be empty
    stride: float  # without clocks: the longest span, in which waveforms are looked at 64 times
    lead_of_mode: Array  # −1 where no bias acts
    lead_of_active: Array
    relevance: Array  # up to 1: how strongly each column of Q takes part in V and S
    reduce: LinearMap  # Q†
    expand: LinearMap  # Q
    start: float = 0.0
    origin: float = 0.0  # the energy from which the generator counts: ψ lacks the phase exp(−i origin t)
    removal: float | None = None  # electrons below this norm are spent; None recompresses all instead
    offset: Array | None = None  # a constant that is added to ρ on the meter's pairs
    idle: Sequence[int] = ()  # orbitals of the region whose own energy does not show in ψ
    drive_nodes = 0  # the Chebyshev nodes at which `note_drive` wants to see a piece of time
    doubts: list[str]  # reasons why `tol` may be missed; may grow during the run
    report: Tree  # goes into `result.info`

    @abstractmethod
    def generator(self, phases: Array, coefficients: Array) -> LinearMap:
        """−i v/energy_unit, valid until the next call."""

    @abstractmethod
    def overlap(self, phases: Array) -> LinearMap:
        """S: the watched orbitals × the active space, valid until the next call."""

    @abstractmethod
    def frequency(self, coefficients: Array) -> float:
        """A bound on the angular frequencies in ψ while these coefficients hold."""

    @abstractmethod
    def touched(self, terms: Array) -> Array:
        """A mask of the rows of v that the given terms (a mask) change."""

    @abstractmethod
    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        """Blocks of amplitudes with their weights: this group's share of the initial state."""

    def prepare(self, end: float) -> None:  # noqa: B027
        """Called before the run is advanced to `end`. May raise `Outgrown`."""

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:  # noqa: B027
        """Takes the coefficients (nodes, terms) that a feedback has set. May raise `Outgrown`."""

    def stored(self) -> Tree:
        """What a restart needs in order to give stored amplitudes the same meaning."""
        return {}
