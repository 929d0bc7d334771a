"""The reflection matrix S(z) of a semi-infinite wire, above the real axis.

With a = hop · ψ arriving on the surface orbitals and b = ψ on them, the waves p = a + ib go into the
wire and q = a − ib come back: q = S p. In units of the largest hopping, the surface Green function is

    g = −i (1 − S)(1 + S)⁻¹.

Unlike g, S is a contraction at every energy, also at an end state or a flat band, and so is every
matrix on the way to it. Its error is that of a change of the Hamiltonian by rounding.
"""

import numpy as np

from ..numerics.arrays import Array

_WIDE = 16  # surface orbitals from which doubling is faster than a QZ decomposition
_MOST_DOUBLINGS = 80
_GENERIC = 0.1317 + 0.0871j  # any point of the unit disc that no symmetry prefers


def reflection(cell: Array, arriving: Array, leaving: Array, z: Array) -> Array:
    """S of shape (z, size, size), for hop = arriving · leaving† and orthonormal columns in `arriving`."""
    size = arriving.shape[1]
    found = np.empty((len(z), size, size), complex)
    step = max(1, 2**18 // len(cell) ** 2)
    for start in range(0, len(z), step):
        pencils = zip(*_pencil(cell, arriving, leaving, z[start : start + step]))
        if size >= _WIDE:
            found[start : start + step] = [_by_doubling(*pencil) for pencil in pencils]
        else:
            waves = np.array([_decaying_waves(*pencil) for pencil in pencils]).swapaxes(1, 2)
            found[start : start + step] = np.linalg.solve(waves[..., :size], waves[..., size:]).swapaxes(1, 2)
    return found


def decay_rates(cell: Array, arriving: Array, leaving: Array, z: Array) -> Array:
    """−log |λ| of the waves ψ_j ∝ λ^j that decay into the wire, (z, size), rising."""
    from scipy.linalg import eigvals

    pairs = np.abs(
        [eigvals(*pencil, homogeneous_eigvals=True) for pencil in zip(*_pencil(cell, arriving, leaving, z))]
    )
    return np.sort(np.diff(np.log(pairs + 1e-300), axis=1)[:, 0])[:, arriving.shape[1] :]


def _pencil(cell: Array, arriving: Array, leaving: Array, z: Array) -> tuple[Array, Array]:
    """A and B (z, 2 size, 2 size) with A (p, q)_j = B (p, q)_{j+1}, from the scattering of one cell."""
    size = arriving.shape[1]
    ends = np.hstack([arriving, leaving])
    absorbing = z[:, None, None] * np.eye(len(cell)) + (1j * ends @ ends.conj().T - cell)
    response = 2 * ends.conj().T @ np.linalg.solve(absorbing, ends[None])
    before, after = np.zeros_like(response), np.zeros_like(response)
    first, second, one = slice(size), slice(size, None), np.eye(size)
    before[:, first, first] = response[:, second, first]
    before[:, second, first] = 1j * response[:, first, first] - one
    after[:, first, second] = one - 1j * response[:, second, second]
    after[:, second, second] = response[:, first, second]
    before[:, second, second] = after[:, first, first] = one
    return before, after


def _decaying_waves(before: Array, after: Array) -> Array:
    """An orthonormal basis (2 size, size) of the waves that decay into the wire."""
    from scipy.linalg import lapack

    size = len(before) // 2
    before, after, _, alpha, beta, left, right, _, failed = lapack.zgges(bool, before, after, sort_t=0)
    decaying = np.zeros(2 * size, np.int32)
    decaying[np.arctan2(abs(alpha), abs(beta)).argsort()[:size]] = 1
    ordered = lapack.ztgsen(decaying, before, after, left, right, ijob=0, lwork=1, liwork=1)
    if failed or ordered[-1]:
        raise np.linalg.LinAlgError("The QZ decomposition failed.")
    return ordered[5][:, :size]


def _by_doubling(before: Array, after: Array) -> Array:
    """Join two equal pieces of the wire again and again, until nothing comes through."""
    size = len(before) // 2
    # A Möbius map keeps the decaying waves. Without it a wave with k = π/2, say, would meet its
    # mirror image after two doublings, and rounding would mix the two.
    before, after = before - _GENERIC * after, after - np.conj(_GENERIC) * before
    piece = np.linalg.solve(
        np.hstack([after[:, :size], -before[:, size:]]), np.hstack([before[:, :size], -after[:, size:]])
    )
    forward, far, near, backward = (
        block.copy() for half in np.vsplit(piece, 2) for block in np.hsplit(half, 2)
    )
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(forward).max() * np.abs(backward).max() < 1e-20:
            return near
        echo = np.linalg.solve(np.eye(size) - far @ near, np.hstack([forward, far @ backward]))
        onward, returned = forward @ echo, (backward @ near) @ echo
        forward, far = onward[:, :size], far + onward[:, size:]
        near, backward = near + returned[:, :size], backward @ backward + returned[:, size:]
    raise np.linalg.LinAlgError("Doubling does not converge.")
