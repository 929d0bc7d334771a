"""The Fermi function, on the real axis and as a sum over poles off it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..numerics.arrays import Array


class Fermi(NamedTuple):
    mu: float
    kT: float

    def __call__(self, energies: Array) -> Array:
        if self.kT == 0:
            return np.heaviside(self.mu - energies, 0.5)
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp((energies - self.mu) / self.kT))

    def window(self, negligible: float) -> tuple[float, float]:
        """Outside these energies f is within `negligible` of 1 or 0."""
        reach = -self.kT * np.log(negligible)
        return self.mu - reach, self.mu + reach

    def landmarks(self, negligible: float) -> list[float]:
        """Energies between which a polynomial of modest degree follows f, up to the ends of its `window`."""
        return [self.mu + k * self.kT for k in (-8, -2, 0, 2, 8)] + list(self.window(negligible))

    def poles(self, reach: float, sharpest: float, accuracy: float) -> tuple[Array, Array]:
        """z and w with f(E) = ½ + Σ w · 2 Re 1/(z − E) for |E − mu| ≤ reach, at max(kT, sharpest)."""
        kT = max(self.kT, sharpest)
        heights, weights = _pole_sum(int(np.ceil(np.log2(max(reach / kT, 1)))), accuracy)
        return self.mu + 1j * kT * heights, kT * weights


@lru_cache
def _pole_sum(octaves: int, accuracy: float) -> tuple[Array, Array]:
    """Fit for kT = 1: the first Matsubara frequencies, then a geometric series."""
    reach = 2.0**octaves
    x = np.geomspace(1e-2, reach, 12 * octaves + 120)[:, None]
    target = np.tanh(x[:, 0] / 2) / 2
    for ratio in np.exp(np.pi**2 / -np.log(accuracy) * 0.9 ** np.arange(8)):
        heights = [np.pi]
        while heights[-1] < 8 * max(reach, 8):
            heights.append(max(heights[-1] + 2 * np.pi, heights[-1] * ratio))
        y = np.array(heights)
        kernel = 2 * x * y / (x**2 + y**2)
        weights = np.linalg.lstsq(kernel, target, rcond=1e-14)[0]
        if np.abs(kernel @ weights - target).max() < accuracy:
            return y, weights * y
    raise RunError(f"No pole sum gives the Fermi function to {accuracy:g}.")
