"""Counts the charge into leads, to its second moment.

In the frame the charge of some interval is the matrix q = ∫ ψ† I ψ dt. With the weights
w_ij = (n_i (1 − n_j) + n_j (1 − n_i))/2, and Y = w ∘ (the sum of all earlier q), the covariance of leads k
and l gains

    tr(q_k Y_l) + tr(q_l Y_k) + tr(q_k · w ∘ q_l)

for each spin. Y is the Hermitian part of ρ Q (1 − ρ), and passes through a renewal as ρ does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import costs
from ..engine.companion import Companion
from ..engine.electrons import Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..linalg.operators import adjoint, product
from ..linalg.ranks import agreed, collected, ranks_on_machine, summed
from ..model.matrices import largest
from ..numerics.arrays import Array, Tree
from ..numerics.memory import rank_memory
from ..stationary.sea import rounded_up
from .contacts import Contacts, Factors, overlap, stacked
from .frame import Frame
from .stretch import Stretch, span_nodes, stretches
from .undriven import Undriven
from .waiting import Waiting

_SPARE = 4  # the maps of a wait may take one part in this many of a rank's memory


class Counted(NamedTuple):
    column: int  # among the run's observables
    lead: int
    other: int
    excess: bool


class Counter(Companion):
    """Of n ranks, each holds every n-th column of the `_memories`, which are Y for each lead."""

    def __init__(self, engine: Engine, counted: Sequence[Counted], what: str) -> None:
        self._engine, self._counted, self._world = engine, counted, engine.problem.world
        self._contacts = contacts = Contacts(engine, [(item.lead, item.other) for item in counted])
        self._pairs, self._columns = contacts.pairs, slice(self._world.rank, None, self._world.size)
        excess = [item._replace(excess=False) for item in counted if item.excess]
        matrices = 2 * len(contacts.currents) / self._world.size * (1 + bool(excess)) + 2 * bool(excess)
        self._frame = Frame(engine, contacts.watched, matrices, what)
        self._covariance = np.zeros(len(counted))
        self._subtracted = [item.column for item in excess]
        self._undriven = Undriven(engine, lambda twin: Counter(twin, excess, what)) if excess else None
        self._waiting = Waiting(engine, contacts, self._frame.packets)
        self.longest = self._frame.longest(costs.stepping.PSI_NODES)
        room = rank_memory(ranks_on_machine(self._world)) - self._waiting.memory * _SPARE
        self.may_wait = min(collected(self._world, room)) > 0

    def start(self) -> None:
        size = len(self._frame.renew())
        self._hold([np.zeros((size, size), complex)] * len(self._contacts.currents))
        if self._undriven:
            self._undriven.start()
        self._check_walls()

    def _check_walls(self) -> None:
        """Electrons that visit a wall of height W next to a contact count with an amplitude of I/W."""
        problem, modes = self._engine.problem, self._engine.modes
        if len(walls := modes.report.get("walls", ())):
            height = np.abs(problem.region.matrix().diagonal()[walls] - problem.fermi.mu).min()
            strength = max(largest(lead.contact) for lead in problem.system.leads)
            error = 4 * problem.system.spin * self._frame.omitted().sum() * (strength / height) ** 2
            if error > problem.asked_tol:
                modes.doubts.append(
                    f"A variance lacks up to {rounded_up(error)}, which a hard wall at a contact adds."
                )

    def _rotated(self, rotation: Array, memories: Sequence[Array]) -> list[Array]:
        """All of T Y T†, from this rank's columns of each Y."""
        back = adjoint(rotation[:, self._columns])
        return [summed(self._world, product(product(rotation, memory), back)) for memory in memories]

    def _hold(self, memories: Sequence[Array]) -> None:
        self._memories = [np.asfortranarray(memory[:, self._columns]) for memory in memories]

    def _renew(self) -> None:
        old = self._frame.amplitudes()
        self._hold(self._rotated(product(adjoint(self._frame.renew()), old), self._memories))

    def _renew_from_modes(self, memories: Sequence[Array]) -> None:
        self._hold(memories)
        self._hold(self._rotated(adjoint(self._frame.renew()), self._memories))

    def panels(self) -> list[Panel]:
        return self._frame.panels

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        if not spans[0].pieces:
            frame, self._frame.panels = self._frame.amplitudes(), []
            rho = product(frame * self._frame.fillings, adjoint(frame))
            self._before_wait = rho, self._rotated(frame, self._memories)
        return self._frame.begin(span_nodes(self._engine.parts.flow, spans))

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        covariance = np.tile(self._covariance, (len(outputs), 1))
        if spans and spans[0].pieces:
            self._count(spans, outputs, covariance)
        elif spans:
            memories, gains = self._waiting.advance(spans[0], *self._before_wait)
            self._covariance = self._covariance + agreed(self._world, gains)
            self._renew_from_modes(memories)
            del self._before_wait
        values[:, [item.column for item in self._counted]] = self._engine.problem.system.spin * covariance
        if self._undriven:
            values[:, self._subtracted] -= self._undriven.values(outputs)[:, self._subtracted]
        if self._frame.crowded:
            self._renew()

    def _count(self, spans: Sequence[Span], outputs: Array, covariance: Array) -> None:
        """Advance Y over the spans, and fill in `covariance` (outputs, pairs of leads)."""
        psi, fillings = self._frame.finish(spans), self._frame.fillings
        own = fillings[self._columns]
        self._weights = np.asfortranarray(np.add.outer(fillings, own) / 2 - np.outer(fillings, own))
        for k, memory in enumerate(self._memories):
            self._memories[k] = np.zeros(self._weights.shape, complex, "F")
            self._memories[k][: len(memory), : memory.shape[1]] = memory
        pending: list[Stretch] = []  # Y takes in as many stretches at once as the outputs allow
        for stretch in stretches(self._engine.parts.flow, spans, psi, outputs):
            inside = (outputs > stretch.start) & (outputs < stretch.end)
            if inside.any():
                self._take_in(pending)
                covariance[inside], pending = self._covariance + self._gain(stretch, outputs[inside]), []
            pending.append(stretch)
            if stretch.end in outputs:
                self._take_in(pending)
                covariance[outputs == stretch.end], pending = self._covariance, []
        self._take_in(pending)

    def _take_in(self, pending: Sequence[Stretch]) -> None:
        if not pending:
            return
        charges = self._contacts.charges(pending, self._columns)
        before = [overlap(charges[k], self._memories[m]) for k, m in self._pairs]
        for memory, charge in zip(self._memories, charges):
            memory += self._weights * charge
        after = [overlap(charges[m], self._memories[k]) for k, m in self._pairs]
        self._covariance = self._covariance + summed(self._world, np.add(before, after))

    def _gain(self, stretch: Stretch, outputs: Array) -> Array:
        """What the covariances (outputs, pairs) gain from the stretch's start, without forming q."""
        times, psi = stretch.chebyshev()
        weights, factors = stretch.integrals(outputs), self._contacts.factors(times, psi)
        gains = {}
        for k, m in set(self._pairs):
            rates = self._rates(factors[k], self._memories[m])
            rates = rates + (rates if k == m else self._rates(factors[m], self._memories[k]))
            correlation = self._correlation(factors[k], factors[m])
            gains[k, m] = weights @ rates + (weights @ correlation * weights).sum(axis=1)
        return np.column_stack([gains[pair] for pair in self._pairs])

    def _rates(self, factors: Factors, memory: Array) -> Array:
        """tr(I(t) Y) at each time."""
        surface, device = factors
        terms = product(stacked(device), memory) * stacked(surface)[:, self._columns].conj()
        return summed(self._world, 2 * terms.real.sum(axis=1).reshape(surface.shape[:2]).sum(axis=1))

    def _correlation(self, first: Factors, second: Factors) -> Array:
        """Re tr(I(t) ρ I′(t′) (1 − ρ)), shape (t, t′)."""
        fillings, count = self._frame.fillings[self._columns], len(first[0])
        # I = Σ |b⟩⟨φ| over both factors, so the holes' amplitudes come with the factors exchanged.
        left, right, left_exchanged, right_exchanged = (
            stacked(np.concatenate(factors[::order], axis=1))[:, self._columns]
            for order in (1, -1)
            for factors in (first, second)
        )
        particles = summed(self._world, product(left * fillings, adjoint(right)))
        holes = summed(self._world, product(left_exchanged * (1 - fillings), adjoint(right_exchanged)))
        terms = (particles * holes.conj()).real
        return terms.reshape(count, len(left) // count, count, len(right) // count).sum(axis=(1, 3))

    def state(self) -> Tree:
        state = {
            "covariance": self._covariance,
            "memories": self._rotated(self._frame.amplitudes(), self._memories),
            "undriven": self._undriven and self._undriven.state(),
        }
        return {"counter": state}

    def restore(self, state: Tree) -> None:
        state = state["counter"]
        self._covariance = state["covariance"]
        self._renew_from_modes(state["memories"])
        if self._undriven:
            self._undriven.restore(state["undriven"])
