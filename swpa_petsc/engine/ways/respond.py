"""A drive of low rank is added to the known period in one step of Gauss collocation.

With U₀ the undriven propagator and ΔV = W C(t) W† the drive, X = U₀ Y obeys i dY/dt = R† C R Y, where
R = W† U₀. At the nodes t_j, y = R Y solves y_j + i Σ_l s_jl R_j R_l† C_l y_l = R_j, with s_jl the weights
of the integral up to t_j. That system is small, and the step is unitary.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import costs
from ...linalg.factorise import solve
from ...linalg.operators import DenseMap, adjoint, product
from ...linalg.ranks import summed
from ...linalg.runtime import logged
from ...numerics import chebyshev
from ...numerics.arrays import Array, unit_rows
from ..electrons import Electrons, Sink
from ..mover import Propagator
from ..schedule import Piece
from ..span import Span
from ..way import Bid, Outlook, Parts, Way
from .contacts import Contacts, acted, find_contacts
from .propagator import following_cost
from .reuse import Period, ReusePeriod


class _Rule(NamedTuple):
    """Rows and columns run over the nodes, and within each over the columns of W."""

    period: Period
    contacts: Contacts
    nodes: Array  # times since the remap
    integrals: Array  # Chebyshev series (degree, nodes) of the weights of the integral from 0
    sources: Array  # R
    kernel: Array  # i s_jl R_j R_l†
    carried: Array  # this rank's rows of −i U₀(τ) R† · the weights
    undriven: list[Array]  # v at each node, in the driven rows and columns


class Respond(Way):
    name = "respond"

    def __init__(self, parts: Parts, reuse: ReusePeriod) -> None:
        super().__init__(parts)
        self._reuse, self._ranks, self._length = reuse, parts.modes.ranks, parts.modes.clocks[0].period
        self._contacts: dict[bytes, Contacts] = {}
        self._rule: _Rule | None = None

    def _contacts_of(self, span: Span) -> Contacts:
        key = span.varying.tobytes() + (span.steady != 0).tobytes()
        if key not in self._contacts:
            self._contacts = {key: find_contacts(self.parts, span)}
        return self._contacts[key]

    def _node_count(self, piece: Piece) -> int:
        """Enough to interpolate R† C y, whose frequencies are those of ρ and of the drive."""
        # Integration gains two digits on that at output times, and doubles the digits at the period's end.
        flow, error = self.parts.flow, min(3 * self.parts.problem.tol, np.sqrt(self.parts.accuracy))
        sizes = np.abs(piece.series) @ flow.strengths * self._length
        strong, weak = (int(np.flatnonzero(sizes > x).max(initial=0)) for x in (error, self.parts.accuracy))
        count = chebyshev.nodes_needed(2 * flow.frequency(piece) * self._length, error)
        # Weaker parts of the drive need no interpolation, but must be integrated: Gauss's rule would take a
        # fast tone for a slow one, in every period. It is exact up to twice as many degrees as it has nodes.
        return max(count + strong, (count + weak + 1) // 2)

    def bid(self, outlook: Outlook) -> Bid | None:
        span, parts = outlook.span, self.parts
        if not span.repeats or not span.varying.any() or len(span.pieces) > 1:
            return None
        contacts, nodes = self._contacts_of(span), self._node_count(span.pieces[0])
        table = self._reuse.table_cost(span, contacts.rows)
        if table is None or not 0 < nodes * contacts.rank <= costs.ways.MOST_RESPONSES:
            return None
        readouts = outlook.samples * parts.flow.watched
        cost = costs.ways.respond(
            nodes * contacts.rank, parts.modes.active, readouts, nodes * bool(len(contacts.driven))
        )
        return Bid(cost + following_cost(parts, outlook), table / span.repeats)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        [span], [piece] = spans, spans[0].pieces
        contacts, count, rule = self._contacts_of(span), self._node_count(piece), self._rule
        period = self._reuse.period(span, contacts.rows)
        with logged("SWPARespond"):
            if not (
                rule
                and rule.period is period
                and rule.contacts is contacts
                and 0 <= len(rule.nodes) - count < 4
            ):
                self._rule = rule = self._new_rule(period, contacts, count + 1)
            propagator = self._propagator(rule, piece, times[0] - span.start)
        self.parts.mover.move(electrons, span, sink, propagator)

    def _new_rule(self, period: Period, contacts: Contacts, count: int) -> _Rule:
        ranks, size, length = self._ranks, self.parts.modes.active, self._length
        nodes, integrals = chebyshev.gauss_integrals(count, length)
        tabulated = chebyshev.evaluate(period.row_series, nodes, 0, length)
        tabulated = ranks.gather(tabulated.reshape(-1, ranks.own_count(size)).T, size).T.reshape(
            count, -1, size
        )
        picked = np.concatenate([contacts.driven, *(gauge.outer for gauge in contacts.gauges)])
        columns, sources, undriven = unit_rows(picked, size).T, [], []
        for phase, rows in zip(nodes.tolist(), tabulated):
            coupling, first = acted(self.parts, phase, period.coefficients, columns), len(contacts.driven)
            undriven.append(coupling[contacts.driven, :first])
            sources.append(rows[np.searchsorted(period.rows, contacts.driven)])
            for gauge in contacts.gauges:
                # The unit goes into C: with rows of unlike sizes, LU would choose bad pivots.
                border = coupling[gauge.inner, first : first + len(gauge.outer)] / self.parts.flow.unit
                sources.append(rows[np.searchsorted(period.rows, gauge.outer)])
                sources.append(border.conj().T @ rows[np.searchsorted(period.rows, gauge.inner)])
                first += len(gauge.outer)
        stacked, block = np.asfortranarray(np.vstack(sources)), np.ones((contacts.rank,) * 2)
        partial = np.kron(chebyshev.evaluate(integrals, nodes, 0, length), block)
        kernel = 1j * partial * product(stacked, adjoint(stacked))
        carried = product(period.matrix.own_rows, adjoint(stacked)) * np.repeat(
            -1j * integrals.sum(axis=0), len(block)
        )
        return _Rule(period, contacts, nodes, integrals, stacked, kernel, carried, undriven)

    def _couplings(self, rule: _Rule, piece: Piece, turned: Array) -> Array:
        """C (nodes, rank, rank), given φ (nodes, coefficients)."""
        contacts, size = rule.contacts, self.parts.modes.active
        couplings = np.zeros((len(rule.nodes), contacts.rank, contacts.rank), complex)
        first, driven = len(contacts.driven), contacts.driven
        if first:
            columns, values = unit_rows(driven, size).T, piece.at(piece.start + rule.nodes)
            for j, phase in enumerate(rule.nodes.tolist()):
                change = acted(self.parts, phase, values[j], columns)[driven] - rule.undriven[j]
                for gauge in contacts.gauges:
                    lifted = gauge.lifted[driven]
                    factors = np.exp(-1j * turned[j, gauge.lead] * lifted)
                    change = (
                        factors.conj()[:, None] * (change - np.diag(values[j, gauge.lead] * lifted)) * factors
                    )
                couplings[j, :first, :first] = change
        for gauge in contacts.gauges:
            outer = first + np.arange(len(gauge.outer))
            factor = (np.exp(1j * turned[:, gauge.lead, None]) - 1) * self.parts.flow.unit
            couplings[:, outer + len(outer), outer], couplings[:, outer, outer + len(outer)] = (
                factor,
                factor.conj(),
            )
            first += 2 * len(outer)
        return couplings

    def _propagator(self, rule: _Rule, piece: Piece, times: Array) -> Propagator:
        """exp(−iφP) U₀(t) (1 − i Σ_l s_l(t) R_l† C_l y_l), at the end and on the watched orbitals."""
        ranks, size, length = self._ranks, self.parts.modes.active, self._length
        count, rank, rows = len(rule.nodes), rule.contacts.rank, ranks.own(size)
        turning = chebyshev.integral(piece.series, 0, length)
        couplings = self._couplings(rule, piece, chebyshev.evaluate(turning, rule.nodes, 0, length))
        system = (
            (rule.kernel.reshape(-1, count, rank).swapaxes(0, 1) @ couplings)
            .swapaxes(0, 1)
            .reshape(count * rank, -1)
        )
        system[np.diag_indices(len(system))] += 1
        currents = (couplings @ solve(system, rule.sources).reshape(count, rank, size)).reshape(-1, size)
        matrix = rule.period.matrix.own_rows + product(rule.carried, currents)
        readout = chebyshev.evaluate(rule.period.series, times, 0, length)
        if len(times):
            flat = readout.reshape(len(times) * readout.shape[1], -1)
            reached = summed(ranks.rows, product(flat, adjoint(rule.sources[:, rows])))
            weights = np.repeat(chebyshev.evaluate(rule.integrals, times, 0, length), rank, axis=1)
            reached *= -1j * np.repeat(weights, readout.shape[1], axis=0)
            readout += product(reached, currents[:, rows]).reshape(readout.shape)
        for gauge in rule.contacts.gauges:
            factors = np.exp(
                -1j * chebyshev.evaluate(turning, np.append(times, length), 0, length)[:, gauge.lead]
            )
            matrix[gauge.lifted[rows]] *= factors[-1]
            readout[:, gauge.watched] *= factors[:-1, None, None]
        return Propagator(DenseMap(ranks, matrix, size), readout)
