"""Functions that users pass: calls whose failures name them, and their integrals over time."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError
from ..numerics.arrays import Array

T = TypeVar("T")
_ORDER = 32
_ACCURACY = 1e-13  # of the integral over one panel, which is a phase
_NODES = -np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)  # with both ends, so that no jump hides there
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER))
_MOST_HALVINGS = 20_000  # of one panel


def call_user(function: Callable[..., T], role: str, *arguments: Any) -> T:
    """`function(*arguments)`. A failure becomes an InputError that names both, and keeps its own type too."""
    try:
        return function(*arguments)
    except InputError:
        raise
    except Exception as error:
        name = getattr(function, "__name__", type(function).__name__)
        call = f"{name}({', '.join(map(repr, arguments))})"
        message = f"The function for {role} failed in {call} with {type(error).__name__}: {error}"
        raise _also_input_error(error, message) from error


def _also_input_error(error: Exception, message: str) -> Exception:
    """A program may stop a run with an exception of its own, and must still be able to catch that."""
    members = {
        "__init__": lambda self: None,
        "__str__": lambda self: message,
        "__reduce__": lambda self: (InputError, (message,)),
    }
    try:
        both: Exception = type("InputError", (type(error), InputError), members)()
    except TypeError:
        return InputError(message)
    both.args = (message,)
    vars(both).update(vars(error))
    return both


class RunningIntegral:
    """∫₀ᵗ of a function of time, as Chebyshev series on panels of at most `longest` that shrink at jumps.

    The function is read once, and no further than the latest time asked for.
    """

    def __init__(self, values: Callable[[Array], Array], longest: float) -> None:
        self._values, self._longest = values, longest
        self._count = 0
        self._edges = np.zeros(2)
        self._series = np.zeros((1, _ORDER + 2))
        self._total = 0.0

    def __call__(self, times: Array) -> Array:
        start, end = self._edges[self._count], times.max(initial=0)
        if end > start:
            edges = np.linspace(start, end, int(np.ceil((end - start) / self._longest)) + 1)
            for a, b in zip(edges, edges[1:]):
                self._extend(a, b)
        if not self._count:
            return np.zeros(len(times))
        k = np.clip(np.searchsorted(self._edges[: self._count], times, "right") - 1, 0, None)
        x = 2 * np.maximum(times - self._edges[k], 0) / (self._edges[k + 1] - self._edges[k]) - 1
        return chebyshev.chebval(x, self._series[k].T, tensor=False)

    def _extend(self, start: float, end: float) -> None:
        pending = [(start, end)]
        for _ in range(_MOST_HALVINGS):
            a, b = pending.pop()
            times = np.clip((a + b) / 2 + (b - a) / 2 * _NODES, a, b)
            values = self._values(times)
            series = _TO_SERIES @ values
            tail = np.abs(series[-4:]).max()
            rounding = 1e-14 * np.abs(values).max() * (b - a) + 4 * np.spacing(b) * np.ptp(values)
            if tail * (b - a) > _ACCURACY + rounding:
                pending += [((a + b) / 2, b), (a, (a + b) / 2)]
                continue
            self._append(b, chebyshev.chebint(series, lbnd=-1, k=self._total, scl=(b - a) / 2))
            if not pending:
                return
        raise InputError(f"A waveform near t = {start:g} is too noisy to integrate; pass it as Sampled data.")

    def _append(self, end: float, series: Array) -> None:
        if self._count == len(self._series):
            self._series = np.vstack([self._series, np.zeros_like(self._series)])
            self._edges = np.resize(self._edges, len(self._series) + 1)
        self._series[self._count] = 0
        self._series[self._count, : len(series)] = series
        self._count += 1
        self._edges[self._count], self._total = end, float(series.sum())
