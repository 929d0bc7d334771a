"""The time and memory of a run in any basis of trains, from its sizes."""

import math
from typing import NamedTuple

import numpy as np

from .. import costs
from ..linalg.ranks import default_groups
from ..linalg.stepper import step_share
from ..model.waveforms import Step, common_cycle
from ..numerics import chebyshev
from .basis import Estimate
from .problem import SHORTEST_HORIZON, Problem

_PANEL = 320  # columns in the widest panel


class Trains(NamedTuple):
    """What decides the cost of stepping."""

    modes: int
    active: int
    electrons: int
    entering: int  # electrons in a period
    period: float
    radians: float  # by which the fastest phase turns in a period
    generator: float  # ns to apply v to a column
    maps: float  # ns for Q†, Q and the remap
    reached: int  # columns of a period's propagator that the drives change
    recompressed: bool  # whether ρ is formed
    start: float = 0.0


def _drive_rank(problem: Problem) -> int:
    """Of the drives that are no steps, with the biases gauged onto their contacts."""
    region, leads = problem.region, problem.system.leads
    smooth = [not isinstance(getattr(drive, "waveform", None), Step) for drive in region.drives]
    rows = [drive.entries().rows for drive, on in list(zip(region.drives, smooth))[len(leads) :] if on]
    return len(np.unique(np.concatenate([[], *rows]))) + sum(
        2 * lead.size for lead, on in zip(leads, smooth) if on
    )


def driven_time(problem: Problem) -> tuple[float, float, float]:
    """For how long H changes without repeating, for how long periodically, and by what energy at most.

    A few samples do, where a survey could take as long as the run: what falls between them is brief, and
    so costs little.
    """
    region, end, kinks = problem.region, problem.end, problem.region.kinks()
    times = np.unique(np.r_[np.linspace(0, end, 65), kinks[(kinks >= 0) & (kinks <= end)]])
    if len(times) < 2:
        return 0.0, 0.0, 0.0
    # Two points within each interval, at an odd distance, so that neither a step nor a period deceives.
    inner = times[:-1, None] + np.diff(times)[:, None] * [0.13, 0.6180339]
    energies = region.coefficients(inner.ravel()).reshape(*inner.shape, -1) * region.strengths()
    noticed = problem.step_accuracy * problem.system.energy_unit
    changing = (np.abs(energies[:, 0] - energies[:, 1]) > noticed).any(axis=1) | problem.has_live_terms
    cycle = problem.cycle
    repeating = times[:-1] >= (cycle[0] if cycle else np.inf)
    lengths = np.diff(times) * changing
    return lengths[~repeating].sum(), lengths[repeating].sum(), float(np.abs(energies).max(initial=0))


def estimate_run(problem: Problem, trains: Trains, setup: float, scratch: float, tables: float) -> Estimate:
    """`setup` is in ns. It needs `scratch` numbers for a while, and leaves `tables` on every rank."""
    modes, active, electrons, entering = trains[:4]
    watched, pairs = len(problem.watched), len(problem.meter.pairs[0])
    ranks, periods = problem.ranks, (problem.end - trains.start) / trains.period
    irregular, periodic, swing = (value / trains.period for value in driven_time(problem))
    radians = trains.radians + swing * trains.period**2
    counted = int(problem.meter.cumulative.sum())

    frequency = radians / trains.period / problem.system.energy_unit
    accuracy = problem.step_accuracy * step_share(frequency * problem.end / problem.horizon)

    def integrating(columns: float) -> float:
        return costs.stepping.integrate(radians, accuracy, trains.generator, active, columns)

    whole = integrating(min(active, electrons))
    moving = (
        electrons * (costs.stepping.move(trains.maps, modes) + costs.machine.dense(active, active))
        + costs.machine.UPDATE
    )
    width = costs.ways.leap_width(modes, active, entering, costs.ways.LONGEST_LEAP)
    leaping = (
        electrons
        * costs.ways.leap(modes, width)
        * costs.ways.leap_share(modes, electrons)
        / costs.ways.LONGEST_LEAP
    )
    if trains.recompressed:
        compressing = (
            costs.machine.factorise(modes)
            * entering
            / ((costs.stepping.GROWTH - 1) * electrons + costs.stepping.SLACK)
        )
        moving, leaping = moving + compressing, leaping + compressing
    read = periods  # those in which a charge is integrated from samples
    if _reuses(problem, trains):
        constant = max(periods - irregular - periodic, 0)
        driven = irregular * (1 + costs.trains.FEEDBACK_SHARE * problem.has_live_terms)
        driven += min(periodic, costs.ways.PHASES * costs.ways.NODE_PENALTY)
        probing = costs.ways.LONGEST_LEAP * moving * width / max(electrons, 1) * (1 + (trains.start < 0))
        waiting = min(constant * moving, probing + constant * leaping) + periodic * moving
        # At worst the outputs are spread evenly, and each gap needs its own application.
        gaps = min(problem.outputs, costs.trains.GAPS)
        cycle = common_cycle(drive.cycle() for drive in problem.region.drives) if periodic else None
        # Only in a long run is the period of the trains fitted to that of the drive, as squaring needs.
        fitted = not cycle or problem.end * problem.system.energy_unit > SHORTEST_HORIZON
        if trains.recompressed and fitted and gaps and 3 * gaps * (cycle[1] if cycle else 0) < problem.end:
            squaring = 1.5 * math.log2(periods) * costs.ways.compose_period_maps(modes, counted)
            squaring += (
                gaps * costs.ways.apply_period_map(modes, electrons, counted) + problem.outputs * moving
            )
            if squaring < waiting:  # it counts the charge too
                waiting, read = squaring, min(periods, irregular + problem.outputs * costs.ways.LONGEST_LEAP)
        unknowns = chebyshev.nodes_needed(2 * radians, problem.tol) * _drive_rank(problem)
        responding = (
            costs.ways.respond(unknowns, active, 0, 0)
            if trains.recompressed and not problem.has_live_terms
            else whole
        )
        stepping = 2 * integrating(active) + driven * min(integrating(trains.reached), whole, responding)
        stepping += irregular * moving + waiting
    else:
        stepping = periods * (whole + moving)
    samples = problem.outputs + costs.stepping.RHO_NODES * read * bool(counted) * min(
        2 * counted / watched, 1
    )
    reading = problem.outputs * costs.machine.READING + min(samples, 1e7) * electrons * costs.stepping.read(
        watched, pairs, active
    )
    factor = costs.trains.TWO_TIMES if problem.all_energies else 1
    seconds = 1e-9 * (costs.machine.START + (setup + factor * (stepping + reading)) / ranks)
    return Estimate(modes, active, electrons, seconds, _memory(problem, trains, scratch, tables))


