"""Carries a loop's classical variables through a run: into the records, the checkpoints and the errors."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.companion import Companion, Replan
from ..engine.electrons import Electrons, Sink
from ..engine.engine import Engine
from ..engine.magnus_flow import MagnusFlow
from ..engine.span import Span
from ..engine.way import Bid, Outlook, Way
from ..linalg.coupled import Trouble
from ..linalg.ranks import together
from ..model.loop import Loop
from ..numerics import chebyshev
from ..numerics.arrays import Array, Tree
from .classical import Classical
from .columns import of_electrons
from .long_way import Iterated
from .path import Broken
from .way import SelfConsistent, with_feedback


class FeedbackCompanion(Companion, Way):
    """From t = 0 on it is the only way to advance. It records the variables."""

    name = SelfConsistent.name

    def __init__(self, engine: Engine, loop: Loop) -> None:
        Way.__init__(self, engine.parts)
        self._engine, self._region, self.width = engine, engine.problem.region, len(loop.start)
        self._classical = Classical(engine.problem, engine.modes, loop)
        self._inner: SelfConsistent | Iterated = (
            Iterated(engine.parts, self._classical, flow, engine.ways[0])
            if isinstance(flow := engine.parts.flow, MagnusFlow)
            else SelfConsistent(engine.parts, self._classical)
        )
        self._outputs = np.empty(0)
        self._nodes: list[tuple[float, float, Array]] = []  # the update's pieces, if the modes watch them
        self._sampled: tuple[Array, Array] | None = None  # z and the settings at the recorder's times
        self._failure: Broken | None = None  # raised once the outputs before it are recorded
        engine.recorder.coefficients = self._coefficients

    def start(self) -> None:
        engine, classical = self._engine, self._classical
        if engine.time != 0:  # the paper's basis starts earlier
            return
        columns = of_electrons(engine.modes, engine.electrons)
        psi = self.parts.flow.sample(columns.block, engine.phases)[classical.probe.rows]
        rho, vector = columns.rho(engine.modes.ranks, classical.probe, psi), classical.vector()
        classical.begin(rho)
        with together(engine.problem.world):
            known = self._region.coefficients(np.zeros(1))[0]
        try:
            classical.settle(vector, classical.answer(0.0, vector, rho, known).settings)
        except Trouble as trouble:
            raise trouble.error from trouble.error.__cause__
        self._engage(classical.settings[None])

    def _engage(self, settings: Array) -> None:
        """Quadratures are planned before the drive is known, so they allow for more than it has been."""
        flow, self.way = self.parts.flow, self
        energies = np.abs(settings).max(axis=0) * self._classical.loop.strengths
        flow.extra_frequency = 1.5 * float(np.sort(energies)[-2:].sum()) + flow.unit / 4

    def next_stop(self, time: float) -> float:
        if (failure := self._failure) and time >= failure.time:
            self._failure = None
            raise failure.error
        return min(failure.time if failure else math.inf, self._inner.next_stop(time))

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        self._outputs, count = outputs, self._engine.modes.drive_nodes
        pieces = with_feedback(spans[0], self._classical).pieces if count and self.way else []
        self._nodes = [(start, end, chebyshev.nodes(count, start, end)) for start, end, _ in pieces]
        return np.concatenate([np.empty(0), *(nodes for *_, nodes in self._nodes)])

    def bid(self, outlook: Outlook) -> Bid:
        return self._inner.bid(outlook)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        try:
            self._inner.advance(electrons, spans, times, sink)
        except Broken as broken:
            passed = self._outputs[self._outputs < broken.time]
            stop = float(passed[-1]) if len(passed) else spans[0].start
            self._failure = Broken((self._failure or broken).error, stop)
            raise Replan from None
        self._sampled = self._inner.path.samples[1:]

    def _at(self, times: Array) -> tuple[Array, Array]:
        """z and the settings, at some of the recorder's times."""
        if self._sampled is None:
            present = self._classical.vector(), self._classical.settings
            return np.tile(present[0], (len(times), 1)), np.outer(times >= 0, present[1])
        rows = np.searchsorted(self._engine.recorder.times, times)
        return self._sampled[0][rows], self._sampled[1][rows]

    def _coefficients(self, times: Array) -> Array:
        return self._classical.coefficients(self._region.coefficients(times), *self._at(times))

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> Array:
        classical, (vectors, _) = self._classical, self._at(outputs)
        values[:, classical.reported] = classical.integrals(vectors)
        if self._sampled is not None:
            for start, end, nodes in self._nodes:
                with together(self._engine.problem.world):
                    coefficients = self._coefficients(nodes)
                self._engine.modes.note_drive(start, end, coefficients)
            path, self._sampled = self._inner.path, None
            classical.settle(path.vector, path.settings)
            self._engage(np.vstack([path.samples.settings, path.settings]))
        elif spans:
            self.start()
        return classical.variables(vectors)

    def state(self) -> Tree:
        return {"feedback": self._classical.stored()}

    def restore(self, state: Tree) -> None:
        classical = self._classical
        if "feedback" in state:
            with together(self._engine.problem.world):
                classical.restore(state["feedback"])
        else:  # a mean field in format 1, which kept ρ_ii at t = 0
            reference, spin = state.get("reference", np.empty(0)), self._engine.problem.system.spin
            classical.origin, classical.totals = (
                None if reference is None else spin * reference,
                state["totals"],
            )
        if classical.origin is not None:
            self._engage(classical.settings[None])
