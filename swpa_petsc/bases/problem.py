"""The one checked description of a run. Every basis is estimated and built from it."""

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
_FINEST = 1e-10  # error of ρ: the Fermi sum aims at a hundredth of this, which is what rounding leaves


def output_times(times: ArrayLike, name: str = "The times") -> Array:
    with suppress(TypeError):
        if (count := len(times)) > costs.stepping.MOST_TIMES:  # type: ignore[arg-type]
            raise InputError(
                f"{count:.3g} output times are too many; the limit is {costs.stepping.MOST_TIMES:.0e}. "
                "They do not set the integrator's step, so ask only for those that you need."
            )
    return increasing(times, name)


class BasisSettings(Protocol):
    """The little that a problem asks of its basis. `bases/basis.py` has the whole contract."""

    def lead_cells(self, problem: "Problem") -> list[int]: ...

    def describe(self) -> Tree: ...


class Problem:
    """The keywords of `simulate`, checked, and what follows from them.

    `end` is the last time planned and `outputs` the number of output times, or 0 if they are not known.
    `ranks` replaces the size of `comm` in estimates. `basis` is None until one is asked for or chosen,
    and `region`, `meter`, `watched` and `tol` need one. With a mean field or feedback there is a `loop`:
    `system` then has its terms as drives, and the meter has what it watches after `measured`.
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
        self.asked_tol = real_number(tol, "tol", least=1e-9, most=0.1)
        self.pairs, self.orbitals = as_list(currents, "currents"), as_list(densities, "densities")
        self.observables = {} if observables is None else observables
        if not isinstance(self.observables, Mapping) or not all(isinstance(k, str) for k in self.observables):
            raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
        self.measured: list[Observable] = [
            *(Current([pair]) for pair in self.pairs),
            *(Density([orbital]) for orbital in self.orbitals),
            *self.observables.values(),
        ]
        if not isinstance(mean_field, Hartree | None):
            raise InputError(f"mean_field must be a Hartree term, not {mean_field!r}.")
        field, couplings = as_equations(mean_field, system), as_equations(feedback, system)
        self._given = system, field, couplings
        self.mean_field = mean_field
        self.loop = Loop(system, field + couplings) if couplings or (field and field[0].watch) else None
        if self.loop:
            self.system = self.loop.system
        # Whether ψ itself is read. Unlike the change of ρ, that needs all energies however slow the drives.
        self.all_energies = any(getattr(observable, "all_energies", False) for observable in self.measured)
        self._metered = self.measured + (self.loop.watch if self.loop else [])
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
        self.method, self.dt = method, None if dt is None else real_number(dt, "dt", positive=True)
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
        # Copies share these, so that comparing bases repeats no work.
        self._ports: list[list[Port]] = []
        self._meters: dict[tuple[int, ...], tuple[Region, Meter]] = {}
        self.findings: dict[tuple[Any, ...], Any] = {}  # what a basis has learnt, under keys of its own

    def in_basis(self, basis: BasisSettings | None, stored: Tree | None = None) -> "Problem":
        """The same run in another basis."""
        other = copy.copy(self)
        other.basis, other.stored, other._cells = basis, stored, None
        return other

    def until(self, end: float, horizon: float = 0.0) -> "Problem":
        """The same run, planned for another end."""
        other = copy.copy(self)
        other.end, other.horizon = end, horizon or max(self.horizon, end)
        return other

    def with_cells(self, cells: list[int]) -> "Problem":
        """The same run with at least so many cells of each lead in the region."""
        other = self.in_basis(self.basis, self.stored)
        other.observed_cells = [max(pair) for pair in zip(self.observed_cells, cells)]
        return other

    def with_system(self, system: System) -> "Problem":
        """The same run on a system that differs only by rounding."""
        other = self.in_basis(self.basis, self.stored)
        other.system, other._ports, other._meters = system, [], {}
        return other

    def with_region(self, region: Region) -> "Problem":
        """With another Hamiltonian on the same orbitals."""
        other = copy.copy(self)
        other._meters = {self.cells: (region, self.meter)}
        return other

    def fitted_period(self, longest: float) -> float:
        """A period of the trains up to `longest`. In a long run it fits the drive's, so that both repeat."""
        cycle = common_cycle(drive.cycle() for drive in self.region.drives)
        if not cycle or not cycle[1] or self.end * self.system.energy_unit <= SHORTEST_HORIZON:
            return longest
        return (
            cycle[1] / math.ceil(cycle[1] / longest)
            if cycle[1] > longest
            else cycle[1] * (longest // cycle[1])
        )

    @property
    def ports(self) -> list[list[Port]]:
        """The independent wires of each lead."""
        if not self._ports:
            self._ports += split_leads(self.system)
        return self._ports

    def agree_on_ports(self, stored: list[list[Port]] | None = None) -> None:
        """Degenerate channels are fixed only up to a rotation, so all take rank 0's, or the `stored` ones."""
        self._ports[:] = agreed(self.world, self._ports) if stored is None else stored

    @property
    def cells(self) -> tuple[int, ...]:
        """How many cells of each lead belong to the region."""
        if self._cells is None:
            self._cells = tuple(self.basis.lead_cells(self) if self.basis else self.observed_cells)
        return self._cells

    def _layout(self) -> tuple[Region, Meter]:
        if self.cells not in self._meters:
            region = Region(self.system, self.cells)
            self._meters[self.cells] = region, Meter(region, self._metered)
        return self._meters[self.cells]

    @property
    def region(self) -> Region:
        return self._layout()[0]

    @property
    def meter(self) -> Meter:
        return self._layout()[1]

    @property
    def has_live_terms(self) -> bool:
        """Whether some coefficients of H are set during the run, and so are not known beforehand."""
        return self.loop is not None

    @property
    def live_terms(self) -> Array:
        """A mask of the region's coefficients that are set during the run."""
        return self.loop.fed(self.region) if self.loop else np.zeros(self.region.driven, bool)

    @property
    def cycle(self) -> tuple[float, float] | None:
        """From when and with which period H repeats (0 if it is constant), or None if that is not known."""
        return None if self.has_live_terms else common_cycle(drive.cycle() for drive in self.region.drives)

    @property
    def forecast(self) -> Callable[[Array], Array]:
        """`region.coefficients`, with a first guess of the `live_terms`."""
        return guess(self.loop, self.region, self.end) if self.loop else self.region.coefficients

    @property
    def watched(self) -> Array:
        """The orbitals of the region on which ψ is wanted: the meter's, and at least one."""
        return self.meter.sites if len(self.meter.sites) else np.zeros(1, int)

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
        growth = (
            self.system.spin * self.supercurrent**2 * (self.end or self.horizon) / self.system.energy_unit
        )
        return max(self.tol / max(growth, 1), _FINEST)

    @property
    def step_accuracy(self) -> float:
        """The error allowed in an amplitude for one step. A bound state collects that of all steps."""
        return max(self.level_tol * 5 / (self.horizon * self.system.energy_unit), 1e-14)

    def describe(self) -> Tree:
        """Everything that decides the numbers, as plain data."""
        system, field, couplings = self._given
        return {
            "system": system.describe(),
            "currents": {
                end: self._resolved(pair[k] for pair in self.pairs) for k, end in enumerate(("from", "to"))
            },
            "densities": self._resolved(self.orbitals),
            "observables": [self._described(*item) for item in self.observables.items()],
            "mu": self.fermi.mu,
            "kT": self.fermi.kT,
            "tol": self.asked_tol,
            "basis": self.basis and self.basis.describe(),
            "mean_field": field[0].description if field else None,
            "feedback": [
                {**part.description, "watch": [self._described("", watched) for watched in part.watch]}
                for part in couplings
            ]
            or None,
            "method": self.method,
            "dt": self.dt,
        }

    def _resolved(self, names: Iterable[Any]) -> Array:
        """Rows (position in `names`, lead, cell, index)."""
        rows = [[k, *orbital] for k, name in enumerate(names) for orbital in self.system.orbitals(name)]
        return np.array(rows, np.int64).reshape(-1, 4)

    def _described(self, name: str, observable: Observable) -> Tree:
        terms = list(observable.terms(self.system))
        orbitals = [[*term.a, *term.b, *sum(term.entry or ((-2,) * 3,) * 2, ())] for term in terms]
        return {
            "name": name,
            "kind": type(observable).__name__,
            "weights": np.array([term.weight for term in terms], complex),
            "orbitals": np.array(orbitals, np.int64),
        }
