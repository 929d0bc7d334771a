"""The surface density of states of a wire: a quadrature for its continuum, and its δ-peaks."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .end_states import located, remaining_poles
from .lumps import Lump, merged
from .wires import Chain, Wire

FINEST = 2e-10  # the narrowest panel and lump, in units of the wire's hopping
_WIDEST_LUMP = 1e-6
_SEARCHES = 4  # for end states; each can only tell apart those that lie well apart


class Spectrum(NamedTuple):
    """∫ρ_s(E) F(E) dE = Σ weights · amplitude² · F(energies) + Σ states · states† · F(levels)."""

    panels: Array
    energies: Array
    weights: Array
    amplitude: Array  # (energies, size, size)
    singular: Array  # energies at which ρ_s is not smooth, or turns quickly
    levels: Array  # those of the lumps in turn, then end states too faint to be located
    states: Array  # (size, levels)
    lumps: list[Lump]  # those that have levels
    holes: Array  # (lumps, 2): the centre and radius of all that border on the continuum
    defect: float  # by how much the sum rule ∫ρ_s dE = 1 is missed


class _Piece(NamedTuple):
    """The continuum between two lumps."""

    panels: Array
    amplitude: Array
    features: list[tuple[float, float]]


def surface_spectrum(
    wire: Wire,
    singular: Sequence[tuple[float, float]],
    widest: float,
    order: int,
    tol: float = 1e-6,
    lumped: Sequence[tuple[float, float]] = (),
) -> Spectrum:
    """`singular` lists further (energy, finest width) at which to grade the panels.

    The lumps are so wide that rounding costs their weights a small part of `tol`, and cover each
    (energy, radius) of `lumped`.
    """
    if isinstance(wire, Chain):
        points = [*((energy, FINEST * wire.scale) for energy in wire.thresholds), *singular]
        panels = quadrature.graded(wire.thresholds[0], wire.thresholds[1], points, widest)
        energies, weights = quadrature.gauss(panels, order)
        amplitude, none = wire.amplitude(energies), np.empty((1, 0))
        return Spectrum(
            panels, energies, weights, amplitude, wire.thresholds, none[0], none, [], np.empty((0, 2)), 0
        )
    try:
        return _spectrum(wire, singular, widest, order, tol, lumped)
    except quadrature.TooRough as error:
        raise wire.failure(error.place, "its density of states is too rough") from None


def _spectrum(
    wire: Wire,
    singular: Sequence[tuple[float, float]],
    widest: float,
    order: int,
    tol: float,
    lumped: Sequence[tuple[float, float]],
) -> Spectrum:
    finest = max(FINEST * wire.scale, 2e5 * wire.noise)
    safe = max(min(30 * wire.noise / tol, _WIDEST_LUMP * wire.scale), finest)  # for a weight of 1

    def weight_near(energy: float) -> float:
        return safe * float(np.linalg.norm(wire.green(np.array([energy + 1j * safe]))[0], 2))

    def covered(energy: float) -> tuple[float, float]:
        return energy, max(safe * min(4 * weight_near(energy), 1), finest)

    @cache
    def lump(start: float, end: float) -> Lump:
        return Lump(wire, start, end, min(2 * (end - start) / wire.scale, tol / 100))

    piece = cache(partial(_piece, wire, tuple(singular), widest, order))
    # A crossing is singular only if an end state lies on it.
    crossings = [e for e in wire.thresholds[wire.bands.crossing] if weight_near(e) > 100 * safe / wire.scale]
    ranges = [covered(energy) for energy in (*wire.bands.edges, *crossings)] + list(lumped)
    for _ in range(_SEARCHES):
        lumps = [lump(*ends) for ends in merged(ranges)]
        pieces = [
            piece(below.end, above.start, below.radius, above.radius)
            for below, above in zip(lumps, lumps[1:])
            if wire.open_channels(below.end + (above.start - below.end) * np.array([0.382]))[0]
        ]
        panels = np.concatenate([np.empty((0, 2)), *(part.panels for part in pieces)])
        amplitude = np.concatenate(
            [np.empty((0, wire.size, wire.size)), *(part.amplitude for part in pieces)]
        )
        features = [feature for part in pieces for feature in part.features]
        energies, weights = quadrature.gauss(panels, order)
        centres, radii = np.array([(part.centre, part.radius) for part in lumps]).T
        residues = np.concatenate(
            [weights[:, None, None] * (amplitude @ amplitude), [p.weight for p in lumps]]
        )
        missing = np.eye(wire.size) - residues.sum(axis=0)

        noise = 1e-8 + 3 * wire.noise * float(
            np.abs(residues[len(energies) :]).max(axis=(1, 2)) @ (1 / radii)
        )
        levels, states = np.empty(0), np.empty((wire.size, 0))
        if np.abs(missing).max() > noise:
            levels, states = remaining_poles(wire, np.r_[energies, centres], residues)
            real = np.linalg.norm(states, axis=0) ** 2 > noise
            levels, states = levels[real], states[:, real]
        found = [
            located(wire, e, state[:, None], 1e-4 * wire.scale, finest) for e, state in zip(levels, states.T)
        ]
        found += [located(wire, e, np.eye(wire.size), 8 * w, finest) for e, w in features if w < 30 * safe]
        new = [energy for energy in found if (np.abs(energy - centres) > radii).all()]
        if not new:
            break
        ranges += [covered(energy) for energy in new]

    defect = float(np.abs(missing - states @ states.conj().T).max())
    bordering = np.isin([[part.start, part.end] for part in lumps], panels).any(axis=1)
    holes = np.column_stack([centres, radii])[bordering]
    rough = np.r_[centres[bordering], [energy for energy, _ in features]]
    lumps = [part for part in lumps if len(part.levels)]
    levels = np.concatenate([*(part.levels for part in lumps), levels])
    states = np.hstack([*(part.states for part in lumps), states])
    return Spectrum(panels, energies, weights, amplitude, rough, levels, states, lumps, holes, defect)


def _piece(
    wire: Wire,
    singular: Sequence[tuple[float, float]],
    widest: float,
    order: int,
    start: float,
    end: float,
    below: float,
    above: float,
) -> _Piece:
    """From `start` to `end`, between lumps of the radii `below` and `above`."""
    ends = [(start - below, below), (end + above, above)]
    features = _sharp_features(wire, start, end)
    panels = quadrature.graded(start, end, [*ends, *singular, *features], widest)
    panels, amplitude = _resolved_amplitude(wire, panels, order)
    return _Piece(panels, amplitude.reshape(-1, wire.size, wire.size), features)


def _resolved_amplitude(wire: Wire, panels: Array, order: int) -> tuple[Array, Array]:
    def resolved(panels: Array, tail: Array, peak: Array) -> Array:
        # Gauss's rule is about twice as accurate as the series; rounding limits narrow panels.
        noise = 1e4 * wire.noise / np.diff(panels)[:, 0]
        return tail.max(axis=1) <= peak.max(axis=1) * (3.0 ** (3 - order) + noise) + 1e-10 / np.sqrt(
            wire.scale
        )

    return quadrature.refine(wire.amplitude, panels, order, resolved)


def _sharp_features(wire: Wire, start: float, end: float) -> list[tuple[float, float]]:
    """(energy, finest width) where ρ_s is smooth but turns quickly, as at an avoided crossing."""
    margin = (end - start) / 200
    coarse = quadrature.graded(start + margin, end - margin, [(start, 0), (end, 0)], wire.scale / 2)
    panels = _resolved_amplitude(wire, coarse, 12)[0]
    centres, widths = panels.mean(axis=1), np.diff(panels)[:, 0]
    halved = widths < 0.9 * np.diff(coarse)[np.searchsorted(coarse[:, 0], centres) - 1, 0]
    halved &= np.minimum(centres - start, end - centres) > 2 * widths
    features: list[tuple[float, float]] = []
    for k in sorted(np.flatnonzero(halved), key=lambda k: widths[k]):
        if all(abs(centres[k] - energy) > 3 * widths[k] for energy, _ in features):
            features.append((centres[k], widths[k] / 8))
    return features
