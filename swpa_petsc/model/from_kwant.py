"""Reads a finalized Kwant system. It only calls that object's methods, so Kwant is never imported.

The Hamiltonian at time = 0 becomes the device and the leads. All values of the device that take `time` become
one drive, which is their change since then. For Kwant see C. W. Groth, M. Wimmer, A. R. Akhmerov and
X. Waintal, New J. Phys. 16, 063065 (2014).
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..numerics.arrays import Array, Sparse
from .drives import EntryDrive
from .keywords import explaining_keywords
from .lead import Lead
from .matrices import ZERO, largest, ordinary_size
from .system import System

__all__ = ["from_kwant"]

# A lead is checked at every time that a run reads it. These times, in 1/hopping, only refuse it earlier.
# They span the usual lengths of runs, and are odd numbers so that no round period hides a change.
_PROBES = (0.0137, 0.731, 6.17, 53.9, 471.3, 3917.0)


@explaining_keywords
def from_kwant(
    system: Any,
    params: Mapping[str, Any] | None = None,
    *,
    biases: Mapping[int, Any] | None = None,
    mu: Mapping[int, float] | None = None,
    kT: Mapping[int, float] | None = None,
    spin: int = 2,
    charge: Any = None,
    doubled: bool = False,
) -> System:
    """Convert a finalized Kwant system to a `System`.

    As in tkwant, values may take a parameter `time`, and a run starts from the Hamiltonian at time = 0.
    Kwant's sites then serve as orbitals in observables, each for the sum over its orbitals.

    Two conventions differ. A pair (a, b) here is the flow from a to b, and in Kwant from b to a. And Kwant
    counts no spin factor, so for its numbers pass ``spin=1``.

    Parameters
    ----------
    system : kwant.builder.FiniteSystem
        What ``builder.finalized()`` returns. Its leads must be periodic builders, not self-energies. A lead
        may depend on `time` only through a common shift of its on-site energies, which becomes its bias.
    params : dict, optional
        Kwant's parameters, without `time`.
    biases : dict, optional
        Maps the number of a lead to its bias: a `Waveform`, a function of time or a number. See `Lead`.
    mu, kT : dict, optional
        Map the number of a lead to its own chemical potential or temperature (the energy k_B T).
    spin : int, optional
        The degeneracy that multiplies currents and densities.
    charge : array_like or callable, optional
        For a Bogoliubov–de Gennes system, +1 (particle) or −1 (hole) for each orbital of a site: a list, a
        diagonal matrix, or a function of the site that returns either. Leads then cannot take `time`.
    doubled : bool, optional
        With `charge`: whether each orbital appears both as a particle and as a hole. See `System`.

    Returns
    -------
    System
        Its orbitals and leads are in Kwant's order, ``sites[site]`` lists the orbitals of a Kwant site, and
        it has `positions` if the sites have.

    Examples
    --------
    This needs Kwant, which is an optional extra.

    >>> import kwant  # doctest: +SKIP
    >>> import swpa_petsc as swpa
    >>> chain = kwant.lattice.chain(norbs=1)  # doctest: +SKIP
    >>> device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry([-1]))  # doctest: +SKIP
    >>> device[chain(0)] = lambda site, time, height: height * min(time, 1)  # doctest: +SKIP
    >>> lead[chain(0)], lead[chain.neighbors()] = 0, -1  # doctest: +SKIP
    >>> added = device.attach_lead(lead), device.attach_lead(lead.reversed())  # doctest: +SKIP
    >>> swpa.from_kwant(device.finalized(), {"height": 0.5}, biases={0: 0.1})  # doctest: +SKIP
    <System: 1 orbital, 2 leads, 1 drive>
    """
    if not all(hasattr(system, name) for name in ("hamiltonian_submatrix", "lead_interfaces", "sites")):
        raise InputError("from_kwant needs a finalized finite system: pass builder.finalized().")
    params = dict(params or {})
    if "time" in params:
        raise InputError("params must not hold `time`: the simulation sets it.")
    per_lead = {"bias": dict(biases or {}), "mu": dict(mu or {}), "kT": dict(kT or {})}
    for name, values in per_lead.items():
        for lead in values:
            whole_number(lead, f"The lead of a {name}", most=len(system.leads) - 1)

    device, sizes, _ = _ask(system.hamiltonian_submatrix, params, 0.0, sparse=True, return_norb=True)
    starts = np.cumsum([0, *sizes])
    orbitals = [np.arange(first, last) for first, last in pairwise(starts)]
    leads = []
    for k, (lead, interface) in enumerate(zip(system.leads, system.lead_interfaces)):
        touched = np.concatenate([orbitals[i] for i in interface])
        selection = sparse.identity(starts[-1], format="csr")[touched]
        keywords = {key: given.get(k) for key, given in per_lead.items()}
        leads.append(_lead(lead, k, selection, params, charge, keywords))
    energy_scale = max([ordinary_size(sparse.csr_matrix(device)), *(largest(lead.hop) for lead in leads)])
    return System(
        device,
        leads,
        _drives(system, params, starts, energy_scale),
        spin=spin,
        charge=_charges(charge, system.sites, sizes),
        doubled=doubled,
        positions=_positions(system, sizes),
        sites={site: indices.tolist() for site, indices in zip(system.sites, orbitals)},
    )


def _ask(
    method: Callable[..., Any], params: dict[str, Any], time: float, *arguments: Any, **more: Any
) -> Any:
    """Call a method of Kwant's at this `time`, and turn its complaint of missing params into ours."""
    try:
        return method(*arguments, params={**params, "time": time}, **more)
    except TypeError as error:
        if "missing required arguments" not in str(error):
            raise
        raise InputError(f"Kwant needs more params: {' '.join(str(error).split())}.") from None


