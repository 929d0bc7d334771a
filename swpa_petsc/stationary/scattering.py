"""Scattering states at energies that a user chose, which may lie on a bound state or a band edge.

The nodes of a quadrature avoid such places, or are corrected there. A chosen energy has neither advantage.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .channels import Channels, sources_at
from .nodes import Nodes
from .open_system import OpenSystem
from .poles import NEARBY, PoleFinder
from .sea import warn_of
from .waves import Waves, node_solvers

_HEIGHT = 1e-12  # above the real axis, in energy units, of the solves that leave bound states out
_FILTERED = 2e-4  # the y of `scatter` up to which its error, 3y² of an amplitude, is below 1e-6
_SEARCHED = 10 * _HEIGHT / _FILTERED  # in energy units: ten times the distance of a pole that gives this y
_ON_EDGE = 200  # in units of the leads' noise: closer than this, the side of a band edge is not known


def scatter(system: OpenSystem, energies: Array) -> Waves:
    """Return the scattering states at real `energies`, without any part of a bound state that lies there.

    The solves are with A + D, a little off the axis. With y = (A + D)⁻¹ D the factor 1 + y − 2y²
    undoes that to first order, and removes the rounding noise that a bound state (y = 1) blows up.
    Where y is not small, a narrow resonance may lie that close, and the energy is solved again for it.
    """
    channels = Channels(system, energies)
    states = channels.sources.dense()
    waves = Waves(system, Nodes.at(energies), channels, np.arange(channels.sources.width), states)
    if not states.size:
        return waves
    # On the border a real shift is the one that absorbs.
    shift = _HEIGHT * system.unit * np.where(np.arange(system.extent) < system.size, 1j, 1)
    values = system.values(energies, channels.responses)
    values[:, : system.extent] += shift
    close = np.zeros(len(energies), bool)
    with system.solving(energies[0]):
        for group, solve in system.solvers_on_axis(values):
            first = solve(states[group], False)
            second = solve(shift[:, None] * first, False)
            states[group] = first + second - 2 * solve(shift[:, None] * second, False)
            sizes = [np.linalg.norm(block[:, : system.size], axis=(1, 2)) for block in (first, second)]
            close[group] = sizes[1] > _FILTERED * sizes[0]
        for k in np.flatnonzero(close):
            if node := _beside_resonance(system, float(energies[k])):
                sources = channels.sources.at(slice(k, k + 1))
                values = system.values(
                    node.energies, [response[k : k + 1] for response in channels.responses]
                )
                [(_, corrected)] = node_solvers(system, node, values, sources)
                [states[k]], _ = corrected(sources.dense())
    return waves


def _beside_resonance(system: OpenSystem, energy: float) -> Nodes | None:
    """Return `energy` as a node of the nearest narrow resonance; None if only bound states are that close."""
    thresholds = system.thresholds(energy - NEARBY * system.unit, energy + NEARBY * system.unit)
    finder = PoleFinder(system, thresholds, lambda at: np.zeros(sources_at(system, at).width), False)
    poles = [pole for pole in finder.near(energy, _SEARCHED * system.unit) if pole.projection and pole.width]
    if not poles:
        return None
    pole = min(poles, key=lambda pole: abs(pole.above(energy)))
    offset = -float(pole.above(energy))
    # The slope of a Lorentzian of the height 1 is at most this.
    slope = 2 * pole.width / max(np.hypot(offset, pole.width) - pole.noise, pole.width) ** 2
    warn_of(
        min(slope * pole.noise, 1), f"A resonance at E = {energy:.9g} is so narrow that rounding changes it"
    )
    node = Nodes.at(np.array([energy]))
    return node._replace(offsets=np.array([offset]), projections=np.full(1, pole.projection))


class EdgeExtrapolation(NamedTuple):
    """F(E) = F(near) + factor · (F(far) − F(near)), for any F that is linear in √|E − band edge|."""

    near: Array
    far: Array
    factor: Array


def clear_of_edges(system: OpenSystem, energies: Array) -> EdgeExtrapolation:
    """Return the energies at which to solve in place of those too close to a band edge to be resolved.

    Any other energy is its own `near`, with the factor 0. Exactly on an edge, the side with fewer open
    channels is taken.
    """
    edges, clearance = system.nearest_edge(energies), system.clearance
    close = np.abs(energies - edges) < clearance
    near, far, factor = energies.copy(), energies.copy(), np.zeros(len(energies))
    if close.any():
        edges = edges[close]
        offsets = energies[close] - edges
        on_edge = np.abs(offsets) < _ON_EDGE * system.lead_noise
        fewer_below = system.open_channels(edges - clearance) < system.open_channels(edges + clearance)
        step = clearance * np.where(on_edge, np.where(fewer_below, -1, 1), np.sign(offsets))
        near[close], far[close] = edges + step, edges + 4 * step
        factor[close] = np.sqrt(np.where(on_edge, 0, np.abs(offsets)) / clearance) - 1
    return EdgeExtrapolation(near, far, factor)
