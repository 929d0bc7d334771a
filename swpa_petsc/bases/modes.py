"""What the engine needs to know of a basis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..leads.fermi import Fermi
from ..leads.wires import Port
from ..linalg.operators import LinearMap
from ..linalg.ranks import Ranks
from ..model.region import Region
from ..model.system import System
from ..numerics.arrays import Array, Sparse


class Clock(NamedTuple):
    """Trains that move on together, once a `period`."""

    period: float
    remap: Sparse  # modes × modes, the identity on the modes of other clocks
    fresh: Sparse  # modes × the electrons that enter


@dataclass(frozen=True)
class Request:
    """All that a basis is built from."""

    region: Region
    ports: list[list[Port]]
    watched: Array  # orbitals of the region on which ψ is wanted
    fermi: Fermi
    tol: float
    horizon: float
    world: Any
    groups: int | None
    stored: dict[str, Any] | None  # what `Modes.stored` returned, when a run is resumed


class Sizes(NamedTuple):
    """Estimates made before anything is built."""

    modes: int
    active: int
    electrons: int
    tables: int  # complex numbers that every rank holds
    dense: bool  # whether a modes × modes matrix is formed


class Modes(ABC):
    """A basis, built for one system.

    Between remaps V(t) = diag(bias of each mode's lead) + Q (v(t) − diag) Q†, where the few
    orthonormal columns of Q span the *active* space, each within one lead. `phases` are the times
    since each clock's last remap, and `coefficients` those of the region's Hamiltonian.
    """

    ranks: Ranks
    size: int
    active: int
    clocks: list[Clock]
    lead_of_mode: Array  # −1 where no bias acts
    lead_of_active: Array
    relevance: Array  # up to 1: how strongly each column of Q takes part in V and S
    reduce: LinearMap  # Q†
    expand: LinearMap  # Q
    start: float = 0.0
    removal: float | None = None  # electrons below this norm are spent; None recompresses all instead
    doubts: list[str]  # reasons why `tol` may be missed
    report: dict[str, Any]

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

    def stored(self) -> dict[str, Any]:
        """What a restart needs in order to give stored amplitudes the same meaning."""
        return {}


class Basis(ABC):
    """A choice of basis and its cut-offs."""

    @abstractmethod
    def cells(self, system: System, ports: list[list[Port]], observed: list[int]) -> list[int]:
        """How many cells of each lead the region must hold."""

    @abstractmethod
    def sizes(
        self,
        system: System,
        ports: list[list[Port]],
        orbitals: int,
        watched: int,
        fermi: Fermi,
        tol: float,
        end: float,
    ) -> Sizes:
        """For a region of `orbitals` orbitals and a run to `end`."""

    @abstractmethod
    def build(self, request: Request) -> Modes: ...

    def describe(self) -> dict[str, Any]:
        return {"kind": type(self).__name__.removesuffix("Basis").lower(), **vars(self)}
