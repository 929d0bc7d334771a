"""The same run without its biases and drives.

It has an engine of its own in the same modes, so that the errors of the basis cancel in an excess. It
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


class _Leash(Companion):
    """Keeps an engine from passing the time of another."""

    may_wait = True

    def __init__(self, leader: Engine) -> None:
        self._leader = leader

    def next_stop(self, time: float) -> float:
        return self._leader.time


class Undriven:
    """`companion` makes the one that fills in the observables of this run."""

    def __init__(self, driven: Engine, companion: Callable[[Engine], Companion]) -> None:
        problem, self._driven = driven.problem, driven
        self._engine = engine = Engine(
            driven.modes, problem.with_region(Region(problem.system, problem.region.cells, switched_off=True))
        )
        self._companion = companion(engine)
        engine.companions += [self._companion, _Leash(driven)]

    def start(self) -> None:
        blocks = [(panel.amplitudes, panel.weights) for panel in self._driven.electrons.panels]
        self._engine.electrons = Electrons(self._engine.modes.ranks, blocks)
        self._companion.start()

    def values(self, outputs: Array) -> Array:
        """The observables (outputs, observables), at times that the driven run has just passed."""
        engine, found = self._engine, [np.empty((0, len(self._engine.problem.measured)))]
        if not self._driven.time:
            return engine.look(outputs)[0]
        # A far last time tells the ways that their tables will be used again.
        far = max(engine.problem.end, 2 * self._driven.time)
        while len(outputs):
            found.append(engine.step(np.append(outputs, far))[0])
            outputs = outputs[len(found[-1]) :]
        return np.concatenate(found)

    def state(self) -> Tree:
        return {**self._engine.state(), "rho": density_matrix(self._engine)}

    def restore(self, state: Tree) -> None:
        modes, tol = self._engine.modes, self._engine.problem.level_tol
        rho = np.array(state["rho"][modes.ranks.own(modes.size)], order="F")
        self._engine.restore(state, Electrons(modes.ranks, [compressed_share(modes.ranks, rho, tol)]))
