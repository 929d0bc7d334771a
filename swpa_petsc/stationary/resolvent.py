"""The open system of a region at rest: the case of one sideband, with G(z) = (z − H − C† g(z) C)⁻¹."""

from collections.abc import Sequence

import numpy as np

from ..leads.fermi import Fermi
from ..leads.wires import Port, needs_first_cell
from ..model.frozen import frozen_matrix
from ..model.region import Region
from ..model.system import System
from ..numerics.arrays import Array
from .open_system import OpenSystem
from .terminals import terminals_of


class Resolvent(OpenSystem):
    """The `region` with the wires `ports`, undriven or frozen at the `coefficients` of its Hamiltonian."""

    def __init__(
        self, region: Region, ports: Sequence[list[Port]], coefficients: Array | None = None
    ) -> None:
        super().__init__(
            region, frozen_matrix(region, coefficients), terminals_of(region, ports, coefficients)
        )
        self.contacts = self.terminals
        self.matrix = self.hamiltonian

    def surface_green(self, energy: float) -> Array:
        """Return the block-diagonal g of all terminals at a real energy, on the rows of `coupling`."""
        green = np.zeros((len(self.border), len(self.border)), complex)
        for terminal in self.terminals:
            green[terminal.rows, terminal.rows] = terminal.wire.green(np.array([energy - terminal.lift]))[0]
        return green


def cells_needed(system: System, ports: Sequence[list[Port]], observed: Sequence[int]) -> list[int]:
    """Return how many cells of each lead the region must hold, if so many are `observed`."""
    return [max(n, needs_first_cell(lead, p)) for lead, p, n in zip(system.leads, ports, observed)]


def lead_occupations(system: System, fermi: Fermi) -> list[Fermi]:
    """Return the Fermi function of each unbiased lead: `fermi`, unless the lead has its own mu or kT."""
    return [
        Fermi(fermi.mu if lead.mu is None else lead.mu, fermi.kT if lead.kT is None else lead.kT)
        for lead in system.leads
    ]
