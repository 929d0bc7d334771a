"""Counts the charge into leads, to its second moment.

In the frame the charge of some interval is the matrix q = ∫ ψ† I ψ dt. With the weights
w_ij = (n_i (1 − n_j) + n_j (1 − n_i))/2, and Y = w ∘ (the sum of all earlier q), the covariance of leads k
and l gains

    tr(q_k Y_l) + tr(q_l Y_k) + tr(q_k · w ∘ q_l)

for each spin. Y is the Hermitian part of ρ Q (1 − ρ), and passes through a renewal as ρ does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.companion import Companion
from ..engine.electrons import Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..errors import InputError
from ..linalg.operators import adjoint, product
from ..linalg.ranks import summed, together
from ..model.current_operator import CurrentOperator
from ..numerics import costs
from ..numerics.arrays import Array, Tree
from .frame import Frame
from .stretch import Stretch, stretches
from .undriven import Undriven


class Counted(NamedTuple):
    column: int  # among the run's observables
    lead: int
    other: int
    excess: bool


Factors = list[tuple[Array, Array]]  # for each lead, those of `CurrentOperator`


class Counter(Companion):
    """Of n ranks, each holds every n-th column of Y."""

    def __init__(self, engine: Engine, counted: Sequence[Counted], what: str) -> None:
        self._engine, self._counted, self._world = engine, counted, engine.problem.world
        leads = sorted({lead for item in counted for lead in (item.lead, item.other)})
        self._pairs = [(leads.index(item.lead), leads.index(item.other)) for item in counted]
        self._currents = [CurrentOperator(engine.problem.region, lead) for lead in leads]
        self._driven = any(current.driven for current in self._currents)
        self._orbitals = np.unique(np.concatenate([current.orbitals for current in self._currents]))
        watched = np.searchsorted(engine.problem.watched, self._orbitals)
        self._frame = Frame(engine, watched, 2 * len(leads) / self._world.size, what)
        self.longest = self._frame.longest(costs.PSI_NODES)
        self._columns = slice(self._world.rank, None, self._world.size)
        self._covariance = np.zeros(len(counted))
        self._excess = np.array([item.excess for item in counted])
        self._undriven = None
        if self._excess.any():
            self._undriven = Undriven(engine, self._currents, self._orbitals, self._pairs)

    def start(self) -> None:
        self._renew([np.empty((0, 0), complex)] * len(self._currents))
        if self._undriven:
            self._undriven.start(self._frame)

    def _renew(self, memories: Sequence[Array]) -> None:
        rotation = self._frame.renew()
        self._hold([self._rotated(rotation, memory) for memory in memories])

    def _rotated(self, rotation: Array, memory: Array) -> Array:
        """All of T Y T†, from this rank's columns of Y."""
        return summed(self._world, product(product(rotation, memory), adjoint(rotation[:, self._columns])))

    def _hold(self, memories: Sequence[Array]) -> None:
        self._memories = [np.asfortranarray(memory[:, self._columns]) for memory in memories]

    def panels(self) -> list[Panel]:
        return self._frame.panels

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        flow = self._engine.parts.flow
        self._nodes = [flow.nodes(piece) for span in spans for piece in span.pieces]
        return self._frame.begin(np.concatenate(self._nodes))

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        covariance = np.tile(self._covariance, (len(outputs), 1))
        if spans:
            self._count(spans, outputs, covariance)
        if self._undriven:
            covariance -= self._excess * self._undriven.advance(spans, outputs)
        values[:, [item.column for item in self._counted]] = self._engine.problem.system.spin * covariance
        if self._frame.crowded:
            self._renew(self._memories)

    def _count(self, spans: Sequence[Span], outputs: Array, covariance: Array) -> None:
        """Advance Y over the spans, and fill in `covariance` (outputs, pairs of leads)."""
        psi, fillings = self._frame.finish(spans), self._frame.fillings
        own = fillings[self._columns]
        self._weights = np.asfortranarray(np.add.outer(fillings, own) / 2 - np.outer(fillings, own))
        for k, memory in enumerate(self._memories):
            self._memories[k] = np.zeros(self._weights.shape, complex, "F")
            self._memories[k][: len(memory), : memory.shape[1]] = memory
        waiting: list[Stretch] = []  # Y takes in as many stretches at once as the outputs allow
        for stretch in self._stretches(spans, psi):
            inside = stretch.holds(outputs)
            if inside.any():
                self._take_in(waiting)
                covariance[inside], waiting = self._covariance + self._gain(stretch, outputs[inside]), []
            waiting.append(stretch)
        self._take_in(waiting)

    def _stretches(self, spans: Sequence[Span], psi: Array) -> Iterator[Stretch]:
        pieces = [piece for span in spans for piece in span.pieces]
        for piece, samples in zip(pieces, np.split(psi, np.cumsum([len(nodes) for nodes in self._nodes]))):
            yield from stretches(self._engine.parts.flow, piece, samples)

    def _factors(self, times: Array, psi: Array) -> Factors:
        coefficients = None
        if self._driven:
            with together(self._world):
                coefficients = self._engine.recorder.coefficients(times)
        return [current.factors(psi, self._orbitals, coefficients) for current in self._currents]

    def _take_in(self, waiting: Sequence[Stretch]) -> None:
        if not waiting:
            return
        times, weights, psi = (
            np.concatenate(part) for part in zip(*(stretch.gauss() for stretch in waiting))
        )
        charges = [
            self._charge(_rows(surface), _rows(device * weights[:, None, None]))
            for surface, device in self._factors(times, psi)
        ]
        sources = [self._weights * charge for charge in charges]
        gains = [_trace(charges[k], self._memories[m]) for k, m in self._pairs]
        for memory, source in zip(self._memories, sources):
            memory += source
        gains_after = [_trace(charges[m], self._memories[k]) for k, m in self._pairs]
        self._covariance = self._covariance + summed(self._world, np.add(gains, gains_after))

    def _charge(self, surface: Array, device: Array) -> Array:
        """This rank's columns of q = surface† device + device† surface."""
        charge = product(adjoint(surface), device[:, self._columns])
        charge += (
            adjoint(charge) if self._world.size == 1 else product(adjoint(device), surface[:, self._columns])
        )
        return charge

    def _gain(self, stretch: Stretch, outputs: Array) -> Array:
        """What the covariances (outputs, pairs) gain from the stretch's start, without forming q."""
        times, psi = stretch.chebyshev()
        weights, factors = stretch.integrals(outputs), self._factors(times, psi)
        gains = {}
        for k, m in set(self._pairs):
            rates = self._rates(factors[k], self._memories[m])
            rates = rates + (rates if k == m else self._rates(factors[m], self._memories[k]))
            gains[k, m] = weights @ rates + (
                weights @ self._correlation(factors[k], factors[m]) * weights
            ).sum(1)
        return np.column_stack([gains[pair] for pair in self._pairs])

    def _rates(self, factors: tuple[Array, Array], memory: Array) -> Array:
        """tr(I(t) Y) at each time."""
        surface, device = factors
        terms = product(_rows(device), memory) * _rows(surface)[:, self._columns].conj()
        return summed(self._world, 2 * terms.real.sum(axis=1).reshape(surface.shape[:2]).sum(axis=1))

    def _correlation(self, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
        """Re tr(I(t) ρ I′(t′) (1 − ρ)), shape (t, t′)."""
        fillings, count = self._frame.fillings[self._columns], len(first[0])
        # I = Σ |b⟩⟨φ| over both factors, so the holes' amplitudes come with the factors exchanged.
        left, right, left_exchanged, right_exchanged = (
            _rows(np.concatenate(factors[::order], axis=1))[:, self._columns]
            for order in (1, -1)
            for factors in (first, second)
        )
        particles = summed(self._world, product(left * fillings, adjoint(right)))
        holes = summed(self._world, product(left_exchanged * (1 - fillings), adjoint(right_exchanged)))
        terms = (particles * holes.conj()).real
        return terms.reshape(count, len(left) // count, count, len(right) // count).sum(axis=(1, 3))

    def state(self) -> Tree:
        amplitudes = self._frame.amplitudes()
        state = {
            "counted": np.array(self._counted, int),
            "covariance": self._covariance,
            "memories": [self._rotated(amplitudes, memory) for memory in self._memories],
            "undriven": self._undriven and self._undriven.state(),
        }
        return {"counter": state}

    def restore(self, state: Tree) -> None:
        state = state["counter"]
        if not np.array_equal(state["counted"], np.array(self._counted, int)):
            raise InputError("Cannot resume: the input has changed, in the excess of a variance.")
        self._covariance = state["covariance"]
        self._frame.renew()
        rotation = adjoint(self._frame.amplitudes())
        self._hold([self._rotated(rotation, memory[:, self._columns]) for memory in state["memories"]])
        if self._undriven:
            self._undriven.restore(state["undriven"])


def _rows(factor: Array) -> Array:
    return factor.reshape(factor.shape[0] * factor.shape[1], factor.shape[2])


def _trace(first: Array, second: Array) -> float:
    """tr(first · second) of two Hermitian matrices, as far as it comes from the given columns."""
    return float(np.vdot(first.ravel("F"), second.ravel("F")).real)
