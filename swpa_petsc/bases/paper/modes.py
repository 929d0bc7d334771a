"""The paper's packets as the engine sees them.

The packets move with the infinite chain H⁰, so their amplitudes feel only the perturbation V = H − H⁰:

    i dA/dt = S(t)† V(t) S(t) A,   with S = ⟨l|n, α, m; t⟩.                    the paper's Eq. (11)

V is a *local change* on a few sites, plus the bias on each lead up to the site `lmax`. S is kept only in the
active space of `active_space.py`. Each τ_n, the packets of band n move on by one m: the last ones leave, and
fresh ones enter at m = −mmax.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...linalg.low_rank import TallMap
from ...linalg.operators import DenseMap, SparseMap, adjoint, product
from ...linalg.ranks import Ranks, default_groups, on_root
from ...model.region import Region
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..margin import PLANNING_MARGIN
from ..modes import Clock, Modes
from ..problem import Problem
from ..train_estimate import driven_time
from .active_space import ActiveSpace, PacketGeometry, find_active_space
from .chain import InfiniteChain
from .packets import Packets, sites_reached

_LEADS = 2  # their biases are the first coefficients of the region
_ROUNDING = 1e-13  # in hoppings, or in the entries of Q: anything smaller counts as zero
_SAME_PERIOD = 1e-12  # the relative difference up to which two bands share a clock
_DROP_SHARE = 0.1  # of tol, that the dropped overlaps may take by default; a safety factor
_ELECTRONS_AT_ONCE = 256  # of the initial state, so that no second copy of all amplitudes is held


class PaperSettings(NamedTuple):
    """The settings of a `PaperBasis`, with the defaults that follow from the chain filled in."""

    chain: InfiniteChain
    edges: Array  # of the bands, counted from the chain's on-site energy
    filled: Array  # whether each band lies below mu
    mmax: int
    lmax: int
    equilibration: float
    removal: float
    drop: float | None


class _LocalChange:
    """H − H⁰ without the biases of the leads: the paper's H¹, and its H²(t) within the device.

    It is a dense matrix on the `orbitals` of the region that it touches. `sites` is l for every orbital.
    """

    def __init__(self, region: Region, chain: InfiniteChain, sites: Array) -> None:
        order, shape = np.argsort(sites), (region.size, region.size)
        hops = sparse.csr_matrix((np.full(region.size - 1, chain.hop), (order[1:], order[:-1])), shape)
        static = region.matrix() - hops - hops.conj().T - chain.onsite * sparse.identity(region.size)
        static = static.multiply(abs(static) > _ROUNDING * abs(chain.hop)).tocsr()
        terms = region.terms[:, _LEADS:]
        driven = np.diff(terms.indptr) > 0
        self.orbitals = np.union1d(static.nonzero()[0], region.rows[driven])
        self._static = static[self.orbitals][:, self.orbitals].toarray()
        self._entries = tuple(
            np.searchsorted(self.orbitals, side[driven]) for side in (region.rows, region.columns)
        )
        self._terms = terms[driven]

    def matrix(self, coefficients: Array) -> Array:
        """Return the change for these coefficients of the region."""
        change = self._static.copy()
        change[self._entries] += self._terms @ coefficients[_LEADS:]
        return change


class PaperModes(Modes):
    """The packets of all bands, in the order of `Packets`."""

    def __init__(self, problem: Problem, settings: PaperSettings) -> None:
        self.problem, self._settings = problem, settings
        self._hopping = abs(settings.chain.hop)
        device, (left, right) = problem.system.size, problem.region.cells
        sites = np.r_[
            1 + np.arange(device), -np.arange(left), device + 1 + np.arange(right)
        ]  # of the orbitals
        self._change = _LocalChange(problem.region, settings.chain, sites)
        drop = settings.drop or on_root(problem.world, self._default_drop)

        used = np.union1d(self._change.orbitals, problem.watched)
        self._packets, geometry = self._lay_out(sites[used])
        self.size = self._packets.size
        self.ranks = Ranks(problem.world, problem.groups or default_groups(problem.world.size, self.size))
        self.lead_of_mode = geometry.lead_of_mode
        self.clocks = [
            self._clock(geometry.clock_of_mode == k, tau) for k, tau in enumerate(geometry.periods)
        ]

        space = find_active_space(self.ranks, self._packets, geometry, drop)
        self.active = len(space.lead)
        self.lead_of_active, self.relevance = space.lead, space.relevance
        expand = TallMap(self.ranks, space.frame, _ROUNDING, space.relevance)
        self.expand, self.reduce = expand, expand.adjoint()
        on_sites = space.on_sites * settings.chain.gauge(sites[used])[:, None]
        on_changed = on_sites[:, np.searchsorted(used, self._change.orbitals)]
        self._keep_tables(space, on_changed, on_sites[:, np.searchsorted(used, problem.watched)], drop)

        self.start = 0.0 - settings.equilibration  # not −0.0
        self.removal = settings.removal
        self.doubts = []
        self.report = {
            "basis": "paper",
            "mmax": settings.mmax,
            "lmax": settings.lmax,
            "bands": settings.edges + settings.chain.onsite,
            "equilibration": -self.start,
            "drop": drop,
            "removal": settings.removal,
        }

    def _default_drop(self) -> float:
        """Return the cut-off of the overlaps that keeps `tol`.

        A cut at `drop` changes ψ by as much. It also moves a bound level by drop² ‖V‖, and that turns the
        level's phase for the whole run.
        """
        problem, allowed = self.problem, _DROP_SHARE * self.problem.tol
        perturbation = self.frequency(np.zeros(problem.region.driven)) + driven_time(problem).energy
        radians = max(perturbation * (problem.end if problem.outputs else problem.horizon), 1.0)
        return min(allowed, math.sqrt(allowed / radians))

    def _lay_out(self, used: Array) -> tuple[Packets, PacketGeometry]:
        """Return the packets, and where V acts on them. `used` are the sites that are changed or watched."""
        system, settings = self.problem.system, self._settings
        lmax, farthest = settings.lmax, np.abs(used).max()
        if farthest > lmax:
            raise InputError(f"lmax is {lmax}, but must reach site {farthest}.")
        leads = range(-lmax, 1), range(system.size + 1, lmax + 1)
        biased = {k: sites for k, sites in enumerate(leads) if system.leads[k].bias is not None}
        ends = [*used, *(end for sites in biased.values() for end in (sites.start, sites.stop))]
        margin = sites_reached(self._hopping, 2 * np.pi / np.diff(settings.edges).min())
        first = min(ends) - margin
        packets = Packets(self._hopping, settings.edges, settings.mmax, range(first, max(ends) + margin))

        # Bands of one width share the clock of the first of them.
        alike = np.isclose(packets.periods[:, None], packets.periods, rtol=_SAME_PERIOD, atol=0)
        first_bands, clock_of_band = np.unique(alike.argmax(axis=1), return_inverse=True)
        # A packet lies in the right lead if it moves to the right and has passed the device, or neither.
        lead_of_mode = np.where((packets.direction > 0) == (packets.shift >= 0), 1, 0)
        return packets, PacketGeometry(
            clock_of_mode=clock_of_band[packets.band],
            lead_of_mode=np.where(np.isin(lead_of_mode, list(biased)), lead_of_mode, -1),
            periods=packets.periods[first_bands],
            sites=used - first,
            leads={k: slice(sites.start - first, sites.stop - first) for k, sites in biased.items()},
        )

    def _clock(self, moving: Array, period: float) -> Clock:
        """Return the clock of the `moving` packets (a mask).

        Since |m; t + τ⟩ = |m + 1; t⟩, their amplitudes move up by one m, which is two places.
        """
        packets, mmax = self._packets, self._settings.mmax
        staying = np.flatnonzero(~moving | (packets.shift < mmax))
        targets = np.where(moving[staying], staying + 2, staying)
        remap = sparse.csr_matrix((np.ones(len(staying)), (targets, staying)), (self.size, self.size))
        entering = np.flatnonzero(moving & (packets.shift == -mmax) & self._settings.filled[packets.band])
        return Clock(float(period), remap, sparse.identity(self.size, complex, "csc")[:, entering])

    def _keep_tables(self, space: ActiveSpace, on_changed: Array, on_watched: Array, drop: float) -> None:
        """Keep the series of S Q clock by clock: where V acts, and on the watched orbitals.

        V acts on the changed sites, and after them on the states that stand for the biased leads.
        """
        perturbed = np.concatenate([on_changed, *space.on_leads.values()], axis=1)
        states = [table.shape[1] for table in space.on_leads.values()]
        self._lead_of_state = np.repeat(list(space.on_leads), states).astype(int)
        columns = [np.flatnonzero(space.clock == k) for k in range(len(self.clocks))]
        self._on_perturbed = [perturbed[:, :, some].copy() for some in columns]
        self._on_watched = [on_watched[:, :, some].copy() for some in columns]
        rows, active = self._overlapping = np.nonzero(np.abs(on_watched).sum(axis=0) > drop)
        self._overlap = SparseMap(self.ranks, sparse.csr_matrix(on_watched.shape[1:]), (rows, active))

    def _evaluate(self, tables: list[Array], phases: Array) -> Array:
        """Return the series of each clock at that clock's phase, side by side."""
        clocks = zip(tables, phases, self.clocks)
        parts = [chebyshev.evaluate(table, phase, 0, clock.period) for table, phase, clock in clocks]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def prepare(self, end: float) -> None:
        """Warn once if the run goes far beyond the time for which `drop` and the steps were chosen."""
        if end > PLANNING_MARGIN * self.problem.horizon and not self.doubts:
            self.doubts.append(f"The accuracy was planned for times up to {self.problem.horizon:g}.")

    def generator(self, phases: Array, coefficients: Array) -> DenseMap:
        """Return −i (S Q)† V (S Q)/|t_B|."""
        overlaps, changed = self._evaluate(self._on_perturbed, phases), len(self._change.orbitals)
        on_sites = self._change.matrix(coefficients) @ overlaps[:changed]
        on_leads = overlaps[changed:] * coefficients[self._lead_of_state, None]
        perturbed = np.vstack([on_sites, on_leads]) * (-1j / self._hopping)
        own_rows = product(adjoint(overlaps[:, self.ranks.own(self.active)]), perturbed)
        return DenseMap(self.ranks, own_rows, self.active)

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap.update(self._evaluate(self._on_watched, phases)[self._overlapping])

    def frequency(self, coefficients: Array) -> float:
        """Return the half-width of the band, plus bounds on the local change and on the biases."""
        local = np.abs(self._change.matrix(coefficients)).sum(axis=1).max(initial=0)
        return float(2 * self._hopping + local + np.abs(coefficients[:_LEADS]).max())

    def touched(self, terms: Array) -> Array:
        return np.full(self.active, terms.any())

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        """Yield one electron in each packet of the filled bands, as in the paper's Eq. (13)."""
        ranks = self.ranks
        occupied = np.flatnonzero(self._settings.filled[self._packets.band])[ranks.group :: ranks.groups]
        rows = np.arange(self.size)[ranks.own(self.size), None]
        for first in range(0, len(occupied), _ELECTRONS_AT_ONCE):
            packets = occupied[first : first + _ELECTRONS_AT_ONCE]
            yield rows == packets, np.ones(len(packets))
