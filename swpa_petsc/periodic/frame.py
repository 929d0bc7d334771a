"""The frame in which the leads are constant and the region is periodic, and the harmonics of H in it.

With ψ_a = exp(−iθ_a) ψ′_a, the periodic part χ of each bias moves onto its lead's contact. The mean V
stays as a shift of the lead. With `charge`, all voltages count from that of one condensate, and the holes
of a superconducting lead cross its contact with exp(−2iVt): the period is then Josephson's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.drives import ContactPhase
from ..model.region import Region
from ..numerics.arrays import Array, Sparse
from .late import LateDrives, common_frequency

_MOST_SAMPLES = 2**15  # of a period
_MOST_HARMONICS = 128  # kept of a waveform with jumps or kinks


class Harmonics(NamedTuple):
    """H′(t)[rows[k], columns[k]] has the part values[k] · exp(−i · orders[k] · ωt)."""

    orders: Array
    rows: Array
    columns: Array
    values: Array


class Frame:
    """`shifts[k]` lifts lead k, or with the opposite sign the holes of a normal one."""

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
        self.omitted = self.omitted_power = 0.0
        self.harmonics = self._harmonics(lifts, tol)
        self.order = int(np.abs(self.harmonics.orders).max(initial=0))

    def _device_is_paired(self) -> bool:
        region = self.region
        mixed = self.charges[region.rows] != self.charges[region.columns]
        mixed &= (self.owners[region.rows] < 0) & (self.owners[region.columns] < 0)
        driven = self._drive_terms[mixed]
        if driven.nnz:  # Kwant's drives list whole blocks, also where they are always zero
            times = np.array([0.137, 0.731, 6.17, 53.9, 471.3])
            driven = driven @ self._late.coefficients(times, 1e3).T
            return bool(region.static[mixed].any() or driven.any())
        return bool(region.static[mixed].any())

    def _signals(self, times: Array) -> Array:
        """The drives' coefficients, then each contact's factor for the device's particles, then its holes."""
        ripples = self._late.ripples(times, self.period)
        josephson = 2 * self.paired * self.shifts * times[:, None]
        factors = np.exp(1j * np.hstack([ripples, -ripples - josephson]))
        return np.hstack([self._late.coefficients(times, self.period), factors])

    def _spectrum(self, strengths: Array, tol: float) -> tuple[Array, Array]:
        """The orders m, and c (orders, signals) of the signals Σ c exp(−imωt), without what is negligible."""
        if not self.omega:
            return np.zeros(1, int), self._signals(np.zeros(1))
        count, drives = 2 ** math.ceil(math.log2(max(256, 16 * self.stride))), self._drive_terms.shape[1]
        while True:
            orders = np.round(np.fft.fftfreq(count, 1 / count)).astype(int)
            series = np.fft.ifft(self._signals(self.period * (np.arange(count) + 0.5) / count), axis=0)
            series *= np.exp(1j * np.pi * orders / count)[:, None]
            # What counts of an energy is the phase that it gives.
            effects = np.abs(series) * strengths
            effects[:, :drives] /= self.omega * np.maximum(np.abs(orders), 1)[:, None]
            effects[0] = np.abs(series[0]) > 1e-14
            by_order = np.zeros(count // 2 + 1)
            np.maximum.at(by_order, np.abs(orders), effects.max(axis=1, initial=0))
            if by_order[count // 4 :].max() < tol / 1000 or count >= _MOST_SAMPLES:
                break
            count *= 2
        power_beyond = np.append(np.cumsum(2 * by_order[:0:-1] ** 2)[::-1], 0)
        bulk, enough = (int((power_beyond > power).sum()) for power in (1e-3, tol / 30))
        last = min(max(2 * enough, 32), max(_MOST_HARMONICS, 2 * bulk), count // 2 - 1)
        self.omitted, self.omitted_power = float(by_order[last + 1 :].max()), float(power_beyond[last])
        series[(effects < tol / 100) | (np.abs(orders) > last)[:, None]] = 0
        present = series.any(axis=1) | (orders == 0)
        return orders[present], series[present]

    def _harmonics(self, lifts: Array, tol: float) -> Harmonics:
        region, leads = self.region, len(self.paired)
        rows, columns, owners = region.rows, region.columns, self.owners
        outward, inward = (
            (owners[rows] >= 0) & (owners[columns] < 0),
            (owners[rows] < 0) & (owners[columns] >= 0),
        )
        contacts = np.flatnonzero(outward)
        factor = owners[rows[contacts]] + leads * (self.charges[columns[contacts]] < 0)
        by_factor = sparse.csr_matrix((region.static[contacts], (contacts, factor)), (len(rows), 2 * leads))
        terms: Sparse = sparse.hstack([self._drive_terms, by_factor], "csr")
        strengths = region.strengths()[leads : leads + self._drive_terms.shape[1]]
        orders, series = self._spectrum(np.r_[strengths, np.isin(np.arange(2 * leads), factor)], tol)

        static = np.where(outward | inward, 0, region.static) + (rows == columns) * lifts[rows]
        fixed, varying = np.flatnonzero(static), (terms @ sparse.csr_matrix(series.T)).tocoo()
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
            ripples = np.pad(self._late.ripples(times, self.period), ((0, 0), (0, 1)))
            angles = ripples[:, self.owners[a]] - ripples[:, self.owners[b]]
        return rho * np.exp(-1j * angles)

    def coefficients(self, times: Array) -> Array:
        """Those of the region's own Hamiltonian at late times, shape (times, region.driven)."""
        late, period = self._late, self.period
        biases = late.biases(times, period) * (self.region.system.charge is None)
        phases = late.ripples(times, period) + times[:, None] * late.voltages
        contacts = (ContactPhase.at_phases(phases[:, k]) for k in self.region.phases)
        return np.hstack([biases, late.coefficients(times, period), *contacts])
