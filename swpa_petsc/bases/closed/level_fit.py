"""Fits the single levels of a wire to its true surface Green function g in the gaps.

The energies within about 1e-9 of a threshold, an end state or mu cannot be resolved, so the weight that the
modes have there is only roughly right. No filling feels that, but a bound level does, for the whole run. From
afar an error δW in the weight at the energy E shows plainly in g, as δW/(z − E). So a least-squares fit of
such terms to the δg that `level_shift.py` measures finds it. The fit may

- change the weight of each level that the modes have;
- rotate such a level among the surface orbitals;
- add *faint* levels, whose weight is far below `tol`, at mu and at the thresholds.
"""

from typing import NamedTuple

import numpy as np

from ...leads.spectrum import FINEST
from ...numerics.arrays import Array
from .level_shift import GapEnergies, LevelShift

_LARGEST_CHANGE = 0.1  # of a weight, in units of tol, so that no filling feels it
_LARGEST_ANGLE = 1e-3  # by which a level is rotated among the surface orbitals; the fit is linear in it
_UNRESOLVED = 10 * FINEST  # the distance from a threshold that is not resolved, in the wire's hoppings
_INTO_BAND = (0, 0.1, 1)  # the distances of faint levels from the edge of a gap, in `GapEnergies.closest`
_PENALTY = 1e-3  # Tikhonov's: it keeps the fit from large changes that cancel each other
_NEGLIGIBLE = 0.1  # of the allowed shift: a faint level that removes less is not worth a mode


class SurfaceLevels(NamedTuple):
    """Single levels of a wire, as its surface orbitals see them."""

    energies: Array
    states: Array  # ⟨surface orbitals|level⟩, (orbitals, levels)


class _FitTerms(NamedTuple):
    """Terms δg = x (a b† + b a†)/2(z − energy), each with a real unknown x from `lowest` to `highest`."""

    energies: Array
    a: Array  # (surface orbitals, terms), unit vectors
    b: Array
    lowest: Array
    highest: Array


def fit_levels(
    gaps: GapEnergies, errors: Array, levels: SurfaceLevels, mu: float, tol: float, allowed_shift: float
) -> tuple[Array, SurfaceLevels]:
    """Return the corrections to `levels.states`, and the faint levels, that cancel the `errors` best.

    `errors` are those of `GapEnergies.errors`.
    """
    lengths = np.linalg.norm(levels.states, axis=0)
    units, weights = levels.states / lengths, lengths**2
    largest = np.full(len(lengths), _LARGEST_CHANGE * tol)
    reweighting = _FitTerms(levels.energies, units, units, -np.minimum(weights, largest), largest)
    rotated, rotating = _rotations(
        gaps, levels.energies, units, np.minimum(_LARGEST_ANGLE * weights, largest)
    )
    adding = _faint_levels(gaps, mu, tol)

    all_terms = _FitTerms(*(np.hstack(field) for field in zip(reweighting, rotating, adding)))
    unknowns, effects = _fit(gaps, errors, all_terms)
    first_faint = len(lengths) + len(rotated)
    weight_changes, rotations, faint_weights = np.split(unknowns, [len(lengths), first_faint])

    corrections = units * (np.sqrt(np.maximum(weights + weight_changes, 0)) - lengths)
    np.add.at(corrections.T, rotated, (rotating.b * rotations / (2 * lengths[rotated])).T)
    kept = effects[first_faint:] > _NEGLIGIBLE * allowed_shift
    return corrections, SurfaceLevels(adding.energies[kept], adding.a[:, kept] * np.sqrt(faint_weights[kept]))


def _rotations(gaps: GapEnergies, energies: Array, units: Array, largest: Array) -> tuple[Array, _FitTerms]:
    """Return the number of the level to which each term belongs, and the terms that rotate the levels.

    Only levels in and beside the gaps are rotated: from their direction `units` towards each orthogonal
    one, with a real and with an imaginary amplitude of up to `largest`.
    """
    wire = gaps.wire
    channels = np.minimum(*(wire.open_channels(energies + side * gaps.closest) for side in (1, -1)))
    at_gap = np.flatnonzero(channels == 0)
    directions = [np.empty((wire.size, 0))]
    for unit in units.T[at_gap]:
        orthogonal = np.linalg.svd(unit[:, None])[0][:, 1:]
        directions += [orthogonal, 1j * orthogonal]
    owners = np.repeat(at_gap, 2 * (wire.size - 1))
    bounds = largest[owners]
    return owners, _FitTerms(energies[owners], units[:, owners], np.hstack(directions), -bounds, bounds)


