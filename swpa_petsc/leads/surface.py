"""The surface Green function g(z) of a semi-infinite wire: in general, and in closed form for chains.

A general wire is solved through its reflection matrix S(z). Let a = hop · ψ be what arrives on the surface
orbitals, and b the value of ψ on them. The waves p = a + ib go into the wire, and q = a − ib come back:
q = S p. In units of the largest hopping,

    g = −i (1 − S)(1 + S)⁻¹.

Unlike g, S is a contraction at every energy, also at an end state or a flat band, and so is every matrix on
the way to it. Its error is therefore that of a change of the Hamiltonian by rounding.

One cell relates (p, q) at its two ends by a matrix pencil, and S belongs to the solutions that decay into the
wire. They come from an ordered QZ decomposition (Moler and Stewart, SIAM J. Numer. Anal. 10, 1973), or by
doubling the length of a piece of wire (López Sancho, López Sancho and Rubio, J. Phys. F 15, 1985).

The functions here take the hop as `arriving` · `leaving`†, where the orthonormal columns of `arriving`
(cell, size) are the surface orbitals.
"""

import numpy as np

from .. import costs
from ..numerics.arrays import Array

_ENTRIES = 2**18  # of the cell matrices of one batch of energies: 4 MB
_MOST_DOUBLINGS = 80  # 2⁸⁰ cells damp every wave whose energy is more than rounding above the real axis
_OPAQUE = 1e-20  # the product of a piece's two transmissions, below which its far end no longer shows
_GENERIC = 0.1317 + 0.0871j  # any point of the unit disc that no symmetry prefers
_TINY = 1e-300  # keeps the logarithm of an exact zero finite
_ABOVE_AXIS = 1e-100  # in hoppings: a height that only selects the retarded branch of a root


def chain_green(z: Array, onsite: float, hopping: float) -> Array:
    """Return g of a chain with one orbital a cell, in the shape of the complex energies `z`."""
    root = np.sqrt(z - (onsite - 2 * hopping)) * np.sqrt(z - (onsite + 2 * hopping))
    return 2 / (z - onsite + root)


def paired_chain_green(z: Array, cell: Array, hop: Array) -> Array:
    """Return g (z, 2, 2) of an s-wave chain, whose hop is h τ with a traceless Hermitian τ and τ² = 1.

    Its cell is ε τ + B + D, where the pairing D anticommutes with τ, and D² = Δ². With Ω² = (z − B)² − Δ²
    and the plain chain's g± = g₀(Ω ± ε),

        g = (g₋ − g₊) τ / 2 + (g₋ + g₊) (z − B + D) / 2Ω .
    """
    one = np.eye(2)
    hopping = float(np.linalg.norm(hop[0]))
    tau = hop / hopping
    onsite = np.trace(tau @ cell).real / 2
    zeeman = np.trace(cell).real / 2
    pairing = cell - onsite * tau - zeeman * one
    gap = float(np.linalg.norm(pairing[0]))

    def retarded(energies: Array) -> Array:
        """Move real energies just above the axis."""
        return energies.real + 1j * np.maximum(energies.imag, _ABOVE_AXIS * hopping)

    z = retarded(z - zeeman)[:, None, None]
    omega = np.sqrt(z - gap) * np.sqrt(z + gap)
    minus = chain_green(retarded(omega), onsite, hopping)
    plus = chain_green(retarded(omega), -onsite, hopping)
    return (minus - plus) / 2 * tau + (minus + plus) / (2 * omega) * (z * one + pairing)


def reflection(cell: Array, arriving: Array, leaving: Array, z: Array) -> Array:
    """Return S (z, size, size) at energies above the real axis."""
    size = arriving.shape[1]
    found = np.empty((len(z), size, size), complex)
    step = max(1, _ENTRIES // len(cell) ** 2)
    for start in range(0, len(z), step):
        batch = slice(start, start + step)
        pencils = zip(*_pencil(cell, arriving, leaving, z[batch]))
        if size >= costs.scattering.DOUBLING_ORBITALS:
            found[batch] = [_by_doubling(*pencil) for pencil in pencils]
        else:
            waves = np.array([_decaying_waves(*pencil) for pencil in pencils]).swapaxes(1, 2)
            found[batch] = np.linalg.solve(waves[..., :size], waves[..., size:]).swapaxes(1, 2)
    return found


def decay_rates(cell: Array, arriving: Array, leaving: Array, z: Array) -> Array:
    """Return −log |λ| (z, size), rising, of the waves ψ_j ∝ λ^j that decay into the wire."""
    from scipy.linalg import eigvals

    pencils = zip(*_pencil(cell, arriving, leaving, z))
    fractions = np.abs([eigvals(*pencil, homogeneous_eigvals=True) for pencil in pencils])
    rates = np.log(fractions[:, 1] + _TINY) - np.log(fractions[:, 0] + _TINY)
    return np.sort(rates)[:, arriving.shape[1] :]


def _pencil(cell: Array, arriving: Array, leaving: Array, z: Array) -> tuple[Array, Array]:
    """Return A and B (z, 2 size, 2 size) with A (p, q)_j = B (p, q)_{j+1}, from the scattering of one cell.

    The cell is solved with absorbing ends, so none of its own levels makes the solve singular.
    """
    size = arriving.shape[1]
    ends = np.hstack([arriving, leaving])
    absorbing = z[:, None, None] * np.eye(len(cell)) + (1j * ends @ ends.conj().T - cell)
    response = 2 * ends.conj().T @ np.linalg.solve(absorbing, ends[None])
    before, after = np.zeros_like(response), np.zeros_like(response)
    first, second = slice(size), slice(size, None)
    one = np.eye(size)
    before[:, first, first] = response[:, second, first]
    before[:, second, first] = 1j * response[:, first, first] - one
    after[:, first, second] = one - 1j * response[:, second, second]
    after[:, second, second] = response[:, first, second]
    before[:, second, second] = after[:, first, first] = one
    return before, after


def _decaying_waves(before: Array, after: Array) -> Array:
    """Return an orthonormal basis (2 size, size) of the pencil's waves that decay into the wire."""
    from scipy.linalg import lapack

    size = len(before) // 2
    before, after, _, alpha, beta, left, right, _, failed = lapack.zgges(bool, before, after, sort_t=0)
    decaying = np.zeros(2 * size, np.int32)
    decaying[np.arctan2(abs(alpha), abs(beta)).argsort()[:size]] = 1
    _, _, _, _, _, ordered, *_, unordered = lapack.ztgsen(
        decaying, before, after, left, right, ijob=0, lwork=1, liwork=1
    )
    if failed or unordered:
        raise np.linalg.LinAlgError("The QZ decomposition failed.")
    return ordered[:, :size]


def _by_doubling(before: Array, after: Array) -> Array:
    """Return S by joining two equal pieces of the wire again and again, until nothing comes through.

    A piece has the transmissions `forward` and `backward`, and the reflections `near` and `far` at its ends.
    """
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
        if np.abs(forward).max() * np.abs(backward).max() < _OPAQUE:
            return near
        between = np.linalg.solve(np.eye(size) - far @ near, np.hstack([forward, far @ backward]))
        onward, returned = forward @ between, (backward @ near) @ between
        forward, far = onward[:, :size], far + onward[:, size:]
        near, backward = near + returned[:, :size], backward @ backward + returned[:, size:]
    raise np.linalg.LinAlgError("Doubling does not converge.")
