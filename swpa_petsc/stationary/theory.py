"""Scattering theory of a system whose biases and drives are held fixed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number, warn
from ..leads.dispersion import band_energies
from ..leads.fermi import Fermi
from ..leads.wires import split_leads
from ..linalg.threads import blas_threads
from ..model.frozen import frozen_coefficients, reservoir_of, reservoirs
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, LeadCurrent, Observable, named_observables
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from . import window
from .bound import bound_energies
from .density import stationary_density
from .nodes import Nodes
from .noise import Fluctuations
from .resolvent import Resolvent, cells_needed, lead_occupations
from .sea import warn_of
from .waves import Waves, clear_of_edges, scatter

__all__ = ["Stationary"]

_TOL = 1e-8
_STEEP = 1e-3  # the change of T over the last energies that can be resolved, from which a warning is given


class Stationary:
    """The system frozen at `time`; by default with the values that its waveforms end on.

    A lead with bias U is filled up to its mu + U. Bound states are filled by `mu` and `kT`.
    A superconducting lead must have no bias; `Periodic` takes one that has.

    >>> from swpa_petsc import Ring
    >>> round(float(Stationary(Ring(16, 7, bias=0.5)).lead_currents()[1]), 6)
    0.141911
    """

    @explaining_keywords
    def __init__(
        self, system: System, *, mu: float = 0.0, kT: float = 0.0, time: float | None = None
    ) -> None:
        self.system = require_system(system)
        self._fermi = Fermi(real_number(mu, "mu"), real_number(kT, "kT", least=0))
        system.check_mu(self._fermi.mu)
        self._ports = split_leads(system)
        region = Region(system, cells_needed(system, self._ports, [0] * len(system.leads)))
        self._coefficients = frozen_coefficients(region, time)
        self._resolvent = Resolvent(region, self._ports, self._coefficients)
        occupations = lead_occupations(system, self._fermi)
        self._leads = [
            Fermi(occupations[k].mu + sign * self._coefficients[k], occupations[k].kT)
            for k, sign in zip(*reservoirs(system))
        ]

    def bands(self, lead: int, momenta: ArrayLike) -> Array:
        """Energies (momenta, bands) of a lead's waves exp(ik · cell), bias included."""
        chosen = self.system.lead(lead)
        lift = self._coefficients[lead] * np.diag(
            np.ones(chosen.size) if chosen.charge is None else chosen.charge
        )
        return band_energies(
            chosen.cell.toarray() + lift, chosen.hop.toarray(), real_array(momenta, "The momenta")
        )

    @blas_threads(1)
    def transmission(self, energy: ArrayLike, source: int = 0, drain: int = 1) -> Any:
        """T(E) from lead `source` into lead `drain`; the reflection if they are the same.

        Exactly on a threshold it is the limit from the side with fewer open channels.
        """
        self.system.lead(source), self.system.lead(drain)
        owners, _ = reservoirs(self.system)
        if source != drain:
            return self._scattered(energy, np.outer(owners == drain, owners == source))
        return self._scattered(energy, -1.0 * np.outer(owners != drain, owners == source), source)

    @blas_threads(1)
    def andreev(self, energy: ArrayLike, source: int = 0, drain: int | None = None) -> Any:
        """The probability that particles from the normal lead `source` enter `drain` (itself) as holes."""
        if self.system.charge is None:
            raise InputError("Andreev reflection needs a system with charge.")
        owners, signs = reservoirs(self.system)
        particles = (owners == self._normal(source)) & (signs > 0)
        holes = (owners == self._normal(source if drain is None else drain)) & (signs < 0)
        return self._scattered(energy, np.outer(holes, particles))

    @blas_threads(1)
    def conductance(self, energy: ArrayLike, lead: int = 0) -> Any:
        """dI/dV in e²/h, spin included, of a normal lead at kT = 0 that is filled up to `energy`."""
        owners, signs = reservoirs(self.system)
        inside, energies = owners == self._normal(lead), real_array(energy, "The energies")
        total = sum(
            self._scattered(sign * energies, np.outer(1 - sign * signs * inside, inside & (signs == sign)))
            for sign in np.unique(signs)
        )
        return self.system.spin * (total if np.ndim(energy) else float(np.sum(total)))

    def _normal(self, lead: int) -> int:
        if self.system.lead(lead).paired:
            raise InputError(f"Lead {lead} is superconducting, so it has no separate particles and holes.")
        return lead

    def _scattered(self, energy: ArrayLike, weights: Array, reflected: int | None = None) -> Any:
        """Σ weights[into, from] · probability, over reservoirs; plus the channels of lead `reflected`."""
        energies = real_array(energy, "The energies")
        clear, farther, lever = clear_of_edges(self._resolvent, energies)
        values, moved = self._transmission(clear, weights, reflected), lever != 0
        if moved.any():
            change = self._transmission(farther[moved], weights, reflected) - values[moved]
            values[moved] = np.maximum(values[moved] + lever[moved] * change, 0)
            if np.abs(change).max() > _STEEP:
                worst = energies[moved][np.abs(change).argmax()]
                message = (
                    f"A band is flat at E = {worst:.9g}, and T changes there faster than rounding resolves."
                )
                warn(message, ToleranceWarning)
        return values if np.ndim(energy) else float(values[0])

    def _transmission(self, energies: Array, weights: Array, reflected: int | None) -> Array:
        values = np.empty(len(energies))
        for batch in self._resolvent.batches(len(energies)):
            waves = scatter(self._resolvent, energies[batch])
            values[batch] = (waves.probabilities * weights[np.ix_(waves.leads, waves.leads)]).sum(axis=(1, 2))
        if reflected is not None:
            for wire, orbitals in self._ports[reflected]:
                sign = reservoir_of(self.system, reflected, orbitals)[1]
                values += wire.open_channels(energies - sign * self._coefficients[reflected])
        return values

    @blas_threads(1)
    def scattering_states(self, energy: float, lead: int) -> Array:
        """The states (channels, device orbitals) that come in from `lead` with unit flux.

        With several channels they are an orthonormal mixture of the lead's Bloch waves.
        """
        self.system.lead(lead)
        clear = clear_of_edges(self._resolvent, np.array([real_number(energy, "The energy")]))[0]
        waves = scatter(self._resolvent, clear)
        return (
            np.sqrt(2 * np.pi) * waves.states[0][: self.system.size, waves.leads % len(self._ports) == lead].T
        )

    @blas_threads(1)
    def lead_currents(self) -> Array:
        """The Landauer–Büttiker particle current into each lead."""
        resolvent, leads = self._resolvent, self._leads
        if not leads:
            return np.empty(0)
        if self.system.charge is not None:  # the condensate carries charge too
            return self._measure([LeadCurrent(k) for k in range(len(self._ports))])

        def inflow(nodes: Nodes, waves: Waves) -> Array:
            filling = window.excess_filling(waves, leads, leads[0], nodes)
            flow = waves.probabilities * (filling[:, None, :] - filling[:, :, None])
            into = waves.leads[:, None] == np.arange(len(leads))
            return flow.sum(axis=2) @ into * (self.system.spin / (2 * np.pi * resolvent.unit))

        integral = window.integrate(resolvent, leads, leads[0], inflow, _TOL)
        warn_of(integral.doubt, "Rounding makes the currents, in hoppings, uncertain")
        return integral.total(len(leads)) * resolvent.unit

    @blas_threads(1)
    def noise(self) -> Array:
        """S[k, l], the rate at which the covariance of the charges passed into leads k and l grows.

        The one-sided spectral density at zero frequency is 2S: Schottky's 2eI is S = |I|.
        """
        return Fluctuations(self.system, self._ports, self._coefficients, self._leads).noise()

    @blas_threads(1)
    def fano_factor(self, lead: int = 0) -> float:
        """S[lead, lead] over the mean current there. With no bias at kT = 0, its limit for a small one."""
        self.system.lead(lead)
        fluctuations = Fluctuations(self.system, self._ports, self._coefficients, self._leads)
        return fluctuations.fano(lead, self.lead_currents()[lead])

    def currents(self, pairs: Iterable[Any]) -> Array:
        """The particle current from a to b for each pair, persistent currents included."""
        return self._measure([Current([pair]) for pair in as_list(pairs, "pairs")])

    def densities(self, orbitals: Iterable[Any]) -> Array:
        return self._measure([Density([orbital]) for orbital in as_list(orbitals, "orbitals")])

    def measure(self, observables: Mapping[str, Observable]) -> dict[str, float]:
        """The values of named observables, such as `Ring.branches()`."""
        values = self._measure(named_observables(observables))
        return dict(zip(observables, values.tolist()))

    @blas_threads(1)
    def _measure(self, observables: Sequence[Observable]) -> Array:
        system = self.system
        if any(getattr(observable, "all_energies", False) for observable in observables):
            raise InputError("A variance has no stationary value; noise() gives the rate at which it grows.")
        region = Region(system, cells_needed(system, self._ports, cells_observed(system, observables)))
        meter = Meter(region, observables)
        if meter.cumulative.any():
            raise InputError("The charge passed has no stationary value; use LeadCurrent.")
        resolvent = Resolvent(region, self._ports, self._coefficients)
        pairs = meter.sites[meter.pairs[0]], meter.sites[meter.pairs[1]]
        rho, doubt = stationary_density(resolvent, pairs, self._fermi, self._leads, _TOL)
        cause = "States within rounding of mu, of a flat band or of each other"
        warn_of(system.spin * doubt, f"{cause} make fillings uncertain")
        return meter.read(rho[None], self._coefficients[None])[0]

    @blas_threads(1)
    def bound_states(self, embedded: bool = False) -> Array:
        """Energies of the bound states outside the leads' bands; with `embedded` also inside them."""
        return bound_energies(self._resolvent, embedded)
