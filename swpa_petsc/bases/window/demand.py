"""The window: the energies that the model must hold, and how precisely it must hold each.

The drives excite electrons at the energy E with some *signal* s(E), which is itself an energy
(`spectrum.py`). A signal up to the *allowed* one, a few times tol · energy_unit, may be wholly wrong. So the
model must be right to one part in the *precision*

    P(E) ≈ s(E)/allowed.

P is largest on the *core* [low, high], which holds every mu, and falls with the distance from the core. The
window ends at the distance `margin`, where P has fallen to 1. P also says where the shifts z must lie: along
the window to follow the excited electrons until the horizon T, and above mu to hold the Fermi sea.

The factors in this file are empirical. They were calibrated on random devices, with mu on thresholds,
resonances and bound states.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array

ALLOWED_SIGNAL = 4.0  # in tol · energy_unit; the frequencies beyond the window dephase, so they never add up
LEAST_MARGIN = 6.0  # in 1/T: about 2π/T, the finest difference of energy that the run resolves

_INNER_FACTOR = 5.0  # on P inside the window, where the same error is made in many modes at once
_INNER_ONSET = 0.7  # the power of s/allowed with which that factor sets in from the window's edge
_LEAST_PEAK = 10.0  # of P, so that even an undriven system has a window
_MARGIN_PER_AMPLITUDE = 4.0  # of a typical drive
_SLOW_RADIANS = 40.0  # a signal that turns by less until T counts as slow

_EDGE_RESOLUTION = 10.0  # the Fermi edge counts in full down to 1/(this · T) from mu, and then less and less
_RIGID_HEIGHT = 8.0  # in energy units: beyond, as at a hard wall, a state follows a drive less and less
_MATSUBARA_GAIN = 3.0  # e-folds of precision that each exact Matsubara frequency gains
_MATSUBARA_CLEARANCE = 1.2  # the least ratio between those frequencies and the other heights
_GRAMIAN_PRECISION = 1e7  # a Gramian holds squares, so it resolves a vector to about √(rounding)
_NEGLIGIBLE_PRECISION = 0.1  # a height that needs less gets no shift; a safety factor below 1

_FILTER_STEEPNESS = 6.5  # of the passband's flank, which then ends within erfc(3.25)/2 = 2e-6 of 0 and 1
_FILTER_DELAY = 40.0  # in 1/margin: the time over which that flank smears a wave

_GRID_POINTS = 400  # on which the density of shifts is integrated; it is smooth, so any fine grid serves
_STRICT_FALL = 1e-9  # relative fall of P from one distance to the next, so that P can be inverted
_SMALLEST_SHARE = 1e-30  # of its peak, and
_SMALLEST_VALUE = 1e-200  # absolute: the floors that give a spectrum a finite logarithm
_MOST_E_FOLDS = 100.0  # of a Boltzmann factor, which keeps it from underflowing
_BELL_TOP = 0.8  # of the parabola 1 − x², where `bell` cuts it off
_BELL_FLOOR = -5.0  # far enough below 0 to mean "no precision", yet safe from underflow as an exponent


class Demand(NamedTuple):
    """The precision P as a function of the distance from the core. Energies are absolute."""

    mu: float
    kT: float
    low: float  # the lower end of the core
    high: float  # its upper end
    distances: Array  # from the core, rising from 0
    precisions: Array  # P at each distance, falling strictly
    horizon: float
    bounds: tuple[float, float]  # of the spectrum of H, while the drives act
    unit: float  # the system's energy unit

    def distance(self, energies: Array) -> Array:
        """Return how far each energy lies outside the core; inside the core that is negative."""
        return np.maximum(self.low - energies, energies - self.high)

    def precision(self, energies: Array) -> Array:
        """Return P at these energies."""
        return np.exp(np.interp(self.distance(energies), self.distances, np.log(self.precisions)))

    @property
    def peak(self) -> float:
        """The precision on the core, which is the largest."""
        return float(self.precisions[0])

    @property
    def margin(self) -> float:
        """The distance from the core at which the precision has fallen to 1."""
        return float(np.interp(0, -np.log(self.precisions), self.distances))

    @property
    def core_half_width(self) -> float:
        """The distance from mu to the farther end of the core."""
        return max(self.high - self.mu, self.mu - self.low)

    @property
    def half_width(self) -> float:
        """The distance from mu to the farther end of the margins, even if H has no states that far out."""
        return self.core_half_width + self.margin

    @property
    def edges(self) -> tuple[float, float]:
        """The lowest and highest energy of the window, cut off where the spectrum of H ends."""
        least = LEAST_MARGIN / self.horizon
        bottom, top = min(self.bounds[0], self.low - least), max(self.bounds[1], self.high + least)
        return max(self.low - self.margin, bottom), min(self.high + self.margin, top)

    @property
    def extent(self) -> float:
        """The distance from mu to the farther of the `edges`, which users see as the window's half width."""
        return float(max(self.mu - self.edges[0], self.edges[1] - self.mu))

    @property
    def reach(self) -> float:
        """The distance from mu to the farther end of the spectrum of H."""
        return float(max(self.mu - self.bounds[0], self.bounds[1] - self.mu))

    @property
    def resolution(self) -> float:
        """The distance from mu within which the Fermi edge need not be resolved."""
        return max(1 / (_EDGE_RESOLUTION * self.horizon * self.peak), self.kT)

    def sea_heights(self, ratio: float) -> tuple[Array, Array]:
        """Return the falling heights y of the shifts mu + iy that hold the Fermi sea, and P at each.

        The Fermi step is a sign function, and poles in a geometric series of ratio r approximate that to
        about exp(−π²/ln r). This is Zolotarev's bound; see Beckermann and Townsend, SIAM J. Matrix Anal.
        Appl. 38, 1227 (2017). So the heights fall by `ratio`, or by less where P asks for that.
        """
        heights = [max(self.reach, self.half_width)]
        lowest = min(self.resolution, self.half_width)
        while heights[-1] > lowest:
            e_folds = np.log(max(self._precision_above_mu(heights[-1]), 2))
            heights.append(heights[-1] / min(ratio, np.exp(np.pi**2 / e_folds)))
        if self.kT >= self.resolution:
            heights = self._with_matsubara(heights)
        precisions = np.array([self._precision_above_mu(height) for height in heights])
        # The filling of a level at mu turns on its energy, which this brings down to rounding.
        finest = min(self.peak, _GRAMIAN_PRECISION * np.sqrt(heights[-1] / self.unit))
        precisions[-1] = max(precisions[-1], finest)
        needed = precisions > _NEGLIGIBLE_PRECISION
        return np.array(heights)[needed], precisions[needed]

    def _precision_above_mu(self, height: float) -> float:
        """Return P at the shift mu + i · height, which stands for the states about that far from mu."""
        return self.peak * min(
            _EDGE_RESOLUTION * height * self.horizon, _RIGID_HEIGHT * self.unit / height, 1
        )

    def _with_matsubara(self, heights: list[float]) -> list[float]:
        """Return the heights with the first Matsubara frequencies πkT (2n + 1) in place of those near them.

        A geometric series can stand for the sum over these frequencies only once that is nearly an integral.
        """
        count = np.ceil(np.log(self.peak) / _MATSUBARA_GAIN)
        matsubara = np.pi * self.kT * (2 * np.arange(count) + 1)
        below, above = matsubara[0] / _MATSUBARA_CLEARANCE, matsubara[-1] * _MATSUBARA_CLEARANCE
        others = [height for height in heights if not below < height < above]
        return sorted([*matsubara, *others], reverse=True)

    def shift_counts(self, height: float, factor: float = 1.0) -> tuple[Array, Array]:
        """Return energies across the window, and how many shifts E + i · height are needed up to each.

        By the sampling theorem, shifts 2π/t apart hold all that happens until the time t. What comes later
        is damped by exp(−height · t). For the precision factor · P they must therefore last until
        t = T + ln(factor · P)/height, and their number is ∫dE t/2π.
        """
        energies = np.linspace(self.edges[0] - height, self.edges[1] + height, _GRID_POINTS)
        times = self.horizon + np.log(np.maximum(self.precision(energies) * factor, 1)) / height
        per_interval = np.diff(energies) * (times[1:] + times[:-1]) / (4 * np.pi)
        return energies, np.cumsum(np.r_[0, per_interval])

    def electrons_outside(self, energies: Array, fillings: Array, narrower: float = 0.0) -> float:
        """Return the number of electrons above the window plus that of holes below it.

        `energies` are those of levels, counted from mu. The margin is taken to be `narrower` by that much.
        """
        is_outside = self.distance(energies + self.mu) > self.margin - narrower
        return float(np.abs(fillings - (energies < 0))[is_outside].sum())

    def passband(self, energies: Array) -> Array:
        """Return a filter that is 1 on the core, and falls smoothly to 0 across the margins."""
        from scipy.special import erfc

        return np.asarray(erfc((self.distance(energies) / self.margin - 0.5) * _FILTER_STEEPNESS) / 2)

    def with_filter_delay(self) -> "Demand":
        """Return the window with a horizon that also lasts for waves which the `passband` has smeared."""
        return self._replace(horizon=self.horizon + _FILTER_DELAY / self.margin)

    def magnified(self, factor: float) -> "Demand":
        """Return the window for observables that show the error of a slow signal `factor` times as strongly.

        The error of a faster signal averages out, so there the factor fades as 1/frequency.
        """
        slowness = np.minimum(1, _SLOW_RADIANS / np.maximum(self.distances * self.horizon, 1))
        return self._replace(precisions=self.precisions * (1 + (factor - 1) * slowness))

    def raised(self, distances: Array, precisions: Array) -> "Demand":
        """Return the window with at least each of these precisions up to its distance, and a little beyond.

        A precision holds in full for one least margin past its distance, and falls to 1 over the next.
        """
        least = LEAST_MARGIN / self.horizon
        farthest = np.maximum(distances, 0).max(initial=0)
        grid = np.unique(np.r_[self.distances, farthest + least * np.arange(4)])
        # Each point is judged by its inner neighbour, so that P also suffices between the two.
        overshoot = np.r_[0, grid[:-1]][:, None] - distances
        exponents = np.clip(2 - overshoot / least, 0, 1)
        wanted = np.where(exponents > 0, np.maximum(precisions, 1) ** exponents, 0).max(axis=1, initial=0)
        present = self.precision(self.high + grid)
        return self._replace(distances=grid, precisions=falling(np.maximum(present, wanted)))

    def narrowed(self, half_width: float) -> "Demand":
        """Return the window with its margins squeezed, if need be, so that it ends at mu ± half_width."""
        margin = max(half_width - self.core_half_width, LEAST_MARGIN / self.horizon)
        return self._replace(distances=self.distances * min(margin / self.margin, 1))


