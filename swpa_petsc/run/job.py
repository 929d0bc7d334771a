"""The checked input of a run, and its size before anything is built."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..bases.closed import ClosedBasis
from ..bases.modes import Basis, Sizes
from ..errors import InputError, real_number, whole_number
from ..leads.fermi import Fermi
from ..leads.wires import split_lead
from ..linalg.ranks import default_groups
from ..linalg.stepper import METHODS
from ..model.mean_field import Hartree
from ..model.meter import cells_observed
from ..model.observables import Current, Density, Observable
from ..model.system import System, as_list, require_system

SHORTEST_HORIZON = 5000.0  # in 1/energy_unit: all shorter runs share one basis and one step size


@dataclass
class Job:
    """The keywords of `simulate`."""

    system: System
    currents: Iterable[Any] = ()
    densities: Iterable[Any] = ()
    observables: Mapping[str, Observable] = field(default_factory=dict)
    mu: float = 0.0
    kT: float = 0.0
    tol: float = 1e-5
    basis: Basis | None = None
    mean_field: Hartree | None = None
    method: str = "8vr"
    dt: float | None = None
    groups: int | None = None

    def __post_init__(self) -> None:
        system = require_system(self.system)
        self.fermi = Fermi(real_number(self.mu, "mu"), real_number(self.kT, "kT", least=0))
        self.tol = real_number(self.tol, "tol", least=1e-9, most=0.1)
        self.pairs, self.orbitals = as_list(self.currents, "currents"), as_list(self.densities, "densities")
        if not isinstance(self.observables, Mapping) or not all(
            isinstance(key, str) for key in self.observables
        ):
            raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
        self.measured = [
            *(Current([pair]) for pair in self.pairs),
            *(Density([orbital]) for orbital in self.orbitals),
            *self.observables.values(),
        ]
        if not isinstance(self.basis, Basis | None):
            raise InputError(f"basis must be a ClosedBasis or a PaperBasis, not {self.basis!r}.")
        self.chosen_basis = self.basis or ClosedBasis()
        if not isinstance(self.mean_field, Hartree | None):
            raise InputError(f"mean_field must be a Hartree term, not {self.mean_field!r}.")
        self.hartree = self.mean_field.orbitals(system) if self.mean_field else []
        if self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}.")
        if self.dt is not None:
            self.dt = real_number(self.dt, "dt", positive=True)
        if self.groups is not None and whole_number(self.groups, "groups", least=1) > 1 and self.hartree:
            raise InputError("A mean field couples all electrons, so groups must be 1.")
        if self.hartree:
            self.groups = 1
        observed = cells_observed(system, self.measured)
        self.ports = [split_lead(lead) for lead in system.leads]
        self.cells = self.chosen_basis.cells(system, self.ports, observed)

    def sizes(self, end: float) -> Sizes:
        system = self.system
        orbitals = system.size + sum(count * lead.size for count, lead in zip(self.cells, system.leads))
        watched = min(2 * len(self.measured), orbitals)
        return self.chosen_basis.sizes(
            system, self.ports, orbitals, watched, self.fermi, self.tol, max(end, 0)
        )

    def memory(self, end: float, outputs: int, ranks: int) -> float:
        """Peak bytes on each rank, roughly. docs/cluster.md explains the terms."""
        modes, active, electrons, tables, dense = map(float, self.sizes(end))
        in_group = max(ranks // (self.groups or default_groups(ranks, int(modes))), 1)
        amplitudes = 1.2 * modes * electrons / ranks + 5 * modes * min(electrons, 256) / in_group
        whole = 3.5 * modes**2 if dense else 7 * modes * min(modes, 600)  # ρ, or the map of a leap
        matrices = (whole + (33 if self.hartree else 4) * active**2) / in_group
        return 1.6e8 + 16 * (amplitudes + matrices + tables) + 32.0 * outputs * (len(self.measured) + 2)

    def describe(self) -> dict[str, Any]:
        """Everything that decides the numbers, as plain data."""
        terms = {}
        for name, observable in self.observables.items():
            own = list(observable.terms(self.system))
            orbitals = [[*term.a, *term.b, *sum(term.entry or ((-2,) * 3,) * 2, ())] for term in own]
            terms[name] = {
                "kind": type(observable).__name__,
                "weights": np.array([term.weight for term in own], complex),
                "orbitals": np.array(orbitals, np.int64),
            }

        def resolved(names: Iterable[Any]) -> Any:
            rows = [[k, *each] for k, name in enumerate(names) for each in self.system.orbitals(name)]
            return np.array(rows, np.int64).reshape(-1, 4)

        mean_field = self.mean_field and {
            "strength": self.mean_field.strength,
            "orbitals": np.array(self.hartree),
        }
        return {
            "system": self.system.describe(),
            "currents": {
                end: resolved(pair[k] for pair in self.pairs) for k, end in enumerate(("from", "to"))
            },
            "densities": resolved(self.orbitals),
            "observables": [{"name": name, **own} for name, own in terms.items()],
            "mu": self.fermi.mu,
            "kT": self.fermi.kT,
            "tol": self.tol,
            "basis": self.chosen_basis.describe(),
            "mean_field": mean_field,
            "method": self.method,
            "dt": self.dt,
        }


def machine_memory() -> float:
    """Bytes that this machine, or this process's control group, has."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(needed: float, what: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory on this machine, "
            f"which has {machine_memory() / 1e9:.3g} GB."
        )
