"""Scattering states at real energies."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .resolvent import Resolvent

CLEARANCE = 2e6  # the distance from a band edge, in units of rounding, at which waves are good to six digits
_ON_EDGE = 200  # closer than this, the side of the edge is not known


class Waves(NamedTuple):
    """One column for each channel that is open at one of the energies; normalised to δ(E − E′)."""

    leads: Array  # (columns): where each comes from
    incoming: Array  # (energies, rows of C, columns): the standing waves of the cut wires on their surface
    states: Array  # (energies, region, columns)
    probabilities: Array  # (energies, columns, columns): to go from a column into a row of another lead
    log_det: Array  # of the bordered matrix: it dips at every resonance, however narrow


def scatter(resolvent: Resolvent, energies: Array) -> Waves:
    """With 1 − S S† = Y Y† and b = Y/√(4πs), the bordered matrix maps (ψ, u) to (C† b, i s b).

    With 1 − S† S = Y′ Y′†, the amplitudes that leave are √(4πs) Y′† u.
    """
    size, count = resolvent.size, len(resolvent.border)
    reflections = resolvent.reflections(energies)
    arriving, leaving, standing = np.zeros((3, len(energies), count, count), complex)
    leads, hoppings = np.zeros(count, int), np.zeros((count, 1))
    for (lead, wire, bias, rows), reflection in zip(resolvent.contacts, reflections):
        waves, norm = wire.channel_waves(energies - bias, reflection), np.sqrt(4 * np.pi * wire.scale)
        arriving[:, rows, rows] = waves / norm
        leaving[:, rows, rows] = wire.channel_waves(energies - bias, reflection.conj().swapaxes(1, 2)) * norm
        standing[:, rows, rows] = wire.standing_waves(reflection, waves)
        leads[rows], hoppings[rows] = lead, wire.scale
    is_open = arriving.any(axis=(0, 1))
    arriving, leaving = arriving[:, :, is_open], leaving[:, :, is_open]
    sources = np.zeros((len(energies), resolvent.extent, is_open.sum()), complex)
    sources[:, resolvent.touched] = resolvent.border.conj().T @ arriving
    sources[:, size:] = 1j * hoppings * arriving
    log_det = np.zeros(len(energies))
    if is_open.any():
        with resolvent.solving(energies[0]):
            sources, log_det = resolvent.solve_on_axis(resolvent.values(energies, reflections), sources)
    probabilities = np.abs(leaving.conj().swapaxes(1, 2) @ sources[:, size:]) ** 2
    return Waves(leads[is_open], standing[:, :, is_open], sources[:, :size], probabilities, log_det)


def clear_of_edges(resolvent: Resolvent, energies: Array) -> tuple[Array, Array, Array]:
    """E₁, E₂ and a lever with F(E) = F(E₁) + lever · (F(E₂) − F(E₁)), for F linear in √|E − edge|.

    E₁ is E, and the lever 0, unless E is too close to a band edge for its waves to be resolved.
    """
    edges, noise = resolvent.nearest_edge(energies), resolvent.lead_noise
    clearance, offsets = CLEARANCE * noise, energies - edges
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
