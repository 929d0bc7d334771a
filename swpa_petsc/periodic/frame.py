"""The frame in which the leads are constant and the region is periodic, and the harmonics of H in it.

With ψ_a = exp(−iθ_a) ψ′_a, the ripple χ of each bias (see `late.py`) moves onto its lead's contact as the
factor exp(iχ), as in Tien and Gordon, Phys. Rev. 129 (1963). The mean voltage V stays as a shift of the lead.
With `charge`, all voltages count from that of one condensate, and the holes of a superconducting lead cross
its contact with exp(−2iVt): the period is then Josephson's.

So H′(t) is a constant plus *signals* times fixed matrices. The signals are the drives' coefficients and the
contacts' factors. The *effect* of a harmonic of a signal is the phase that it gives an electron: its size
for a contact's factor, and its energy over its frequency for a drive. *Power* is a sum of squared effects.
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

MOST_RUNGS = 4000  # of a ladder; a drive that needs more is slow enough to be treated as frozen
_FIRST_ORDERS, _LAST_ORDERS = 32, 1024  # up to which the harmonics are first summed, and at the most
_MOST_HARMONICS = 128  # kept of a waveform with jumps or kinks
_BULK = 1e-3  # of a waveform's power: all but this is kept, however many harmonics that takes
_ROUNDING = 1e-14  # of a sum over harmonics, for each radian that they turn
_RADIANS_PER_ORDER = 1 / 4  # an empirical share of the angle whose rounding shows in a single harmonic
_SAME_VOLTAGE = 1e-12  # relative difference of voltages that counts as none
_WEAK = 1e-2  # of tol: a harmonic with a smaller effect matters only to a narrow resonance
_TAIL_POWER = 1 / 30  # of tol: the power beyond the harmonics that matter in any system


class Harmonics(NamedTuple):
    """H′(t)[rows[k], columns[k]] has the part values[k] · exp(−i · orders[k] · ωt)."""

    orders: Array
    rows: Array
    columns: Array
    values: Array

    @property
    def order(self) -> int:
        """The order of the last harmonic."""
        return int(np.abs(self.orders).max(initial=0))


class Frame:
    """The `region` under the `late` drives, with the common `period` and its angular frequency `omega`.

    `shifts[k]` lifts lead k, or with the opposite sign the holes of a normal one. `stride` is the most rungs
    that one quantum of a drive spans, and at least 2.

    Up to `strong_order` the harmonics matter in any system, and the later ones only to a narrow resonance. Of
    a waveform with jumps, those beyond `last_order` are left out. Their effects add up to `omitted`, and
    their power to `omitted_power`.
    """

    def __init__(self, region: Region, late: LateDrives, period: float | None, tol: float) -> None:
        self.region = region
        self._late = late
        self._tol = tol
        system = region.system
        self.charges = region.charges()
        self.owners = region.owners()
        self._paired = np.array([lead.paired for lead in system.leads], bool)
        self._drive_terms = region.terms[:, len(system.leads) :][:, : sum(d.size for d in system.drives)]

        # Pairing in the device fixes the zero of the voltages. Otherwise the first superconductor does.
        reference = 0.0 if self._device_is_paired() else next(iter(late.voltages[self._paired]), 0.0)
        self.shifts = late.voltages - reference
        self.shifts[np.abs(self.shifts) < _SAME_VOLTAGE * np.abs(late.voltages).max(initial=0)] = 0
        frequencies = late.frequencies + [
            (f"the Josephson oscillation of lead {k}", 2 * abs(self.shifts[k]))
            for k in np.flatnonzero(self._paired & (self.shifts != 0))
        ]
        self.omega = common_frequency(frequencies + ([("period=", 2 * np.pi / period)] if period else []))
        self.period = 2 * np.pi / self.omega if self.omega else math.inf
        self.stride = max([2, *(round(frequency / self.omega) for _, frequency in frequencies)])

        # The lift of each orbital in the frame. The device has the owner −1, so it takes what is appended.
        shifts = np.append(self.shifts, -reference)[self.owners]
        paired = np.append(self._paired, False)[self.owners]
        self._lifts = np.where(paired, shifts, shifts * self.charges)
        self.omitted = self.omitted_power = 0.0
        self.strong_order = self.last_order = 0
        self._terms, strengths = self._signal_terms()
        self._orders, self._series, self._effects = self._spectrum(strengths)

    @property
    def highest_order(self) -> int:
        """The order of the last harmonic that is known."""
        return int(np.abs(self._orders).max(initial=0))

    def _device_is_paired(self) -> bool:
        """Return whether H joins particles to holes within the device, at rest or by a drive."""
        region = self.region
        mixed = self.charges[region.rows] != self.charges[region.columns]
        mixed &= (self.owners[region.rows] < 0) & (self.owners[region.columns] < 0)
        # Kwant's drives list whole blocks, also where they are always zero.
        return bool(region.static[mixed].any() or (abs(self._drive_terms[mixed]) @ self._late.sizes()).any())

    def _signals(self, times: Array) -> Array:
        """Return the signals (times, signals).

        The drives' coefficients come first, then each contact's factor for the device's particles, and then
        each one's factor for its holes.
        """
        ripples = self._late.ripples(times)
        josephson = 2 * np.where(self._paired, self.shifts, 0) * times[:, None]
        factors = np.exp(1j * np.hstack([ripples, -ripples - josephson]))
        return np.hstack([self._late.coefficients(times), factors])

    def _contacts(self) -> tuple[Array, Array]:
        """Return masks of the region's entries that lead from the device into a lead, and back."""
        to_device, from_device = self.owners[self.region.rows] < 0, self.owners[self.region.columns] < 0
        return from_device & ~to_device, to_device & ~from_device

    def _signal_terms(self) -> tuple[Sparse, Array]:
        """Return the entries that each signal multiplies (entries, signals), and the strength of each signal.

        A drive's strength bounds the norm of its matrix. A contact's factor is a phase already, so its
        strength is 1, or 0 if it multiplies nothing.
        """
        region, leads = self.region, len(self._paired)
        outward, _ = self._contacts()
        contacts = np.flatnonzero(outward)
        of_holes = self.charges[region.columns[contacts]] < 0
        factor = self.owners[region.rows[contacts]] + np.where(of_holes, leads, 0)
        shape = len(region.rows), 2 * leads
        by_factor = sparse.csr_matrix((region.static[contacts], (contacts, factor)), shape)
        strengths = region.strengths()[leads : leads + self._drive_terms.shape[1]]
        terms = sparse.hstack([self._drive_terms, by_factor], "csr")
        return terms, np.r_[strengths, np.isin(np.arange(2 * leads), factor)]

    def rule(self, order: float) -> tuple[Array, Array]:
        """Return times and weights for the mean over a period of the signals times harmonics to `order`."""
        return period_rule(self.period, self._late.edges(self.period), order)

    def _fourier(self, top: int) -> tuple[Array, Array]:
        """Return c (2 · top + 1, signals) of the signals Σ c exp(−imωt), and the r.m.s. of what is left."""
        times, weights = self.rule(top)
        signals = rest = self._signals(times)
        series = np.empty((2 * top + 1, signals.shape[1]), complex)
        for place, rows in phase_factors(self.omega * times, -top, top):
            series[place] = (rows * weights) @ signals
            rest = rest - rows.conj().T @ series[place]
        return series, np.sqrt(weights @ np.abs(rest) ** 2)

    def _spectrum(self, strengths: Array) -> tuple[Array, Array, Array]:
        """Return the orders m, and the harmonics and their effects (orders, signals).

        The number of orders doubles until they leave nothing of the signals. What rounding made is dropped.
        """
        if not self.omega:
            return np.zeros(1, int), self._signals(np.zeros(1)), np.zeros((1, len(strengths)))
        if self.stride >= MOST_RUNGS // 2:
            raise too_many_sidebands(self.omega)
        drives = self._drive_terms.shape[1]
        noises, phase_noises = self._late.noises()
        noises = np.r_[noises, phase_noises, phase_noises]
        sizes = np.r_[self._late.sizes(), np.ones(2 * len(phase_noises))]
        top = max(_FIRST_ORDERS, 2 * self.stride)
        while True:
            orders = np.arange(-top, top + 1)
            series, rest = self._fourier(top)
            rest = np.where(rest > noises + _ROUNDING * top * sizes, rest * strengths, 0)
            rest[:drives] /= self.omega * (top + 1)
            # A jump never comes to an end. But a strong bias has its power far out, and that must be in.
            if not rest.any() or (top >= _LAST_ORDERS and rest.max() ** 2 < _BULK):
                break
            if top >= MOST_RUNGS:
                raise too_many_sidebands(self.omega)
            top *= 2
        rounding = _ROUNDING * (1 + _RADIANS_PER_ORDER * np.abs(orders[:, None])) * sizes
        series[np.abs(series) <= noises + rounding] = 0
        effects = np.abs(series) * strengths
        effects[:, :drives] /= self.omega * np.maximum(np.abs(orders), 1)[:, None]
        by_order = np.maximum(effects[top:], effects[top::-1]).max(axis=1)
        self._choose_orders(by_order, float(rest.max()))
        kept = (np.abs(orders) <= self.last_order) & (effects.any(axis=1) | (orders == 0))
        return orders[kept], series[kept], effects[kept]

    def _choose_orders(self, by_order: Array, rest: float) -> None:
        """Set `strong_order`, `last_order` and what is omitted.

        `by_order` is the largest effect at each order from 0 on, and `rest` the r.m.s. of those beyond.
        """
        power_beyond = np.append(np.cumsum(2 * by_order[:0:-1] ** 2)[::-1], 0) + rest**2
        bulk = int((power_beyond > _BULK).sum())
        enough = int((power_beyond > _TAIL_POWER * self._tol).sum())
        most = max(_MOST_HARMONICS, 2 * bulk)
        self.last_order = len(by_order) - 1
        if rest or np.count_nonzero(by_order) > 4 * most:  # the waveform is rough
            self.last_order = min(max(most, self.stride), self.last_order)
            self.omitted_power = float(power_beyond[self.last_order])
            # Harmonics add up in phase at a jump. Those beyond the last are taken to fall as slowly as there.
            beyond = by_order[self.last_order + 1 :]
            self.omitted = float(2 * beyond.sum() + 2 * rest * np.sqrt(len(by_order)))
        candidates = by_order[: min(max(2 * enough, _FIRST_ORDERS), most) + 1]
        strong = np.flatnonzero(candidates >= _WEAK * self._tol)
        self.strong_order = int(strong.max(initial=0))

    def harmonics(self, width: float) -> Harmonics:
        """Return the harmonics of H′ that matter where no resonance is narrower than `width`.

        A harmonic of the energy a changes the filling of such a resonance by at most (a/width)². An infinite
        width gives the mean of H′ alone.
        """
        region, orders = self.region, self._orders
        rows, columns = region.rows, region.columns
        weak = _WEAK * self._tol
        energies = self._effects * np.abs(orders[:, None]) * self.omega
        matters = (self._effects >= weak) | (energies > np.sqrt(weak) * width)
        series = np.where((matters & math.isfinite(width)) | (orders == 0)[:, None], self._series, 0)

        # The contacts belong to the signals. Those hold the way out, and the way back is its adjoint.
        outward, inward = self._contacts()
        static = np.where(outward | inward, 0, region.static) + np.where(
            rows == columns, self._lifts[rows], 0
        )
        fixed = np.flatnonzero(static)
        varying = (self._terms @ sparse.csr_matrix(series.T)).tocoo()
        entry, order = varying.row, orders[varying.col]
        back = outward[entry]
        return Harmonics(
            np.r_[np.zeros(len(fixed), int), order, -order[back]],
            np.r_[rows[fixed], rows[entry], columns[entry[back]]],
            np.r_[columns[fixed], columns[entry], rows[entry[back]]],
            np.r_[static[fixed], varying.data, varying.data[back].conj()],
        )

    def turned_back(self, rho: Array, pairs: tuple[Array, Array], times: Array) -> Array:
        """Return ρ[a, b] = exp(−i(θ_a − θ_b)) ρ′[a, b] (times, pairs), from `rho` = ρ′ in the frame.

        Without `charge`, θ is a lead's ripple. With it, the region's own contacts carry the whole phase of a
        bias, and θ only undoes the lifts.
        """
        a, b = pairs
        if self.region.system.charge is None:
            ripples = np.pad(self._late.ripples(times), ((0, 0), (0, 1)))  # the device has none
            angles = ripples[:, self.owners[a]] - ripples[:, self.owners[b]]
        else:
            angles = times[:, None] * (self._lifts[b] - self._lifts[a])
        return rho * np.exp(-1j * angles)

    def coefficients(self, times: Array) -> Array:
        """Return the coefficients (times, region.driven) of the region's own Hamiltonian at late times."""
        late = self._late
        biases = (
            late.biases(times)
            if self.region.system.charge is None
            else np.zeros((len(times), len(self.shifts)))
        )
        phases = late.ripples(times) + times[:, None] * late.voltages
        contacts = (ContactPhase.at_phases(phases[:, k]) for k in self.region.phases)
        return np.hstack([biases, late.coefficients(times), *contacts])


def too_many_sidebands(omega: float) -> RunError:
    """Return the error for a drive that is too slow for a ladder."""
    return RunError(
        f"The periodic state needs more than {MOST_RUNGS} sidebands at the angular frequency "
        f"{omega:g}; for so slow a drive use Stationary(system, time=t) or simulate."
    )
