"""The surface density of states ρ_s of a wire: a quadrature for its continuum, and levels for its δ-peaks.

A narrow range about each singular energy (band edge, flat band, end state) becomes a few levels, as in
`singular_ranges.py`. The continuum between those ranges gets Gauss panels that shrink towards its ends. The
sum rule ∫ρ_s dE = 1 then shows whether an end state is still missing, and `end_states.py` finds it.
The factors below are empirical.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .end_states import located, remaining_poles
from .singular_ranges import SingularRange, merged
from .wires import Chain, Wire

FINEST = 2e-10  # the narrowest panel and singular range, in units of the wire's hopping
_FINEST_NOISES = 2e5  # and in units of its noise
_WIDEST_RANGE = 1e-6  # in hoppings
_RANGE_NOISES = 30  # the radius of a range of the weight 1 is so many noises over tol
_LEAST_SHARE = 1e-2  # of tol: a direction in a range with more weight always gets a level
_END_STATE = 100  # times the weight of a plain band: near a crossing, more than this shows an end state
_INSIDE = 0.382  # any fraction of an interval that no symmetry prefers

_SEARCHES = 4  # for end states; each can only tell apart those that lie well apart
_SUM_RULE = 1e-8  # what the quadrature itself may miss of the sum rule
_FIRST_HEIGHT = 1e-4  # in hoppings: the height from which a rough end state is closed in on
_HIDING = 30  # safe radii: a feature of the continuum that is narrower may hide an end state

_PANEL_NOISES = 1e4  # over a panel's width: the relative noise of the amplitude on it
_FAINT = 1e-10  # an error of the amplitude, in its natural unit, that does not count
_FEATURE_ORDER = 12  # nodes in the panels with which sharp features are looked for
_FEATURE_MARGIN = 1 / 200  # of an interval: its ends, where the panels are graded anyway, are left out
_FEATURE_WIDTH = 1 / 8  # of the panel that resolved a feature: the finest panel to grade towards it
_HALVED = 0.9  # a panel that is narrower than this share of its parent has been halved

Grading = tuple[float, float]  # an energy towards which panels shrink, and their finest width there


class Spectrum(NamedTuple):
    """∫ρ_s(E) F(E) dE = Σ weights · amplitude² · F(energies) + Σ states · states† · F(levels)."""

    panels: Array  # (n, 2), of the continuum
    energies: Array  # their nodes
    weights: Array
    amplitude: Array  # (energies, size, size): the Hermitian root of ρ_s
    singular: Array  # energies at which ρ_s is not smooth, or turns quickly
    levels: Array  # those of the singular ranges in turn, then end states too faint to be located
    states: Array  # (size, levels)
    lumps: list[SingularRange]  # the singular ranges that have levels
    holes: Array  # (n, 2): the centre and radius of all singular ranges that border on the continuum
    defect: float  # by how much the sum rule ∫ρ_s dE = 1 is missed


class _Continuum(NamedTuple):
    """Panels between singular ranges, the amplitude at their nodes, and the sharp features on them."""

    panels: Array
    amplitude: Array
    features: list[Grading]


def surface_spectrum(
    wire: Wire,
    singular: Sequence[Grading],
    widest: float,
    order: int,
    tol: float = 1e-6,
    covered: Sequence[tuple[float, float]] = (),
) -> Spectrum:
    """Return the spectrum of a wire, with panels of `order` nodes that are at most `widest` wide.

    `singular` lists further energies at which to grade the panels. The singular ranges are so wide that
    rounding costs their weights a small part of `tol`, and they include each (energy, radius) of `covered`.
    """
    if isinstance(wire, Chain):
        points = [*((energy, FINEST * wire.scale) for energy in wire.thresholds), *singular]
        panels = quadrature.graded(*wire.band_range, points, widest)
        energies, weights = quadrature.gauss(panels, order)
        levels, states, holes = np.empty(0), np.empty((1, 0)), np.empty((0, 2))
        amplitude = wire.amplitude(energies)
        return Spectrum(panels, energies, weights, amplitude, wire.thresholds, levels, states, [], holes, 0)
    try:
        return _general_spectrum(wire, singular, widest, order, tol, covered)
    except quadrature.TooRough as error:
        raise wire.failure(error.place, "its density of states is too rough") from None


def _general_spectrum(
    wire: Wire,
    singular: Sequence[Grading],
    widest: float,
    order: int,
    tol: float,
    covered: Sequence[tuple[float, float]],
) -> Spectrum:
    """Return `surface_spectrum` of a wire without a closed form, adding ranges until none is missing."""
    finest = max(FINEST * wire.scale, _FINEST_NOISES * wire.noise)
    safe = max(min(_RANGE_NOISES * wire.noise / tol, _WIDEST_RANGE * wire.scale), finest)

    def weight_near(energy: float) -> float:
        """Return roughly the weight of the states within the `safe` radius of an energy."""
        return safe * float(np.linalg.norm(wire.green(np.array([energy + 1j * safe]))[0], 2))

    def range_about(energy: float) -> tuple[float, float]:
        """Return the centre and radius of a singular range. One with little weight can be narrower."""
        return energy, max(safe * min(4 * weight_near(energy), 1), finest)

    @cache
    def singular_range(start: float, end: float) -> SingularRange:
        """Return the levels of a range. What a plain band would put there gets none."""
        return SingularRange(wire, start, end, min(2 * (end - start) / wire.scale, _LEAST_SHARE * tol))

    @cache
    def continuum_between(below: SingularRange, above: SingularRange) -> _Continuum:
        """Return the panels between two ranges, graded towards both and towards every sharp feature."""
        features = _sharp_features(wire, below.end, above.start)
        ends = [(below.end - below.radius, below.radius), (above.start + above.radius, above.radius)]
        panels = quadrature.graded(below.end, above.start, [*ends, *singular, *features], widest)
        panels, amplitude = _resolved_amplitude(wire, panels, order)
        return _Continuum(panels, amplitude.reshape(-1, wire.size, wire.size), features)

    # A crossing is singular only if an end state lies on it.
    crossings = wire.thresholds[wire.bands.crossing]
    with_state = [energy for energy in crossings if weight_near(energy) > _END_STATE * safe / wire.scale]
    wanted = [range_about(energy) for energy in (*wire.bands.edges, *with_state)] + list(covered)
    for _ in range(_SEARCHES):
        ranges = [singular_range(*ends) for ends in merged(wanted)]
        parts = [
            continuum_between(below, above)
            for below, above in zip(ranges, ranges[1:])
            if wire.open_channels(np.array([below.end + _INSIDE * (above.start - below.end)]))[0]
        ]
        panels = np.concatenate([np.empty((0, 2)), *(part.panels for part in parts)])
        amplitude = np.concatenate([np.empty((0, wire.size, wire.size)), *(part.amplitude for part in parts)])
        features = [feature for part in parts for feature in part.features]
        energies, weights = quadrature.gauss(panels, order)
        centres, radii = np.array([(part.centre, part.radius) for part in ranges]).T
        range_weights = np.array([part.weight for part in ranges])
        residues = np.concatenate([weights[:, None, None] * (amplitude @ amplitude), range_weights])

        # What the sum rule lacks belongs to end states. One may also hide in a very sharp feature.
        missing = np.eye(wire.size) - residues.sum(axis=0)
        noise = _SUM_RULE + 3 * wire.noise * float(np.abs(range_weights).max(axis=(1, 2)) @ (1 / radii))
        levels, states = np.empty(0), np.empty((wire.size, 0))
        if np.abs(missing).max() > noise:
            levels, states = remaining_poles(wire, np.r_[energies, centres], residues)
            real = np.linalg.norm(states, axis=0) ** 2 > noise
            levels, states = levels[real], states[:, real]
        guesses = [(e, state[:, None], _FIRST_HEIGHT * wire.scale) for e, state in zip(levels, states.T)]
        guesses += [(e, np.eye(wire.size), w / _FEATURE_WIDTH) for e, w in features if w < _HIDING * safe]
        found = [located(wire, energy, seen_by, height, finest) for energy, seen_by, height in guesses]
        new = [energy for energy in found if (np.abs(energy - centres) > radii).all()]
        if not new:
            break
        wanted += [range_about(energy) for energy in new]

    defect = float(np.abs(missing - states @ states.conj().T).max())
    bordering = np.isin([[part.start, part.end] for part in ranges], panels).any(axis=1)
    holes = np.column_stack([centres, radii])[bordering]
    rough = np.r_[centres[bordering], [energy for energy, _ in features]]
    ranges = [part for part in ranges if len(part.levels)]
    levels = np.concatenate([*(part.levels for part in ranges), levels])
    states = np.hstack([*(part.states for part in ranges), states])
    return Spectrum(panels, energies, weights, amplitude, rough, levels, states, ranges, holes, defect)


def _resolved_amplitude(wire: Wire, panels: Array, order: int) -> tuple[Array, Array]:
    """Return the panels, halved until they resolve the root of ρ_s, and that root at their nodes."""

    def resolved(panels: Array, tail: Array, peak: Array) -> Array:
        """Ask for the terms that grading by a factor of 3 leaves, unless rounding limits a narrow panel."""
        relative = float(3 ** (3 - order)) + _PANEL_NOISES * wire.noise / np.diff(panels)[:, 0]
        return tail.max(axis=1) <= peak.max(axis=1) * relative + _FAINT / np.sqrt(wire.scale)

    return quadrature.refine(wire.amplitude, panels, order, resolved)


def _sharp_features(wire: Wire, start: float, end: float) -> list[Grading]:
    """Return where ρ_s is smooth but turns quickly, as at an avoided crossing: where coarse panels fail."""
    margin = _FEATURE_MARGIN * (end - start)
    coarse = quadrature.graded(start + margin, end - margin, [(start, 0), (end, 0)], wire.scale / 2)
    panels, _ = _resolved_amplitude(wire, coarse, _FEATURE_ORDER)
    centres, widths = panels.mean(axis=1), np.diff(panels)[:, 0]
    parents = np.searchsorted(coarse[:, 0], centres) - 1
    halved = widths < _HALVED * np.diff(coarse)[parents, 0]
    halved &= np.minimum(centres - start, end - centres) > 2 * widths
    features: list[Grading] = []
    for k in sorted(np.flatnonzero(halved), key=lambda k: widths[k]):
        if all(abs(centres[k] - energy) > 3 * widths[k] for energy, _ in features):
            features.append((centres[k], _FEATURE_WIDTH * widths[k]))
    return features
