"""The window's model as Filon–Magnus steps take it, and the length of the spans that they cross.

The form has the model's own terms, and after them those of `contact_phases.py`, in whose gauge it steps.

The error θ² of a step (`linalg/magnus_plan.py`) reaches an observed orbital with the weight that the orbital
has within 1/step of one energy. That weight is small in a continuum, and near 1 on a sharp level.
"""

import math
from collections.abc import Sequence

import numpy as np

from ... import costs
from ...linalg.magnus_plan import LARGEST_PHASE
from ...model.survey import Piece
from ...numerics.arrays import Array
from ..linear_form import LinearForm
from ..problem import Problem
from . import contact_phases
from .demand import Demand
from .directions import potential_range
from .model import ReducedModel
from .resonances import concentrated_weights

_SPAN_RADIANS = 50.0  # that the window's edge turns in one span, after which the electrons are checked
_ERROR_CONSTANT = 0.04  # the error in ρ for each θ² and unit of weight; calibrated on random devices
_COLLECTED_SHARE = 1 / 4  # of the steps, whose errors add up on a bound level; calibrated with it


def typical_steps(activity: float, window: Demand, tol: float) -> float:
    """Return the steps of a run without sharp levels, whose drives have the `activity` ∫ √|dH/dt| dt.

    The phase θ of a step is about |dH/dt| · step²/2. Each span adds one more step.
    """
    theta = min(math.sqrt(tol / _ERROR_CONSTANT / costs.window.USUAL_WEIGHT), LARGEST_PHASE)
    return costs.window.STEP_SURPLUS * activity / math.sqrt(2 * theta) + window.horizon / _longest_span(
        window
    )


def _longest_span(window: Demand) -> float:
    """Return the time in which the window's edge turns by `_SPAN_RADIANS` against its middle."""
    return 2 * _SPAN_RADIANS / float(np.ptp(window.edges))


def repetition(problem: Problem, horizon: float) -> tuple[float, float]:
    """Return from when the drives repeat often enough to reuse steps, and half their period; else (∞, 0)."""
    since, period = problem.cycle or (math.inf, 0.0)
    is_reused = 0 < period < (horizon - since) / costs.window.FEWEST_PERIODS
    return (since, period / 2) if is_reused else (math.inf, 0.0)


def stride(problem: Problem, window: Demand) -> float:
    """Return the length of a span. It is commensurate with a periodic drive."""
    length = min(_longest_span(window), window.horizon / 2)
    _, half_period = repetition(problem, window.horizon)
    return half_period * 2.0 ** round(math.log2(length / half_period)) if half_period else length


class WindowForm(LinearForm):
    """One form that holds for the whole run."""

    error_constant = _ERROR_CONSTANT

    def __init__(self, problem: Problem, model: ReducedModel, window: Demand) -> None:
        self._model, self._region = model, problem.region
        terms = list(model.terms)
        strengths = [potential_range(problem.region, direction) for direction in model.directions.T]
        for term, strength in contact_phases.gauged_terms(model.hamiltonian, model.charges):
            terms.append(term)
            strengths.append(strength)
        self.constant, self.terms = model.hamiltonian, terms
        self.strengths = np.maximum(strengths, np.finfo(float).tiny)
        self.duration = window.horizon
        self.repeats_from, half_period = repetition(problem, window.horizon)
        self.cell = min(half_period, stride(problem, window))
        lengths, weights = concentrated_weights(model.sharp_weights, model.energies, window)
        self._log_lengths, self._weights = np.log(lengths), weights.max(axis=1)

    def exposure(self, length: float) -> float:
        """Return the weight within 1/length of a level, times the steps whose errors add up on it."""
        weight = float(np.interp(np.log(length), self._log_lengths, self._weights))
        return weight * max(1, _COLLECTED_SHARE * weight * self.duration / length)

    def overlap(self, time: float) -> Array:
        return self._model.overlap

    def gauge(self, pieces: Sequence[Piece], time: float) -> Array | None:
        if not len(self._model.charges):
            return None
        piece = pieces[int(np.searchsorted([piece.end for piece in pieces[:-1]], time))]
        return contact_phases.gauge(self._region, self._model.charges, piece.at(time))

    def coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        numbers = np.searchsorted([piece.end for piece in pieces[:-1]], times)
        return np.vstack([self._within(pieces[k], times[numbers == k]) for k in np.unique(numbers)])

    def _within(self, piece: Piece, times: Array) -> Array:
        """Return the coefficients (times, terms) at times within one piece."""
        values = piece.at(times)
        gauged = contact_phases.gauged_coefficients(self._region, piece, times, values)
        return np.column_stack([values @ self._model.directions, *gauged])
