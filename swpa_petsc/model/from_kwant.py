"""Reads a finalized Kwant system. It only calls that object's methods, so Kwant is never imported."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..numerics.arrays import Array, Sparse
from .drives import EntryDrive
from .keywords import explaining_keywords
from .matrices import ZERO, largest, ordinary_size
from .system import Lead, System

__all__ = ["from_kwant"]

# A lead is checked at every time that a run reads it. These times, in 1/hopping, only refuse it earlier.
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
    """The System of a finalized Kwant builder. Its sites then serve as orbitals in observables.

    As in tkwant, values may take a parameter `time`, and the run starts from the Hamiltonian at
    time = 0. A lead may depend on time through a common shift of its on-site energies. `biases`,
    `mu` and `kT` map the numbers of leads to their own. Kwant counts no spin factor: for its
    numbers pass `spin=1`.

    `charge` marks a Bogoliubov–de Gennes system: ±1 for each orbital of a site, as a list, a diagonal
    matrix or a function of the site. `doubled` is that of `System`.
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
    orbitals = [np.arange(a, b) for a, b in zip(starts, starts[1:])]
    leads = []
    for k, (lead, interface) in enumerate(zip(system.leads, system.lead_interfaces)):
        touched = np.concatenate([orbitals[i] for i in interface])
        keywords = {key: given.get(k) for key, given in per_lead.items()}
        leads.append(_lead(lead, k, touched, int(starts[-1]), params, charge, keywords))
    size = max([ordinary_size(sparse.csr_matrix(device)), *(largest(lead.hop) for lead in leads)])
    return System(
        device,
        leads,
        list(_drives(system, params, starts, size)),
        spin=spin,
        charge=_charges(charge, system.sites, sizes),
        doubled=doubled,
        positions=_positions(system, sizes),
        sites={site: indices.tolist() for site, indices in zip(system.sites, orbitals)},
    )


def _ask(
    method: Callable[..., Any], params: dict[str, Any], time: float, *arguments: Any, **more: Any
) -> Any:
    try:
        return method(*arguments, params={**params, "time": time}, **more)
    except TypeError as error:
        if "missing required arguments" not in str(error):
            raise
        raise InputError(f"Kwant needs more params: {' '.join(str(error).split())}.") from None


def _charges(charge: Any, sites: Sequence[Any], sizes: Sequence[int]) -> Array | None:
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
    """Kwant keeps each value with the names of its parameters, as they are after `substituted`."""
    _, names = entry
    return isinstance(names, tuple) and "time" in names


def _lead(
    lead: Any,
    k: int,
    touched: Array,
    size: int,
    params: dict[str, Any],
    charge: Any,
    keywords: dict[str, Any],
) -> Lead:
    if not hasattr(lead, "inter_cell_hopping"):
        raise InputError(
            f"Lead {k} is given by modes or a self-energy, but a periodic Hamiltonian is needed."
        )

    def matrices(time: float) -> tuple[Array, Array]:
        return _ask(lead.cell_hamiltonian, params, time), _ask(lead.inter_cell_hopping, params, time)

    # Kwant's hopping leaves the previous cell's interface orbitals, which come first in a cell.
    cell, inward = matrices(0.0)
    hop = np.pad(inward, ((0, 0), (0, len(cell) - inward.shape[1])))
    placed: Sparse = sparse.csr_matrix(
        (np.ones(len(touched)), (np.arange(len(touched)), touched)), (len(touched), size)
    )

    def shift(time: float) -> float:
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
    return Lead(cell, hop, sparse.csr_matrix(inward) @ placed, **keywords)


def _drives(system: Any, params: dict[str, Any], starts: Array, size: float) -> Iterator[EntryDrive]:
    """One drive for all the values that take `time`. `size` is that of the device's ordinary entries."""
    blocks = [(i, i) for i, entry in enumerate(system.onsites) if _takes_time(entry)]
    blocks += [pair for pair, entry in zip(system.graph, system.hoppings) if _takes_time(entry)]
    if not blocks:
        return
    grids = [np.mgrid[starts[i] : starts[i + 1], starts[j] : starts[j + 1]].reshape(2, -1) for i, j in blocks]
    rows, columns = np.hstack(grids)
    onsite = np.concatenate([np.full(grid.shape[1], i == j) for grid, (i, j) in zip(grids, blocks)])
    place = {pair: k for k, pair in enumerate(zip(rows.tolist(), columns.tolist()))}
    mirror = np.array([place[j, i] for i, j in zip(rows[onsite].tolist(), columns[onsite].tolist())], int)
    upper = ~onsite | (rows <= columns)

    def values(time: float) -> Array:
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
        entries = values(time)
        defects = np.abs(entries[onsite] - entries[mirror].conj())
        if (defects > ZERO * np.maximum(np.abs(entries[onsite]), size or np.abs(entries).max())).any():
            raise InputError(f"An on-site value of the Kwant system is not Hermitian at t = {time:g}.")
        return (entries - before)[upper]

    yield EntryDrive(rows[upper], columns[upper], change)


def _positions(system: Any, sizes: Array) -> Array | None:
    try:
        places = np.array([site.pos for site in system.sites], float)
    except (AttributeError, ValueError):  # not on a lattice, or on lattices of several dimensions
        return None
    return np.repeat(places[:, :3], sizes, axis=0)
