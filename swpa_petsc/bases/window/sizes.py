"""The size, time and memory of a run in the window, before anything is built."""

import numpy as np

from ... import costs
from ...errors import InputError
from ..basis import Estimate
from ..problem import Problem
from .demand import Demand
from .linear_form import repetition, typical_steps
from .model import WHOLE, exact_pairs
from .parts import KEPT
from .plan import Plan, largest_gap
from .sampling import HEIGHT


def estimate_window(problem: Problem, plan: Plan, demand: Demand) -> Estimate:
    region, parts, ranks = problem.region, plan.parts, problem.ranks
    modes, kept, digits = plan.modes(demand), int((parts.of_orbital == KEPT).sum()), np.log10(demand.peak)
    if modes > costs.window.MOST_WINDOW_MODES:
        raise InputError(_too_large(problem, demand, modes, kept))

    draft, sampled = costs.window.DRAFT * modes, region.size * (region.size - kept > WHOLE)
    shifts = 1.3 * demand.delay_count(HEIGHT / demand.horizon, 1)[1][-1] * len(parts.sides) + 8 * digits
    columns = shifts * (plan.channels().sum() / 2 + 3) + 8 * len(parts.sources)
    exact = min(2 * int(exact_pairs(problem, plan).sum()), len(problem.watched), 300)
    equilibrium = (
        bool(exact)
        * costs.scattering.FERMI_POLES
        * (costs.scattering.sparse_factors(region.size) + costs.scattering.sparse_solve(region.size, exact))
    )
    setup = (
        sum(
            costs.scattering.surface_green(arm.wire.size) * (shifts + costs.scattering.FERMI_POLES)
            for arm in plan.arms
        )
        + bool(sampled) * shifts * costs.scattering.sparse_factors(sampled)
        + costs.scattering.sparse_solve(sampled, columns)
        + costs.machine.dense(sampled, draft / 2, 2 * columns + draft)
        + equilibrium * (1 + 6 * plan.unlike)
        + costs.machine.dense(len(problem.watched), draft / 2, modes)
    )
    unrest, (since, half) = plan.spectrum.unrest, repetition(problem, demand.horizon)
    if region.phases:  # the pairing turns, and the steps of the first periods are then reused
        unrest += np.sqrt(largest_gap(problem) * plan.spectrum.shift) * min(demand.horizon, since + 2 * half)
    steps = typical_steps(unrest, problem.tol) + np.ptp(demand.edges) * demand.horizon / 100
    reading = costs.machine.dense(
        len(problem.watched) + 2 * modes, modes, min(len(problem.watched), modes / 2)
    )
    reading += costs.machine.PASS * modes * (len(problem.meter.pairs[0]) + 5 * modes)
    nodes = 1.5 * np.ptp(demand.edges) * demand.horizon * problem.meter.cumulative.any() / 4
    moving = (
        steps * costs.stepping.long_step(modes) * (1 + costs.window.FEEDBACK_PASSES * problem.has_live_terms)
        + (problem.outputs + nodes) * reading
    )
    moving *= costs.window.TWO_TIME if problem.all_energies else 1
    seconds = 1e-9 * (
        (setup + moving) / ranks + costs.machine.dense(draft, draft, costs.window.DRAFT_PRODUCTS * draft)
    )
    building = sampled * (draft / 2 / ranks + costs.window.SAMPLING_COLUMNS) + 7 * draft**2
    stepping = costs.window.STEP_MATRICES * modes**2
    if half:
        stepping += min(costs.stepping.REPEATED_STEPS, int(4 * steps) * modes**2)
    numbers = max(building + min(stepping, costs.window.HEAP), stepping)
    numbers += len(problem.watched) * modes + len(plan.directions.T) * modes**2
    memory = (
        1.6e8
        + 16 * numbers
        + costs.scattering.SITE_BYTES * region.size
        + 32.0 * problem.outputs * (len(problem.measured) + 2)
    )
    advice = ""
    if demand.edges[0] <= demand.bounds[0] and demand.edges[1] >= demand.bounds[1]:
        advice = (
            "This run needs the whole band, as after a jump or a kink, and so the closed basis. "
            f"Smooth the drive, or insist on the window, which would take about {memory / 1e9:.2g} GB: "
            'basis=WindowBasis(), or kind = "window" under [basis].'
        )
    return Estimate(modes, modes, modes // 2, float(seconds), float(memory), plan.flat > problem.tol, advice)


def _too_large(problem: Problem, demand: Demand, modes: int, kept: int) -> str:
    width = float(np.abs(np.array(demand.edges) - demand.mu).max())
    if problem.all_energies:
        cause = "correlations in time take the whole band. Shorten the run"
    elif kept > modes / 2:
        cause = (
            f"{kept} orbitals lie under an uneven gate. Observe fewer orbitals, or let the gate end sooner"
        )
    else:
        cause = (
            f"the drives reach {width:.2g} from mu, and that must be held until t = {demand.horizon:g}. "
            "A jump or a kink reaches far, so smooth it, as with a Ramp; or shorten the run, raise tol, "
            "or accept a warning with WindowBasis(width=…)"
        )
    return f"The window would need about {modes} modes, because {cause}."
