"""Fits the single levels of a wire to its true Green function in the gaps.

The energies within about 1e-9 of a threshold, an end state or mu cannot be resolved, so the weight that the
modes have there is only roughly right. No filling feels that, but a bound level does, for the whole run.
From afar an error δW in the weight at the energy E shows plainly in g, as δW/(z − E). So a least-squares
fit of such terms to the measured δg finds it. The fit may change the levels that the modes have, and add
*faint* ones.
"""

from typing import NamedTuple

import numpy as np

from ...leads.spectrum import FINEST
from ...numerics.arrays import Array
from .drift import Drift, Gaps

_LARGEST = 0.1  # change of a weight, in units of tol, so that no filling feels it
_TURN = 1e-3  # the largest angle by which a level is turned among the surface orbitals; the fit is linear
_UNRESOLVED = 10 * FINEST  # the distance from a threshold that is not resolved, in the wire's hoppings
_INSIDE = (0, 0.1, 1)  # the distances of faint levels from the edge of a gap, in units of `Gaps.closest`
_PENALTY = 1e-3  # keeps the fit from large changes that cancel each other
_NEGLIGIBLE = 0.1  # of the allowed drift: a faint level that mends less is not worth a mode


class Levels(NamedTuple):
    """Single levels of a wire."""

    energies: Array
    states: Array  # ⟨surface orbitals|level⟩


class _Terms(NamedTuple):
    """Each is δg = x (a b† + b a†)/2(z − energy), with a real unknown x between two bounds."""

    energies: Array
    a: Array  # (surface orbitals, terms), unit vectors
    b: Array
    lowest: Array
    highest: Array


def mended_levels(
    gaps: Gaps, errors: Array, levels: Levels, mu: float, tol: float, allowed: float
) -> tuple[Array, Levels]:
    """What must be added to the states of the `levels`, and the faint levels, to make the `errors` least.

    `errors` are those of `Gaps.errors`, and `allowed` is the drift that is aimed at.
    """
    lengths, largest = np.linalg.norm(levels.states, axis=0), _LARGEST * tol
    units = levels.states / lengths
    lowest, highest = -np.minimum(lengths**2, largest), np.full(len(lengths), largest)
    turned, turns = _turns(gaps, levels.energies, units, np.minimum(_TURN * lengths**2, largest))
    faint = _faint(gaps, mu, tol)
    parts = _Terms(levels.energies, units, units, lowest, highest), turns, faint
    found, effects = _fit(gaps, errors, _Terms(*(np.hstack(field) for field in zip(*parts))))
    weights, angles, added = np.split(found, np.cumsum([len(lengths), len(turned)]))

    changes = units * (np.sqrt(np.maximum(lengths**2 + weights, 0)) - lengths)
    np.add.at(changes.T, turned, (turns.b * angles / (2 * lengths[turned])).T)
    kept = effects[len(found) - len(added) :] > _NEGLIGIBLE * allowed
    return changes, Levels(faint.energies[kept], faint.a[:, kept] * np.sqrt(added[kept]))


def _turns(gaps: Gaps, energies: Array, units: Array, largest: Array) -> tuple[Array, _Terms]:
    """The terms that turn the levels in and beside the gaps, and the level to which each belongs."""
    size, reach = gaps.wire.size, gaps.closest
    beside = np.minimum(*(gaps.wire.open_channels(energies + side * reach) for side in (1, -1))) == 0
    across = [np.linalg.svd(unit[:, None])[0][:, 1:] for unit in units.T[beside]]
    directions = np.hstack([np.empty((size, 0)), *(np.hstack([part, 1j * part]) for part in across)])
    owners = np.repeat(np.flatnonzero(beside), 2 * (size - 1))
    return owners, _Terms(energies[owners], units[:, owners], directions, -largest[owners], largest[owners])


def _faint(gaps: Gaps, mu: float, tol: float) -> _Terms:
    """A term for each channel at mu and at each threshold.

    At the edge of a gap, further ones just inside the band let the fit spread the weight. An energy within
    the bands is seen only from afar, so it may get no more weight than is unresolved there.
    """
    wire, channels = gaps.wire, gaps.wire.bands.channels
    at_gap = channels[1:] * channels[:-1] == 0
    inwards = np.where(channels[1:] > 0, 1, -1)[at_gap] * gaps.closest
    edges = (wire.thresholds[at_gap] + np.outer(_INSIDE, inwards)).ravel()
    places = np.r_[edges, wire.thresholds[~at_gap], mu]
    width = max(_UNRESOLVED * wire.scale, tol / gaps.duration)
    green = wire.green(places + 1j * width)
    densities, vectors = np.linalg.eigh(1j * (green - green.conj().swapaxes(1, 2)) / (2 * np.pi))
    highest = np.clip(2 * width * densities, 0, _LARGEST * tol)
    highest[: len(edges)] = _LARGEST * tol
    units = np.hstack(list(vectors))
    return _Terms(np.repeat(places, wire.size), units, units, np.zeros(highest.size), highest.ravel())


def _fit(gaps: Gaps, errors: Array, terms: _Terms) -> tuple[Array, Array]:
    """The unknowns of the terms that cancel the `errors` best, and the largest effect of each on the drift.

    The normal equations stay small for a wide wire. An unknown that leaves its bounds is held there.
    """
    count = len(terms.energies)
    normal, gradient, peaks = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    for z, reach, error in zip(gaps.z, gaps.reach, errors):
        a, b, poles = reach.conj().T @ terms.a, reach.conj().T @ terms.b, 1 / (z - terms.energies)
        across = a.conj().T @ b
        traces = ((a.conj().T @ a) * (b.T @ b.conj()) + across * across.T).real / 2
        normal += traces * np.outer(poles.conj(), poles).real
        gradient += (poles.conj() * (a.conj() * (error @ b) + b.conj() * (error @ a)).sum(axis=0)).real / 2
        peaks = np.maximum(peaks, np.abs(poles) * np.sqrt(traces.diagonal()))
    # In these units each term alone makes an error of the present size.
    size = Drift.of(errors).total
    scales = size / np.sqrt(normal.diagonal())
    normal = normal * np.outer(scales, scales) / size**2 + _PENALTY**2 * np.eye(count)
    gradient *= scales / size**2
    lowest, highest = terms.lowest / scales, terms.highest / scales
    found, free = np.zeros(count), highest > lowest
    while free.any():
        pull = gradient[free] + normal[np.ix_(free, ~free)] @ found[~free]
        found[free] = np.linalg.solve(normal[np.ix_(free, free)], -pull)
        excess = np.maximum(found - highest, lowest - found)
        if excess.max() <= 0:
            break
        # The worst are held first, since the others may then return within their bounds.
        held = excess > excess.max() / 2
        found[held], free[held] = np.clip(found, lowest, highest)[held], False
    return found * scales, np.abs(found) * scales * peaks