def _faint_levels(gaps: GapEnergies, mu: float, tol: float) -> _FitTerms:
    """Return the terms that add a level for each channel, at mu and at each threshold.

    At the edge of a gap, further ones just inside the band let the fit spread the weight. An energy within
    the bands is seen only from afar, so it may get no more weight than is unresolved there.
    """
    wire = gaps.wire
    below, above = wire.bands.channels[:-1], wire.bands.channels[1:]
    at_gap = (below == 0) | (above == 0)
    inwards = np.where(above > 0, 1, -1)[at_gap] * gaps.closest
    at_edges = (wire.thresholds[at_gap] + np.outer(_INTO_BAND, inwards)).ravel()
    energies = np.r_[at_edges, wire.thresholds[~at_gap], mu]

    width = max(_UNRESOLVED * wire.scale, tol / gaps.duration)
    green = wire.green(energies + 1j * width)
    densities, vectors = np.linalg.eigh(1j * (green - green.conj().swapaxes(1, 2)) / (2 * np.pi))
    highest = np.clip(2 * width * densities, 0, _LARGEST_CHANGE * tol)
    highest[: len(at_edges)] = _LARGEST_CHANGE * tol
    units = np.hstack(list(vectors))
    return _FitTerms(np.repeat(energies, wire.size), units, units, np.zeros(highest.size), highest.ravel())


def _fit(gaps: GapEnergies, errors: Array, terms: _FitTerms) -> tuple[Array, Array]:
    """Return the unknowns that cancel the `errors` best, and the largest shift of a level that each makes.

    The sum of ‖R† δg R‖² over the energies is made least. Its normal equations stay small for a wide wire,
    where the least-squares matrix itself would not.
    """
    count = len(terms.energies)
    normal, gradient, peaks = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    for z, amplitudes, error in zip(gaps.z, gaps.amplitudes, errors):
        a, b = amplitudes.conj().T @ terms.a, amplitudes.conj().T @ terms.b
        poles = 1 / (z - terms.energies)
        mixed = a.conj().T @ b
        traces = ((a.conj().T @ a) * (b.T @ b.conj()) + mixed * mixed.T).real / 2  # of two terms' product
        normal += traces * np.outer(poles.conj(), poles).real
        gradient += (poles.conj() * (a.conj() * (error @ b) + b.conj() * (error @ a)).sum(axis=0)).real / 2
        peaks = np.maximum(peaks, np.abs(poles) * np.sqrt(traces.diagonal()))
    # In these units each term alone makes an error of the present size.
    size = LevelShift.from_errors(errors).total
    units = size / np.sqrt(normal.diagonal())
    normal = normal * np.outer(units, units) / size**2 + _PENALTY**2 * np.eye(count)
    gradient *= units / size**2
    unknowns = _bounded_minimum(normal, gradient, terms.lowest / units, terms.highest / units) * units
    return unknowns, np.abs(unknowns) * peaks


def _bounded_minimum(normal: Array, gradient: Array, lowest: Array, highest: Array) -> Array:
    """Return an x within the bounds that makes ½ xᵀ · normal · x + gradientᵀ · x nearly least.

    This is an active-set method in which an unknown that leaves its bounds is held there for good.
    """
    unknowns, free = np.zeros(len(gradient)), highest > lowest
    while free.any():
        slope = gradient[free] + normal[np.ix_(free, ~free)] @ unknowns[~free]
        unknowns[free] = np.linalg.solve(normal[np.ix_(free, free)], -slope)
        excess = np.maximum(unknowns - highest, lowest - unknowns)
        if excess.max() <= 0:
            break
        # The worst are held first, since the others may then return within their bounds.
        held = excess > excess.max() / 2
        unknowns[held] = np.clip(unknowns, lowest, highest)[held]
        free[held] = False
    return unknowns
