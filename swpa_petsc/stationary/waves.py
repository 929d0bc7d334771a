"""Scattering states at the nodes of a quadrature, for any number of sidebands.

Each solve also gives the Green function between two generic vectors, the *probes*. A pole shows there with
its full weight, however narrow it is and whether or not a lead feeds it.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..leads.wires import ROUNDING
from ..numerics.arrays import Array
from .channels import Channels, Sources
from .nodes import Nodes
from .open_matrix import Solver, adjoint
from .open_system import OpenSystem
from .terminals import Occupations

_ENTRIES = 2**21  # of the states of one energy that are solved for at once: 32 MB
_LEAST_NOISE = 4 * ROUNDING  # in energy units: what rounding does to any level


class Probed(NamedTuple):
    """G between the probes (nodes, 4), and the relative error (nodes) that rounding leaves in a solve."""

    green: Array
    noise: Array

    @classmethod
    def joined(cls, parts: Iterable["Probed"]) -> "Probed":
        """Return the values at the nodes of all `parts`, in their order."""
        return cls(*map(np.concatenate, zip(*parts)))


class Waves(NamedTuple):
    """The scattering states of some `columns` of the `channels`, normalised to δ(E − E′)."""

    system: OpenSystem
    nodes: Nodes
    channels: Channels
    columns: Array
    states: Array  # (nodes, rows, columns), on all rows of the operator unless fewer were asked for

    @property
    def reservoirs(self) -> Array:
        """The reservoir that each state comes from."""
        return self.channels.reservoirs[self.columns]

    @property
    def rungs(self) -> Array:
        """The rung on which each state comes in."""
        return self.channels.rungs[self.columns]

    def fillings(self, occupations: Occupations) -> Array:
        """Return the filling (nodes, columns) that each state has from its reservoir."""
        table = [self.nodes.fillings(fermi, self.system.offsets) for fermi in occupations.reservoirs]
        return np.stack(table, axis=1)[:, self.reservoirs, self.rungs]

    def excess(self, occupations: Occupations) -> Array:
        """Return f_reservoir − f_base (nodes, columns): what each state holds beyond the Fermi sea."""
        base = self.nodes.fillings(occupations.base, self.system.offsets)
        return self.fillings(occupations) - base[:, self.rungs]


class Selection(NamedTuple):
    """The part of the scattering states that a client needs."""

    rows: Array | None = None  # of the operator; all by default
    rungs: Array | None = None  # a mask of those whose incoming channels are needed; all by default
    in_blocks: bool = False  # whether the states of one energy may be handed over a few at a time


def waves_at(system: OpenSystem, nodes: Nodes, selection: Selection) -> Iterator[tuple[Waves, Probed]]:
    """Yield the scattering states at the `nodes`, with the probes: all at once, or in blocks of columns.

    Only a single node is solved in blocks, since its factors must serve them all. `OpenMatrix.batches` gives
    single nodes whenever the states are many.
    """
    channels = Channels(system, nodes.energies)
    columns = np.arange(channels.sources.width)
    if selection.rungs is not None:
        columns = columns[selection.rungs[channels.rungs]]
    rows = slice(None) if selection.rows is None else selection.rows
    waiting = []
    with system.solving(nodes.energies[0]):
        values = system.values(nodes.energies, channels.responses)
        solvers: Iterable[tuple[slice, NodeSolver]] = node_solvers(system, nodes, values, channels.sources)
        blocks = [columns]
        if len(nodes.energies) == 1:
            solvers = list(solvers)
            blocks = np.array_split(columns, 1 + min(len(columns) * system.extent // _ENTRIES, len(columns)))
        for block in blocks:
            sources = channels.sources.dense(block)
            groups, probes = [], []
            for group, solve in solvers:
                states, probed = solve(sources[group])
                groups.append(states[:, rows])
                probes.append(probed)
            if selection.in_blocks:
                yield Waves(system, nodes, channels, block, np.concatenate(groups)), Probed.joined(probes)
            else:
                waiting.append(np.concatenate(groups))
    if waiting:
        yield Waves(system, nodes, channels, columns, np.concatenate(waiting, axis=2)), Probed.joined(probes)


NodeSolver = Callable[[Array], tuple[Array, Probed]]  # block (nodes, extent, columns) → A⁻¹ · block, probes


def node_solvers(
    system: OpenSystem, nodes: Nodes, values: Array, sources: Sources
) -> Iterator[tuple[slice, NodeSolver]]:
    """Yield groups of the nodes, each with a solver that is valid until the next is taken.

    `values` are the matrices at the nodes' energies, and `sources` are all their open channels. The nodes of
    a group share one projection, or have none.
    """
    changes = np.flatnonzero(nodes.projections[1:] != nodes.projections[:-1]) + 1
    for first, last in zip([0, *changes], [*changes, len(values)]):
        for within, solve in system.solvers_on_axis(values[first:last]):
            group = slice(first + within.start, first + within.stop)
            yield group, _probing(system, nodes.part(group), solve, sources.at(group))


def _probing(system: OpenSystem, nodes: Nodes, plain: Solver, sources: Sources) -> NodeSolver:
    """Return the `plain` solver, corrected by the nodes' projection and extended by the probes."""
    projection, probes = nodes.projections[0], system.probes
    corrected, gained = projection.corrected(plain, nodes.offsets, sources) if projection else (None, False)

    def solve(block: Array) -> tuple[Array, Probed]:
        """Solve for the block and the probes together."""
        width = block.shape[2]
        block = np.concatenate([block, np.broadcast_to(probes, (len(block), *probes.shape))], axis=2)
        solved = corrected(block) if corrected else plain(block, False)
        probed = solved[:, :, width:]
        green = (adjoint(probes) @ probed).reshape(len(block), -1)
        # A level that moves by δ changes G by δ · G², so the relative error is δ · |G|.
        shift = system.level_noise(nodes.energies, probed) + _LEAST_NOISE * system.unit + system.lead_noise
        noise = shift * np.abs(green).max(axis=1)
        if projection:
            noise = np.where(gained, 0, noise) + projection.relative_error(nodes.offsets)
        return solved[:, :, :width], Probed(green, noise)

    return solve
