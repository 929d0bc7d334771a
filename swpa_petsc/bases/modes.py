"""What the engine needs to know of a basis, once that is built for one problem.

The electrons are the columns of a block A, with one row for each *mode*. Between two remaps they obey
i dA/dt = V(t) A, where

    V(t) = D(t) + Q (v(t) − Q† D(t) Q) Q†.

The diagonal D holds the bias of each mode's lead. All else acts within the *active space*, which the few
orthonormal columns of Q span; each of them lies within one lead or within the device. The wave functions on
the watched orbitals are ψ = S(t) Q† A.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..linalg.operators import LinearMap
from ..linalg.ranks import Ranks
from ..model.survey import Piece
from ..numerics.arrays import Array, Sparse, Tree
from .linear_form import LinearForm
from .problem import Problem

# gap → the energies of the levels of v at the present time, and the number of electrons in each.
# What only follows the drive adiabatically, between levels more than the gap apart, is not counted.
LevelFillings = Callable[[float], tuple[Array, Array]]


class Clock(NamedTuple):
    """Trains that move on together by one packet, once in every `period`."""

    period: float
    remap: Sparse  # modes × modes, the identity on the modes of other clocks
    fresh: Sparse  # modes × the electrons that enter


class DensityBand(NamedTuple):
    """A promise that ρ on the watched orbitals varies more slowly than ψ would allow."""

    frequency: float  # the highest angular frequency in ρ
    accuracy: float  # with which a wave of that frequency must be integrated, relative to its size


class Modes(ABC):
    """A basis, built for one problem.

    In the methods, `phases` are the times since each clock's last remap, and `coefficients` are those of the
    region's Hamiltonian (`model/region.py`). All ranks call each method together.
    """

    problem: Problem  # as these modes see it: its region may hold more cells than that of the given one
    ranks: Ranks
    size: int  # the number of modes
    active: int  # the number of columns of Q
    clocks: list[Clock]  # may be empty
    stride: float  # without clocks, the length of the longest span
    lead_of_mode: Array  # the lead whose bias lifts each mode, or −1
    lead_of_active: Array  # the same for each column of Q
    relevance: Array  # up to 1: how strongly each column of Q takes part in V and S
    reduce: LinearMap  # Q†
    expand: LinearMap  # Q
    doubts: list[str]  # reasons why `tol` may be missed; may grow during the run
    report: Tree  # goes into `result.info`

    start: float = 0.0  # the time of the initial state
    origin: float = 0.0  # the energy from which the generator counts: ψ lacks the phase exp(−i origin t)
    removal: float | None = None  # electrons below this norm are spent; None recompresses all instead
    offset: Array | None = None  # a constant that is added to ρ on the meter's pairs
    idle: Sequence[int] = ()  # orbitals of the region whose own energy does not show in ψ
    density_band: DensityBand | None = None
    linear_form: LinearForm | None = None  # a basis that has one takes Filon–Magnus steps by default
    drive_nodes = 0  # the least number of nodes at which `note_drive` wants to see a piece of time

    @abstractmethod
    def generator(self, phases: Array, coefficients: Array) -> LinearMap:
        """Return −i v/energy_unit, which is valid until the next call."""

    @abstractmethod
    def overlap(self, phases: Array) -> LinearMap:
        """Return S (watched orbitals, active space), which is valid until the next call."""

    @abstractmethod
    def frequency(self, coefficients: Array) -> float:
        """Return a bound on the angular frequencies in ψ while these coefficients hold."""

    @abstractmethod
    def touched(self, terms: Array) -> Array:
        """Return a mask of the rows of v that change with the coefficients in the mask `terms`."""

    @abstractmethod
    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        """Yield this group's share of the initial state, as blocks of amplitudes with their weights."""

    def prepare(self, end: float) -> None:  # noqa: B027
        """Check that the modes serve up to `end`, before the run goes on. May raise `Outgrown`."""

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:  # noqa: B027
        """Learn what the live terms have been, which was not known beforehand. May raise `Outgrown`.

        `coefficients` (nodes, terms) are taken at the Chebyshev nodes from `start` to `end`.
        """

    def review(self, pieces: Sequence[Piece], changed: bool, fillings: LevelFillings) -> None:  # noqa: B027
        """Check the electrons after an update, in which H may have `changed`. May raise `Outgrown`.

        Only a basis with a `linear_form` may call `fillings`.
        """

    def stored(self) -> Tree:
        """Return what a restart needs in order to give stored amplitudes the same meaning."""
        return {}
