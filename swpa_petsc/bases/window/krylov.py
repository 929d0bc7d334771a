"""Fills a subspace with the vectors G(z)|sources⟩, where G(z) = (z − H)⁻¹ on the lattice.

Their span is a block rational Krylov space (Ruhe, Linear Algebra Appl. 58, 391 (1984)). Each shift z costs
one sparse factorisation, and the ranks share the shifts. A vector is scaled by √|Im z|, which gives an open
channel a norm near 1, and by the precision at its energy. A residual above 1 would then break `tol`.

Most sources feed closed channels, which vary slowly with z, so a few shifts with all sources hold those. The
other shifts add only the open channels, and a few random mixtures of the sources, the *probes*, find them
(Halko, Martinsson and Tropp, SIAM Rev. 53, 217 (2011)).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.ranks import Communicator, shared_out
from ...numerics.arrays import Array
from .demand import Demand
from .lattice import Lattice
from .subspace import Subspace

# All these values are empirical.
SHIFT_HEIGHT = 5.5  # of the shifts along the window, in 1/horizon
_LATE_SHARE = 1 / 30  # of the precision, that a wave still needs at the horizon
_LATE_WEIGHT = _LATE_SHARE * np.exp(SHIFT_HEIGHT)  # makes up for how weakly a shift sees that late a time
_SEA_RATIO = 3.0  # between neighbouring heights above mu
_FIRST_GAPS = 4  # at least, between the first shifts along the window
_FULL_PLACES = (0.25, 0.5, 0.75)  # across the window, of the shifts that take all sources
_CHECK_EVERY = 5  # gaps between the planned shifts, of which the middle one is checked
_TOLERATED_RESIDUAL = 4.0  # at a fresh energy; what was dropped from all the shifts around it adds up
_MOST_ROUNDS = 4  # of halving the gaps that fail the check
_KEPT_WAVES = 8  # random mixtures of all waves so far, on which a moving gate is let act


class Shift(NamedTuple):
    """A complex energy, with the factor on its vectors and their largest number."""

    z: complex
    weight: float
    probes: int


class KrylovSampler:
    """Extends a subspace by the waves of a window, at the `sources`, which are orbitals of the region.

    `gate_values` (a few, coefficients) are values of drives that act unevenly within a large part, if any do.
    """

    def __init__(
        self,
        world: Communicator,
        lattice: Lattice,
        space: Subspace,
        window: Demand,
        sources: Array,
        gate_values: Array | None,
    ) -> None:
        self._world = world
        self._lattice = lattice
        self._space = space
        self._window = window
        self._sources = sources
        self._gate_values = gate_values
        self._earlier_waves = np.zeros((lattice.region.size, 0), complex)
        self.shifts = 0  # how many have been taken

    def fill(self, half_planes: Sequence[int], channels: int) -> float:
        """Add the Fermi sea, and the window's waves in these half planes, for so many open channels.

        Returns the largest residual at fresh energies, over the tolerated one.
        """
        window, probes = self._window, channels + costs.window.SPARE_PROBES
        every = len(self._sources)
        sea = [
            Shift(
                window.mu + 1j * sign * height,
                precision / 2,
                every if height > window.half_width / 2 else probes,
            )
            for height, precision in zip(*window.sea_heights(_SEA_RATIO))
            for sign in (1, -1)
        ]
        # The shifts with all sources come first, so that the probes of the others meet only open channels.
        self._extend([shift for shift in sea if shift.probes == every])
        residuals = [self._fill_along_window(half_plane, probes) for half_plane in half_planes]
        self._extend([shift for shift in sea if shift.probes != every])
        return max(residuals) / _TOLERATED_RESIDUAL

    def _fill_along_window(self, half_plane: int, probes: int) -> float:
        """Add shifts along the window from coarse to fine, and return the last residual at fresh energies.

        Shifts are placed by their running number (`shift_counts`), in which the planned ones lie about 1
        apart. A gap between two shifts is known by its start and its width.
        """
        window = self._window
        height = SHIFT_HEIGHT / window.horizon
        grid, counts = window.shift_counts(height, _LATE_SHARE)

        def extend_at(places: Array, probes: int) -> Array:
            """Add the shifts at these running numbers, and return their residuals."""
            energies = np.interp(places, counts, grid)
            shifts, weights = energies + 1j * half_plane * height, _LATE_WEIGHT * window.precision(energies)
            return self._extend([Shift(z, weight, probes) for z, weight in zip(shifts, weights)])

        halvings = max(int(np.log2(counts[-1] / _FIRST_GAPS)), 0)
        gaps = math.ceil(counts[-1] / 2**halvings)
        places = np.linspace(0, counts[-1], gaps + 1)
        is_full = np.isin(np.arange(gaps + 1), np.rint(np.multiply(_FULL_PLACES, gaps)))
        extend_at(places[is_full], len(self._sources))
        extend_at(places[~is_full], probes)

        # A gap whose middle was already spanned is not halved any further.
        starts, width = places[:-1], places[1]
        for _ in range(halvings):
            width /= 2
            lacking = starts[extend_at(starts + width, probes) > 1]
            starts = np.sort(np.r_[lacking, lacking + width])

        # A sample of all gaps is checked. Around those that fail, the gaps are halved with more probes.
        planned = np.arange(0, counts[-1] - width / 2, width)
        checked = planned[_CHECK_EVERY // 2 :: _CHECK_EVERY]
        residuals = extend_at(checked + width / 2, probes)
        failed = checked[residuals > _TOLERATED_RESIDUAL]
        to_nearest_failure = np.abs(planned[:, None] - failed).min(axis=1, initial=np.inf)
        starts = planned[to_nearest_failure < (_CHECK_EVERY - 0.5) * width]
        for _ in range(_MOST_ROUNDS):
            if not len(starts):
                break
            width /= 2
            probes += probes // 2
            residuals = extend_at(starts + width, probes)
            lacking = starts[residuals > _TOLERATED_RESIDUAL]
            starts = np.sort(np.r_[lacking, lacking + width])
        return float(residuals.max(initial=0))

    def _extend(self, shifts: Sequence[Shift]) -> Array:
        """Add the vectors of these shifts to the subspace, in batches that keep all ranks busy.

        Returns for each shift the norm of the part that the subspace lacked, in units of the allowed error.
        """
        residuals, ranks = [np.empty(0)], self._world.size
        while shifts:
            columns = min(shifts[0].probes, len(self._sources))
            count = ranks * math.ceil(max(costs.window.KRYLOV_COLUMNS // columns, 1) / ranks)
            batch, shifts = shifts[:count], shifts[count:]
            tasks = [partial(self._vectors, shift, seed) for seed, shift in enumerate(batch, self.shifts)]
            blocks = shared_out(self._world, tasks)
            residuals.append(self._space.extend(blocks))
            if self._gate_values is not None:
                self._mix_into_earlier_waves(blocks)
            self.shifts += len(batch)
        return np.concatenate(residuals)

    def _vectors(self, shift: Shift, seed: int) -> Array:
        """Return the scaled vectors (lattice, columns) of one shift. The seed fixes them on any rank."""
        lattice, count, random = self._lattice, len(self._sources), np.random.default_rng(seed)
        mixtures = np.eye(count) if shift.probes >= count else _random_mixtures(random, count, shift.probes)
        size, columns = lattice.region.size, mixtures.shape[1]
        sources = np.zeros((size, columns), complex)
        sources[self._sources] = mixtures * np.sqrt(abs(shift.z.imag) * self._window.unit)
        if self._gate_values is None:
            return lattice.solve(shift.z, sources * shift.weight)

        # A gate changes the waves while it stands, so G is taken under one of its values. While it moves,
        # it scatters earlier waves to this energy. That is of second order, and needs half the digits.
        standing, moving = self._gate_values[random.integers(len(self._gate_values), size=2)]
        scattering = lattice.term(moving)[:size, :size] @ self._earlier_waves
        block = lattice.solve(shift.z, np.hstack([sources, scattering]), standing)
        scattered = block[:, columns:]
        scattered /= np.sqrt(self._window.peak) * np.maximum(np.linalg.norm(scattered, axis=0), 1)
        return block * shift.weight

    def _mix_into_earlier_waves(self, blocks: Sequence[Array]) -> None:
        """Mix new vectors, each with a norm of 1 at most, into the few that stand for all waves so far."""
        waves = np.hstack([block[: self._lattice.region.size] for block in blocks]) / self._window.peak
        joined = np.hstack([self._earlier_waves, waves / np.maximum(np.linalg.norm(waves, axis=0), 1)])
        random = np.random.default_rng(self.shifts)
        self._earlier_waves = joined @ _random_mixtures(random, joined.shape[1], _KEPT_WAVES)


def _random_mixtures(random: np.random.Generator, rows: int, columns: int) -> Array:
    """Return a matrix M of random phases, with M M† = 1 on average."""
    return np.exp(2j * np.pi * random.random((rows, columns))) / np.sqrt(columns)
