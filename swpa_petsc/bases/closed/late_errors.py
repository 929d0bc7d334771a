"""Says when the errors that grow with time may pass `tol` in the closed basis, and by how much.

A bound level collects the shift that the wires give it (`level_shift.py`), and the rounding of every step.
With an error δE in the energy of each level, their phases are off by up to δE t. The modes are planned so
that this stays within `tol`. That can fail only where rounding forbids it, or if the run outlasts its plan.

A variance is more delicate. A level that carries the supercurrent I adds n (1 − n) I² t² to it, so an error
in its filling n is magnified without bound. The imaginary part of δE makes such an error.
"""

from collections.abc import Callable

from ...stationary.sea import rounded_up
from ..margin import PLANNING_MARGIN
from ..problem import Problem
from .level_shift import LevelShift

# The rounding of an amplitude, for each radian that the fastest phase turns. A radian takes a few steps,
# and each leaves about the 1e-16 of double precision.
_ROUNDING = 5e-16
_LEAST_DECAY = (
    1e-13  # Im δE in energy units: what the rounding in a superconductor's density of states leaves
)
# A level that is drained at the rate 2 Im δE adds this times Im δE · t · (I t)² to a variance: the time for
# which it has lacked its current is t/√3 in the mean square.
_DRAINED = 2 / 3
_AFFECTED = {"phase": "errors", "filling": "the error of a variance"}  # by what a level loses; for warnings


def allowed_shift(problem: Problem, duration: float, frequency: float) -> LevelShift:
    """Return the shift that keeps the bounds of `LateErrors` within tol for the `duration`, if any does.

    `frequency` is that of the fastest phase before any drive acts, and twice that is allowed for.
    """
    rounding = _ROUNDING * frequency
    total = max(problem.asked_tol / (problem.sensitivity * duration) - 2 * rounding, rounding)
    imaginary = problem.level_tol / (_DRAINED * (problem.end or duration)) - 2 * rounding
    return LevelShift(total, min(max(imaginary, _LEAST_DECAY * problem.system.energy_unit), total))


class LateErrors:
    """Follows a run, and adds a warning to `doubts` whenever a bound has grown beyond the last one's figure.

    `shift` was measured for the levels that stay bound for the `duration`. `spectrum_error` is the error
    that the wires' single levels make within the horizon, by standing for a range of energies. `reported`
    is an error of which another warning has told already.
    """

    def __init__(
        self,
        problem: Problem,
        doubts: list[str],
        duration: float,
        shift: LevelShift,
        spectrum_error: float,
        reported: float,
    ) -> None:
        self._problem, self._doubts = problem, doubts
        self._duration, self._shift = duration, shift
        self._spectrum_error = spectrum_error
        self._reported = {"phase": reported, "filling": 0.0}
        self._end = self._frequency = 0.0

    def extend(self, end: float, measure: Callable[[float], LevelShift]) -> bool:
        """Note that the run goes on to `end`, and return whether `tol` still holds there.

        `measure` gives the shift for a longer duration, in which levels closer to the bands count as bound.
        All ranks must call this.
        """
        self._end = max(end, self._end)
        if end > self._duration:
            self._duration = max(end, 2 * self._duration)
            self._shift = measure(self._duration)
        return not any(self._excessive_errors(end).values())

    def warn_if_needed(self, frequency: float = 0.0) -> None:
        """Add the warnings that are due, now that phases may turn at this angular `frequency`."""
        self._frequency = max(frequency, self._frequency)
        figure_time, when = self._end, "by the end"
        if self._end > self._problem.horizon:  # such a run tends to go on, so its figure is made to last
            figure_time, when = 2 * self._end, "by twice this time, which is beyond the planned `end`"
        for lost, error in self._excessive_errors(self._end).items():
            if error > self._reported[lost]:
                figure = rounded_up(self._excessive_errors(figure_time)[lost])
                self._reported[lost] = float(figure)
                self._doubts.append(
                    f"Bound levels may lose their {lost} {when}, so {_AFFECTED[lost]} may reach {figure}."
                )

    def _excessive_errors(self, end: float) -> dict[str, float]:
        """Return the bounds at the time `end`, or 0 where they are within `tol`.

        A lost "phase" is an error of the densities and currents, and a lost "filling" one of a variance.
        """
        problem, tol = self._problem, self._problem.asked_tol
        rounding = _ROUNDING * self._frequency
        horizons = end / problem.horizon

        phase = problem.sensitivity * (self._shift.total + rounding) * end
        if horizons > PLANNING_MARGIN:  # the steps' error grows as t, and that of the single levels as t²
            phase += (tol + self._spectrum_error * horizons) * horizons

        filling = _DRAINED * (self._shift.imaginary + rounding) * end
        if end > PLANNING_MARGIN * (problem.end or problem.horizon):
            filling += problem.level_tol * max(horizons, 1)
        charge = problem.supercurrent * end
        variance = problem.system.spin * min(filling, 1) * charge * charge
        variance_tol = tol * (1 + problem.system.energy_unit * end)
        return {
            "phase": phase if phase > tol else 0.0,
            "filling": variance if variance > variance_tol else 0.0,
        }