def _charges(charge: Any, sites: Sequence[Any], sizes: Sequence[int]) -> Array | None:
    """Return the charge of every orbital of the `sites`, from the user's `charge` for one site."""
    if charge is None:
        return None
    parts = []
    for site, size in zip(sites, sizes):
        given = np.atleast_1d(charge(site) if callable(charge) else charge)
        if given.shape == (size, size) and np.array_equal(given, np.diag(given.diagonal())):
            given = given.diagonal()
        if given.shape != (size,):
            raise InputError(
                f"charge must be {size} numbers or a diagonal matrix for {site}, which has {size} orbitals, "
                f"not {given.tolist()}."
            )
        parts.append(given)
    return np.real_if_close(np.concatenate(parts))


def _takes_time(entry: Any) -> bool:
    """Return whether an element of Kwant's `onsites` or `hoppings` has a parameter `time`.

    Kwant keeps each value with the names of its parameters, as they are after `substituted`.
    """
    _, names = entry
    return isinstance(names, tuple) and "time" in names


def _lead(
    lead: Any, k: int, selection: Sparse, params: dict[str, Any], charge: Any, keywords: dict[str, Any]
) -> Lead:
    """Convert Kwant's lead number `k`, with the `keywords` of Lead that the user has given for it.

    `selection` (interface orbitals, device orbitals) picks the orbitals of the device that the lead touches.
    """
    if not hasattr(lead, "inter_cell_hopping"):
        raise InputError(
            f"Lead {k} is given by modes or a self-energy, but a periodic Hamiltonian is needed."
        )

    def matrices(time: float) -> tuple[Array, Array]:
        """Return H within a cell, and H[cell, interface orbitals of the cell before it]."""
        return _ask(lead.cell_hamiltonian, params, time), _ask(lead.inter_cell_hopping, params, time)

    cell, inward = matrices(0.0)
    hop = np.pad(inward, ((0, 0), (0, len(cell) - inward.shape[1])))  # interface orbitals come first

    def shift(time: float) -> float:
        """Return how far the on-site energies have risen since time = 0, and refuse any other change."""
        later, later_inward = matrices(time)
        amount = float((later - cell)[0, 0].real)
        rest = max(
            np.abs(later - cell - amount * np.eye(len(cell))).max(), np.abs(later_inward - inward).max()
        )
        if rest > ZERO * max(np.abs(cell).max(), np.abs(inward).max(), abs(amount)):
            raise InputError(
                f"Lead {k} changes at t = {time:g} by more than a common shift of its on-site energies."
            )
        return amount

    if any(map(_takes_time, [*lead.onsites, *lead.hoppings])):
        if charge is not None:
            raise InputError(
                f"Lead {k} has a charge, so it cannot take `time`; give it biases={{{k}: waveform}}."
            )
        if keywords["bias"] is not None:
            raise InputError(f"Lead {k} depends on time already, so it cannot take a bias as well.")
        for time in _PROBES:
            shift(time / np.abs(inward).max())
        keywords = {**keywords, "bias": shift}
    if charge is not None:
        sites = lead.sites[: lead.cell_size]
        sizes = [len(np.atleast_2d(_ask(lead.hamiltonian, params, 0.0, i, i))) for i in range(len(sites))]
        keywords = {**keywords, "charge": _charges(charge, sites, sizes)}
    return Lead(cell, hop, sparse.csr_matrix(inward) @ selection, **keywords)


