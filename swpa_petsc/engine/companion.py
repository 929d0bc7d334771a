"""What travels with the electrons: further columns, or classical variables."""

import math
from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array, Tree
from .electrons import Panel
from .span import Span
from .way import Way


class Replan(Exception):
    """A companion's way has moved nothing, and wants the update planned anew. All ranks raise it."""


class Companion:
    """The engine calls `begin` and `finish` around each update, on all ranks. Every part is optional."""

    way: Way | None = None  # if set, no other way is used
    longest: float = math.inf  # the most periods in one update
    may_wait = False  # whether an update may be one span of many periods, in which ψ is not sampled
    width = 0  # how many numbers it records at each output time, beside the observables

    def start(self) -> None:
        """The initial electrons are there. A resumed run calls `restore` instead."""

    def next_stop(self, time: float) -> float:
        """The first time after `time` at which an update must end."""
        return math.inf

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        """The times within the spans at which its columns are to be read."""
        return np.empty(0)

    def panels(self) -> list[Panel]:
        """Its columns, each panel with a `reader`. They are moved in place, and count nothing in ρ.

        Every group of ranks moves the panels that it is given here.
        """
        return []

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> Array | None:
        """The engine is at the end of the `spans`, which are none if it only looked at the present.

        It may fill in `values` (outputs, observables). It returns its own numbers (outputs, width).
        """
        return None

    def state(self) -> Tree:
        """Joins the engine's state in a checkpoint, so its keys must be its own. Rank 0's is written."""
        return {}

    def restore(self, state: Tree) -> None:
        """From the whole state, on every rank."""
