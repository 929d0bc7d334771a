"""On-site energies that follow the charge."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..errors import InputError, real_number
from ..numerics.arrays import Array, Tree
from ..numerics.memory import require_memory
from .drives import Entries
from .feedback import Coupling, Equations, FedTerms, Rule
from .functions import call_user
from .keywords import explaining_keywords
from .matrices import as_hermitian, require_shape
from .observables import Density
from .system import DEVICE, System, as_list

__all__ = ["Hartree", "screened_coulomb"]

_BYTES_PER_PAIR = 32  # of sites: their distance, the kernel, and the copies that make it symmetric


class Hartree(Coupling):
    """Adds `strength · (n_i(t) − n_i(0))` to the energy of each device orbital i in `sites`.

    n_i is the density as results report it, spin factor included. The default is the whole device.

    With a `kernel` K, site i gets `strength · Σ_j K[i, j] (n_j(t) − n_j(0))` instead. K is a real symmetric
    matrix in the order of `sites`, or a function of an array of distances, such as `screened_coulomb`.
    A site with several orbitals then counts them together, and lifts them all.
    """

    @explaining_keywords
    def __init__(
        self, strength: float = 1.0, sites: Iterable[Any] | None = None, *, kernel: Any = None
    ) -> None:
        if np.ndim(strength) == 2:
            raise InputError("The Hartree strength must be a number; give a matrix as kernel=.")
        self.strength = real_number(strength, "The Hartree strength")
        self.sites = None if sites is None else as_list(sites, "The Hartree sites")
        self.kernel = kernel if kernel is None or callable(kernel) else _symmetric(kernel)

    def orbitals(self, system: System) -> list[int]:
        return sorted({orbital for site in self._named(system) for orbital in site})

    def _named(self, system: System) -> list[list[int]]:
        if self.sites is None:
            return [list(range(system.size))]
        sites = [system.orbitals(name) for name in self.sites]
        if any(orbital.lead != DEVICE for site in sites for orbital in site):
            raise InputError("The Hartree term acts on device orbitals only, not on those of a lead.")
        return [[orbital.within for orbital in site] for site in sites]

    def _groups(self, system: System) -> list[list[int]]:
        """The orbitals that share a potential. A particle and its hole always do."""
        named = self._named(system)
        split = [_single_orbitals(site, system) for site in named]
        if self.kernel is None or self.sites is None:
            return [list(group) for group in sorted({group for site in split for group in site})]
        if sum(map(len, named)) > len(self.orbitals(system)):
            raise InputError("With a kernel, no orbital may appear twice among the Hartree sites.")
        return named

    def _matrix(self, system: System, groups: list[list[int]]) -> Array:
        kernel = self.kernel
        if callable(kernel):
            if system.positions is None:
                raise InputError("A kernel that is a function of distance needs the system's positions.")
            from scipy.spatial.distance import cdist

            require_memory(_BYTES_PER_PAIR * len(groups) ** 2, f"A Hartree kernel on {len(groups)} sites")
            centres = np.array([system.positions[group].mean(axis=0) for group in groups])
            kernel = _symmetric(call_user(kernel, "the Hartree kernel", cdist(centres, centres)))
        require_shape(kernel, (len(groups),) * 2, "The Hartree kernel")
        return np.asarray(kernel)

    def describe(self, system: System) -> Tree:
        description: Tree = {"strength": self.strength, "orbitals": np.array(self.orbitals(system))}
        if self.kernel is not None and (groups := self._groups(system)):
            description |= {"kernel": self._matrix(system, groups), "order": np.concatenate(groups)}
        return description

    def equations(self, system: System) -> Equations:
        groups, description = self._groups(system), self.describe(system)
        if not groups:
            return Equations([], description)
        orbitals = np.concatenate(groups)
        terms = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        signs = np.ones(len(orbitals)) if system.charge is None else system.charge[orbitals].astype(float)
        lifts = FedTerms(Entries(orbitals, orbitals, terms, signs), len(groups), system.size)
        coupling = self.strength * description.get("kernel", 1.0)
        rule = Rule(lambda time, state, excess: np.dot(coupling, excess), "the Hartree term", len(groups))
        watch = [Density(group) for group in groups]
        return Equations(watch, description, drives=[(lifts, rule)], relative=True, limit=math.inf)


def _single_orbitals(site: list[int], system: System) -> list[tuple[int, ...]]:
    if system.charge is None:
        return [(orbital,) for orbital in site]
    particles, holes = ([i for i in site if system.charge[i] == sign] for sign in (1, -1))
    if len(particles) != len(holes):
        raise InputError(
            "In a system with charge, each Hartree site must name particles together with their holes, "
            f"but one has the orbitals {site}."
        )
    return list(zip(particles, holes))


def _symmetric(kernel: Any) -> Array:
    matrix = as_hermitian(kernel, "The Hartree kernel").toarray()
    if matrix.imag.any():
        raise InputError("The Hartree kernel must be real.")
    return np.array(matrix.real)


def screened_coulomb(length: float = math.inf, core: float = 1.0) -> Callable[[Array], Array]:
    """The kernel exp(−r/length)/√(1 + (r/core)²). It is 1 on site, so `strength` is the on-site energy.

    >>> screened_coulomb(length=2.0)(np.array([0.0, 1.0])).round(3)
    array([1.   , 0.429])
    """
    if length != math.inf:
        real_number(length, "The screening length", positive=True)
    real_number(core, "The core of the Coulomb law", positive=True)
    return lambda distance: np.exp(-distance / length) / np.hypot(1, distance / core)
