"""Tells what a few orbitals would show under a drive of low rank, cheaply enough to try many drives.

A drive that depends on the electrons is found by iteration, and each trial needs ρ on a few orbitals at fixed
times of the period. That takes the `GaussStep` of `respond.py`, with two savings:

- The step's sources R and the undriven ψ₀ have few rows, so only the small subspace that those rows span
  matters. The electrons enter as their density matrix in that subspace, and are not moved.
- C is formed from stored matrices, in which it must be linear. A trial then needs no communication, and one
  rank can iterate alone.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.operators import adjoint, product
from ...linalg.ranks import agreed, on_root, summed
from ...model.survey import Piece
from ...numerics.arrays import Array
from ..electrons import Electrons
from ..span import Span
from ..way import Parts
from .gauss_step import GaussStep
from .respond import Respond
from .reuse import ReusePeriod

_DROPPED = 0.1  # the weight of a direction that the subspace may lack, in errors of a step; a safety factor
_ROUNDING = 1e-12  # in energy units: a smaller departure of C from linearity is rounding


class _TrialTables(NamedTuple):
    """The tables of one `step` within the subspace. The symbols are those of `gauss_step.py`."""

    step: GaussStep
    subspace: Array  # orthonormal rows (directions, active columns)
    sources: Array  # R (unknowns, directions)
    undriven: Array  # ψ₀ (times × orbitals, directions)
    response: Array  # K (times × orbitals, unknowns)
    slopes: Array | None  # dC/d coefficient (terms, driven, driven), or None if C is not linear


class Trials(Respond):
    """A `Respond` that also predicts ψ on the watched orbitals `rows` at `fractions` of a period.

    Call `prepare` at the start of a period, then `psi` for any number of drives, and `advance` with the
    drive that was chosen.
    """

    def __init__(self, parts: Parts, reuse: ReusePeriod, rows: Array, fractions: Array) -> None:
        super().__init__(parts, reuse)
        self._ranks = parts.modes.ranks
        self._orbitals, self._times = rows, fractions * self._length
        self._fewest_nodes = 0
        self._tables: _TrialTables | None = None
        self.density = np.empty((0, 0), complex)  # the electrons' ρ in the subspace, at the period's start

    def _node_count(self, piece: Piece) -> int:
        """Return no fewer nodes than before, so that a first guess and its improvements share one step."""
        return max(self._fewest_nodes, super()._node_count(piece))

    @property
    def prepared(self) -> bool:
        """Whether `prepare` has been called."""
        return self._tables is not None

    def resolves(self, piece: Piece) -> bool:
        """Tell whether the prepared step has nodes enough for the drive of `piece`."""
        return self._tables is not None and self._node_count(piece) <= len(self._tables.step.nodes)

    def prepare(self, electrons: Electrons, span: Span, piece: Piece | None) -> bool:
        """Get ready for drives like that of `piece`, or like the last ones if it is None. Collective.

        Returns False if the drives cannot be tried, because C is not linear in the coefficients of H.
        """
        if piece is not None:
            self._fewest_nodes = self._node_count(piece)
        step = self._step_for(span, self._fewest_nodes)
        if not (self._tables and self._tables.step is step):
            self._tables = self._new_tables(step, span)
        modes, subspace = self.parts.modes, self._tables.subspace
        density = np.zeros((len(subspace), len(subspace)), complex, "F")
        for panel in electrons.panels:
            part = product(subspace, self._ranks.gather(modes.reduce.apply(panel.amplitudes), modes.active))
            density += product(part * panel.weights, adjoint(part))
        self.density = summed(self._ranks.across, density)
        return self._tables.slopes is not None

    def _new_tables(self, step: GaussStep, span: Span) -> _TrialTables:
        """Find the subspace that the rows of R and ψ₀ span, and express both in it."""
        own_columns, response = step.readout(step.period.series[:, self._orbitals], self._times)
        undriven = self._ranks.gather(own_columns.T, self.parts.modes.active).T
        rows = np.vstack([step.sources, undriven])
        sizes, subspace = on_root(self._ranks.world, lambda: np.linalg.svd(rows, full_matrices=False)[1:])
        subspace = subspace[sizes > _DROPPED * self.parts.accuracy]
        sources, undriven = (product(table, adjoint(subspace)) for table in (step.sources, undriven))
        return _TrialTables(step, subspace, sources, undriven, response, self._slopes(step, span))

    def _slopes(self, step: GaussStep, span: Span) -> Array | None:
        """Return dC/d coefficient on the driven rows, by differences at the first node.

        Returns None unless these slopes give C at all nodes for one more, random drive.
        """
        steady, flow, node = step.period.coefficients, self.parts.flow, float(step.nodes[0])
        nudges = span.varying * flow.unit_coefficients
        undriven = step.driven_block(node, steady)
        slopes = np.zeros((len(steady), *undriven.shape), complex)
        for k in np.setdiff1d(np.flatnonzero(span.varying), [bias.lead for bias in step.drive.biases]):
            nudged = np.where(np.arange(len(steady)) == k, steady + nudges, steady)
            slopes[k] = (step.driven_block(node, nudged) - undriven) / nudges[k]
        change = nudges * np.random.default_rng(0).uniform(-1, 0, len(steady))
        coefficients = np.tile(steady + change, (len(step.nodes), 1))
        exact = step.driven_couplings(coefficients, step.nodes[:, None] * coefficients)
        linear = np.abs(exact - np.tensordot(change, slopes, 1)).max(initial=0) < _ROUNDING * flow.unit
        return slopes if agreed(self._ranks.world, linear) else None

    def psi(self, piece: Piece) -> Array:
        """Return ψ (times, orbitals, directions) under the drive of `piece`; then ρ = ψ · `density` · ψ†."""
        tables = self._tables
        assert tables and tables.slopes is not None
        step = tables.step
        at_nodes, at_times = step.angles(piece, self._times)
        changes = step.coefficients(piece) - step.period.coefficients
        scattered = step.scattered(np.tensordot(changes, tables.slopes, 1), at_nodes, tables.sources)
        shape = len(self._times), len(self._orbitals), len(tables.subspace)
        psi = (tables.undriven + tables.response @ scattered).reshape(shape)
        step.undo_gauge(psi, at_times, self._orbitals)
        return psi
