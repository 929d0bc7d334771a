"""What the engine needs to know of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import RunError
from ..linalg.operators import LinearMap
from ..linalg.ranks import Ranks
from ..numerics.arrays import Array, Sparse, Tree
from .closed.estimate import Estimate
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
    feedback_nodes = 0  # the Chebyshev nodes at which `note_feedback` wants to see a piece of time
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

    def note_feedback(self, start: float, end: float, coefficients: Array) -> None:  # noqa: B027
        """Takes the coefficients (nodes, terms) that a feedback has set. May raise `Outgrown`."""

    def stored(self) -> Tree:
        """What a restart needs in order to give stored amplitudes the same meaning."""
        return {}


class Basis(ABC):
    """A choice of basis and its cut-offs: a frozen dataclass, whose fields are plain data."""

    def lead_cells(self, problem: Problem) -> list[int]:
        """How many cells of each lead the region must hold; at least `problem.observed_cells`."""
        return problem.observed_cells

    @abstractmethod
    def estimate(self, problem: Problem) -> Estimate:
        """Sizes, time and memory, found quickly. Raises an InputError that says why if it cannot serve."""

    @abstractmethod
    def build(self, problem: Problem) -> Modes: ...

    def describe(self) -> Tree:
        return {"kind": type(self).__name__.removesuffix("Basis").lower(), **vars(self)}


class Outgrown(RunError):
    """The modes no longer serve: the run is done again from the start, in `basis` and planned to `end`.

    All ranks must raise it together. With `basis=None` one is chosen among the other kinds, unless the
    user asked for this kind; then the run ends with the `reason`.
    """

    def __init__(self, reason: str, basis: Basis | None = None, end: float = 0.0) -> None:
        super().__init__(reason)
        self.basis, self.end = basis, end
