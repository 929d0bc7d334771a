"""Undoes the rounding of the Fermi step where a band flattens out exactly at mu.

If E − mu ∝ k^N, as on the edges of a zigzag ribbon, the states within the step's width h hold the
weight h^(1/N): no width is small enough. But the Hermitian part of G(mu + iy) is then a series in the
powers y^(p − 1), p = 1/N, 2/N, …, and for each the sharp step exceeds the sum over Matsubara
frequencies by

    c(p) = (2h)^p (1 − 2^(1 − p)) ζ(1 − p)/π,

with Riemann's ζ. A few more poles, with weights that give every power its c(p), supply that difference. It
is an extrapolation in the manner of Richardson, fitted by least squares. The numbers below are empirical.
"""

from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics.arrays import Array
from .open_system import OpenSystem

_POLES = 9
_SPARE = 2  # poles that a second, cruder fit leaves out; the two differ by about its error
_HIGHEST = 1e-3  # of the poles, in energy units: the series must still converge there
_LEAST_SPAN, _MOST_SPAN = 30, 1e5  # of the ratio between the highest pole and the lowest
_LAST_POWER = 3  # the largest p that is fitted
_GROWTH, _GROWING_TERMS = 1.5, 12  # the series' coefficients are taken to grow so for this many terms
_NOISES = 10  # a safety factor on the leads' noise
_SINGULAR = 1e-15  # the relative singular value that the fit takes for zero


class Sharpening(NamedTuple):
    """ρ gains Σ weights · (G(z) + G(z)†). The same sum with `errors` estimates what is still wrong."""

    z: Array
    weights: Array
    errors: Array


def sharpening(system: OpenSystem, fermi: Fermi, height: float, orders: set[int], peak: float) -> Sharpening:
    """Return the poles that take the step from the width `height` to πkT, for bands of these `orders` N.

    `peak` is the largest weight of the states within that width.
    """
    from scipy.special import zeta

    unit = system.unit
    highest = max(min(_MOST_SPAN * height, _HIGHEST * unit), _LEAST_SPAN * height)
    y = np.geomspace(height, highest, _POLES) / unit
    terms = np.concatenate([np.arange(1, _LAST_POWER * order + 1) for order in orders])
    powers = np.concatenate([np.arange(1, _LAST_POWER * order + 1) / order for order in orders])
    sizes = _GROWTH ** np.minimum(terms, _GROWING_TERMS)
    widths = (2 * y[0]) ** powers - (2 * np.pi * fermi.kT / unit) ** powers
    wanted = widths * (1 - 2 ** (1 - powers)) * zeta(1 - powers) / np.pi
    # Rounding adds noise/y of the weight near mu to each sample, which keeps the weights small.
    noise = _NOISES * system.lead_noise / unit * np.maximum(y ** powers.min(), peak) / y

    def fitted(count: int) -> Array:
        """Return the weights of all poles from a fit that uses only the lowest `count`."""
        matrix = np.vstack([sizes[:, None] * y[:count] ** powers[:, None], np.diag(noise[:count])])
        shares = np.linalg.lstsq(matrix, np.r_[sizes * wanted, np.zeros(count)], rcond=_SINGULAR)[0]
        return np.pad(shares, (0, _POLES - count)) * y * unit / 2

    weights = fitted(_POLES)
    return Sharpening(fermi.mu + 1j * y * unit, weights, weights - fitted(_POLES - _SPARE))
