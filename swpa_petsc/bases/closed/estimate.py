"""The size, time and memory of a run in a basis of trains, before anything is built."""

import math
from typing import NamedTuple

import numpy as np

from ... import costs
from ...leads.wires import Chain
from ...linalg.ranks import default_groups
from ...linalg.stepper import step_share
from ...model.waveforms import Step, common_cycle
from ...numerics import chebyshev
from ...stationary.resolvent import cells_needed, lead_occupations
from ..problem import SHORTEST_HORIZON, Problem
from .wall_choice import WallChoice, candidate_heights, choose_walls, planned_activity, with_wall_cells
from .walls import band_range

_PANEL = 320  # columns in the widest panel


class Estimate(NamedTuple):
    modes: int
    active: int
    electrons: int
    seconds: float  # on `problem.ranks` ranks, set-up included, at the rate of the cost model
    memory: float  # peak bytes on each rank
    doubtful: bool = False  # whether it is known beforehand that the run will warn
    on_request: str = ""  # if set: why this basis takes an otherwise oversize run only when asked to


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
    if key not in problem.wall_findings:
        walled = with_wall_cells(_with_trains(problem), heights[0])
        wire_modes = costs.trains.CHANNEL_MODES * sum(lead.size for lead in problem.system.leads)
        problem.wall_findings[key] = choose_walls(
            walled,
            planned_activity(walled, longest),
            lambda height: _estimate_trains(walled, wire_modes, height).seconds,
        )
    choice: WallChoice = problem.wall_findings[key]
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
    changing = (np.abs(energies[:, 0] - energies[:, 1]) > noticed).any(axis=1) | bool(problem.loop)
    cycle = None if problem.loop else common_cycle(drive.cycle() for drive in region.drives)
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
        driven = irregular * (1 + costs.trains.FEEDBACK_SHARE * bool(problem.loop))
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
            costs.ways.respond(unknowns, active, 0, 0) if trains.recompressed and not problem.loop else whole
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
    factor = costs.trains.TWO_TIMES if problem.two_time else 1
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
        table + (33 if problem.loop else 3) * active**2 + leaps * modes * width * (1 if width == modes else 5)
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
    if problem.two_time:
        numbers += (5 + 2 * len(problem.system.leads)) * (1.5 * modes + 64) ** 2
    return costs.machine.LIBRARIES + 16 * numbers + 32.0 * problem.outputs * (len(problem.measured) + 2)


def _in_group(problem: Problem, modes: int) -> int:
    return max(problem.ranks // (problem.groups or default_groups(problem.ranks, modes)), 1)


def _reuses(problem: Problem, trains: Trains) -> bool:
    in_group = _in_group(problem, trains.modes)
    fits = costs.ways.period_table_fits(len(problem.watched), trains.active, in_group, trains.radians)
    return fits and problem.end - trains.start > costs.ways.NODE_PENALTY * trains.period
