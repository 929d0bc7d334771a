"""The fluctuations of the charge that passes into leads."""

import math
from collections.abc import Iterator

import numpy as np

from ..engine.engine import Engine
from ..errors import InputError
from ..model.charges import pairing
from ..model.keywords import explaining_keywords
from ..model.observables import LeadCurrent, Observable, Term
from ..model.system import System
from ..numerics.arrays import Sparse
from .counter import Counted, Counter

__all__ = ["ChargeCovariance", "ChargeVariance"]


def _largest_supercurrent(system: System, number: int) -> float:
    """A level that stays can bring a lead only the charge that pairing turns there: 2 for each unit of Δ."""
    lead = system.lead(number)
    if lead.charge is None or system.charge is None:
        return 0.0
    cell, hop = (_norm(pairing(matrix, lead.charge, lead.charge)) for matrix in (lead.cell, lead.hop))
    across = _norm(pairing(lead.contact, lead.charge, system.charge))
    return min(2 * (cell + 2 * hop + across), _norm(lead.contact))


def _norm(matrix: Sparse) -> float:
    """An upper bound on the spectral norm."""
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())


class ChargeCovariance(Observable):
    """½⟨ΔQ ΔQ′ + ΔQ′ ΔQ⟩ for the charges that have gone into two leads since t = 0, with all spins.

    With `excess`, that of the same system without its biases and drives is subtracted.
    """

    all_energies = True

    @explaining_keywords
    def __init__(self, lead: int, other: int, *, excess: bool = False) -> None:
        if not isinstance(excess, (bool, np.bool_)):
            raise InputError(f"excess must be True or False, not {excess!r}.")
        self.lead, self.other, self.excess = lead, other, bool(excess)

    def terms(self, system: System) -> Iterator[Term]:
        """They only name the orbitals to watch; the companion supplies the value.

        Stored runs are told apart by their terms, so an excess marks its own with a sign.
        """
        for lead in (self.lead, self.other):
            for term in LeadCurrent(lead).terms(system):
                yield term._replace(weight=-term.weight) if self.excess else term

    def supercurrent(self, system: System) -> float:
        """The geometric mean, over the two leads, of the most current that a bound level can carry there."""
        return math.sqrt(math.prod(_largest_supercurrent(system, lead) for lead in (self.lead, self.other)))

    def companion(self, engine: Engine) -> Counter | None:
        """One serves all such observables of a run."""
        if any(isinstance(companion, Counter) for companion in engine.companions):
            return None
        counted = [
            Counted(column, int(observable.lead), int(observable.other), observable.excess)
            for column, observable in enumerate(engine.problem.measured)
            if isinstance(observable, ChargeCovariance)
        ]
        return Counter(engine, counted, type(self).__name__)


class ChargeVariance(ChargeCovariance):
    """The variance of the charge that has gone into a lead since t = 0, with all spins.

    With `excess`, that of the same system without its biases and drives is subtracted.

    >>> from swpa_petsc import Gaussian, Lead, System, simulate
    >>> level = System([[0.3]], [Lead(0, -1, -0.5, bias=Gaussian(0.5, 10, 3)), Lead(0, -1, -0.5)])
    >>> noise = simulate(level, [40], observables={"noise": ChargeVariance(1, excess=True)})
    >>> round(float(noise.observables["noise"][0]), 3)
    0.154
    """

    @explaining_keywords
    def __init__(self, lead: int, *, excess: bool = False) -> None:
        super().__init__(lead, lead, excess=excess)
