"""The window basis, as users and the choice of basis see it: its settings, its estimate and its build."""

from dataclasses import dataclass, replace

import numpy as np

from ... import costs
from ...errors import InputError, real_number
from ...linalg.options import require_magnus_options, takes_magnus_steps
from ...linalg.ranks import agreed
from ...stationary.resolvent import cells_needed
from ...stationary.sea import rounded_up
from ..basis import Basis, Estimate, Outgrown
from ..modes import Modes
from ..problem import Problem
from .checkpoint import restored
from .demand import Demand
from .estimate import estimate_window
from .model import ReducedModel
from .modes import WindowModes
from .monitor import MonitorState, WindowMonitor
from .plan import WindowPlan, plan_window
from .reduction import build_model

__all__ = ["WindowBasis"]

_LEAST_REFINE, _MOST_REFINE = 1e-3, 1e4  # beyond these, a setting is taken for a mistake
_FIRST_HORIZON = 50.0  # in 1/energy_unit, for a run whose end is not known yet; so short a model is cheap
_ROOM_FOR_LEVEL = 1.25  # a window that is widened for a level goes that much further, as its edge is coarse
_NOTICED_PRECISION = 1.5  # that a fixed width may cut off without a warning; a little more than the usual 1
_NOTICED_MISFIT = 4.0  # the checks at fresh energies overstate the error by about that much
_WARNING_SAFETY = 2.0  # a safety factor on the error that a warning names


