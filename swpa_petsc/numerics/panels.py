"""Composite Gauss–Legendre quadrature, for integrands with sharp features.

A *panel* is an interval with its own Gauss rule of `order` nodes. A list of panels is an array (panels, 2) of
their starts and ends. Panels are either `graded` towards singular points that are known beforehand, or halved
by `refine` until the Legendre series of the integrand has decayed on each.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from .arrays import Array

_GRADING = 3.0  # the ratio of the distances from a singular point to the two ends of a graded panel
_STRETCHING = 1.01  # a panel may be this much too wide, so that no sliver is left before an edge
_NARROWEST = 4  # the width of a panel in units of the last place of its position, so that its ends differ
_TAIL_TERMS = 3  # Legendre coefficients that measure the error; one alone may vanish by symmetry
# `refine` gives up after a fixed number of panels, plus some for each one that it was given. Both are
# generous bounds, which only turn an endless loop into an error.
_MOST_PANELS = 20_000
_MOST_PER_GIVEN_PANEL = 20


class TooRough(RunError):
    """Halving the panels does not come to an end near `place`."""

    def __init__(self, place: float) -> None:
        super().__init__(place)
        self.place = place

    def __str__(self) -> str:
        return f"An integral does not converge near {self.place:.9g}: its integrand is too rough."


class _UnitPanel(NamedTuple):
    """The Gauss–Legendre rule on [0, 1], and the matrix that turns values there into a Legendre series."""

    nodes: Array
    weights: Array
    to_series: Array


@lru_cache
def _unit_panel(order: int) -> _UnitPanel:
    """Return the rule with `order` nodes."""
    x, w = np.polynomial.legendre.leggauss(order)
    projections = (np.polynomial.legendre.legvander(x, order - 1) * w[:, None]).T
    return _UnitPanel((x + 1) / 2, w / 2, projections * (np.arange(order) + 0.5)[:, None])


def between(edges: Array) -> Array:
    """Return the panels between neighbours among the rising `edges`."""
    return np.column_stack([edges[:-1], edges[1:]])


def gauss(panels: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of all `panels` as two flat arrays, panel by panel."""
    unit, widths = _unit_panel(order), np.diff(panels)
    return (panels[:, :1] + widths * unit.nodes).ravel(), (widths * unit.weights).ravel()


def last_terms(values: Array) -> Array:
    """Return the last three Legendre coefficients of `values` (…, nodes of a panel, components).

    Their size estimates the error with which the panel resolves the function.
    """
    return _unit_panel(values.shape[-2]).to_series[-_TAIL_TERMS:] @ values


def interpolate(panels: Array, values: Array, points: Array) -> Array:
    """Interpolate from `values` at the nodes of the rising `panels` to `points`. Outside all, return 0."""
    order = len(values) // len(panels)
    which = np.maximum(np.searchsorted(panels[:, 0], points, "right") - 1, 0)
    x = (2 * points - panels[which].sum(axis=1)) / np.diff(panels)[which, 0]
    rows = np.polynomial.legendre.legvander(np.clip(x, -1, 1), order - 1) @ _unit_panel(order).to_series
    rows[np.abs(x) > 1] = 0
    by_panel = values.reshape(len(panels), order, *values.shape[1:])
    return np.einsum("pn,pn...->p...", rows, by_panel[which])


def graded(start: float, end: float, singular: Iterable[tuple[float, float]], widest: float) -> Array:
    """Return panels over [start, end] that shrink geometrically towards singular points.

    `singular` lists pairs (point, finest width there). Each point within the interval becomes an edge.
    A panel is never much wider than its distance from a point, so Gauss's rule converges fast on all.
    """
    points, finest = np.array(list(singular), float).reshape(-1, 2).T
    inner = points[(points > start) & (points < end)]
    edges = [start]
    for stop in np.unique(np.append(inner, end)):
        while edges[-1] < stop:
            ahead = points - edges[-1]
            allowed = np.where(ahead > 0, ahead * (1 - 1 / _GRADING), -ahead * (_GRADING - 1))
            width = float(np.maximum(allowed, finest).min(initial=widest))
            width = max(width, _NARROWEST * float(np.spacing(abs(stop))))
            edges.append(stop if edges[-1] + _STRETCHING * width >= stop else edges[-1] + width)
    return between(np.array(edges))


def refine(
    function: Callable[[Array], Array],
    panels: Array,
    order: int,
    resolved: Callable[[Array, Array, Array], Array],
) -> tuple[Array, Array]:
    """Halve panels until the mask `resolved(panels, tail, peak)` is true for each.

    `function` maps nodes to values (nodes, components). `tail` is the size of the last Legendre
    coefficients and `peak` that of the values, both (panels, components). Returns the panels in rising
    order, and the values (nodes, components) at their nodes.
    """
    done_panels, done_values = [], []
    budget = _MOST_PANELS + _MOST_PER_GIVEN_PANEL * len(panels)
    while len(panels):
        budget -= len(panels)
        if budget < 0:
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
