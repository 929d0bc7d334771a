"""Which hard walls a run lowers: all those whose error stays within `tol`, unless the rest cost too much."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import costs
from ...model.activity import Activity
from ..problem import Problem
from .wall_error import Walls
from .walls import band_range, wall_heights

_CELLS = 2  # of a lead next to a wall; the rotation falls by hopping/W with each
_SHARE = 0.5  # of tol, that the walls may take
_TWO_TIMES = 300.0  # half-widths of the bands, below which correlations in time follow a wall's own phase

LIVE_ACTIVITY = ("live activity",)  # the key in `problem.findings` of what the live terms have done


class WallChoice(NamedTuple):
    """The sites from `height` on are lowered; none if that is infinite."""

    height: float = math.inf
    doubtful: bool = False  # whether their error may exceed `tol`


def candidate_heights(problem: Problem) -> list[float]:
    """The heights, rising, from each of which on all sites could be lowered."""
    heights = wall_heights(problem.system, problem.fermi.mu)
    if heights and problem.all_energies:
        radius = band_range(problem.system, problem.fermi.mu)[1]
        return [height for height in heights if height > _TWO_TIMES * radius]
    return heights


def with_wall_cells(problem: Problem, height: float) -> Problem:
    """The problem with the cells of the leads that the rotation of such walls reaches."""
    system = problem.system
    centre = band_range(system, problem.fermi.mu)[0]
    reached = 1.0 * (np.abs(system.device.diagonal().real - centre) >= height)
    reached += abs(system.device) @ reached
    return problem.with_cells([_CELLS * bool((abs(lead.contact) @ reached).any()) for lead in system.leads])


def negligible_energy(problem: Problem) -> float:
    """A term of H that stays below this does no harm in the whole run, even in resonance."""
    return problem.tol / 100 / problem.horizon


def planned_activity(problem: Problem, longest: float = math.inf) -> Activity:
    """That of the given drives up to the planned end. `longest` is that of `Activity.survey`."""
    key = "activity", problem.end, min(longest, problem.end)
    activity: Activity | None = problem.findings.get(key)
    if activity is None:
        activity = Activity(problem.region.driven)
        activity.survey(problem.region, problem.end, negligible_energy(problem), longest)
        problem.findings[key] = activity
    return activity


def choose_walls(problem: Problem, activity: Activity, seconds: Callable[[float], float]) -> WallChoice:
    """`seconds(height)` is the time of the run if the walls from that height on are lowered.

    A feedback counts with what it did in an earlier attempt at this run, if there was one.
    """
    if seen := problem.findings.get(LIVE_ACTIVITY):
        activity = activity.joined(seen, problem.end)
    safe, doubtful = math.inf, []
    for height in candidate_heights(problem):
        error = Walls(problem, height).error(activity, problem.end)
        if error <= _SHARE * problem.asked_tol:
            safe = height
            break
        if error < math.inf:
            doubtful.append(height)
    # Of the doubtful choices the highest errs least, so it is taken unless a lower one saves as much again.
    offers = [(seconds(safe), WallChoice(safe))] if doubtful else [(0.0, WallChoice(safe))]
    for count, height in enumerate(reversed(doubtful), 1):
        offers.append((seconds(height) + count * costs.choice.DOUBT, WallChoice(height, True)))
    return min(offers)[1]
