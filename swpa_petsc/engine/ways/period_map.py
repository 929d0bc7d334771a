"""The map of the electrons' state over whole periods, and its powers.

Over any number of periods the density matrix among the modes changes as

    ρ → M ρ M† + F,

where M moves the electrons that were there at the start, and F is the density matrix of those that have
entered since. Two such maps compose to one of the same form,

    M = M₂ M₁,    F = M₂ F₁ M₂† + F₂,

so the map of n periods takes about log₂ n compositions, by repeated squaring.

Whatever accumulates meanwhile, such as the charge that passes a contact, is a function of the state at the
start. A `Tally` gives the coefficients of that function and their rule of composition, and the map carries
the coefficients along.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ...linalg.factorise import add_outer
from ...linalg.operators import product
from ...linalg.ranks import Ranks
from ...numerics.arrays import Array, drop_underflow


class PeriodMap(NamedTuple):
    """The map over a number of `periods`. Each matrix is this rank's rows of modes × modes."""

    periods: int
    motion: Array  # M
    entered: Array  # F
    counts: dict["Tally", Any]  # the coefficients of each tally


class Tally(ABC):
    """A quantity that accumulates while the electrons move, and whose coefficients a `PeriodMap` carries."""

    orbitals: Array  # the rising positions, among the watched orbitals, at which it needs ψ
    most_periods: float = math.inf  # that `measure` can take at once

    @abstractmethod
    def measure(self, nodes: Array, weights: Array, psi: Array, motion: Array) -> Any:
        """Return the coefficients for a few periods, over which the map is M = `motion`.

        The `nodes` and `weights` integrate a product of two ψ over those periods. `psi` has the shape
        (nodes, `orbitals`, columns). Its columns start as the modes, and those that follow the modes are the
        electrons that enter.
        """

    @abstractmethod
    def compose(self, first: PeriodMap, second: PeriodMap) -> Any:
        """Return the coefficients for the periods of `first` followed by those of `second`."""


def compose(ranks: Ranks, first: PeriodMap, second: PeriodMap) -> PeriodMap:
    """Return the map of `first` followed by `second`."""
    size = first.motion.shape[1]
    counts = {tally: tally.compose(first, second) for tally in first.counts}
    entered = second.entered.copy("F")
    moved = product(second.motion, ranks.gather(first.entered, size))
    add_outer(entered, moved, ranks.gather(second.motion, size))
    motion = product(second.motion, ranks.gather(first.motion, size))
    drop_underflow(motion)  # the amplitudes of what has left decay without end
    return PeriodMap(first.periods + second.periods, motion, entered, counts)


def power(ranks: Ranks, base: PeriodMap, count: int) -> PeriodMap:
    """Return the map of `count` ≥ 1 repetitions of `base`, by the binary digits of `count`."""
    result = base
    for digit in f"{count:b}"[1:]:
        result = compose(ranks, result, result)
        if digit == "1":
            result = compose(ranks, result, base)
    return result
