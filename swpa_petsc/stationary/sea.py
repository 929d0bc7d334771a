"""The contour that sums the Fermi sea, bound states included."""

import math

import numpy as np

from ..leads.fermi import Fermi
from ..leads.wires import Chain
from ..numerics.arrays import Array
from .resolvent import Resolvent

_ROUNDING = 4e-16
_RUNG = 16  # ratio of the heights that are tried in turn
# Σ c_j h Re G(mu + i j h) weighs a level at mu + x by 0.7 x/h if |x| < h, and by 24 (h/x)⁵ far away.
_HEIGHTS, _WEIGHTS = np.array([1, 2, 3]), np.array([1, -1.6, 0.6])


def fermi_contour(resolvent: Resolvent, fermi: Fermi, tol: float) -> tuple[Array, Array, float]:
    """z and w with f(H) = ½ + Σ w (G(z) + G(z)†), and an estimate of the error in any filling.

    At kT = 0 the step is rounded off on a scale that rounding cannot reach, so that a level exactly
    at mu comes out half full. That scale shrinks if the spectrum has structure just there.
    """
    bounds = np.array(resolvent.bounds())
    reach = max(float(np.abs(bounds - fermi.mu).max()), resolvent.unit)
    noise = _ROUNDING * max(float(np.abs(bounds).max()), resolvent.unit)
    height, doubt = min(10 * noise / tol, 1e-6 * resolvent.unit), 0.0
    if np.pi * fermi.kT < height:
        lowest = max(noise, 200 * resolvent.lead_noise, np.pi * fermi.kT)
        rungs = np.geomspace(
            height, min(lowest, height), 1 + math.ceil(max(math.log(height / lowest, _RUNG), 0))
        )
        height, doubt = _choose_height(resolvent, fermi, rungs, noise, tol)
    return *fermi.poles(reach, height / np.pi, max(tol * 1e-2, 1e-12)), doubt


def _choose_height(
    resolvent: Resolvent, fermi: Fermi, rungs: Array, noise: float, tol: float
) -> tuple[float, float]:
    """The first of the falling `rungs` below which no states lie unevenly about mu, and what is left."""
    mu, size = fermi.mu, resolvent.size
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((4, size)))
    for height in rungs:
        if height == np.pi * fermi.kT:
            return height, _lead_rounding(resolvent, mu + 1j * height)
        if height < rungs[0] and _lead_rounding(resolvent, mu + 1j * height) > tol:
            break
        greens = [
            (rows * probes.conj()).sum(axis=1)
            for rows in resolvent.rows_of_green(mu + 1j * height * _HEIGHTS, probes)
        ]
        uneven = float(height * np.abs(_WEIGHTS @ np.real(greens)).max())
        if uneven < tol / 4:
            return height, uneven

    # A flat band at mu has structure on every scale. What counts is what the device's densities show.
    sites, errors, rounding = np.arange(resolvent.device_size), [], []
    for height in rungs:
        diagonals = np.array(list(resolvent.entries_of_green(mu + 1j * height * _HEIGHTS, sites, sites)))
        uneven = float(height * np.abs(_WEIGHTS @ diagonals.real).max())
        if height == rungs[0] and uneven < tol / 4:
            return height, uneven
        rounding.append(noise * np.abs(diagonals[0]).max() + _lead_rounding(resolvent, mu + 1j * height))
        errors.append(8 * max(uneven - rounding[-1], 0))
    totals = np.maximum.accumulate(errors[::-1])[::-1] + rounding
    return float(rungs[totals.argmin()]), float(min(totals.min(), 1))


def _lead_rounding(resolvent: Resolvent, z: complex) -> float:
    """The error in the filling of a lead's states near z, when rounding moves them."""
    if all(isinstance(contact.wire, Chain) for contact in resolvent.contacts):
        return 0.0
    return 4 * resolvent.lead_noise * float(np.linalg.norm(resolvent.surface_green(np.array([z]))[0], 2))


def rounded_up(error: float) -> str:
    """One digit that is no smaller than `error`, for a warning."""
    if not 0 < error < math.inf:
        return f"{error:g}"
    decade = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(error / decade - 1e-9) * decade:.0e}"
