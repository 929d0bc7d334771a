"""The covariances of the system without its biases and drives.

That state is stationary, so the currents' correlation depends on one time,

    C_kl(τ) = Re tr(I_k U(τ) ρ I_l (1 − ρ) U†(τ)),    covariance(t) = ∫₀ᵗ (t − τ) (C_kl + C_lk) dτ,

and only the columns ρ|b⟩ and (1 − ρ)|b⟩ of the contacts' orbitals need to be moved.
"""

from collections.abc import Sequence

import numpy as np

from ..engine.engine import Engine
from ..engine.schedule import Piece
from ..engine.span import Span
from ..linalg.operators import adjoint, product
from ..model.current_operator import CurrentOperator
from ..numerics.arrays import Array, Tree
from .carrier import carry
from .frame import Frame
from .stretch import stretches


class Undriven:
    """`pairs` index into `currents`, and `orbitals` are those of the region that they need."""

    def __init__(
        self,
        engine: Engine,
        currents: Sequence[CurrentOperator],
        orbitals: Array,
        pairs: Sequence[tuple[int, int]],
    ) -> None:
        # A twin in the same modes, so that it and the driven engine each keep their own tables.
        self._engine = Engine(engine.modes, engine.problem)
        self._currents, self._orbitals, self._pairs = currents, orbitals, pairs
        self._watched = np.searchsorted(engine.problem.watched, orbitals)
        identity = np.eye(len(orbitals), dtype=complex)[None]
        self._matrices = [current.between(identity, identity, orbitals)[0] for current in currents]
        self._rate, self._covariance = np.zeros(len(pairs)), np.zeros(len(pairs))

    def start(self, frame: Frame) -> None:
        modes, orbitals = self._engine.modes, adjoint(frame.present())
        fillings, own_rows = frame.fillings[:, None], frame.amplitudes()[modes.ranks.own(modes.size)]
        self._block = product(own_rows, np.hstack([fillings * orbitals, (1 - fillings) * orbitals]))

    def advance(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Move over the spans of the driven run. Returns the covariances (outputs, pairs) for one spin."""
        flow, covariance = self._engine.parts.flow, np.tile(self._covariance, (len(outputs), 1))
        for span in map(self._without_drives, spans):
            [piece] = span.pieces
            self._block, psi = carry(self._engine, self._block, span, flow.nodes(piece))
            for stretch in stretches(flow, piece, psi[:, self._watched]):
                times, psi = stretch.chebyshev()
                inside = stretch.holds(outputs)
                ends = np.append(outputs[inside], stretch.end)
                weights, correlation = stretch.integrals(ends), self._correlation(psi)
                values = self._covariance + np.outer(ends - stretch.start, self._rate)
                values += (weights * np.subtract.outer(ends, times)) @ correlation
                covariance[inside], self._covariance = values[:-1], values[-1]
                self._rate = self._rate + weights[-1] @ correlation
        return covariance

    def _without_drives(self, span: Span) -> Span:
        problem, nothing = self._engine.problem, np.zeros_like(span.steady)
        whole = span.due and span.phases[0] == 0
        repeats = int(problem.horizon / (span.end - span.start)) if whole else 0
        pieces = [Piece(span.start, span.end, nothing[None])]
        return span._replace(pieces=pieces, steady=nothing, varying=nothing != 0, repeats=repeats)

    def _correlation(self, psi: Array) -> Array:
        """C_kl + C_lk (times, pairs), from ψ (times, orbitals, columns)."""
        particles, holes = np.split(psi, 2, axis=2)
        elements = [current.between(holes, particles, self._orbitals) for current in self._currents]
        table = np.einsum("ktab,lba->tkl", np.array(elements), np.array(self._matrices)).real
        return np.column_stack([table[:, k, m] + table[:, m, k] for k, m in self._pairs])

    def state(self) -> Tree:
        modes = self._engine.modes
        block = modes.ranks.gather(self._block, modes.size)
        return {"block": block, "rate": self._rate, "covariance": self._covariance}

    def restore(self, state: Tree) -> None:
        modes = self._engine.modes
        self._block = state["block"][modes.ranks.own(modes.size)]
        self._rate, self._covariance = state["rate"], state["covariance"]
