"""The excess of leads with their own mu or kT (see `stationary/excess.py`), carried onto the lattice.

The exact state at rest has an integral of its own. This one only has to give what a drive changes, but it
must stay right until the horizon, while each wave turns with exp(−iEt).
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...leads.fermi import Fermi
from ...linalg.ranks import on_root, shared_out
from ...numerics.arrays import Array
from ...stationary.excess import excess_density, excess_integral, excess_intervals, excess_states
from ...stationary.nodes import Nodes
from ...stationary.resolvent import Resolvent
from ...stationary.terminals import Occupations
from ..problem import Problem
from .demand import Demand
from .lattice import Lattice

_PANEL = 14.0  # radians by which the waves of one panel drift apart until the horizon; 16 nodes follow that
_NEGLIGIBLE = 1e-2  # of tol: a difference of fillings that is left out
_SPARE = 10  # each panel is this much better than tol
_NODES = 24  # in a block, which keeps it small beside the model


def excess_waves(
    problem: Problem, resolvent: Resolvent, lattice: Lattice, leads: Sequence[Fermi], demand: Demand
) -> Iterator[tuple[Array, Array]]:
    """Yield blocks ψ (lattice, waves) and signs w, with Σ w ψ ψ† = Σ_leads ∫dE (f_lead − f) |ψ_E⟩⟨ψ_E|."""
    occupations, world = Occupations(problem.fermi, leads), problem.world

    def rule() -> Nodes:
        """Return nodes that resolve both the device's resonances and the turning of the waves."""
        cuts = np.arange(*demand.edges, _PANEL / demand.horizon)
        intervals = excess_intervals(resolvent, occupations, _NEGLIGIBLE * problem.tol, cuts.tolist())
        density = partial(excess_density, occupations)
        return excess_integral(resolvent, occupations, density, problem.tol, intervals, spare=_SPARE).nodes()

    def block(node: Nodes) -> tuple[Array, Array]:
        """Return the weighted waves of one node, and their signs."""
        waves, [weights] = excess_states(resolvent, occupations, node)
        energy, used = float(node.energies[0]), weights != 0
        inside = waves.states[0][:, used]
        scattered = resolvent.surface_green(energy) @ (resolvent.coupling @ inside)
        on_lattice = lattice.of_waves(energy, inside, waves.channels.standing_waves()[0][:, used] + scattered)
        return on_lattice * np.sqrt(np.abs(weights[used])), np.sign(weights[used])

    nodes = on_root(world, rule)
    tasks = [partial(block, nodes.part(slice(k, k + 1))) for k in range(len(nodes.energies))]
    count = max(_NODES, world.size)
    for k in range(0, len(tasks), count):
        blocks, signs = zip(*shared_out(world, tasks[k : k + count]))
        yield np.hstack(blocks), np.concatenate(signs)
