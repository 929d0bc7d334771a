"""Scattering theory of a system whose biases and drives are held fixed."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ToleranceWarning, real_number
from ..leads.dispersion import band_energies
from ..leads.fermi import Fermi
from ..leads.wires import split_lead
from ..linalg.threads import blas_threads
from ..model.keywords import explaining_keywords
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, Observable
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.waveforms import real_array
from ..numerics.arrays import Array, unit_rows
from . import window
from .bound import bound_energies
from .resolvent import Resolvent, Waves, cells_needed, lead_occupations
from .sea import fermi_contour

__all__ = ["Stationary"]

_ACCURACY = 1e-10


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
        self._ports = [split_lead(lead) for lead in system.leads]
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
        self._leads = [Fermi(own.mu + bias, own.kT) for own, bias in zip(occupations, self._coefficients)]

    def _columns(self, lead: int) -> Array:
        self.system.lead(lead)
        owner = [c.lead for c in self._resolvent.contacts for _ in range(c.wire.size)]
        return np.array(owner, int) == lead

    def _scattered(self, waves: Waves) -> Array:
        """The probability to go from each column into each row; meaningless within one lead."""
        arriving = self._resolvent.border @ waves.states[:, self._resolvent.touched]
        return np.abs(2 * np.pi * waves.incoming.conj().swapaxes(1, 2) @ arriving) ** 2

    def bands(self, lead: int, momenta: ArrayLike) -> Array:
        """Energies (momenta, bands) of a lead's waves exp(ik · cell), bias included."""
        own = self.system.lead(lead)
        energies = band_energies(own.cell.toarray(), own.hop.toarray(), real_array(momenta, "The momenta"))
        return energies + self._coefficients[lead]

    @blas_threads(1)
    def transmission(self, energy: ArrayLike, source: int = 0, drain: int = 1) -> Any:
        """T(E) from lead `source` into lead `drain`; the reflection if they are the same."""
        energies = real_array(energy, "The energies")
        columns, rows = self._columns(source), self._columns(drain)
        values = np.empty(len(energies))
        for batch in self._resolvent.batches(len(energies)):
            scattered = self._scattered(self._resolvent.scatter(energies[batch]))
            values[batch] = scattered[:, ~rows if source == drain else rows][:, :, columns].sum(axis=(1, 2))
        if source == drain:
            own = energies - self._coefficients[source]
            values = sum(port.wire.open_channels(own) for port in self._ports[source]) - values
        return values if np.ndim(energy) else float(values[0])

    def scattering_states(self, energy: float, lead: int) -> Array:
        """The states (channels, device orbitals) that come in from `lead` with unit flux.

        With several channels they are an orthonormal mixture of the lead's Bloch waves.
        """
        waves = self._resolvent.scatter(np.array([real_number(energy, "The energy")]))
        columns = self._columns(lead) & waves.incoming[0].any(axis=0)
        return np.sqrt(2 * np.pi) * waves.states[0][: self.system.size, columns].T

    @blas_threads(1)
    def lead_currents(self) -> Array:
        """The Landauer–Büttiker particle current into each lead."""
        resolvent, leads = self._resolvent, self._leads
        if not leads:
            return np.empty(0)
        owner = np.array([self._columns(k) for k in range(len(leads))], float)

        def inflow(energies: Array, waves: Waves) -> Array:
            filling = window.excess_filling(resolvent, leads, leads[0], energies)
            flow = self._scattered(waves) * (filling[:, None, :] - filling[:, :, None])
            return flow.sum(axis=2) @ owner.T * (self.system.spin / (2 * np.pi * resolvent.unit))

        return self._window_integral(resolvent, leads[0], inflow, len(leads)) * resolvent.unit

    def _window_integral(self, resolvent: Resolvent, base: Fermi, integrand: Any, size: int) -> Array:
        intervals = window.window_panels(resolvent, self._leads, base, _ACCURACY * 1e-2)
        if not len(intervals):
            return np.zeros(size)
        _, weights, values = window.integrate(resolvent, intervals, integrand, _ACCURACY)
        return weights @ values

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
        a, b = meter.pairs

        def excess(energies: Array, waves: Waves) -> Array:
            psi = waves.states[:, meter.sites]
            filling = window.excess_filling(resolvent, self._leads, self._fermi, energies)
            return (psi[:, a] * psi[:, b].conj() * filling[:, None]).sum(axis=2)

        rho = self._window_integral(resolvent, self._fermi, excess, len(a)) + 0.5 * (a == b)
        z, weights, doubt = fermi_contour(resolvent, self._fermi, 1e-8)
        if doubt > 1e-7:
            message = f"A level within rounding of mu makes fillings uncertain by {doubt:.0e}."
            warnings.warn(message, ToleranceWarning, stacklevel=2)
        watched = unit_rows(meter.sites, region.size)
        for weight, rows in zip(weights, resolvent.rows_of_green(z, watched)):
            rho = rho + weight * (rows[a, meter.sites[b]] + rows[b, meter.sites[a]].conj())
        return meter.read(rho[None], self._coefficients[None])[0]

    @blas_threads(1)
    def bound_states(self, embedded: bool = False) -> Array:
        """Energies of the bound states outside the leads' bands; with `embedded` also inside them."""
        return bound_energies(self._resolvent, embedded)
