"""The active space of the paper's basis: where V differs from a bias on the diagonal.

A lead's projector, between packets, is a 0/1 diagonal plus a part of low rank. Random probes find
the range of that part and of the sites in use, so the sites × packets table is never stored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...linalg.factorise import orthonormal_range
from ...linalg.low_rank import truncate
from ...linalg.operators import adjoint, product
from ...linalg.ranks import Ranks, agreed, communicator, summed
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .packets import Packets


class ActiveSpace(NamedTuple):
    frame: Array  # this rank's rows of Q
    clock: Array  # of each column
    lead: Array
    relevance: Array
    on_sites: Array  # Chebyshev series (degree, sites, columns) of ⟨l|Q⟩ over the column's period
    on_leads: dict[int, Array]  # the same for a few orthonormal states that stand for each biased lead


class Geometry(NamedTuple):
    clock_of_mode: Array
    lead_of_mode: Array
    periods: Array  # of the clocks
    sites: Array  # positions in the packets' window
    leads: dict[int, slice]  # the same, for the biased leads


def active_space(ranks: Ranks, packets: Packets, geometry: Geometry, drop: float) -> ActiveSpace:
    local = ranks.own(len(packets.band))
    labels = np.column_stack([geometry.clock_of_mode, geometry.lead_of_mode])
    classes = np.unique(labels, axis=0)
    members = [(labels[local] == label).all(axis=1) for label in classes]
    sizes = [int((labels == label).all(axis=1).sum()) for label in classes]
    probes = len(geometry.sites) + 40 + int(-7 * np.log10(drop))
    while True:
        sketch = _sketch(ranks, packets, geometry, probes) / np.sqrt(probes)
        truncate(sketch, drop / 20)
        frames, values = zip(*(orthonormal_range(ranks, sketch[rows], drop) for rows in members))
        if agreed(
            ranks.world, all(f.shape[1] <= probes - 12 or f.shape[1] == n for f, n in zip(frames, sizes))
        ):
            break
        probes *= 2
    frames, values = agreed(ranks.across, (frames, values))  # the groups must agree on the coordinates
    widths = [frame.shape[1] for frame in frames]
    frame = np.zeros((len(sketch), sum(widths)), complex, "F")
    for rows, part, stop in zip(members, frames, np.cumsum(widths)):
        frame[rows, stop - part.shape[1] : stop] = part
    clock, lead = np.repeat(classes, widths, axis=0).T
    del sketch, frames

    waves = sum(_to_sites(ranks, packets, geometry, frame))
    nodes = chebyshev.nodes_needed(2 * packets.hopping * geometry.periods.max(), drop / 10)
    times = [fraction * geometry.periods[clock] for fraction in chebyshev.nodes(nodes, 0, 1)]
    return ActiveSpace(
        frame,
        clock,
        lead,
        np.minimum(np.concatenate(values), 1),
        *_tables(ranks, packets, geometry, np.asarray(waves), times, drop),
    )


def _random(seed: Sequence[int], shape: tuple[int, int]) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def _evolved(ranks: Ranks, packets: Packets, waves: Array, times: Array | float) -> Array:
    """exp(−iH⁰t) · waves (window, columns) on every rank of a group, which share the columns out."""
    columns = ranks.own(waves.shape[1])
    moved = packets.evolve(waves[:, columns], np.broadcast_to(times, waves.shape[1])[columns])
    return moved if ranks.rows.size == 1 else np.hstack(communicator(ranks.rows).allgather(moved))


def _to_sites(ranks: Ranks, packets: Packets, geometry: Geometry, block: Array) -> list[Array]:
    """S(0) · block, for the packets of each clock apart."""
    local = ranks.own(len(packets.band))
    waves = [np.zeros((len(packets.window), block.shape[1]), complex, "F") for _ in geometry.periods]
    for rows, overlaps in packets.overlaps(local):
        filled = np.flatnonzero(block[rows].any(axis=0))
        used = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        waves[geometry.clock_of_mode[local][rows.start]][:, used] += product(overlaps, block[rows, used])
    return [summed(ranks.rows, wave) for wave in waves]


def _sketch(ranks: Ranks, packets: Packets, geometry: Geometry, probes: int) -> Array:
    """Each column is (S† P S − diagonal) · random + S† · random sites, at random phases of the clocks."""
    local = ranks.own(len(packets.band))
    angles = np.pi * np.random.default_rng(0).random((len(geometry.periods), probes))
    phases = geometry.periods[:, None] * (1 - np.cos(angles)) / 2
    sketch = np.zeros((local.stop - local.start, probes), complex, "F")
    sources = np.zeros((len(packets.window), probes), complex, "F")
    if geometry.leads:
        block = np.empty_like(sketch)
        for column in range(probes):  # the same numbers on any number of ranks
            block[:, column] = _random([1, column], (len(packets.band), 1))[local, 0]
        waves = _to_sites(ranks, packets, geometry, block)
        for lead, sites in geometry.leads.items():
            weights = _random([2, lead], (1, probes))
            sketch -= block * weights * (geometry.lead_of_mode[local] == lead)[:, None]
            for wave, phase in zip(waves, phases):
                sources[sites] += _evolved(ranks, packets, wave, phase)[sites] * weights
        del block, waves
    sources[geometry.sites] += _random([3], (len(geometry.sites), probes))
    waves = [adjoint(_evolved(ranks, packets, sources, -phase)) for phase in phases]
    for rows, overlaps in packets.overlaps(local):
        sketch[rows] += product(waves[geometry.clock_of_mode[local][rows.start]], overlaps).conj().T
    return sketch


def _tables(
    ranks: Ranks, packets: Packets, geometry: Geometry, waves: Array, times: list[Array], drop: float
) -> tuple[Array, dict[int, Array]]:
    width = waves.shape[1]
    parts = {lead: ranks.own(sites.stop - sites.start) for lead, sites in geometry.leads.items()}
    on_sites = []
    mixtures = {
        lead: np.zeros((local.stop - local.start, width + 40), complex) for lead, local in parts.items()
    }
    for k, time in enumerate(times):
        moved = _evolved(ranks, packets, waves, time)
        on_sites.append(moved[geometry.sites])
        for lead, local in parts.items():
            mixtures[lead] += product(
                moved[geometry.leads[lead]][local], _random([4, k], (width, width + 40))
            )
    # The projector is a square of these overlaps, so the root of `drop` is cut-off enough.
    cut = np.sqrt(drop * len(times) * (width + 40)) / 10
    states = {lead: adjoint(orthonormal_range(ranks, mixtures[lead], cut)[0]) for lead in parts}
    on_leads: dict[int, list[Array]] = {lead: [] for lead in parts}
    for time in times if parts else []:
        moved = _evolved(ranks, packets, waves, time)
        for lead, local in parts.items():
            on_leads[lead].append(
                summed(ranks.rows, product(states[lead], moved[geometry.leads[lead]][local]))
            )
    return chebyshev.fit(np.array(on_sites)), {
        lead: chebyshev.fit(np.array(t)) for lead, t in on_leads.items()
    }
