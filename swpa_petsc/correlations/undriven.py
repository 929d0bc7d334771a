"""The same run without its biases and drives, whose noise an *excess* subtracts.

It has an engine of its own in the same modes, so that the errors of the basis cancel in the difference. It
lags behind until an output needs it, and then catches up by the cheapest ways.
"""

from collections.abc import Callable

import numpy as np

from ..engine.companion import Companion
from ..engine.electrons import Electrons
from ..engine.engine import Engine
from ..linalg.factorise import compressed_share
from ..model.region import Region
from ..numerics.arrays import Array, Tree
from .frame import density_matrix


class _StayBehind(Companion):
    """Keeps an engine from passing the time of the `leader`, whose next outputs are not yet known."""

    may_wait = True

    def __init__(self, leader: Engine) -> None:
        self._leader = leader

    def next_stop(self, time: float) -> float:
        """Return the leader's present time."""
        return self._leader.time


class UndrivenRun:
    """The undriven twin of the engine `driven`.

    `companion` makes, for the twin's engine, the companion that fills in its observables.
    """

    def __init__(self, driven: Engine, companion: Callable[[Engine], Companion]) -> None:
        self._driven, problem = driven, driven.problem
        region = Region(problem.system, problem.region.cells, switched_off=True)
        self._engine = Engine(driven.modes, problem.with_region(region))
        self._companion = companion(self._engine)
        self._engine.companions += [self._companion, _StayBehind(driven)]

    def start(self) -> None:
        """Start from a copy of the driven run's initial electrons, which are costly to find."""
        blocks = [(panel.amplitudes, panel.weights) for panel in self._driven.electrons.panels]
        self._engine.electrons = Electrons(self._engine.modes.ranks, blocks)
        self._companion.start()

    def values(self, outputs: Array) -> Array:
        """Return the observables (outputs, observables) at times that the driven run has just passed."""
        engine = self._engine
        if self._driven.time == 0:
            values, _ = engine.look(outputs)
            return values
        # A last time that lies far ahead tells the ways that their tables will be used again.
        far = max(engine.problem.end, 2 * self._driven.time)
        found = [np.empty((0, len(engine.problem.measured)))]
        while len(outputs):
            values, _ = engine.step(np.append(outputs, far))
            found.append(values)
            outputs = outputs[len(values) :]
        return np.concatenate(found)

    def state(self) -> Tree:
        """Return the twin's state for a checkpoint, with ρ in the place of its electrons."""
        return {**self._engine.state(), "rho": density_matrix(self._engine)}

    def restore(self, state: Tree) -> None:
        """Go on from a stored `state`, with the fewest electrons that make up its ρ."""
        ranks, size = self._engine.modes.ranks, self._engine.modes.size
        rho = np.array(state["rho"][ranks.own(size)], order="F")
        electrons = Electrons(ranks, [compressed_share(ranks, rho, self._engine.problem.level_tol)])
        self._engine.restore(state, electrons)
