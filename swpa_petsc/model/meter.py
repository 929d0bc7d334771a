"""Turns a list of observables into the entries of ρ that they need, and those entries back into values.

A calculation never forms the whole density matrix. It follows ψ on the meter's `sites`, sums ρ[a, b] =
Σ w ψ_a conj(ψ_b) over its electrons for the meter's `pairs` only, and lets the meter `read` the observables.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array
from .observable import Observable
from .observables import Current, Density, LeadCurrent
from .region import Region
from .system import DEVICE, System


def cells_observed(system: System, observables: Sequence[Observable]) -> list[int]:
    """Return how many cells of each lead a region needs for the observables."""
    cells = [1 if lead.turns_contact else 0 for lead in system.leads]
    for observable in observables:
        if not isinstance(observable, Observable):
            raise InputError(f"Expected an observable such as LeadCurrent(0), not {observable!r}.")
        for lead, cell, _ in observable.reach(system):
            if lead != DEVICE:
                cells[lead] = max(cells[lead], cell + 1)
    return cells


class TermTable:
    """The terms Re(factor · ρ[a, b]) of some observables in a region. Arrays run over the terms.

    - `owners` is the number of the observable to which a term belongs.
    - `a` and `b` are positions in the region.
    - The factor is `static` + `driven` @ coefficients, with `driven` sparse, of shape (terms, coefficients).
    - `with_h` marks the terms that hold an entry of H. `hoppings` marks those whose entry is off the diagonal
      and not always zero, and `entry` is its position in the region's list.
    """

    def __init__(self, region: Region, observables: Sequence[Observable]) -> None:
        counts, weights, with_h = [0], [], []
        numbers: list[int] = []  # flat, since millions of tuples keep the garbage collector busy
        for observable in observables:
            for weight, entry, a, b in observable.terms(region.system):
                weights.append(weight)
                with_h.append(entry is not None)
                row, column = entry or (a, a)  # a stand-in that is always in the region's list
                numbers += a + b + row + column
            counts.append(len(weights))
        self.owners = np.repeat(np.arange(len(observables)), np.diff(counts))
        self.a, self.b, rows, columns = region.index(np.array(numbers, np.int64)).reshape(-1, 4).T
        self.with_h = np.array(with_h, bool)
        self.entry = region.entry(rows, columns)
        self.hoppings = (self.entry >= 0) & (rows != columns)

        factors = np.where(self.entry >= 0, np.array(weights, complex), 0)
        self.static = factors * np.where(self.with_h, region.static[self.entry], 1)
        driven_h = region.terms[self.entry][:, : region.driven]
        self.driven = driven_h.multiply(np.where(self.with_h, factors, 0)[:, None]).tocsr()
        self.driven.eliminate_zeros()


class Meter:
    """Evaluates `observables` in a `region`.

    - `sites` are the orbitals of the region on which ψ is needed, rising.
    - `pairs` are two arrays (a, b) of positions in `sites`: the entries ρ[a, b] that are needed.
    - `offsets` has the constant of each observable, and the mask `cumulative` marks those that are integrals
      over time. `integrated` lists the pairs that these need.
    - `only_flows` marks all pairs that currents into leads need, unless another observable needs one of them
      too, and then none. In a normal equilibrium those currents vanish, so such pairs need no value there.
    - `largest_hopping` is the largest static hopping that multiplies an entry of ρ, and so its error.
    """

    def __init__(self, region: Region, observables: Sequence[Observable]) -> None:
        terms = TermTable(region, observables)
        _require_bonds(region, _needing_check(observables, terms))
        self.sites = np.unique(np.concatenate([terms.a, terms.b]))
        keys, self._pair_of_term = np.unique(terms.a * region.size + terms.b, return_inverse=True)
        self.pairs = tuple(np.searchsorted(self.sites, side) for side in np.divmod(keys, region.size))

        self._static, self._driven = terms.static, terms.driven
        count = len(terms.owners)
        shape = len(observables), count
        self._sums = sparse.csr_matrix((np.ones(count), (terms.owners, np.arange(count))), shape)
        self.offsets = np.array([observable.offset(region.system) for observable in observables], float)
        self.cumulative = np.array([observable.cumulative for observable in observables], bool)
        self.integrated = np.unique(self._pair_of_term[self.cumulative[terms.owners]])

        into_leads = np.array([isinstance(observable, LeadCurrent) for observable in observables], bool)
        self.only_flows = np.isin(np.arange(len(keys)), self._pair_of_term[into_leads[terms.owners]])
        if self.only_flows[self._pair_of_term[~into_leads[terms.owners]]].any():
            self.only_flows[:] = False
        self.largest_hopping = float(np.abs(region.static[terms.entry[terms.hoppings]]).max(initial=0))

    @property
    def driven(self) -> bool:
        """Whether `read` needs the coefficients of H, because an observable holds an entry that is driven."""
        return bool(self._driven.nnz)

    def contract(self, psi: Array, weights: Array, pairs: Array | slice = slice(None)) -> Array:
        """Return ρ (times, `pairs`) from the amplitudes (times, sites, electrons) and their weights."""
        a, b = (side[pairs] for side in self.pairs)
        return (psi[:, a] * psi[:, b].conj()) @ weights.astype(complex)

    def read(self, rho: Array, coefficients: Array | None = None) -> Array:
        """Return the values (times, observables) from ρ (times, pairs) and H's (times, coefficients).

        They include the `offsets`. For a cumulative observable the value is its rate.
        """
        factors = self._static
        if self.driven and coefficients is not None:
            factors = factors + (self._driven @ coefficients.T).T
        summands = (factors * rho[:, self._pair_of_term]).real
        return (self._sums @ summands.T).T + self.offsets


def _needing_check(observables: Sequence[Observable], terms: TermTable) -> list[Observable]:
    """Return the observables that may name a pair which is no bond. Checking all of a map would be slow.

    A Density names no pairs. The terms of a Current are its pairs, so it is right if all are hoppings.
    """
    needed = np.array([type(observable) not in (Current, Density) for observable in observables], bool)
    needed[terms.owners[terms.with_h & ~terms.hoppings]] = True
    needed[np.bincount(terms.owners, minlength=len(observables)) == 0] = True
    return [observables[k] for k in np.flatnonzero(needed)]


def _require_bonds(region: Region, observables: Sequence[Observable]) -> None:
    """Refuse a pair of an observable if no hopping joins its two ends, or if they share an orbital."""
    names: list[object] = []
    owners: list[int] = []  # for each two orbitals, the number of their pair
    numbers: list[int] = []
    for observable in observables:
        for name, sources, targets in observable.bonds(region.system):
            for source in sources:
                for target in targets:
                    owners.append(len(names))
                    numbers += (*source, *target)
            names.append(name)
    a, b = region.index(np.array(numbers, np.int64)).reshape(-1, 2).T
    pair, joined = np.array(owners, int), np.zeros(len(names), bool)
    joined[pair[region.entry(a, b) >= 0]] = True
    joined[pair[a == b]] = False
    if not joined.all():
        name = names[joined.argmin()]
        shown = name.tolist() if isinstance(name, np.ndarray) else name
        raise InputError(f"The pair {shown!r} is not a bond: no hopping joins the two.")
