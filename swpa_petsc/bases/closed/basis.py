"""The closed basis: sites for the device, and trains with tail modes for each lead."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ...errors import whole_number
from ...leads.fermi import Fermi
from ...leads.wires import Wire
from ...linalg.factorise import compressed_share
from ...linalg.operators import SparseMap, linear_map
from ...linalg.ranks import Ranks, default_groups, on_root, shared_out
from ...model.region import spectrum_bounds
from ...numerics import chebyshev
from ...numerics.arrays import Array, Sparse, Tree
from ...stationary.resolvent import Resolvent, cells_needed, lead_occupations
from ...stationary.sea import rounded_up, step_width
from ..basis import Basis, Estimate, Outgrown
from ..modes import Clock, Modes
from ..problem import Problem
from . import light_cone
from .arrow import Arrow
from .drift import Drift, Gaps
from .estimate import estimate_closed
from .initial import initial_density
from .late_errors import MARGIN, LateErrors, allowed_drift
from .rest import Probes, generic_vector, initial_doubts, is_driven, unrest
from .tables import Limits, tabulate_wire
from .tails import MOST
from .walled import build_with_walls
from .wire_modes import TrainLayout, estimated_modes, supports

__all__ = ["ClosedBasis"]

_UNDERSTATED = 10  # the tails' estimate looks at chosen poles; between them 8 times as much was measured
_SHORT_RUN = 500.0  # in 1/energy_unit: all runs that end before share tails that keep phases only so long


@dataclass(frozen=True)
class ClosedBasis(Basis):
    """The default basis. It takes any system, and its size follows from `tol`.

    A train has 2 · `mmax` + 1 of the paper's packets, and `tail` tail modes at each end, for each
    surface orbital. By default the tails grow until `tol` is met; `tail=0` is the paper's cut.
    With these defaults, a short `simulate` whose leads are not chains keeps their first cells instead.
    """

    mmax: int = 2
    tail: int | None = None

    def __post_init__(self) -> None:
        whole_number(self.mmax, "mmax")
        if self.tail is not None:
            whole_number(self.tail, "tail", most=MOST)

    def _cone(self, problem: Problem) -> list[int] | None:
        """The cells of the light cone, if they take the place of the trains."""
        if problem.stored:
            return problem.stored["cells"].tolist() if "cells" in problem.stored else None
        if self != ClosedBasis() or not light_cone.may_serve(problem):
            return None
        cells = light_cone.cone_cells(problem)
        modes = self._wire_modes(problem)
        if sum(count * lead.size for count, lead in zip(cells, problem.system.leads)) > 1.5 * modes:
            return None
        faster = light_cone.estimate_cone(problem, cells).seconds < estimate_closed(problem, modes).seconds
        return cells if faster else None

    def lead_cells(self, problem: Problem) -> list[int]:
        return self._cone(problem) or cells_needed(problem.system, problem.ports, problem.observed_cells)

    def estimate(self, problem: Problem) -> Estimate:
        cells = self._cone(problem)
        return (
            light_cone.estimate_cone(problem, cells)
            if cells
            else estimate_closed(problem, self._wire_modes(problem))
        )

    def _wire_modes(self, problem: Problem) -> int:
        occupations = lead_occupations(problem.system, problem.fermi)
        wires = [(wire, fermi) for ports, fermi in zip(problem.ports, occupations) for wire, _ in ports]
        return estimated_modes(wires, problem.asked_tol, self.mmax, self.tail)

    def build(self, problem: Problem) -> Modes:
        return build_with_walls(problem, self._build_without_walls)

    def _build_without_walls(self, problem: Problem) -> Modes:
        return (light_cone.ConeModes if light_cone.holds_cone(problem) else ClosedModes)(self, problem)


class ClosedModes(Modes):
    def __init__(self, basis: ClosedBasis, problem: Problem) -> None:
        self._basis, self.problem = basis, problem
        region = problem.region
        self._resolvent = resolvent = Resolvent(region, problem.ports)
        self._leads = lead_occupations(region.system, problem.fermi)
        self._unit = region.system.energy_unit
        self._centre = float(np.mean(_energy_range(resolvent.matrix, resolvent, np.zeros(len(self._leads)))))
        self._contact = float(np.linalg.norm(resolvent.border, 2)) if resolvent.border.size else 0.0
        self._known = 0.0, Drift(0.0, 0.0)  # a duration, and the drift that was measured for it
        self._stored = problem.stored or self._make_tables(basis)
        self._period, self._centre = float(self._stored["period"]), float(self._stored["centre"])
        self.origin = self._centre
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
        problem, contacts = self.problem, self._resolvent.contacts
        keys = [(contact.wire.key(), self._leads[contact.lead]) for contact in contacts]
        distinct = {key: contact.wire for key, contact in zip(keys, contacts)}
        layout, nodes = on_root(problem.world, lambda: self._layout(basis, distinct))
        duration, frequency = self._planned_duration(), self._fastest(np.zeros(problem.region.driven))
        # A level that fills as 1 − exp(−Γt) is off by up to δΓ/Γ over e.
        band = np.e * problem.tol / max(problem.system.spin, 1)
        limit = Limits(duration, allowed_drift(problem, duration, frequency), band, self._contact)
        tasks = [partial(tabulate_wire, wire, f, layout, nodes, limit) for (_, f), wire in distinct.items()]
        built = shared_out(problem.world, tasks)
        self._known = limit.duration, _worst([wire.drift for wire in built])
        which = np.array([list(distinct).index(key) for key in keys], int)
        self._wires = [built[k].modes for k in which]
        return {
            "period": layout.period,
            "centre": layout.centre,
            "which": which,
            "wires": [wire.tables for wire in built],
        }

    def _planned_duration(self) -> float:
        """For how long bound levels are to keep their phase."""
        short = _SHORT_RUN / self._unit
        return short if 0 < self.problem.end <= short else self.problem.horizon

    def _measure_drift(self, duration: float) -> Drift:
        """Of the stored tables, for levels that are bound for the `duration`."""
        duration = max(duration, self._planned_duration())

        def measure(wire: Wire, tables: dict[str, Array]) -> Drift:
            return Drift.of(Gaps(wire, self._contact, duration, self._centre, self._period).errors(tables))

        wires = dict(
            zip(self._stored["which"].tolist(), (contact.wire for contact in self._resolvent.contacts))
        )
        tasks = [partial(measure, wire, self._stored["wires"][k]) for k, wire in wires.items()]
        return _worst(shared_out(self.problem.world, tasks))

    def _layout(self, basis: ClosedBasis, wires: dict[tuple[bytes, Fermi], Wire]) -> tuple[TrainLayout, int]:
        """What the wires share, and the nodes in time that their contacts need."""
        problem = self.problem
        widths = [b - a for (_, f), wire in wires.items() for a, b in supports(wire, f, problem.tol).values()]
        period = problem.fitted_period(2 * np.pi / max([*widths, self._unit]))
        features = list({problem.fermi: 0, **dict.fromkeys(self._leads)})
        turning = np.abs(self._resolvent.thresholds() - self._centre).max(initial=0) * period
        layout = TrainLayout(
            period,
            self._centre,
            basis.mmax,
            basis.tail,
            problem.tol,
            problem.horizon,
            features,
            step_width(self._resolvent, problem.level_tol),
        )
        return layout, chebyshev.nodes_needed(turning, 1e-13)

    def _assemble_generator(self, tables: list[dict[str, Array]]) -> None:
        """The border of v joins the region to each wire's active modes, and turns with the phase."""
        region, resolvent = self.problem.region, self._resolvent
        border, series, first = [], [], region.size
        for contact, table in zip(resolvent.contacts, tables):
            coupling = resolvent.border[contact.rows]
            reached = np.abs(coupling).max(axis=0) > 1e-15 * np.abs(coupling).max()
            block = coupling[:, reached].conj().T @ table["contact"]
            rows, columns = resolvent.touched[reached], first + np.arange(block.shape[2])
            border.append((np.repeat(rows, len(columns)), np.tile(columns, len(rows))))
            series.append(block.reshape(len(block), -1))
            first += block.shape[2]
        self._border = np.hstack(series or [np.empty((1, 0), complex)])
        self._arrow = Arrow(self.ranks, region, self._centre, self.lead_of_active, border)

    def _assess(self, basis: ClosedBasis, tables: list[dict[str, Array]]) -> None:
        error, missing, defect, tail = np.max([np.zeros(4), *(table["quality"] for table in tables)], axis=0)
        problem, shown = self.problem, self.problem.magnification
        self.doubts, self._admitted = [], _UNDERSTATED * error * (error > problem.tol)
        if self._admitted:  # such tails also misplace bound levels, and one figure is to cover both
            duration, drift = self._known
            self._admitted = max(self._admitted, problem.sensitivity / shown * drift.total * duration)
            figure = rounded_up(shown * self._admitted)
            self.doubts.append(f"Tails of {tail:.0f} modes leave an estimated error of up to {figure}.")
        if defect > problem.tol / 2:
            figure = rounded_up(shown * 4 * defect)
            self.doubts.append(f"A lead's surface density of states is off by up to {figure}.")
        if shown * problem.tol > 2 * problem.asked_tol:
            figure = rounded_up(shown * problem.tol)
            self.doubts.append(f"A strong bond magnifies the rounding in its current, up to {figure}.")
        self._late = LateErrors(self.problem, self.doubts, self._known, 4 * defect)
        self._late.admit(float(rounded_up(shown * self._admitted)))
        self.report = {
            "basis": "closed",
            "mmax": basis.mmax,
            "tail": int(tail),
            "missing_norm": float(missing),
        }

    def prepare(self, end: float) -> None:
        """A short run that goes on much further starts anew if it must, unless its functions may change."""
        problem, holds = self.problem, self._late.reach(end, self._measure_drift)
        outgrown = 0 < problem.end < problem.horizon and end > min(
            self._planned_duration(), MARGIN * problem.end
        )
        repeatable = problem.stored or all(drive.cycle() for drive in problem.region.drives)
        if outgrown and not holds and repeatable and self._basis.tail is None:
            raise Outgrown(f"The tails were planned for times up to {problem.end:g}.", self._basis, end)
        self._late.judge()

    def generator(self, phases: Array, coefficients: Array) -> SparseMap:
        border = chebyshev.evaluate(self._border, phases[0], 0, self._period)
        return self._arrow.generator(coefficients, border)

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap

    def frequency(self, coefficients: Array) -> float:
        fastest = self._fastest(coefficients)
        self._late.judge(fastest + abs(self._centre) / 4)  # energies far from zero have fewer digits to spare
        return fastest

    def _fastest(self, coefficients: Array) -> float:
        matrix = self.problem.region.matrix(coefficients)
        return float(np.abs(_energy_range(matrix, self._resolvent, coefficients) - self._centre).max())

    def touched(self, terms: Array) -> Array:
        return self._arrow.touched(terms)

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        problem, ranks = self.problem, self.ranks
        rho, uncertain = initial_density(
            ranks,
            self._resolvent,
            self._wires,
            self._leads,
            problem.fermi,
            problem.level_tol,
            is_driven(problem.system),
        )
        self.report["unrest"] = moving = unrest(ranks, rho, self._probes(), self._unit)
        self.doubts += initial_doubts(
            uncertain, moving, problem.tol, problem.system.spin, self._admitted, problem.magnification
        )
        del self._wires
        yield compressed_share(ranks, rho, problem.level_tol)

    def _probes(self) -> Probes:
        """A generic vector on the region, and exp(iH⁰t)|surface⟩ in mid-period, where H⁰ acts as −i d/dt."""
        resolvent, sites, period = self._resolvent, self._resolvent.size, self._period
        at_start, midway, rates = ([sparse.csr_matrix((0, 0))] for _ in range(3))
        for k in self._stored["which"]:
            series, active = (self._stored["wires"][k][key] for key in ("contact", "active"))
            slope = np.polynomial.chebyshev.chebder(series, scl=2 / period)
            for part, table, time in ((at_start, series, 0.0), (midway, series, 0.5), (rates, slope, 0.5)):
                part.append(chebyshev.evaluate(table, time * period, 0, period) @ active.conj().T)
        border = resolvent.coupling.conj().T @ sparse.block_diag(at_start, "csr")
        rows = sparse.hstack([resolvent.matrix - self._centre * sparse.identity(sites), border], "csr")
        waves, turning = (sparse.block_diag(part).conj().T.toarray() for part in (midway, rates))
        generic = generic_vector(sites)
        vectors = np.block([[generic, np.zeros((sites, waves.shape[1]))], [np.zeros((len(waves), 1)), waves]])
        images = np.hstack([rows.conj().T @ generic, np.vstack([border @ waves, -1j * turning])])
        return Probes(np.arange(sites), rows, vectors, images)

    def stored(self) -> Tree:
        return self._stored


def _worst(drifts: list[Drift]) -> Drift:
    return Drift(*np.max([(0.0, 0.0), *drifts], axis=0).tolist())


def _energy_range(matrix: Sparse, resolvent: Resolvent, biases: Array) -> Array:
    edges = [*spectrum_bounds(matrix, [resolvent.coupling])]
    for contact in resolvent.contacts:
        margin = np.linalg.norm(resolvent.border[contact.rows], 2) - contact.wire.scale
        edges += list(
            contact.wire.thresholds[[0, -1]] + biases[contact.lead] + np.array([-1, 1]) * max(margin, 0)
        )
    return np.array([min(edges), max(edges)])
