"""Waveform relaxation: the drive over a whole step is found by iteration, and then the electrons take it.

1. The classical equations are solved against a linear model of the readings (`collocation.py`).
2. A *pass* finds what the electrons would really show under the drive that results. The *defect* is the
   difference between those readings and the model's.
3. The model is corrected, and all is repeated until the defect is within what `tol` allows.

So the model decides only how many passes are needed, and its errors do not enter the result. The corrections
are combined by Anderson's mixing (D. G. Anderson, J. ACM 12, 547 (1965)). SciPy's version would spend
passes on its line search and on confirming the last correction, and a pass may cost as much as a whole run.
The steps are those of the TS type in `linalg/radau.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import costs
from ..engine.electrons import Electrons, Sink
from ..engine.span import Span
from ..engine.way import Outlook, Parts
from ..errors import InputError, RunError
from ..linalg.coupled import Stalled
from ..linalg.radau import AcceptedStep, RadauCollocation
from ..linalg.ranks import agreed, on_root
from ..model.survey import Piece
from ..numerics.arrays import Array
from .classical import Classical, may_be_overshoot
from .collocation import Collocation, JacobianLU, ReadingModel, StepSeries, sample_steps
from .solver import CoupledSolver, Trajectory, Unsolved

_NEWTON_SHARE = 0.3  # of the defect, or at least of the allowed error: what Newton's method may leave
_BEST_CONTRACTION = 0.02  # a safety factor: no correction is counted on to leave less of a defect
_MIXING_CUTOFF = 1e-9  # relative singular values below which old defects are taken as linearly dependent
_SHORT_STEPS = 16  # a step shorter than this part of the longest lets its settings miss more, in proportion
# The polynomials of an early iterate are rougher than the final ones. So while the defect is still above
# _EARLY_DEFECT, only a misfit above _EARLY_MISFIT rejects the step. Both are empirical, in allowed errors.
_EARLY_DEFECT = 30.0
_EARLY_MISFIT = 1e3


class Iterate(NamedTuple):
    """The solution of the classical equations over one step, for one model of the readings."""

    unknowns: Array
    series: StepSeries
    readings: Array  # (nodes, readings) by the model
    misfit: float  # what the polynomials miss, in allowed errors
    error: float  # that Newton's method has left in the unknowns, in allowed errors
    last_defect: float = 0.0  # in allowed errors, if the correction for it was not checked by another pass


class TrialElectrons(ABC):
    """The electrons' side of the iteration. All ranks call each method together."""

    allowed: float  # the error in a step, of a reading or an unknown relative to its scale
    shortest: float  # the length of a step
    longest: float
    most_passes: int  # after which a step is rejected
    usual_passes: int  # those beyond count against the model's response
    response_passes: int  # the price of a new response, in passes
    noise = 0.0  # in allowed errors: how much more defect each further pass may leave
    contraction = 1.0  # the part of the first defect that its correction is expected to leave

    def __init__(self, parts: Parts, classical: Classical) -> None:
        self._parts, self._classical = parts, classical
        self._world = parts.problem.world
        self._electrons: Electrons
        self._span: Span

    @abstractmethod
    def cost(self, outlook: Outlook) -> float:
        """Return the nanoseconds for the next span, or infinity if no drives can be tried on it."""

    def begin(self, electrons: Electrons, span: Span) -> None:
        """Start the trials of a span. The electrons stay as they are until `advance`."""
        self._electrons, self._span = electrons, span

    @abstractmethod
    def model(self, step: Collocation, renew: bool) -> ReadingModel | None:
        """Return a first model of a step's readings, or None to reject it. `renew` drops the response."""

    @abstractmethod
    def readings(self, step: Collocation, piece: Piece) -> Array:
        """Make a pass: return the readings (nodes, readings) if H has the coefficients of `piece`."""

    def may_skip_check(self, step: Collocation) -> bool:
        """Return whether a last, small correction may be accepted without another pass."""
        return True

    def note_contraction(self, contraction: float) -> None:  # noqa: B027
        """Learn which part of a step's first defect its correction has left."""

    def accept(self) -> None:  # noqa: B027
        """Let the next step start where the last pass has ended."""

    @abstractmethod
    def advance(self, span: Span, times: Array, sink: Sink, last: Iterate) -> None:
        """Move the electrons for good, under the drive that is now in the span's pieces.

        `last` is the solution of the last step. If it proves too coarse, this raises `Replan` instead.
        """

    def defect(self, difference: Array) -> float:
        """Return the size of a difference of readings in allowed errors, the same on all ranks."""
        largest = np.abs(difference / self._classical.probe.scales).max(initial=0)
        return float(agreed(self._world, largest)) / self.allowed


def anderson_mixture(points: Sequence[Array], corrections: Sequence[Array], scales: Array) -> Array:
    """Return that affine combination of the corrected points in which the corrections cancel best."""
    corrected = np.add(points, corrections)
    if len(points) == 1:
        return np.asarray(corrected[0])
    errors = (np.array(corrections) / scales).reshape(len(points), -1)
    mixture = np.linalg.lstsq((errors[-1] - errors[:-1]).T, errors[-1], rcond=_MIXING_CUTOFF)[0]
    return np.asarray(corrected[-1] - np.tensordot(mixture, corrected[-1] - corrected[:-1], 1))


