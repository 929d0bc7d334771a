"""The basis as published: packets of the infinite chain, cut off at mmax and lmax."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ... import costs
from ...errors import InputError, real_number, whole_number
from ...leads.fermi import Fermi
from ...linalg.low_rank import TallMap
from ...linalg.operators import DenseMap, SparseMap, adjoint, product
from ...linalg.ranks import Ranks, agreed, default_groups, together
from ...model.system import System, require_system
from ...model.waveforms import increasing
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..basis import Basis, Estimate
from ..closed.late_errors import MARGIN
from ..modes import Clock, Modes
from ..problem import Problem
from ..train_estimate import Trains, driven_time, estimate_run
from .active_space import Geometry, active_space
from .chain import InfiniteChain, read_chain
from .packets import Packets, light_cone

__all__ = ["PaperBasis"]


@dataclass(frozen=True)
class PaperBasis(Basis):
    """The paper's basis, artefacts included. `tol` then bounds the error against *its* equations.

    - `lmax`: a bias acts on the sites up to this far out. By default 800 beyond the last packet.
    - `bands`: the energies at which the chain's band is divided, besides mu.
    - `equilibration`: the run starts this long before t = 0, from the chain's Fermi sea. By default
      the whole number of periods nearest to 500/|t_B|.
    - `removal`: an electron is spent once less than this much of its norm is left. The spent ones
      are rotated among themselves, and go once below tol/1000. 0 keeps all electrons.
    - `drop`: overlaps and singular values below this are dropped. By default tol/10, or less in
      a run so long that a bound state would show it.
    """

    mmax: int = 352
    lmax: int | None = None
    bands: Sequence[float] = ()
    equilibration: float | None = None
    removal: float = 0.05
    drop: float | None = None

    def __post_init__(self) -> None:
        whole_number(self.mmax, "mmax", least=1)
        real_number(self.removal, "removal", least=0, most=0.5)
        if self.lmax is not None:
            whole_number(self.lmax, "lmax", least=1)
        if self.equilibration is not None:
            real_number(self.equilibration, "equilibration", least=0)
        if self.drop is not None:
            real_number(self.drop, "drop", least=1e-12, most=0.1)
        bands = increasing(self.bands, "The band edges").tolist() if np.size(self.bands) else []
        object.__setattr__(self, "bands", tuple(bands))

    def overlaps(self, system: System, sites: range, time: float = 0.0, mu: float = 0.0) -> Array:
        """⟨l|n, α, m; t⟩ on the chain of `system`, as (bands, α = +1 and −1, m from −mmax, sites l)."""
        if not isinstance(sites, range) or not sites:
            raise InputError(f"sites must be a range of the chain's sites, not {sites!r}.")
        chain = read_chain(require_system(system), Fermi(real_number(mu, "mu"), 0.0))
        hopping, numbers = abs(chain.hop), np.array(sites)
        margin = light_cone(hopping, abs(real_number(time, "time")))
        window = range(min(sites) - margin, max(sites) + margin + 1)
        packets = Packets(hopping, self._edges(chain, mu), self.mmax, window)
        blocks = packets.overlaps(slice(0, len(packets.band)))
        table = np.hstack([packets.evolve(block, time)[numbers - window.start] for _, block in blocks])
        elapsed = packets.shift * packets.periods[packets.band] + time
        table *= np.outer((-chain.hop / hopping) ** numbers, np.exp(-1j * chain.onsite * elapsed))
        return table.T.reshape(len(packets.periods), -1, 2, len(sites)).swapaxes(1, 2)

    def _edges(self, chain: InfiniteChain, mu: float) -> Array:
        """Counted from the middle of the chain's band."""
        half = 2 * abs(chain.hop)
        given = np.array(self.bands) - chain.onsite
        if (np.abs(given) > half * (1 + 1e-12)).any():
            raise InputError(
                f"The band edges must lie between {chain.onsite - half:g} and {chain.onsite + half:g}."
            )
        edges = np.sort(np.clip(np.r_[-half, half, mu - chain.onsite, given], -half, half))
        return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * half]

    def _lmax(self, chain: InfiniteChain, edges: Array) -> int:
        slowest = np.clip(0, edges[:-1], edges[1:])
        speeds = np.sqrt(4 * abs(chain.hop) ** 2 - slowest**2)
        return self.lmax or int((speeds * 2 * np.pi / np.diff(edges)).max() * (self.mmax + 1)) + 800

    def lead_cells(self, problem: Problem) -> list[int]:
        return [max(count, 1) for count in problem.observed_cells]

    def estimate(self, problem: Problem) -> Estimate:
        system, fermi, end, tol = problem.system, problem.fermi, problem.end, problem.tol
        orbitals, watched = problem.region.size, len(problem.watched)
        chain = read_chain(system, fermi)
        edges = self._edges(chain, fermi.mu)
        filled = np.diff(edges)[(edges[1:] + edges[:-1]) / 2 < fermi.mu - chain.onsite]
        duration = end + (500 / abs(chain.hop) if self.equilibration is None else self.equilibration)
        train, period = 2 * (2 * self.mmax + 1), 2 * np.pi / np.diff(edges).max()
        modes = train * (len(edges) - 1)
        active = min(system.size + watched + int(-20 * np.log10(tol)), modes)
        # Unless they are removed, the electrons that have passed stay.
        entered = int(duration * filled.sum() / np.pi)
        electrons = train * len(filled) + (min(entered, train // 4 + 250) if self.removal else entered)
        window = self._lmax(chain, edges) + orbitals
        trains = Trains(
            modes,
            active,
            electrons,
            2 * len(filled),
            period,
            3 * abs(chain.hop) * period,
            costs.machine.dense(2 * active, active),
            costs.machine.dense(modes, active),
            active,
            False,
            end - duration,
        )
        setup = costs.machine.dense(window, modes, 5 * active) + 200 * window * (modes + 60 * active) + 5e8
        return estimate_run(problem, trains, setup, 6 * (window + modes) * active, 40 * active**2)

    def build(self, problem: Problem) -> Modes:
        return PaperModes(self, problem)


class PaperModes(Modes):
    def __init__(self, basis: PaperBasis, problem: Problem) -> None:
        self.problem = problem
        region, system = problem.region, problem.region.system
        chain = read_chain(system, problem.fermi)
        self._hopping = hopping = abs(chain.hop)
        edges = basis._edges(chain, problem.fermi.mu)
        lmax = basis._lmax(chain, edges)
        self._filled = (edges[1:] + edges[:-1]) / 2 < problem.fermi.mu - chain.onsite

        left, right = (np.arange(count) for count in region.cells)
        numbers = np.r_[1 + np.arange(system.size), -left, system.size + 1 + right]
        changed = self._local_change(problem, chain, numbers)
        drop = basis.drop or agreed(problem.world, self._default_drop(problem))
        used = np.union1d(changed, problem.watched)
        if np.abs(numbers[used]).max() > lmax:
            raise InputError(f"lmax is {lmax}, but must reach site {np.abs(numbers[used]).max()}.")

        biased = {0: range(-lmax, 1), 1: range(system.size + 1, lmax + 1)}
        biased = {lead: sites for lead, sites in biased.items() if system.leads[lead].bias is not None}
        ends = [*numbers[used], *(site for sites in biased.values() for site in (sites.start, sites.stop))]
        margin = light_cone(hopping, 2 * np.pi / np.diff(edges).min())
        window = range(min(ends) - margin, max(ends) + margin)
        self._packets = packets = Packets(hopping, edges, basis.mmax, window)
        self.size = len(packets.band)
        self.ranks = ranks = Ranks(
            problem.world, problem.groups or default_groups(problem.world.size, self.size)
        )

        # Bands of one width share a clock.
        first = np.isclose(packets.periods[:, None], packets.periods, rtol=1e-12, atol=0).argmax(axis=1)
        leaders, clock_of_band = np.unique(first, return_inverse=True)
        self._periods = packets.periods[leaders]
        self.clocks = [
            self._clock(clock_of_band == k, basis.mmax, tau) for k, tau in enumerate(self._periods)
        ]
        side = ((packets.shift >= 0) == (packets.direction > 0)).astype(int)
        self.lead_of_mode = np.where(np.isin(side, list(biased)), side, -1)
        geometry = Geometry(
            clock_of_band[packets.band],
            self.lead_of_mode,
            self._periods,
            numbers[used] - window.start,
            {
                lead: slice(sites.start - window.start, sites.stop - window.start)
                for lead, sites in biased.items()
            },
        )
        space = active_space(ranks, packets, geometry, drop)
        self.active, self.lead_of_active, self.relevance = len(space.lead), space.lead, space.relevance
        expand = TallMap(ranks, space.frame, 1e-13, space.relevance)
        self.expand, self.reduce = expand, expand.adjoint()

        on_sites = space.on_sites * ((-chain.hop / hopping) ** numbers[used])[:, None]
        self._columns = [np.flatnonzero(space.clock == k) for k in range(len(self.clocks))]
        self._biased = np.repeat(
            list(space.on_leads), [table.shape[1] for table in space.on_leads.values()]
        ).astype(int)
        acting = np.concatenate(
            [on_sites[:, np.searchsorted(used, changed)], *space.on_leads.values()], axis=1
        )
        watched = on_sites[:, np.searchsorted(used, problem.watched)]
        self._acting, self._watched = (
            [t[:, :, columns].copy() for columns in self._columns] for t in (acting, watched)
        )
        self._overlapping = np.nonzero(np.abs(watched).sum(axis=0) > drop)
        self._overlap = SparseMap(
            ranks, sparse.csr_matrix(watched.shape[1:]), (self._overlapping[0], self._overlapping[1])
        )

        whole_periods = round(500 / hopping / self._periods[0]) * self._periods[0]
        self.start = 0.0 - float(whole_periods if basis.equilibration is None else basis.equilibration)
        self.removal, self.doubts, self._horizon = basis.removal, [], problem.horizon
        self.report = {
            "basis": "paper",
            "mmax": basis.mmax,
            "lmax": lmax,
            "bands": edges + chain.onsite,
            "equilibration": -self.start,
            "drop": drop,
            "removal": basis.removal,
        }

    def _local_change(self, problem: Problem, chain: InfiniteChain, numbers: Array) -> Array:
        """Sets up H − H⁰ without the biases of the leads, and returns the orbitals that it touches."""
        region, order = problem.region, np.argsort(numbers)
        hops = sparse.csr_matrix(
            (np.full(region.size - 1, chain.hop), (order[1:], order[:-1])), (region.size,) * 2
        )
        static = region.matrix() - hops - hops.conj().T - chain.onsite * sparse.identity(region.size)
        static = static.multiply(abs(static) > 1e-13 * self._hopping).tocsr()
        terms = region.terms[:, 2:]
        driven = np.diff(terms.indptr) > 0
        changed = np.union1d(static.nonzero()[0], region.rows[driven])
        self._static = static[changed][:, changed].toarray()
        self._where = tuple(np.searchsorted(changed, side[driven]) for side in (region.rows, region.columns))
        self._terms = terms[driven]
        return changed

    def _default_drop(self, problem: Problem) -> float:
        """Cutting the overlaps at `drop` moves a level by drop² ‖V‖, which turns its phase all the time."""
        with together(problem.world):
            perturbation = self.frequency(np.zeros(problem.region.driven)) + driven_time(problem)[2]
        radians = max(perturbation * (problem.end if problem.outputs else problem.horizon), 1.0)
        return min(problem.tol / 10, math.sqrt(problem.tol / 10 / radians))

    def _clock(self, bands: Array, mmax: int, period: float) -> Clock:
        """|m; t + τ⟩ = |m + 1; t⟩, so amplitudes move up by one m."""
        packets = self._packets
        moving = bands[packets.band]
        staying = np.flatnonzero(~moving | (packets.shift < mmax))
        remap = sparse.csr_matrix(
            (np.ones(len(staying)), (staying + 2 * moving[staying], staying)), (self.size,) * 2
        )
        entering = moving & (packets.shift == -mmax) & self._filled[packets.band]
        return Clock(
            float(period), remap, sparse.identity(self.size, complex, "csc")[:, np.flatnonzero(entering)]
        )

    def _at(self, tables: list[Array], phases: Array) -> Array:
        parts = [chebyshev.evaluate(t, phase, 0, tau) for t, phase, tau in zip(tables, phases, self._periods)]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _change(self, coefficients: Array) -> Array:
        change = self._static.copy()
        change[self._where] += self._terms[:, : len(coefficients) - 2] @ coefficients[2:]
        return change

    def prepare(self, end: float) -> None:
        if end > MARGIN * self._horizon and not self.doubts:
            self.doubts.append(f"The accuracy was planned for times up to {self._horizon:g}.")

    def generator(self, phases: Array, coefficients: Array) -> DenseMap:
        overlaps, sites = self._at(self._acting, phases), len(self._static)
        lifted = overlaps[sites:] * coefficients[self._biased, None]
        acted = np.vstack([self._change(coefficients) @ overlaps[:sites], lifted]) * (-1j / self._hopping)
        return DenseMap(
            self.ranks, product(adjoint(overlaps[:, self.ranks.own(self.active)]), acted), self.active
        )

    def overlap(self, phases: Array) -> SparseMap:
        return self._overlap.update(self._at(self._watched, phases)[self._overlapping])

    def frequency(self, coefficients: Array) -> float:
        local = np.abs(self._change(coefficients)).sum(axis=1).max(initial=0)
        return float(2 * self._hopping + local + np.abs(coefficients[:2]).max())

    def touched(self, terms: Array) -> Array:
        return np.full(self.active, terms.any())

    def initial_electrons(self) -> Iterator[tuple[Array, Array]]:
        ranks = self.ranks
        occupied = np.flatnonzero(self._filled[self._packets.band])[ranks.group :: ranks.groups]
        rows = np.arange(self.size)[ranks.own(self.size), None]
        for k in range(0, len(occupied), 256):
            yield rows == occupied[k : k + 256], np.ones(len(occupied[k : k + 256]))
