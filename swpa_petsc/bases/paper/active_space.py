"""The active space of the paper's basis: where the perturbation differs from a bias on the diagonal.

With S(t) the overlaps ⟨l|packet; t⟩, the paper's Eq. (11) needs S† V S. A bias U adds U S† P S, where P
projects on its lead. By Eq. (12) that is U on the diagonal for the packets far out in the lead, and the rest
has low rank. The active space is the range of that rest and of S† on the sites that are changed or watched,
for all times in a period. Random probes find it (Halko, Martinsson and Tropp, SIAM Review 53, 217, 2011), so
the whole table S is never stored.

Each column of its orthonormal basis Q lies within the packets of one clock and one lead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...linalg.factorise import orthonormal_range
from ...linalg.low_rank import truncate
from ...linalg.operators import adjoint, product
from ...linalg.ranks import Ranks, agreed, collected, communicator, summed
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .packets import Packets

_SPARE_PROBES = 40  # beyond the rank that is expected, so that a second attempt is rare
_PROBES_PER_DIGIT = 7  # of `drop`: the rank of a lead's projector grows by about this much; empirical
_OVERSAMPLING = 12  # probes that must be left over for the range to count as complete
# Safety factors: these parts are cut off at so small a share of `drop`, or of its root.
_SKETCH_SHARE, _SERIES_SHARE, _LEAD_SHARE = 1 / 20, 1 / 10, 1 / 10
# The random numbers of each purpose have their own seed, and are the same on any number of ranks.
_PHASE_SEED, _PACKET_SEED, _LEAD_SEED, _SITE_SEED, _MIXING_SEED = range(5)


class PacketGeometry(NamedTuple):
    """Where the perturbation acts. Sites are given by their position in `Packets.sites`."""

    clock_of_mode: Array
    lead_of_mode: Array  # the biased lead in which a packet lies, or −1
    periods: Array  # of the clocks
    sites: Array  # those that are changed or watched
    leads: dict[int, slice]  # the sites of each biased lead


class ActiveSpace(NamedTuple):
    """Q, and the overlaps S(t) Q as Chebyshev series over the period of each column's clock."""

    frame: Array  # this rank's rows of Q
    clock: Array  # of each column
    lead: Array  # of each column, as in `lead_of_mode`
    relevance: Array  # up to 1: the singular value of each column
    on_sites: Array  # (degree, the geometry's sites, columns)
    on_leads: dict[int, Array]  # (degree, states, columns), for a few orthonormal states in each biased lead


def find_active_space(ranks: Ranks, packets: Packets, geometry: PacketGeometry, drop: float) -> ActiveSpace:
    """Return the active space without its singular values below `drop`. All ranks must call this."""
    finder = _RangeFinder(ranks, packets, geometry, drop)
    frame, clock, lead, relevance = finder.frame()
    nodes = chebyshev.nodes_needed(2 * packets.hopping * geometry.periods.max(), _SERIES_SHARE * drop)
    times = np.outer(chebyshev.nodes(nodes, 0, 1), geometry.periods[clock])
    return ActiveSpace(frame, clock, lead, relevance, *finder.tables(frame, times))


def _random(seed: Sequence[int], shape: tuple[int, int]) -> Array:
    """Return random phases that depend on nothing but the `seed`."""
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


