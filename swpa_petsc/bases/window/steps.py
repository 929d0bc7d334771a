"""Prepares the long steps of a span, on all ranks in turn, and keeps those that a periodic drive repeats."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ... import costs
from ...engine.schedule import Piece
from ...linalg.filon import Step, eigenbasis
from ...linalg.operators import adjoint, product
from ...linalg.ranks import on_root, shared_out
from ...numerics.arrays import Array
from ..problem import Problem
from .demand import Demand
from .model import Model
from .spectrum import strength
from .step_plan import Interval, StepRule

_RADIANS = 50.0  # that the window's edge turns in one span


def repetition(problem: Problem, horizon: float) -> tuple[float, float]:
    """From when the drives repeat often enough to reuse steps, and half their period; else (∞, 0)."""
    cycle = problem.cycle
    return (
        (cycle[0], cycle[1] / 2) if cycle and 0 < cycle[1] < (horizon - cycle[0]) / 1.5 else (math.inf, 0.0)
    )


def stride(problem: Problem, demand: Demand) -> float:
    """The length of a span. It is commensurate with a periodic drive."""
    length = min(2 * _RADIANS / float(np.ptp(demand.edges)), demand.horizon / 2)
    half = repetition(problem, demand.horizon)[1]
    return half * 2.0 ** round(math.log2(length / half)) if half else length


class StepMaker:
    """Steps are taken in the gauge where a biased superconductor's pairing turns, and not its contact.

    There all that changes is small. Each such lead has three coefficients after the model's: U, cos 2φ − 1
    and sin 2φ.
    """

    def __init__(self, problem: Problem, model: Model, demand: Demand) -> None:
        self._model, self._world = model, problem.world
        self._phases, self._tol = list(problem.region.phase_terms.values()), problem.tol
        self._terms, self._horizon = list(model.terms), demand.horizon
        strengths = [strength(problem.region, direction) for direction in model.directions.T]
        for charge in model.charges:
            upper = model.hamiltonian * np.outer(charge > 0, charge < 0)
            self._terms += [np.diag(charge + 0j), upper + upper.conj().T, 1j * (upper.conj().T - upper)]
            strengths += [2.0, *[float(np.linalg.norm(upper, 2))] * 2]
        self._strengths = np.array(strengths) + 1e-300
        self._rule = StepRule(model, demand, self._strengths, problem.tol, problem.dt)
        self._since, half = repetition(problem, demand.horizon)
        self._cell = min(half, stride(problem, demand))
        self._last: tuple[Interval, Step] | None = None
        self._repeated: list[tuple[Interval, Step]] = []

    def gauge(self, pieces: Sequence[Piece], time: float) -> Array:
        """exp(iφ · charge) on each mode: it takes amplitudes from the steps' gauge to the region's."""
        values = pieces[int(np.searchsorted([piece.end for piece in pieces[:-1]], time))].at(time)
        angles = [np.angle(1 + values[terms] @ [1, 1j]) for terms in self._phases]
        return np.exp(1j * (np.array(angles) @ self._model.charges))[:, None]

    def steps(self, pieces: Sequence[Piece], accuracy: float) -> Iterator[Step]:
        """Collective, as is each turn of the iterator."""
        world, intervals = self._world, on_root(self._world, partial(self._plan, pieces))
        for k in range(0, len(intervals), world.size):
            batch = intervals[k : k + world.size]
            known = on_root(world, partial(self._known, batch))
            tasks = [partial(self._prepared, new, accuracy) for new, old in zip(batch, known) if old is None]
            prepared = iter(shared_out(world, tasks))
            for interval, old in zip(batch, known):
                step = next(prepared) if old is None else self._repeated[old][1].moved_to(*interval[:2])
                if old is None and step.crossing is not None:
                    self._repeated.append((interval, step))
                self._last = interval, step
                yield step

    def _known(self, intervals: Sequence[Interval]) -> list[int | None]:
        return [
            next((k for k, (old, _) in enumerate(self._repeated) if self._rule.alike(old, new)), None)
            for new in intervals
        ]

    def _plan(self, pieces: Sequence[Piece]) -> list[Interval]:
        """Each cell of a periodic drive is planned afresh, so that its steps come out the same."""
        start, end, cell = pieces[0].start, pieces[-1].end, self._cell
        kinks, values = np.array([piece.end for piece in pieces[:-1]]), partial(self._coefficients, pieces)
        if end <= self._since:
            return self._rule.intervals(values, start, end, kinks, self._last and self._last[0].frozen)
        marks = cell * np.arange(math.ceil(max(start, self._since) / cell - 1e-9), end / cell - 1e-9)
        edges = [start, *marks[marks > start + 1e-9 * cell].tolist(), end]
        return [i for a, b in zip(edges, edges[1:]) for i in self._rule.intervals(values, a, b, kinks, None)]

    def _coefficients(self, pieces: Sequence[Piece], times: Array) -> Array:
        """Those of the steps' gauge, (increasing times, coefficients)."""
        which = np.searchsorted([piece.end for piece in pieces[:-1]], times)
        rows = []
        for k in np.unique(which):
            piece, inside = pieces[k], times[which == k]
            values = piece.at(inside)
            columns = [values @ self._model.directions]
            for terms in self._phases:
                slopes = (
                    np.polynomial.chebyshev.chebder(piece.series[:, terms]) * 2 / (piece.end - piece.start)
                )
                turn = 1 + values[:, terms] @ [1, 1j]
                voltage = (piece._replace(series=slopes).at(inside) @ [1, 1j] * turn.conj()).imag
                columns += [voltage, (turn**2).real - 1, (turn**2).imag]
            rows.append(np.column_stack(columns))
        return np.vstack(rows)

    def _matrix(self, coefficients: Array) -> Array:
        matrix = np.zeros_like(self._model.hamiltonian, order="F")
        for coefficient, term in zip(coefficients, self._terms):
            if coefficient:
                matrix += coefficient * term
        return matrix

    def _prepared(self, interval: Interval, accuracy: float) -> Step:
        start, end, frozen, series = interval
        if self._last and np.array_equal(self._last[0].frozen, frozen):
            energies, states = self._last[1].energies, self._last[1].states
        else:
            energies, states = eigenbasis(self._matrix(frozen) + self._model.hamiltonian)
        # Drives that move together make one term.
        shapes, sizes, mixtures = np.linalg.svd(series * self._strengths, full_matrices=False)
        used = sizes * self._horizon > 1e-2 * self._tol
        rows = adjoint(states) if used.any() else states
        terms = [product(rows, product(self._matrix(m / self._strengths), states)) for m in mixtures[used]]
        step = Step(start, end, energies, states, terms, shapes[:, used] * sizes[used])
        stored = (len(self._repeated) + 1) * (2 + len(terms)) * states.size
        return (
            step.with_crossing(accuracy)
            if start >= self._since and stored < costs.stepping.REPEATED_STEPS
            else step
        )
