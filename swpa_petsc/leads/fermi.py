"""The Fermi function, on the real axis and as a sum over poles off it.

The exact poles are the Matsubara frequencies mu + i(2n + 1)πkT, and their number would grow with the ratio
of the band width to kT. Here only the first few are kept. The rest give way to a geometric series of heights
with fitted weights, so that the number grows with the logarithm of that ratio.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..numerics.arrays import Array

_LANDMARKS = (-8, -2, 0, 2, 8)  # in kT from mu: finer where f bends most
_NEAREST_SAMPLE = 1e-2  # in kT from mu; closer than this both f and its fit are straight
_SAMPLES_PER_OCTAVE, _LEAST_SAMPLES = 12, 120  # of the fit: several for each pole
_OVERSHOOT = 8  # the highest pole lies this many times beyond the range, and beyond this many kT
_DENSER, _ATTEMPTS = 0.9, 8  # each attempt that misses the accuracy spaces the poles more closely
_SINGULAR = 1e-14  # the relative singular value that the fit takes for zero


class Fermi(NamedTuple):
    """The Fermi function with the chemical potential `mu` and the temperature `kT`."""

    mu: float
    kT: float

    def __call__(self, energies: Array) -> Array:
        """Return f at these energies. Exactly on a sharp step it is ½."""
        if self.kT == 0:
            return np.heaviside(self.mu - energies, 0.5)
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp((energies - self.mu) / self.kT))

    def window(self, negligible: float) -> tuple[float, float]:
        """Return the energies outside which f is within `negligible` of 1 or 0."""
        reach = -self.kT * np.log(negligible)
        return self.mu - reach, self.mu + reach

    def landmarks(self, negligible: float) -> list[float]:
        """Return energies between which a modest polynomial follows f, up to the ends of its `window`."""
        return [self.mu + k * self.kT for k in _LANDMARKS] + list(self.window(negligible))

    def poles(self, reach: float, sharpest: float, accuracy: float) -> tuple[Array, Array]:
        """Return z and w with f(E) = ½ + Σ w · 2 Re 1/(z − E), within `accuracy` for |E − mu| ≤ `reach`.

        A temperature below `sharpest` is raised to that value.
        """
        kT = max(self.kT, sharpest)
        heights, weights = _pole_sum(int(np.ceil(np.log2(max(reach / kT, 1)))), accuracy)
        return self.mu + 1j * kT * heights, kT * weights


@lru_cache
def _pole_sum(octaves: int, accuracy: float) -> tuple[Array, Array]:
    """Return the heights and weights of the poles for kT = 1 and |E − mu| up to 2^octaves.

    A geometric series of the ratio exp(h) leaves an error of about exp(−π²/h), which gives the first attempt.
    """
    reach = float(2**octaves)
    x = np.geomspace(_NEAREST_SAMPLE, reach, _SAMPLES_PER_OCTAVE * octaves + _LEAST_SAMPLES)[:, None]
    target = np.tanh(x[:, 0] / 2) / 2
    for ratio in np.exp(np.pi**2 / -np.log(accuracy) * _DENSER ** np.arange(_ATTEMPTS)):
        heights = [np.pi]
        while heights[-1] < _OVERSHOOT * max(reach, _OVERSHOOT):
            heights.append(max(heights[-1] + 2 * np.pi, heights[-1] * ratio))
        y = np.array(heights)
        kernel = 2 * x * y / (x**2 + y**2)
        weights = np.linalg.lstsq(kernel, target, rcond=_SINGULAR)[0]
        if np.abs(kernel @ weights - target).max() < accuracy:
            return y, weights * y
    raise RunError(f"No pole sum gives the Fermi function to {accuracy:g}.")
