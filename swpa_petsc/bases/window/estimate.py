"""The size, time and memory of a run in the window, from its plan. `costs/window.py` has the formulas."""

import numpy as np

from ... import costs
from ...errors import InputError
from ...linalg.options import takes_magnus_steps
from ..basis import Estimate
from ..problem import Problem
from . import contact_phases
from .demand import Demand
from .krylov import SHIFT_HEIGHT
from .linear_form import repetition, typical_steps
from .plan import WindowPlan

_SECONDS_PER_NANOSECOND = 1e-9
_BYTES_PER_GIGABYTE = 1e9


def estimate_window(problem: Problem, plan: WindowPlan, window: Demand) -> Estimate:
    """Estimate a run in a model of this window, or refuse it if the model would be too large."""
    modes, orbitals = plan.expected_modes(window), problem.region.size
    if modes > costs.window.MOST_MODES:
        raise InputError(f"The window would need about {modes} modes, because {_cause(plan, window, modes)}.")
    sampled = orbitals if orbitals - plan.partition.unreduced > costs.window.LARGE_PART else 0
    stepping, kept_steps = _stepping(problem, plan, window, modes)
    motion = plan.requirements.motion_factor * (stepping + _reading(problem, window, modes))
    shared = _set_up(problem, plan, window, modes, sampled) + motion
    seconds = _SECONDS_PER_NANOSECOND * (shared / problem.ranks + costs.window.truncation(modes))
    memory = costs.scattering.SITE_BYTES * orbitals + costs.window.memory(
        modes,
        terms=plan.directions.shape[1],
        watched=len(problem.watched),
        sampled=sampled,
        kept_steps=kept_steps,
        ranks=problem.ranks,
        recorded=problem.outputs * (len(problem.measured) + 2),  # with the time and the number of electrons
    )
    on_request = ""
    if window.edges[0] <= window.bounds[0] and window.edges[1] >= window.bounds[1]:
        on_request = (
            "This run needs the whole band, as after a jump or a kink, and so the closed basis. "
            "Smooth the drive, or insist on the window, which would take about "
            f'{memory / _BYTES_PER_GIGABYTE:.2g} GB: basis=WindowBasis(), or kind = "window" under [basis].'
        )
    will_warn = plan.flat_band_error > problem.tol
    return Estimate(modes, modes, modes // 2, float(seconds), float(memory), will_warn, on_request)


def _set_up(problem: Problem, plan: WindowPlan, window: Demand, modes: int, sampled: int) -> float:
    """Return the nanoseconds of the set-up that the ranks share, with `sampled` orbitals in large parts."""
    partition, requirements, watched = plan.partition, plan.requirements, len(problem.watched)
    _, counts = window.shift_counts(SHIFT_HEIGHT / window.horizon)
    shifts = costs.window.shifts(counts[-1] * len(partition.half_planes), np.log10(window.peak))
    time = sum(costs.window.lead_levels(arm.wire.size, shifts) for arm in plan.arms)
    if sampled:
        time += costs.window.krylov_space(sampled, modes, shifts, plan.channels(), len(partition.sources))
    pairs = int(requirements.exact_pairs.sum())
    time += costs.window.exact_density(problem.region.size, pairs, watched, requirements.initial_wave_sets)
    return time + costs.window.overlap(watched, modes)


def _stepping(problem: Problem, plan: WindowPlan, window: Demand, modes: int) -> tuple[float, float]:
    """Return the nanoseconds that TS takes until the horizon, and how many of its steps are kept."""
    if not takes_magnus_steps(problem.method, stiff=True):
        # These steps must follow the model's fastest level, and its levels span the whole band.
        terms, radians = plan.directions.shape[1], window.reach * window.horizon
        return costs.window.plain_steps(modes, terms, radians, problem.step_accuracy), 0.0
    since, half_period = repetition(problem, window.horizon)
    unrepeated = min(window.horizon, since + 2 * half_period)
    turning = contact_phases.pairing_activity(problem.region, plan.spectrum.voltage, unrepeated)
    steps = typical_steps(plan.spectrum.activity + turning, window, problem.tol)
    passes = costs.window.LIVE_PASSES if problem.has_live_terms else 1
    return passes * steps * costs.stepping.long_step(modes), steps if half_period else 0.0


def _reading(problem: Problem, window: Demand, modes: int) -> float:
    """Return the nanoseconds for reading ρ at the output times, and at the nodes that integrate a current."""
    times: float = problem.outputs
    if problem.meter.cumulative.any():
        times += costs.window.NODES_PER_RADIAN * np.ptp(window.edges) * window.horizon
    return times * costs.window.reading(modes, len(problem.watched), len(problem.meter.pairs[0]))


def _cause(plan: WindowPlan, window: Demand, modes: int) -> str:
    """Return why the model needs so many modes, and what the user can do about it."""
    if plan.requirements.whole_band_cause:
        return plan.requirements.whole_band_cause
    if (gated := plan.partition.unreduced) > modes / 2:
        return (
            f"{gated} orbitals lie under an uneven gate. Observe fewer orbitals, or let the gate end sooner"
        )
    return (
        f"the drives reach {window.extent:.2g} from mu, and that must be held until t = {window.horizon:g}. "
        "A jump or a kink reaches far, so smooth it, as with a Ramp; or shorten the run, raise tol, "
        "or accept a warning with WindowBasis(width=…)"
    )
