"""Sparse LU factors on one rank, for many complex matrices of one pattern, such as z − H at many z.

PETSc's own LU does not pivot, which z − H needs near the real axis. So the factors are those of MUMPS, and a
PETSc without MUMPS leaves them to SciPy's SuperLU.
"""

import weakref
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import RunError
from ..numerics.arrays import Array, Sparse
from . import scalars
from .operators import local_dense
from .runtime import petsc

_COLUMNS = 128  # right-hand sides that MUMPS takes at once
_SPARE, _MOST_SPARE = 100, 10**5  # per cent of workspace beyond what the pattern needs
_PIVOT_THRESHOLD = 0.01  # for SuperLU, the same as MUMPS's default
# MUMPS's controls and errors go by number.
_WORKSPACE, _PLAIN_SOLVE = 14, 9
_SINGULAR, _OUT_OF_WORKSPACE = (-6, -10), (-8, -9)
_MUMPS = {
    7: 0,  # the minimum-degree ordering: as good as dissection on ribbons, and quicker to find
    6: 0,  # no permutation and
    8: 0,  # no scaling from the first matrix's values, since later ones differ
    27: _COLUMNS,
}


class SingularMatrix(RunError):
    """A matrix has no inverse, to rounding."""


@cache
def _has_mumps() -> bool:
    """Return whether this PETSc was built with MUMPS."""
    return bool(petsc().Sys.hasExternalPackage("mumps"))


def _destroy(*objects: Any) -> None:
    """Free PETSc's objects at once."""
    for item in objects:
        item.destroy()


class SparseLU:
    """The factors of a matrix whose entry [rows[k], columns[k]] is the sum of the values[k] given there."""

    def __init__(self, size: int, rows: Array, columns: Array) -> None:
        self.size, self._positions = size, (rows, columns)
        self._factors: Any = None
        self._mat: Any = None
        self._spare = _SPARE

    def factorise(self, values: Array) -> "SparseLU":
        """Factorise the matrix with these values in the place of the last one, and return `self`."""
        if _has_mumps():
            self._by_mumps(values)
            return self
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_matrix((values, self._positions), (self.size,) * 2, complex)
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:
            raise SingularMatrix("A sparse matrix is singular.") from None
        return self

    def _by_mumps(self, values: Array) -> None:
        """Factorise, with more workspace each time that MUMPS runs out of it."""
        library, size = petsc(), scalars.rows_per_row() * self.size
        positions = scalars.native_positions(*self._positions)
        matrix: Sparse = sparse.csr_matrix((scalars.native_values(values), positions), (size, size))
        csr = matrix.indptr.astype(library.IntType), matrix.indices.astype(library.IntType), matrix.data
        while True:
            if self._mat is None:
                self._analyse(size, csr)
            else:
                self._mat.setValuesCSR(*csr)
            self._mat.assemble()
            self._solver.setUp()
            status = self._factors.getMumpsInfog(1)
            if status >= 0:
                return
            self._free()
            self._mat = None  # PETSc remembers a failure, so the next attempt starts afresh
            if status in _SINGULAR:
                raise SingularMatrix("A sparse matrix is singular.")
            if status not in _OUT_OF_WORKSPACE or self._spare > _MOST_SPARE:
                raise RunError(
                    f"MUMPS could not factorise a matrix of size {self.size} (its error {status})."
                )
            self._spare *= 4  # a vanishing diagonal, as at mu = 0, puts off many pivots

    def _analyse(self, size: int, csr: tuple[Array, Array, Array]) -> None:
        """Create the matrix and its solver. MUMPS then orders the pattern once, for all later values."""
        library = petsc()
        self._mat = library.Mat().createAIJ((size, size), csr=csr, comm=library.COMM_SELF)
        self._solver = library.PC().create(library.COMM_SELF)
        self._solver.setType("lu")
        self._solver.setFactorSolverType("mumps")
        self._solver.setOperators(self._mat)
        self._solver.setFactorSetUpSolverType()
        self._factors = self._solver.getFactorMatrix()
        # petsc4py would keep them until a run collects its garbage, and a loop over Stationary has no run.
        self._free = weakref.finalize(self, _destroy, self._factors, self._solver, self._mat)
        self._free.atexit = False
        for control, value in {**_MUMPS, _WORKSPACE: self._spare}.items():
            self._factors.setMumpsIcntl(control, value)

    def solve(self, block: Array, adjoint: bool = False) -> Array:
        """Return A⁻¹ · block, or (A†)⁻¹ · block, for a block (size, columns)."""
        if not _has_mumps():
            return np.asarray(self._factors.solve(np.asarray(block, complex), "H" if adjoint else "N"))
        # The transpose of the real form is the adjoint already.
        conjugate = adjoint and scalars.rows_per_row() == 1
        source = np.asfortranarray(block.conj() if conjugate else block, complex)
        solution = np.empty_like(source, order="F")
        if source.size:
            shape = scalars.rows_per_row() * self.size, source.shape[1]
            mats = [local_dense(scalars.native(side), shape) for side in (source, solution)]
            self._factors.setMumpsIcntl(_PLAIN_SOLVE, int(not adjoint))
            self._factors.matSolve(*mats)
            _destroy(*mats)
        return np.conjugate(solution, out=solution) if conjugate else solution
