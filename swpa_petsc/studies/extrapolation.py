"""Finds the limit of a converging series with an error bar, or says why there is none yet.

A quantity q is known at several values of a parameter h that falls towards 0. If the last points follow

    q(h) = limit + C h^p

with a steady order p, the limit is Richardson's extrapolation. If they settle faster than that can be fitted,
the finest point is the limit. The factors in the error bars are empirical: the tests hold them against known
limits. docs/convergence.md has the rules as a table.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

_FEWEST_POINTS = 4  # three fix a power law, and the fourth checks it
_ORDERS = (0.05, 12)  # the range in which p is sought; it holds those of all integrators and bases
_ORDER_DRIFT = 0.3  # the share by which the orders of the last two triples may differ, and count as steady
_DISAGREEMENT_FACTOR = 3  # the error bar holds this many times the distance between the limits of the triples
_EXTRAPOLATION_SHARE = 0.25  # and this share of the distance between the limit and the finest point
_FAST_FALL = 3  # the factor by which each change must fall, for the finest point to count as the limit


class Limit(NamedTuple):
    """The observed `order`, and the limit's `value` and `error`. `note` says how, or why they are None."""

    order: float | None
    value: float | None
    error: float | None
    note: str


class _PowerLaw(NamedTuple):
    """The p and the limit of q = limit + C h^p."""

    order: float
    limit: float


def _power_law(h: Array, q: Array) -> _PowerLaw | None:
    """Return the power law through three points, or None if there is none with an order in `_ORDERS`."""
    from scipy.optimize import brentq

    first, second = np.diff(q)
    x = h / h[0]

    def mismatch(order: float) -> float:
        """Return what vanishes if the two steps of q are in the ratio of those of h^order."""
        return float(second * (x[1] ** order - 1) - first * (x[2] ** order - x[1] ** order))

    lowest, highest = _ORDERS
    if first * second <= 0 or mismatch(lowest) * mismatch(highest) >= 0:
        return None
    order = brentq(mismatch, lowest, highest)
    return _PowerLaw(order, float(q[2] - second * x[2] ** order / (x[2] ** order - x[1] ** order)))


def extrapolate(h: Array, q: Array, changes: Array, floor: float) -> Limit:
    """Return the limit of the quantity `q` as `h` falls to 0.

    `changes` has the largest change of any output from each point to the next, in the unit of q, since q
    alone may stand still by chance. `floor` is the part of the error that does not fall with h.
    """
    if len(q) < _FEWEST_POINTS:
        note = "The series does not yet support an extrapolation: it needs four points."
        return Limit(None, None, None, note)
    coarse, fine = _power_law(h[-4:-1], q[-4:-1]), _power_law(h[-3:], q[-3:])
    if coarse and fine and abs(coarse.order - fine.order) <= _ORDER_DRIFT * fine.order:
        disagreement, beyond_finest = abs(fine.limit - coarse.limit), abs(fine.limit - q[-1])
        error = _DISAGREEMENT_FACTOR * disagreement + _EXTRAPOLATION_SHARE * beyond_finest + floor
        note = f"Richardson extrapolation at the observed order {fine.order:.2f}."
        return Limit(fine.order, fine.limit, error, note)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = float(np.log(changes[-3] / changes[-1]) / np.log(h[-4] / h[-2]))
    order = slope if np.isfinite(slope) and slope > 0 else None
    falls_fast = changes[-2:] <= changes[-3:-1] / _FAST_FALL
    if (falls_fast | (changes[-2:] <= floor)).all():
        note = "The outputs settle fast, so the finest point is the limit, within its last changes."
        # The last change alone can be small by chance, where the error changes sign.
        return Limit(order, float(q[-1]), float(changes[-1] + changes[-2] / _FAST_FALL + floor), note)
    return Limit(
        order, None, None, "The series does not yet support an extrapolation: its order is not steady."
    )
