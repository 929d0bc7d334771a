"""The amplitudes of the electrons that one group of ranks holds.

The density matrix is ρ = A diag(w) A†. An "electron" is a column of A with its weight w, which is ±1; any
columns that give the same ρ are as good. A is kept in panels of a few hundred columns, so that the
temporaries of an update stay small.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.factorise import DROPPED_SHARE, add_outer, compressed_share, eigenpairs
from ..linalg.operators import adjoint, product
from ..linalg.ranks import Ranks, agreed, summed, total
from ..numerics.arrays import Array

PANEL = 256  # columns that move together; temporaries are of this width
_WIDEST_PANEL = 320  # a few more electrons join the last panel, rather than start a narrow one
_COMPRESSIONS = 300  # in a run, that may each drop their full share of tol


def compression_tol(problem: Problem, elapsed: float) -> float:
    """Return the `tol` for a compression of ρ that comes `elapsed` after the last one.

    A level that fills slowly loses its gain every time, so frequent compressions must each drop less.
    """
    return problem.level_tol * min(_COMPRESSIONS * elapsed / problem.horizon, 1.0)


@dataclass
class Panel:
    """Some columns of A.

    With a `reader` they are no electrons, but a companion's: the reader gets the times and their ψ, and ρ
    gets nothing.
    """

    amplitudes: Array  # (this rank's modes, columns), in Fortran order
    weights: Array
    reader: Callable[[Array, Array], None] | None = None


class Sink(Protocol):
    """Where a way to advance delivers ψ."""

    @property
    def needed(self) -> Array | None:
        """A mask (times, watched orbitals) of the ψ that is wanted, or None for all."""

    def add(self, psi: Array, panel: Panel) -> None:
        """Take ψ (times, watched orbitals, the panel's columns) at the wanted times."""

    def add_passed(self, integrals: Array) -> None:
        """Take what the cumulative observables gain over a span in which ψ is not sampled."""


class Samples(list[Array]):
    """A sink that keeps the ψ of each panel, for a way that moves trial columns to learn a map."""

    needed = None

    def add(self, psi: Array, panel: Panel) -> None:
        self.append(psi)

    def add_passed(self, integrals: Array) -> None:
        raise NotImplementedError("Columns that stand in for electrons are moved span by span.")


def joined(modes: Modes, panels: Sequence[Panel]) -> tuple[Array, Array]:
    """Return Q† A of all the panels as one block, and their weights."""
    none = np.empty((modes.ranks.own_count(modes.active), 0), complex)
    block = np.hstack([none, *(modes.reduce.apply(panel.amplitudes) for panel in panels)])
    return np.asfortranarray(block), np.concatenate([np.empty(0), *(panel.weights for panel in panels)])


def identity_blocks(rows: Array, size: int) -> Iterator[tuple[Array, Array]]:
    """Yield the given rows of the identity of this size as electrons, a panel at a time."""
    for k in range(0, size, PANEL):
        columns = np.arange(k, min(k + PANEL, size))
        yield rows[:, None] == columns, np.ones(len(columns))


class Electrons:
    """The panels of one group, made from `blocks` of amplitudes with their weights.

    `count` is the number of electrons in all groups. With `shared=False` every group holds all of them.
    """

    def __init__(self, ranks: Ranks, blocks: Iterable[tuple[Array, Array]], shared: bool = True) -> None:
        self._ranks, self._shared = ranks, shared
        self._fill(blocks)
        self._compressed = self.count  # the number that the last factorisation of ρ left
        self._pooled = 0  # the spent electrons that the last pooling had to keep
        self.passengers: list[Panel] = []  # the companions' columns, during an update

    @property
    def moving(self) -> list[Panel]:
        """All the panels that an update must move."""
        return self.panels + self.passengers

    def _fill(self, blocks: Iterable[tuple[Array, Array]]) -> None:
        """Replace the panels by these blocks."""
        self.panels: list[Panel] = []
        for amplitudes, weights in blocks:
            self._append(amplitudes, weights)
        self._recount()

    def _recount(self) -> None:
        """Count the electrons of all groups, which must call this together."""
        local = sum(len(panel.weights) for panel in self.panels)
        self.count: int = total(self._ranks.across, local) if self._shared else local

    def _append(self, amplitudes: Array, weights: Array) -> None:
        """Add columns to the panels."""
        for k in range(0, len(weights), PANEL):
            panel = Panel(np.array(amplitudes[:, k : k + PANEL], complex, order="F"), weights[k : k + PANEL])
            if self.panels and len(self.panels[-1].weights) + len(panel.weights) <= _WIDEST_PANEL:
                last = self.panels.pop()
                both = np.concatenate([last.amplitudes.T, panel.amplitudes.T]).T
                panel = Panel(np.asfortranarray(both), np.concatenate([last.weights, panel.weights]))
            self.panels.append(panel)

    def taken(self) -> Array:
        """Return this group's amplitudes as one block. The panels are given up one by one, to save memory."""
        edges = np.cumsum([0, *(len(panel.weights) for panel in self.panels)])
        block = np.empty((len(self.panels[0].amplitudes), edges[-1]), complex, "F")
        for start, stop in zip(edges, edges[1:]):
            block[:, start:stop] = self.panels.pop(0).amplitudes
        return block

    def own_share(self, count: int) -> slice:
        """Return which of `count` entering electrons this group takes. The groups take turns."""
        if not self._shared:
            return slice(count)
        groups = self._ranks.groups
        return slice((self._ranks.group - self.count) % groups, count, groups)

    def insert(self, amplitudes: Array) -> None:
        """Let fresh electrons of weight 1 enter. Every group gives all of them, and keeps its share."""
        taken = amplitudes[:, self.own_share(amplitudes.shape[1])]
        self._append(taken, np.ones(taken.shape[1]))
        self.count += amplitudes.shape[1]

    def extend(self, amplitudes: Array, weights: Array) -> None:
        """Add further electrons, of which each group gives its own share."""
        self._append(amplitudes, weights)
        self._recount()

    def remove_spent(self, spent: float, tol: float) -> None:
        """Pool the electrons with less than `spent` of their norm left, and drop what the pool can spare.

        Dropping them outright would empty the bound states, of which every one holds a little. A
        rotation among them keeps ρ and collects those shares in a few electrons.
        """
        masks = []
        for panel in self.panels:
            parts = panel.amplitudes.T.view(float)
            masks.append(summed(self._ranks.rows, np.einsum("ij,ij->i", parts, parts)) < spent)
        if agreed(
            self._ranks.rows, costs.stepping.crowded(sum(int(mask.sum()) for mask in masks), self._pooled)
        ):
            pool = np.hstack([panel.amplitudes[:, mask] for panel, mask in zip(self.panels, masks)])
            norms, rotation = eigenpairs(self._ranks, summed(self._ranks.rows, product(adjoint(pool), pool)))
            needed = norms > tol * DROPPED_SHARE
            self._pooled = int((norms[needed] < spent).sum())
            panels, self.panels = self.panels, []
            for mask in masks:
                panel = panels.pop(0)
                self._append(panel.amplitudes[:, ~mask], panel.weights[~mask])
            self._append(product(pool, rotation[:, needed]), np.ones(needed.sum()))
        self._recount()

    @property
    def crowded(self) -> bool:
        """Whether enough electrons have entered for a recompression to pay."""
        return costs.stepping.crowded(self.count, self._compressed)

    def recompress(self, modes: int, tol: float) -> None:
        """Replace the electrons by the fewest that give the same ρ."""
        ranks = self._ranks
        rho = np.zeros((ranks.own_count(modes), modes), complex, "F")
        while self.panels:
            panel = self.panels.pop()
            add_outer(rho, panel.amplitudes * panel.weights, ranks.gather(panel.amplitudes, modes))
        self._fill([compressed_share(ranks, summed(ranks.across, rho), tol)])
        self._compressed = self.count
