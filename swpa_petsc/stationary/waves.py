"""Scattering states at real energies."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .nodes import Nodes, Probed, solvers_at
from .open_system import adjoint
from .poles import NEARBY, PoleFinder
from .resolvent import Channels, Resolvent
from .sea import warn_of

_HEIGHT = 1e-12  # above the real axis, in energy units, of the solves that leave bound states out
_FILTERED = (
    2e-4  # the y of `scatter` up to which its error, 3y² of an amplitude, is below 1e-6 of a probability
)
_ON_EDGE = 200  # in units of rounding: closer than this, the side of a band edge is not known


class Waves(NamedTuple):
    """One column for each channel that is open at one of the energies; normalised to δ(E − E′)."""

    leads: Array  # (columns): where each comes from
    incoming: Array  # (energies, rows of C, columns): the standing waves of the cut wires on their surface
    states: Array  # (energies, region, columns)
    probabilities: Array  # (energies, columns, columns): to go from a column into a row of another lead


def _waves(channels: Channels, states: Array, size: int) -> Waves:
    probabilities = np.abs(adjoint(channels.leaving) @ states[:, size:]) ** 2
    return Waves(channels.leads, channels.incoming, states[:, :size], probabilities)


def scatter_at(resolvent: Resolvent, nodes: Nodes) -> tuple[Waves, Probed]:
    """The scattering states at the nodes of a quadrature, and the probes that show poles."""
    channels, probes = resolvent.channels(nodes.energies), []
    states, values = channels.sources, resolvent.values(nodes.energies, channels.reflections)
    with resolvent.solving(nodes.energies[0]):
        for group, solve in solvers_at(resolvent, nodes, values, channels.sources):
            states[group], probed = solve(channels.sources[group])
            probes.append(probed)
    return _waves(channels, states, resolvent.size), Probed.joined(probes)


def scatter(resolvent: Resolvent, energies: Array) -> Waves:
    """The scattering states at energies that a user chose, where a bound state may lie.

    The solves are with A + D, a little off the axis. With y = (A + D)⁻¹ D the factor 1 + y − 2y²
    undoes that to first order, and removes the rounding noise that a bound state (y = 1) blows up.
    Where y is not small, a narrow resonance may lie that close, and the energy is solved again for it.
    """
    channels = resolvent.channels(energies)
    states, values = channels.sources.copy(), resolvent.values(energies, channels.reflections)
    close = np.zeros(len(energies), bool)
    shift = _HEIGHT * resolvent.unit * np.where(np.arange(resolvent.extent) < resolvent.size, 1j, 1)[:, None]
    values[:, : resolvent.extent] += shift[:, 0]
    with resolvent.solving(energies[0]):
        for group, solve in resolvent.solvers_on_axis(values) if len(channels.leads) else ():
            first = solve(states[group], False)
            second = solve(shift * first, False)
            states[group] = first + second - 2 * solve(shift * second, False)
            sizes = [np.linalg.norm(block[:, : resolvent.size], axis=(1, 2)) for block in (first, second)]
            close[group] = sizes[1] > _FILTERED * sizes[0]
        for k in np.flatnonzero(close):
            if node := _beside_pole(resolvent, float(energies[k])):
                reflections = [reflection[k : k + 1] for reflection in channels.reflections]
                sources = channels.sources[k : k + 1]
                [(_, exact)] = solvers_at(
                    resolvent, node, resolvent.values(node.energies, reflections), sources
                )
                states[k] = exact(sources)[0][0]
    return _waves(channels, states, resolvent.size)


def _beside_pole(resolvent: Resolvent, energy: float) -> Nodes | None:
    """`energy` as a node of the nearest narrow resonance; None if only bound states are that close."""
    distance = 10 * _HEIGHT / _FILTERED * resolvent.unit
    thresholds = resolvent.thresholds(energy - NEARBY * resolvent.unit, energy + NEARBY * resolvent.unit)
    finder = PoleFinder(resolvent, thresholds, lambda at: np.zeros(resolvent.sources(at).shape[1]), False)
    poles = [pole for pole in finder.near(energy, distance) if pole.projection and pole.width]
    if not poles:
        return None
    pole = min(poles, key=lambda pole: abs(pole.above(energy)))
    offset, width = -float(pole.above(energy)), pole.width
    # The slope of a Lorentzian of the height 1 is at most this.
    slope = 2 * width / max(np.hypot(offset, width) - pole.noise, width) ** 2
    warn_of(
        min(slope * pole.noise, 1), f"A resonance at E = {energy:.9g} is so narrow that rounding changes it"
    )
    return Nodes.at(np.array([energy]))._replace(
        offsets=np.array([offset]), projections=np.full(1, pole.projection)
    )


def clear_of_edges(resolvent: Resolvent, energies: Array) -> tuple[Array, Array, Array]:
    """E₁, E₂ and a lever with F(E) = F(E₁) + lever · (F(E₂) − F(E₁)), for F linear in √|E − edge|.

    E₁ is E, and the lever 0, unless E is too close to a band edge for its waves to be resolved.
    """
    edges, noise = resolvent.nearest_edge(energies), resolvent.lead_noise
    clearance, offsets = resolvent.clearance, energies - edges
    close = np.abs(offsets) < clearance
    clear, farther, lever = energies.copy(), energies.copy(), np.zeros(len(energies))
    if close.any():
        edges, offsets = edges[close], offsets[close]
        fewer_below = resolvent.open_channels(edges - clearance) < resolvent.open_channels(edges + clearance)
        on_edge = np.abs(offsets) < _ON_EDGE * noise
        step = clearance * np.where(on_edge, np.where(fewer_below, -1, 1), np.sign(offsets))
        clear[close], farther[close] = edges + step, edges + 4 * step
        lever[close] = np.sqrt(np.abs(offsets) * ~on_edge / clearance) - 1
    return clear, farther, lever