class Relaxation(CoupledSolver):
    """Solves a span by waveform relaxation, with `trials` for the electrons."""

    def __init__(self, parts: Parts, classical: Classical, trials: TrialElectrons) -> None:
        self._classical, self._trials = classical, trials
        self._world = parts.problem.world
        self._resolution = parts.schedule.resolution
        self._kinks = np.union1d(classical.loop.kinks, parts.problem.region.kinks())
        self._stepper = RadauCollocation(self._world, parts.flow.unit, trials.shortest, trials.longest)
        self._steps: list[Iterate] = []  # those accepted in this span
        self._overshoot: Exception | None = None  # an error that has rejected a step since the last of them
        self._surplus = 0.0  # passes beyond the usual ones, since the response was last renewed
        self._kept: tuple[Array, JacobianLU | None] | None = None  # a response, and the Jacobian with it

    def cost(self, outlook: Outlook) -> float:
        return self._trials.cost(outlook) if self._stepper.is_usable else math.inf

    def next_stop(self, time: float) -> float:
        """Return the end of the next step, since the last step of an update can save a pass."""
        return float(self._kinks[self._kinks > time].min(initial=time + self._stepper.length))

    def advance(self, electrons: Electrons, span: Span, times: Array, sink: Sink) -> Trajectory:
        classical = self._classical
        self._trials.begin(electrons, span)
        self._steps, self._overshoot = [], None
        initial, stops = np.r_[classical.vector(), classical.settings], [piece.end for piece in span.pieces]
        try:
            self._stepper.advance(initial, span.start, stops, partial(self._solve_step, span))
        except Stalled as stalled:
            raise self._unsolved(self._overshoot or stalled, span.end) from None
        last, series = self._steps[-1], [step.series for step in self._steps]
        self._trials.advance(span._replace(pieces=[part.piece for part in series]), times, sink, last)
        return Trajectory(*sample_steps(series, times), *np.split(last.unknowns[-1], [classical.size]))

    def _unsolved(self, error: Exception, end: float) -> Unsolved:
        """Return the failure of a step towards `end`, dated at the last good call of the functions."""
        time = max(self._stepper.time, min(self._classical.last_answered, end))
        return Unsolved(error, agreed(self._world, time))

    def _solve_step(self, span: Span, start: float, end: float, initial: Array) -> AcceptedStep | None:
        """Solve one step for TS, or return None to reject it."""
        trials = self._trials
        known = next(piece for piece in span.pieces if piece.end > start)
        step = Collocation(self._classical, known, start, end, initial, self._resolution)
        renew = self._surplus > trials.response_passes
        if (model := trials.model(step, renew)) is None:
            return None
        if self._kept and self._kept[0] is model.response:
            step.jacobian = self._kept[1]
        solution, passes = self._iterate(step, model)
        self._surplus = max(passes - trials.usual_passes, 0) + (0 if renew else self._surplus)
        self._kept = (model.response, step.jacobian) if solution else None
        if solution is None:
            return None
        trials.accept()
        self._steps.append(solution)
        self._overshoot = None
        return AcceptedStep(solution.unknowns[-1], costs.feedback.step_growth(passes, solution.misfit))

    def _iterate(self, step: Collocation, model: ReadingModel) -> tuple[Iterate | None, float]:
        """Return the solution of a step, or None, and the number of passes: infinite if they diverge."""
        trials, unknowns = self._trials, step.held
        bases: list[Array] = []
        corrections: list[Array] = []
        defect, contraction = math.inf, trials.contraction
        for passes in range(trials.most_passes + 1):
            expected_defect = defect * contraction
            # A solution that the next pass will correct need not be much better than that correction.
            accuracy = _NEWTON_SHARE * (max(expected_defect, 1) if passes else 1)
            if (found := self._solve_classical(step, model, unknowns, accuracy)) is None:
                break
            unknowns = found.unknowns
            if found.misfit > (1 if expected_defect < _EARLY_DEFECT else _EARLY_MISFIT):
                return None, passes
            if expected_defect <= 1 and trials.may_skip_check(step):
                return found._replace(last_defect=defect), passes

            correction = trials.readings(step, found.series.piece) - found.readings
            before, defect = defect, max(trials.defect(correction), found.error)
            if not math.isfinite(defect):
                break
            if passes:
                contraction = min(max(defect / before, _BEST_CONTRACTION), 1.0) if before else 1.0
            if passes == 1:
                trials.note_contraction(contraction)
            if defect <= 1 + passes * trials.noise and found.misfit <= 1:
                return found, passes + 1

            bases.append(model.base)
            corrections.append(correction)
            model = model._replace(base=anderson_mixture(bases, corrections, self._classical.probe.scales))
        return None, math.inf

    def _solve_classical(
        self, step: Collocation, model: ReadingModel, guess: Array, accuracy: float
    ) -> Iterate | None:
        """Solve the classical equations on rank 0 for all. Return None if a shorter step might do better."""
        allowed = self._trials.allowed

        def solve() -> Iterate | None:
            if (solution := step.solve(model, guess, accuracy * allowed)) is None:
                return None
            unknowns, error = solution
            of_vector, of_settings = step.misfits(unknowns)
            # The electrons feel a setting through its integral, so a short step may cross a jump.
            weight = min(_SHORT_STEPS * (step.end - step.start) / self._trials.longest, 1)
            misfit = max(of_vector, weight * of_settings) / allowed
            _, settings = step.split(unknowns)
            return Iterate(unknowns, step.series(unknowns), model.readings(settings), misfit, error / allowed)

        try:
            return on_root(self._world, solve)
        except (InputError, RunError) as error:
            if not agreed(self._world, may_be_overshoot(error)):
                raise self._unsolved(error, step.end) from None
            self._overshoot = error
            return None
