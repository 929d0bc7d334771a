"""The paper's wave packets |n, α, m; t⟩ of its Eq. (5), on the sites l of the infinite chain.

Here the chain has ε = 0 and t_B = −`hopping`, so E = −2 · hopping · cos K. Band n has the width ΔE_n and the
period τ_n = 2π/ΔE_n of Eq. (7), and α = ±1 is the direction. By Eq. (14),

    ⟨l|n, α, m; t⟩ = √(hopping/π ΔE_n) ∫ dK √(sin K) exp(iαKl − iE(K)(m τ_n + t)),   over the K of band n.

Only the packet with α = +1 and m = t = 0 is integrated. The others are that one moved on in time, by Fourier
transforms on a long ring, or its mirror image.
"""

from collections.abc import Iterator

import numpy as np
from numpy import fft

from ...numerics import panels as quadrature
from ...numerics.arrays import Array

_BATCH = 2**20  # overlaps that are computed at once, which keeps the temporaries small
_LEAST_PAIRS = 16  # of packets in one block, so that the products with it stay efficient
# Ahead of its front at x sites, a wave falls as an Airy function on the scale x^(1/3).
_AIRY_WIDTHS = 12  # of those scales, after which it is below rounding
_LEAST_SITES = 20  # that are added for a short time, where that form does not hold yet
_NODES = 24  # on a panel of the integral over K, across which exp(iKl) turns by at most as many radians
_WIDEST_PANEL = 0.5  # in K, so that √(sin K) is resolved too
_FINEST_PANEL = 1e-10  # in K, at the ends of the band, where √(sin K) is not smooth


def sites_reached(hopping: float, time: float) -> int:
    """Return the number of sites beyond which nothing arrives within `time`, to rounding."""
    front = 2 * hopping * time
    return int(front + _AIRY_WIDTHS * front ** (1 / 3) + _LEAST_SITES)


def _central_packet(hopping: float, low: float, high: float, reach: int) -> Array:
    """Return ⟨l|n, +1, 0; 0⟩ for l = 0 … `reach`, for the band from the energy `low` to `high`."""
    start, end = np.arccos(np.clip([-low / (2 * hopping), -high / (2 * hopping)], -1, 1))
    singular = [(0, _FINEST_PANEL), (np.pi, _FINEST_PANEL)]
    panels = quadrature.graded(start, end, singular, min(_NODES / (reach + 1), _WIDEST_PANEL))
    momenta, weights = quadrature.gauss(panels, _NODES)
    weights = weights * np.sqrt(np.sin(momenta) * hopping / (np.pi * (high - low)))
    side = int(np.sqrt(reach)) + 1  # l = side · row + column turns the sum into a matrix product
    values = np.zeros((side, side), complex)
    step = max(_BATCH // side // 4, 1)  # four arrays of that many momenta are held
    for k in range(0, len(momenta), step):
        phases = np.outer(np.arange(side), momenta[k : k + step])
        values += (np.exp(1j * side * phases) * weights[k : k + step]) @ np.exp(1j * phases).T
    return values.ravel()[: reach + 1]


class Packets:
    """The packets of the bands between `edges`, on the range `sites`.

    They are numbered by band, then by m from −mmax, then by α = +1, −1. The attributes `band`, `shift` and
    `direction` hold n, m and α for each, and `periods` holds τ_n for each band.
    """

    def __init__(self, hopping: float, edges: Array, mmax: int, sites: range) -> None:
        from scipy.fft import next_fast_len  # slow to import, and only this basis needs it

        self.hopping, self.sites = hopping, sites
        self._edges, self._mmax = edges, mmax
        self.periods = 2 * np.pi / np.diff(edges)
        grid = np.meshgrid(np.arange(len(self.periods)), np.arange(-mmax, mmax + 1), [1, -1], indexing="ij")
        self.band, self.shift, self.direction = (axis.ravel() for axis in grid)
        self.size = len(self.band)
        self._transforms: dict[int, Array] = {}
        self._energies = self._ring_energies(next_fast_len(len(sites)))

    def _ring_energies(self, length: int) -> Array:
        """Return E(K) at the momenta of a ring with so many sites, in the order of a Fourier transform."""
        return -2 * self.hopping * np.cos(2 * np.pi * np.arange(length) / length)

    def _transform(self, band: int) -> Array:
        """Return the Fourier transform of a band's central packet.

        It is taken on a ring so long that the packet's motion never wraps around into the `sites`.
        """
        from scipy.fft import next_fast_len

        if band not in self._transforms:  # a rank needs only the bands of its own rows
            farthest = max(-self.sites.start, self.sites.stop)
            travel = sites_reached(self.hopping, self._mmax * self.periods[band])
            length = next_fast_len(2 * (farthest + travel) + 2)
            right = _central_packet(self.hopping, self._edges[band], self._edges[band + 1], length // 2)
            left = right[length // 2 : 0 : -1].conj()
            self._transforms[band] = fft.fft(np.r_[right[: length - len(left)], left])
        return self._transforms[band]

    def overlaps(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        """Yield ⟨l|n, α, m; 0⟩ for the packets `rows`, in blocks (sites, packets) within one band each.

        Each block comes with its place among the `rows`.
        """
        per_band = self.size // len(self.periods)
        width = 2 * max(_BATCH // len(self.sites) // 2, _LEAST_PAIRS)
        for band in np.unique(self.band[rows]).tolist():
            stop = min(rows.stop, (band + 1) * per_band)
            for first in range(max(rows.start, band * per_band), stop, width):
                chosen = range(first, min(first + width, stop))
                yield slice(first - rows.start, chosen.stop - rows.start), self._block(band, chosen)

    def _block(self, band: int, packets: range) -> Array:
        """Return the overlaps (sites, packets) of consecutive packets of one band."""
        sites, transform = np.arange(self.sites.start, self.sites.stop), self._transform(band)
        exponent = -1j * self.periods[band] * self._ring_energies(len(transform))
        one_period = np.exp(exponent)
        moved = transform * np.exp(exponent * self.shift[packets.start])
        wave = fft.ifft(moved)
        block = np.empty((len(sites), len(packets)), complex, "F")
        for column, packet in enumerate(packets):
            if column and self.direction[packet] == 1:  # the next m
                moved = moved * one_period
                wave = fft.ifft(moved)
            block[:, column] = wave[self.direction[packet] * sites]  # α = −1 is the mirror image
        return block

    def evolve(self, waves: Array, times: Array | float) -> Array:
        """Return exp(−iH⁰t) · `waves` (sites, columns), for one time or for one in each column.

        The result is wrong within `sites_reached` of the two ends of the `sites`.
        """
        result = np.empty(waves.shape, complex, "F")
        last_time, phases = None, np.empty(0)
        for column, time in enumerate(np.broadcast_to(times, waves.shape[1]).tolist()):
            if time != last_time:
                last_time, phases = time, np.exp(-1j * time * self._energies)
            result[:, column] = fft.ifft(fft.fft(waves[:, column], len(phases)) * phases)[: len(waves)]
        return result
