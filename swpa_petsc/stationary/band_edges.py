"""The part of an integral that lies too close to a band edge of a general wire to be sampled.

Within the *clearance* of such an edge rounding swamps the waves, yet a flat band holds much weight there.
The integrand follows a power of the distance a little further out, and that law is integrated instead.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .nodes import EnergyPanel, Nodes

_RATIO = 4.0  # between the distances of the three samples, of which the first lies at the clearance
_POWERS = (0.02, 4.0)  # the range allowed for the integral's power; its lower end keeps the integral finite
_ON_EDGE = 1e-4  # clearances: a smaller distance is only the rounding of the edge's place
_SAFETY = 8  # a safety factor on the error that a drift of the power shows
_TINY = 1e-300  # keeps the logarithm of an exact zero finite


class EdgeRule(NamedTuple):
    """A rule of one node, the first of the samples, with its `weight` and the `error` of the integral."""

    weight: float
    error: float


def edge_samples(panel: EnergyPanel, clearance: float) -> Nodes:
    """Return three nodes that are solved outside the clearance, but filled as the `panel` inside it is."""
    energies = panel.anchor.energy + panel.side * clearance * _RATIO ** np.arange(3)
    return panel.nodes(1).part(np.zeros(3, int))._replace(energies=energies)


def edge_rule(panel: EnergyPanel, clearance: float, values: Array) -> EdgeRule:
    """Return the rule for a panel from the integrand's `values` (3, components) at its `edge_samples`.

    Each component has a power of its own. The largest component sets the weight, and the others' deviation
    from that weight counts as error.
    """
    if not values.size:
        return EdgeRule(0.0, 0.0)
    sizes = np.abs(values)
    growth = np.diff(np.log(sizes + _TINY), axis=0) / np.log(_RATIO)
    powers, next_powers = np.clip(1 + growth, *_POWERS)
    ends = panel.anchor.distance(np.array([panel.start, panel.end]))[0] / clearance
    near, far = np.where(ends > _ON_EDGE, ends, 0)
    weights = clearance * (far**powers - near**powers) / powers
    weight = float(weights[sizes[0].argmax()])
    drift = np.minimum(_SAFETY * abs(next_powers - powers) / powers**2, 1)
    errors = abs(weights - weight) + weights * drift
    return EdgeRule(weight, float((errors * sizes[0]).max()))