class _RangeFinder:
    """The steps of `find_active_space`. A *block* has this rank's packets as rows, and *waves* all sites."""

    def __init__(self, ranks: Ranks, packets: Packets, geometry: PacketGeometry, drop: float) -> None:
        self._ranks, self._packets = ranks, packets
        self._geometry, self._drop = geometry, drop
        self._own = ranks.own(packets.size)

    def frame(self) -> tuple[Array, Array, Array, Array]:
        """Return the `frame`, `clock`, `lead` and `relevance` of the `ActiveSpace`."""
        ranks, geometry = self._ranks, self._geometry
        labels = np.column_stack([geometry.clock_of_mode, geometry.lead_of_mode])
        classes, sizes = np.unique(labels, axis=0, return_counts=True)
        members = [(labels[self._own] == label).all(axis=1) for label in classes]
        probes = len(geometry.sites) + _SPARE_PROBES + int(-_PROBES_PER_DIGIT * np.log10(self._drop))
        while True:
            sketch = self._sketch(probes) / np.sqrt(probes)
            truncate(sketch, _SKETCH_SHARE * self._drop)
            parts, values = zip(*(orthonormal_range(ranks, sketch[rows], self._drop) for rows in members))
            widths = np.array([part.shape[1] for part in parts])
            if agreed(ranks.world, ((widths <= probes - _OVERSAMPLING) | (widths == sizes)).all()):
                break
            probes *= 2
        parts, values, widths = agreed(ranks.across, (parts, values, widths))  # the groups share coordinates
        frame = np.zeros((len(sketch), widths.sum()), complex, "F")
        for rows, part, stop in zip(members, parts, np.cumsum(widths)):
            frame[rows, stop - part.shape[1] : stop] = part
        clock, lead = np.repeat(classes, widths, axis=0).T
        return frame, clock, lead, np.minimum(np.concatenate(values), 1)

    def _sketch(self, probes: int) -> Array:
        """Return a block of random vectors from the active space.

        Each is (S† P S − diagonal) · random packets + S† · random sites, at random phases of the clocks.
        """
        packets, geometry, own = self._packets, self._geometry, self._own
        # The phases crowd at the ends of a period, as Chebyshev nodes do.
        angles = np.pi * np.random.default_rng(_PHASE_SEED).random((len(geometry.periods), probes))
        phases = geometry.periods[:, None] * (1 - np.cos(angles)) / 2
        sketch = np.zeros((own.stop - own.start, probes), complex, "F")
        sources = np.zeros((len(packets.sites), probes), complex, "F")
        if geometry.leads:
            block = np.empty_like(sketch)
            for column in range(probes):
                block[:, column] = _random([_PACKET_SEED, column], (packets.size, 1))[own, 0]
            waves = self._on_sites(block)
            for lead, sites in geometry.leads.items():
                biases = _random([_LEAD_SEED, lead], (1, probes))
                in_lead = geometry.lead_of_mode[own] == lead
                sketch[in_lead] -= block[in_lead] * biases
                for wave, phase in zip(waves, phases):
                    sources[sites] += self._evolved(wave, phase)[sites] * biases
            del block, waves
        sources[geometry.sites] += _random([_SITE_SEED], (len(geometry.sites), probes))
        moved_back = [adjoint(self._evolved(sources, -phase)) for phase in phases]
        for rows, overlaps in packets.overlaps(own):
            clock = geometry.clock_of_mode[own.start + rows.start]
            sketch[rows] += product(moved_back[clock], overlaps).conj().T
        return sketch

    def _on_sites(self, block: Array) -> list[Array]:
        """Return the waves S(0) · block on every rank, for the packets of each clock apart."""
        packets, geometry = self._packets, self._geometry
        waves = [np.zeros((len(packets.sites), block.shape[1]), complex, "F") for _ in geometry.periods]
        for rows, overlaps in packets.overlaps(self._own):
            clock = geometry.clock_of_mode[self._own.start + rows.start]
            if len(nonzero := np.flatnonzero(block[rows].any(axis=0))):
                columns = slice(nonzero[0], nonzero[-1] + 1)
                waves[clock][:, columns] += product(overlaps, block[rows, columns])
        return [summed(self._ranks.rows, wave) for wave in waves]

    def _evolved(self, waves: Array, times: Array) -> Array:
        """Return exp(−iH⁰t) · waves, with a time for each column. A group's ranks share the work."""
        columns = self._ranks.own(waves.shape[1])
        moved = self._packets.evolve(waves[:, columns], times[columns])
        parts = collected(communicator(self._ranks.rows), moved)
        return moved if len(parts) == 1 else np.hstack(parts)

    def tables(self, frame: Array, times: Array) -> tuple[Array, dict[int, Array]]:
        """Return `on_sites` and `on_leads` of the `ActiveSpace`, from S Q at `times` (nodes, columns of Q).

        On a lead, S Q has low rank even over all times. A first pass finds states that span it there, from
        random mixtures of its columns, and a second pass projects on them.
        """
        ranks, geometry = self._ranks, self._geometry
        waves = np.asarray(sum(self._on_sites(frame)))
        own_sites = {
            lead: np.r_[sites][ranks.own(sites.stop - sites.start)] for lead, sites in geometry.leads.items()
        }
        mixed = frame.shape[1] + _SPARE_PROBES
        mixtures = {lead: np.zeros((len(sites), mixed), complex) for lead, sites in own_sites.items()}
        on_sites = []
        for k, time in enumerate(times):
            moved = self._evolved(waves, time)
            on_sites.append(moved[geometry.sites])
            for lead, sites in own_sites.items():
                mixtures[lead] += product(moved[sites], _random([_MIXING_SEED, k], (frame.shape[1], mixed)))

        # The projector is a square of these overlaps, so the root of `drop` is cut-off enough.
        cut = _LEAD_SHARE * np.sqrt(self._drop * len(times) * mixed)
        states = {lead: adjoint(orthonormal_range(ranks, mixtures[lead], cut)[0]) for lead in own_sites}
        on_leads: dict[int, list[Array]] = {lead: [] for lead in own_sites}
        for time in times if own_sites else []:
            moved = self._evolved(waves, time)
            for lead, sites in own_sites.items():
                on_leads[lead].append(summed(ranks.rows, product(states[lead], moved[sites])))
        series = {lead: chebyshev.fit(np.array(values)) for lead, values in on_leads.items()}
        return chebyshev.fit(np.array(on_sites)), series
