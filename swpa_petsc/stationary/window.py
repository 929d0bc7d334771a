"""The real-axis part of a steady state: energies at which a lead is filled unlike the rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics import panels as quadrature
from ..numerics.arrays import Array
from .nodes import Nodes, Probed
from .real_axis import Piece, RealAxis
from .resolvent import Resolvent
from .waves import Waves, scatter_at

Integrand = Callable[[Nodes, Waves], Array]  # (nodes, their waves) → (nodes, components)

_SPARE = 100  # the panels are this much better than `tol`, since their errors add up


def excess_filling(waves: Waves, leads: Sequence[Fermi], base: Fermi, nodes: Nodes) -> Array:
    """f_lead − f_base for each column of the waves, shape (nodes, columns)."""
    return np.column_stack([nodes.fillings(fermi) - nodes.fillings(base) for fermi in leads])[:, waves.leads]


def window_intervals(
    resolvent: Resolvent, leads: Sequence[Fermi], base: Fermi, negligible: float, cuts: Sequence[float] = ()
) -> Array:
    """Intervals (n, 2) that cover where a lead with open channels differs from `base` by more than
    `negligible`. They end at the thresholds, the steps of the Fermi functions and the further `cuts`.
    """
    unlike = [contact for contact in resolvent.contacts if leads[contact.lead] != base]
    if not unlike:
        return np.empty((0, 2))
    steps = [energy for fermi in (base, *leads) for energy in fermi.landmarks(negligible)]
    intervals = quadrature.between(np.unique([*steps, *cuts, *resolvent.thresholds(min(steps), max(steps))]))
    middles = intervals.mean(axis=1)
    needed = np.zeros(len(intervals), bool)
    for lead, wire, bias, _ in unlike:
        limits = [*leads[lead].window(negligible), *base.window(negligible)]
        inside = (middles > min(limits)) & (middles < max(limits))
        needed[inside] |= wire.open_channels(middles[inside] - bias) > 0
    return intervals[needed]


class Integral(NamedTuple):
    """Its `pieces`. The sum may be off by `doubt`, and a narrow level's filling by `filling_doubt`."""

    pieces: list[Piece]
    doubt: float = 0.0
    filling_doubt: float = 0.0

    def total(self, size: int) -> Array:
        """The sum of the pieces, which have `size` components."""
        return sum((piece.values for piece in self.pieces), np.zeros(size))

    def nodes(self) -> Nodes:
        """The rule. It serves any other integrand that is as smooth on its intervals."""
        return Nodes.joined([piece.nodes for piece in self.pieces])


def integrate(
    resolvent: Resolvent,
    leads: Sequence[Fermi],
    base: Fermi,
    integrand: Integrand,
    tol: float,
    intervals: Array | None = None,
    *,
    spare: float = _SPARE,
    order: int = 16,
    up_to_edges: bool = False,
) -> Integral:
    """∫ integrand dE to within `tol`, over the window or over some of its `intervals`.

    Each panel is good to `tol` over `spare`. The other keywords are those of `RealAxis`.
    """
    if intervals is None:
        intervals = window_intervals(resolvent, leads, base, tol / _SPARE**2)
    if not len(intervals):
        return Integral([])

    def sample(nodes: Nodes) -> tuple[Array, Probed]:
        values, probes = [], []
        for batch in resolvent.batches(len(nodes.energies)):
            waves, probed = scatter_at(resolvent, nodes.part(batch))
            values.append(integrand(nodes.part(batch), waves))
            probes.append(probed)
        return np.concatenate(values), Probed.joined(probes)

    def fillings(energy: float) -> Array:
        return np.array([leads[k](np.array(energy)) for k in resolvent.channels(np.array([energy])).leads])

    steps = np.unique([fermi.mu for fermi in (base, *leads) if fermi.kT < tol * resolvent.unit])
    axis = RealAxis(resolvent, intervals, steps, fillings, tol, order=order, up_to_edges=up_to_edges)
    pieces = axis.integrate(sample, tol / spare)
    return Integral(pieces, sum(piece.doubt for piece in pieces), axis.filling_doubt())


def local_excess(leads: Sequence[Fermi], base: Fermi) -> Integrand:
    """|f_lead − f_base| times the density of the waves on every orbital: it is rough wherever they are."""

    def density(nodes: Nodes, waves: Waves) -> Array:
        return (np.abs(waves.states) ** 2 * np.abs(excess_filling(waves, leads, base, nodes))[:, None]).sum(
            axis=2
        )

    return density
