"""The electrons by which leads with their own mu or kT differ from the equilibrium, on the lattice."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...leads.fermi import Fermi
from ...linalg.ranks import on_root, shared_out
from ...numerics.arrays import Array
from ...stationary import window
from ...stationary.nodes import Nodes
from ...stationary.resolvent import Resolvent
from ...stationary.waves import scatter_at
from ..problem import Problem
from .demand import Demand
from .lattice import Lattice

_PANEL = 14.0  # radians that a wave turns over the horizon, across a panel of the quadrature
_COLUMNS = 96  # waves in a block


def excess_waves(
    problem: Problem, resolvent: Resolvent, lattice: Lattice, leads: Sequence[Fermi], demand: Demand
) -> Iterator[tuple[Array, Array]]:
    """Blocks ψ (lattice, waves) and signs w, with Σ w ψ ψ† = Σ_leads ∫dE (f_lead − f) |ψ_E⟩⟨ψ_E|."""
    base, world = problem.fermi, problem.world

    def rule() -> Nodes:
        cuts = np.arange(*demand.edges, _PANEL / demand.horizon)
        intervals = window.window_intervals(resolvent, leads, base, problem.tol * 1e-2, cuts.tolist())
        # The exact state at rest has its own integral. This one only has to give what a drive changes.
        density = window.local_excess(leads, base)
        return window.integrate(resolvent, leads, base, density, problem.tol, intervals, spare=10).nodes()

    def block(node: Nodes) -> tuple[Array, Array]:
        point, waves = node.energies, scatter_at(resolvent, node)[0]
        filling = window.excess_filling(waves, leads, base, node)[0] * node.weights[0]
        used = waves.incoming[0].any(axis=0) & (filling != 0)
        inside = waves.states[0][:, used]
        surface = waves.incoming[0][:, used] + resolvent.surface_green(point)[0] @ resolvent.coupling @ inside
        on_lattice = lattice.of_waves(float(point[0]), inside, surface)
        return on_lattice * np.sqrt(np.abs(filling[used])), np.sign(filling[used])

    whole = on_root(world, rule)
    nodes = [whole.part(slice(k, k + 1)) for k in range(len(whole.energies))]
    count = max(_COLUMNS // 4, world.size)
    for k in range(0, len(nodes), count):
        blocks, signs = zip(*shared_out(world, [partial(block, node) for node in nodes[k : k + count]]))
        yield np.hstack(blocks), np.concatenate(signs)
