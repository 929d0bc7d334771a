"""Fills a subspace with the vectors G(z)|sources⟩: a rational Krylov space whose shifts the ranks share.

Each vector is scaled by √|Im z| and by the demand at its energy, so that a rest above 1 would break `tol`.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.ranks import Communicator, shared_out
from ...numerics.arrays import Array
from .demand import Demand
from .lattice import Lattice
from .subspace import Subspace

HEIGHT = 5.5  # of the shifts along the window, in 1/horizon
_LATE = np.exp(HEIGHT) / 30  # makes up for how weakly a shift sees the latest times; calibrated
_RATIO = 3.0  # between neighbouring heights above mu
_COLUMNS = 96  # that are orthogonalised together
_MOST_ROUNDS = 4  # of refinement after the planned shifts
_TOLERATED = 4.0  # rest at a fresh energy; what was dropped from all the shifts around it adds up


class Shift(NamedTuple):
    z: complex
    weight: float
    probes: int  # random mixtures of the sources, if that is fewer than all


class Sampler:
    """`gates` (times, coefficients) are values that act unevenly within a part, or none."""

    def __init__(
        self, world: Communicator, lattice: Lattice, space: Subspace, sources: Array, gates: Array | None
    ) -> None:
        self._world, self._lattice, self._space, self._sources = world, lattice, space, sources
        self._gates = gates
        self._echoes = np.zeros((lattice.region.size, 0), complex)  # mixtures of the window's waves
        self.shifts = 0

    def fill(self, demand: Demand, sides: Sequence[int], channels: int) -> float:
        """Returns the rest at fresh energies along the window, in units of what is allowed."""
        self._unit, self._peak, every, few = demand.unit, demand.peak, len(self._sources), channels + 3
        heights, excess = demand.heights(_RATIO)
        above = [
            Shift(
                demand.mu + 1j * side * height,
                weight / 2,
                every if height > demand.half_width / 2 else few,
            )
            for height, weight in zip(heights, excess)
            for side in (1, -1)
        ]
        self._offer([shift for shift in above if shift.probes == every])
        worst = 0.0
        for side in sides:
            worst = max(worst, self._along(demand, side, few))
        self._offer([shift for shift in above if shift.probes != every])
        return worst

    def _along(self, demand: Demand, side: int, probes: int) -> float:
        """From coarse to fine, and only between neighbours that were not yet spanned."""
        height = HEIGHT / demand.horizon
        grid, count = demand.delay_count(height, _LATE * np.exp(-HEIGHT))
        halvings = max(int(np.log2(count[-1] / 4)), 0)
        marks = np.linspace(0, count[-1], int(np.ceil(count[-1] / 2**halvings)) + 1)

        def offer(places: Array, probes: int) -> Array:
            energies = np.interp(places, count, grid)
            weights = _LATE * demand.at(energies)
            return self._offer([Shift(e + 1j * side * height, w, probes) for e, w in zip(energies, weights)])

        # The closed channels change slowly along the window, so three shifts hold them.
        full = np.isin(np.arange(len(marks)), np.rint(np.array([0.25, 0.5, 0.75]) * (len(marks) - 1)))
        offer(marks[full], len(self._sources))
        offer(marks[~full], probes)
        starts, width = marks[:-1], marks[1]
        for _ in range(halvings):
            width /= 2
            lacking = starts[offer(starts + width, probes) > 1]
            starts = np.sort(np.r_[lacking, lacking + width])
        # The plan is checked at a sample of the gaps that are left, and refined around those that fail.
        planned = np.arange(0, count[-1] - width / 2, width)
        rests = offer(planned[2::5] + width / 2, probes)
        failed = planned[2::5][rests > _TOLERATED]
        starts = planned[np.abs(planned[:, None] - failed).min(axis=1, initial=np.inf) < 4.5 * width]
        worst = float(rests.max(initial=0))
        for _ in range(_MOST_ROUNDS):
            if not len(starts):
                break
            width /= 2
            rests = offer(starts + width, probes := probes + probes // 2)
            lacking, worst = starts[rests > _TOLERATED], float(rests.max())
            starts = np.sort(np.r_[lacking, lacking + width])
        return worst / _TOLERATED

    def _offer(self, shifts: Sequence[Shift]) -> Array:
        """The rest of each, before it joined."""
        rests, first = [np.empty(0)], 0
        while first < len(shifts):
            columns = min(shifts[first].probes, len(self._sources))
            batch = shifts[
                first : first + -(-max(_COLUMNS // columns, 1) // self._world.size) * self._world.size
            ]
            tasks = [partial(self._sample, shift, self.shifts + k) for k, shift in enumerate(batch)]
            blocks = shared_out(self._world, tasks)
            rests.append(self._space.add(blocks))
            if self._gates is not None:
                self._remember(batch, blocks)
            first, self.shifts = first + len(batch), self.shifts + len(batch)
        return np.concatenate(rests)

    def _sample(self, shift: Shift, seed: int) -> Array:
        """(lattice, columns)."""
        lattice, count, rng = self._lattice, len(self._sources), np.random.default_rng(seed)
        sources = np.zeros((lattice.region.size, min(shift.probes, count)), complex)
        sources[self._sources] = np.eye(count) if shift.probes >= count else _mixing(rng, count, shift.probes)
        scale = np.sqrt(abs(shift.z.imag) * self._unit)
        if self._gates is None:
            return lattice.solve(shift.z, sources * (scale * shift.weight))
        # A gate changes the waves while it stands, and turns one into another while it moves.
        frozen, moving = self._gates[rng.integers(len(self._gates), size=2)]
        turned = lattice.term(moving)[: len(sources), : len(sources)] @ self._echoes
        block = lattice.solve(shift.z, np.hstack([sources * scale, turned]), frozen)
        second = block[:, sources.shape[1] :]
        second *= 1 / np.sqrt(self._peak) / np.maximum(np.linalg.norm(second, axis=0), 1)
        return block * shift.weight

    def _remember(self, batch: Sequence[Shift], blocks: Sequence[Array]) -> None:
        rng, size = np.random.default_rng(self.shifts), self._lattice.region.size
        waves = np.hstack([block[:size] / self._peak for block in blocks])
        mixed = np.hstack([self._echoes, waves / np.maximum(np.linalg.norm(waves, axis=0), 1)])
        self._echoes = mixed @ _mixing(rng, mixed.shape[1], 8)


def _mixing(rng: np.random.Generator, count: int, columns: int) -> Array:
    """Random columns M with M M† = 1 on average."""
    return np.exp(2j * np.pi * rng.random((count, columns))) / np.sqrt(columns)
