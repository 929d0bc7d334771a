"""Sparse factors and chosen entries of an inverse, against dense linear algebra."""

import numpy as np
import pytest
from helpers import ribbons
from scipy import sparse

from swpa_petsc.linalg import sparse_lu
from swpa_petsc.linalg.selected_inverse import SelectedInverse


@pytest.fixture(params=["as installed", "without MUMPS"])
def build(request, monkeypatch):
    if request.param == "without MUMPS":
        monkeypatch.setattr(sparse_lu, "_has_mumps", lambda: False)


def shifted(z, flux=0.03, disorder=0.2):
    """z − H for two ribbons that do not touch, and a lone site."""
    parts = [ribbons.hall_bar(5, length, flux, 0, disorder)[0] for length in (40, 12)]
    matrix = sparse.block_diag([*parts, [[0.3]]])
    return (z * sparse.identity(matrix.shape[0]) - matrix).tocoo()


def test_solves_and_determinant(build):
    factors = sparse_lu.SparseLU(261, shifted(1j).row, shifted(1j).col)
    block = np.random.default_rng(0).random((261, 3)) * (1 + 2j)
    for matrix in (shifted(0.4 + 0.1j), shifted(1e-9j)):
        dense = matrix.toarray()
        factors.factorise(matrix.data)
        assert np.abs(dense @ factors.solve(block) - block).max() < 1e-9
        assert np.abs(dense.conj().T @ factors.solve(block, adjoint=True) - block).max() < 1e-9


def test_a_singular_matrix_is_named_and_does_no_lasting_harm(build):
    factors = sparse_lu.SparseLU(2, np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]))
    with pytest.raises(sparse_lu.SingularMatrix):
        factors.factorise(np.ones(4))
    assert factors.factorise(np.array([0, 2, 2, 0.0])).solve(np.eye(2))[0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize("count", [3, 2000])
@pytest.mark.parametrize("matrix", [shifted(0.3 + 0.01j), shifted(1e-9j, 0, 0)], ids=["generic", "bipartite"])
def test_selected_entries(matrix, count):
    wanted = np.r_[matrix.row[:count], 0, 7], np.r_[matrix.col[:count], 199, 230]
    found = SelectedInverse(261, matrix.row, matrix.col, wanted).entries(matrix.data)
    # A pole of the Fermi function weighs as much as it is high.
    height = matrix.diagonal()[0].imag
    assert height * np.abs(found - np.linalg.inv(matrix.toarray())[wanted]).max() < 1e-9


def test_a_clean_lattice_at_its_band_centre():
    chain = sparse.diags([-1.0, -1.0], [-1, 1], (60, 60))
    matrix = (1e-9j * sparse.identity(3600) - sparse.kronsum(chain, chain)).tocoo()
    source = np.eye(3600, 1)
    solution = sparse_lu.SparseLU(3600, matrix.row, matrix.col).factorise(matrix.data).solve(source)
    assert np.abs(matrix @ solution - source).max() < 1e-13 * np.abs(solution).max()
