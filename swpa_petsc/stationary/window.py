"""The real-axis part of a steady state: energies at which a lead is filled unlike the rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from ..leads.fermi import Fermi
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .resolvent import Resolvent
from .waves import CLEARANCE, Waves, scatter

Integrand = Callable[[Array, Waves], Array]  # (energies, their waves) → (energies, components)
_ORDER = 16


def excess_filling(waves: Waves, leads: Sequence[Fermi], base: Fermi, energies: Array) -> Array:
    """f_lead − f_base for each column of the waves, shape (energies, columns)."""
    return np.column_stack([fermi(energies) - base(energies) for fermi in leads])[:, waves.leads]


def window_panels(
    resolvent: Resolvent, leads: Sequence[Fermi], base: Fermi, accuracy: float, edges: Sequence[float] = ()
) -> Array:
    """Intervals, smooth inside, that cover where a lead with open channels differs from `base`."""
    unlike = [contact for contact in resolvent.contacts if leads[contact.lead] != base]
    if not unlike:
        return np.empty((0, 2))
    cuts = []
    for fermi in (base, *leads):
        cuts += [fermi.mu + k * fermi.kT for k in (-8, -2, 0, 2, 8)] + list(fermi.window(accuracy))
    panels = quadrature.between(np.unique([*cuts, *edges, *resolvent.thresholds(min(cuts), max(cuts))]))
    middles = panels.mean(axis=1)
    needed = np.zeros(len(panels), bool)
    for lead, wire, bias, _ in unlike:
        limits = [*leads[lead].window(accuracy), *base.window(accuracy)]
        inside = (middles > min(limits)) & (middles < max(limits))
        needed[inside] |= wire.open_channels(middles[inside] - bias) > 0
    return panels[needed]


class Rule(NamedTuple):
    """∫ integrand dE = weights · values. `doubt` is the error that the band edges may leave in that."""

    energies: Array
    weights: Array
    values: Array  # (energies, components)
    doubt: float


def window_rule(
    resolvent: Resolvent, leads: Sequence[Fermi], base: Fermi, integrand: Integrand, accuracy: float
) -> Rule | None:
    """A rule for the whole window, or None if that is empty."""
    intervals = window_panels(resolvent, leads, base, accuracy * 1e-2)
    if not len(intervals):
        return None
    clearance = CLEARANCE * resolvent.lead_noise
    edges = resolvent.nearest_edge(intervals.ravel()).reshape(-1, 2)
    gaps = np.maximum((intervals - edges) * [1, -1], 0)
    close = np.abs(intervals - edges) < clearance
    widths = np.diff(intervals)
    skipped = np.minimum(np.where(close, clearance - gaps, 0), widths)
    close[:, 1] &= skipped[:, 0] < widths[:, 0]
    parts = []
    for k, end in zip(*np.nonzero(close)):
        step = clearance if intervals[k].mean() > edges[k, end] else -clearance
        reach = (gaps[k, end] + np.array([0, skipped[k, end]])) / clearance
        parts.append(_edge_node(resolvent, integrand, edges[k, end], step, reach))
    rest = skipped.sum(axis=1) < widths[:, 0]
    if rest.any():
        parts.append(integrate(resolvent, intervals[rest], integrand, accuracy, skipped[rest]))
    energies, weights, values, doubts = zip(*parts)
    return Rule(np.concatenate(energies), np.concatenate(weights), np.concatenate(values), sum(doubts))


def excess(
    resolvent: Resolvent,
    leads: Sequence[Fermi],
    base: Fermi,
    integrand: Integrand,
    size: int,
    accuracy: float,
) -> tuple[Array, float]:
    """The integral over the window, of `size` components, and its doubt."""
    rule = window_rule(resolvent, leads, base, integrand, accuracy) if size else None
    return (rule.weights @ rule.values, rule.doubt) if rule else (np.zeros(size), 0.0)


def _edge_node(resolvent: Resolvent, integrand: Integrand, edge: float, step: float, reach: Array) -> Rule:
    """One node for the energies edge + x · step, with x within `reach` and at most 1.

    Their waves cannot be resolved, yet a flat band holds much weight there. It is taken from the power
    law that the integrand follows a little further out.
    """
    energies = edge + step * np.array([1.0, 4, 16])
    values = integrand(energies, scatter(resolvent, energies))
    powers, next_powers = np.clip(1 + np.diff(np.log(np.abs(values) + 1e-300), axis=0) / np.log(4), 0.02, 4)
    near, far = reach * (reach > 1e-4)  # less is rounding of the edge's place
    weights = abs(step) * (far**powers - near**powers) / powers
    weight = weights[np.abs(values[0]).argmax()]
    errors = abs(weights - weight) + weights * np.minimum(8 * abs(next_powers - powers) / powers**2, 1)
    return Rule(energies[:1], np.array([weight]), values[:1], float((errors * abs(values[0])).max()))


def integrate(
    resolvent: Resolvent,
    intervals: Array,
    integrand: Integrand,
    accuracy: float,
    skipped: Array | float = 0.0,
) -> Rule:
    """A rule that integrates to `accuracy`.

    Within each interval E runs as sin², which smooths the square roots at band edges. `skipped`
    (intervals, 2) is left out at their ends.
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
            waves = scatter(resolvent, energies[batch])
            values = integrand(energies[batch], waves) * slope[batch, None]
            parts.append(np.column_stack([waves.log_det, values]))
        return np.concatenate(parts)

    rounding = 1e-15 * max(np.abs(resolvent.bounds())) * min(len(intervals), 10)
    # Where two waves cross or stand still, rounding mixes them.
    thresholds = (
        resolvent.thresholds(intervals.min(), intervals.max()) if resolvent.lead_noise else np.empty(0)
    )

    def resolved(panels: Array, tail: Array, peak: Array) -> Array:
        ends = energy(panels - [0, 1e-15 * len(starts)])[0]
        span = np.abs(np.diff(ends))
        distance = np.abs(ends[:, :, None] - thresholds).min(axis=(1, 2), initial=np.inf)[:, None]
        mixing = np.minimum(30 * resolvent.lead_noise / (distance + span / 1e3 + rounding), 1e-4)
        small = tail[:, 1:] * np.diff(panels) <= accuracy
        noise = tail[:, 1:] * span <= peak[:, 1:] * (rounding + span * mixing)
        return ((small | noise).all(axis=1) & (tail[:, 0] < 0.01)) | (span[:, 0] < 1e3 * rounding)

    trimmed = 2 / np.pi * np.arcsin(np.sqrt(skipped / widths[:, None])) * [1, -1]
    try:
        panels, values = quadrature.refine(
            sample, quadrature.between(np.arange(len(intervals) + 1.0)) + trimmed, _ORDER, resolved
        )
    except quadrature.TooRough as error:
        unlike = ", ".join(map(str, sorted({contact.lead for contact in resolvent.contacts})))
        place = energy(np.array([error.place]))[0][0]
        raise RunError(
            f"The waves from leads {unlike} cannot be integrated near E = {place:.9g}. "
            "Move the leads' mu away from there, or take a larger tol."
        ) from None
    x, weights = quadrature.gauss(panels, _ORDER)
    energies, slope = energy(x)
    return Rule(energies, weights * slope, values[:, 1:] / slope[:, None], 0.0)
