"""The real-axis part of a steady state: energies at which a lead is filled unlike the rest."""

from collections.abc import Callable, Sequence

import numpy as np

from ..leads.fermi import Fermi
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .resolvent import Resolvent, Waves

_ORDER = 16


def excess_filling(resolvent: Resolvent, leads: Sequence[Fermi], base: Fermi, energies: Array) -> Array:
    """f_lead − f_base for each column of the waves, shape (energies, rows)."""
    excess = np.zeros((len(energies), len(resolvent.border)))
    for contact in resolvent.contacts:
        excess[:, contact.rows] = (leads[contact.lead](energies) - base(energies))[:, None]
    return excess


def window_panels(
    resolvent: Resolvent, leads: Sequence[Fermi], base: Fermi, accuracy: float, edges: Sequence[float] = ()
) -> Array:
    """Intervals, smooth inside, that cover where a lead with open channels differs from `base`."""
    cuts = [*resolvent.thresholds(), *edges]
    for fermi in (base, *leads):
        cuts += [fermi.mu + k * fermi.kT for k in (-8, -2, 0, 2, 8)] + list(fermi.window(accuracy))
    panels = quadrature.between(np.unique(cuts))
    middles = panels.mean(axis=1)
    needed = np.zeros(len(panels), bool)
    for lead, wire, bias, _ in resolvent.contacts:
        if leads[lead] != base:
            limits = [*leads[lead].window(accuracy), *base.window(accuracy)]
            needed |= (
                (middles > min(limits)) & (middles < max(limits)) & (wire.open_channels(middles - bias) > 0)
            )
    return panels[needed]


def integrate(
    resolvent: Resolvent, intervals: Array, integrand: Callable[[Array, Waves], Array], accuracy: float
) -> tuple[Array, Array, Array]:
    """Nodes, weights and values (nodes, components) of a rule that integrates to `accuracy`.

    Within each interval E runs as sin², which smooths the square roots at band edges.
    """
    starts, widths = intervals[:, 0], np.diff(intervals)[:, 0]

    def energy(x: Array) -> tuple[Array, Array]:
        k = np.minimum(x.astype(int), len(starts) - 1)
        angle = np.pi / 2 * (x - k)
        return starts[k] + widths[k] * np.sin(angle) ** 2, np.pi / 2 * widths[k] * np.sin(2 * angle)

    def sample(x: Array) -> Array:
        energies, slope = energy(x)
        parts = []
        for batch in resolvent.batches(len(x)):
            waves = resolvent.scatter(energies[batch])
            parts.append(
                np.column_stack([waves.log_det, integrand(energies[batch], waves) * slope[batch, None]])
            )
        return np.concatenate(parts)

    rounding = 1e-15 * max(np.abs(resolvent.bounds())) * len(intervals)

    def resolved(panels: Array, tail: Array, peak: Array) -> Array:
        span = np.abs(np.diff(energy(panels - [0, 1e-15 * len(starts)])[0]))
        small = tail[:, 1:] * np.diff(panels) <= accuracy
        noise = tail[:, 1:] * span <= peak[:, 1:] * rounding
        return ((small | noise).all(axis=1) & (tail[:, 0] < 0.01)) | (span[:, 0] < 1e3 * rounding)

    whole = quadrature.between(np.arange(len(intervals) + 1.0))
    panels, values = quadrature.refine(sample, whole, _ORDER, resolved)
    x, weights = quadrature.gauss(panels, _ORDER)
    energies, slope = energy(x)
    return energies, weights * slope, values[:, 1:] / slope[:, None]
