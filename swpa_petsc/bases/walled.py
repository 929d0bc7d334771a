"""Builds a basis of sites on a region whose hard walls are lowered, and watches the error of that."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ..linalg.operators import LinearMap, SparseMap
from ..linalg.ranks import on_root
from ..numerics.arrays import Array, Tree
from .modes import Modes, Outgrown
from .problem import Problem
from .walls import LoweredRegion, band_range, separate, wall_heights

_CELLS = 2  # of a lead next to a wall; T falls by hopping/W with each
_HOPELESS = 300.0  # half-widths of the bands from which a wall is lowered even at the price of a warning


def build_with_walls(problem: Problem, build: Callable[[Problem], Modes]) -> tuple[Problem, Modes]:
    """`build` must give the region's orbitals as the first active modes. The region may grow."""
    system, stored = problem.system, problem.stored
    heights = wall_heights(system, problem.fermi.mu)
    centre, radius = band_range(system, problem.fermi.mu) if heights else (0.0, 0.0)
    heights = [height for height in heights if height > _HOPELESS * radius or not problem.two_time]
    if not heights or (stored is not None and "walls" not in stored):
        return problem, build(problem)
    reached = 1.0 * (np.abs(system.device.diagonal().real - centre) >= heights[0])
    reached += abs(system.device) @ reached
    problem = problem.with_cells(
        [_CELLS * bool((abs(lead.contact) @ reached).any()) for lead in system.leads]
    )
    wall = stored["walls"] if stored else on_root(problem.world, lambda: _lowest_wall(problem, heights))
    return problem, WalledModes(problem, _Walls(problem, wall), build)


def _amplitudes(problem: Problem, end: float) -> Array:
    """The largest modulus of each coefficient up to `end`, as far as samples show it."""
    region = problem.region
    kinks = np.concatenate([np.zeros(1), *(drive.kinks() for drive in region.drives)])
    times = np.r_[np.linspace(0, end, 257), kinks[(kinks >= 0) & (kinks <= end)]]
    return np.abs(problem.guess(times)).max(axis=0, initial=0)


def _lowest_wall(problem: Problem, heights: list[float]) -> float:
    amplitudes = _amplitudes(problem, problem.end)
    return next((wall for wall in heights if _Walls(problem, wall).serve(amplitudes, problem.end)), np.inf)


class _Walls:
    """All sites at least `wall` from the bands' centre, separated."""

    def __init__(self, problem: Problem, wall: float) -> None:
        self._problem, self.wall = problem, wall
        self.centre, self.radius = band_range(problem.system, problem.fermi.mu)
        self._levels = problem.region.matrix().diagonal().real - self.centre
        self.parts = separate(problem.region, np.sign(self._levels) * (np.abs(self._levels) >= wall))

    def error(self, amplitudes: Array, end: float) -> float:
        """Of ρ up to `end`, under drives of these amplitudes; inf if one of them takes a wall down.

        A coupling V admixes V/W of a wall's level, which ψ omits, and changes energies E by E V²/W².
        """
        parts, region, walls = self.parts, self._problem.region, self.parts.sides != 0
        driven = sparse.csr_matrix(
            (abs(parts.terms) @ amplitudes, (parts.rows, parts.columns)), (region.size,) * 2
        )
        swing, heights = driven @ np.ones(region.size), np.abs(self._levels[walls])
        if (swing[walls] > heights / 2).any():
            return np.inf
        outside = sum(
            abs(region.contact(k) @ parts.rotation).sum(axis=0).A1 for k in range(len(region.cells))
        )
        admixed = (driven @ (1.0 * ~walls) + outside)[walls] / heights
        omitted = (abs(parts.rotation[self._problem.watched][:, walls]) @ admixed).max()
        radians = (self.radius + swing[~walls].max(initial=0)) * end + 1
        return float(2 * omitted + admixed.max(initial=0) ** 2 * radians)

    def serve(self, amplitudes: Array, end: float) -> bool:
        error = self.error(amplitudes, end)
        return error < (np.inf if self.wall > _HOPELESS * self.radius else self._problem.tol / 2)


class WalledModes(Modes):
    """The modes of the lowered region, seen from the true one."""

    def __init__(self, problem: Problem, walls: _Walls, build: Callable[[Problem], Modes]) -> None:
        self._problem, self._walls = problem, walls
        self._amplitudes, self._end = np.zeros(problem.region.driven), problem.end
        sides, rotation = walls.parts.sides, walls.parts.rotation[problem.watched]
        drop = 1e-3 * problem.tol / problem.horizon
        region = LoweredRegion(problem.region, walls.parts, walls.centre, 1.02 * walls.radius, drop)
        self._factors, inner = region.factors, build(problem.with_region(region))
        vars(self).update({name: value for name, value in vars(inner).items() if not name.startswith("_")})
        self._inner = inner
        overlap = sparse.csr_matrix(rotation @ sparse.diags(1.0 * (sides == 0)))
        overlap.resize(len(problem.watched), self.active)
        self._overlap = SparseMap(self.ranks, overlap)
        filled, (a, b) = rotation[:, sides < 0], problem.meter.pairs
        self.offset = filled[a].multiply(filled[b].conj()).sum(axis=1).A1
        self.report = {**inner.report, "walls": np.flatnonzero(sides)}

    def prepare(self, end: float) -> None:
        problem, self._end = self._problem, max(end, self._end)
        amplitudes = on_root(problem.world, lambda: _amplitudes(problem, end))
        if not problem.world.bcast(self._walls.serve(amplitudes, end)):
            raise Outgrown("A drive acts too strongly on a hard wall.", problem.basis, end)
        self._assess(amplitudes)
        self._inner.prepare(end)

    def _assess(self, amplitudes: Array) -> None:
        self._amplitudes = np.maximum(self._amplitudes, 1.1 * amplitudes)
        error = min(self._walls.error(self._amplitudes, self._end), 1.0)
        if error > self._problem.tol and not any("hard wall" in doubt for doubt in self.doubts):
            self.doubts.append(f"A drive acts on a hard wall or its bonds, so errors may reach {error:.0e}.")

    def generator(self, phases: Array, coefficients: Array) -> LinearMap:
        if (np.abs(coefficients) > self._amplitudes).any():  # between the samples, or by feedback
            self._assess(2 * np.abs(coefficients))
        return self._inner.generator(
            phases, np.append(coefficients, coefficients[self._factors].prod(axis=0))
        )

    def overlap(self, phases: Array) -> LinearMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        return self._inner.frequency(coefficients)

    def touched(self, terms: Array) -> Array:
        return self._inner.touched(np.append(terms, terms[self._factors].any(axis=0)))

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        return self._inner.initial_electrons()

    def stored(self) -> Tree:
        return {**self._inner.stored(), "walls": self._walls.wall}