def falling(precisions: Array) -> Array:
    """Return the least values that fall strictly and, but for a trifle, are nowhere below the given ones."""
    envelope = np.maximum.accumulate(precisions[::-1])[::-1]
    return envelope * (1 - _STRICT_FALL * np.arange(len(precisions)))


def broadened(known: Array, values: Array, distances: Array, kT: float) -> Array:
    """Return a spectrum, whose `values` are given at the `known` distances, at other distances and at kT.

    A warm electron starts at the distance x with the probability exp(−x/kT), and so gets further by x.
    """
    floor = _SMALLEST_SHARE * values[0] + _SMALLEST_VALUE
    values = np.exp(np.interp(distances, known, np.log(np.maximum(values, floor))))
    if not kT:
        return values
    head_starts = np.maximum(distances[:, None] - distances, 0)
    return (values * np.exp(-np.minimum(head_starts / kT, _MOST_E_FOLDS))).max(axis=1)


def precisions_for(signals: Array, allowed: float) -> Array:
    """Return the precision that each signal needs, if one up to `allowed` may be wholly wrong."""
    ratios = signals / allowed
    return ratios * np.clip(ratios**_INNER_ONSET, 1, _INNER_FACTOR)


def typical_precisions(distances: Array, margin: float, allowed: float) -> Array:
    """Return P at these distances under a typical smooth drive whose window has that `margin`.

    It stands in for a drive that is not known yet. With an infinite `allowed` it is the least P of any run.
    """
    peak = max(margin / _MARGIN_PER_AMPLITUDE / allowed * _INNER_FACTOR, _LEAST_PEAK)
    return peak ** bell(distances / margin)


def bell(x: Array) -> Array:
    """Return exponents that make a Gaussian with a flat top: 1 up to about x = ½, and 0 at x = 1."""
    return np.clip((1 - x**2) / _BELL_TOP, _BELL_FLOOR, 1)
