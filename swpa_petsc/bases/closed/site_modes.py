"""The modes of the closed basis as the engine sees them: the orbitals of the region, then those of the wires.

This file has all that does not depend on how the leads were made finite. `train_modes.py` gives it the tables
of each wire. `light_cone.py` gives it none, and makes the region long enough instead.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ...linalg.factorise import compressed_share
from ...linalg.operators import IdentityMap, SparseMap, linear_map
from ...linalg.ranks import Ranks, default_groups
from ...numerics import chebyshev
from ...numerics.arrays import Array, Tree
from ...stationary.resolvent import Resolvent, lead_occupations
from ...stationary.sea import rounded_up
from ..modes import Clock, Modes
from ..problem import Problem
from .arrowhead import Arrowhead
from .initial import initial_density
from .stationarity import CommutatorProbes, stationarity_error
from .tables import WireTables
from .wire_modes import WireModes

_ROUNDING = 1e-15  # an orbital whose coupling to a wire is relatively smaller than this has none
# For the `stationarity_error`, which is a rate in units of the hopping. docs/accuracy.md has the evidence.
_USUAL_RATE = 4  # in units of tol: the truncated tails of a sound run stay below this
_ERROR_PER_RATE = 10  # the error that a run may reach, over the rate at which that error first appears


class SiteModes(Modes):
    """The orbitals of the region, followed by the modes of any wires.

    A subclass finds the tables of its wires, and hands them to `_assemble`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.doubts = []
        self._resolvent = Resolvent(problem.region, problem.ports)
        self._occupations = lead_occupations(problem.system, problem.fermi)
        self._wires: list[WireModes] = []  # one for each contact, until the initial state has been found
        self._reported_error = 0.0  # of ρ, of which a warning has told already
        if problem.magnification * problem.tol > 2 * problem.asked_tol:
            figure = self._figure(problem.tol)
            self.doubts.append(f"A strong bond magnifies the rounding in its current, up to {figure}.")

    @abstractmethod
    def _energy_range(self, coefficients: Array) -> tuple[float, float]:
        """Return an interval that holds the spectrum of H, for these coefficients of the drives."""

    @abstractmethod
    def _probes(self) -> CommutatorProbes:
        """Return where the initial state can be checked to be at rest."""

    def _figure(self, error: float) -> str:
        """Return the figure for a warning: what an `error` of ρ makes of the results, rounded up."""
        return rounded_up(self.problem.magnification * error)

    def _assemble(self, stored: Tree, tables: Sequence[WireTables]) -> None:
        """Set up all that the engine needs, from the `tables` of each contact's wire.

        `stored` is what a checkpoint keeps. It holds the "period", and the "centre" of the energies.
        """
        problem, sites = self.problem, self.problem.region.size
        self._stored = stored
        self._period = float(stored["period"])
        self.origin = float(stored["centre"])

        identity = sparse.identity(sites, dtype=complex)
        no_electrons = sparse.csr_matrix((sites, 0), dtype=complex)
        active = sparse.block_diag([identity, *(sparse.csr_matrix(t["active"]) for t in tables)], "csr")
        remap = sparse.block_diag([identity, *(sparse.csr_matrix(t["remap"]) for t in tables)], "csr")
        fresh = sparse.block_diag([no_electrons, *(sparse.csr_matrix(t["fresh"]) for t in tables)], "csc")
        self.size, self.active = active.shape
        self.ranks = Ranks(problem.world, problem.groups or default_groups(problem.world.size, self.size))
        # Without wires nothing is remapped, but the clock still lets a period's propagator be reused.
        self.clocks = [Clock(self._period, remap, fresh)]
        self.expand = linear_map(self.ranks, active) if tables else IdentityMap()
        self.reduce = linear_map(self.ranks, active.conj().T) if tables else IdentityMap()

        leads = [-1] + [contact.lead for contact in self._resolvent.contacts[: len(tables)]]
        shapes = np.array([identity.shape, *(table["active"].shape for table in tables)])
        self.lead_of_mode, self.lead_of_active = (np.repeat(leads, counts) for counts in shapes.T)
        self.relevance = np.concatenate([np.ones(sites), *(table["relevance"] for table in tables)])
        self._overlap = SparseMap(self.ranks, sparse.eye(sites, self.active, format="csr")[problem.watched])
        entries, self._border = self._find_border(tables)
        self._arrowhead = Arrowhead(self.ranks, problem.region, self.origin, self.lead_of_active, entries)

    def _find_border(self, tables: Sequence[WireTables]) -> tuple[list[tuple[Array, Array]], Array]:
        """Return the (rows, columns) that join the region to each wire's active modes, and their values.

        The values are a Chebyshev series (degree, entries) over the period.
        """
        resolvent, first = self._resolvent, self.problem.region.size
        entries, series = [], []
        for contact, table in zip(resolvent.contacts, tables):
            coupling = resolvent.border[contact.rows]
            coupled = np.abs(coupling).max(axis=0) > _ROUNDING * np.abs(coupling).max()
            block = coupling[:, coupled].conj().T @ table["contact"]
            rows, columns = resolvent.touched[coupled], first + np.arange(block.shape[2])
            entries.append((np.repeat(rows, len(columns)), np.tile(columns, len(rows))))
            series.append(block.reshape(len(block), -1))
            first += len(columns)
        return entries, np.hstack(series or [np.empty((1, 0), complex)])

    def generator(self, phases: Array, coefficients: Array) -> SparseMap:
        border = chebyshev.evaluate(self._border, phases[0], 0, self._period)
        return self._arrowhead.generator(coefficients, border)

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        return float(max(abs(edge - self.origin) for edge in self._energy_range(coefficients)))

    def touched(self, terms: Array) -> Array:
        return self._arrowhead.touched(terms)

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        """Yield the factors of the initial ρ, after checking that it is at rest."""
        problem, system = self.problem, self.problem.system
        is_driven = bool(system.drives) or any(lead.bias is not None for lead in system.leads)
        rho, uncertainty = initial_density(
            self.ranks,
            self._resolvent,
            self._wires,
            self._occupations,
            problem.fermi,
            problem.level_tol,
            is_driven,
        )
        self._wires = []
        if system.spin * uncertainty > problem.tol:
            self.doubts.append(
                "States within rounding of mu or of a flat band make the initial fillings uncertain "
                f"by {self._figure(system.spin * uncertainty)}."
            )
        rate = stationarity_error(self.ranks, rho, self._probes(), system.energy_unit)
        self.report["unrest"] = rate
        error = system.spin * _ERROR_PER_RATE * rate
        if not (rate <= _USUAL_RATE * problem.tol or error <= self._reported_error):  # NaN warns too
            self.doubts.append(
                f"The initial state is not at rest, so errors may reach {self._figure(error)}."
            )
        yield compressed_share(self.ranks, rho, problem.level_tol)

    def stored(self) -> Tree:
        return self._stored
