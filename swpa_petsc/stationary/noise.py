"""The noise and the Fano factor of a system at rest, from the formula of `currents.py`."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..leads.fermi import Fermi
from ..leads.wires import Port
from ..model.charges import pairing
from ..model.frozen import reservoirs
from ..model.region import Region
from ..model.system import System
from ..numerics.arrays import Array
from .currents import LeadCurrents
from .excess import excess_integral
from .resolvent import Resolvent
from .scattering import clear_of_edges, scatter
from .sea import warn_of
from .terminals import Occupations
from .waves import Waves

_NO_CURRENT = 1e-12  # relative to the noise, or to the current of one open channel


class Fluctuations:
    """The noise, to within `tol`, of a `system` that is frozen at these `coefficients` of H.

    `leads` are the Fermi functions of its reservoirs.
    """

    def __init__(
        self,
        system: System,
        ports: Sequence[list[Port]],
        coefficients: Array,
        leads: Sequence[Fermi],
        tol: float,
    ) -> None:
        self._system = system
        self._leads = leads
        self._tol = tol
        self._resolvent = Resolvent(Region(system, [1] * len(ports)), ports, coefficients)
        self._currents = LeadCurrents(self._resolvent)

    def noise(self) -> Array:
        """Return S (leads, leads)."""
        count, unit = len(self._system.leads), self._resolvent.unit
        # All noise comes from energies at which some lead differs from this sharp step.
        occupations = Occupations(Fermi(max(fermi.mu for fermi in self._leads), 0.0), self._leads)

        def spectrum(waves: Waves) -> Array:
            """Return the integrand (nodes, leads²) in the energy unit."""
            fillings = waves.fillings(occupations)
            noise = self._currents.noise(waves.states[:, self._currents.rows], fillings, 1 - fillings)
            return noise.reshape(len(noise), -1) / unit

        integral = excess_integral(self._resolvent, occupations, spectrum, self._tol)
        warn_of(integral.error, "Rounding makes the noise, in hoppings, uncertain")
        return unit * integral.total(count**2).reshape(count, count)

    def fano(self, lead: int, current: float) -> float:
        """Return S/|`current`| in `lead`; in equilibrium at kT = 0, its limit for a small bias there."""
        in_equilibrium = len(set(self._leads)) == 1
        # In equilibrium only a supercurrent flows, and less than its error is none.
        supercurrent = self._system.leads[lead].paired and abs(current) > self._tol * self._resolvent.unit
        if in_equilibrium and not supercurrent:
            current = 0.0
        if in_equilibrium and not current and self._leads[0].kT == 0:
            current, noise = self._small_bias(lead)
            scale = 1.0
        else:
            noise = scale = self.noise()[lead, lead]
        if abs(current) <= _NO_CURRENT * abs(scale):
            raise InputError(f"No current flows into lead {lead}, so it has no Fano factor; use noise().")
        return max(float(noise / abs(current)), 0.0)

    def _small_bias(self, lead: int) -> tuple[float, float]:
        """Return the current into `lead` and its noise, each over a small bias on that lead at kT = 0.

        The bias fills its particles just above mu, and with `charge` empties its holes just below.
        """
        system = self._system
        owners, signs = reservoirs(system)
        biased = owners == lead
        if system.leads[lead].paired:
            inside = system.charge is not None and pairing(system.device, system.charge, system.charge).nnz
            if inside or sum(other.paired for other in system.leads) > 1:
                raise InputError(
                    f"A bias on lead {lead} would turn its condensate against another, so its Fano factor "
                    "has no stationary limit; use Periodic."
                )
            biased = ~biased  # only differences of the voltage count
        waves = scatter(self._resolvent, clear_of_edges(self._resolvent, np.array([self._leads[0].mu])).near)
        states = waves.states[:, self._currents.rows]
        carried = system.spin * self._currents.carried(states[0])[lead]
        current = noise = 0.0
        for sign in np.unique(signs):
            # The noise is the same whether these waves alone are full, or they alone are empty.
            filled = (biased & (signs == sign))[waves.reservoirs].astype(float)
            current += sign * carried @ filled
            noise += self._currents.noise(states, filled[None], 1 - filled[None])[0, lead, lead]
        return current, noise