def _drives(system: Any, params: dict[str, Any], starts: Array, energy_scale: float) -> list[EntryDrive]:
    """Return one drive for all the values of the device that take `time`, or none if there are none.

    `starts` has the first orbital of each site, and then their number. An on-site value may miss being
    Hermitian by the rounding of `energy_scale`, the size of the device's ordinary entries.
    """
    blocks = [(i, i) for i, entry in enumerate(system.onsites) if _takes_time(entry)]
    blocks += [pair for pair, entry in zip(system.graph, system.hoppings) if _takes_time(entry)]
    if not blocks:
        return []
    # Kwant holds a hopping's function for one direction only, but an on-site block has both its triangles.
    grids = [np.mgrid[starts[i] : starts[i + 1], starts[j] : starts[j + 1]].reshape(2, -1) for i, j in blocks]
    rows, columns = np.hstack(grids)
    onsite = np.concatenate([np.full(grid.shape[1], i == j) for grid, (i, j) in zip(grids, blocks)])
    place = {pair: k for k, pair in enumerate(zip(rows.tolist(), columns.tolist()))}
    mirror = np.array([place[j, i] for i, j in zip(rows[onsite].tolist(), columns[onsite].tolist())], int)
    independent = ~onsite | (rows <= columns)

    def values(time: float) -> Array:
        """Return the entries of H at (rows, columns)."""
        now = {**params, "time": time}
        found = [system.hamiltonian(i, j, params=now) for i, j in blocks]
        if all(isinstance(value, (int, float, complex)) for value in found):
            entries = np.array(found, complex)
        else:  # a site of one orbital may have a number or a 1 × 1 matrix
            entries = np.concatenate([np.ravel(value) for value in found]).astype(complex)
        if len(entries) != len(rows):
            raise InputError(f"A value of the Kwant system has changed its shape at t = {time:g}.")
        return entries

    before = values(0.0)

    def change(time: float) -> Array:
        """Return how the independent entries have changed since time = 0."""
        entries = values(time)
        defects = np.abs(entries[onsite] - entries[mirror].conj())
        rounding = ZERO * np.maximum(np.abs(entries[onsite]), energy_scale or np.abs(entries).max())
        if (defects > rounding).any():
            raise InputError(f"An on-site value of the Kwant system is not Hermitian at t = {time:g}.")
        return (entries - before)[independent]

    return [EntryDrive(rows[independent], columns[independent], change)]


def _positions(system: Any, sizes: Array) -> Array | None:
    """Return the position of each orbital, in at most three dimensions, or None if the sites have none."""
    try:
        places = np.array([site.pos for site in system.sites], float)
    except (AttributeError, ValueError):  # not on a lattice, or on lattices of several dimensions
        return None
    return np.repeat(places[:, :3], sizes, axis=0)
