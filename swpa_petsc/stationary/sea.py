"""The contour that sums the Fermi sea, bound states included."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import ToleranceWarning, warn
from ..leads.fermi import Fermi
from ..numerics.arrays import Array
from .open_system import OpenSystem
from .sharpening import sharpening

_ROUNDING = 4e-16
_UNCERTAIN = 1e-6  # the error of a stationary value from which a warning is given
_RUNG = 16  # ratio of the heights that are tried in turn
# Σ c_j h Re G(mu + i j h) weighs a level at mu + x by 0.7 x/h if |x| < h, and by 24 (h/x)⁵ far away.
_HEIGHTS, _WEIGHTS = np.array([1, 2, 3]), np.array([1, -1.6, 0.6])


class Sea(NamedTuple):
    """f(H) = ½ + Σ weights · (G(z) + G(z)†). The last `sharpening` poles are those of `sharpening.py`."""

    z: Array
    weights: Array
    doubt: float  # the error that may be left in a filling
    sharpening: int = 0
    coherence: float = 0.0  # and between the states of a flat band, which a drive can bring to light


def step_width(system: OpenSystem, tol: float) -> float:
    """πkT of the Fermi function that stands for a sharp step, unless states lie unevenly within it."""
    return min(10 * _noise(system) / tol, 1e-6 * system.unit)


def half_full_within(system: OpenSystem, tol: float) -> float:
    """The distance from a sharp step within which a level counts as lying exactly on it."""
    return 0.4 * tol * step_width(system, tol)


def _noise(system: OpenSystem) -> float:
    return _ROUNDING * max(float(np.abs(system.bounds()).max()), system.unit)


def _poles(system: OpenSystem, fermi: Fermi, height: float, tol: float) -> tuple[Array, Array]:
    reach = max(float(np.abs(np.array(system.bounds()) - fermi.mu).max()), system.unit)
    return fermi.poles(reach, height / np.pi, max(tol * 1e-2, 1e-12))


def fermi_contour(system: OpenSystem, fermi: Fermi, tol: float) -> tuple[Array, Array, float]:
    """z and w with f(H) = ½ + Σ w (G(z) + G(z)†), and an estimate of the error in any filling.

    At kT = 0 the step is rounded off on a scale that rounding cannot reach, so that a level exactly
    at mu comes out half full. That scale shrinks if the spectrum has structure just there.
    """
    noise, height, doubt = _noise(system), step_width(system, tol), 0.0
    if np.pi * fermi.kT < height:
        lowest = min(max(noise, 200 * system.lead_noise, np.pi * fermi.kT), height)
        rungs = np.geomspace(height, lowest, 1 + math.ceil(math.log(height / lowest, _RUNG)))
        height, doubt = _choose_height(system, fermi, rungs, noise, tol)
    return *_poles(system, fermi, height, tol), doubt


def fermi_sea(system: OpenSystem, fermi: Fermi, tol: float) -> Sea:
    """`fermi_contour`, but also right where a lead's band flattens out at mu."""
    height = step_width(system, tol)
    orders = system.flat_orders(fermi.mu, height) if np.pi * fermi.kT < height else None
    if not orders:
        return Sea(*fermi_contour(system, fermi, tol))
    sites, point = system.device_orbitals, np.array([fermi.mu + 1j * height])
    [local] = system.entries_of_green(point, sites, sites)
    peak = height * max(np.abs(local).max(), system.largest_surface_green(point[0]))
    z, weights, errors = sharpening(system, fermi, height, orders, peak)
    # The error is read on the diagonal, and in the rows of the sites where the band weighs most.
    ranked = sites[np.argsort(local.imag)]
    heaviest, others = (
        side.ravel()
        for side in np.meshgrid(ranked[:4], np.union1d(ranked[:32], ranked[:: 1 + len(sites) // 32]))
    )
    greens = np.array(
        list(system.entries_of_green(z, np.r_[sites, others, heaviest], np.r_[sites, heaviest, others]))
    )
    diagonal, forward, backward = np.split(errors @ greens, [len(sites), len(sites) + len(others)])
    doubt, coherence = 4 * float(np.abs(diagonal.real).max()), float(np.abs(forward + backward.conj()).max())
    if doubt > tol / 2 and (plain := Sea(*fermi_contour(system, fermi, tol))).doubt < doubt:
        return plain._replace(coherence=(height / system.unit) ** (1 / max(orders)))
    base = _poles(system, fermi, height, tol)
    return Sea(np.r_[base[0], z], np.r_[base[1], weights], doubt, len(z), coherence)


def _choose_height(
    system: OpenSystem, fermi: Fermi, rungs: Array, noise: float, tol: float
) -> tuple[float, float]:
    """The first of the falling `rungs` below which no states lie unevenly about mu, and what is left."""
    mu, size = fermi.mu, system.size
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((4, size)))
    for height in rungs:
        if height == np.pi * fermi.kT:
            return height, _lead_rounding(system, mu + 1j * height)
        if height < rungs[0] and _lead_rounding(system, mu + 1j * height) > tol:
            break
        greens = [
            (rows * probes.conj()).sum(axis=1)
            for rows in system.rows_of_green(mu + 1j * height * _HEIGHTS, probes)
        ]
        uneven = float(height * np.abs(_WEIGHTS @ np.real(greens)).max())
        if uneven < tol / 4:
            return height, uneven

    # A flat band at mu has structure on every scale. What counts is what the device's densities show.
    sites, errors, rounding = system.device_orbitals, [], []
    for height in rungs:
        diagonals = np.array(list(system.entries_of_green(mu + 1j * height * _HEIGHTS, sites, sites)))
        uneven = float(height * np.abs(_WEIGHTS @ diagonals.real).max())
        if height == rungs[0] and uneven < tol / 4:
            return height, uneven
        rounding.append(noise * np.abs(diagonals[0]).max() + _lead_rounding(system, mu + 1j * height))
        errors.append(8 * max(uneven - rounding[-1], 0))
    totals = np.maximum.accumulate(errors[::-1])[::-1] + rounding
    return float(rungs[totals.argmin()]), float(min(totals.min(), 1))


def _lead_rounding(system: OpenSystem, z: complex) -> float:
    """The error in the filling of a lead's states near z, when rounding moves them."""
    return 4 * system.lead_noise * system.largest_surface_green(z)


def warn_of(doubt: float, message: str) -> None:
    """The warning of `Stationary`, if the `doubt` is large enough for one."""
    if doubt > _UNCERTAIN:
        warn(f"{message} by {rounded_up(doubt)}.", ToleranceWarning)


def rounded_up(error: float) -> str:
    """One digit that is no smaller than `error`, for a warning."""
    if not 0 < error < math.inf:
        return f"{error:g}"
    decade = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(error / decade - 1e-9) * decade:.0e}"
