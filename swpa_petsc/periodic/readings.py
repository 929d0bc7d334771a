"""What is integrated over energy: the mean currents, the noise, and ρ over a period.

With F a Fermi function of the rungs' energies, the harmonic p of ρ is

    ρ_p = ∫dE Σ_α Σ_l (f_α − (F_{l+p} + F_l)/2) ψ^α_{l+p} ψ^α_l†  +  (X_{p,0} + X_{0,−p})/2 .

The first part vanishes far from mu. The second is the filled sea, X = F(Floquet Hamiltonian).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.ranks import Communicator, shared_out
from ..numerics.arrays import Array, Sparse
from ..stationary.sea import Sea
from .ladder import Ladder

_ENTRIES = 2**21  # of a temporary array


class Waves(NamedTuple):
    """States α that count with `weights` and hold `electrons`; for plain scattering states 1 and f_α."""

    psi: Array  # (rungs, sites, α)
    weights: Array
    electrons: Array
    base: Array  # F on each rung
    vacancies: Array | None = None  # 1 − f_α, if these are all the scattering states of one energy

    def excess(self) -> Array:
        """(f_α − F_l) ψ^α_l."""
        return (self.electrons - self.weights * self.base[:, None])[:, None] * self.psi


class Reading:
    """A vector that is a sum over states, from their amplitudes on `sites`. `unit` is its natural size."""

    sites: Array
    unit = 1.0
    size: int  # of the vector
    pairs_states = False  # whether it needs the states of all rungs, also where only one rung counts

    def __call__(self, waves: Waves) -> Array:
        raise NotImplementedError


def contact_sites(ladder: Ladder) -> Array:
    harmonics, owners = ladder.harmonics, ladder.frame.owners
    return np.unique(harmonics.rows[owners[harmonics.rows] != owners[harmonics.columns]])


class MeanCurrents(Reading):
    """⟨J_k⟩ for each lead, with J_k = −i[its contact, the device's charge] on the ladder."""

    def __init__(self, ladder: Ladder) -> None:
        frame, self._ladder = ladder.frame, ladder
        self.sites, self.unit, self._spin = contact_sites(ladder), ladder.unit, frame.region.system.spin
        rows = ladder.on_all_rungs(self.sites)
        hamiltonian = ladder.hamiltonian[rows][:, rows]
        owners, charges = (
            np.tile(marks[self.sites], ladder.count) for marks in (frame.owners, frame.charges)
        )
        from_device = hamiltonian @ sparse.diags(-1j * charges * (owners < 0))
        halves = [sparse.diags(1.0 * (owners == k)) @ from_device for k in range(len(frame.paired))]
        self.operators: list[Sparse] = [(half + half.conj().T).tocsr() for half in halves]
        self.size = len(halves) ** (1 + self.pairs_states)

    def __call__(self, waves: Waves) -> Array:
        psi, excess = (_flat(block) for block in (waves.psi, waves.excess()))
        return self._spin * np.array([np.vdot(excess, current @ psi).real for current in self.operators])

    def carried(self, psi: Array) -> Array:
        """The currents (leads, states) of the states (rungs, sites, states)."""
        return np.array(
            [(_flat(psi).conj() * (current @ _flat(psi))).sum(axis=0).real for current in self.operators]
        )

    def of_sea(self, sea: Sea, world: Communicator) -> Array:
        """2 Im Σ_m charge_a H_m[b, a] ρ_{−m}[a, b], over the contacts from a to b."""
        frame, ladder = self._ladder.frame, self._ladder
        orders, rows, columns, values = ladder.harmonics
        used = (frame.owners[rows] >= 0) & (frame.owners[columns] < 0) & (np.abs(orders) < ladder.count)
        keys, pair = np.unique(columns[used] * ladder.orbitals + rows[used], return_inverse=True)
        rho = filled_sea(ladder, np.divmod(keys, ladder.orbitals), sea, world)[0]
        flows = 2 * (frame.charges[columns[used]] * values[used] * rho[-orders[used], pair]).imag
        return self._spin * np.bincount(frame.owners[rows[used]], flows, len(self.operators))


class Noise(MeanCurrents):
    """2π Σ_αβ f_α (1 − f_β) Re J^k_αβ J^l_βα, as a flat matrix [k, l]."""

    pairs_states = True

    def __call__(self, waves: Waves) -> Array:
        if waves.vacancies is None:
            return np.zeros(len(self.operators) ** 2)
        psi = _flat(waves.psi)
        full, empty = (
            psi[:, share > 1e-16] * np.sqrt(share[share > 1e-16])
            for share in (waves.electrons, waves.vacancies)
        )
        elements = np.array([((current @ full).conj().T @ empty).ravel() for current in self.operators])
        return 2 * np.pi * self._spin * (elements @ elements.conj().T).real.ravel()


class DensityMatrix(Reading):
    """ρ′[a, b] at 2 · rungs − 1 even steps through the period, which is all its harmonics; flat."""

    def __init__(self, ladder: Ladder, pairs: tuple[Array, Array]) -> None:
        self.sites = np.unique(np.concatenate([*pairs, contact_sites(ladder)]))
        self._a, self._b = (np.searchsorted(self.sites, side) for side in pairs)
        self.steps = 2 * ladder.count - 1
        self.size = self.steps * len(self._a)

    def __call__(self, waves: Waves) -> Array:
        rho = np.zeros((self.steps, len(self._a)), complex)
        step = max(1, _ENTRIES // (self.steps * max(len(self._a), len(self.sites), 1)))
        excess = waves.excess()
        for k in range(0, excess.shape[2], step):
            psi, chi = (
                np.fft.fft(block[:, :, k : k + step], self.steps, axis=0) for block in (waves.psi, excess)
            )
            for left, right in ((psi, chi), (chi, psi)):
                rho += np.einsum("tps,tps->tp", left[:, self._a], right[:, self._b].conj()) / 2
        return rho.ravel()


def _flat(block: Array) -> Array:
    return block.reshape(block.shape[0] * block.shape[1], block.shape[2])


def filled_sea(
    ladder: Ladder, pairs: tuple[Array, Array], sea: Sea, world: Communicator
) -> tuple[Array, Array]:
    """(X_{p,0} + X_{0,−p})[a, b] / 2, shape (2 · rungs − 1, pairs), with negative p at the end; and the
    largest |X_{l,0}| on each rung.

    X = ½ + Σ w (G(z) + G(z)†) over the poles z of the `sea`, far from all that is sharp on the real axis.
    """
    a, b = pairs
    sites = np.unique(np.concatenate(pairs))
    step = max(1, _ENTRIES // ladder.size)

    def partial_sum(part: slice) -> Array:
        """X[(l, a), (0, b)] and X[(l, b), (0, a)], without the ½."""
        found = np.zeros((2, ladder.count, len(a)), complex)
        for solve, weight in zip(ladder.solvers(sea.z[part]), sea.weights[part]):
            for k in range(0, len(sites), step):
                chunk = sites[k : k + step]
                units = np.zeros((ladder.size, len(chunk)), complex)
                units[chunk - ladder.first * ladder.orbitals, np.arange(len(chunk))] = 1
                both = solve(units, False) + solve(units, True)
                both = both.reshape(ladder.count, ladder.orbitals, -1)
                for side, (row, column) in enumerate(((a, b), (b, a))):
                    here = np.flatnonzero(np.isin(column, chunk))
                    found[side][:, here] += weight * both[:, row[here], np.searchsorted(chunk, column[here])]
        return found

    parts = [partial(partial_sum, slice(k, None, world.size)) for k in range(world.size)]
    forward, backward = np.sum(shared_out(world, parts), axis=0)
    rho, rungs = np.zeros((2 * ladder.count - 1, len(a)), complex), ladder.first + np.arange(ladder.count)
    rho[rungs] += forward / 2
    rho[-rungs] += backward.conj() / 2
    rho[0] += (a == b) / 2
    return rho, np.maximum(np.abs(forward), np.abs(backward)).max(axis=1, initial=0)
