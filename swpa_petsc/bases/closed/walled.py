"""Builds a basis of sites on a region whose hard walls are lowered, and watches the error of that."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ... import costs
from ...linalg.operators import LinearMap, SparseMap
from ...linalg.ranks import agreed, on_root
from ...model.activity import Activity
from ...numerics.arrays import Array, Tree
from ...stationary.sea import rounded_up
from ..basis import Basis, Outgrown
from ..modes import Modes
from ..problem import Problem
from .estimate import lowered_walls
from .wall_choice import (
    LIVE_ACTIVITY,
    candidate_heights,
    negligible_energy,
    planned_activity,
    with_wall_cells,
)
from .wall_error import Walls
from .walls import LoweredRegion

_LOWERED = 1.02  # the idle levels' distance from the bands' centre, in half-widths: just outside the bands
_FEW_NODES = 3  # at which a feedback is read if all but its mean may count as being in resonance
_REVIEWS = 1.3  # under feedback the error is bounded whenever the time has grown by this factor


def build_with_walls(problem: Problem, build: Callable[[Problem], Modes]) -> Modes:
    """`build` must give the region's orbitals as the first active modes. The region may grow."""
    heights, stored = candidate_heights(problem), problem.stored
    if not heights or (stored is not None and "walls" not in stored):
        return build(problem)
    problem = with_wall_cells(problem, heights[0])
    height = on_root(problem.world, lambda: lowered_walls(problem).height)
    return WalledModes(problem, Walls(problem, height), build)


class WalledModes(Modes):
    """The modes of the lowered region, seen from the true one.

    Whenever the run goes further or a feedback has acted, the error is bounded anew. If it then exceeds
    `tol`, the run is repeated with fewer walls, or warns where that would cost too much.
    """

    def __init__(self, problem: Problem, walls: Walls, build: Callable[[Problem], Modes]) -> None:
        self.problem, self._walls = problem, walls
        drop = negligible_energy(problem) / 10  # for each of the entries in a row
        region = LoweredRegion(problem.region, walls.parts, walls.centre, _LOWERED * walls.radius, drop)
        self._factors = region.factors
        self._inner = inner = build(problem.with_region(region))
        self.ranks, self.size, self.active, self.clocks = inner.ranks, inner.size, inner.active, inner.clocks
        self.lead_of_mode, self.lead_of_active = inner.lead_of_mode, inner.lead_of_active
        self.relevance, self.reduce, self.expand = inner.relevance, inner.reduce, inner.expand
        self.origin, self.doubts, self.report = inner.origin, inner.doubts, inner.report

        sides, rotation = walls.parts.sides, walls.parts.rotation[problem.watched]
        overlap = sparse.csr_matrix(rotation @ sparse.diags(1.0 * (sides == 0)))
        overlap.resize(len(problem.watched), self.active)
        self._overlap = SparseMap(self.ranks, overlap)
        filled, (a, b) = rotation[:, sides < 0], problem.meter.pairs
        self.offset = np.asarray(filled[a].multiply(filled[b].conj()).sum(axis=1)).ravel()
        self.report["walls"] = np.flatnonzero(sides)
        self.idle = self.report["walls"].tolist()

        self._given, self._fed_back = Activity(problem.region.driven), Activity(problem.region.driven)
        self._end, self._admitted, self._doubt = 0.0, problem.asked_tol, ""
        self._reviewed = 0.0  # the time up to which the feedback has been reviewed
        if problem.has_live_terms and self.idle:
            self.drive_nodes = agreed(problem.world, self._nodes_needed())

    def _nodes_needed(self) -> int:
        """Few if the walls are so high that a fed-back term of one energy unit could be in resonance."""
        problem, worst = self.problem, Activity(self.problem.region.driven)
        duration, fed = problem.end or problem.horizon, problem.live_terms
        amplitudes = problem.region.resolution(problem.system.energy_unit)
        worst.unresolved = np.where(fed & np.isfinite(amplitudes), amplitudes, 0) * duration
        harmless = self._walls.error(worst, duration) < problem.asked_tol / 10
        return _FEW_NODES if harmless else costs.stepping.RHO_NODES

    def prepare(self, end: float) -> None:
        self._end = max(end, self._end)
        if self.idle:
            self._given = on_root(self.problem.world, self._surveyed)
            self._review(self._given.joined(self._fed_back, 0.0))
        self._inner.prepare(end)

    def _surveyed(self) -> Activity:
        """The activity of the given drives. Between the calls of a `Simulation` a function may change."""
        problem = self.problem
        if problem.outputs and self._end <= problem.end:
            return planned_activity(problem)
        self._given.survey(problem.region, self._end, negligible_energy(problem))
        return self._given

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:
        problem = self.problem
        fed = np.flatnonzero(problem.live_terms)
        self._fed_back.add_samples(coefficients[:, fed], fed, start, end)
        problem.findings[LIVE_ACTIVITY] = self._fed_back
        if end >= min(_REVIEWS * self._reviewed, self._end):
            # A resumed run has not seen the earlier part, which is taken to have been alike.
            self._reviewed = end
            self._review(self._given.joined(self._fed_back, end))

    def _review(self, activity: Activity) -> None:
        problem = self.problem
        error = agreed(problem.world, self._walls.error(activity, self._end))
        if error <= self._admitted:
            return
        for key in set(problem.findings) - {LIVE_ACTIVITY}:
            del problem.findings[key]
        longer = problem.until(max(self._end, problem.end)).in_basis(problem.basis)
        if (
            error == math.inf
            or on_root(problem.world, lambda: lowered_walls(longer)).height > self._walls.height
        ):
            reason = "A drive or the temperature reaches a hard wall."
            assert isinstance(problem.basis, Basis)
            raise Outgrown(reason, problem.basis, self._end)
        # The bound grows with the run, and a margin keeps the warnings few.
        self._admitted = 2 * error
        self.doubts[:] = [doubt for doubt in self.doubts if doubt != self._doubt]
        self._doubt = (
            "A drive or the temperature reaches a hard wall that is too high to be resolved, "
            f"so errors may reach {rounded_up(self._admitted)}."
        )
        self.doubts.append(self._doubt)

    def generator(self, phases: Array, coefficients: Array) -> LinearMap:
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
        return {**self._inner.stored(), "walls": self._walls.height}
