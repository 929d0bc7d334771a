"""Undoes the rounding of the Fermi step where a band flattens out exactly at mu.

If E − mu ∝ k^N, as on the edges of a zigzag ribbon, the states within the step's width h hold the
weight h^(1/N): no width is small enough. But the Hermitian part of G(mu + iy) is then a series in the
powers y^(p − 1), p = 1/N, 2/N, …, and for each the sharp step exceeds the sum over Matsubara
frequencies by

    c(p) = (2h)^p (1 − 2^(1 − p)) ζ(1 − p)/π.

A few more poles, with weights that give every power its c(p), supply that difference.
"""

from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics.arrays import Array
from .open_system import OpenSystem

_POLES = 9
_SPARE = 2  # poles that a second, cruder fit leaves out; the two differ by about its error
_HIGHEST = 1e-3  # of the poles, in energy units
_GROWTH = 1.5  # of the series' coefficients from one power to the next


class Sharpening(NamedTuple):
    """ρ gains Σ weights · (G(z) + G(z)†). The same sum with `errors` estimates what is still wrong."""

    z: Array
    weights: Array
    errors: Array


def sharpening(system: OpenSystem, fermi: Fermi, height: float, orders: set[int], peak: float) -> Sharpening:
    """From the width `height` to πkT. `peak` is the largest weight of the states within that width."""
    from scipy.special import zeta

    unit = system.unit
    y = np.geomspace(height, max(min(1e5 * height, _HIGHEST * unit), 30 * height), _POLES) / unit
    terms = np.concatenate([np.arange(1, 3 * order + 1) for order in orders])
    powers = np.concatenate([np.arange(1, 3 * order + 1) / order for order in orders])
    sizes = _GROWTH ** np.minimum(terms, 12)
    widths = (2 * y[0]) ** powers - (2 * np.pi * fermi.kT / unit) ** powers
    wanted = widths * (1 - 2 ** (1 - powers)) * zeta(1 - powers) / np.pi
    # Rounding adds noise/y of the weight near mu to each sample, which keeps the weights small.
    noise = 10 * system.lead_noise / unit * np.maximum(y ** powers.min(), peak) / y

    def fitted(count: int) -> Array:
        matrix = np.vstack([sizes[:, None] * y[:count] ** powers[:, None], np.diag(noise[:count])])
        shares = np.linalg.lstsq(matrix, np.r_[sizes * wanted, np.zeros(count)], rcond=1e-15)[0]
        return np.pad(shares, (0, _POLES - count)) * y * unit / 2

    weights = fitted(_POLES)
    return Sharpening(fermi.mu + 1j * y * unit, weights, weights - fitted(_POLES - _SPARE))
