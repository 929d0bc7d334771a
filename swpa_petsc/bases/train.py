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

from ..numerics.arrays import Array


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
            sigma, own, met = np.sqrt(1 - abs(pole) ** 2), amplitudes[k].copy(), direction.conj() @ passing
            amplitudes[k] = pole.conjugate() * own + sigma * met
            passing += np.outer(direction, sigma * own - (pole + 1) * met)
        return amplitudes[:, :count], amplitudes[:, count:]

    def functions(self, left: Array, zeta: Array) -> Iterator[tuple[int, Array]]:
        """(j, left · Φ_j) for every mode, given `left` (points, rows, surface orbitals) at `zeta`."""
        inward, outward = range(self.incoming - 1, -1, -1), range(self.incoming, len(self.poles))
        for modes in (inward, outward):
            carried = np.array(left, complex)
            for j in modes:
                pole, direction = self.poles[j], self.directions[j]
                kernel, blaschke = szego(pole, zeta)
                if modes is inward:
                    blaschke = blaschke.conj()
                    kernel = kernel * blaschke
                along = carried @ direction
                yield j, along * kernel[:, None]
                carried += (along * (blaschke - 1)[:, None])[:, :, None] * direction.conj()


def szego(pole: complex, zeta: Array) -> tuple[Array, Array]:
    """σ/(1 − aζ) and (ζ − conj a)/(1 − aζ)."""
    inverse = 1 / (1 - pole * zeta)
    return np.sqrt(1 - abs(pole) ** 2) * inverse, (zeta - np.conj(pole)) * inverse