@dataclass(frozen=True)
class WindowBasis(Basis):
    """A small model of the energies that the drives reach from mu, for large devices under slow drives.

    Its size grows with the width of the leads and with the window times the length of the run, but hardly
    with the number of sites. A run takes this basis by itself where it is much faster than the closed one.
    Pass it as ``basis=`` to insist on it, or to change its settings.

    Parameters
    ----------
    width : float, optional
        Fixes the window to mu ± `width`, in the Hamiltonian's unit of energy. If that is too narrow, the run
        warns. By default the width follows from the drives and `tol`, and grows if electrons leave it.
    horizon : float, optional
        The time until which the model holds, in ħ over the unit of energy. It is at least the end of the
        run. A `Simulation` that goes further builds a larger model, and repeats the run in it.
    refine : float, default 1
        The model is that many times more accurate than `tol` asks; from 1e-3 to 1e4.
    at_least : float, default 0
        The least half width of a window that may grow, in the unit of energy. `width` overrides it.

    Raises
    ------
    InputError
        If a setting is not a number in its range.

    See Also
    --------
    ClosedBasis : The basis for small devices, sudden drives and very long runs.

    Notes
    -----
    A jump or a kink in a waveform reaches across the whole band, so switch smoothly. The result's ``info``
    gives the half width as ``"window"``, the ``"horizon"``, the number of ``"modes"``, and under
    ``"rebuilds"`` the reason for each repeat.

    Examples
    --------
    A slow voltage pulse on a dot between two chains, whose band reaches 2 from mu:

    >>> import swpa_petsc as swpa
    >>> pulse = swpa.Gaussian(0.02, centre=40, width=10)
    >>> dot = swpa.System(0.0, [swpa.Lead(0, -1, -0.6, bias=pulse), swpa.Lead(0, -1, -0.6)])
    >>> result = swpa.simulate(dot, [40.0], densities=[0], tol=1e-3, basis=swpa.WindowBasis())
    >>> result.info["basis"], result.info["window"] < 1
    ('window', True)
    """

    width: float | None = None
    horizon: float | None = None
    refine: float = 1.0
    at_least: float = 0.0

    def __post_init__(self) -> None:
        for name in ("width", "horizon"):
            if getattr(self, name) is not None:
                real_number(getattr(self, name), name, positive=True)
        real_number(self.refine, "refine", least=_LEAST_REFINE, most=_MOST_REFINE)
        real_number(self.at_least, "at_least", least=0)

    def lead_cells(self, problem: Problem) -> list[int]:
        """Return how many cells of each lead the region must hold: the same as for scattering theory."""
        return cells_needed(problem.system, problem.ports, problem.observed_cells)

    def estimate(self, problem: Problem) -> Estimate:
        """Return the size, time and memory of a run, or raise an InputError if no window can serve it."""
        if problem.stored:
            model, *_ = restored(problem.stored)
            modes = len(model.energies)
            memory = costs.window.resumed_memory(modes, len(problem.watched))
            return Estimate(modes, modes, modes // 2, 0.0, memory)
        plan = problem.findings[self._plan_key(problem)] = self._plan(problem)
        return estimate_window(problem, plan, self._window(plan))

    def build(self, problem: Problem) -> Modes:
        """Build the model, or take it from the checkpoint that is resumed. All ranks must call this."""
        if problem.stored:
            model, window, state = restored(problem.stored)
            monitor = WindowMonitor(problem, window, model.directions, state, self._larger, planned=[])
            return WindowModes(problem, model, window, monitor)
        estimated = problem.findings.pop(self._plan_key(problem), None)
        plan: WindowPlan = agreed(problem.world, estimated or self._plan(problem))
        errors_beyond = [self._signal_cut_off(plan)]

        def on_far_level(distance: float, effect: float) -> None:
            """Start anew in a window that holds the level, or count its effect if the width is fixed."""
            half_width = plan.window.core_half_width + _ROOM_FOR_LEVEL * distance
            if wider := self._larger(half_width, plan.window.horizon):
                raise Outgrown("The drives reach a sharp level outside the window.", wider)
            errors_beyond.append(effect)

        model, window, initial, expected_outside = build_model(
            problem, plan, self._window(plan), on_far_level
        )
        state = MonitorState(plan.allowed, expected_outside, history=np.empty((0, problem.region.driven)))
        monitor = WindowMonitor(problem, window, model.directions, state, self._larger, plan.pieces)
        monitor.warnings += self._warnings(problem, plan, model, sum(errors_beyond))
        return WindowModes(problem, model, window, monitor, initial)

    def _plan_key(self, problem: Problem) -> tuple[object, ...]:
        """Return the key under which the estimate leaves its plan for the build.

        All copies of a problem share their findings, so the key names each input in which copies may differ.
        """
        return "window plan", self, problem.region, problem.end, problem.all_energies

    def _plan(self, problem: Problem) -> WindowPlan:
        """Plan the model, after refusing a TS type or an option that the window cannot follow."""
        if takes_magnus_steps(problem.method, stiff=True):
            require_magnus_options()
        elif problem.has_live_terms:
            raise InputError(
                "Under feedback the window takes only Filon–Magnus steps, "
                "so another method or -ts_type needs the closed basis."
            )
        return plan_window(problem, self._horizon(problem), self.refine, self.width or self.at_least)

    def _horizon(self, problem: Problem) -> float:
        """Return the time until which the model must hold."""
        horizon = max(self.horizon or 0.0, problem.end) or _FIRST_HORIZON / problem.system.energy_unit
        try:
            problem.region.coefficients(np.array([horizon]))
        except Exception:  # a user's function may end with the run, and fail in any way after that
            return problem.end or horizon
        return horizon

    def _window(self, plan: WindowPlan) -> Demand:
        """Return the planned window, narrowed to the `width` if the user has fixed one."""
        return plan.window.narrowed(self.width) if self.width else plan.window

    def _signal_cut_off(self, plan: WindowPlan) -> float:
        """Return the signal beyond a fixed `width`, in energy units, or 0 if that does not matter."""
        if not self.width:
            return 0.0
        window = plan.window
        edges = np.array([window.mu - self.width, window.mu + self.width])
        within_band = edges[(edges > window.bounds[0]) & (edges < window.bounds[1])]
        precision = window.precision(within_band).max(initial=0)
        return float(precision * plan.allowed / window.unit) if precision > _NOTICED_PRECISION else 0.0

    def _warnings(self, problem: Problem, plan: WindowPlan, model: ReducedModel, beyond: float) -> list[str]:
        """Return a sentence for each known error that exceeds `tol`. `beyond` is that of a fixed width."""
        spin = problem.system.spin
        misfit = model.misfit if model.misfit > _NOTICED_MISFIT else 0.0
        errors = {
            f"The drives reach beyond the window of width {self.width or 0:g}": beyond,
            "A lead's band flattens out at mu (move mu a little, or take kT > 0)": plan.flat_band_error,
            "The window misses its checks at fresh energies": misfit * problem.tol,
            "States lie within rounding of mu": spin * model.filling_error,
            "The steady state of the unlike leads drifts in the window": spin * model.drift,
        }
        return [
            f"{cause}, so errors may reach {rounded_up(_WARNING_SAFETY * error)}."
            for cause, error in errors.items()
            if error > problem.tol
        ]

    def _larger(self, half_width: float, horizon: float) -> "WindowBasis | None":
        """Return the basis for a repeat, or None if it would have to be wider than the user has fixed."""
        if half_width and self.width:
            return None
        return replace(self, at_least=max(half_width, self.at_least), horizon=horizon)
