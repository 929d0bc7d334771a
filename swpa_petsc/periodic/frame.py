"""The frame in which the leads are constant and the region is periodic, and the harmonics of H in it.

With ψ_a = exp(−iθ_a) ψ′_a, the periodic part χ of each bias moves onto its lead's contact. The mean V
stays as a shift of the lead. With `charge`, all voltages count from that of one condensate, and the holes
of a superconducting lead cross its contact with exp(−2iVt): the period is then Josephson's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import RunError
from ..model.drives import ContactPhase
from ..model.region import Region
from ..numerics.arrays import Array, Sparse
from .cycle import period_rule, phase_factors
from .late import LateDrives, common_frequency

MOST_RUNGS = 4000
_FIRST_ORDERS, _LAST_ORDERS = 32, 1024  # up to which the harmonics are first summed, and at the most
_MOST_HARMONICS = 128  # kept of a waveform with jumps or kinks
_BULK = 1e-3  # of a waveform's power: all but this is kept, however many harmonics that takes
_ROUNDING = 1e-14  # of a sum over harmonics, for each radian that they turn


class Harmonics(NamedTuple):
    """H′(t)[rows[k], columns[k]] has the part values[k] · exp(−i · orders[k] · ωt)."""

    orders: Array
    rows: Array
    columns: Array
    values: Array

    @property
    def order(self) -> int:
        return int(np.abs(self.orders).max(initial=0))


class Frame:
    """`shifts[k]` lifts lead k, or with the opposite sign the holes of a normal one.

    The *effect* of a harmonic is the phase that it gives an electron. Up to `strong_order` the harmonics
    matter in any system; the later ones only to a narrow resonance. Of a waveform with jumps, those beyond
    `last_order` are left out: their effects add up to `omitted`, and the squares of those to `omitted_power`.
    """

    def __init__(self, region: Region, late: LateDrives, period: float | None, tol: float) -> None:
        self.region, self._late = region, late
        system = region.system
        self.charges, self.owners = region.charges(), region.owners()
        self.paired = np.array([lead.paired for lead in system.leads], bool)
        self._drive_terms = region.terms[:, len(system.leads) :][:, : sum(d.size for d in system.drives)]
        self._reference = 0.0 if self._device_is_paired() else next(iter(late.voltages[self.paired]), 0.0)
        self.shifts = late.voltages - self._reference
        self.shifts[np.abs(self.shifts) < 1e-12 * np.abs(late.voltages).max(initial=0)] = 0
        frequencies = late.frequencies + [
            (f"the Josephson oscillation of lead {k}", 2 * abs(self.shifts[k]))
            for k in np.flatnonzero(self.paired & (self.shifts != 0))
        ]
        self.omega = common_frequency(frequencies + ([("period=", 2 * np.pi / period)] if period else []))
        self.period = 2 * np.pi / self.omega if self.omega else math.inf
        self.stride = max([2, *(round(frequency / self.omega) for _, frequency in frequencies)])

        # θ = rates · t, plus χ in the leads of a system without charge.
        shifts, paired = np.append(self.shifts, 0)[self.owners], np.append(self.paired, False)[self.owners]
        lifts = np.where(self.owners < 0, -self._reference, shifts) * np.where(paired, 1, self.charges)
        self._rates = -lifts * (system.charge is not None)
        self._lifts, self._tol = lifts, tol
        self.omitted = self.omitted_power = 0.0
        self.strong_order = self.last_order = 0
        self._terms, strengths = self._signal_terms()
        self._orders, self._series, self._effects = self._spectrum(strengths)

    @property
    def highest_order(self) -> int:
        """That of the last harmonic that is known."""
        return int(np.abs(self._orders).max(initial=0))

    def _device_is_paired(self) -> bool:
        region = self.region
        mixed = self.charges[region.rows] != self.charges[region.columns]
        mixed &= (self.owners[region.rows] < 0) & (self.owners[region.columns] < 0)
        # Kwant's drives list whole blocks, also where they are always zero.
        return bool(region.static[mixed].any() or (abs(self._drive_terms[mixed]) @ self._late.sizes()).any())

    def _signals(self, times: Array) -> Array:
        """The drives' coefficients, then each contact's factor for the device's particles, then its holes."""
        ripples = self._late.ripples(times)
        josephson = 2 * self.paired * self.shifts * times[:, None]
        factors = np.exp(1j * np.hstack([ripples, -ripples - josephson]))
        return np.hstack([self._late.coefficients(times), factors])

    def _contacts(self) -> tuple[Array, Array]:
        """Masks of the region's entries that lead from the device into a lead, and back."""
        inside = self.owners[self.region.rows] < 0, self.owners[self.region.columns] < 0
        return ~inside[0] & inside[1], inside[0] & ~inside[1]

    def _signal_terms(self) -> tuple[Sparse, Array]:
        """What each of the `_signals` multiplies (entries, signals), and a bound on the norm of that.

        A contact's factor is a phase already, so its bound is 1, or 0 if it multiplies nothing.
        """
        region, leads, contacts = self.region, len(self.paired), np.flatnonzero(self._contacts()[0])
        factor = self.owners[region.rows[contacts]] + leads * (self.charges[region.columns[contacts]] < 0)
        shape = len(region.rows), 2 * leads
        by_factor = sparse.csr_matrix((region.static[contacts], (contacts, factor)), shape)
        strengths = region.strengths()[leads : leads + self._drive_terms.shape[1]]
        terms = sparse.hstack([self._drive_terms, by_factor], "csr")
        return terms, np.r_[strengths, np.isin(np.arange(2 * leads), factor)]

    def rule(self, order: float) -> tuple[Array, Array]:
        """Times and weights for the mean over a period of the waveforms times harmonics up to `order`."""
        return period_rule(self.period, self._late.edges(self.period), order)

    def _fourier(self, top: int) -> tuple[Array, Array]:
        """c (2 · top + 1, signals) of the signals Σ c exp(−imωt), and the root mean square of the rest."""
        times, weights = self.rule(top)
        signals = rest = self._signals(times)
        series = np.empty((2 * top + 1, signals.shape[1]), complex)
        for place, rows in phase_factors(self.omega * times, -top, top):
            series[place] = (rows * weights) @ signals
            rest = rest - rows.conj().T @ series[place]
        return series, np.sqrt(weights @ np.abs(rest) ** 2)

    def _spectrum(self, strengths: Array) -> tuple[Array, Array, Array]:
        """The orders m, and the harmonics and their effects (orders, signals), without what rounding made."""
        if not self.omega:
            return np.zeros(1, int), self._signals(np.zeros(1)), np.zeros((1, len(strengths)))
        if self.stride >= MOST_RUNGS // 2:
            raise too_many_sidebands(self.omega)
        drives, (noises, phase_noises) = self._drive_terms.shape[1], self._late.noises()
        noises = np.r_[noises, phase_noises, phase_noises]
        sizes = np.r_[self._late.sizes(), np.ones(2 * len(phase_noises))]
        top = max(_FIRST_ORDERS, 2 * self.stride)
        while True:
            orders = np.arange(-top, top + 1)
            series, rest = self._fourier(top)
            rest = rest * (rest > noises + _ROUNDING * top * sizes) * strengths
            rest[:drives] /= self.omega * (top + 1)
            # A jump never comes to an end. But a strong bias has its power far out, and that must be in.
            if not rest.any() or (top >= _LAST_ORDERS and rest.max() ** 2 < _BULK):
                break
            if top >= MOST_RUNGS:
                raise too_many_sidebands(self.omega)
            top *= 2
        series[np.abs(series) <= noises + _ROUNDING * (1 + np.abs(orders[:, None]) / 4) * sizes] = 0
        effects = np.abs(series) * strengths
        effects[:, :drives] /= self.omega * np.maximum(np.abs(orders), 1)[:, None]
        by_order = np.maximum(effects[top:], effects[top::-1]).max(axis=1)
        self._choose_orders(by_order, float(rest.max()))
        kept = (np.abs(orders) <= self.last_order) & (effects.any(axis=1) | (orders == 0))
        return orders[kept], series[kept], effects[kept]

    def _choose_orders(self, by_order: Array, rest: float) -> None:
        """From the largest effect at each order from 0 on, and the root mean square of those beyond."""
        power_beyond = np.append(np.cumsum(2 * by_order[:0:-1] ** 2)[::-1], 0) + rest**2
        bulk, enough = (int((power_beyond > power).sum()) for power in (_BULK, self._tol / 30))
        most, self.last_order = max(_MOST_HARMONICS, 2 * bulk), len(by_order) - 1
        if rest or np.count_nonzero(by_order) > 4 * most:
            self.last_order = min(max(most, self.stride), self.last_order)
            self.omitted_power = float(power_beyond[self.last_order])
            # Harmonics add up in phase at a jump. Those beyond the last are taken to fall as slowly as there.
            beyond = by_order[self.last_order + 1 :]
            self.omitted = float(2 * beyond.sum() + 2 * rest * np.sqrt(len(by_order)))
        strong = np.flatnonzero(by_order[: min(max(2 * enough, _FIRST_ORDERS), most) + 1] >= self._tol / 100)
        self.strong_order = int(strong.max(initial=0))

    def harmonics(self, width: float) -> Harmonics:
        """Those that matter where no resonance is narrower than `width`; with an infinite one, only the mean.

        A harmonic of the energy a changes the filling of such a resonance by at most (a/width)².
        """
        region, (outward, inward) = self.region, self._contacts()
        rows, columns, orders = region.rows, region.columns, self._orders
        energies = self._effects * np.abs(orders[:, None]) * self.omega
        kept = (self._effects >= self._tol / 100) | (energies > np.sqrt(self._tol / 100) * width)
        series = self._series * ((kept & math.isfinite(width)) | (orders == 0)[:, None])

        static = np.where(outward | inward, 0, region.static) + (rows == columns) * self._lifts[rows]
        fixed, varying = np.flatnonzero(static), (self._terms @ sparse.csr_matrix(series.T)).tocoo()
        entry, order, back = varying.row, orders[varying.col], outward[varying.row]
        return Harmonics(
            np.r_[np.zeros(len(fixed), int), order, -order[back]],
            np.r_[rows[fixed], rows[entry], columns[entry[back]]],
            np.r_[columns[fixed], columns[entry], rows[entry[back]]],
            np.r_[static[fixed], varying.data, varying.data[back].conj()],
        )

    def turned_back(self, rho: Array, pairs: tuple[Array, Array], times: Array) -> Array:
        """The region's ρ[a, b] = exp(−i(θ_a − θ_b)) ρ′[a, b], shape (times, pairs)."""
        a, b = pairs
        angles = times[:, None] * (self._rates[a] - self._rates[b])
        if self.region.system.charge is None:
            ripples = np.pad(self._late.ripples(times), ((0, 0), (0, 1)))
            angles = ripples[:, self.owners[a]] - ripples[:, self.owners[b]]
        return rho * np.exp(-1j * angles)

    def coefficients(self, times: Array) -> Array:
        """Those of the region's own Hamiltonian at late times, shape (times, region.driven)."""
        late = self._late
        biases = late.biases(times) * (self.region.system.charge is None)
        phases = late.ripples(times) + times[:, None] * late.voltages
        contacts = (ContactPhase.at_phases(phases[:, k]) for k in self.region.phases)
        return np.hstack([biases, late.coefficients(times), *contacts])


def too_many_sidebands(omega: float) -> RunError:
    return RunError(
        f"The periodic state needs more than {MOST_RUNGS} sidebands at the angular frequency "
        f"{omega:g}; for so slow a drive use Stationary(system, time=t) or simulate."
    )
