"""What a few orbitals would show under a drive of low rank, cheaply enough to try many drives."""

from typing import NamedTuple

import numpy as np

from ...linalg.factorise import solve
from ...linalg.operators import adjoint, product
from ...linalg.ranks import agreed, on_root, summed
from ...numerics import chebyshev
from ...numerics.arrays import Array, unit_rows
from ..electrons import Electrons
from ..schedule import Piece
from ..span import Span
from ..way import Parts
from .contacts import acted
from .respond import Respond, _Rule
from .reuse import ReusePeriod


class _Tables(NamedTuple):
    """R, and the undriven ψ, on the few orthonormal rows `frame` of the active space that they reach."""

    rule: _Rule
    frame: Array
    sources: Array
    undriven: Array  # (times · orbitals, frame)
    reached: Array  # (times · orbitals, the rule's rows): what each C y adds to that
    terms: Array | None  # (coefficients, driven, driven), or None if C is not linear in them


class Trials(Respond):
    """`Respond`, which can also tell ψ on the watched orbitals `rows` at `fractions` of a period."""

    def __init__(self, parts: Parts, reuse: ReusePeriod, rows: Array, fractions: Array) -> None:
        super().__init__(parts, reuse)
        self._rows, self._times, self._count = rows, fractions * self._length, 0
        self._tables: _Tables | None = None
        self.density = np.empty((0, 0), complex)  # of the electrons, in the tables' frame

    def _node_count(self, piece: Piece) -> int:
        """It never falls, so that a first guess and its improvements share one rule."""
        return max(self._count, super()._node_count(piece))

    @property
    def prepared(self) -> bool:
        return self._tables is not None

    def resolves(self, piece: Piece) -> bool:
        """Whether the rule of `prepare` has nodes enough for this drive."""
        return self._tables is not None and self._node_count(piece) <= len(self._tables.rule.nodes)

    def prepare(self, electrons: Electrons, span: Span, piece: Piece | None) -> bool:
        """For drives like `piece`, or the last. False if they cannot be tried. Collective."""
        contacts, rule = self._contacts_of(span), self._rule
        self._count = self._node_count(piece) if piece else self._count
        period = self._reuse.period(span, contacts.rows)
        if not (
            rule and rule.period is period and rule.contacts is contacts and len(rule.nodes) >= self._count
        ):
            self._rule = rule = self._new_rule(period, contacts, self._count + 1)
        if not (self._tables and self._tables.rule is rule):
            self._tables = self._new_tables(rule, span)
        modes, frame = self.parts.modes, self._tables.frame
        density = np.zeros((len(frame),) * 2, complex, "F")
        for panel in electrons.panels:
            part = product(frame, self._ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active))
            density += product(part * panel.weights, adjoint(part))
        self.density = summed(self._ranks.across, density)
        return self._tables.terms is not None

    def _new_tables(self, rule: _Rule, span: Span) -> _Tables:
        ranks, size = self._ranks, self.parts.modes.active
        undriven = chebyshev.evaluate(rule.period.series[:, self._rows], self._times, 0, self._length)
        undriven = undriven.reshape(len(self._times) * len(self._rows), ranks.own_count(size))
        undriven = ranks.gather(np.asfortranarray(undriven.T), size).T
        both = np.vstack([rule.sources, undriven])
        sizes, frame = on_root(ranks.world, lambda: np.linalg.svd(both, full_matrices=False)[1:])
        frame = frame[sizes > self.parts.accuracy / 10]
        weights = chebyshev.evaluate(rule.integrals, self._times, 0, self._length)
        weights = np.kron(weights, np.ones((len(self._rows), rule.contacts.rank)))
        reached = -1j * weights * product(undriven, adjoint(rule.sources))
        sources, undriven = (product(part, adjoint(frame)) for part in (rule.sources, undriven))
        return _Tables(rule, frame, sources, undriven, reached, self._linear_terms(rule, span))

    def _linear_terms(self, rule: _Rule, span: Span) -> Array | None:
        """By differences, and checked on one more drive."""
        driven, steady, flow = rule.contacts.driven, rule.period.coefficients, self.parts.flow
        terms = np.zeros((len(steady), len(driven), len(driven)), complex)
        if not len(driven):
            return terms
        columns = unit_rows(driven, self.parts.modes.active).T
        steps = span.varying * flow.unit_coefficients
        for k in np.setdiff1d(np.flatnonzero(span.varying), [gauge.lead for gauge in rule.contacts.gauges]):
            changed = acted(self.parts, rule.nodes[0], steady + steps * (np.arange(len(steps)) == k), columns)
            terms[k] = (changed[driven] - rule.undriven[0][:, : len(driven)]) / steps[k]
        change = steps * np.random.default_rng(0).uniform(-1, 0, len(steps))
        piece = Piece(0.0, self._length, (steady + change)[None])
        exact = self._couplings(rule, piece, np.outer(rule.nodes, piece.series[0]))[
            :, : len(driven), : len(driven)
        ]
        linear = np.abs(exact - np.tensordot(change, terms, 1)).max() < 1e-12 * flow.unit
        return terms if agreed(self._ranks.world, linear) else None

    def psi(self, piece: Piece) -> Array:
        """(times, orbitals, frame), such that ρ = ψ · `density` · ψ†."""
        assert self._tables
        rule, _, sources, undriven, reached, terms = self._tables
        assert terms is not None
        contacts, count, length = rule.contacts, len(rule.nodes), self._length
        turning = chebyshev.integral(piece.series, 0, length)
        turned = chebyshev.evaluate(turning, np.concatenate([rule.nodes, self._times]), 0, length)
        couplings, first = np.zeros((count, contacts.rank, contacts.rank), complex), len(contacts.driven)
        if contacts.gauges:
            gauged = rule._replace(contacts=contacts._replace(driven=contacts.driven[:0]))
            couplings[:, first:, first:] = self._couplings(gauged, piece, turned[:count])
        if first:
            changes = chebyshev.evaluate(piece.series, rule.nodes, 0, length) - rule.period.coefficients
            couplings[:, :first, :first] = np.tensordot(changes, terms, 1)
        system = (rule.kernel.reshape(-1, count, contacts.rank).swapaxes(0, 1) @ couplings).swapaxes(0, 1)
        solved = solve(system.reshape(rule.kernel.shape) + np.eye(len(sources)), sources)
        currents = (couplings @ solved.reshape(count, contacts.rank, -1)).reshape(sources.shape)
        psi = (undriven + reached @ currents).reshape(len(self._times), len(self._rows), sources.shape[1])
        for gauge in contacts.gauges:
            psi[:, gauge.watched[self._rows]] *= np.exp(-1j * turned[count:, gauge.lead])[:, None, None]
        return psi
