"""The zero-frequency noise of a steady state, after Lesovik and Büttiker.

With I_k the current into lead k between the scattering states α and β of one energy,

    S_kl = 2π ∫ dE Σ_αβ Re(I_k,αβ I_l,βα) f_α (1 − f_β)

for each spin. It is the rate at which the covariance of the charges passed grows.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..leads.fermi import Fermi
from ..leads.wires import Port
from ..model.charges import pairing
from ..model.current_operator import CurrentOperator
from ..model.frozen import reservoirs
from ..model.region import Region
from ..model.system import System
from ..numerics.arrays import Array
from . import window
from .nodes import Nodes
from .resolvent import Resolvent, cells_needed
from .sea import warn_of
from .waves import Waves, clear_of_edges, scatter

_TOL = 1e-8
_NO_CURRENT = 1e-12  # relative to the noise, or to the current of one open channel


class Fluctuations:
    """Of `system` with these `coefficients` of H, whose leads are filled by `leads`."""

    def __init__(
        self, system: System, ports: Sequence[list[Port]], coefficients: Array, leads: Sequence[Fermi]
    ) -> None:
        self._system, self._coefficients, self._leads = system, coefficients, leads
        region = Region(system, cells_needed(system, ports, [1] * len(ports)))
        self._resolvent = Resolvent(region, ports, coefficients)
        self._currents = [CurrentOperator(region, k) for k in range(len(ports))]

    def _moments(self, waves: Waves, fillings: Array) -> Array:
        """(energies, leads, 1 + leads): the spectra of the mean currents and of S, given each lead's f."""
        psi, orbitals, filled = waves.states, np.arange(waves.states.shape[1]), fillings[:, waves.leads]
        currents = np.array([k.between(psi, psi, orbitals, self._coefficients[None]) for k in self._currents])
        weighted = currents * filled[:, :, None] * (1 - filled[:, None, :])
        noise = 2 * np.pi * np.einsum("keab,leab->ekl", weighted, currents.conj()).real
        mean = np.einsum("keaa,ea->ek", currents, filled).real
        return self._system.spin * np.concatenate([mean[:, :, None], noise], axis=2)

    def noise(self) -> Array:
        count, unit = len(self._currents), self._resolvent.unit
        if not count:
            return np.empty((0, 0))

        def spectrum(nodes: Nodes, waves: Waves) -> Array:
            fillings = np.column_stack([nodes.fillings(fermi) for fermi in self._leads])
            return self._moments(waves, fillings)[:, :, 1:].reshape(len(fillings), -1) / unit

        # All noise comes from energies at which some lead differs from this sharp step.
        base = Fermi(max(fermi.mu for fermi in self._leads), 0.0)
        integral = window.integrate(self._resolvent, self._leads, base, spectrum, _TOL)
        warn_of(integral.doubt, "Rounding makes the noise, in hoppings, uncertain")
        return unit * integral.total(count**2).reshape(count, count)

    def fano(self, lead: int, current: float) -> float:
        """S/|`current`| in `lead`. In equilibrium at kT = 0, its limit for a small bias on that lead."""
        first, unit = self._leads[0], self._resolvent.unit
        if all(fermi == first for fermi in self._leads):
            # In equilibrium only a supercurrent flows, and less than its error is none.
            current *= self._system.leads[lead].paired and abs(current) > _TOL * unit
        if not current and all(fermi == (first.mu, 0) for fermi in self._leads):
            current, noise = self._small_bias(lead)
            scale = 1.0
        else:
            noise = scale = self.noise()[lead, lead]
        if abs(current) <= _NO_CURRENT * abs(scale):
            raise InputError(f"No current flows into lead {lead}, so it has no Fano factor; use noise().")
        return max(float(noise / abs(current)), 0.0)

    def _small_bias(self, lead: int) -> tuple[float, float]:
        """The current into `lead` and its noise, each over a small bias on it at kT = 0.

        The bias fills its particles just above mu, and with `charge` empties its holes just below.
        """
        system, (owners, signs) = self._system, reservoirs(self._system)
        biased = owners == lead
        if system.leads[lead].paired:
            inside = system.charge is not None and pairing(system.device, system.charge, system.charge).nnz
            if inside or sum(other.paired for other in system.leads) > 1:
                raise InputError(
                    f"A bias on lead {lead} would turn its condensate against another, so its Fano factor "
                    "has no stationary limit; use Periodic."
                )
            biased = ~biased  # only differences of the voltage count
        energy = clear_of_edges(self._resolvent, np.array([self._leads[0].mu]))[0]
        waves, current, noise = scatter(self._resolvent, energy), 0.0, 0.0
        for sign in np.unique(signs):
            # The noise is the same whether these waves alone are full, or they alone are empty.
            moments = self._moments(waves, 1.0 * (biased & (signs == sign))[None])[0, lead]
            current, noise = current + sign * moments[0], noise + moments[1 + lead]
        return current, noise
