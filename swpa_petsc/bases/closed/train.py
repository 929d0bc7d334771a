"""A train of wave packets in one wire, closed at both ends by tail modes.

A mode is a function of the energy, with one component for each surface orbital of the wire. With the period τ
and ζ = exp(−iEτ), mode j is the Takenaka–Malmquist function

    Φ_j = Θ B_1 … B_{j−1} u_j σ_j/(1 − a_j ζ),    B_k = 1 + (b_k − 1) u_k u_k†.

Here a_k is a pole within the unit circle, σ_k² = 1 − |a_k|², b_k = (ζ − conj a_k)/(1 − a_k ζ) is its Blaschke
factor, and Θ is the inverse of the product of the B_k over the incoming modes. Such functions are orthonormal
for any poles (Ninness and Gustafsson, IEEE Trans. Autom. Control 42, 515, 1997). A pole a = 0 gives one of
the paper's packets. The unit vectors u_k point among the surface orbitals, so a threshold of one subband
costs modes in that subband alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

_MODES_AT_ONCE = 16  # whose functions are held together: enough for a matrix product, and little memory


class Train(NamedTuple):
    """The modes of a train, in the order in which an electron passes through them."""

    poles: Array  # the a_k: the incoming ones from far to near, then the outgoing ones from near to far
    directions: Array  # the u_k, (modes, surface orbitals)
    incoming: int  # the number of incoming modes

    def remap(self) -> tuple[Array, Array]:
        """Return the multiplication by ζ, which moves the train on by one period.

        The first matrix (modes, modes) acts on the amplitudes. The second (modes, surface orbitals) holds
        the amplitudes of the fresh packets, which enter at the far end and pass a rotation at each mode.
        """
        count, orbitals = self.directions.shape
        amplitudes = np.eye(count, count + orbitals, dtype=complex)
        passing = np.eye(orbitals, count + orbitals, count, dtype=complex)
        for k, (pole, direction) in enumerate(zip(self.poles, self.directions)):
            sigma = np.sqrt(1 - abs(pole) ** 2)
            held, arriving = amplitudes[k].copy(), direction.conj() @ passing
            amplitudes[k] = pole.conjugate() * held + sigma * arriving
            passing += np.outer(direction, sigma * held - (pole + 1) * arriving)
        return amplitudes[:, :count], amplitudes[:, count:]

    def functions(self, left: Array, zeta: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the numbers j of a few modes at a time, with left · Φ_j at the points `zeta`.

        `left` is (points, rows, surface orbitals). The values are (modes, rows, points), and the next ones
        overwrite them.
        """
        values = np.empty((_MODES_AT_ONCE, left.shape[1], len(zeta)), complex)
        # Both halves are built from the middle of the train outwards. For the incoming one, 1/ζ and the
        # conjugate poles give the inverse factors, and its first packet lies one period back.
        incoming = np.arange(self.incoming)[::-1], self.poles.conj(), zeta.conj(), zeta.conj()
        outgoing = np.arange(self.incoming, len(self.poles)), self.poles, zeta, 1
        for modes, poles, points, delay in (incoming, outgoing):
            left_product = np.array(left.T, complex, order="C")  # left · B_1 … B_{j−1}, transposed
            for start in range(0, len(modes), _MODES_AT_ONCE):
                batch = modes[start : start + _MODES_AT_ONCE]
                for j, value in zip(batch, values):
                    kernel, blaschke = szego_and_blaschke(poles[j], points)
                    component = multiply_along(left_product, self.directions[j].conj(), blaschke)
                    np.multiply(component, kernel * delay, out=value)
                yield batch, values[: len(batch)]


def multiply_along(vectors: Array, direction: Array, factor: Array) -> Array:
    """Multiply the component of `vectors` along a unit vector by `factor`, in place.

    `vectors` is (length of `direction`, …) and contiguous. Returns that component as it was before.
    """
    if len(direction) == 1:
        component = vectors[0] * direction[0].conjugate()
        vectors[0] *= factor
        return component
    from scipy.linalg.blas import zgeru

    flat = vectors.reshape(len(direction), -1)
    component = (direction.conj() @ flat).reshape(vectors.shape[1:])
    if flat.size:
        zgeru(1, (component * (factor - 1)).ravel(), direction, a=flat.T, overwrite_a=True, overwrite_x=True)
    return component


def szego_and_blaschke(pole: complex | Array, zeta: Array) -> tuple[Array, Array]:
    """Return the normalised Szegő kernel σ/(1 − aζ) of a pole a, and its Blaschke factor b(ζ)."""
    inverse = 1 / (1 - pole * zeta)
    return np.sqrt(1 - np.abs(pole) ** 2) * inverse, (zeta - np.conj(pole)) * inverse
