"""Cuts time into Filon–Magnus steps whose error is allowed.

A step takes the remainder H(s) − H̄ to first order, so it misses the square of θ, the phase which that
remainder can turn in the step. θ follows from H alone. The steps are therefore planned ahead, none is ever
rejected, and the ranks can prepare different steps at once.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import chebyshev
from ..numerics.arrays import Array, Sparse

LARGEST_PHASE = 0.6  # θ at most, so that the terms beyond θ² are the smaller ones
_DEGREE = 12  # of the remainder's polynomials; integration by parts is unstable beyond it
_NODES = 24  # through which they are fitted; twice the degree, so that aliasing does not reach them
_FITTING_SHARE = 1 / 30  # of the allowed error, that the misfit of those polynomials may take
_ROUGH_SHRINKING = 0.6  # of a step whose error is allowed, but whose drive no polynomial fits
_LEAST_SHRINKING = 0.9  # a trial that fails is cut at least so far, so that few trials are needed
_ROUNDING = 1e-9  # relative differences of time below this are rounding, and no step is shorter
_SERIES_NOISE = 1e-14  # of the coefficients: the rounding in their series, which no shorter step removes
_SAME_LENGTH = 1e-13  # of the run's duration: the rounding with which two periods of a drive differ


class DrivenMatrix(ABC):
    """H(t) = `constant` + Σ_k c_k(t) · `terms[k]` with Hermitian matrices, and how errors in it show.

    A step of length h counts with the error `error_constant` · θ² · `exposure(h)`.
    """

    constant: Array
    terms: Sequence[Array | Sparse]
    strengths: Array  # positive bounds on the norms of the terms
    duration: float  # of the run, over which the errors of the steps add up
    error_constant: float
    repeats_from = math.inf  # the time from which the c_k are periodic
    cell = 0.0  # a length of time that divides their period; steps end on its multiples

    @abstractmethod
    def exposure(self, length: float) -> float:
        """Return by what factor the error of one step of this length shows in the run's results."""

    def combination(self, coefficients: Array) -> Array:
        """Return Σ_k c_k · terms[k] as a new dense matrix."""
        matrix = np.zeros_like(self.constant, order="F")
        for coefficient, term in zip(coefficients, self.terms):
            if coefficient:
                matrix += coefficient * (term if isinstance(term, np.ndarray) else term.toarray())
        return matrix


class Course(NamedTuple):
    """The coefficients of a `DrivenMatrix` from `start` to `end`."""

    start: float
    end: float
    values: Callable[[Array], Array]  # rising times → coefficients (times, terms)
    kinks: Array  # the times at which they may not be smooth


class StepControl(NamedTuple):
    """What the user or PETSc's options say of the steps. Lengths are in the time of the `Course`."""

    tol: float  # the error allowed in the results
    fixed: float = 0.0  # if set, the length of a step whatever its error
    first: float = math.inf  # the length that is tried first
    longest: float = math.inf
    safety: float = 1.0  # a factor on the length that the error allows
    clip: tuple[float, float] = (0.3, 1.3)  # the least and the largest ratio of one trial length to the last


class Interval(NamedTuple):
    """A planned step."""

    start: float
    end: float
    frozen: Array  # the coefficients of H̄
    series: Array  # those of the remainder, as Chebyshev series (degree, terms)


