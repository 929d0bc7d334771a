"""The one checked description of a run, from which every basis is estimated and built.

The library, run files, restarts and `--dry-run` all make a `Problem`. Besides the checked input it holds what
follows from that for any basis: the region and its meter, and how the user's `tol` is shared out.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import costs
from ..errors import InputError, real_number, whole_number
from ..leads.fermi import Fermi
from ..leads.wires import Port, split_leads
from ..linalg.ranks import Communicator, agreed, communicator
from ..linalg.stepper import METHODS
from ..model.feedback import Coupling
from ..model.loop import Loop, as_equations
from ..model.loop_guess import guess
from ..model.mean_field import Hartree
from ..model.meter import Meter, cells_observed
from ..model.observables import Current, Density, Observable
from ..model.region import Region
from ..model.system import System, as_list, require_system
from ..model.units import Units, as_units
from ..model.waveforms import common_cycle, increasing
from ..numerics.arrays import Array, Tree

SHORTEST_HORIZON = 5000.0  # in 1/energy_unit: shorter runs get the accuracy that this one needs
_LATEST = 1e15  # in 1/energy_unit: later than this, a time in double precision is coarser than a radian
_TOL_RANGE = (
    1e-9,
    0.1,
)  # that a user may ask for; below it rounding decides, and above it a result means little
_FINEST = 1e-10  # error of ρ: the Fermi sum aims at a hundredth of this, which is what rounding leaves
_FINEST_STEP = 1e-14  # error of an amplitude in a step, below which TS would only chase its own rounding
_TIME_PER_ERROR = 5.0  # in 1/energy_unit, in which a bound level collects one step's allowed error; empirical
_NO_ENTRY = (-2,) * 6  # in a stored observable, in the place of the two orbitals of an entry of H


def output_times(times: ArrayLike, name: str = "The times") -> Array:
    """Return the times as a rising array. Too many are refused before they are read."""
    with suppress(TypeError):
        if (count := len(times)) > costs.stepping.MOST_TIMES:  # type: ignore[arg-type]
            raise InputError(
                f"{count:.3g} output times are too many; the limit is {costs.stepping.MOST_TIMES:.0e}. "
                "They do not set the integrator's step, so ask only for those that you need."
            )
    return increasing(times, name)


class BasisSettings(Protocol):
    """The little that a problem asks of its basis. `bases/basis.py` has the whole contract."""

    def lead_cells(self, problem: "Problem") -> list[int]:
        """Return how many cells of each lead the region must hold."""

    def describe(self) -> Tree:
        """Return the kind and the settings, as plain data."""


class Problem:
    """The keywords of `simulate`, checked, and what follows from them.

    `end` is the last time planned and `outputs` the number of output times, or 0 if they are not known.
    `ranks` replaces the size of `comm` in estimates. `basis` is None until one is asked for or chosen,
    and `region`, `meter`, `watched` and `tol` need one.

    With a mean field or feedback there is a `loop`. `system` then has the loop's terms as further drives,
    and the meter has what the loop watches after the `measured` observables. A basis need not know of the
    loop: it asks for the `live_terms`, whose coefficients are set during the run.
    """

    def __init__(
        self,
        system: System,
        currents: Iterable[Any] = (),
        densities: Iterable[Any] = (),
        *,
        observables: Mapping[str, Observable] | None = None,
        mu: float = 0.0,
        kT: float = 0.0,
        tol: float = 1e-5,
        basis: BasisSettings | None = None,
        mean_field: Hartree | None = None,
        feedback: Coupling | Sequence[Coupling] | None = None,
        method: str = "8vr",
        dt: float | None = None,
        groups: int | None = None,
        units: Units | str | None = None,
        comm: Any = None,
        end: float = 0.0,
        outputs: int = 0,
        ranks: int | None = None,
    ) -> None:
        self.system = require_system(system)
        self.fermi = Fermi(real_number(mu, "mu"), real_number(kT, "kT", least=0))
        system.check_mu(self.fermi.mu)
        self.asked_tol = real_number(tol, "tol", least=_TOL_RANGE[0], most=_TOL_RANGE[1])

        self.pairs, self.orbitals = as_list(currents, "currents"), as_list(densities, "densities")
        self.observables = {} if observables is None else observables
        if not isinstance(self.observables, Mapping) or not all(isinstance(k, str) for k in self.observables):
            raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
        self.measured: list[Observable] = [
            *(Current([pair]) for pair in self.pairs),
            *(Density([orbital]) for orbital in self.orbitals),
            *self.observables.values(),
        ]
        # Whether ψ itself is read. Unlike the change of ρ, that needs all energies however slow the drives.
        self.all_energies = any(getattr(observable, "all_energies", False) for observable in self.measured)

        if not isinstance(mean_field, Hartree | None):
            raise InputError(f"mean_field must be a Hartree term, not {mean_field!r}.")
        field, couplings = as_equations(mean_field, system), as_equations(feedback, system)
        self._given = system, field, couplings
        self.mean_field = mean_field
        self.loop = Loop(system, field + couplings) if couplings or (field and field[0].watch) else None
        if self.loop:
            self.system = self.loop.system
        self._metered = self.measured + (self.loop.watch if self.loop else [])

        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
        self.method = method
        self.dt = None if dt is None else real_number(dt, "dt", positive=True)
        self.groups = None if groups is None else whole_number(groups, "groups", least=1)
        self.units = as_units(units)  # for labels only
        self.observed_cells = cells_observed(self.system, self._metered)
        self.end, self.outputs = max(real_number(end, "end"), 0.0), outputs
        if self.end * system.energy_unit > _LATEST:
            raise InputError(
                f"The time {self.end:g} is too late: beyond {_LATEST / system.energy_unit:g}, rounding it "
                "loses the electrons' phase. Stationary and Periodic give the state at late times."
            )
        self.horizon = max(self.end, SHORTEST_HORIZON / system.energy_unit)  # the accuracy is planned for it
        self.world: Communicator = communicator(comm)
        self.ranks: int = ranks or self.world.size

        self.basis = basis
        self.stored: Tree | None = None  # what `Modes.stored` returned, when a run is resumed
        self._cells: tuple[int, ...] | None = None
        # The variants of a problem share these, so that comparing bases repeats no work.
        self._ports: list[list[Port]] = []
        self._meters: dict[tuple[int, ...], tuple[Region, Meter]] = {}
        self.findings: dict[tuple[Any, ...], Any] = {}  # what a basis has learnt, under keys of its own

    def in_basis(self, basis: BasisSettings | None, stored: Tree | None = None) -> "Problem":
        """Return the same run in another basis."""
        other = copy.copy(self)
        other.basis, other.stored = basis, stored
        other._cells = None
        return other

    def until(self, end: float, horizon: float = 0.0) -> "Problem":
        """Return the same run, planned for another end."""
        other = copy.copy(self)
        other.end, other.horizon = end, horizon or max(self.horizon, end)
        return other

    def with_cells(self, cells: list[int]) -> "Problem":
        """Return the same run with at least so many cells of each lead in the region."""
        other = self.in_basis(self.basis, self.stored)
        other.observed_cells = [max(pair) for pair in zip(self.observed_cells, cells)]
        return other

    def with_system(self, system: System) -> "Problem":
        """Return the same run on a system that differs only by rounding."""
        other = self.in_basis(self.basis, self.stored)
        other.system = system
        other._ports, other._meters = [], {}
        return other

    def with_region(self, region: Region) -> "Problem":
        """Return the same run with another Hamiltonian on the same orbitals."""
        other = copy.copy(self)
        other._meters = {self.cells: (region, self.meter)}
        return other

    @property
    def ports(self) -> list[list[Port]]:
        """The independent wires of each lead."""
        if not self._ports:
            self._ports += split_leads(self.system)
        return self._ports

    def agree_on_ports(self, stored: list[list[Port]] | None = None) -> None:
        """Give all ranks the wires of rank 0, or the `stored` ones.

        Degenerate channels are fixed only up to a rotation, which rounding decides.
        """
        self._ports[:] = agreed(self.world, self._ports) if stored is None else stored

    @property
    def cells(self) -> tuple[int, ...]:
        """How many cells of each lead belong to the region."""
        if self._cells is None:
            self._cells = tuple(self.basis.lead_cells(self) if self.basis else self.observed_cells)
        return self._cells

    def _region_and_meter(self) -> tuple[Region, Meter]:
        """Return both for the present `cells`, building them on first use."""
        if self.cells not in self._meters:
            region = Region(self.system, self.cells)
            self._meters[self.cells] = region, Meter(region, self._metered)
        return self._meters[self.cells]

    @property
    def region(self) -> Region:
        """The device with those cells, as one time-dependent matrix."""
        return self._region_and_meter()[0]

    @property
    def meter(self) -> Meter:
        """The entries of ρ that the observables need, and the way back to their values."""
        return self._region_and_meter()[1]

    @property
    def watched(self) -> Array:
        """The orbitals of the region on which ψ is wanted: the meter's, and at least one."""
        return self.meter.sites if len(self.meter.sites) else np.zeros(1, int)

    @property
    def has_live_terms(self) -> bool:
        """Whether some coefficients of H are set during the run, and so are not known beforehand."""
        return self.loop is not None

    @property
    def live_terms(self) -> Array:
        """A mask of the region's coefficients that are set during the run."""
        return self.loop.fed(self.region) if self.loop else np.zeros(self.region.driven, bool)

    @property
    def forecast(self) -> Callable[[Array], Array]:
        """`region.coefficients`, with a first guess of the `live_terms`."""
        return guess(self.loop, self.region, self.end) if self.loop else self.region.coefficients

    @property
    def cycle(self) -> tuple[float, float] | None:
        """From when and with which period H repeats (0 if it is constant), or None if that is not known."""
        return None if self.has_live_terms else common_cycle(drive.cycle() for drive in self.region.drives)

    def fitted_period(self, longest: float) -> float:
        """Return a period for the trains, up to `longest`.

        In a long run it is a whole fraction or multiple of the drive's period, so that both repeat together.
        """
        _, period = common_cycle(drive.cycle() for drive in self.region.drives) or (0.0, 0.0)
        if not period or self.end * self.system.energy_unit <= SHORTEST_HORIZON:
            return longest
        return period / math.ceil(period / longest) if period > longest else period * (longest // period)

    @property
    def magnification(self) -> float:
        """The error of a result over that of ρ. A bond stronger than the leads' magnifies its current."""
        return max(self.meter.largest_hopping / self.system.energy_unit, 1)

    @property
    def tol(self) -> float:
        """The error allowed in ρ."""
        return max(self.asked_tol / self.magnification, _FINEST)

    @property
    def sensitivity(self) -> float:
        """The error of a result over that of the levels' phases. A current through a strong bond is worst."""
        return 2 * max(self.system.spin, 1) * self.magnification

    @property
    def supercurrent(self) -> float:
        """The most current that a bound level can carry into a lead whose fluctuations are counted."""
        currents = (getattr(observable, "supercurrent", None) for observable in self.measured)
        return max((current(self.system) for current in currents if current), default=0.0)

    @property
    def level_tol(self) -> float:
        """The error allowed in the filling n of a bound level.

        A level that carries the current I adds n (1 − n) I² t² to a variance, whose error may grow only as t.
        """
        duration = self.end or self.horizon
        growth = self.system.spin * self.supercurrent**2 * duration / self.system.energy_unit
        return max(self.tol / max(growth, 1), _FINEST)

    @property
    def step_accuracy(self) -> float:
        """The error allowed in an amplitude for one step. A bound level collects that of all steps."""
        return max(self.level_tol * _TIME_PER_ERROR / (self.horizon * self.system.energy_unit), _FINEST_STEP)

    def describe(self) -> Tree:
        """Return everything that decides the numbers, as plain data. A restart compares it."""
        system, field, couplings = self._given
        feedback = [
            {**part.description, "watch": [self._described("", watched) for watched in part.watch]}
            for part in couplings
        ]
        return {
            "system": system.describe(),
            "currents": {
                "from": self._resolved(pair[0] for pair in self.pairs),
                "to": self._resolved(pair[1] for pair in self.pairs),
            },
            "densities": self._resolved(self.orbitals),
            "observables": [self._described(*item) for item in self.observables.items()],
            "mu": self.fermi.mu,
            "kT": self.fermi.kT,
            "tol": self.asked_tol,
            "basis": self.basis and self.basis.describe(),
            "mean_field": field[0].description if field else None,
            "feedback": feedback or None,
            "method": self.method,
            "dt": self.dt,
        }

    def _resolved(self, names: Iterable[Any]) -> Array:
        """Return a row (position in `names`, lead, cell, index) for each orbital that the names stand for."""
        rows = [[k, *orbital] for k, name in enumerate(names) for orbital in self.system.orbitals(name)]
        return np.array(rows, np.int64).reshape(-1, 4)

    def _described(self, name: str, observable: Observable) -> Tree:
        """Return an observable as plain data: the weight and the orbitals of each of its terms."""
        terms = list(observable.terms(self.system))
        orbitals = [[*term.a, *term.b, *(sum(term.entry, ()) if term.entry else _NO_ENTRY)] for term in terms]
        return {
            "name": name,
            "kind": type(observable).__name__,
            "weights": np.array([term.weight for term in terms], complex),
            "orbitals": np.array(orbitals, np.int64),
        }
