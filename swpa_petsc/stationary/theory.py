"""`Stationary`: scattering theory of a system whose biases and drives are held fixed.

Transmissions come from the scattering states at one energy, and lead currents from their integral
(Büttiker, Phys. Rev. Lett. 57, 1986). Every other observable is read from the density matrix of `density.py`.
With `charge`, the particles and the holes of a normal lead are two *reservoirs* (see `model/frozen.py`).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, warn
from ..leads.dispersion import band_energies
from ..leads.wires import split_leads
from ..linalg.threads import blas_threads
from ..model.frozen import frozen_coefficients, reservoir_of, reservoirs
from ..model.keywords import explaining_keywords
from ..model.meter import cells_observed
from ..model.observables import LeadCurrent, Observable
from ..model.region import Region
from ..model.system import System, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from .bound import bound_energies
from .density import stationary_density
from .excess import excess_integral
from .noise import Fluctuations
from .resolvent import Resolvent, cells_needed
from .scattering import clear_of_edges, scatter
from .sea import warn_of
from .steady_state import SteadyState, biased_occupations, checked_fermi, steady_meter
from .waves import Waves

__all__ = ["Stationary"]

_TOL = 1e-8  # of all integrals and sums: a hundredth of the error from which a warning is given
_STEEP = 1e-3  # the change of T over the last energies that can be resolved, from which a warning is given


class Stationary(SteadyState):
    """The steady state of a system whose biases and drives are frozen.

    A lead with the bias U is filled up to its mu + U. A superconducting lead must have no bias; `Periodic`
    takes one that has. Energies are in the unit of the Hamiltonian, and ħ = 1.

    Parameters
    ----------
    system : System
        The device with its leads.
    mu, kT : float, default 0
        The chemical potential and the temperature of the bound states, and of every lead without its own.
    time : float, optional
        The time at which the waveforms are frozen. By default they take the values that they end on.

    Attributes
    ----------
    system : System
        The system that was given.

    Examples
    --------
    >>> from swpa_petsc import Ring
    >>> round(float(Stationary(Ring(16, 7, bias=0.5)).lead_currents()[1]), 6)
    0.141911
    """

    @explaining_keywords
    def __init__(
        self, system: System, *, mu: float = 0.0, kT: float = 0.0, time: float | None = None
    ) -> None:
        self.system = require_system(system)
        self._fermi = checked_fermi(system, mu, kT)
        self._ports = split_leads(system)
        region = Region(system, cells_needed(system, self._ports, [0] * len(system.leads)))
        self._coefficients = frozen_coefficients(region, time)  # the first are the leads' biases
        self._resolvent = Resolvent(region, self._ports, self._coefficients)
        self._occupations = biased_occupations(self.system, self._fermi, self._coefficients)

    def bands(self, lead: int, momenta: ArrayLike) -> Array:
        """Return the band structure of a lead, with its bias.

        Parameters
        ----------
        lead : int
            The number of the lead.
        momenta : array_like, shape (momenta,)
            The k of the waves exp(ik · cell), in radians for each cell.

        Returns
        -------
        ndarray, shape (momenta, bands)
            The energies, which rise along the second axis.
        """
        chosen = self.system.lead(lead)
        charges = np.ones(chosen.size) if chosen.charge is None else chosen.charge
        cell = chosen.cell.toarray() + self._coefficients[lead] * np.diag(charges)
        return band_energies(cell, chosen.hop.toarray(), real_array(momenta, "The momenta"))

    @blas_threads(1)
    def transmission(self, energy: ArrayLike, source: int = 0, drain: int = 1) -> Any:
        """Return the transmission T(E) from one lead into another, summed over their channels.

        Parameters
        ----------
        energy : float or array_like
            Exactly on a threshold, T is the limit from the side with fewer open channels.
        source, drain : int, default 0 and 1
            The numbers of the two leads. If they are the same, the result is the reflection.

        Returns
        -------
        float or ndarray, shape (energies,)
            T for one spin.
        """
        self.system.lead(source)
        self.system.lead(drain)
        owners, _ = reservoirs(self.system)
        if source != drain:
            return self._scattered(energy, np.outer(owners == drain, owners == source))
        return self._scattered(energy, -1.0 * np.outer(owners != drain, owners == source), source)

    @blas_threads(1)
    def andreev(self, energy: ArrayLike, source: int = 0, drain: int | None = None) -> Any:
        """Return the probability that particles from a normal lead leave as holes, summed over channels.

        Parameters
        ----------
        energy : float or array_like
            The energy of the particles.
        source : int, default 0
            The normal lead that they come from.
        drain : int, optional
            The normal lead that the holes enter; by default `source`.

        Returns
        -------
        float or ndarray, shape (energies,)
            The probability of Andreev reflection, or of crossed Andreev reflection.
        """
        if self.system.charge is None:
            raise InputError("Andreev reflection needs a system with charge.")
        _, signs = reservoirs(self.system)
        particles = self._of_normal_lead(source) & (signs > 0)
        holes = self._of_normal_lead(source if drain is None else drain) & (signs < 0)
        return self._scattered(energy, np.outer(holes, particles))

    @blas_threads(1)
    def conductance(self, energy: ArrayLike, lead: int = 0) -> Any:
        """Return the differential conductance dI/dV of a normal lead at kT = 0.

        Parameters
        ----------
        energy : float or array_like
            The energy up to which the lead is filled.
        lead : int, default 0
            The number of the lead.

        Returns
        -------
        float or ndarray, shape (energies,)
            The conductance in e²/h, spin included. Andreev reflection counts twice.
        """
        _, signs = reservoirs(self.system)
        own, energies = self._of_normal_lead(lead), real_array(energy, "The energies")
        total = np.zeros(len(energies))
        for sign in np.unique(signs):
            # The charge that the lead loses: 1 into another lead, and 2 if it comes back with the other sign.
            lost = np.where(own, 1 - sign * signs, 1)
            total += self._scattered(sign * energies, np.outer(lost, own & (signs == sign)))
        return self.system.spin * (total if np.ndim(energy) else float(total[0]))

    def _of_normal_lead(self, lead: int) -> Array:
        """Return a mask of the reservoirs of a lead, which must be a normal one."""
        if self.system.lead(lead).paired:
            raise InputError(f"Lead {lead} is superconducting, so it has no separate particles and holes.")
        owners, _ = reservoirs(self.system)
        return owners == lead

    def _scattered(self, energy: ArrayLike, weights: Array, reflecting: int | None = None) -> Any:
        """Return `_weighted_probability` at the user's energies, extrapolated to those at band edges."""
        energies = real_array(energy, "The energies")
        near, far, factor = clear_of_edges(self._resolvent, energies)
        values, moved = self._weighted_probability(near, weights, reflecting), factor != 0
        if moved.any():
            change = self._weighted_probability(far[moved], weights, reflecting) - values[moved]
            values[moved] = np.maximum(values[moved] + factor[moved] * change, 0)
            if np.abs(change).max() > _STEEP:
                worst = energies[moved][np.abs(change).argmax()]
                message = (
                    f"A band is flat at E = {worst:.9g}, and T changes there faster than rounding resolves."
                )
                warn(message, ToleranceWarning)
        return values if np.ndim(energy) else float(values[0])

    def _weighted_probability(self, energies: Array, weights: Array, reflecting: int | None) -> Array:
        """Return Σ weights[into, from] · probability over reservoirs, plus the channels of lead `reflecting`.

        A reflection is found as the number of open channels less all that is transmitted.
        """
        values = np.empty(len(energies))
        for batch in self._resolvent.batches(len(energies)):
            waves = scatter(self._resolvent, energies[batch])
            by_channel = weights[np.ix_(waves.reservoirs, waves.reservoirs)]
            values[batch] = (waves.channels.probabilities(waves.states) * by_channel).sum(axis=(1, 2))
        if reflecting is not None:
            for wire, orbitals in self._ports[reflecting]:
                _, sign = reservoir_of(self.system, reflecting, orbitals)
                values += wire.open_channels(energies - sign * self._coefficients[reflecting])
        return values

    @blas_threads(1)
    def scattering_states(self, energy: float, lead: int) -> Array:
        """Return the scattering states that come in from a lead, on the device.

        Parameters
        ----------
        energy : float
            Their energy.
        lead : int
            The number of the lead.

        Returns
        -------
        ndarray, shape (channels, device orbitals)
            States of unit flux. With several channels they are an orthonormal mixture of the Bloch waves.
        """
        self.system.lead(lead)
        energies = np.array([real_number(energy, "The energy")])
        waves = scatter(self._resolvent, clear_of_edges(self._resolvent, energies).near)
        owners, _ = reservoirs(self.system)
        return np.sqrt(2 * np.pi) * waves.states[0][: self.system.size, owners[waves.reservoirs] == lead].T

    @blas_threads(1)
    def lead_currents(self) -> Array:
        """Return the Landauer–Büttiker current into each lead.

        Returns
        -------
        ndarray, shape (leads,)
            Particles per unit of time, spin included.
        """
        count, unit = len(self.system.leads), self._resolvent.unit
        if not count:
            return np.empty(0)
        if self.system.charge is not None:  # the condensate carries charge too
            return self._means([LeadCurrent(k) for k in range(count)])
        # Only differences of the fillings count, so any lead can be the base.
        occupations = self._occupations._replace(base=self._occupations.reservoirs[0])

        def inflow(waves: Waves) -> Array:
            """Return Σ T (f_from − f_into)/2π (nodes, leads), in the energy unit."""
            filling = waves.excess(occupations)
            flow = waves.channels.probabilities(waves.states) * (filling[:, None, :] - filling[:, :, None])
            into = waves.reservoirs[:, None] == np.arange(count)
            return flow.sum(axis=2) @ into * (self.system.spin / (2 * np.pi * unit))

        integral = excess_integral(self._resolvent, occupations, inflow, _TOL)
        warn_of(integral.error, "Rounding makes the currents, in hoppings, uncertain")
        return integral.total(count) * unit

    @blas_threads(1)
    def noise(self) -> Array:
        """Return the noise of the lead currents at zero frequency.

        Returns
        -------
        ndarray, shape (leads, leads)
            S[k, l], the rate at which the covariance of the charges passed into leads k and l grows.
            The one-sided spectral density is 2S, so Schottky's 2eI is S = |I|.
        """
        return self._fluctuations().noise() if self.system.leads else np.empty((0, 0))

    @blas_threads(1)
    def fano_factor(self, lead: int = 0) -> float:
        """Return the noise of a lead over its mean current.

        Parameters
        ----------
        lead : int, default 0
            The number of the lead.

        Returns
        -------
        float
            S[lead, lead]/|I|. With no bias at kT = 0, its limit for a small bias on that lead.
        """
        self.system.lead(lead)
        return self._fluctuations().fano(lead, self.lead_currents()[lead])

    def _fluctuations(self) -> Fluctuations:
        """Return the noise of this state, which needs a region with the first cell of every lead."""
        return Fluctuations(self.system, self._ports, self._coefficients, self._occupations.reservoirs, _TOL)

    @blas_threads(1)
    def _means(self, observables: Sequence[Observable]) -> Array:
        system = self.system
        region = Region(system, cells_needed(system, self._ports, cells_observed(system, observables)))
        meter, pairs = steady_meter(
            region,
            observables,
            "A variance has no stationary value; noise() gives the rate at which it grows.",
            "The charge passed has no stationary value; use LeadCurrent.",
        )
        resolvent = Resolvent(region, self._ports, self._coefficients)
        rho, error = stationary_density(resolvent, pairs, self._fermi, self._occupations.reservoirs, _TOL)
        cause = "States within rounding of mu, of a flat band or of each other"
        warn_of(system.spin * error, f"{cause} make fillings uncertain")
        return meter.read(rho[None], self._coefficients[None])[0]

    @blas_threads(1)
    def bound_states(self, embedded: bool = False) -> Array:
        """Return the energies of the bound states.

        Parameters
        ----------
        embedded : bool, default False
            Whether to include those inside the leads' bands, which symmetry keeps from leaking.

        Returns
        -------
        ndarray, shape (states,)
            The rising energies. A degenerate level appears once for each of its states.
        """
        return bound_energies(self._resolvent, embedded)
