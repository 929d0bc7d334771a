"""The time-dependent Hartree term: on-site energies that follow the charge.

It is a feedback without variables, which watches densities and sets potentials. The densities count from
t = 0, since the given device is taken to hold the mean field of its equilibrium already.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..errors import InputError, real_number
from ..numerics.arrays import Array, Tree
from ..numerics.memory import require_memory
from .drives import Entries
from .feedback import CheckedFunction, Coupling, Equations, FedTerms
from .functions import call_user
from .keywords import explaining_keywords
from .lists import as_list
from .matrices import as_hermitian, require_shape
from .observables import Density
from .system import DEVICE, System

__all__ = ["Hartree", "screened_coulomb"]

_BYTES_PER_PAIR = 32  # of sites: their distance, the kernel, and the copies that make it symmetric


class Hartree(Coupling):
    """A mean field that lifts site i by ``strength * Σ_j K[i, j] (n_j(t) - n_j(0))``.

    n_j is the density as results report it, spin factor included. Give it to a run as ``mean_field=``.

    Parameters
    ----------
    strength : float, default 1
        The energy for one electron more.
    sites : iterable of orbitals or names, optional
        The sites of the device that take part. The default is each of its orbitals. In a system with
        ``charge``, a site must name particles together with their holes.
    kernel : array_like or callable, optional
        K, as a real symmetric matrix of shape (sites, sites) in the order of `sites`, or as a function of an
        array of distances between the sites' positions, such as `screened_coulomb`. A site with several
        orbitals then counts them together, and lifts them all. Without a kernel each orbital answers its own
        density alone.

    Examples
    --------
    A gate lowers a level, and the repulsion keeps out part of the charge that it would draw in.

    >>> import swpa_petsc as swpa
    >>> dot = swpa.System([[0.0]], [swpa.Lead(0, -1, -1)], drives=[(-0.5, [[1.0]])])
    >>> for field in (None, swpa.Hartree(1.0)):
    ...     result = swpa.simulate(dot, [5], densities=[0], mean_field=field, tol=1e-2)
    ...     print(f"{result.densities[0, 0]:.1f}")
    1.4
    1.2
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
        """Return the orbitals on which the field acts.

        Parameters
        ----------
        system : System
            The system whose names the `sites` are.

        Returns
        -------
        list of int
            The rising numbers of those orbitals in the device.
        """
        return sorted({orbital for site in self._named(system) for orbital in site})

    def _named(self, system: System) -> list[list[int]]:
        """Return the orbitals of each of the `sites`. By default the whole device is one site."""
        if self.sites is None:
            return [list(range(system.size))]
        sites = [system.orbitals(name) for name in self.sites]
        if any(orbital.lead != DEVICE for site in sites for orbital in site):
            raise InputError("The Hartree term acts on device orbitals only, not on those of a lead.")
        return [[orbital.within for orbital in site] for site in sites]

    def _groups(self, system: System) -> list[list[int]]:
        """Return the groups of orbitals that share a potential. A particle and its hole always do."""
        named = self._named(system)
        split = [_single_orbitals(site, system) for site in named]
        if self.kernel is None or self.sites is None:
            return [list(group) for group in sorted({group for site in split for group in site})]
        if sum(map(len, named)) > len(self.orbitals(system)):
            raise InputError("With a kernel, no orbital may appear twice among the Hartree sites.")
        return named

    def _matrix(self, system: System, groups: list[list[int]]) -> Array:
        """Return the kernel between the groups. A group lies at the mean position of its orbitals."""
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
        """Return the field as plain data, which a resumed run must find unchanged.

        Parameters
        ----------
        system : System
            The system on which it acts.

        Returns
        -------
        dict
            The strength and the orbitals; with a kernel also its matrix and the order of its orbitals.
        """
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
        potentials = CheckedFunction(
            lambda time, state, excess: np.dot(coupling, excess), "the Hartree term", len(groups)
        )
        watch = [Density(group) for group in groups]
        return Equations(watch, description, drives=[(lifts, potentials)], relative=True, limit=math.inf)


def _single_orbitals(site: list[int], system: System) -> list[tuple[int, ...]]:
    """Split a site into single orbitals, or with `charge` into pairs of a particle and its hole."""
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
    """Return the kernel as a dense matrix, or refuse one that is not real and symmetric."""
    matrix = as_hermitian(kernel, "The Hartree kernel").toarray()
    if matrix.imag.any():
        raise InputError("The Hartree kernel must be real.")
    return np.array(matrix.real)


def screened_coulomb(length: float = math.inf, core: float = 1.0) -> Callable[[Array], Array]:
    """Return the kernel exp(−r/length)/√(1 + (r/core)²), for `Hartree`.

    It is 1 at r = 0, so the field's ``strength`` is the on-site repulsion.

    Parameters
    ----------
    length : float, default inf
        The screening length, in the units of the system's positions. The default is no screening.
    core : float, default 1
        The distance, in the same units, within which the 1/r law levels off.

    Returns
    -------
    callable
        The function from an array of distances r to the kernel's values, of the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> swpa.screened_coulomb(length=2.0)(np.array([0.0, 1.0])).round(3)
    array([1.   , 0.429])
    """
    if length != math.inf:
        real_number(length, "The screening length", positive=True)
    real_number(core, "The core of the Coulomb law", positive=True)
    return lambda distance: np.exp(-distance / length) / np.hypot(1, distance / core)
