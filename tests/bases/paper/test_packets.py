"""The paper's packets on the sites of the chain."""

import numpy as np
import pytest
from helpers.oracle import packet_overlaps

import swpa_petsc as swpa
from swpa_petsc.bases.paper.packets import Packets

EDGES = np.array([-2.0, -0.6, 2.0])


def table(packets):
    return np.hstack([block for _, block in packets.overlaps(slice(0, len(packets.band)))])


def test_overlaps_match_direct_quadrature():
    ring, edges = swpa.Ring(5, 3, hopping=-0.8, onsite=0.3), [-1.3, -0.2, 1.9]
    found = swpa.PaperBasis(5).overlaps(ring, range(-50, 51), time=0.7, mu=-0.2)
    for band, (low, high) in enumerate(zip(edges, edges[1:])):
        elapsed = np.arange(-5, 6) * 2 * np.pi / (high - low) + 0.7
        for k, direction in enumerate((1, -1)):
            expected = packet_overlaps(np.arange(-50, 51), low, high, direction, elapsed, -0.8, 0.3, 200)[0]
            assert np.abs(found[band, k] - expected.T).max() < 1e-11


def test_packets_are_orthonormal_up_to_their_tails():
    defects = []
    for reach in (2000, 8000):
        overlaps = table(Packets(1.0, EDGES, 3, range(-reach, reach + 1)))
        defects.append(np.abs(overlaps.conj().T @ overlaps - np.eye(overlaps.shape[1])).max())
    assert defects[1] < 1e-4
    assert defects[0] / defects[1] == pytest.approx(4, rel=0.05)  # tails of 1/l hold 1/reach of the norm


def test_after_one_period_each_packet_is_its_neighbour():
    packets = Packets(1.0, EDGES, 4, range(-120, 121))
    overlaps = table(packets)
    moved = packets.evolve(overlaps, packets.periods[packets.band])
    inner = np.flatnonzero(packets.shift < 4)
    assert np.abs(moved[:, inner] - overlaps[:, inner + 2])[50:-50].max() < 1e-12
