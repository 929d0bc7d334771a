"""Which hard walls a run lowers.

It lowers all those whose error (`wall_error.py`) stays within `tol`, and follows the phase of the others.
Only where that would cost very much does it lower more of them, and warn. What is found here is kept in
`problem.findings`, since the choice of a basis asks several times.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import costs
from ...model.activity import Activity
from ..problem import Problem
from .estimate import estimate_trains, with_train_cells
from .wall_error import SeparatedWalls
from .wall_rotation import band_interval, wall_heights

_CELLS = 2  # of a lead next to a wall, that the rotation may reach; it falls by hopping/height with each
_SHARE_OF_TOL = 0.5  # that the walls may take; the rest is for the leads and the steps
_NEGLIGIBLE_PHASE = 1e-2  # in units of tol: what a term of H that is left out may do over the whole horizon
# Where ψ itself is read, a wall's own phase shows in it. Only walls this many half-widths of the bands high
# are then lowered; an empirical value.
_FAR_FOR_ALL_ENERGIES = 300.0

LIVE_ACTIVITY = ("live activity",)  # the key in `problem.findings` of what the live terms have done


class WallChoice(NamedTuple):
    """The sites from `height` on are lowered; none if that is infinite."""

    height: float = math.inf
    may_miss_tol: bool = False


def candidate_heights(problem: Problem) -> list[float]:
    """Return the heights, rising, from each of which on all sites could be lowered."""
    heights = wall_heights(problem.system, problem.fermi.mu)
    if heights and problem.all_energies:
        _, radius = band_interval(problem.system, problem.fermi.mu)
        return [height for height in heights if height > _FAR_FOR_ALL_ENERGIES * radius]
    return heights


def with_wall_cells(problem: Problem, height: float) -> Problem:
    """Return the problem with more cells of each lead that touches such a wall, or a wall's neighbour."""
    system = problem.system
    centre, _ = band_interval(system, problem.fermi.mu)
    walls = np.where(np.abs(system.device.diagonal().real - centre) >= height, 1.0, 0.0)
    near_walls = walls + abs(system.device) @ walls
    return problem.with_cells(
        [_CELLS if (abs(lead.contact) @ near_walls).any() else 0 for lead in system.leads]
    )


def negligible_energy(problem: Problem) -> float:
    """Return the size below which a term of H does no harm in the whole run, even in resonance."""
    return _NEGLIGIBLE_PHASE * problem.tol / problem.horizon


def planned_activity(problem: Problem, longest: float = math.inf) -> Activity:
    """Return what the given drives do up to the planned end. `longest` is that of `Activity.survey`."""
    key = "activity", problem.end, min(longest, problem.end)
    if key not in problem.findings:
        activity = Activity(problem.region.driven)
        activity.survey(problem.region, problem.end, negligible_energy(problem), longest)
        problem.findings[key] = activity
    return problem.findings[key]


def choose_walls(problem: Problem, quickly: bool = False) -> WallChoice:
    """Return the walls that a run lowers, or that its checkpoint has lowered.

    `quickly` is for estimates, which may be wrong: it reads only the start of a drive that does not repeat,
    and takes the walls of a large device as lowered.
    """
    heights = candidate_heights(problem)
    if problem.stored is not None or not heights:
        return WallChoice((problem.stored or {}).get("walls", math.inf))
    if quickly and problem.system.size > costs.trains.SEPARATED_SITES:
        return WallChoice(heights[0])
    longest = costs.trains.SURVEYED_TIME / problem.system.energy_unit if quickly else math.inf
    key = "choice", problem.end, min(longest, problem.end), heights[0]
    if key not in problem.findings:
        walled = with_wall_cells(with_train_cells(problem), heights[0])
        problem.findings[key] = _cheapest_choice(walled, heights, planned_activity(walled, longest))
    return problem.findings[key]


def _cheapest_choice(problem: Problem, heights: list[float], activity: Activity) -> WallChoice:
    """Return the lowest of the `heights` that holds `tol`, unless a lower one saves enough time to warn for.

    Live terms count with what they did in an earlier attempt at this run, if there was one.
    """
    if live := problem.findings.get(LIVE_ACTIVITY):
        activity = activity.joined(live, problem.end)
    safe, unsafe = math.inf, []
    for height in heights:
        error = SeparatedWalls(problem, height).error(activity, problem.end)
        if error <= _SHARE_OF_TOL * problem.asked_tol:
            safe = height
            break
        if error < math.inf:
            unsafe.append(height)
    if not unsafe:
        return WallChoice(safe)
    # Each step down from the safe height errs more, and so must save the price of a warning once more.
    wire_modes = costs.trains.CHANNEL_MODES * sum(lead.size for lead in problem.system.leads)
    offers = []
    for steps, height in enumerate([safe, *reversed(unsafe)]):
        seconds = estimate_trains(problem, wire_modes, height).seconds + steps * costs.choice.DOUBT
        offers.append((seconds, WallChoice(height, may_miss_tol=steps > 0)))
    _, choice = min(offers)
    return choice
