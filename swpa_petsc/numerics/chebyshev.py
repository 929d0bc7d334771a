"""Chebyshev series, the form in which the package holds smooth functions of time.

On the interval [start, end] a *series* a stands for

    f(t) = Σ_n a_n T_n(x),   with x = (2t − start − end)/(end − start) and T_n(cos θ) = cos nθ.

The first axis of a series runs over the degree n, and that of a table of values over the points. Any further
axes hold several functions at once. Values at Chebyshev points and coefficients are related by a discrete
cosine transform; see L. N. Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013).

A short transform is a product with a matrix, which spares a small run the import of `scipy.fft`. A long one
goes to SciPy, since its matrix would be too large.
"""

import math
from functools import lru_cache

import numpy as np

from .. import costs
from .arrays import Array

# Values T_n(x) that `evaluate` holds at once (32 MB). A resolved hard wall needs 10⁴ degrees at 10⁴ times.
_LARGEST_TABLE = 2**22
_CACHED_LENGTHS = 32  # different lengths of series whose tables are kept; a run uses few


def nodes(count: int, start: float, end: float) -> Array:
    """Return the Chebyshev points of the first kind, rising. They avoid the ends, where f may jump."""
    return start + (end - start) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def extrema(count: int, length: float) -> Array:
    """Return the Chebyshev points of the second kind on [0, length], rising. They include both ends."""
    return length * (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def polynomials(points: Array | float, count: int, start: float, end: float) -> Array:
    """Return T_0 … T_{count−1} at `points`, shape (points, count). A point outside counts as an end."""
    x = np.minimum(np.maximum((2 * points - start - end) / (end - start), -1.0), 1.0)
    return np.cos(np.multiply.outer(np.arccos(x), np.arange(count)))


def combine(matrix: Array, table: Array) -> Array:
    """Apply a real matrix or vector to the first axis of a real or complex table.

    A complex table is viewed as a real one of twice the width, which halves the arithmetic.
    """
    flat = np.ascontiguousarray(table).reshape(len(table), table[0].size)
    product = (matrix @ flat.view(float)).view(table.dtype)
    return product.reshape(matrix.shape[:-1] + table.shape[1:])


@lru_cache(maxsize=_CACHED_LENGTHS)
def _transform(count: int) -> Array:
    """Return the matrix (degrees, nodes) that turns values at `nodes` into their series."""
    matrix = polynomials(nodes(count, -1, 1), count, -1, 1).T * (2 / count)
    matrix[0] /= 2
    return matrix


def fit(values: Array) -> Array:
    """Return the series that takes these `values` at `nodes`."""
    if len(values) < costs.machine.LONG_SERIES:
        return combine(_transform(len(values)), values)
    from scipy.fft import dct

    series: Array = dct(values[::-1], type=2, axis=0) / len(values)
    series[0] /= 2
    return series


def fit_extrema(values: Array) -> Array:
    """Return the series that takes these `values` at `extrema`."""
    count = len(values)
    if count < costs.machine.LONG_SERIES:
        return combine(np.linalg.inv(polynomials(extrema(count, 1), count, 0, 1)), values)
    from scipy.fft import dct

    series: Array = dct(values[::-1], type=1, axis=0) / (count - 1)
    series[[0, -1]] /= 2
    return series


@lru_cache(maxsize=_CACHED_LENGTHS)
def _degrees(count: int) -> Array:
    """Return 0, 1, …, count − 1 as floats."""
    return np.arange(float(count))


def evaluate(series: Array, points: Array | float, start: float, end: float) -> Array:
    """Return the values of a series at `points`, which replace its first axis."""
    if isinstance(points, float) and series.ndim == 2:  # every right-hand side asks for this, so it is short
        angle = math.acos(min(max((2 * points - start - end) / (end - start), -1.0), 1.0))
        return np.dot(np.cos(angle * _degrees(len(series))), series)
    if (parts := np.size(points) * len(series) // _LARGEST_TABLE) > 1:
        tables = (polynomials(some, len(series), start, end) for some in np.array_split(points, parts))
        return np.concatenate([combine(table, series) for table in tables])
    return combine(polynomials(points, len(series), start, end), series)


def integral(series: Array, start: float, end: float) -> Array:
    """Return the series, one term longer, of the integral from `start` to t."""
    return np.polynomial.chebyshev.chebint(series, lbnd=-1, scl=(end - start) / 2)


def moments(count: int, start: float, end: float) -> Array:
    """Return the integrals of T_0 … T_{count−1} over the whole interval. Those of odd degree vanish."""
    integrals = np.zeros(count)
    integrals[::2] = (end - start) / (1 - np.arange(0, count, 2) ** 2)
    return integrals


def weights(count: int, start: float, end: float) -> Array:
    """Return the weights that integrate a function from its values at `nodes` (Fejér's first rule)."""
    if count < costs.machine.LONG_SERIES:
        return moments(count, start, end) @ _transform(count)
    from scipy.fft import dct

    return np.asarray(dct(moments(count, start, end), type=3) / count)


def gauss_integrals(count: int, length: float) -> tuple[Array, Array]:
    """Return the Gauss–Legendre nodes on [0, length], and the series that a collocation step needs on them.

    Column j of the series (degree, nodes) is ∫₀ᵗ of the polynomial that is 1 at node j and 0 at the others.
    """
    points = (np.polynomial.legendre.leggauss(count)[0] + 1) * length / 2
    lagrange = np.linalg.inv(polynomials(points, count, 0, length))
    return points, np.ascontiguousarray(integral(lagrange, 0, length))


def nodes_needed(phase: float, accuracy: float) -> int:
    """Return how many nodes interpolate exp(iωt) to `accuracy` on an interval with |ω| · length ≤ `phase`.

    With n nodes the error is at most 2 (phase/4)ⁿ/n!. No fewer than phase/2 nodes follow the oscillation.
    """
    count = max(2, int(phase / 2))
    while phase > 0 and count * math.log(phase / 4) - math.lgamma(count + 1) > math.log(accuracy / 2):
        count += 1
    return count
