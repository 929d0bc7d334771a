"""Scattering theory of a system whose biases and drives are held fixed."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number
from ..leads.dispersion import band_energies
from ..leads.fermi import Fermi
from ..leads.wires import split_leads
from ..linalg.threads import blas_threads
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, Observable
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array
from . import window
from .bound import bound_energies
from .density import stationary_density
from .noise import Fluctuations
from .resolvent import Resolvent, cells_needed, lead_occupations
from .sea import rounded_up
from .waves import Waves, clear_of_edges, scatter

__all__ = ["Stationary"]

_TOL = 1e-8
_UNCERTAIN = 1e-6  # the error of a density from which a warning is given
_STEEP = 1e-3  # likewise for the change of T over the last energies that can be resolved


class Stationary:
    """The system frozen at `time`; by default with the values that its waveforms end on.

    A lead with bias U is filled up to its mu + U. Bound states are filled by `mu` and `kT`.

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
        self._ports = split_leads(system)
        region = Region(system, cells_needed(system, self._ports, [0] * len(system.leads)))
        if time is None:
            finals = [drive.final() for drive in region.drives]
            if None in finals:
                raise InputError(
                    "A waveform has no known final value, so give the time at which to freeze it."
                )
            self._coefficients = np.array(finals, float)
        else:
            self._coefficients = region.coefficients(np.array([real_number(time, "time")]))[0]
        self._resolvent = Resolvent(region, self._ports, self._coefficients)
        occupations = lead_occupations(system, self._fermi)
        self._leads = [Fermi(f.mu + bias, f.kT) for f, bias in zip(occupations, self._coefficients)]

    def bands(self, lead: int, momenta: ArrayLike) -> Array:
        """Energies (momenta, bands) of a lead's waves exp(ik · cell), bias included."""
        chosen = self.system.lead(lead)
        energies = band_energies(
            chosen.cell.toarray(), chosen.hop.toarray(), real_array(momenta, "The momenta")
        )
        return energies + self._coefficients[lead]

    @blas_threads(1)
    def transmission(self, energy: ArrayLike, source: int = 0, drain: int = 1) -> Any:
        """T(E) from lead `source` into lead `drain`; the reflection if they are the same.

        Exactly on a threshold it is the limit from the side with fewer open channels.
        """
        self.system.lead(source), self.system.lead(drain)
        energies = real_array(energy, "The energies")
        clear, farther, lever = clear_of_edges(self._resolvent, energies)
        values, moved = self._transmission(clear, source, drain), lever != 0
        if moved.any():
            change = self._transmission(farther[moved], source, drain) - values[moved]
            values[moved] = np.maximum(values[moved] + lever[moved] * change, 0)
            if np.abs(change).max() > _STEEP:
                worst = energies[moved][np.abs(change).argmax()]
                _warn(
                    f"A band is flat at E = {worst:.9g}, and T changes there faster than rounding resolves."
                )
        return values if np.ndim(energy) else float(values[0])

    def _transmission(self, energies: Array, source: int, drain: int) -> Array:
        values = np.empty(len(energies))
        for batch in self._resolvent.batches(len(energies)):
            waves = scatter(self._resolvent, energies[batch])
            counted = waves.leads != drain if source == drain else waves.leads == drain
            values[batch] = waves.probabilities[:, counted][:, :, waves.leads == source].sum(axis=(1, 2))
        if source != drain:
            return values
        unbiased = energies - self._coefficients[source]
        return sum(port.wire.open_channels(unbiased) for port in self._ports[source]) - values

    @blas_threads(1)
    def scattering_states(self, energy: float, lead: int) -> Array:
        """The states (channels, device orbitals) that come in from `lead` with unit flux.

        With several channels they are an orthonormal mixture of the lead's Bloch waves.
        """
        self.system.lead(lead)
        clear = clear_of_edges(self._resolvent, np.array([real_number(energy, "The energy")]))[0]
        waves = scatter(self._resolvent, clear)
        return np.sqrt(2 * np.pi) * waves.states[0][: self.system.size, waves.leads == lead].T

    @blas_threads(1)
    def lead_currents(self) -> Array:
        """The Landauer–Büttiker particle current into each lead."""
        resolvent, leads = self._resolvent, self._leads
        if not leads:
            return np.empty(0)

        def inflow(energies: Array, waves: Waves) -> Array:
            filling = window.excess_filling(waves, leads, leads[0], energies)
            flow = waves.probabilities * (filling[:, None, :] - filling[:, :, None])
            into = waves.leads[:, None] == np.arange(len(leads))
            return flow.sum(axis=2) @ into * (self.system.spin / (2 * np.pi * resolvent.unit))

        return window.excess(resolvent, leads, leads[0], inflow, len(leads), _TOL * 1e-2)[0] * resolvent.unit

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
        return dict(zip(observables, self._measure(list(observables.values())).tolist()))

    @blas_threads(1)
    def _measure(self, observables: Sequence[Observable]) -> Array:
        system = self.system
        region = Region(system, cells_needed(system, self._ports, cells_observed(system, observables)))
        meter = Meter(region, observables)
        if meter.cumulative.any():
            raise InputError("The charge passed has no stationary value; use LeadCurrent.")
        resolvent = Resolvent(region, self._ports, self._coefficients)
        pairs = meter.sites[meter.pairs[0]], meter.sites[meter.pairs[1]]
        rho, doubt = stationary_density(resolvent, pairs, self._fermi, self._leads, _TOL)
        if system.spin * doubt > _UNCERTAIN:
            _warn(
                "States within rounding of mu or of a flat band make fillings uncertain "
                f"by {rounded_up(system.spin * doubt)}."
            )
        return meter.read(rho[None], self._coefficients[None])[0]

    @blas_threads(1)
    def bound_states(self, embedded: bool = False) -> Array:
        """Energies of the bound states outside the leads' bands; with `embedded` also inside them."""
        return bound_energies(self._resolvent, embedded)


def _warn(message: str) -> None:
    warnings.warn(message, ToleranceWarning, stacklevel=4)
