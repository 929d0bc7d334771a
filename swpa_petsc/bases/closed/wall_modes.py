"""Runs the closed basis on a region whose hard walls are lowered, and watches the error of that.

The choice of `wall_choice.py` rests on what the drives were planned to do. A run may go further than planned,
and live terms are known only as it goes. So the error is bounded anew from time to time. If it then exceeds
`tol`, the run is repeated with fewer walls lowered, or warns where that would cost too much.
"""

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
from .wall_choice import (
    LIVE_ACTIVITY,
    candidate_heights,
    choose_walls,
    negligible_energy,
    planned_activity,
    with_wall_cells,
)
from .wall_error import SeparatedWalls
from .wall_rotation import LoweredRegion

_ENTRIES_IN_A_ROW = 10  # about so many dropped entries of the rotated H may add up
_FEW_NODES = 3  # at which live terms are read if all but their mean may count as being in resonance
_HARMLESS = 0.1  # the share of tol that such a resonance may take; a safety factor
_REVIEW_GROWTH = 1.3  # under live terms the error is bounded whenever the time has grown by this factor


def build_with_walls(problem: Problem, build: Callable[[Problem], Modes]) -> Modes:
    """Return the modes that `build` makes, on a region with lowered walls if the device has any.

    `build` must give the region's orbitals as the first active modes. The region may grow by some lead cells.
    """
    heights = candidate_heights(problem)
    if not heights or (problem.stored is not None and "walls" not in problem.stored):
        return build(problem)
    problem = with_wall_cells(problem, heights[0])
    choice = on_root(problem.world, lambda: choose_walls(problem))
    return WalledModes(problem, SeparatedWalls(problem, choice.height), build)


class WalledModes(Modes):
    """The modes of the lowered region, seen from the true one.

    Three things differ from the inner modes: the generator has the terms of second order, ψ is rotated
    back to the true sites, and the walls below the bands add their constant filling to ρ.
    """

    def __init__(self, problem: Problem, walls: SeparatedWalls, build: Callable[[Problem], Modes]) -> None:
        self.problem, self._walls = problem, walls
        drop = negligible_energy(problem) / _ENTRIES_IN_A_ROW
        region = LoweredRegion(problem.region, walls.separation, walls.centre, walls.radius, drop)
        self._factors = region.factors
        self._inner = inner = build(problem.with_region(region))
        self.ranks = inner.ranks
        self.size, self.active = inner.size, inner.active
        self.clocks = inner.clocks
        self.lead_of_mode, self.lead_of_active = inner.lead_of_mode, inner.lead_of_active
        self.relevance = inner.relevance
        self.reduce, self.expand = inner.reduce, inner.expand
        self.origin = inner.origin
        self.doubts, self.report = inner.doubts, inner.report  # shared, since the inner modes add to both
        self.report["walls"] = walls.sites
        self.idle = walls.sites.tolist()

        sides, rotation = walls.separation.sides, walls.separation.rotation[problem.watched]
        overlap = sparse.csr_matrix(rotation @ sparse.diags(np.where(sides == 0, 1.0, 0.0)))
        overlap.resize(len(problem.watched), self.active)
        self._overlap = SparseMap(self.ranks, overlap)
        filled, (first, second) = rotation[:, sides < 0], problem.meter.pairs
        self.offset = np.asarray(filled[first].multiply(filled[second].conj()).sum(axis=1)).ravel()

        self._given, self._live = Activity(problem.region.driven), Activity(problem.region.driven)
        self._end = 0.0  # the latest time that the run has been asked to reach
        self._reviewed = 0.0  # the time up to which the live terms have been reviewed
        self._accepted_error = problem.asked_tol  # or the figure of the warning, once there is one
        self._warning = ""
        if problem.has_live_terms and self.idle:
            self.drive_nodes = agreed(problem.world, self._nodes_needed())

    def generator(self, phases: Array, coefficients: Array) -> LinearMap:
        products = coefficients[self._factors].prod(axis=0)
        return self._inner.generator(phases, np.append(coefficients, products))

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

    def _nodes_needed(self) -> int:
        """Return at how many nodes of a piece of time the live terms must be read.

        Few will do if the walls are so high that a live term of one energy unit could be in resonance.
        """
        problem = self.problem
        duration = problem.end or problem.horizon
        amplitudes = problem.region.resolution(problem.system.energy_unit)
        resonant = Activity(problem.region.driven)
        resonant.unresolved = np.where(problem.live_terms & np.isfinite(amplitudes), amplitudes, 0) * duration
        is_harmless = self._walls.error(resonant, duration) < _HARMLESS * problem.asked_tol
        return _FEW_NODES if is_harmless else costs.stepping.RHO_NODES

    def prepare(self, end: float) -> None:
        """Bound the error of the walls up to `end`, and then prepare the inner modes."""
        self._end = max(end, self._end)
        if self.idle:
            self._given = on_root(self.problem.world, self._given_activity)
            self._review(self._given.joined(self._live, 0.0))
        self._inner.prepare(end)

    def _given_activity(self) -> Activity:
        """Return what the given drives do up to the latest time.

        Between the calls of a `Simulation` a function may change, so it is read no further than needed.
        """
        problem = self.problem
        if problem.outputs and self._end <= problem.end:
            return planned_activity(problem)
        self._given.survey(problem.region, self._end, negligible_energy(problem))
        return self._given

    def note_drive(self, start: float, end: float, coefficients: Array) -> None:
        """Count what the live terms did from `start` to `end`, and bound the error anew if that is due."""
        live = np.flatnonzero(self.problem.live_terms)
        self._live.add_samples(coefficients[:, live], live, start, end)
        self.problem.findings[LIVE_ACTIVITY] = self._live
        if end >= min(_REVIEW_GROWTH * self._reviewed, self._end):
            self._reviewed = end
            # A resumed run has not seen the earlier part, which is taken to have been alike.
            self._review(self._given.joined(self._live, end))

    def _review(self, activity: Activity) -> None:
        """Bound the error under this `activity`. If it is too large, raise `Outgrown` or else warn."""
        problem = self.problem
        error = agreed(problem.world, self._walls.error(activity, self._end))
        if error <= self._accepted_error:
            return
        for key in set(problem.findings) - {LIVE_ACTIVITY}:  # they rest on a plan that has not held
            del problem.findings[key]
        longer = problem.until(max(self._end, problem.end)).in_basis(problem.basis)
        if (
            error == math.inf
            or on_root(problem.world, lambda: choose_walls(longer)).height > self._walls.height
        ):
            assert isinstance(problem.basis, Basis)
            raise Outgrown("A drive or the temperature reaches a hard wall.", problem.basis, self._end)
        self._accepted_error = 2 * error  # the bound grows with the run, and a margin keeps the warnings few
        if self._warning:
            self.doubts.remove(self._warning)
        self._warning = (
            "A drive or the temperature reaches a hard wall that is too high to be resolved, "
            f"so errors may reach {rounded_up(self._accepted_error)}."
        )
        self.doubts.append(self._warning)
