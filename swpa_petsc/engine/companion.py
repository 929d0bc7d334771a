"""What travels with the electrons: further columns, or classical variables.

This is how a feature joins a run without the engine knowing it by name. Green functions and noise bring
columns that every way moves beside the electrons, and a feedback brings a way of its own.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..numerics.arrays import Array, Tree
from .electrons import Panel
from .span import Span
from .way import Way


class Replan(Exception):
    """Raised on all ranks by a companion's way that has moved nothing, to have the update planned anew."""


class Companion:
    """The engine calls `begin` and `finish` around each update, on all ranks. Every method is optional."""

    way: Way | None = None  # if set, no other way is used
    longest: float = math.inf  # the most periods in one update
    may_wait = False  # whether an update may be one span of many periods, in which ψ is not sampled
    width = 0  # how many numbers it records at each output time, beside the observables

    def start(self) -> None:
        """Set up, once the initial electrons are there. A resumed run calls `restore` instead."""

    def next_stop(self, time: float) -> float:
        """Return the first time after `time` at which an update must end."""
        return math.inf

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Prepare for an update, and return the times within its spans at which ψ is to be read."""
        return np.empty(0)

    def panels(self) -> list[Panel]:
        """Return the companion's columns, each panel with a `reader` for its ψ.

        They are moved in place, and count nothing in ρ. Every group of ranks moves the panels that it is
        given here.
        """
        return []

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> Array | None:
        """End an update, and return the companion's own numbers (outputs, width), if it has any.

        The engine is at the end of the `spans`, which are none if it only looked at the present. The
        companion may fill in its observables among the `values` (outputs, observables).
        """
        return None

    def state(self) -> Tree:
        """Return what a checkpoint must hold, under keys of its own. That of rank 0 is written."""
        return {}

    def restore(self, state: Tree) -> None:
        """Go on from the whole state of a checkpoint, which every rank has read."""
