"""The time and memory of a run in any basis of trains, from its sizes.

The estimate foresees what the ways to advance will do (docs/architecture.md), and prices that with their own
costs. It sorts the periods of the trains into three kinds. Where the drives change without repeating, each
period is integrated. Where they repeat, a few are integrated and the others reuse those. Where H is constant,
the electrons leap. The last two kinds may instead be crossed by squaring the map of a cycle.

Times are in ns on one core and sizes in complex numbers. The empirical values are in `costs/trains.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import costs
from ..linalg.ranks import default_groups
from ..linalg.stepper import step_share
from ..model.waveforms import Step
from ..numerics import chebyshev
from .basis import Estimate
from .problem import SHORTEST_HORIZON, Problem

# Where in an interval the drives are compared. The distance is no simple fraction, so no period deceives.
_SAMPLED_AT = (0.13, 0.6180339)
_NANOSECOND = 1e-9  # in seconds


class RunSizes(NamedTuple):
    """What decides the cost of moving the electrons."""

    modes: int
    active: int  # the dimension of the active space
    electrons: int
    entering: int  # electrons in each period
    reached: int  # columns of a period's propagator that the drives change
    period: float
    radians: float  # by which the fastest phase turns in a period, without the drives
    generator_time: float  # to apply the generator to one column
    maps_time: float  # for one column through Q†, Q and the remap
    forms_rho: bool = True  # whether the electrons are recompressed, which squaring needs too
    start: float = 0.0  # the time at which the run begins


class SetupCost(NamedTuple):
    """What it takes to build the modes and the initial state."""

    time: float
    scratch: float  # numbers that are held meanwhile
    tables: float  # numbers that stay on every rank


class DrivenTime(NamedTuple):
    """For how long the drives change H, and by how much."""

    irregular: float  # the time in which they change without repeating
    periodic: float  # the time in which they change periodically
    energy: float  # the largest that one of their terms has


def estimate_run(problem: Problem, sizes: RunSizes, setup: SetupCost) -> Estimate:
    """Return the estimate of a run with these sizes, on `problem.ranks` ranks."""
    run = _PlannedRun(problem, sizes)
    time = costs.machine.START + (setup.time + run.time()) / problem.ranks
    return Estimate(sizes.modes, sizes.active, sizes.electrons, time * _NANOSECOND, run.memory(setup))


def driven_time(problem: Problem) -> DrivenTime:
    """Return roughly for how long the drives change H up to the planned end.

    The waveforms name their kinks and their cycle. Between two kinks a built-in one either holds or changes
    throughout, so two values tell which. A user's function names nothing, and a survey of it would take time
    in proportion to the run. So it is read at a fixed number of times: what falls between is brief, and so
    counts for little.
    """
    region, end, kinks = problem.region, problem.end, problem.region.kinks()
    even = np.linspace(0, end, costs.trains.DRIVE_INTERVALS + 1)
    edges = np.unique(np.r_[even, kinks[(kinks >= 0) & (kinks <= end)]])
    if len(edges) < 2:
        return DrivenTime(0.0, 0.0, 0.0)
    starts, lengths = edges[:-1], np.diff(edges)
    early, late = (region.coefficients(starts + lengths * at) * region.strengths() for at in _SAMPLED_AT)
    noticed = problem.step_accuracy * problem.system.energy_unit
    changing = (np.abs(late - early) > noticed).any(axis=1) | problem.has_live_terms
    repeats_from, _ = problem.cycle or (math.inf, 0.0)
    repeating = starts >= repeats_from
    return DrivenTime(
        irregular=lengths[changing & ~repeating].sum(),
        periodic=lengths[changing & repeating].sum(),
        energy=float(np.abs([early, late]).max(initial=0)),
    )


def _drive_rank(problem: Problem) -> int:
    """Return the rank of the drives that are no steps, with the biases gauged onto their contacts."""
    drives, leads = problem.region.drives, problem.system.leads
    rank, rows = 0, set()
    for k, drive in enumerate(drives):
        if isinstance(getattr(drive, "waveform", None), Step):
            continue
        if k < len(leads):  # the biases come first
            rank += 2 * leads[k].size
        else:
            rows.update(drive.entries().rows.tolist())
    return rank + len(rows)


class _PlannedRun:
    """The parts of the time and of the memory of one run. Lengths of time are counted in periods."""

    def __init__(self, problem: Problem, sizes: RunSizes) -> None:
        self._problem, self._sizes = problem, sizes
        self._watched = len(problem.watched)
        self._pairs = len(problem.meter.pairs[0])
        self._charges = int(problem.meter.cumulative.sum())  # observables that are integrated over time
        groups = problem.groups or default_groups(problem.ranks, sizes.modes)
        self._in_group = max(problem.ranks // groups, 1)  # ranks that share the rows

        driven = driven_time(problem)
        self._periods = (problem.end - sizes.start) / sizes.period
        self._irregular, self._periodic = driven.irregular / sizes.period, driven.periodic / sizes.period
        self._radians = sizes.radians + driven.energy * sizes.period

        table_fits = costs.ways.period_table_fits(self._watched, sizes.active, self._in_group, sizes.radians)
        self._reuses = table_fits and self._periods > costs.ways.NODE_PENALTY  # the propagator of a period
        longest = costs.ways.LONGEST_LEAP
        self._leap_width = costs.ways.leap_width(sizes.modes, sizes.active, sizes.entering, longest)

    def time(self) -> float:
        """Return the time that one rank would take to move and to read the electrons."""
        problem, sizes = self._problem, self._sizes
        sampled = self._periods  # those in which a charge is integrated from samples of ψ
        if self._reuses:
            repeating, squaring = self._repeating_time(), self._squaring_time()
            stepping = (
                self._propagators_time() + self._irregular * self._update_time() + min(repeating, squaring)
            )
            if squaring < repeating:  # squaring counts the charges too
                sampled = min(sampled, self._irregular + problem.outputs * costs.ways.LONGEST_LEAP)
        else:
            period = self._integration_time(min(sizes.active, sizes.electrons)) + self._update_time()
            stepping = self._periods * period
        factor = costs.trains.ALL_ENERGIES if problem.all_energies else 1
        return factor * (stepping + self._reading_time(sampled))

    def _integration_time(self, columns: int) -> float:
        """Return the time in which TS takes so many columns through one period."""
        problem, sizes = self._problem, self._sizes
        frequency = self._radians / sizes.period / problem.system.energy_unit
        accuracy = problem.step_accuracy * step_share(frequency * problem.end / problem.horizon)
        return costs.stepping.integrate(self._radians, accuracy, sizes.generator_time, sizes.active, columns)

    def _propagators_time(self) -> float:
        """Return the time for the propagators of all periods that differ, each by the cheapest way."""
        problem, sizes = self._problem, self._sizes
        ways = [
            self._integration_time(sizes.reached),
            self._integration_time(min(sizes.active, sizes.electrons)),
        ]
        if sizes.forms_rho and not problem.has_live_terms:
            unknowns = chebyshev.nodes_needed(2 * self._radians, problem.tol) * _drive_rank(problem)
            ways.append(costs.ways.respond(unknowns, sizes.active, 0, 0))
        driven = self._irregular * (costs.trains.LIVE_TERMS if problem.has_live_terms else 1)
        driven += min(self._periodic, costs.ways.PHASES * costs.ways.NODE_PENALTY)
        # Two whole propagators are allowed for the times at which H is constant.
        return 2 * self._integration_time(sizes.active) + driven * min(ways)

    def _recompression_time(self) -> float:
        """Return one period's share of the time in which ρ is factorised anew."""
        sizes = self._sizes
        if not sizes.forms_rho:
            return 0.0
        surplus = (costs.stepping.GROWTH - 1) * sizes.electrons + costs.stepping.SLACK
        return costs.machine.factorise(sizes.modes) * sizes.entering / surplus

    def _update_time(self) -> float:
        """Return the time in which a known propagator takes all electrons through one period."""
        sizes = self._sizes
        column = costs.stepping.move(sizes.maps_time, sizes.modes) + costs.machine.dense(
            sizes.active, sizes.active
        )
        return sizes.electrons * column + costs.machine.UPDATE + self._recompression_time()

    def _repeating_time(self) -> float:
        """Return the time to pass the periodic and the constant periods, one by one or in leaps."""
        sizes, update, longest = self._sizes, self._update_time(), costs.ways.LONGEST_LEAP
        constant = max(self._periods - self._irregular - self._periodic, 0)
        # The map of a leap is found by moving its columns. A run that starts before t = 0 needs two.
        maps = 2 if sizes.start < 0 else 1
        preparing = maps * longest * update * self._leap_width / max(sizes.electrons, 1)
        column = costs.ways.leap(sizes.modes, self._leap_width) * costs.ways.leap_share(
            sizes.modes, sizes.electrons
        )
        leaping = sizes.electrons * column / longest + self._recompression_time()
        return min(constant * update, preparing + constant * leaping) + self._periodic * update

    def _squaring_time(self) -> float:
        """Return the time to pass the same periods by squaring, or infinity where that cannot be done."""
        problem, sizes = self._problem, self._sizes
        # At worst the outputs are spread evenly, and each gap needs its own application.
        gaps = min(problem.outputs, costs.trains.GAPS)
        if not sizes.forms_rho or not gaps:
            return math.inf
        if self._periodic and problem.cycle:
            _, cycle = problem.cycle
            # Only in a long run is the period of the trains fitted to that of the drive, as squaring needs.
            is_fitted = problem.end * problem.system.energy_unit > SHORTEST_HORIZON
            if not is_fitted or costs.trains.CYCLES_IN_GAP * gaps * cycle >= problem.end:
                return math.inf
        products = costs.trains.PRODUCTS_PER_OCTAVE * math.log2(self._periods)
        composing = products * costs.ways.compose_period_maps(sizes.modes, self._charges)
        applying = gaps * costs.ways.apply_period_map(sizes.modes, sizes.electrons, self._charges)
        return composing + applying + problem.outputs * self._update_time()

    def _reading_time(self, sampled: float) -> float:
        """Return the time to read ψ at the outputs, and for the charges in `sampled` periods."""
        outputs, sizes = self._problem.outputs, self._sizes
        charge_share = min(2 * self._charges / self._watched, 1)  # of the watched orbitals: two for a bond
        samples = min(outputs + costs.stepping.RHO_NODES * sampled * charge_share, costs.trains.MOST_SAMPLES)
        column = costs.stepping.read(self._watched, self._pairs, sizes.active)
        return outputs * costs.machine.READING + samples * sizes.electrons * column

    def memory(self, setup: SetupCost) -> float:
        """Return the bytes on a rank at the worst moment: in the set-up, an update, or a recompression."""
        problem, sizes = self._problem, self._sizes
        initial = recompressing = 0.0
        if sizes.forms_rho:
            rho = sizes.modes**2 / self._in_group
            columns = costs.trains.FACTOR_COPIES * sizes.electrons
            columns += costs.trains.PRODUCT_COPIES * costs.trains.PRODUCT_COLUMNS
            initial = costs.trains.INITIAL_COPIES * rho
            recompressing = rho + sizes.modes * columns / self._in_group
        running = self._kept_numbers() + max(self._update_numbers(), recompressing)
        numbers = setup.tables + max(setup.scratch, initial, running)
        if problem.all_energies:
            numbers += costs.trains.correlation_numbers(sizes.modes, len(problem.system.leads))
        values = problem.outputs * (len(problem.measured) + 2)  # with the time and the count of electrons
        return (
            costs.machine.LIBRARIES + costs.trains.NUMBER_BYTES * numbers + costs.trains.RESULT_BYTES * values
        )

    def _leaps(self) -> bool:
        """Return whether the run is long enough to leap, and the map of a leap fits."""
        sizes, periods = self._sizes, costs.trains.LEAP_PERIODS
        samples = periods * costs.stepping.PSI_NODES
        fits = costs.ways.leap_fits(sizes.modes, self._leap_width, sizes.electrons, self._watched, samples)
        return self._periods > periods and fits

    def _table_numbers(self) -> int:
        """Return the size of the table of ψ over a period that is reused."""
        if not self._reuses:
            return 0
        nodes = chebyshev.nodes_needed(self._sizes.radians, self._problem.tol * costs.trains.TABLE_ACCURACY)
        return nodes * self._watched * self._sizes.active

    def _kept_numbers(self) -> float:
        """Return a rank's share of what the ways keep: the table of ψ, propagators, a leap and squares."""
        problem, sizes = self._problem, self._sizes
        propagators = costs.trains.LIVE_PROPAGATORS if problem.has_live_terms else costs.trains.PROPAGATORS
        numbers = self._table_numbers() + propagators * sizes.active**2
        if self._leaps():
            copies = 1 if self._leap_width == sizes.modes else costs.trains.LEAP_COPIES
            numbers += copies * sizes.modes * self._leap_width
        least_periods = max(costs.trains.SQUARED_PERIODS, costs.trains.SQUARED_GAP * problem.outputs)
        if sizes.forms_rho and self._periods > least_periods:
            matrices = costs.trains.SQUARING_MATRICES + costs.trains.MATRICES_PER_CHARGE * self._charges
            numbers += matrices * sizes.modes**2
        return numbers / self._in_group

    def _update_numbers(self) -> float:
        """Return what a rank holds during an update: its electrons, the copies of a panel, and ψ."""
        problem, sizes = self._problem, self._sizes
        most_electrons: float = sizes.electrons
        if sizes.forms_rho:
            most_electrons = costs.stepping.GROWTH * sizes.electrons + costs.stepping.SLACK
        panel = min(sizes.electrons, costs.trains.PANEL)
        amplitudes = sizes.modes * (
            most_electrons / problem.ranks + costs.trains.PANEL_COPIES * panel / self._in_group
        )

        periods = costs.ways.LONGEST_LEAP if self._leaps() else 1
        outputs = max(math.ceil(problem.outputs / max(self._periods, 1) * periods), 1)  # in one update
        per_output = max(self._watched, self._pairs) * max(costs.trains.PRODUCT_COLUMNS, sizes.active)
        outputs = min(outputs, costs.stepping.most_outputs(per_output))
        times = outputs + (costs.stepping.RHO_NODES if self._charges else 0)
        psi = 2 * times * self._watched * (sizes.active + panel)
        psi += costs.trains.PRODUCT_COPIES * outputs * self._pairs * panel
        gathered_table = self._table_numbers() if problem.ranks > 1 else 0
        return amplitudes + max(psi, gathered_table)
