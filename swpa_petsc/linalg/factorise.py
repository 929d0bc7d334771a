"""Dense factorisations, most of them of matrices whose rows are spread over the ranks of a group.

They reveal the rank: they keep only as many columns as a given accuracy needs. That is how ρ is turned into
the fewest electrons.
"""

import numpy as np

from ..errors import RunError
from ..numerics.arrays import Array
from . import scalars
from .operators import adjoint, local_dense, product
from .ranks import Ranks, on_root, summed
from .runtime import petsc

DROPPED_SHARE = 1e-3  # of `tol`, that one compression of ρ may drop, since a run has hundreds of them
_PIVOT = 1e-3  # the smallest pivot, relative to the largest entry left; smaller ones would magnify rounding
_CHUNK = 512  # rows or columns that are worked on at once, which bounds the temporaries
_BLOCK_PIVOTS = 48, 256  # the fewest and the most in one round; between them an eighth of all rows
_ROUNDING = 1e-14  # of an entry of ρ


def add_outer(target: Array, left: Array, right: Array) -> None:
    """Add left · right† to `target` in place, without a temporary of the target's size."""
    for k in range(0, len(right), _CHUNK):
        target[:, k : k + _CHUNK] += product(left, adjoint(right[k : k + _CHUNK]))


def solve(matrix: Array, block: Array) -> Array:
    """Return matrix⁻¹ · block for two local arrays, by PETSc's dense LU."""
    native = scalars.native_matrix(matrix)
    shape, memory = (len(native), block.shape[1]), np.empty(block.shape, complex, "F")
    factors = local_dense(native.ravel("F"), native.shape)
    known, unknown = (
        local_dense(scalars.native(side), shape) for side in (np.asarray(block, complex), memory)
    )
    order = petsc().IS().createStride(len(native), comm=petsc().COMM_SELF)
    factors.factorLU(order, order)
    factors.matSolve(known, unknown)
    for item in (factors, known, unknown, order):
        item.destroy()
    return memory


def compressed_share(ranks: Ranks, rho: Array, tol: float) -> tuple[Array, Array]:
    """Return this group's share of the fewest electrons that make up ρ, and their weights.

    The first group factorises its copy of `rho`, which is used up.
    """
    shares = None
    if ranks.group == 0:
        amplitudes, signs = signed_root(ranks, rho, max(tol * DROPPED_SHARE, _ROUNDING))
        if ranks.groups == 1:
            return amplitudes, signs
        shares = [(amplitudes[:, k :: ranks.groups], signs[k :: ranks.groups]) for k in range(ranks.groups)]
    amplitudes, signs = ranks.across.scatter(shares)
    return np.asfortranarray(amplitudes), signs


def signed_root(ranks: Ranks, matrix: Array, drop: float) -> tuple[Array, Array]:
    """Return A and signs w such that no entry of `matrix` − A diag(w) A† exceeds `drop`.

    This is a symmetric elimination with block pivots, which, unlike Cholesky's, allows either sign. Each
    round takes the rows with the largest entries together with the columns of those entries, diagonalises
    that block, and eliminates its large eigenvalues. `matrix` is used up.
    """
    size = matrix.shape[1]
    rows = ranks.own(size)
    block_size = int(np.clip(size // 8, *_BLOCK_PIVOTS))
    columns, signs = [np.empty((len(matrix), 0), complex, "F")], [np.empty(0)]
    while True:
        peaks, partners = np.concatenate(ranks.rows.allgather(_row_peaks(matrix))).T
        top = peaks.max()
        if not np.isfinite(top):
            raise RunError("The amplitudes overflowed: the time step is too long.")
        if top <= drop:
            return np.asfortranarray(np.hstack(columns)), np.concatenate(signs)
        smallest = max(_PIVOT * top, drop / 2)
        leading = np.argsort(-peaks, kind="stable")[:block_size]
        leading = leading[peaks[leading] > smallest]
        chosen = np.union1d(leading, partners[leading].astype(int))
        slab, block = matrix[:, chosen], np.zeros((len(chosen), len(chosen)), complex)
        local = (chosen >= rows.start) & (chosen < rows.stop)
        block[local] = slab[chosen[local] - rows.start]
        pivots, vectors = eigenpairs(ranks, summed(ranks.rows, block))
        large = np.abs(pivots) > smallest
        if not large.any():  # what is left is rounding, and not Hermitian
            drop = top
        columns.append(product(slab, vectors[:, large] / np.sqrt(np.abs(pivots[large]))))
        signs.append(np.sign(pivots[large]))
        add_outer(matrix, columns[-1] * -signs[-1], ranks.gather(columns[-1], size))


def eigenpairs(ranks: Ranks, matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a Hermitian matrix that all ranks of the group hold.

    One rank computes them, since eigenvectors from two machines need not agree in phase.
    """
    # On one rank, since eigenvectors from two machines need not agree in phase.
    return on_root(ranks.rows, lambda: np.linalg.eigh(matrix))


def _row_peaks(matrix: Array) -> Array:
    """Return for each row its largest modulus and the column of that entry."""
    peaks = np.zeros((len(matrix), 2))
    for k in range(0, len(matrix), _CHUNK):
        moduli = np.abs(matrix[k : k + _CHUNK])
        peaks[k : k + _CHUNK] = np.column_stack([moduli.max(axis=1), moduli.argmax(axis=1)])
    return peaks


def orthonormal_range(ranks: Ranks, block: Array, drop: float) -> tuple[Array, Array]:
    """Return the singular values of a block that exceed `drop`, after their left singular vectors.

    Each rank reduces its rows to a triangle, and one rank decomposes all the triangles: the tall-skinny QR of
    Demmel, Grigori, Hoemmen and Langou, SIAM J. Sci. Comput. 34, A206 (2012).
    """
    frame, triangle = np.linalg.qr(block)
    triangles = ranks.rows.gather(triangle)
    parts = None
    if triangles is not None:
        vectors, values = left_singular(np.concatenate(triangles))
        edges = np.cumsum([len(part) for part in triangles])[:-1]
        parts = [(part, values[values > drop]) for part in np.split(vectors[:, values > drop], edges)]
    vectors, values = ranks.rows.scatter(parts)
    return product(frame, vectors), values


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values of a local array.

    LAPACK's faster routine now and then fails to converge, and the slower one then takes over.
    """
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy.linalg import svd

        vectors, values, _ = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return vectors, values


def project_out(ranks: Ranks, frame: Array, block: Array) -> Array:
    """Return the part of `block` that is orthogonal to the orthonormal columns of `frame`."""
    overlaps = summed(ranks.rows, product(adjoint(block), frame))
    return block - product(frame, adjoint(overlaps))
