"""The currents whose fluctuations a run counts, as matrices between the columns of a frame.

The current into a lead has low rank. With b the orbitals of the lead's first cell, and φ_b in the device,

    I = Σ_b |b⟩⟨φ_b| + |φ_b⟩⟨b|.

So the charge that passes in some interval is the Hermitian matrix

    q = ∫ ψ† I ψ dt = ∫ (S† D + D† S) dt,

with the two thin *factors* S = ⟨b|ψ⟩ on the lead's surface and D = ⟨φ_b|ψ⟩ in the device.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..bases.problem import Problem
from ..linalg.operators import adjoint, product
from ..linalg.ranks import together
from ..model.current_operator import CurrentOperator
from ..numerics.arrays import Array


class CurrentFactors(NamedTuple):
    """The factors of one lead's current, each of the shape (times, orbitals b, columns)."""

    surface: Array  # S
    device: Array  # D


class CountedCurrents:
    """The currents into all leads that occur in some pairs of leads.

    These `leads` are numbered from 0 in rising order, and `pairs` holds the given pairs in those numbers.
    The currents need ψ on `orbitals`, which are positions among the watched orbitals.
    """

    def __init__(self, problem: Problem, pairs: Sequence[tuple[int, int]]) -> None:
        self._problem = problem
        self.leads = sorted({lead for pair in pairs for lead in pair})
        self.pairs = [(self.leads.index(lead), self.leads.index(other)) for lead, other in pairs]
        self._operators = [CurrentOperator(problem.region, lead) for lead in self.leads]
        self._in_region = np.unique(np.concatenate([operator.orbitals for operator in self._operators]))
        self.orbitals = np.searchsorted(problem.watched, self._in_region)
        self._driven = any(operator.driven for operator in self._operators)

    def factors(self, times: Array, psi: Array) -> list[CurrentFactors]:
        """Return the factors of each lead's current, from ψ (times, orbitals, columns)."""
        coefficients = None
        if self._driven:
            with together(self._problem.world):
                coefficients = self._problem.region.coefficients(times)
        return [CurrentFactors(*each.factors(psi, self._in_region, coefficients)) for each in self._operators]

    def charges(self, times: Array, weights: Array, psi: Array, columns: slice = slice(None)) -> list[Array]:
        """Return the given `columns` of each lead's q, from ψ at the `times` of a rule with these weights."""
        charges = []
        for factors in self.factors(times, psi):
            surface, device = as_rows(factors.surface), as_rows(factors.device * weights[:, None, None])
            charge = product(adjoint(surface), device[:, columns])
            is_whole = len(charge) == charge.shape[1]  # then D† S is the adjoint of S† D
            charge += adjoint(charge) if is_whole else product(adjoint(device), surface[:, columns])
            charges.append(charge)
        return charges


def as_rows(factor: Array) -> Array:
    """Merge the first two axes of a factor, so that a product sums over both times and orbitals."""
    times, orbitals, columns = factor.shape
    return factor.reshape(times * orbitals, columns)


def real_trace(first: Array, second: Array) -> float:
    """Return Re tr(first† · second), which is tr(first · second) for Hermitian matrices."""
    return float(np.vdot(first.ravel("F"), second.ravel("F")).real)
