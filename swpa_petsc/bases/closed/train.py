"""A train of wave packets in one wire, closed at both ends by tail modes.

With ζ = exp(−iEτ), mode j is the Takenaka–Malmquist function

    Φ_j = Θ B_1 … B_{j−1} u_j σ_j/(1 − a_j ζ),    B_k = 1 + (b_k − 1) u_k u_k†,

with b_k = (ζ − conj a_k)/(1 − a_k ζ), σ_k² = 1 − |a_k|², and Θ the inverse of the product over the
incoming modes. A pole a = 0 gives one of the paper's packets. The unit vectors u_k point among the
wire's surface orbitals, so a threshold of one subband costs modes in that subband alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

_TOGETHER = 16  # modes whose functions are held at once


class Train(NamedTuple):
    poles: Array  # incoming, from far to near; then outgoing, from near to far
    directions: Array  # (modes, surface orbitals)
    incoming: int
    filled: bool

    def remap(self) -> tuple[Array, Array]:
        """Multiplication by ζ: what becomes of the modes, and of the fresh packets."""
        count, channels = self.directions.shape
        amplitudes = np.eye(count, count + channels, dtype=complex)
        passing = np.eye(channels, count + channels, count, dtype=complex)
        for k, (pole, direction) in enumerate(zip(self.poles, self.directions)):
            sigma, before, met = np.sqrt(1 - abs(pole) ** 2), amplitudes[k].copy(), direction.conj() @ passing
            amplitudes[k] = pole.conjugate() * before + sigma * met
            passing += np.outer(direction, sigma * before - (pole + 1) * met)
        return amplitudes[:, :count], amplitudes[:, count:]

    def functions(self, left: Array, zeta: Array) -> Iterator[tuple[Array, Array]]:
        """Some modes j at a time, with left · Φ_j as (modes, rows, points), valid until the next.

        `left` is (points, rows, surface orbitals), at the points `zeta`.
        """
        inward, outward = np.arange(self.incoming)[::-1], np.arange(self.incoming, len(self.poles))
        values = np.empty((_TOGETHER, left.shape[1], len(zeta)), complex)
        for modes in (inward, outward):
            # On the way in, 1/ζ and the conjugate poles give the inverse factors.
            point, poles = (zeta.conj(), self.poles.conj()) if modes is inward else (zeta, self.poles)
            carried = np.array(left.T, complex, order="C")
            first = point if modes is inward else 1
            for start in range(0, len(modes), _TOGETHER):
                some = modes[start : start + _TOGETHER]
                for j, value in zip(some, values):
                    kernel, blaschke = szego(poles[j], point)
                    along = multiply_along(carried, self.directions[j].conj(), blaschke)
                    np.multiply(along, kernel * first, out=value)
                yield some, values[: len(some)]


def multiply_along(vectors: Array, direction: Array, factor: Array) -> Array:
    """Multiply by `factor`, in place, the part of `vectors` (size, …) along a unit vector. Returns that
    component as it was.
    """
    if len(direction) == 1:
        along = vectors[0] * direction[0].conjugate()
        vectors[0] *= factor
        return along
    from scipy.linalg.blas import zgeru

    flat = vectors.reshape(len(direction), -1)
    along = (direction.conj() @ flat).reshape(vectors.shape[1:])
    if flat.size:
        zgeru(1, (along * (factor - 1)).ravel(), direction, a=flat.T, overwrite_a=True, overwrite_x=True)
    return along


def szego(pole: complex | Array, zeta: Array) -> tuple[Array, Array]:
    """σ/(1 − aζ) and (ζ − conj a)/(1 − aζ)."""
    inverse = 1 / (1 - pole * zeta)
    return np.sqrt(1 - np.abs(pole) ** 2) * inverse, (zeta - np.conj(pole)) * inverse
