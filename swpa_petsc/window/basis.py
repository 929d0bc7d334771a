"""The window basis, as users and the choice of basis see it."""

from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ..bases.estimate import Estimate
from ..bases.modes import Basis, Modes, Outgrown
from ..bases.problem import Problem
from ..errors import InputError, real_number
from ..linalg.options import chooses_steps
from ..numerics.arrays import Tree
from ..stationary.resolvent import cells_needed
from ..stationary.sea import rounded_up
from .demand import Demand
from .model import Model, build_model
from .modes import WindowModes
from .plan import Plan, plan_window
from .sizes import estimate_window

__all__ = ["WindowBasis"]

_FIRST_HORIZON = 50.0  # in 1/energy_unit, for a run whose end is not known yet
_plans: WeakKeyDictionary[Problem, Plan] = WeakKeyDictionary()  # the estimate's serves the build


@dataclass(frozen=True)
class WindowBasis(Basis):
    """A small model of the energies that the drives reach from mu; for large devices and slow drives.

    - `width`: the window is mu ± width. By default it follows from the drives and `tol`, and grows if
      electrons leave it. If it is given and too narrow, the run warns.
    - `at_least`: the least `width` of a window that may grow.
    - `horizon`: the model holds until then; by default until the end of the run. Going further builds
      a larger model, and repeats the run in it.
    - `refine`: the model is that many times more accurate than `tol` asks.
    """

    width: float | None = None
    horizon: float | None = None
    refine: float = 1.0
    at_least: float = 0.0

    def __post_init__(self) -> None:
        for name in ("width", "horizon"):
            if getattr(self, name) is not None:
                real_number(getattr(self, name), name, positive=True)
        real_number(self.refine, "refine", least=1e-3, most=1e4)
        real_number(self.at_least, "at_least", least=0)

    def lead_cells(self, problem: Problem) -> list[int]:
        return cells_needed(problem.system, problem.ports, problem.observed_cells)

    def _plan(self, problem: Problem) -> Plan:
        if problem not in _plans:
            if problem.method != "8vr" or chooses_steps():
                raise InputError(
                    "The window takes steps of its own, so method= and -ts_type need the closed basis."
                )
            horizon = max(self.horizon or 0.0, problem.end) or _FIRST_HORIZON / problem.system.energy_unit
            horizon = max(horizon, 1 / problem.system.energy_unit)
            _plans[problem] = plan_window(problem, horizon, self.refine, self.width or self.at_least)
        return _plans[problem]

    def _demand(self, plan: Plan) -> Demand:
        return plan.demand.cut(self.width) if self.width else plan.demand

    def estimate(self, problem: Problem) -> Estimate:
        if problem.stored:
            size = len(problem.stored["model"]["energies"])
            return Estimate(
                size, size, size // 2, 0.0, 2e8 + 16 * size * (12 * size + 2 * len(problem.watched))
            )
        plan = self._plan(problem)
        return estimate_window(problem, plan, self._demand(plan))

    def build(self, problem: Problem) -> Modes:
        doubts: list[str] = []
        if problem.stored:
            stored, start = problem.stored, None
            model, demand, facts = Model(**stored["model"]), Demand(**stored["demand"]), stored["facts"]
        else:
            plan = problem.world.bcast(self._plan(problem)._replace(arms=[]))
            plan = plan._replace(arms=_plans.pop(problem).arms)
            model, start, demand = build_model(problem, plan, self._demand(plan))
            facts = self._facts(problem, plan)
            if self.width and (missed := self._missed(plan) / problem.system.energy_unit) > problem.tol:
                doubts.append(
                    f"The drives reach beyond the window of width {self.width:g}, "
                    f"so errors may reach {rounded_up(missed)}."
                )
            if plan.flat > problem.tol:
                doubts.append(
                    f"A lead's band flattens out at mu, so errors may reach {rounded_up(plan.flat)} "
                    "in the window. Move mu a little, or take kT > 0."
                )
        modes = WindowModes(problem, model, demand, start, facts, partial(self._regrow, demand, doubts))
        modes.doubts = doubts.__iadd__(modes.doubts)
        return modes

    def _missed(self, plan: Plan) -> float:
        """The signal beyond a given width."""
        assert self.width
        edge = np.array(plan.demand.mu + np.array([-1, 1]) * self.width)
        inside = (edge > plan.demand.bounds[0]) & (edge < plan.demand.bounds[1])
        excess = plan.demand.at(edge[inside]).max(initial=0)
        return float(excess * plan.allowed) if excess > 1.5 else 0.0

    def _facts(self, problem: Problem, plan: Plan) -> Tree:
        return {
            "allowed": plan.allowed,
            "shift": plan.spectrum.shift,
            "two_time": problem.two_time,
            "history": np.empty((0, problem.region.driven)),
            "past": np.empty((0, 1 + problem.region.driven)),
            "last": np.r_[-1.0, np.zeros(problem.region.driven)],
        }

    def _regrow(self, demand: Demand, doubts: list[str], reason: str, half_width: float, end: float) -> None:
        if end:
            # Twice as far each time, so that all repeats together cost little more than the last.
            raise Outgrown(reason, replace(self, horizon=max(end, 2 * demand.horizon)))
        if not self.width:
            raise Outgrown(reason, replace(self, at_least=half_width, horizon=demand.horizon))
        if not any("should be at least" in doubt or "reach beyond" in doubt for doubt in doubts):
            doubts.append(f"{reason} It should be at least {half_width:.2g} wide.")
