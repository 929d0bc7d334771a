"""Gauss–Legendre quadrature on panels, graded or refined where the integrand needs it."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from ..errors import RunError
from .arrays import Array

_GRADING = 3.0
_MOST_PANELS = 20_000  # beyond twenty for each at the start


class TooRough(RunError):
    """Halving the panels does not come to an end near `place`."""

    def __init__(self, place: float) -> None:
        super().__init__(place)
        self.place = place

    def __str__(self) -> str:
        return f"An integral does not converge near {self.place:.9g}: its integrand is too rough."


@lru_cache
def _rule(order: int) -> tuple[Array, Array, Array]:
    x, w = np.polynomial.legendre.leggauss(order)
    to_series = (np.polynomial.legendre.legvander(x, order - 1) * w[:, None]).T
    return (x + 1) / 2, w / 2, to_series * (np.arange(order) + 0.5)[:, None]


def gauss(panels: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, panel by panel, for `panels` of shape (n, 2)."""
    x, w, _ = _rule(order)
    widths = np.diff(panels)
    return (panels[:, :1] + widths * x).ravel(), (widths * w).ravel()


def last_terms(values: Array) -> Array:
    """The last three Legendre coefficients of `values` (…, nodes, components) at the nodes of one panel."""
    return _rule(values.shape[-2])[2][-3:] @ values


def interpolate(panels: Array, values: Array, points: Array) -> Array:
    """From `values` at the nodes of the rising `panels` to `points`; zero between the panels."""
    order = len(values) // len(panels)
    which = np.maximum(np.searchsorted(panels[:, 0], points, "right") - 1, 0)
    x = (2 * points - panels[which].sum(axis=1)) / np.diff(panels)[which, 0]
    rows = np.polynomial.legendre.legvander(np.clip(x, -1, 1), order - 1) @ _rule(order)[2]
    rows *= (np.abs(x) <= 1)[:, None]
    return np.einsum("pn,pn...->p...", rows, values.reshape(len(panels), order, *values.shape[1:])[which])


def between(edges: Array) -> Array:
    return np.column_stack([edges[:-1], edges[1:]])


def graded(start: float, end: float, singular: Iterable[tuple[float, float]], widest: float) -> Array:
    """Panels over [start, end] that shrink geometrically towards each (point, finest width)."""
    points = np.array(list(singular), float).reshape(-1, 2)

    def allowed(x: float, direction: int) -> float:
        ahead = (points[:, 0] - x) * direction
        reach = np.where(ahead > 0, ahead * (1 - 1 / _GRADING), -ahead * (_GRADING - 1))
        return float(np.maximum(reach, points[:, 1]).min(initial=widest))

    inner = points[:, 0][(points[:, 0] > start) & (points[:, 0] < end)]
    edges = [start]
    for stop in np.unique(np.append(inner, end)):
        while edges[-1] < stop:
            width = max(allowed(edges[-1], 1), 4 * float(np.spacing(abs(stop))))
            edges.append(stop if edges[-1] + 1.01 * width >= stop else edges[-1] + width)
    return between(np.array(edges))


def refine(
    function: Callable[[Array], Array],
    panels: Array,
    order: int,
    resolved: Callable[[Array, Array, Array], Array],
) -> tuple[Array, Array]:
    """Halve panels until `resolved(panels, tail, peak)` holds for each.

    `function` maps nodes to values (nodes, components). `tail` is the size of the last Legendre
    coefficients and `peak` that of the values, both (panels, components). Returns the panels in
    order, and the values at their nodes.
    """
    done_panels, done_values, count = [], [], -20 * len(panels)
    while len(panels):
        count += len(panels)
        if count > _MOST_PANELS:
            raise TooRough(float(np.median(panels)))
        values = function(gauss(panels, order)[0]).reshape(len(panels), order, -1)
        tail = np.abs(last_terms(values)).max(axis=1)
        good = resolved(panels, tail, np.abs(values).max(axis=1))
        done_panels.append(panels[good])
        done_values.append(values[good])
        start, end = panels[~good].T
        middle = (start + end) / 2
        panels = np.column_stack([np.r_[start, middle], np.r_[middle, end]])
    panels, values = np.concatenate(done_panels), np.concatenate(done_values)
    ordered = np.argsort(panels[:, 0])
    return panels[ordered], values[ordered].reshape(len(panels) * order, -1)
