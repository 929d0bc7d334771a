"""The closed basis for any length of time: each wire of each lead gets trains with tail modes.

This file plans what the wires share, has their tables made by `refinement.py` or takes those of a checkpoint,
and warns where they cannot hold `tol`. Equal wires with equal occupations share one set of tables.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ...leads.fermi import Fermi
from ...leads.wires import Wire
from ...linalg.options import takes_magnus_steps
from ...linalg.ranks import on_root, shared_out
from ...model.region import spectrum_bounds
from ...numerics import chebyshev
from ...numerics.arrays import Array, Sparse, Tree
from ...stationary.sea import step_width
from ..basis import Basis, Outgrown
from ..margin import PLANNING_MARGIN
from ..problem import Problem
from .late_errors import LateErrors, allowed_shift
from .layout import TrainLayout, train_ranges
from .level_shift import GapEnergies, LevelShift
from .refinement import WireLimits, refine_wire
from .site_modes import SiteModes
from .stationarity import CommutatorProbes, random_phases
from .tables import WireTables

_SHORT_RUN = 500.0  # in 1/energy_unit: all runs that end before share tails that keep phases only so long
_CONTACT_ACCURACY = 1e-13  # of the contact's Chebyshev series: near rounding, since a term more costs little
_UNDERSTATED = 10  # the tails' estimate looks at chosen poles; between them 8 times as much was measured
_DEFECT_FACTOR = 4  # a safety factor, from the defect of a wire's spectrum to the error of a density
_OFFSET_SHARE = 1 / 4  # of |origin|, that counts as a frequency in the rounding of the phases; empirical


class TrainModes(SiteModes):
    """The orbitals of the region, and the trains of all wires. `mmax` and `tail` are those of `basis`."""

    def __init__(self, basis: Basis, problem: Problem, mmax: int, tail: int | None) -> None:
        super().__init__(problem)
        self._basis = basis
        self._mmax, self._tail = mmax, tail
        border = self._resolvent.border
        self._contact_norm = float(np.linalg.norm(border, 2)) if border.size else 0.0
        short = _SHORT_RUN / problem.system.energy_unit
        self._duration = short if 0 < problem.end <= short else problem.horizon  # for which phases must hold

        # The shift of stored tables is measured when the run goes on, and so far holds for no time at all.
        stored, shift = (problem.stored, LevelShift()) if problem.stored else self._make_tables()
        self._tables: list[WireTables] = [stored["wires"][k] for k in stored["which"]]
        self._assemble(stored, self._tables)
        self._assess(0.0 if problem.stored else self._duration, shift)

    def _make_tables(self) -> tuple[Tree, LevelShift]:
        """Build the modes of each distinct wire. Return what a checkpoint keeps, and the largest shift."""
        problem, contacts = self.problem, self._resolvent.contacts
        keys = [(contact.wire.key(), self._occupations[contact.lead]) for contact in contacts]
        distinct = {
            key: (contact.wire, self._occupations[contact.lead]) for key, contact in zip(keys, contacts)
        }
        wires = list(distinct.values())
        layout, nodes, limits = on_root(problem.world, lambda: self._plan(wires))
        tasks = [partial(refine_wire, wire, fermi, layout, nodes, limits) for wire, fermi in wires]
        built = shared_out(problem.world, tasks)
        which = np.array([list(distinct).index(key) for key in keys], int)
        self._wires = [built[k].modes for k in which]
        tables = [wire.tables for wire in built]
        stored = {"period": layout.period, "centre": layout.centre, "which": which, "wires": tables}
        return stored, LevelShift.worst(wire.shift for wire in built)

    def _plan(self, wires: list[tuple[Wire, Fermi]]) -> tuple[TrainLayout, int, WireLimits]:
        """Return what the wires share, the nodes in time that their contacts need, and their limits."""
        problem = self.problem
        low, high = self._energy_range(np.zeros(problem.region.driven))
        centre, thresholds = (low + high) / 2, self._resolvent.thresholds()
        # Runge–Kutta steps follow the fastest phase, which is slowest from the middle of all energies. Stiff
        # steps follow the change of the contacts instead, which is slowest from the middle of the bands.
        if wires and takes_magnus_steps(problem.method, stiff=False):
            centre = float(thresholds.min() + thresholds.max()) / 2
        widths = [np.ptp(ends) for wire, f in wires for ends in train_ranges(wire, f, problem.tol).values()]
        layout = TrainLayout(
            period=problem.fitted_period(2 * np.pi / float(max([*widths, problem.system.energy_unit]))),
            centre=centre,
            mmax=self._mmax,
            tail=self._tail,
            tol=problem.tol,
            horizon=problem.horizon,
            occupations=list(dict.fromkeys([problem.fermi, *self._occupations])),
            step_width=step_width(self._resolvent, problem.level_tol),
        )
        radians = np.abs(thresholds - centre).max(initial=0) * layout.period
        limits = WireLimits(
            duration=self._duration,
            shift=allowed_shift(problem, self._duration, max(high - centre, centre - low)),
            # A level that fills as 1 − exp(−Γt) is off by up to δΓ/Γ over e.
            band_error=np.e * problem.tol / max(problem.system.spin, 1),
            contact_norm=self._contact_norm,
        )
        return layout, chebyshev.nodes_needed(radians, _CONTACT_ACCURACY), limits

    def _assess(self, duration: float, shift: LevelShift) -> None:
        """Write the report, and warn of tables that miss `tol`. Their `shift` holds for the `duration`."""
        problem = self.problem
        qualities = [np.zeros(4), *(table["quality"] for table in self._tables)]
        filling_error, missing, defect, tail = np.max(qualities, axis=0)
        self.report = {
            "basis": "closed",
            "mmax": self._mmax,
            "tail": int(tail),
            "missing_norm": float(missing),
        }
        if filling_error > problem.tol:
            # Such tails also misplace bound levels, and one figure is to cover both.
            phase_error = problem.sensitivity / problem.magnification * shift.total * duration
            self._reported_error = max(_UNDERSTATED * filling_error, phase_error)
            figure = self._figure(self._reported_error)
            self.doubts.append(f"Tails of {tail:.0f} modes leave an estimated error of up to {figure}.")
        if defect > problem.tol / 2:
            figure = self._figure(_DEFECT_FACTOR * defect)
            self.doubts.append(f"A lead's surface density of states is off by up to {figure}.")
        reported = float(self._figure(self._reported_error))
        self._late = LateErrors(problem, self.doubts, duration, shift, _DEFECT_FACTOR * defect, reported)

    def _measure_shift(self, duration: float) -> LevelShift:
        """Return the largest shift that the tables give to a level which stays bound for the `duration`."""
        duration = max(duration, self._duration)

        def measure(wire: Wire, tables: WireTables) -> LevelShift:
            """Return that shift for one wire."""
            gaps = GapEnergies(wire, self._contact_norm, duration, self.origin, self._period)
            return LevelShift.from_errors(gaps.errors(tables))

        distinct = dict(zip(self._stored["which"].tolist(), self._resolvent.contacts))
        tasks = [partial(measure, contact.wire, self._stored["wires"][k]) for k, contact in distinct.items()]
        return LevelShift.worst(shared_out(self.problem.world, tasks))

    def prepare(self, end: float) -> None:
        """Warn if bound levels may lose their phase by `end`.

        A run that was planned as a short one starts anew instead, in longer tails. That is not done if a
        drive is a function, which the user may have changed since.
        """
        problem = self.problem
        holds = self._late.extend(end, self._measure_shift)
        was_short = 0 < problem.end < problem.horizon
        is_beyond_plan = end > min(self._duration, PLANNING_MARGIN * problem.end)
        can_repeat = problem.stored or all(drive.cycle() for drive in problem.region.drives)
        if not holds and was_short and is_beyond_plan and can_repeat and self._tail is None:
            raise Outgrown(f"The tails were planned for times up to {problem.end:g}.", self._basis, end)
        self._late.warn_if_needed()

    def frequency(self, coefficients: Array) -> float:
        """Return the fastest frequency, and warn if the rounding of such phases may exceed `tol`."""
        fastest = super().frequency(coefficients)
        # Energies far from zero have fewer digits to spare.
        self._late.warn_if_needed(fastest + _OFFSET_SHARE * abs(self.origin))
        return fastest

    def _energy_range(self, coefficients: Array) -> tuple[float, float]:
        """Join Gershgorin's interval of the region with the bands of the biased wires."""
        resolvent = self._resolvent
        edges = [*spectrum_bounds(self.problem.region.matrix(coefficients), [resolvent.coupling])]
        for contact in resolvent.contacts:
            low, high = contact.wire.thresholds[[0, -1]] + coefficients[contact.lead]
            # A contact that is stronger than the wire's hopping may push levels out of the bands.
            margin = max(np.linalg.norm(resolvent.border[contact.rows], 2) - contact.wire.scale, 0)
            edges += [low - margin, high + margin]
        return float(min(edges)), float(max(edges))

    def _surface_rows(self, time: float, derivative: int = 0) -> Sparse:
        """Return the contacts at a time within the period, or a derivative: (all surface orbitals, modes)."""
        blocks = [sparse.csr_matrix((0, 0))]
        for table in self._tables:
            series = np.polynomial.chebyshev.chebder(table["contact"], derivative, 2 / self._period)
            blocks.append(chebyshev.evaluate(series, time, 0, self._period) @ table["active"].conj().T)
        return sparse.block_diag(blocks, "csr")

    def _probes(self) -> CommutatorProbes:
        """Return a random vector on the region, and the vectors exp(iH⁰t)|surface⟩ in the wires.

        The Hamiltonian H⁰ of the wires acts on the latter as −i d/dt. In the middle of the period that
        derivative is most accurate.
        """
        resolvent, sites = self._resolvent, self.problem.region.size
        border = resolvent.coupling.conj().T @ self._surface_rows(0.0)
        rows = sparse.hstack([resolvent.matrix - self.origin * sparse.identity(sites), border], "csr")
        on_region = random_phases(sites)
        in_wires = self._surface_rows(self._period / 2).conj().T.toarray()
        slopes = self._surface_rows(self._period / 2, derivative=1).conj().T.toarray()
        vectors = sparse.block_diag([on_region, in_wires]).toarray()
        images = np.hstack([rows.conj().T @ on_region, np.vstack([border @ in_wires, -1j * slopes])])
        return CommutatorProbes(np.arange(sites), rows, vectors, images)
