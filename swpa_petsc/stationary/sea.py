"""The contour that sums the Fermi sea, bound states included."""

import numpy as np

from ..leads.fermi import Fermi
from ..numerics.arrays import Array
from .resolvent import Resolvent

_ROUNDING = 4e-16


def fermi_contour(resolvent: Resolvent, fermi: Fermi, tol: float) -> tuple[Array, Array, float]:
    """z and w with f(H) = ½ + Σ w (G(z) + G(z)†), and an estimate of the error in any filling.

    At kT = 0 the step is rounded off on a scale that rounding cannot reach, so that a level exactly
    at mu comes out half full. That scale moves if the spectrum has structure just there.
    """
    bounds = np.array(resolvent.bounds())
    reach = max(float(np.abs(bounds - fermi.mu).max()), resolvent.unit)
    noise = _ROUNDING * max(float(np.abs(bounds).max()), resolvent.unit)
    usual = min(10 * noise / tol, 1e-6 * resolvent.unit)
    sharpest, doubt = usual, 0.0
    if fermi.kT < usual:
        doubt, sharpest = _lopsidedness(resolvent, fermi.mu, usual), usual
        if doubt > tol / 4:
            doubt, sharpest = min((doubt, usual), (_lopsidedness(resolvent, fermi.mu, noise), noise))
    return *fermi.poles(reach, sharpest / np.pi, max(tol * 1e-2, 1e-12)), doubt


def _lopsidedness(resolvent: Resolvent, mu: float, height: float) -> float:
    """How unevenly the states within `height` of mu lie about it, on a few generic vectors."""
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((4, resolvent.size)))
    [rows] = resolvent.rows_of_green(np.array([mu + 1j * height]), probes)
    return float(height * np.abs((rows * probes.conj()).sum(axis=1).real).max())
