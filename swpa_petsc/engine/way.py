"""The interface of a way to advance.

An *update* takes the electrons over one span, or over several whole periods. For each update every way bids
the time that it would take, by the cost model, and the cheapest one does it. All ways give the same result
to within `tol`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..numerics.arrays import Array
from .electrons import Electrons, Sink
from .flow import Flow
from .mover import Mover
from .schedule import Schedule
from .span import Span


class Parts(NamedTuple):
    """The parts of the engine that the ways are built from."""

    problem: Problem
    modes: Modes
    flow: Flow
    mover: Mover
    schedule: Schedule
    accuracy: float  # the error allowed in an amplitude, for one step or period


class Outlook(NamedTuple):
    """What lies ahead, the same on all ranks. The last four count whole periods from the span's start."""

    span: Span  # the next one
    columns: int  # to be moved
    samples: float = 0.0  # times in a period at which ψ is wanted
    allowed: int = 1  # the most that one update may take span by span
    biased: int = 0  # in which the biases keep their values
    constant: int = 0  # in which all of H does
    unobserved: int = 0  # in which nobody needs ψ


class Bid(NamedTuple):
    """What a way would take for the next update."""

    cost: float  # nanoseconds for each span
    investment: float = 0.0  # the same, for tables that are yet to be made, spread over their uses
    periods: int = 1  # taken in this update
    at_once: bool = False  # whether they come as one span without pieces, in which ψ is not sampled


class Way(ABC):
    """One way to carry out an update."""

    name: str  # in `result.info["ways"]`

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @abstractmethod
    def bid(self, outlook: Outlook) -> Bid | None:
        """Return the cost of the next update by `costs/`, or None if this way cannot do it."""

    @abstractmethod
    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Move `electrons.moving` over the spans, and hand `sink` their ψ at the `times` of all spans."""


def cheapest(ways: Sequence[Way], outlook: Outlook) -> tuple[Way, Bid]:
    """Return the way whose bid is lowest, its investment included, and that bid."""
    bids = [(way, bid) for way in ways if (bid := way.bid(outlook))]
    return min(bids, key=lambda offer: offer[1].cost + offer[1].investment)
