"""The currents whose fluctuations a run counts."""

from collections.abc import Sequence

import numpy as np

from ..engine.engine import Engine
from ..linalg.operators import adjoint, product
from ..linalg.ranks import together
from ..model.current_operator import CurrentOperator
from ..numerics.arrays import Array
from .stretch import Stretch

Factors = tuple[Array, Array]  # those of a `CurrentOperator`


class Contacts:
    """`pairs` index into `currents`. These need `orbitals` of the region, at `watched` among the watched."""

    def __init__(self, engine: Engine, pairs: Sequence[tuple[int, int]]) -> None:
        self._engine, leads = engine, sorted({lead for pair in pairs for lead in pair})
        self.pairs = [(leads.index(lead), leads.index(other)) for lead, other in pairs]
        self.currents = [CurrentOperator(engine.problem.region, lead) for lead in leads]
        self.orbitals = np.unique(np.concatenate([current.orbitals for current in self.currents]))
        self.watched = np.searchsorted(engine.problem.watched, self.orbitals)
        self._driven = any(current.driven for current in self.currents)

    def factors(self, times: Array, psi: Array) -> list[Factors]:
        coefficients = None
        if self._driven:
            with together(self._engine.problem.world):
                coefficients = self._engine.problem.region.coefficients(times)
        return [current.factors(psi, self.orbitals, coefficients) for current in self.currents]

    def charges(self, stretches: Sequence[Stretch], columns: slice) -> list[Array]:
        """For each current, these columns of q = ∫ ψ† I ψ dt over the stretches."""
        times, weights, psi = map(np.concatenate, zip(*(stretch.gauss() for stretch in stretches)))
        charges = []
        for surface, device in self.factors(times, psi):
            surface, device = stacked(surface), stacked(device * weights[:, None, None])
            half = product(adjoint(surface), device[:, columns])
            whole = (columns.step or 1) == 1
            half += adjoint(half) if whole else product(adjoint(device), surface[:, columns])
            charges.append(half)
        return charges


def stacked(factor: Array) -> Array:
    """(times × rank, columns)."""
    return factor.reshape(factor.shape[0] * factor.shape[1], factor.shape[2])


def overlap(first: Array, second: Array) -> float:
    """Re tr(first† · second)."""
    return float(np.vdot(first.ravel("F"), second.ravel("F")).real)