class StepPlanner:
    """Plans the steps for one matrix under one control."""

    def __init__(self, matrix: DrivenMatrix, control: StepControl) -> None:
        self._matrix, self._control = matrix, control

    def plan(self, course: Course, frozen: Array | None) -> list[Interval]:
        """Cover the course with steps. `frozen` are the coefficients of an eigenbasis that is at hand.

        Each cell of a periodic drive is planned afresh, so that its steps come out the same in every period.
        """
        since, cell = self._matrix.repeats_from, self._matrix.cell
        if course.end <= since:
            return self._cover(course, frozen)
        first = math.ceil(max(course.start, since) / cell - _ROUNDING)
        marks = cell * np.arange(first, course.end / cell - _ROUNDING)
        edges = [course.start, *marks[marks > course.start + _ROUNDING * cell].tolist(), course.end]
        cells = (course._replace(start=start, end=end) for start, end in zip(edges, edges[1:]))
        return [interval for part in cells for interval in self._cover(part, None)]

    def _cover(self, course: Course, frozen: Array | None) -> list[Interval]:
        """Cover the course with steps that grow as far as their error allows."""
        control, start, end = self._control, course.start, course.end
        intervals: list[Interval] = []
        length = control.fixed or min(control.first, end - start)
        while start < end:
            # Equal steps to the end avoid a tiny last one.
            count = math.ceil((end - start) / min(length, control.longest) - _ROUNDING)
            trial = start + (end - start) / count if count > 1 else end
            stop, series, load = self._shortened(course, start, trial)
            # An eigenbasis serves as long as the drive has hardly moved away from it. The offset counts
            # twice, since unlike the other terms of the series it does not change its sign.
            if (
                frozen is None
                or self._load(np.vstack([2 * (series[0] - frozen), series[1:]]), stop - start) > 1
            ):
                frozen = series[0].copy()
            series[0] -= frozen
            intervals.append(Interval(start, stop, frozen, series))
            # A step that was cut by a kink, and not by its error, does not hold back the next one.
            length = control.fixed or max(length if load < 0.5 else 0.0, control.clip[1] * (stop - start))
            start = stop
        return intervals

    def _shortened(self, course: Course, start: float, stop: float) -> tuple[float, Array, float]:
        """Shorten a trial step until it is allowed. Return its end, its coefficients' series and its load."""
        while True:
            kinks = course.kinks[(course.kinks > start) & (course.kinks < stop)]
            series, smooth = self._fitted(course, start, stop, kinks)
            load = self._load(series[1:], stop - start)
            allowed = bool(self._control.fixed) or load <= 1
            if allowed and not smooth and len(kinks):
                stop = float(kinks[len(kinks) // 2])
            elif (allowed and smooth) or stop - start < _ROUNDING * course.end:
                return stop, series, load
            elif load > 1:
                # The load grows as the fourth power of the length. The factor is rounded to tenths, so that
                # rounding errors do not make the periods of a drive differ.
                factor = min(max(round(load**-0.25, 1), self._control.clip[0]), _LEAST_SHRINKING)
                stop = start + (stop - start) * factor
            else:
                stop = start + (stop - start) * _ROUGH_SHRINKING

    def alike(self, first: Interval, second: Interval) -> bool:
        """Return whether one step can stand for the other, as in two periods of a drive."""
        length = first.end - first.start
        if abs(second.end - second.start - length) > _SAME_LENGTH * self._matrix.duration:
            return False
        difference = np.zeros((_DEGREE + 1, len(first.frozen)))
        difference[0] = first.frozen - second.frozen
        difference[: len(first.series)] += first.series
        difference[: len(second.series)] -= second.series
        return bool((np.abs(difference) @ self._matrix.strengths).sum() <= self._negligible(length))

    def _negligible(self, length: float) -> float:
        """Return the error in H that does no harm over a step of this length."""
        effect = max(length * self._matrix.exposure(length), float(np.finfo(float).tiny))
        return _FITTING_SHARE * self._control.tol / effect

    def _fitted(self, course: Course, start: float, end: float, kinks: Array) -> tuple[Array, bool]:
        """Return the shortest series of the coefficients that serves, and whether it is exact enough.

        It is checked at fresh times, and between any two kinks.
        """
        strengths = self._matrix.strengths
        series = chebyshev.fit(course.values(chebyshev.nodes(_NODES, start, end)))
        tails = np.cumsum((np.abs(series) @ strengths)[::-1])[::-1]
        allowed = max(self._negligible(end - start), _SERIES_NOISE * tails[0])
        series = series[: int(np.clip((tails > allowed / 2).sum(), 1, _DEGREE + 1))]
        marks = np.r_[start, kinks, end]
        times = np.sort(np.r_[chebyshev.nodes(2 * _NODES, start, end), (marks[1:] + marks[:-1]) / 2])
        misfit = chebyshev.evaluate(series, times, start, end) - course.values(times)
        return series, bool((np.abs(misfit) @ strengths).max() <= allowed)

    def _load(self, remainder: Array, length: float) -> float:
        """Return the error of a step with this remainder, in units of what is allowed."""
        matrix, control = self._matrix, self._control
        theta = float((np.abs(remainder) @ matrix.strengths).sum()) * length / control.safety**2
        error = matrix.error_constant * theta**2 * matrix.exposure(length)
        return max(error / control.tol, (theta / LARGEST_PHASE) ** 2)
