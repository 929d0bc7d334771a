"""What is integrated over energy for a periodic state: the mean currents, the noise, and ρ over a period.

Let ψ^α_l be the part of the scattering state α on the rung l, f_α its filling, and F_l the run's Fermi
function at the energy of that rung. The harmonic p of the density matrix is

    ρ_p = ∫dE Σ_α Σ_l (f_α − (F_{l+p} + F_l)/2) ψ^α_{l+p} ψ^α_l†  +  (X_{p,0} + X_{0,−p})/2 .

The first part, the *excess*, vanishes far from mu. The second is the filled sea, X = F(Floquet Hamiltonian).
With one rung this is the formula of `stationary/excess.py`. All of it holds in the frame of `frame.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg.ranks import Communicator
from ..numerics.arrays import Array, unit_rows
from ..stationary.currents import LeadCurrents, contact_orbitals
from ..stationary.sea import Sea, sum_over_sea
from .ladder import Ladder

_ENTRIES = 2**21  # of a temporary array: 32 MB


class FilledStates(NamedTuple):
    """States α of one energy that count with `weights` and hold `electrons`: 1 and f_α if they scatter."""

    psi: Array  # (rungs, sites, α)
    weights: Array
    electrons: Array
    base: Array  # F on each rung
    vacancies: Array | None = None  # 1 − f_α, if these are scattering states

    def excess(self) -> Array:
        """Return (f_α − F_l) ψ^α_l, in the shape of `psi`."""
        return (self.electrons - self.weights * self.base[:, None])[:, None] * self.psi


class Reading:
    """A vector of `size` numbers that is a sum over states, from their amplitudes on the region's `sites`."""

    sites: Array
    size: int
    unit = 1.0  # the natural size of the numbers
    pairs_states = False  # whether it needs all states of an energy at once, even those that do not count

    def __call__(self, states: FilledStates) -> Array:
        """Return what these states contribute."""
        raise NotImplementedError


class MeanCurrents(Reading):
    """The mean over a period of the current into each lead."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder = ladder
        self._spin = ladder.region.system.spin
        self._currents = LeadCurrents(ladder)
        self.sites = self._currents.orbitals
        self.size = len(self._currents.operators)
        self.unit = ladder.unit

    def __call__(self, states: FilledStates) -> Array:
        psi, excess = _by_row(states.psi), _by_row(states.excess())
        return self._spin * np.array(
            [np.vdot(excess, current @ psi).real for current in self._currents.operators]
        )

    def largest_carried(self, psi: Array) -> Array:
        """Return for each of the states (rungs, sites, states) its largest lead current, in the `unit`."""
        return np.abs(self._currents.carried(_by_row(psi))).max(axis=0) / self.unit

    def of_sea(self, sea: Sea, world: Communicator) -> Array:
        """Return the currents of the sea: 2 Im Σ_m charge_a H_m[b, a] ρ_{−m}[a, b] over the contacts."""
        ladder = self._ladder
        owners, charges = ladder.frame.owners, ladder.frame.charges
        orders, b, a, _ = ladder.harmonics
        into_lead = (owners[b] >= 0) & (owners[a] < 0) & (np.abs(orders) < ladder.count)
        orders, b, a, values = (column[into_lead] for column in ladder.harmonics)
        keys, pair = np.unique(a * ladder.orbitals + b, return_inverse=True)
        rho, _ = filled_sea(ladder, np.divmod(keys, ladder.orbitals), sea, world)
        flows = 2 * (charges[a] * values * rho[-orders, pair]).imag
        return self._spin * np.bincount(owners[b], flows, self.size)


class Noise(MeanCurrents):
    """The noise S[k, l] of `stationary/currents.py`, as a flat matrix. Bound states add nothing to it."""

    pairs_states = True

    def __init__(self, ladder: Ladder) -> None:
        super().__init__(ladder)
        self.size **= 2

    def __call__(self, states: FilledStates) -> Array:
        if states.vacancies is None:
            return np.zeros(self.size)
        psi = _by_row(states.psi)
        return self._currents.noise(psi[None], states.electrons[None], states.vacancies[None]).ravel()


class DensityMatrix(Reading):
    """The excess of ρ[a, b] at 2 · rungs − 1 even steps through the period, which fix its harmonics; flat."""

    def __init__(self, ladder: Ladder, pairs: tuple[Array, Array]) -> None:
        # The contacts are among the sites, so that what spills over the ladder's ends is seen there too.
        self.sites = np.unique(np.concatenate([*pairs, contact_orbitals(ladder)]))
        self._a, self._b = (np.searchsorted(self.sites, side) for side in pairs)
        self._steps = 2 * ladder.count - 1
        self.size = self._steps * len(self._a)

    def __call__(self, states: FilledStates) -> Array:
        rho = np.zeros((self._steps, len(self._a)), complex)
        step = max(1, _ENTRIES // (self._steps * max(len(self._a), len(self.sites), 1)))
        excess = states.excess()
        for k in range(0, excess.shape[2], step):
            psi = np.fft.fft(states.psi[:, :, k : k + step], self._steps, axis=0)
            filled = np.fft.fft(excess[:, :, k : k + step], self._steps, axis=0)
            for left, right in ((psi, filled), (filled, psi)):
                rho += np.einsum("tps,tps->tp", left[:, self._a], right[:, self._b].conj()) / 2
        return rho.ravel()


def _by_row(psi: Array) -> Array:
    """Return states (rungs, sites, states) as (rungs · sites, states)."""
    rungs, sites, states = psi.shape
    return psi.reshape(rungs * sites, states)


def filled_sea(
    ladder: Ladder, pairs: tuple[Array, Array], sea: Sea, world: Communicator
) -> tuple[Array, Array]:
    """Return the sea's part of ρ_p[a, b], and for each rung l the largest |X_{l,0}| among those entries.

    The first has the shape (2 · rungs − 1, pairs), with negative p at the end.
    """
    a, b = pairs
    sites = np.unique(np.concatenate(pairs))
    chunks = np.array_split(sites, 1 + len(sites) * ladder.size // _ENTRIES)

    def from_central_rung(z: Array) -> Iterator[Array]:
        """Yield G + G† at [(l, a), (0, b)] and at [(l, b), (0, a)] for each z, shape (2, rungs, pairs)."""
        for solve in ladder.solvers(z):
            found = np.zeros((2, ladder.count, len(a)), complex)
            for chunk in chunks:
                units = unit_rows(ladder.on_central_rung(chunk), ladder.size).T
                both = solve(units, False) + solve(units, True)
                both = both.reshape(ladder.count, ladder.orbitals, len(chunk))
                for side, (row, column) in enumerate(((a, b), (b, a))):
                    here = np.flatnonzero(np.isin(column, chunk))
                    found[side][:, here] = both[:, row[here], np.searchsorted(chunk, column[here])]
            yield found

    forward, backward = sum_over_sea(ladder, sea, from_central_rung, world)
    rho = np.zeros((2 * ladder.count - 1, len(a)), complex)
    sidebands = ladder.first + np.arange(ladder.count)
    rho[sidebands] += forward / 2
    rho[-sidebands] += backward.conj() / 2
    rho[0, a == b] += 1 / 2
    return rho, np.maximum(np.abs(forward), np.abs(backward)).max(axis=1, initial=0)
