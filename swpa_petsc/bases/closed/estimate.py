"""The size, time and memory of a run in the closed basis, before anything is built."""

import math

import numpy as np

from ... import costs
from ...leads.wires import Chain
from ...stationary.resolvent import cells_needed, lead_occupations
from ..basis import Estimate
from ..problem import Problem
from ..train_estimate import Trains, estimate_run
from .wall_choice import WallChoice, candidate_heights, choose_walls, planned_activity, with_wall_cells
from .walls import band_range


def _with_trains(problem: Problem) -> Problem:
    """With the region that trains need, whatever `problem.basis` would ask for."""
    return problem.in_basis(None).with_cells(
        cells_needed(problem.system, problem.ports, problem.observed_cells)
    )


def lowered_walls(problem: Problem, quickly: bool = False) -> WallChoice:
    """The walls that a run in the closed basis lowers. `quickly` is for estimates, and may be wrong."""
    heights = candidate_heights(problem)
    if problem.stored is not None or not heights:
        return WallChoice((problem.stored or {}).get("walls", math.inf))
    if quickly and problem.system.size > costs.trains.SEPARATED_SITES:
        return WallChoice(heights[0])
    longest = costs.trains.SURVEYED_TIME / problem.system.energy_unit if quickly else math.inf
    key = "choice", problem.end, min(longest, problem.end), heights[0]
    if key not in problem.findings:
        walled = with_wall_cells(_with_trains(problem), heights[0])
        wire_modes = costs.trains.CHANNEL_MODES * sum(lead.size for lead in problem.system.leads)
        problem.findings[key] = choose_walls(
            walled,
            planned_activity(walled, longest),
            lambda height: _estimate_trains(walled, wire_modes, height).seconds,
        )
    choice: WallChoice = problem.findings[key]
    return choice


def estimate_closed(problem: Problem, wire_modes: int) -> Estimate:
    """For the closed basis with so many modes in the wires of all leads."""
    height, doubtful = lowered_walls(problem, quickly=True)
    return _estimate_trains(problem, wire_modes, height)._replace(doubtful=doubtful)


def _estimate_trains(problem: Problem, wire_modes: int, wall: float) -> Estimate:
    """With the sites from the height `wall` on lowered."""
    problem = _with_trains(problem)
    region, system, digits = problem.region, problem.system, -math.log10(problem.tol)
    occupations = lead_occupations(system, problem.fermi)
    wires = [(wire, fermi) for ports, fermi in zip(problem.ports, occupations) for wire, _ in ports]
    channels, modes = sum(wire.size for wire, _ in wires), region.size + wire_modes
    active = min(region.size + round((5 + digits) * channels), modes)
    widths, entering = [system.energy_unit], 0
    for wire, fermi in wires:
        (low, high), (first, last) = wire.band_range, fermi.window(problem.tol * 1e-4)
        widths += [min(last, high) - low, high - max(first, low)]
        entering += wire.size * (last > low)
    period = 2 * np.pi / max(widths)
    # The modes of a wire grow with its size, as its square if the channels have thresholds of their own.
    shares = np.array([wire.size**1.5 for wire, _ in wires])
    sizes = wire_modes * shares / max(shares.sum(), 1)
    border = 2 * (active - region.size) * sum(lead.size for lead in system.leads) / max(len(system.leads), 1)
    driven = np.unique(region.rows[np.diff(region.terms.indptr) > 0])
    biased = sum(lead.size for lead in system.leads if lead.bias)
    trains = Trains(
        modes,
        active,
        round(0.5 * modes),
        entering,
        period,
        spectral_radius(problem, wall) * period,
        costs.machine.sparse(len(region.rows) + border, active, active),
        3 * costs.machine.band(modes, 0)
        + 3 * costs.machine.dense(sizes @ np.maximum(sizes / 4, costs.machine.BAND), 1),
        min(costs.ways.REACH * len(driven) + round(costs.ways.REACH * (5 + digits) * biased), active),
        True,
    )
    distinct = {(wire.key(), fermi): (wire, size) for (wire, fermi), size in zip(wires, sizes)}.values()
    tails = [costs.trains.tails(wire.size, size, digits, isinstance(wire, Chain)) for wire, size in distinct]
    unlike = any(fermi != problem.fermi for fermi in occupations)
    setup = sum(time for time, _ in tails) + costs.trains.initial_state(region.size, modes, channels, unlike)
    return estimate_run(problem, trains, setup, max((size for _, size in tails), default=0), (sizes**2).sum())


def spectral_radius(problem: Problem, wall: float) -> float:
    """Half the width of the spectrum of H, without the sites from the height `wall` on."""
    region, mu = problem.region, problem.fermi.mu
    levels = region.static[region.rows == region.columns].real
    radii = np.bincount(region.rows, np.abs(region.static)) - np.abs(levels)
    soft = np.abs(levels - band_range(problem.system, mu)[0]) < wall
    edges = [edge for ports in problem.ports for port in ports for edge in port.wire.band_range]
    return float(np.ptp([*(edges or [mu]), *(levels - radii)[soft], *(levels + radii)[soft]]) / 2)
