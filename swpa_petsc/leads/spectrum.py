"""The surface density of states of a wire: a quadrature for its continuum, and its δ-peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .wires import Chain, Wire

FINEST = 2e-10  # the narrowest panel, in units of the wire's hopping


class Spectrum(NamedTuple):
    """∫ρ_s(E) F(E) dE = Σ weights · amplitude² · F(energies) + Σ states · states† · F(levels)."""

    panels: Array
    energies: Array
    weights: Array
    amplitude: Array  # (energies, size, size)
    sharp: Array  # energies between thresholds at which ρ_s turns quickly
    levels: Array
    states: Array  # (size, levels)
    defect: float  # by how much the sum rule ∫ρ_s dE = 1 is missed


def surface_spectrum(
    wire: Wire, singular: Sequence[tuple[float, float]], widest: float, order: int
) -> Spectrum:
    """`singular` lists further (energy, finest width) at which to grade the panels."""
    finest = FINEST * wire.scale
    points = [*((energy, finest) for energy in wire.thresholds), *singular]
    sharp = np.empty(0)
    if isinstance(wire, Chain):
        panels = quadrature.graded(wire.thresholds[0], wire.thresholds[1], points, widest)
        energies, weights = quadrature.gauss(panels, order)
        return Spectrum(
            panels, energies, weights, wire.amplitude(energies), sharp, sharp, np.empty((1, 0)), 0
        )

    # ρ_s may diverge at a threshold. What lies within `finest` of one becomes a single level.
    intervals = [(a + finest, b - finest) for a, b in wire.intervals if b - a > 2 * finest]
    panels, amplitude = np.empty((0, 2)), np.empty(0)
    if intervals:
        features = _sharp_features(wire, intervals)
        sharp = np.array([energy for energy, _ in features])
        first = np.concatenate([quadrature.graded(a, b, points + features, widest) for a, b in intervals])
        panels, amplitude = _resolved_amplitude(wire, first, order)
    amplitude = amplitude.reshape(-1, wire.size, wire.size)
    energies, weights = quadrature.gauss(panels, order)
    poles = np.concatenate([energies, wire.thresholds])
    peaks = _threshold_peaks(wire, finest)
    residues = np.concatenate([weights[:, None, None] * (amplitude @ amplitude), peaks])
    missing = np.eye(wire.size) - residues.sum(axis=0)

    levels, states = np.empty(0), np.empty((wire.size, 0))
    if np.abs(missing).max() > 1e-8:
        levels, states = _end_states(wire, poles, residues)
    defect = float(np.abs(missing - states @ states.conj().T).max())
    for energy, peak in zip(wire.thresholds, peaks):
        shares, vectors = np.linalg.eigh(peak)
        kept = shares > 1e-9
        levels = np.append(levels, np.full(kept.sum(), energy))
        states = np.hstack([states, vectors[:, kept] * np.sqrt(shares[kept])])
    return Spectrum(panels, energies, weights, amplitude, sharp, levels, states, defect)


def _resolved_amplitude(wire: Wire, panels: Array, order: int) -> tuple[Array, Array]:
    def resolved(panels: Array, tail: Array, peak: Array) -> Array:
        # Gauss's rule is about twice as accurate as the series; rounding limits narrow panels.
        return tail.max(axis=1) <= peak.max(axis=1) * (
            3.0 ** (3 - order) + 1e-11 * wire.scale / np.diff(panels)[:, 0]
        )

    return quadrature.refine(wire.amplitude, panels, order, resolved)


def _sharp_features(wire: Wire, intervals: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """(energy, finest width) where ρ_s is smooth but turns quickly, as at an avoided crossing."""
    inner = [(a + (b - a) / 200, b - (b - a) / 200) for a, b in intervals]
    points = [(energy, 0.0) for energy in wire.thresholds]
    coarse = np.concatenate([quadrature.graded(a, b, points, wire.scale / 2) for a, b in inner])
    panels = _resolved_amplitude(wire, coarse, 12)[0]
    centres, widths = panels.mean(axis=1), np.diff(panels)[:, 0]
    halved = widths < 0.9 * np.diff(coarse)[np.searchsorted(coarse[:, 0], centres) - 1, 0]
    halved &= np.abs(centres[:, None] - wire.thresholds).min(axis=1) > 2 * widths
    features: list[tuple[float, float]] = []
    for k in sorted(np.flatnonzero(halved), key=lambda k: widths[k]):
        if all(abs(centres[k] - energy) > 3 * widths[k] for energy, _ in features):
            features.append((centres[k], widths[k] / 8))
    return features


def _threshold_peaks(wire: Wire, radius: float) -> Array:
    """∫ρ_s dE within `radius` of each threshold, along a half circle."""
    angles, weights = quadrature.gauss(np.array([[0, np.pi]]), 16)
    arc = radius * np.exp(1j * angles)
    radii = np.diff(wire.thresholds, prepend=-np.inf) > radius  # closer ones share a peak
    half = np.array([np.tensordot(weights * arc, wire.green(e + arc), 1) for e in wire.thresholds])
    return (half + half.conj().swapaxes(1, 2)) / (2 * np.pi) * radii[:, None, None]


def _end_states(wire: Wire, poles: Array, residues: Array) -> tuple[Array, Array]:
    """The poles of what the known part leaves of the Green function.

    Rayleigh–Ritz in the vectors (z − H)⁻¹|surface⟩ of that remainder, whose overlaps are divided
    differences of it. This finds states in gaps and inside the continuum alike.
    """
    width = max(np.ptp(wire.thresholds), wire.scale)
    centre = wire.thresholds.mean()
    z = np.linspace(wire.thresholds[0], wire.thresholds[-1], 25) + 0.05j * width
    rest = wire.green(z) - np.tensordot(1 / (z[:, None] - poles), residues, 1)
    z = z - centre

    def differences(values: Array) -> Array:
        adjoint = values.conj().swapaxes(1, 2)
        blocks = (adjoint[:, None] - values) / (z - z.conj()[:, None])[:, :, None, None]
        return blocks.swapaxes(1, 2).reshape(len(z) * wire.size, -1)

    norms, vectors = np.linalg.eigh(differences(rest))
    kept = norms > max(1e-7 * (20 / width) ** 2, -30 * norms.min())
    frame = vectors[:, kept] / np.sqrt(norms[kept])
    total = np.eye(wire.size) - residues.sum(axis=0)
    levels, rotation = np.linalg.eigh(frame.conj().T @ differences(z[:, None, None] * rest - total) @ frame)
    states = np.hstack(list(rest)) @ frame @ rotation
    return np.array([_polish(wire, e + centre, state) for e, state in zip(levels, states.T)]), states


def _polish(wire: Wire, energy: float, state: Array) -> float:
    """To rounding, since whether a level lies exactly at mu decides its filling."""
    better = energy
    for height in (1e-7, 1e-9):
        response = state.conj() @ wire.green(np.array([better + 1j * height * wire.scale]))[0] @ state
        better -= height * wire.scale * (1 / response).real / (1 / response).imag
    return better if abs(better - energy) < 1e-7 * wire.scale else energy
