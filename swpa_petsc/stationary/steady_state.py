"""What `Stationary` and `Periodic` share: their arguments and reservoirs, and how means are asked for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError, real_number
from ..leads.fermi import Fermi
from ..model.frozen import reservoirs
from ..model.meter import Meter
from ..model.observables import Current, Density, Observable, named_observables
from ..model.region import Region
from ..model.system import System, as_list
from ..numerics.arrays import Array
from .resolvent import lead_occupations
from .terminals import Occupations


def checked_fermi(system: System, mu: float, kT: float) -> Fermi:
    """Return the Fermi function for a user's `mu` and `kT`, after checking them against the system."""
    fermi = Fermi(real_number(mu, "mu"), real_number(kT, "kT", least=0))
    system.check_mu(fermi.mu)
    return fermi


def biased_occupations(system: System, fermi: Fermi, biases: Array) -> Occupations:
    """Return the Fermi functions when each lead is lifted by its bias, and its holes are lowered."""
    unbiased = lead_occupations(system, fermi)
    lifted = [
        Fermi(unbiased[lead].mu + sign * biases[lead], unbiased[lead].kT)
        for lead, sign in zip(*reservoirs(system))
    ]
    return Occupations(fermi, lifted)


def steady_meter(
    region: Region, observables: Sequence[Observable], no_variance: str, no_charge: str
) -> tuple[Meter, tuple[Array, Array]]:
    """Return the meter of the observables, and the pairs of the region's orbitals whose ρ it reads.

    What accumulates has no steady value. The two messages refuse a variance and a charge passed.
    """
    if any(getattr(observable, "all_energies", False) for observable in observables):
        raise InputError(no_variance)
    meter = Meter(region, observables)
    if meter.cumulative.any():
        raise InputError(no_charge)
    return meter, (meter.sites[meter.pairs[0]], meter.sites[meter.pairs[1]])


class SteadyState:
    """A state that has forgotten its start. A subclass supplies `_means`."""

    def _means(self, observables: Sequence[Observable]) -> Array:
        """Return the value of each observable, or its mean over a period."""
        raise NotImplementedError

    def currents(self, pairs: Iterable[Any]) -> Array:
        """Return the particle current along each bond, or its mean over a period.

        Parameters
        ----------
        pairs : iterable of (a, b)
            The two ends of each bond: orbitals, names of sites, or (lead, cell, orbital).

        Returns
        -------
        ndarray, shape (pairs,)
            The current from a to b in particles per unit of time, persistent currents included.
        """
        return self._means([Current([pair]) for pair in as_list(pairs, "pairs")])

    def densities(self, orbitals: Iterable[Any]) -> Array:
        """Return the density on each orbital, or its mean over a period.

        Parameters
        ----------
        orbitals : iterable
            Orbitals of the device, names of sites, or (lead, cell, orbital).

        Returns
        -------
        ndarray, shape (orbitals,)
            The number of particles, spin included.
        """
        return self._means([Density([orbital]) for orbital in as_list(orbitals, "orbitals")])

    def measure(self, observables: Mapping[str, Observable]) -> dict[str, float]:
        """Return the values of named observables, or their means over a period.

        Parameters
        ----------
        observables : mapping of str to Observable
            Such as `Ring.branches()`. Those that accumulate, like `ChargePassed`, are refused.

        Returns
        -------
        dict of str to float
            The value of each observable under its name, in the observable's own unit.
        """
        values = self._means(named_observables(observables))
        return dict(zip(observables, values.tolist()))
