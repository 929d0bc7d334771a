"""The window's model as Filon–Magnus steps take it, and the length of the spans that they cross.

Steps are taken in the gauge where the pairing of a biased superconductor turns, and not its contact, since
there all that changes is small. Each such lead adds three terms after those of the model. With φ = ∫U dt,
their coefficients are U, cos 2φ − 1 and sin 2φ.

The error θ² of a step (`linalg/magnus_plan.py`) reaches an observed orbital with the weight that the orbital
has within 1/step of one energy. That weight is small in a continuum, and near 1 on a sharp level.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebder

from ...linalg.magnus_plan import LARGEST_PHASE
from ...model.survey import Piece
from ...numerics.arrays import Array
from ..linear_form import LinearForm
from ..problem import Problem
from .demand import Demand
from .model import Model
from .resonances import gathered
from .spectrum import strength

_SPAN_RADIANS = 50.0  # that the window's edge turns in one span, after which the electrons are checked
_FEWEST_PERIODS = 1.5  # of a drive within the run, for which keeping its steps pays
_ERROR_CONSTANT = 0.04  # the error in ρ for each θ² and unit of weight; calibrated on random devices
_COLLECTED_SHARE = 1 / 4  # of the steps, whose errors add up on a bound level; calibrated with it
_USUAL_WEIGHT = 0.1  # of an orbital within 1/step of one energy, in a device without sharp levels
_STEP_SURPLUS = 1.5  # planned steps, for each that their error alone would ask for


def typical_steps(activity: float, tol: float) -> float:
    """Return the steps of a run without sharp levels, whose drives have the `activity` ∫ √|dH/dt| dt.

    The phase θ of a step is about |dH/dt| · step²/2.
    """
    theta = min(math.sqrt(tol / _ERROR_CONSTANT / _USUAL_WEIGHT), LARGEST_PHASE)
    return _STEP_SURPLUS * activity / math.sqrt(2 * theta)


def repetition(problem: Problem, horizon: float) -> tuple[float, float]:
    """Return from when the drives repeat often enough to reuse steps, and half their period; else (∞, 0)."""
    since, period = problem.cycle or (math.inf, 0.0)
    return (since, period / 2) if 0 < period < (horizon - since) / _FEWEST_PERIODS else (math.inf, 0.0)


def stride(problem: Problem, demand: Demand) -> float:
    """Return the length of a span. It is commensurate with a periodic drive."""
    length = min(2 * _SPAN_RADIANS / float(np.ptp(demand.edges)), demand.horizon / 2)
    _, half = repetition(problem, demand.horizon)
    return half * 2.0 ** round(math.log2(length / half)) if half else length


class WindowForm(LinearForm):
    """One form that holds for the whole run."""

    error_constant = _ERROR_CONSTANT

    def __init__(self, problem: Problem, model: Model, demand: Demand) -> None:
        self._model, self._phase_terms = model, list(problem.region.phase_terms.values())
        terms = list(model.terms)
        strengths = [strength(problem.region, direction) for direction in model.directions.T]
        for charge in model.charges:
            pairing = model.hamiltonian * np.outer(charge > 0, charge < 0)
            terms += [np.diag(charge + 0j), pairing + pairing.conj().T, 1j * (pairing.conj().T - pairing)]
            gap = float(np.linalg.norm(pairing, 2))
            strengths += [2.0, gap, gap]  # U parts a particle from a hole by 2U
        self.constant, self.terms = model.hamiltonian, terms
        self.strengths = np.maximum(strengths, np.finfo(float).tiny)
        self.duration = demand.horizon
        self.repeats_from, half = repetition(problem, demand.horizon)
        self.cell = min(half, stride(problem, demand))
        lengths, weights = gathered(model.weights, model.energies, demand)
        self._log_lengths, self._weights = np.log(lengths), weights.max(axis=1)

    def exposure(self, length: float) -> float:
        weight = float(np.interp(np.log(length), self._log_lengths, self._weights))
        return weight * max(1, _COLLECTED_SHARE * weight * self.duration / length)

    def overlap(self, time: float) -> Array:
        return self._model.overlap

    def gauge(self, pieces: Sequence[Piece], time: float) -> Array | None:
        """Return exp(iφ · charge) on each mode."""
        if not self._phase_terms:
            return None
        values = pieces[int(np.searchsorted([piece.end for piece in pieces[:-1]], time))].at(time)
        angles = [np.angle(1 + values[terms] @ [1, 1j]) for terms in self._phase_terms]
        return np.exp(1j * (np.array(angles) @ self._model.charges))[:, None]

    def coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        numbers = np.searchsorted([piece.end for piece in pieces[:-1]], times)
        return np.vstack([self._within(pieces[k], times[numbers == k]) for k in np.unique(numbers)])

    def _within(self, piece: Piece, times: Array) -> Array:
        """Return the coefficients at times within one piece. The region's are cos φ − 1 and sin φ."""
        values = piece.at(times)
        columns = [values @ self._model.directions]
        for terms in self._phase_terms:
            slopes = chebder(piece.series[:, terms]) * 2 / (piece.end - piece.start)
            turn = 1 + values[:, terms] @ [1, 1j]
            voltage = (piece._replace(series=slopes).at(times) @ [1, 1j] * turn.conj()).imag
            columns += [voltage, (turn**2).real - 1, (turn**2).imag]
        return np.column_stack(columns)
