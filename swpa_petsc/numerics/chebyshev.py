"""Chebyshev series on an interval. The first axis of every table runs over nodes or degrees."""

import math
from functools import lru_cache

import numpy as np

from .. import costs
from .arrays import Array

_TABLE = 2**22  # values of polynomials that are held at once; a resolved wall needs 10⁴ at 10⁴ times


def nodes(count: int, start: float, end: float) -> Array:
    """Points of the first kind, increasing. They avoid the ends, where a waveform may jump."""
    return start + (end - start) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def polynomials(points: Array | float, count: int, start: float, end: float) -> Array:
    """T_0 … T_{count−1} at `points`, shape (points, count)."""
    x = np.minimum(np.maximum((2 * points - start - end) / (end - start), -1.0), 1.0)
    return np.cos(np.multiply.outer(np.arccos(x), np.arange(count)))


@lru_cache(maxsize=32)
def _transform(count: int) -> Array:
    matrix = polynomials(nodes(count, -1, 1), count, -1, 1).T * (2 / count)
    matrix[0] /= 2
    return matrix


def combine(matrix: Array, table: Array) -> Array:
    """A real matrix or vector applied to the first axis of a real or complex table."""
    flat = np.ascontiguousarray(table).reshape(len(table), table[0].size)
    return (matrix @ flat.view(float)).view(table.dtype).reshape(matrix.shape[:-1] + table.shape[1:])


def fit(values: Array) -> Array:
    """The series through `values` at `nodes`."""
    if len(values) < costs.machine.LONG_SERIES:
        return combine(_transform(len(values)), values)
    from scipy.fft import dct

    series: Array = dct(values[::-1], 2, axis=0) / len(values)
    series[0] /= 2
    return series


@lru_cache(maxsize=32)
def _degrees(count: int) -> Array:
    return np.arange(float(count))


def evaluate(series: Array, points: Array | float, start: float, end: float) -> Array:
    if isinstance(points, float) and series.ndim == 2:  # in every right-hand side, so kept short
        angle = math.acos(min(max((2 * points - start - end) / (end - start), -1.0), 1.0))
        return np.dot(np.cos(angle * _degrees(len(series))), series)
    if (parts := np.size(points) * len(series) // _TABLE) > 1:
        tables = (polynomials(some, len(series), start, end) for some in np.array_split(points, parts))
        return np.concatenate([combine(table, series) for table in tables])
    return combine(polynomials(points, len(series), start, end), series)


def integral(series: Array, start: float, end: float) -> Array:
    """The series of the integral from `start`."""
    return np.polynomial.chebyshev.chebint(series, lbnd=-1, scl=(end - start) / 2)


def extrema(count: int, length: float) -> Array:
    """Points of the second kind on [0, length], increasing. They include the two ends."""
    return length * (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def fit_extrema(values: Array) -> Array:
    """The series through `values` at `extrema`."""
    count = len(values)
    if count < costs.machine.LONG_SERIES:
        return combine(np.linalg.inv(polynomials(extrema(count, 1), count, 0, 1)), values)
    from scipy.fft import dct

    series: Array = dct(values[::-1], 1, axis=0) / (count - 1)
    series[[0, -1]] /= 2
    return series


def weights(count: int, start: float, end: float) -> Array:
    """Of the quadrature rule on `nodes`."""
    even, moments = np.arange(0, count, 2), np.zeros(count)
    moments[even] = (end - start) / (1 - even**2)
    if count < costs.machine.LONG_SERIES:
        return moments @ _transform(count)
    from scipy.fft import dct

    return np.asarray(dct(moments, 3) / count)


def gauss_integrals(count: int, length: float) -> tuple[Array, Array]:
    """Gauss nodes on [0, length], and the series (degree, nodes) of ∫₀ᵗ of their Lagrange polynomials."""
    points = (np.polynomial.legendre.leggauss(count)[0] + 1) * length / 2
    return points, np.ascontiguousarray(
        integral(np.linalg.inv(polynomials(points, count, 0, length)), 0, length)
    )


def nodes_needed(phase: float, accuracy: float) -> int:
    """How many nodes interpolate exp(iωt) to `accuracy`, if |ω| · length ≤ `phase`."""
    count = max(2, int(phase / 2))
    while phase > 0 and count * math.log(phase / 4) - math.lgamma(count + 1) > math.log(accuracy / 2):
        count += 1
    return count
