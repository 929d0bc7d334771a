"""The window basis, as users and the choice of basis see it."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import InputError, real_number
from ...linalg.options import require_magnus_options, takes_magnus_steps
from ...linalg.ranks import agreed
from ...stationary.resolvent import cells_needed
from ...stationary.sea import rounded_up
from ..basis import Basis, Estimate, Outgrown
from ..modes import Modes
from ..problem import Problem
from .demand import Demand
from .guard import Facts, Guard
from .model import Model, build_model
from .modes import WindowModes
from .plan import Plan, plan_window
from .sizes import estimate_window

__all__ = ["WindowBasis"]

_FIRST_HORIZON = 50.0  # in 1/energy_unit, for a run whose end is not known yet
_ROOM = 1.25  # a window that is widened for a level goes that much further, as its edge is coarse
_MISFIT = 4.0  # the checks overstate the error by about that much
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
            if takes_magnus_steps(problem.method, stiff=True):
                require_magnus_options()
            elif problem.has_live_terms:
                raise InputError(
                    "Under feedback the window takes only Filon–Magnus steps, "
                    "so another method or -ts_type needs the closed basis."
                )
            _plans[problem] = plan_window(
                problem, self._horizon(problem), self.refine, self.width or self.at_least
            )
        return _plans[problem]

    def _horizon(self, problem: Problem) -> float:
        horizon = max(self.horizon or 0.0, problem.end) or _FIRST_HORIZON / problem.system.energy_unit
        try:
            problem.region.coefficients(np.array([horizon]))
        except Exception:  # a function may end with the run
            return problem.end or horizon
        return horizon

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
        if stored := problem.stored:
            model, demand, facts = (
                Model(**stored["model"]),
                Demand(**stored["demand"]),
                Facts(**stored["facts"]),
            )
            guard = Guard(problem, demand, model.directions, facts, self._larger, [])
            return WindowModes(problem, model, demand, None, guard)
        plan = agreed(problem.world, self._plan(problem))
        del _plans[problem]
        beyond = [self._missed(plan)]

        def too_narrow(distance: float, effect: float) -> None:
            half_width = plan.demand.half_width - plan.demand.margin + _ROOM * distance
            if wider := self._larger(half_width, plan.demand.horizon):
                raise Outgrown("The drives reach a sharp level outside the window.", wider)
            beyond.append(effect)

        model, start, demand, fringe = build_model(problem, plan, self._demand(plan), too_narrow)
        facts = Facts.new(problem, plan.allowed, plan.spectrum.shift, fringe)
        guard = Guard(problem, demand, model.directions, facts, self._larger, plan.pieces)
        spin = problem.system.spin
        errors = {
            f"The drives reach beyond the window of width {self.width or 0:g}": sum(beyond),
            "A lead's band flattens out at mu (move mu a little, or take kT > 0)": plan.flat,
            "The window misses its checks at fresh energies": model.misfit
            * problem.tol
            * (model.misfit > _MISFIT),
            "States lie within rounding of mu": spin * model.doubt,
            "The steady state of the unlike leads drifts in the window": spin * model.unrest,
        }
        for cause, error in errors.items():
            if error > problem.tol:
                guard.doubts.append(f"{cause}, so errors may reach {rounded_up(2 * error)}.")
        return WindowModes(problem, model, demand, start, guard)

    def _missed(self, plan: Plan) -> float:
        """The signal beyond a given width, in energy units."""
        demand, edges = plan.demand, plan.demand.mu + np.array([-1, 1]) * (self.width or np.inf)
        excess = demand.at(edges[(edges > demand.bounds[0]) & (edges < demand.bounds[1])]).max(initial=0)
        return float(excess * plan.allowed / demand.unit) if excess > 1.5 else 0.0

    def _larger(self, half_width: float, horizon: float) -> "WindowBasis | None":
        if half_width and self.width:
            return None
        return replace(self, at_least=max(half_width, self.at_least), horizon=horizon)
