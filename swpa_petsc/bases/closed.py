"""The closed basis: sites for the device, and trains with tail modes for each lead."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..errors import whole_number
from ..leads.fermi import Fermi
from ..leads.wires import Wire
from ..linalg.factorise import compressed_share
from ..linalg.operators import SparseMap, linear_map
from ..linalg.ranks import Ranks, default_groups, shared_out
from ..model.region import spectrum_bounds
from ..numerics import chebyshev
from ..numerics.arrays import Array, Sparse, Tree
from ..stationary.resolvent import Resolvent, cells_needed, lead_occupations
from .estimate import Estimate, estimate_trains
from .initial import initial_density
from .modes import Basis, Clock, Modes
from .problem import Problem
from .tails import MOST
from .wire_modes import TrainLayout, WireModes, supports

__all__ = ["ClosedBasis"]


@dataclass(frozen=True)
class ClosedBasis(Basis):
    """The default basis. It takes any system, and its size follows from `tol`.

    A train has 2 · `mmax` + 1 of the paper's packets, and `tail` tail modes at each end, for each
    surface orbital. By default the tails grow until `tol` is met; `tail=0` is the paper's cut.
    """

    mmax: int = 2
    tail: int | None = None

    def __post_init__(self) -> None:
        whole_number(self.mmax, "mmax")
        if self.tail is not None:
            whole_number(self.tail, "tail", most=MOST)

    def lead_cells(self, problem: Problem) -> list[int]:
        return cells_needed(problem.system, problem.ports, problem.observed_cells)

    def estimate(self, problem: Problem) -> Estimate:
        modes = channels = tables = 0
        for ports, occupation in zip(problem.ports, lead_occupations(problem.system, problem.fermi)):
            for wire, _ in ports:
                size = self._estimated_modes(wire, occupation, problem.tol)
                modes, channels, tables = modes + size, channels + wire.size, tables + 2 * size**2
        orbitals = problem.region.size
        active = orbitals + 10 * channels
        tables += min(60 * len(problem.watched) * active, 2**27)  # ψ over a period
        return estimate_trains(problem, orbitals + modes, active, int(0.6 * (orbitals + modes)), tables, True)

    def _estimated_modes(self, wire: Wire, fermi: Fermi, tol: float) -> int:
        # The rough thresholds will do, and cost little even for a wide lead.
        edges = wire.bands_between([], []).edges
        low, high = fermi.window(tol * 1e-4)
        size = 0
        for inside in (edges[edges < high], edges[edges > low]):
            if len(inside):
                needed = int(-np.log10(tol) * 2.5 * (wire.size / 2 + min(len(inside), len(edges) - 1)))
                tail = needed if self.tail is None else wire.size * self.tail
                size += wire.size * (2 * self.mmax + 1) + 2 * tail
        return size

    def build(self, problem: Problem) -> Modes:
        return ClosedModes(self, problem)


class ClosedModes(Modes):
    def __init__(self, basis: ClosedBasis, problem: Problem) -> None:
        self._problem = problem
        region = problem.region
        self._resolvent = resolvent = Resolvent(region, problem.ports)
        self._leads = lead_occupations(region.system, problem.fermi)
        self._unit = region.system.energy_unit
        self._centre = float(np.mean(_energy_range(resolvent.matrix, resolvent, np.zeros(len(self._leads)))))
        self._stored = problem.stored or self._make_tables(basis)
        self._period, self._centre = float(self._stored["period"]), float(self._stored["centre"])
        tables = [self._stored["wires"][k] for k in self._stored["which"]]

        sites = region.size
        identity = sparse.identity(sites, dtype=complex)
        active = sparse.block_diag([identity, *(sparse.csr_matrix(t["active"]) for t in tables)], "csr")
        self.size, self.active = active.shape
        self.ranks = Ranks(problem.world, problem.groups or default_groups(problem.world.size, self.size))
        self.expand, self.reduce = linear_map(self.ranks, active), linear_map(self.ranks, active.conj().T)
        owners = [-1] + [contact.lead for contact in resolvent.contacts]
        self.lead_of_mode, self.lead_of_active = (
            np.repeat(owners, [sites] + [table["active"].shape[side] for table in tables]) for side in (0, 1)
        )
        self.relevance = np.concatenate([np.ones(sites), *(table["relevance"] for table in tables)])
        remap = sparse.block_diag([identity, *(sparse.csr_matrix(t["remap"]) for t in tables)], "csr")
        fresh = sparse.block_diag(
            [sparse.csr_matrix((sites, 0)), *(sparse.csr_matrix(t["fresh"]) for t in tables)]
        )
        self.clocks = [Clock(self._period, remap, fresh.tocsc())]
        self._overlap = SparseMap(self.ranks, sparse.eye(sites, self.active, format="csr")[problem.watched])
        self._assemble_generator(tables)
        self._assess(basis, tables)

    def _make_tables(self, basis: ClosedBasis) -> Tree:
        problem, contacts = self._problem, self._resolvent.contacts
        keys = [(contact.wire.key(), self._leads[contact.lead]) for contact in contacts]
        distinct = {key: contact.wire for key, contact in zip(keys, contacts)}
        widths = [
            b - a for (_, f), wire in distinct.items() for a, b in supports(wire, f, problem.tol).values()
        ]
        period = 2 * np.pi / max([*widths, self._unit])
        features = list({problem.fermi: 0, **dict.fromkeys(self._leads)})
        layout = TrainLayout(
            period, self._centre, basis.mmax, basis.tail, problem.tol, problem.horizon, features
        )
        turning = np.abs(self._resolvent.thresholds() - self._centre).max(initial=0) * period
        nodes = chebyshev.nodes_needed(turning, 1e-13)

        def build(wire: Wire, fermi: Fermi) -> tuple[WireModes, dict[str, Array]]:
            modes = WireModes(wire, fermi, layout)
            return modes, modes.tables(nodes)

        built = shared_out(problem.world, [partial(build, wire, f) for (_, f), wire in distinct.items()])
        which = np.array([list(distinct).index(key) for key in keys], int)
        self._wires = [built[k][0] for k in which]
        return {"period": period, "centre": self._centre, "which": which, "wires": [t for _, t in built]}

    def _assemble_generator(self, tables: list[dict[str, Array]]) -> None:
        """v is an arrow: the region, the biases on the diagonal, and a border that turns with the phase."""
        region, resolvent = self._problem.region, self._resolvent
        rows, columns, series = [np.empty(0, int)], [np.empty(0, int)], []
        first = region.size
        for contact, table in zip(resolvent.contacts, tables):
            coupling = resolvent.border[contact.rows]
            reached = np.abs(coupling).max(axis=0) > 1e-15 * np.abs(coupling).max()
            block = coupling[:, reached].conj().T @ table["contact"]
            rows.append(np.repeat(resolvent.touched[reached], block.shape[2]))
            columns.append(np.tile(first + np.arange(block.shape[2]), block.shape[1]))
            series.append(block.reshape(len(block), -1))
            first += block.shape[2]
        self._border = np.hstack(series or [np.empty((1, 0), complex)])
        self._factor = -1j / self._unit

        driven = np.diff(region.terms.indptr) > 0
        static = region.static - self._centre * (region.rows == region.columns)
        biased = [k for k, lead in enumerate(region.system.leads) if lead.bias is not None]
        lifted = np.flatnonzero(np.isin(self.lead_of_active, biased))
        lifts = (np.ones(len(lifted)), (np.arange(len(lifted)), self.lead_of_active[lifted]))
        self._terms = sparse.vstack(
            [region.terms[driven], sparse.csr_matrix(lifts, (len(lifted), region.terms.shape[1]))], "csr"
        )
        self._base = np.r_[static[driven], np.zeros(len(lifted))]
        self._driven_rows = np.r_[region.rows[driven], lifted]
        varying = (
            np.concatenate([self._driven_rows, *rows, *columns]),
            np.concatenate([region.columns[driven], lifted, *columns, *rows]),
        )
        fixed = (self._factor * static[~driven], (region.rows[~driven], region.columns[~driven]))
        matrix = sparse.csr_matrix(fixed, (self.active, self.active))
        matrix.eliminate_zeros()
        self._generator = SparseMap(self.ranks, matrix, varying)

    def _assess(self, basis: ClosedBasis, tables: list[dict[str, Array]]) -> None:
        error, missing, defect, tail = np.max([np.zeros(4), *(table["quality"] for table in tables)], axis=0)
        self.doubts = []
        if error > self._problem.tol:
            self.doubts.append(f"Tails of {tail:.0f} modes leave an estimated error of up to {error:.0e}.")
        if defect > self._problem.tol / 2:
            self.doubts.append(f"A lead's surface density of states misses its sum rule by {defect:.0e}.")
        self.report = {
            "basis": "closed",
            "mmax": basis.mmax,
            "tail": int(tail),
            "missing_norm": float(missing),
        }

    def generator(self, phases: Array, coefficients: Array) -> SparseMap:
        border = chebyshev.evaluate(self._border, phases[0], 0, self._period)
        values = np.concatenate([self._base + self._terms @ coefficients, border, border.conj()])
        return self._generator.update(self._factor * values)

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        matrix = self._problem.region.matrix(coefficients)
        return float(np.abs(_energy_range(matrix, self._resolvent, coefficients) - self._centre).max())

    def touched(self, terms: Array) -> Array:
        mask = np.zeros(self.active, bool)
        mask[self._driven_rows[abs(self._terms[:, : len(terms)]) @ terms.astype(float) > 0]] = True
        return mask

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        problem, ranks = self._problem, self.ranks
        rho, doubt = initial_density(
            ranks, self._resolvent, self._wires, self._leads, problem.fermi, problem.tol
        )
        if doubt > problem.tol:
            self.doubts.append(f"A level very near mu makes the initial fillings uncertain by {doubt:.0e}.")
        del self._wires
        yield compressed_share(ranks, rho, problem.tol)

    def stored(self) -> Tree:
        return self._stored


def _energy_range(matrix: Sparse, resolvent: Resolvent, biases: Array) -> Array:
    edges = [*spectrum_bounds(matrix, [resolvent.coupling])]
    for contact in resolvent.contacts:
        margin = np.linalg.norm(resolvent.border[contact.rows], 2) - contact.wire.scale
        edges += list(
            contact.wire.thresholds[[0, -1]] + biases[contact.lead] + np.array([-1, 1]) * max(margin, 0)
        )
    return np.array([min(edges), max(edges)])
