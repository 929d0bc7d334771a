"""The Hartree term: on-site potentials that are evaluated in every right-hand side."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import InputError
from ..linalg.operators import product
from ..numerics.arrays import Array, Tree, unit_rows
from .companion import Companion
from .electrons import Electrons, Sink
from .engine import Engine
from .runge_kutta import RungeKuttaFlow
from .span import Span
from .way import Bid, Outlook, Way
from .ways.propagator import whole_propagator


class SelfConsistent(Way):
    """The mean field needs all electrons at once, and Q† ρ Q stands for them."""

    name = "self-consistent"

    def __init__(self, engine: Engine, strength: float) -> None:
        super().__init__(engine.parts)
        problem, flow = engine.problem, engine.parts.flow
        if not isinstance(flow, RungeKuttaFlow):
            raise InputError("A mean field needs the closed basis or the paper's.")
        self._flow, self._strength = flow, strength * problem.system.spin
        flow.extra_frequency = abs(self._strength)
        self._charged = np.searchsorted(problem.watched, problem.region.hartree)
        self.reference: Array | None = None  # ρ_ii at t = 0

    def occupation(self, block: Array, phases: Array, density: Array) -> Array:
        """ρ_ii on the orbitals with a mean field, for Q† ρ Q = block · density · block†."""
        psi = self._flow.sample(block, phases)[self._charged]
        return (product(psi, density) * psi.conj()).real.sum(axis=1)

    def _potential(self, density: Array, block: Array, phases: Array) -> Array:
        return self._strength * (self.occupation(block, phases, density) - self.reference)

    def bid(self, outlook: Outlook) -> Bid:
        return Bid(0.0)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        mover, [span] = self.parts.mover, spans
        response = partial(self._potential, mover.active_density(electrons))
        motion = partial(self._flow.integrate, span=span, times=times[0], response=response)
        mover.move(electrons, span, sink, whole_propagator(self.parts.modes, motion))


class MeanField(Companion):
    """Notes the densities at t = 0, and from then on insists on the self-consistent way."""

    def __init__(self, engine: Engine, strength: float) -> None:
        self._engine, self._way = engine, SelfConsistent(engine, strength)

    def start(self) -> None:
        engine, modes = self._engine, self._engine.modes
        if engine.time == 0:
            identity = unit_rows(np.arange(modes.active)[modes.ranks.own(modes.active)], modes.active)
            density = engine.parts.mover.active_density(engine.electrons)
            self.restore({"reference": self._way.occupation(identity, engine.phases, density)})

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        if spans:
            self.start()

    def state(self) -> Tree:
        return {"reference": self._way.reference}

    def restore(self, state: Tree) -> None:
        self._way.reference = state["reference"]
        self.way = None if state["reference"] is None else self._way
