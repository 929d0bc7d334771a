"""The limit of a converging series, with an error bar, or the reason why there is none yet."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array


class Limit(NamedTuple):
    order: float | None
    value: float | None
    error: float | None
    note: str


def _power_law(h: Array, q: Array) -> tuple[float, float] | None:
    """The order p and the limit of q = limit + C h^p through three points."""
    from scipy.optimize import brentq

    first, second = np.diff(q)
    x = h / h[0]

    def mismatch(order: float) -> float:
        return float(second * (x[1] ** order - 1) - first * (x[2] ** order - x[1] ** order))

    if first * second <= 0 or mismatch(0.05) * mismatch(12) >= 0:
        return None
    order = brentq(mismatch, 0.05, 12)
    return order, float(q[2] - second * x[2] ** order / (x[2] ** order - x[1] ** order))


def extrapolate(h: Array, q: Array, changes: Array, floor: float) -> Limit:
    """`h` falls towards 0 and `q` is the quantity. `changes` is the largest change of any output
    from each point to the next, and `floor` the error that does not fall with h."""
    if len(q) < 4:
        return Limit(
            None, None, None, "The series does not yet support an extrapolation: it needs four points."
        )
    fits = [fit for k in (len(q) - 4, len(q) - 3) if (fit := _power_law(h[k : k + 3], q[k : k + 3]))]
    if len(fits) == 2 and abs(fits[0][0] - fits[1][0]) <= 0.3 * fits[1][0]:
        (_, before), (order, limit) = fits
        error = 3 * abs(limit - before) + 0.25 * abs(limit - q[-1]) + floor
        return Limit(order, limit, error, f"Richardson extrapolation at the observed order {order:.2f}.")
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = float(np.log(changes[-3] / changes[-1]) / np.log(h[-4] / h[-2]))
    observed = slope if np.isfinite(slope) and slope > 0 else None
    if ((changes[-2:] <= changes[-3:-1] / 3) | (changes[-2:] <= floor)).all():
        note = "The outputs settle fast, so the finest point is the limit, within its last changes."
        # The last change alone can be small by chance, where the error changes sign.
        return Limit(observed, float(q[-1]), float(changes[-1] + changes[-2] / 3 + floor), note)
    return Limit(
        observed, None, None, "The series does not yet support an extrapolation: its order is not steady."
    )
