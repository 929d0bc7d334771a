"""How accurately each energy must be held. The window is where that is more than not at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...numerics.arrays import Array
from .spectrum import Spectrum

# Calibrated on random devices, with mu on thresholds, resonances and bound states.
SLACK = 4.0  # in tol: the signal beyond the window. Its frequencies soon dephase, so it never adds up
_STRICTER = 5.0  # inside the window, the same error is made in many modes at once
_NEAR = 10.0  # the Fermi edge counts in full down to 1/(this · horizon) from mu, and then less and less
_FAR = 8.0  # in energy units: beyond, as at a hard wall, a state follows a drive less and less
_FILTER = 50.0  # in 1/horizon: the least margin around the energies at which the leads differ
_MATSUBARA = 3.0  # e-folds of accuracy that each exact Matsubara frequency gains
_DIGITS = 1e7  # the most that a Gramian resolves of a vector
_LEAST_PEAK = 10.0
_LEAST_MARGIN = 6.0  # in 1/horizon
_LADDER = 0.5  # Andreev reflections climb this many shifts beyond the gap


class Demand(NamedTuple):
    """`excess[k]` is the signal at `distances[k]` from [low, high], in units of the allowed error.

    [low, high] holds every mu. The window ends where `excess`, which only falls, reaches 1.
    """

    mu: float
    kT: float
    low: float
    high: float
    distances: Array
    excess: Array
    horizon: float
    bounds: tuple[float, float]  # of the spectrum, while the drives act
    unit: float

    def distance(self, energies: Array) -> Array:
        return np.maximum(self.low - energies, energies - self.high)

    def at(self, energies: Array) -> Array:
        return np.exp(np.interp(self.distance(energies), self.distances, np.log(self.excess)))

    @property
    def peak(self) -> float:
        return float(self.excess[0])

    @property
    def margin(self) -> float:
        return float(np.interp(0, -np.log(self.excess), self.distances))

    @property
    def half_width(self) -> float:
        return max(self.high - self.mu, self.mu - self.low) + self.margin

    @property
    def edges(self) -> tuple[float, float]:
        """Of the window, where it meets the spectrum."""
        near = _LEAST_MARGIN / self.horizon
        low = max(self.low - self.margin, min(self.bounds[0], self.low - near))
        return low, min(self.high + self.margin, max(self.bounds[1], self.high + near))

    @property
    def lowest(self) -> float:
        """The distance from mu within which nothing need be resolved."""
        return max(1 / (_NEAR * self.horizon * self.peak), self.kT)

    def heights(self, ratio: float) -> tuple[Array, Array]:
        """The y of points mu + iy that stand for the Fermi sea, from the top down, and the excess at each.

        Heights that fall by the factor r fill a state to within exp(−π²/ln r), after Zolotarev. So they lie
        closer than `ratio` where the excess asks for that. At kT > 0 they can only stand for the sum over the
        Matsubara frequencies once that is nearly an integral, so the first few are taken as they are.
        """

        def excess(height: float) -> float:
            return self.peak * min(_NEAR * height * self.horizon, _FAR * self.unit / height, 1)

        lowest = min(self.lowest, self.half_width)
        heights = [max(self.mu - self.bounds[0], self.bounds[1] - self.mu, self.half_width)]
        while heights[-1] > lowest:
            heights.append(heights[-1] / min(ratio, np.exp(np.pi**2 / np.log(max(excess(heights[-1]), 2)))))
        if self.kT >= self.lowest:
            first = np.pi * self.kT * (2 * np.arange(np.ceil(np.log(self.peak) / _MATSUBARA)) + 1)
            others = [height for height in heights if not first[0] / 1.2 < height < first[-1] * 1.2]
            heights = sorted([*first, *others], reverse=True)
        needed = np.array([excess(height) for height in heights])
        # The filling of a level at mu turns on its energy, which this brings down to rounding.
        needed[-1] = max(needed[-1], min(self.peak, _DIGITS * np.sqrt(heights[-1] / self.unit)))
        return np.array(heights)[needed > 0.1], needed[needed > 0.1]

    def delay_count(self, height: float, factor: float) -> tuple[Array, Array]:
        """Energies, and how many shifts at `height` are needed up to each for an error 1/(factor · excess).

        Shifts 2π/t apart hold all that happens until t, but for a part exp(−height · t).
        """
        grid = np.linspace(self.edges[0] - height, self.edges[1] + height, 400)
        delay = self.horizon + np.log(np.maximum(self.at(grid) * factor, 1)) / height
        return grid, np.cumsum(np.r_[0, np.diff(grid) * (delay[1:] + delay[:-1]) / (4 * np.pi)])

    def outside(self, energies: Array, filling: Array, narrower: float = 0.0) -> float:
        """The electrons above the window and the holes below it, for levels counted from mu."""
        distance = self.distance(energies + self.mu)
        return float(np.abs(filling - (energies < 0))[distance > self.margin - narrower].sum())

    def stretched(self) -> "Demand":
        """Long enough for waves that went through `passband`."""
        return self._replace(horizon=self.horizon + 40 / self.margin)

    def passband(self, energies: Array) -> Array:
        """1 on [low, high], and smoothly 0 at the window's edges."""
        from scipy.special import erfc

        return np.asarray(erfc((self.distance(energies) / self.margin - 0.5) * 6.5) / 2)

    def sensitive(self, factor: float) -> "Demand":
        """For a device whose resonances answer `factor` times as strongly as a chain."""
        fading = np.minimum(1, 40 / np.maximum(self.distances * self.horizon, 1))
        return self._replace(excess=self.excess * (1 + (factor - 1) * fading))

    def raised(self, distances: Array, excess: Array) -> "Demand":
        """With at least that excess up to each of the distances, and a little beyond."""
        near = _LEAST_MARGIN / self.horizon
        grid = np.unique(np.r_[self.distances, np.maximum(distances, 0).max(initial=0) + near * np.arange(4)])
        share = np.clip(2 - (np.r_[0, grid[:-1], np.inf][: len(grid), None] - distances) / near, 0, 1)
        wanted = np.where(share > 0, np.maximum(excess, 1) ** share, 0).max(axis=1, initial=0)
        return self._replace(distances=grid, excess=_falling(np.maximum(self.at(self.high + grid), wanted)))

    def cut(self, half_width: float) -> "Demand":
        """Squeezed into a narrower window."""
        margin = max(half_width - (self.half_width - self.margin), _LEAST_MARGIN / self.horizon)
        return self._replace(distances=self.distances * min(margin / self.margin, 1))