def _memory(problem: Problem, trains: Trains, scratch: float, tables: float) -> float:
    """Bytes on a rank, at the worst of three moments: the set-up, an update, and a recompression."""
    modes, active, electrons, entering = trains[:4]
    watched, pairs, counted = (
        len(problem.watched),
        len(problem.meter.pairs[0]),
        int(problem.meter.cumulative.sum()),
    )
    periods, in_group = (problem.end - trains.start) / trains.period, _in_group(problem, modes)
    table = (
        chebyshev.nodes_needed(trains.radians, problem.tol * 1e-2)
        * watched
        * active
        * _reuses(problem, trains)
    )
    width = costs.ways.leap_width(modes, active, entering, costs.ways.LONGEST_LEAP)
    leaps = periods > 8 and costs.ways.leap_fits(
        modes, width, electrons, watched, 8 * costs.stepping.PSI_NODES
    )
    maps = (
        table
        + (33 if problem.has_live_terms else 3) * active**2
        + leaps * modes * width * (1 if width == modes else 5)
    ) / in_group
    if trains.recompressed and periods > costs.trains.SQUARED_PERIODS and problem.outputs < periods / 100:
        maps += (7 + 3 * counted) * modes**2 / in_group

    times = math.ceil(problem.outputs / max(periods, 1) * (costs.ways.LONGEST_LEAP if leaps else 1))
    times = min(max(times, 1), costs.stepping.most_outputs(max(watched, pairs) * max(512, active)))
    panel = min(electrons, _PANEL)
    psi = (times + costs.stepping.RHO_NODES * bool(counted)) * watched * 2 * (
        active + panel
    ) + 3 * times * pairs * panel
    columns = costs.stepping.GROWTH * electrons + costs.stepping.SLACK if trains.recompressed else electrons
    update = (
        modes * columns / problem.ranks + 5 * modes * panel / in_group + max(psi, table * (problem.ranks > 1))
    )
    compressing = (modes**2 + 2.3 * modes * electrons + 3 * modes * 512) / in_group * trains.recompressed
    numbers = tables + max(
        scratch, 2.2 * modes**2 / in_group * trains.recompressed, maps + max(update, compressing)
    )
    if problem.all_energies:
        numbers += (5 + 2 * len(problem.system.leads)) * (1.5 * modes + 64) ** 2
    return costs.machine.LIBRARIES + 16 * numbers + 32.0 * problem.outputs * (len(problem.measured) + 2)


def _in_group(problem: Problem, modes: int) -> int:
    return max(problem.ranks // (problem.groups or default_groups(problem.ranks, modes)), 1)


def _reuses(problem: Problem, trains: Trains) -> bool:
    in_group = _in_group(problem, trains.modes)
    fits = costs.ways.period_table_fits(len(problem.watched), trains.active, in_group, trains.radians)
    return fits and problem.end - trains.start > costs.ways.NODE_PENALTY * trains.period
