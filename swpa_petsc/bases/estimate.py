"""The size, time and memory of a run, before anything is built."""

from typing import NamedTuple

from ..linalg.ranks import default_groups
from ..numerics import costs
from .problem import Problem


class Estimate(NamedTuple):
    modes: int
    active: int
    electrons: int
    seconds: float  # on `problem.ranks` ranks, set-up included, at the rate of the cost model
    memory: float  # peak bytes on each rank


def estimate_trains(
    problem: Problem, modes: int, active: int, electrons: int, tables: int, dense: bool
) -> Estimate:
    """For a basis of trains. Every rank holds `tables` numbers; `dense` says that ρ is formed."""
    ranks = problem.ranks
    in_group = max(ranks // (problem.groups or default_groups(ranks, modes)), 1)
    amplitudes = 1.2 * modes * electrons / ranks + 5 * modes * min(electrons, 256) / in_group
    whole = 3.5 * modes**2 if dense else 7 * modes * min(modes, 600)  # ρ, or the map of a leap
    matrices = (whole + (33 if problem.loop else 4) * active**2) / in_group
    memory = (
        1.6e8 + 16 * (amplitudes + matrices + tables) + 32.0 * problem.outputs * (len(problem.measured) + 2)
    )
    periods = problem.end * problem.system.energy_unit / 3
    stepping = costs.runge_kutta(10, costs.sparse(8 * active, active, active), active) * min(
        active, electrons
    )
    seconds = 1e-9 * (costs.dense(modes, modes, 30 * modes) + periods * stepping) / ranks
    return Estimate(modes, active, electrons, seconds, memory)