def _falling(excess: Array) -> Array:
    """The least values above these that fall strictly."""
    return np.maximum.accumulate(excess[::-1])[::-1] * (1 - 1e-9 * np.arange(len(excess)))


def broadened(known: Array, values: Array, distances: Array, kT: float) -> Array:
    """A spectrum at other distances than the `known` ones. Warm electrons start from further out."""
    values = np.exp(np.interp(distances, known, np.log(np.maximum(values, 1e-30 * values[0] + 1e-200))))
    if not kT:
        return values
    return (values * np.exp(-np.minimum(np.maximum(distances[:, None] - distances, 0) / kT, 100))).max(axis=1)


def excess_of(signal: Array, allowed: float) -> Array:
    ratio = signal / allowed
    return ratio * np.clip(ratio**0.7, 1, _STRICTER)


def floor(distances: Array, margin: float, allowed: float) -> Array:
    """The excess of a typical drive that needs `margin`, if a signal up to `allowed` may be wrong."""
    peak = max(margin / 4 / allowed * _STRICTER, _LEAST_PEAK)
    return peak ** _bell(distances / margin)


def _bell(x: Array) -> Array:
    """1 up to about x = ½, and 0 at x = 1."""
    return np.clip((1 - x**2) / 0.8, -5, 1)


def demand_of(
    spectrum: Spectrum,
    fillings: Sequence[Fermi],
    gap: float,
    allowed: float,
    at_least: float,
    horizon: float,
    bounds: tuple[float, float],
    unit: float,
) -> Demand:
    """`fillings` are the run's and then the leads'; `gap` is that of the biased superconductors."""
    mu, kT = fillings[0]
    reach = gap + _LADDER * spectrum.shift if gap else 0.0
    low, high = min(f.mu for f in fillings) - reach, max(f.mu for f in fillings) + reach
    warmest = max(f.kT for f in fillings)
    imbalance = max(abs(f.mu - mu) + abs(f.kT - kT) for f in fillings)
    fringe = warmest * np.log(1 + 10 * imbalance / allowed)
    low, high = low - fringe, high + fringe
    margin = max(at_least - max(high - mu, mu - low), _LEAST_MARGIN / horizon)
    distances = np.unique(np.r_[spectrum.distances, margin * np.linspace(0, 2, 21), warmest * np.arange(40)])
    signal = broadened(spectrum.distances, spectrum.tail, distances, warmest)
    # Electrons that flow from the start must stay at rest, which takes as much as a bias does.
    if imbalance:
        flowing = allowed * (1 + imbalance / allowed) ** _bell(distances * horizon / _FILTER)
        signal = np.maximum(signal, broadened(distances, flowing, distances, warmest))
    excess = np.maximum(excess_of(signal, allowed), floor(distances, margin, allowed if at_least else np.inf))
    bounds = bounds[0] - spectrum.shift, bounds[1] + spectrum.shift
    return Demand(mu, kT, low, high, distances, _falling(excess), horizon, bounds, unit)
