"""Cuts a span into steps whose error stays within `tol`."""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.options import longest_step
from ...model.survey import Values
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .demand import Demand
from .model import Model
from .resonances import gathered

# A step misses the square of θ, the phase that its remainder turns. That reaches an observed orbital with
# the weight that it has within 1/step of one energy.
_ERROR = 0.04  # in ρ, for each θ² and weight; calibrated on random devices
_LARGEST = 0.6  # θ
_USUAL_WEIGHT = 0.1
_DEGREE = 12  # of the remainder in a step
_NODES = 24  # from which it is fitted


def typical_steps(unrest: float, tol: float) -> float:
    """For a device without sharp resonances. `unrest` is ∫ √|dH/dt| dt, and θ about |dH/dt| · step²/2."""
    return 1.5 * unrest / math.sqrt(2 * min(math.sqrt(tol / _ERROR / _USUAL_WEIGHT), _LARGEST))


class Interval(NamedTuple):
    start: float
    end: float
    frozen: Array  # the coefficients of H̄
    series: Array  # those of the remainder, (degree, coefficients)


class StepRule:
    """`strengths` bound the terms' norms. `dt` fixes the longest step, whatever its error."""

    def __init__(self, model: Model, demand: Demand, strengths: Array, tol: float, dt: float | None) -> None:
        self._strengths, self._tol, self._dt, self._horizon = strengths, tol, dt, demand.horizon
        self._lengths, weights = gathered(model.weights, model.energies, demand)
        self._weights, self._longest = weights.max(axis=1), longest_step() / demand.unit

    def intervals(
        self, values: Values, start: float, end: float, kinks: Array, frozen: Array | None
    ) -> list[Interval]:
        """`frozen` are the coefficients of an eigenbasis that is at hand."""
        intervals: list[Interval] = []
        length = self._dt or end - start
        while start < end:
            stop = start + (end - start) / math.ceil((end - start) / min(length, self._longest) - 1e-9)
            stop = end if end - stop < 1e-12 * end else stop
            while True:
                inner = kinks[(kinks > start) & (kinks < stop)]
                series, smooth = self._fitted(values, start, stop, inner)
                load = self._load(series[1:], stop - start)
                if not smooth and len(inner) and (self._dt or load <= 1):
                    stop = float(inner[len(inner) // 2])
                    continue
                if stop - start < 1e-9 * end or (smooth and (self._dt or load <= 1)):
                    break
                # In tenths, so that rounding does not make the periods of a drive differ.
                share = min(max(round(load**-0.25, 1), 0.3), 0.9) if load > 1 else 0.6
                stop = start + (stop - start) * share
            # An eigenbasis serves as long as the drive has hardly moved.
            moved = None if frozen is None else np.vstack([2 * (series[0] - frozen), series[1:]])
            if frozen is None or moved is None or self._load(moved, stop - start) > 1:
                frozen = series[0].copy()
            series[0] -= frozen
            intervals.append(Interval(start, stop, frozen, series))
            start, length = stop, self._dt or max(length * (load < 0.5), 1.3 * (stop - start))
        return intervals

    def alike(self, first: Interval, second: Interval) -> bool:
        """Whether one step can stand for the other."""
        length = first.end - first.start
        if abs(second.end - second.start - length) > 1e-13 * self._horizon:
            return False
        difference = np.zeros((_DEGREE + 1, len(self._strengths)))
        for sign, (_, _, frozen, series) in ((1, first), (-1, second)):
            difference[: len(series)] += sign * series
            difference[0] += sign * frozen
        return bool((np.abs(difference) @ self._strengths).sum() <= self._negligible(length))

    def _negligible(self, length: float) -> float:
        """An error in H over a step."""
        weight = self._weight(length)
        return self._tol / 30 / (length * weight * self._collected(length) + 1e-300)

    def _fitted(self, values: Values, start: float, end: float, kinks: Array) -> tuple[Array, bool]:
        """The series of the coefficients, and whether it is exact enough."""
        series, allowed = (
            chebyshev.fit(values(chebyshev.nodes(_NODES, start, end))),
            self._negligible(end - start),
        )
        rests = np.cumsum((np.abs(series) @ self._strengths)[::-1])[::-1]
        series = series[: int(np.clip((rests > allowed / 2).sum(), 1, _DEGREE + 1))]
        marks = np.r_[start, kinks, end]
        times = np.sort(np.r_[chebyshev.nodes(2 * _NODES, start, end), (marks[1:] + marks[:-1]) / 2])
        misfit = chebyshev.evaluate(series, times, start, end) - values(times)
        return series, bool((np.abs(misfit) @ self._strengths).max() <= allowed)

    def _weight(self, length: float) -> float:
        return float(np.interp(np.log(length), np.log(self._lengths), self._weights))

    def _collected(self, length: float) -> float:
        """Of how many steps the errors add up: of all, in a bound state."""
        return max(1, self._weight(length) * self._horizon / length / 4)

    def _load(self, remainder: Array, length: float) -> float:
        """A step's error, in units of what is allowed."""
        theta = float((np.abs(remainder) @ self._strengths).sum()) * length
        error = _ERROR * theta**2 * self._weight(length) * self._collected(length)
        return max(error / self._tol, (theta / _LARGEST) ** 2)
