"""Turns a list of observables into the entries of ρ that they need, and back into values."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array
from .observables import Current, Density, LeadCurrent, Observable
from .region import Region
from .system import DEVICE, System


def cells_observed(system: System, observables: Sequence[Observable]) -> list[int]:
    """How many cells of each lead the observables reach."""
    cells = [int(lead.turns_contact) for lead in system.leads]
    for observable in observables:
        if not isinstance(observable, Observable):
            raise InputError(f"Expected an observable such as LeadCurrent(0), not {observable!r}.")
        for lead, cell, _ in observable.reach(system):
            if lead != DEVICE:
                cells[lead] = max(cells[lead], cell + 1)
    return cells


def _tabulate(region: Region, observables: Sequence[Observable]) -> tuple[Array, Array, Array, Array]:
    """For each term its observable, its weight, whether it is without H, and (a, b, H's row, H's column)."""
    counts, weights, bare = [], [], []
    numbers: list[int] = []  # flat, since millions of tuples keep the garbage collector busy
    for observable in observables:
        for weight, entry, a, b in observable.terms(region.system):
            weights.append(weight)
            bare.append(entry is None)
            numbers += a + b + (entry[0] + entry[1] if entry else a + a)
        counts.append(len(weights))
    owners = np.repeat(np.arange(len(counts)), np.diff(np.array([0, *counts])))
    orbitals = region.index(np.array(numbers, np.int64)).reshape(-1, 4).T
    return owners, np.array(weights, complex), np.array(bare, bool), orbitals


class Meter:
    """`sites` are the orbitals of the region to watch; `pairs` index into them."""

    def __init__(self, region: Region, observables: Sequence[Observable]) -> None:
        self._region = region
        owners, weights, bare, (a, b, rows, columns) = _tabulate(region, observables)
        self.sites = np.unique(np.concatenate([a, b]))
        keys, self._pair = np.unique(a * region.size + b, return_inverse=True)
        self.pairs = tuple(np.searchsorted(self.sites, side) for side in np.divmod(keys, region.size))

        entry = region.entry(rows, columns)
        # The terms of a Current are its pairs, so only one with a term that is no hopping needs a look.
        doubtful = np.array([type(observable) not in (Current, Density) for observable in observables], bool)
        doubtful[owners[~bare & ((entry < 0) | (rows == columns))]] = True
        doubtful[np.bincount(owners, minlength=len(observables)) == 0] = True
        self._require_bonds([observables[k] for k in np.flatnonzero(doubtful)])
        weights *= entry >= 0
        self._static = weights * np.where(bare, 1, region.static[entry])
        self._driven = region.terms[entry][:, : region.driven].multiply((weights * ~bare)[:, None]).tocsr()
        self._driven.eliminate_zeros()
        self.offsets = np.array([observable.offset(region.system) for observable in observables], float)
        shape = (len(observables), len(owners))
        self._sums = sparse.csr_matrix((np.ones(len(owners)), (owners, np.arange(len(owners)))), shape)
        self.cumulative = np.array([observable.cumulative for observable in observables], bool)
        self.integrated = np.unique(self._pair[self.cumulative[owners]])  # the pairs that those need
        # A mask of the pairs that only flows into leads need. In a normal equilibrium those flows vanish.
        into_leads = np.array([isinstance(observable, LeadCurrent) for observable in observables], bool)[
            owners
        ]
        self.only_flows = np.isin(np.arange(len(keys)), self._pair[into_leads])
        self.only_flows &= not self.only_flows[self._pair[~into_leads]].any()
        hoppings = abs(region.static[entry])[~bare & (entry >= 0) & (region.rows != region.columns)[entry]]
        self.largest_hopping = float(hoppings.max(initial=0))

    def _require_bonds(self, observables: Sequence[Observable]) -> None:
        names: list[object] = []
        numbers: list[int] = []
        for observable in observables:
            for name, sources, targets in observable.bonds(self._region.system):
                for source in sources:
                    for target in targets:
                        numbers += (len(names), *source, *target)
                names.append(name)
        table = np.array(numbers, np.int64).reshape(-1, 7)
        bond, a, b = table[:, 0], self._region.index(table[:, 1:4]), self._region.index(table[:, 4:])
        joined = np.zeros(len(names), bool)
        joined[bond[self._region.entry(a, b) >= 0]] = True
        joined[bond[a == b]] = False
        for k in np.flatnonzero(~joined)[:1]:
            name = names[k]
            pair = name.tolist() if isinstance(name, np.ndarray) else name
            raise InputError(f"The pair {pair!r} is not a bond: no hopping joins the two.")

    @property
    def driven(self) -> bool:
        """Whether `read` needs the coefficients of H."""
        return bool(self._driven.nnz)

    def read(self, rho: Array, coefficients: Array | None = None) -> Array:
        """Values (times, observables) from ρ (times, pairs) and coefficients (times, terms).

        They include `offsets`, which is not zero for the densities of hole orbitals.
        """
        weights = self._static
        if self.driven and coefficients is not None:
            weights = weights + (self._driven @ coefficients.T).T
        return (self._sums @ (weights * rho[:, self._pair]).real.T).T + self.offsets

    def contract(self, psi: Array, weights: Array, pairs: Array | slice = slice(None)) -> Array:
        """ρ (times, pairs) from amplitudes (times, sites, electrons) and their weights."""
        a, b = (side[pairs] for side in self.pairs)
        return (psi[:, a] * psi[:, b].conj()) @ weights.astype(complex)
