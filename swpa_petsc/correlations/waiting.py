"""Counts over any number of cycles of H in a few products, as the engine waits by squaring.

Over an interval the modes x and the entering packets y end up as M x + E y, and the charge into lead k
is the matrix [[A, B], [B†, C]] on (x, y). With σ = ρ − ½ on the modes and s = ±½ on the packets,

    σ ← M σ M† + Φ,                               Φ = E s E†,
    Y ← M (Y − σ A σ) M† − M σ D − h.c. + Y₀,     D = B s E†,

and the covariance of leads k and l gains

    tr(A_k Y_l + A_l Y_k − A_k σ A_l σ − 2 σ G) + c,    G = B_k s B_l†.

No matrix with the packets' size is left, and two such maps compose to one of the same form.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..engine.engine import Engine
from ..engine.span import Span
from ..engine.ways.square import Square
from ..linalg.operators import adjoint, product
from ..numerics.arrays import Array, drop_underflow, unit_rows
from .carrier import carry
from .contacts import Contacts, overlap
from .frame import Packets
from .stretch import span_nodes, stretches


class _Map(NamedTuple):
    """Each matrix is modes × modes, on every rank."""

    periods: int
    motion: Array  # M
    entered: Array  # Φ
    charges: list[Array]  # A, for each lead
    crossings: list[Array]  # D
    memories: list[Array]  # Y₀
    echoes: list[Array]  # G, for each pair of leads
    constants: Array  # c


class Waiting:
    def __init__(self, engine: Engine, contacts: Contacts, packets: Packets) -> None:
        self._engine, self._contacts, self._packets = engine, contacts, packets
        self._spans: Sequence[Span] = ()  # of the cycle
        self._cycle: _Map
        self._latest: _Map | None = None  # the last power, since gaps between outputs tend to repeat

    @property
    def memory(self) -> float:
        """Bytes on each rank: four maps while two are composed, and the products on the way."""
        matrices = 4 * (2 + 3 * len(self._contacts.currents) + len(self._contacts.pairs)) + 6
        return 16.0 * matrices * self._engine.modes.size**2

    def advance(self, span: Span, rho: Array, memories: Sequence[Array]) -> tuple[list[Array], Array]:
        """Y after the wait that the engine has just done, and the gains of the covariances."""
        [spans] = (way.cycle_spans for way in self._engine.ways if isinstance(way, Square))
        if spans is not self._spans:
            self._spans, self._latest = spans, None
            self._cycle = reduce(self._composed, map(self._period, spans))
        if not self._latest or self._latest.periods != span.periods:
            self._latest = self._cycle
            for bit in bin(span.periods // self._cycle.periods)[3:]:
                self._latest = self._composed(self._latest, self._latest)
                if bit == "1":
                    self._latest = self._composed(self._latest, self._cycle)
        sigma = rho - np.eye(len(rho)) / 2
        return self._applied(self._latest, sigma, product(self._latest.motion, sigma), memories)

    def _period(self, span: Span) -> _Map:
        """The packets enter at its end, so B = 0."""
        engine, contacts, packets = self._engine, self._contacts, self._packets
        size, ranks, flow = engine.modes.size, engine.modes.ranks, engine.parts.flow
        identity = unit_rows(np.arange(size)[ranks.own(size)], size)
        moved, psi = carry(engine, identity, span, span_nodes(flow, [span]))
        motion = ranks.gather(moved, size)
        charges = contacts.charges(list(stretches(flow, [span], psi[:, contacts.watched])), slice(None))
        nothing = np.zeros_like(motion)
        return _Map(
            1,
            motion,
            product(packets.amplitudes * (packets.fillings - 0.5), adjoint(packets.amplitudes)),
            charges,
            [nothing] * len(charges),
            [product(product(motion, charge / 4), adjoint(motion)) for charge in charges],
            [nothing] * len(contacts.pairs),
            np.array([overlap(charges[k], charges[m]) / 4 for k, m in contacts.pairs]),
        )

    def _applied(
        self, later: _Map, sigma: Array, moved: Array, memories: Sequence[Array]
    ) -> tuple[list[Array], Array]:
        """Y and the gains, given σ and `moved` = M σ."""
        charges, back = later.charges, adjoint(later.motion)
        kept = [memory - product(sigma, product(charge, sigma)) for memory, charge in zip(memories, charges)]
        gains = [
            overlap(charges[k], kept[m]) + overlap(charges[m], memories[k]) - 2 * overlap(sigma, echo)
            for (k, m), echo in zip(self._contacts.pairs, later.echoes)
        ]
        after = []
        for memory, crossing, constant in zip(kept, later.crossings, later.memories):
            cross = product(moved, crossing)
            after.append(product(product(later.motion, memory), back) - cross - adjoint(cross) + constant)
        return after, later.constants + gains

    def _composed(self, first: _Map, second: _Map) -> _Map:
        """E = [M₂E₁, E₂] and B = [B₁ + M₁†A₂E₁, M₁†B₂]."""
        first_back, second_back = adjoint(first.motion), adjoint(second.motion)
        moved = product(second.motion, first.entered)
        memories, gains = self._applied(second, first.entered, moved, first.memories)
        pulled = [product(charge, first.motion) for charge in second.charges]  # A₂M₁
        early = [d + product(adjoint(a), first.entered) for d, a in zip(first.crossings, pulled)]
        echoes = [
            before
            + product(early[k], pulled[m])
            + product(first.crossings[m], pulled[k])
            + product(first_back, product(after, first.motion))
            for (k, m), before, after in zip(self._contacts.pairs, first.echoes, second.echoes)
        ]
        motion = product(second.motion, first.motion)
        drop_underflow(motion)  # what has left
        return _Map(
            first.periods + second.periods,
            motion,
            product(moved, second_back) + second.entered,
            [a + product(first_back, b) for a, b in zip(first.charges, pulled)],
            [product(a, second_back) + product(first_back, b) for a, b in zip(early, second.crossings)],
            memories,
            echoes,
            first.constants + gains,
        )
