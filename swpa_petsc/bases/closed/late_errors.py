"""Says when the errors that grow with time may pass `tol` in the closed basis, and by how much.

A bound level collects the drift of the wires (`drift.py`) and the rounding of every step. With an error
δE in the energy of each level, their phases are off by up to δE t. The modes are planned so that this
stays within `tol`; it can fail only where rounding forbids it, or if the run goes on beyond its plan.

A variance is more delicate. A level that carries the supercurrent I adds n (1 − n) I² t² to it, so an
error in its filling n is magnified without bound.
"""

from collections.abc import Callable

from ...stationary.sea import rounded_up
from ..problem import Problem
from .drift import Drift

# The rounding of an amplitude, for each radian that the fastest phase turns. A radian takes a few steps,
# and each leaves about the 1e-16 of double precision.
_ROUNDING = 5e-16
MARGIN = 4  # times the planned length of a run, up to which the margins of the tails and the steps last
_LEAST_LEAK = 1e-13  # in energy units: what the rounding in a superconductor's density of states leaves


def allowed_drift(problem: Problem, duration: float, frequency: float) -> Drift:
    """The drift that keeps the bounds of `LateErrors` within tol for the `duration`, as far as can be had.

    `frequency` is that of the fastest phase before any drive acts, and twice that is allowed for.
    """
    rounding = _ROUNDING * frequency
    total = max(problem.asked_tol / (problem.sensitivity * duration) - 2 * rounding, rounding)
    leak = 1.5 * problem.level_tol / (problem.end or duration) - 2 * rounding
    return Drift(total, min(max(leak, _LEAST_LEAK * problem.system.energy_unit), total))


class LateErrors:
    """Adds its warnings to `doubts`.

    `known` is a duration with the drift of levels that are bound for so long. `blur` is the error that the
    wires' single levels make within the horizon, by standing for a range of energies.
    """

    def __init__(self, problem: Problem, doubts: list[str], known: tuple[float, Drift], blur: float) -> None:
        self._problem, self._doubts, self._blur = problem, doubts, blur
        self._duration, self._drift = known
        self._end = self._frequency = 0.0
        self._admitted = [0.0, 0.0]  # the figures of the last warnings

    def admit(self, error: float) -> None:
        """Another warning has already told of this `error`, so only a larger one needs its own."""
        self._admitted[0] = error

    def reach(self, end: float, measure: Callable[[float], Drift]) -> bool:
        """The run is to go on to `end`. Returns whether `tol` still holds there.

        `measure` gives the drift for a longer duration. It is called on all ranks.
        """
        self._end = max(end, self._end)
        if end > self._duration:
            self._duration = max(end, 2 * self._duration)
            self._drift = measure(self._duration)
        return max(self._errors(end)) == 0

    def judge(self, frequency: float = 0.0) -> None:
        """Warn if need be, now that phases may turn at this angular `frequency`."""
        self._frequency = max(frequency, self._frequency)
        # A run beyond its plan tends to go on, so its figure is made to last.
        beyond = self._end > self._problem.horizon
        when = "by twice this time, which is beyond the planned `end`" if beyond else "by the end"
        causes = f"phase {when}, so errors", f"filling {when}, so the error of a variance"
        errors = zip(self._errors(self._end), self._errors(self._end * (1 + beyond)))
        for k, (now, later) in enumerate(errors):
            if now > self._admitted[k]:
                self._admitted[k] = float(figure := rounded_up(later))
                self._doubts.append(f"Bound levels may lose their {causes[k]} may reach {figure}.")

    def _errors(self, end: float) -> tuple[float, float]:
        """The bounds for ρ and for a variance at the time `end`, or 0 where they are within `tol`."""
        problem, spin, tol = self._problem, self._problem.system.spin, self._problem.asked_tol
        rounding = _ROUNDING * self._frequency
        phase = problem.sensitivity * (self._drift.total + rounding) * end
        if (beyond := end / problem.horizon) > MARGIN:
            phase += (tol + self._blur * beyond) * beyond
        # A level that is drained at the rate 2 Im δE has lacked its current, in the mean square, for t/√3.
        filling = 2 / 3 * (self._drift.leak + rounding) * end
        if end > MARGIN * (problem.end or problem.horizon):
            filling += problem.level_tol * max(beyond, 1)
        charge = problem.supercurrent * end
        variance = spin * min(filling, 1) * charge * charge
        allowed = tol * (1 + problem.system.energy_unit * end)
        return phase if phase > tol else 0.0, variance if variance > allowed else 0.0
