"""What a run needs to know of a kind of basis: what it would cost, and how its modes are built.

A `Basis` holds only the user's settings. `run/choice.py` compares the `Estimate` of each candidate, and the
best one builds the `Modes` in which the engine moves the electrons.
"""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import NamedTuple

from ..errors import RunError
from ..numerics.arrays import Tree
from .modes import Modes
from .problem import Problem


class Estimate(NamedTuple):
    """The size, time and memory of a run, found before anything is built."""

    modes: int
    active: int  # the dimension of the active space
    electrons: int
    seconds: float  # on `problem.ranks` ranks, set-up included, at the rate of the cost model
    memory: float  # peak bytes on each rank
    doubtful: bool = False  # whether it is known beforehand that the run will warn
    on_request: str = ""  # if set: why this basis takes an otherwise oversize run only when asked to


class Basis(ABC):
    """A choice of basis and its cut-offs. A subclass is a frozen dataclass whose fields are plain data."""

    def lead_cells(self, problem: Problem) -> list[int]:
        """Return how many cells of each lead the region must hold; at least `problem.observed_cells`."""
        return problem.observed_cells

    @abstractmethod
    def estimate(self, problem: Problem) -> Estimate:
        """Estimate the run quickly, or raise an InputError that says why this basis cannot serve it."""

    @abstractmethod
    def build(self, problem: Problem) -> Modes:
        """Build the modes for a problem. All ranks must call this."""

    def describe(self) -> Tree:
        """Return the kind and the settings of this basis, as plain data for a result file."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"kind": type(self).__name__.removesuffix("Basis").lower(), **settings}


class Outgrown(RunError):
    """The modes no longer serve: the run is done again from the start, in `basis` and planned to `end`.

    All ranks must raise it together. With `basis=None` one is chosen among the other kinds, unless the
    user asked for this kind; then the run ends with the `reason`.
    """

    def __init__(self, reason: str, basis: Basis | None = None, end: float = 0.0) -> None:
        super().__init__(reason)
        self.basis, self.end = basis, end
