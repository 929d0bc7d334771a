"""The observables for the fluctuations of the charge that passes into leads.

They are quadratic in ρ, so the meter cannot read them. Their terms only make the run watch the contacts, and
a companion (`counter.py`) supplies their values.
"""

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
from .counter import ChargeCounter, CountedPair

__all__ = ["ChargeCovariance", "ChargeVariance"]


def _largest_supercurrent(system: System, number: int) -> float:
    """Return a bound on the current that a bound level can carry into the lead of that number.

    Such a level keeps its weight in the lead, so it brings only the charge that pairing converts there: 2 for
    each unit of the pairing terms in the cell, in the hops to both sides, and on the contact. Nor can the
    current exceed the contact's strength.
    """
    lead = system.lead(number)
    if lead.charge is None or system.charge is None:
        return 0.0
    cell, hop = (_norm_bound(pairing(matrix, lead.charge, lead.charge)) for matrix in (lead.cell, lead.hop))
    contact = _norm_bound(pairing(lead.contact, lead.charge, system.charge))
    return min(2 * (cell + 2 * hop + contact), _norm_bound(lead.contact))


def _norm_bound(matrix: Sparse) -> float:
    """Return a bound on the spectral norm: the geometric mean of the largest column sum and row sum."""
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())


class ChargeCovariance(Observable):
    """The covariance of the charges that have gone into two leads since t = 0.

    Its value is ½⟨ΔQ ΔQ′ + ΔQ′ ΔQ⟩ with ΔQ = Q − ⟨Q⟩, for all spins and in units of e². In a steady state it
    grows at the rate that `Stationary.noise` gives. At the time t, the error of a value V is within
    `tol` × (1 + hopping × t + abs(V)) for each bond of the contact.

    It cannot be combined with a mean field, feedback or `PaperBasis`.

    Parameters
    ----------
    lead, other : int
        The numbers of the two leads, which may be the same.
    excess : bool, optional
        Whether to subtract the covariance of the same system without its biases and drives. That doubles the
        time of a run.

    Examples
    --------
    What leaves one lead mostly enters the other, so their charges are anticorrelated.

    >>> from swpa_petsc import Lead, System, simulate
    >>> level = System([[0.3]], [Lead(0, -1, -0.5, bias=0.5), Lead(0, -1, -0.5)])
    >>> result = simulate(level, [10], observables={"across": ChargeCovariance(0, 1)}, tol=1e-2)
    >>> round(float(result.observables["across"][0]), 1)
    -0.4
    """

    all_energies = True

    @explaining_keywords
    def __init__(self, lead: int, other: int, *, excess: bool = False) -> None:
        if not isinstance(excess, (bool, np.bool_)):
            raise InputError(f"excess must be True or False, not {excess!r}.")
        self.lead, self.other = lead, other
        self.excess = bool(excess)

    def terms(self, system: System) -> Iterator[Term]:
        """Name the orbitals that a run must watch for this observable.

        Parameters
        ----------
        system : System
            The system that is run.

        Yields
        ------
        Term
            The terms of the currents into both leads. Their value is not used. Stored runs are told apart by
            their terms, so an excess marks its own with the opposite sign.
        """
        for lead in (self.lead, self.other):
            for term in LeadCurrent(lead).terms(system):
                yield term._replace(weight=-term.weight) if self.excess else term

    def supercurrent(self, system: System) -> float:
        """Bound the current of a bound level, whose filling must be the more exact the more it carries.

        Parameters
        ----------
        system : System
            The system that is run.

        Returns
        -------
        float
            The geometric mean of the bounds for the two leads, as an energy. It is 0 for a normal lead.
        """
        return math.sqrt(math.prod(_largest_supercurrent(system, lead) for lead in (self.lead, self.other)))

    def companion(self, engine: Engine) -> ChargeCounter | None:
        """Make the companion that supplies the values of all such observables of a run.

        Parameters
        ----------
        engine : Engine
            The engine of the run.

        Returns
        -------
        Companion or None
            None if the engine has that companion already.
        """
        if any(isinstance(companion, ChargeCounter) for companion in engine.companions):
            return None
        counted = [
            CountedPair(column, int(observable.lead), int(observable.other), observable.excess)
            for column, observable in enumerate(engine.problem.measured)
            if isinstance(observable, ChargeCovariance)
        ]
        return ChargeCounter(engine, counted, type(self).__name__)


class ChargeVariance(ChargeCovariance):
    """The variance of the charge that has gone into a lead since t = 0.

    Its value is ⟨Q²⟩ − ⟨Q⟩², for all spins and in units of e². It is the `ChargeCovariance` of the lead with
    itself, and has the same accuracy and limits. At kT = 0 even an undriven contact fluctuates, with a
    variance that grows as ln t.

    Parameters
    ----------
    lead : int
        The number of the lead.
    excess : bool, optional
        Whether to subtract the variance of the same system without its biases and drives, as an experiment
        does. That doubles the time of a run.

    Examples
    --------
    The noise that a pulse of the bias adds:

    >>> from swpa_petsc import Gaussian, Lead, System, simulate
    >>> level = System([[0.3]], [Lead(0, -1, -0.5, bias=Gaussian(0.5, 10, 3)), Lead(0, -1, -0.5)])
    >>> result = simulate(level, [40], observables={"noise": ChargeVariance(1, excess=True)}, tol=1e-2)
    >>> round(float(result.observables["noise"][0]), 2)
    0.15
    """

    @explaining_keywords
    def __init__(self, lead: int, *, excess: bool = False) -> None:
        super().__init__(lead, lead, excess=excess)
