"""Turns a list of observables into the entries of ρ that they need, and back into values."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array
from .observables import Observable
from .region import Region
from .system import DEVICE, System


def cells_observed(system: System, observables: Sequence[Observable]) -> list[int]:
    """How many cells of each lead the observables reach."""
    cells = [0] * len(system.leads)
    for observable in observables:
        if not isinstance(observable, Observable):
            raise InputError(f"Expected an observable such as LeadCurrent(0), not {observable!r}.")
        for term in observable.terms(system):
            for lead, cell, _ in (term.a, term.b, *(term.entry or ())):
                if lead != DEVICE:
                    cells[lead] = max(cells[lead], cell + 1)
    return cells


class Meter:
    """`sites` are the orbitals of the region to watch; `pairs` index into them."""

    def __init__(self, region: Region, observables: Sequence[Observable]) -> None:
        self._region = region
        for observable in observables:
            self._require_bonds(observable)
        owned = [(k, term) for k, each in enumerate(observables) for term in each.terms(region.system)]
        terms = [term for _, term in owned]
        a, b = region.index(t.a for t in terms), region.index(t.b for t in terms)
        self.sites = np.unique(np.concatenate([a, b, region.hartree]))
        keys, self._pair = np.unique(a * region.size + b, return_inverse=True)
        self.pairs = tuple(np.searchsorted(self.sites, side) for side in np.divmod(keys, region.size))

        entry = region.entry(*(region.index((t.entry or (t.a, t.a))[side] for t in terms) for side in (0, 1)))
        bare = np.array([term.entry is None for term in terms], bool)
        weights = np.array([term.weight for term in terms], complex) * (entry >= 0)
        self._static = weights * np.where(bare, 1, region.static[entry])
        self._driven = region.terms[entry][:, : region.driven].multiply((weights * ~bare)[:, None]).tocsr()
        self._driven.eliminate_zeros()
        owners = np.array([k for k, _ in owned], int)
        shape = (len(observables), len(terms))
        self._sums = sparse.csr_matrix((np.ones(len(terms)), (owners, np.arange(len(terms)))), shape)
        self.cumulative = np.array([observable.cumulative for observable in observables], bool)
        self.integrated = np.unique(self._pair[self.cumulative[owners]])  # the pairs that those need
        hoppings = abs(region.static[entry])[~bare & (entry >= 0) & (region.rows != region.columns)[entry]]
        self.largest_hopping = float(hoppings.max(initial=0))

    def _require_bonds(self, observable: Observable) -> None:
        for name, sources, targets in observable.bonds(self._region.system):
            a, b = np.meshgrid(self._region.index(sources), self._region.index(targets))
            if (a == b).any() or (self._region.entry(a, b) < 0).all():
                pair = name.tolist() if isinstance(name, np.ndarray) else name
                raise InputError(f"The pair {pair!r} is not a bond: no hopping joins the two.")

    @property
    def driven(self) -> bool:
        """Whether `read` needs the coefficients of H."""
        return bool(self._driven.nnz)

    def read(self, rho: Array, coefficients: Array | None = None) -> Array:
        """Values (times, observables) from ρ (times, pairs) and coefficients (times, terms)."""
        weights = self._static
        if self.driven and coefficients is not None:
            weights = weights + (self._driven @ coefficients.T).T
        return (self._sums @ (weights * rho[:, self._pair]).real.T).T

    def contract(self, psi: Array, weights: Array, pairs: Array | slice = slice(None)) -> Array:
        """ρ (times, pairs) from amplitudes (times, sites, electrons) and their weights."""
        a, b = (side[pairs] for side in self.pairs)
        return (psi[:, a] * psi[:, b].conj()) @ weights.astype(complex)
