"""Plans the long steps over a span, and prepares them on all ranks in turn."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..bases.problem import Problem
from ..engine.schedule import Piece
from ..linalg.filon import Step
from ..linalg.operators import adjoint, product
from ..linalg.ranks import on_root, shared_out
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .demand import Demand
from .model import Model
from .spectrum import Spectrum, strength

_ERROR = 0.04  # a step's error in ρ, for each θ² and weight within 1/step of one energy; calibrated
_LARGEST = 0.6  # θ, the phase that the remainder may turn in a step
_USUAL_WEIGHT = 0.1
_DEGREE = 12  # of the remainder in a step
_NODES = 24


def typical_steps(spectrum: Spectrum, tol: float) -> float:
    """For a device without sharp resonances. θ is about |dU/dt| · step²/2."""
    return 1.5 * spectrum.unrest / np.sqrt(2 * min(np.sqrt(tol / _ERROR / _USUAL_WEIGHT), _LARGEST))


class Interval(NamedTuple):
    start: float
    end: float
    frozen: Array  # the coefficients of H̄
    series: Array  # those of the remainder, (degree, coefficients)


class Frame(NamedTuple):
    frozen: Array
    energies: Array
    states: Array


class StepMaker:
    """Steps are taken in the gauge where a biased superconductor's pairing turns, and not its contact.

    There all that changes is small. Each such lead has three coefficients after the model's: U, cos 2φ − 1
    and sin 2φ.
    """

    def __init__(self, problem: Problem, model: Model, demand: Demand) -> None:
        self._model, self._world, self._horizon = model, problem.world, demand.horizon
        self._tol, self._dt, self._phases = problem.tol, problem.dt, list(problem.region.phase_terms.values())
        self._strengths = [strength(problem.region, direction) for direction in model.directions.T]
        self._terms = list(model.terms)
        for charge in model.charges:
            pairing = model.hamiltonian * np.outer(charge > 0, charge < 0)
            self._terms += [
                np.diag(charge + 0j),
                pairing + pairing.conj().T,
                1j * (pairing.conj().T - pairing),
            ]
            self._strengths += [2.0, *[float(np.linalg.norm(pairing, 2))] * 2]
        self._lengths = np.geomspace(1e-2 / demand.unit, max(demand.horizon, 1 / demand.unit), 24)
        centres = model.energies[np.abs(model.energies) < demand.half_width]
        centres = np.r_[
            0,
            centres[
                model.weights[:, np.abs(model.energies) < demand.half_width]
                .max(axis=0, initial=0)
                .argsort()[-32:]
            ],
        ]
        offsets = model.energies[:, None] - centres
        self._weights = [(model.weights @ (1 / (1 + (offsets * h / 2) ** 2))).max() for h in self._lengths]
        self._frame: Frame | None = None

    def gauge(self, pieces: Sequence[Piece], time: float) -> Array:
        """exp(iφ · charge) on each mode: it takes amplitudes from the steps' gauge to the region's."""
        values = _piece_at(pieces, time).at(time)
        angles = [np.angle(1 + values[terms] @ [1, 1j]) for terms in self._phases]
        return np.exp(1j * (np.array(angles) @ self._model.charges))[:, None]

    def steps(self, pieces: Sequence[Piece]) -> Iterator[Step]:
        """Collective, as is each turn of the iterator."""
        intervals = on_root(self._world, partial(self._plan, pieces))
        for k in range(0, len(intervals), self._world.size):
            batch = intervals[k : k + self._world.size]
            steps = shared_out(self._world, [partial(self._prepared, interval) for interval in batch])
            self._frame = Frame(batch[-1].frozen, steps[-1].energies, steps[-1].states)
            yield from steps

    def _coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        """Those of the steps' gauge, (times, coefficients)."""
        which = np.searchsorted([piece.end for piece in pieces[:-1]], times)
        rows = []
        for k in np.unique(which):
            piece, inside = pieces[k], times[which == k]
            values = piece.at(inside)
            columns = [values @ self._model.directions]
            for terms in self._phases:
                slopes = np.polynomial.chebyshev.chebder(
                    piece.series[:, terms], scl=2 / (piece.end - piece.start)
                )
                turn = 1 + values[:, terms] @ [1, 1j]
                voltage = (piece._replace(series=slopes).at(inside) @ [1, 1j] * turn.conj()).imag
                columns += [voltage, (turn**2).real - 1, (turn**2).imag]
            rows.append(np.column_stack(columns))
        return np.vstack(rows)

    def _plan(self, pieces: Sequence[Piece]) -> list[Interval]:
        start, end = pieces[0].start, pieces[-1].end
        edges = np.array([piece.end for piece in pieces[:-1]])
        intervals: list[Interval] = []
        frozen, length = self._frame and self._frame.frozen, self._dt or end - start
        while start < end:
            stop = start + (end - start) / math.ceil((end - start) / length - 1e-9)
            stop = end if end - stop < 1e-12 * end else stop
            while True:
                series, smooth = self._fitted(pieces, start, stop, edges)
                inner = edges[(edges > start) & (edges < stop)]
                if not smooth and len(inner):
                    stop = float(inner[len(inner) // 2])
                    continue
                load = self._load(series[1:], stop - start)
                if stop - start < 1e-9 * end or (smooth and (self._dt or load <= 1)):
                    break
                stop = start + (stop - start) * (min(max(load**-0.25, 0.3), 0.9) if smooth else 0.6)
            # The last eigenbasis serves as long as the drive has hardly moved.
            if (
                frozen is None
                or self._load(np.vstack([2 * (series[0] - frozen), series[1:]]), stop - start) > 1
            ):
                frozen = series[0].copy()
            series[0] -= frozen
            intervals.append(Interval(start, stop, frozen, series))
            start, length = stop, self._dt or max(length * (load < 0.5), 1.3 * (stop - start))
        return intervals

    def _fitted(self, pieces: Sequence[Piece], start: float, end: float, edges: Array) -> tuple[Array, bool]:
        """The series of the coefficients, and whether it is exact enough."""
        series = chebyshev.fit(self._coefficients(pieces, chebyshev.nodes(_NODES, start, end)))
        allowed = self._tol / 30 / ((end - start) * self._weight(end - start) + 1e-300)
        rests = np.cumsum((np.abs(series) @ self._strengths)[::-1])[::-1]
        series = series[: int(np.clip((rests > allowed / 2).sum(), 1, _DEGREE + 1))]
        marks = np.r_[start, edges[(edges > start) & (edges < end)], end]
        times = np.sort(np.r_[chebyshev.nodes(2 * _NODES, start, end), (marks[1:] + marks[:-1]) / 2])
        misfit = chebyshev.evaluate(series, times, start, end) - self._coefficients(pieces, times)
        return series, bool((np.abs(misfit) @ self._strengths).max() <= allowed)

    def _weight(self, length: float) -> float:
        """The largest share of an observed orbital within 1/length of one energy."""
        return float(np.interp(np.log(length), np.log(self._lengths), self._weights))

    def _load(self, remainder: Array, length: float) -> float:
        """A step's error, in units of what is allowed. A bound state collects that of all steps."""
        theta, weight = float((np.abs(remainder) @ self._strengths).sum()) * length, self._weight(length)
        error = _ERROR * theta**2 * weight * max(1, weight * self._horizon / length / 4)
        return max(error / self._tol, (theta / _LARGEST) ** 2)

    def _matrix(self, coefficients: Array) -> Array:
        matrix = np.zeros_like(self._model.hamiltonian)
        for coefficient, term in zip(coefficients, self._terms):
            if coefficient:
                matrix += coefficient * term
        return matrix

    def _prepared(self, interval: Interval) -> Step:
        from scipy.linalg import eigh

        start, end, frozen, series = interval
        if self._frame and np.array_equal(self._frame.frozen, frozen):
            _, energies, states = self._frame
        else:
            matrix = self._model.hamiltonian + self._matrix(frozen)
            energies, states = eigh(matrix, driver="evr", overwrite_a=True, check_finite=False)
        # Drives that move together make one term.
        scale = np.array(self._strengths) + 1e-300
        shapes, sizes, mixtures = np.linalg.svd(series * scale, full_matrices=False)
        used = sizes * self._horizon > 1e-2 * self._tol
        rows = adjoint(states) if used.any() else states
        terms = [product(rows, product(self._matrix(mixture / scale), states)) for mixture in mixtures[used]]
        return Step(start, end, energies, states, np.array(terms), shapes[:, used] * sizes[used])


def _piece_at(pieces: Sequence[Piece], time: float) -> Piece:
    return pieces[int(np.searchsorted([piece.end for piece in pieces[:-1]], time))]
