"""Maps that exploit low rank or dense blocks give the products of the plain matrix."""

import numpy as np
from scipy import sparse

from swpa_petsc.linalg.low_rank import TallMap
from swpa_petsc.linalg.operators import BandedMap, linear_map
from swpa_petsc.linalg.ranks import Ranks, communicator


def test_a_tall_map_is_compressed_within_its_drop():
    rng = np.random.default_rng(0)
    matrix = 1 / (np.arange(1200)[:, None] - np.linspace(590, 610, 150) + 0.5j)
    tall, block = TallMap(Ranks(communicator(), 1), matrix, 1e-9), rng.normal(size=(150, 3)) + 0j
    assert tall.cost < TallMap(Ranks(communicator(), 1), matrix, None).cost / 3
    assert np.abs(tall.apply(block) - matrix @ block).max() < 1e-7
    assert np.abs(tall.adjoint().apply(matrix) - matrix.conj().T @ matrix).max() < 1e-7


def test_dense_blocks_on_a_diagonal_are_multiplied_densely():
    rng = np.random.default_rng(0)
    blocks = [1j * sparse.identity(300), np.tril(rng.normal(size=(250, 250))), sparse.csr_matrix((200, 30))]
    matrix, block = (
        sparse.block_diag(list(map(sparse.csr_matrix, blocks)), "csr"),
        np.asfortranarray(rng.normal(size=(580, 4)) + 0j),
    )
    banded = linear_map(Ranks(communicator(), 1), matrix)
    assert isinstance(banded, BandedMap)
    assert np.abs(banded.apply(block) - matrix @ block).max() < 1e-12
