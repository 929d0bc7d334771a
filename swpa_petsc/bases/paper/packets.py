"""The paper's wave packets |n, α, m; t⟩ on the sites of the infinite chain.

Here the chain has ε = 0 and t_B = −`hopping`, so E = −2 · hopping · cos K.
"""

from collections.abc import Iterator

import numpy as np
from numpy import fft

from ...numerics import panels as quadrature
from ...numerics.arrays import Array

_BATCH = 2**20  # overlaps computed at once


def light_cone(hopping: float, time: float) -> int:
    """Beyond this many sites nothing arrives within `time`, to rounding."""
    front = 2 * hopping * time
    return int(front + 12 * front ** (1 / 3) + 20)


def resting_packet(hopping: float, low: float, high: float, reach: int) -> Array:
    """⟨l|n, +1, 0; 0⟩ for l = 0 … reach, by the integral in the paper's appendix."""
    start, end = np.arccos(np.clip([-low / (2 * hopping), -high / (2 * hopping)], -1, 1))
    panels = quadrature.graded(start, end, [(0, 1e-10), (np.pi, 1e-10)], min(24 / (reach + 1), 0.5))
    momenta, weights = quadrature.gauss(panels, 24)
    weights = weights * np.sqrt(np.sin(momenta) * hopping / (np.pi * (high - low)))
    side = int(np.sqrt(reach)) + 1  # l = side · row + column turns the sum into a matrix product
    values = np.zeros((side, side), complex)
    step = max(_BATCH // side // 4, 1)
    for k in range(0, len(momenta), step):
        phases = np.outer(np.arange(side), momenta[k : k + step])
        values += (np.exp(1j * side * phases) * weights[k : k + step]) @ np.exp(1j * phases).T
    return values.ravel()[: reach + 1]


class Packets:
    """The packets of the bands between `edges`, on the sites `window`.

    They are numbered by band, then by m from −mmax, then by α = +1, −1.
    """

    def __init__(self, hopping: float, edges: Array, mmax: int, window: range) -> None:
        from scipy.fft import next_fast_len  # slow to import, and only this basis needs it

        self.hopping, self.window = hopping, window
        self.periods = 2 * np.pi / np.diff(edges)
        grid = np.meshgrid(np.arange(len(self.periods)), np.arange(-mmax, mmax + 1), [1, -1], indexing="ij")
        self.band, self.shift, self.direction = (axis.ravel() for axis in grid)
        self._edges, self._mmax = edges, mmax
        self._spectra: dict[int, Array] = {}
        self._energies = self._dispersion(next_fast_len(len(window)))

    def _spectrum(self, band: int) -> Array:
        """The packet at rest, on a ring so long that its free motion never wraps around into the window."""
        from scipy.fft import next_fast_len

        if band not in self._spectra:  # a rank needs only the bands of its own rows
            farthest = max(-self.window.start, self.window.stop)
            size = next_fast_len(
                2 * (farthest + light_cone(self.hopping, self._mmax * self.periods[band])) + 2
            )
            half = resting_packet(self.hopping, self._edges[band], self._edges[band + 1], size // 2)
            self._spectra[band] = fft.fft(np.r_[half[: size - size // 2], half[size // 2 : 0 : -1].conj()])
        return self._spectra[band]

    def _dispersion(self, size: int) -> Array:
        return -2 * self.hopping * np.cos(2 * np.pi * np.arange(size) / size)

    def overlaps(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        """⟨l|n, α, m; 0⟩ for the packets `rows`, in blocks (window, packets) within one band each."""
        sites = np.arange(self.window.start, self.window.stop)
        per_band = len(self.band) // len(self.periods)
        width = 2 * max(_BATCH // len(sites) // 2, 16)
        for band in np.unique(self.band[rows]).tolist():
            spectrum, period = self._spectrum(band), self.periods[band]
            turn = -1j * period * self._dispersion(len(spectrum))
            step, stop = np.exp(turn), min(rows.stop, (band + 1) * per_band)
            for first in range(max(rows.start, band * per_band), stop, width):
                chosen = range(first, min(first + width, stop))
                block = np.empty((len(sites), len(chosen)), complex, "F")
                moved = spectrum * np.exp(turn * self.shift[first])
                for column, packet in enumerate(chosen):
                    if column == 0 or self.direction[packet] == 1:
                        moved = moved * step if column else moved
                        wave = fft.ifft(moved)
                    block[:, column] = wave[self.direction[packet] * sites]  # α = −1 is the mirror image
                yield slice(first - rows.start, chosen.stop - rows.start), block

    def evolve(self, waves: Array, times: Array | float) -> Array:
        """exp(−iH⁰t) on the columns of `waves`. Wrong within a light cone of the window's ends."""
        times = np.broadcast_to(times, waves.shape[1])
        result = np.empty(waves.shape, complex, "F")
        last, turn = None, np.empty(0)
        for column, time in enumerate(times.tolist()):
            if time != last:
                last, turn = time, np.exp(-1j * time * self._energies)
            result[:, column] = fft.ifft(fft.fft(waves[:, column], len(turn)) * turn)[: len(waves)]
        return result
