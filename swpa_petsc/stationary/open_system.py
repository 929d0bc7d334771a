"""A region with semi-infinite wires: the operator of `open_matrix.py`, and what is known of its spectrum.

The sum over the Fermi sea, the search for poles and the integral along the real axis know a system only
through `OpenSystem`. `Resolvent` constructs that of a system at rest, and `Ladder` that of a periodic one.

*Noise* is here the amount by which rounding moves an energy. A folded wire has a closed form and adds none.
The others, the *general* wires, are solved numerically and cannot be resolved very near their band edges.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..leads.wires import ROUNDING, Wire
from ..model.region import Region, spectrum_bounds
from ..numerics.arrays import Array, Sparse
from .open_matrix import OpenMatrix
from .terminals import Terminal

_CLEARANCE = 2e6  # in units of a wire's noise: this far from a band edge its waves are good to six digits
_NEAR_EDGE = 1e-5  # in energy units: a band that is flat further away does not show at a sharp Fermi step


class OpenSystem(OpenMatrix):
    """The `region` on the sidebands l = `first`, `first` + 1, …, whose offsets are l · `omega`.

    `hamiltonian` covers all of these rungs, and so sets their number.
    """

    def __init__(
        self,
        region: Region,
        hamiltonian: Sparse,
        terminals: Sequence[Terminal],
        first: int = 0,
        omega: float = 0.0,
    ) -> None:
        self.region = region
        self.first = first
        sidebands = first + np.arange(hamiltonian.shape[0] // region.size)
        super().__init__(hamiltonian, terminals, region.system.energy_unit, omega * sidebands)

    def on_central_rung(self, orbitals: Array) -> Array:
        """Return the rows that these orbitals of the region have on the sideband l = 0."""
        return orbitals - self.first * self.orbitals

    @property
    def device_orbitals(self) -> Array:
        """The rows on which the device's own densities are read."""
        return self.on_central_rung(np.arange(self.region.system.size))

    @cached_property
    def touched(self) -> Array:
        """The orbitals of the region that some terminal is coupled to."""
        reached = [terminal.orbitals[terminal.coupling.any(axis=0)] for terminal in self.terminals]
        return np.unique(np.concatenate([np.empty(0, int), *reached]))

    @cached_property
    def coupling(self) -> Sparse:
        """C = H[surface orbitals of all terminals, region] on one rung. Each terminal has its `rows`."""
        blocks = [sparse.csr_matrix((0, self.orbitals), dtype=complex)]
        for terminal in self.terminals:
            surface, orbital = np.nonzero(terminal.coupling)
            entries = terminal.coupling[surface, orbital], (surface, terminal.orbitals[orbital])
            blocks.append(sparse.csr_matrix(entries, (terminal.wire.size, self.orbitals)))
        return sparse.vstack(blocks, "csr")

    @cached_property
    def border(self) -> Array:
        """The columns of `coupling` for the `touched` orbitals, as a dense array."""
        return self.coupling[:, self.touched].toarray()

    def _lifted_wires(self, general: bool = False) -> list[tuple[Wire, Array]]:
        """Return each distinct wire, or each `general` one, with the lifts (rungs) of its copies."""
        distinct = dict.fromkeys((x.wire, x.lift) for x in self.terminals if not (general and x.folded))
        return [(wire, lift - self.offsets) for wire, lift in distinct]

    def thresholds(self, low: float = -np.inf, high: float = np.inf) -> Array:
        """Return the rising energies between `low` and `high` at which channels open, close or cross."""
        found = [
            (wire.bands_between(low - lifts, high - lifts).thresholds[:, None] + lifts).ravel()
            for wire, lifts in self._lifted_wires()
        ]
        energies = np.concatenate([[], *found])
        return np.unique(energies[(energies >= low) & (energies <= high)])

    def open_channels(self, energies: Array) -> Array:
        """Return the number of channels that are open at each energy, over all terminals and rungs."""
        counts = np.zeros(len(energies) * self.count, int)
        for terminal in self.terminals:
            counts += terminal.wire.open_channels(self.wire_energies(terminal, energies))
        return counts.reshape(-1, self.count).sum(axis=1)

    def bounds(self) -> tuple[float, float]:
        """Return an interval that holds the spectrum of the whole coupled system."""
        return self._bounds

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The spectra of the uncoupled parts, widened by the norm of their coupling."""
        edges = [*spectrum_bounds(self.hamiltonian)]
        edges += [edge + terminal.lift for terminal in self.terminals for edge in terminal.wire.band_range]
        margin = float(np.linalg.norm(self.border, 2)) if self.border.size else 0.0
        return min(edges) - margin - float(self.offsets[-1]), max(edges) + margin - float(self.offsets[0])

    def flat_orders(self, energy: float, height: float) -> set[int]:
        """Return the orders N > 1 with which bands of general wires touch `energy`, seen from `height`."""
        orders: set[int] = set()
        for wire, lifts in self._lifted_wires(general=True):
            own = energy - lifts
            if self.count > 1:  # finding the band edges is then cheaper than looking on every rung
                to_edge = np.abs(own[:, None] - wire.bands.edges).min(axis=1, initial=np.inf)
                own = own[to_edge < _NEAR_EDGE * self.unit]
            orders.update(*(wire.flat_orders(place, height) for place in own))
        return orders

    @cached_property
    def lead_noise(self) -> float:
        """The amount by which rounding moves an energy of the general wires; 0 if there are none."""
        wires = self._lifted_wires(general=True)
        return float(max((wire.noise + ROUNDING * np.abs(lifts).max() for wire, lifts in wires), default=0))

    @property
    def clearance(self) -> float:
        """The distance from a band edge of a general wire within which its waves are not solved for."""
        return _CLEARANCE * self.lead_noise

    def nearest_edge(self, energies: Array) -> Array:
        """Return for each energy the nearest band edge of a general wire; ±inf if there is none."""
        edges = [np.array([-np.inf, np.inf])]
        for wire, lifts in self._lifted_wires(general=True):
            own = (energies[:, None] - lifts).ravel()
            edges.append((wire.bands_between(own, own).edges[:, None] + lifts).ravel())
        points = np.sort(np.concatenate(edges))
        place = np.searchsorted(points, energies)
        below, above = points[place - 1], points[place]
        return np.where(energies - below < above - energies, below, above)

    def largest_surface_green(self, z: complex) -> float:
        """Return the largest norm of a surface Green function at z among the general wires."""
        greens = [wire.green(z - lifts) for wire, lifts in self._lifted_wires(general=True)]
        return float(max((np.linalg.norm(green, 2, (1, 2)).max() for green in greens), default=0))

    @cached_property
    def _row_sizes(self) -> Array:
        """The sum of the moduli of the offset and of the entries of H, for each row of the region."""
        sums = np.asarray(abs(self.hamiltonian.copy()).sum(axis=1)).ravel()
        return sums + np.repeat(np.abs(self.offsets), self.orbitals)

    def level_noise(self, energies: Array | float, states: Array) -> Array:
        """Return by how much rounding in the region moves a level with the `states` (…, extent, columns).

        Only the entries count on which the states lie, so a hard wall elsewhere does not.
        """
        density = (np.abs(states[..., : self.size, :]) ** 2).sum(axis=-1)
        return 2 * ROUNDING * (density @ self._row_sizes / density.sum(axis=-1) + np.abs(energies))

    def generic(self, columns: int) -> Array:
        """Return vectors (extent, columns) with random phases on the region, the same at every call."""
        vectors = np.zeros((self.extent, columns), complex)
        vectors[: self.size] = np.exp(2j * np.pi * np.random.default_rng(0).random((columns, self.size))).T
        return vectors

    @cached_property
    def probes(self) -> Array:
        """The two `generic` vectors between which the Green function is searched for poles."""
        return self.generic(2)
