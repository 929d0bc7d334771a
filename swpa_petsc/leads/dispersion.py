"""The band structure of a periodic lead, and the energies at which its channels open, close or cross.

A wave ψ_j ∝ exp(ikj) sees H(k) = cell + hop e^{−ik} + hop† e^{ik}. The bands are its sorted eigenvalues, and
their slopes are the velocities. A *threshold* is a value at which a sorted band turns or halts. There a wave
stands still (a band edge), or two moving waves cross. The thresholds are found by sampling the bands ever
more finely where a velocity may change its sign.
"""

from typing import NamedTuple

import numpy as np

from .. import costs
from ..numerics.arrays import Array

_COARSE = 16  # momenta from which the range of the bands and the largest velocity are bounded
_DECAY_RATES = np.geomspace(0.01, 8, 80)  # the κ among which the best bound on the light cone is chosen
_ENTRIES = 2**19  # of the matrices H(k) that are diagonalised at once: 8 MB

# The first samples: more for a narrow lead, where they are cheap.
_FIRST_VALUES, _FEWEST_MOMENTA, _MOST_MOMENTA = 2048, 64, 256
_OFF_CENTRE = 0.382  # of a step: keeps them off the points of high symmetry

# In units of the largest band energy. These values are empirical.
_ROUNDING = 1e-14
_SAME = 2e-12  # thresholds closer than this are one
_MOVING = 1e-5  # bands that meet at a higher speed cross
_HALTED = 1e-8  # a band that is slower has come to a halt, if the samples around it are
_HALT_NOISES = 10  # so close that it moves by less than this many roundings between them
_DIP_NOISES = 30  # roundings by which a band must change over a step for a dip of its slope to be real

# The cuts of a step in k.
_MOST_ROUNDS = 150  # every third round about halves a step, and 50 halvings reach rounding
_NARROWEST = 4e-15  # a few spacings of the floats near 2π
_MIDDLE = 0.47  # not exactly the middle, which symmetry may prefer
_AIM_SLACK, _AIM_MARGIN = 1e-3, 1e-6  # how far outside its step a cut may be aimed, and inside it is kept


class Bands(NamedTuple):
    """The rising `thresholds` of a wire, flat bands included, and the open channels between them."""

    thresholds: Array
    channels: Array  # open below the first threshold, between neighbours, and above the last
    crossing: Array  # whether nothing but a crossing of moving waves happens at each threshold

    @property
    def edges(self) -> Array:
        """The thresholds at which a wave stands still: all but the crossings."""
        return self.thresholds[~self.crossing]

    @property
    def gap_edges(self) -> Array:
        """The thresholds that have no open channel on one side."""
        return self.thresholds[(self.channels[1:] == 0) | (self.channels[:-1] == 0)]


def _bloch(cell: Array, hop: Array, momenta: Array) -> tuple[Array, Array]:
    """Return H(k) and dH/dk, each (momenta, cell, cell)."""
    forward = hop * np.exp(-1j * momenta)[:, None, None]
    backward = forward.conj().swapaxes(1, 2)
    return cell + forward + backward, 1j * (backward - forward)


def band_energies(cell: Array, hop: Array, momenta: Array) -> Array:
    """Return the energies (momenta, bands), sorted along the second axis."""
    hamiltonians, _ = _bloch(cell, hop, momenta)
    return np.linalg.eigvalsh(hamiltonians)


def band_range(cell: Array, hop: Array) -> tuple[float, float]:
    """Return an interval that holds all bands, with at most 4 % of ‖hop‖ to spare at each end."""
    spacing = 2 * np.pi / _COARSE
    energies = band_energies(cell, hop, spacing * np.arange(_COARSE))
    margin = np.linalg.norm(hop, 2) * spacing**2 / 4  # since ‖d²H/dk²‖ ≤ 2‖hop‖
    return float(energies.min() - margin), float(energies.max() + margin)


def light_cone(cell: Array, hop: Array, time: float, leak: float) -> int:
    """Return the number of cells beyond which every amplitude stays below `leak` until `time`.

    Beyond x cells it is below exp(v t sinh κ − κ x), for any κ and v ≥ ‖dH/dk‖: a bound of the kind of Lieb
    and Robinson. Waves are often slower than that, so where it is cheap the propagator itself is looked at.
    """
    spacing = np.pi / _COARSE  # over half of the zone, since the other half has the opposite sign
    _, slopes = _bloch(cell, hop, spacing * np.arange(_COARSE))
    speed = np.abs(np.linalg.eigvalsh(slopes)).max() / np.cos(spacing / 2)
    cells = int(((speed * time * np.sinh(_DECAY_RATES) - np.log(leak)) / _DECAY_RATES).min()) + 1
    if not costs.scattering.propagator_is_cheap(cells, len(cell)):
        return cells
    hamiltonians, _ = _bloch(cell, hop, np.pi / cells * np.arange(2 * cells))  # a ring of twice that length
    energies, states = np.linalg.eigh(hamiltonians)
    moved = (states * np.exp(-1j * time * energies)[:, None]) @ states.conj().swapaxes(1, 2)
    amplitudes = np.linalg.norm(np.fft.ifft(moved, axis=0), axis=(1, 2))
    reached = np.flatnonzero(amplitudes > leak)
    return int(np.minimum(reached, 2 * cells - reached).max()) + 1


class Dispersion:
    """Samples of all bands, which grow denser wherever a band turns or stalls at a wanted energy.

    A wide lead in a magnetic field has thousands of thresholds, most of them far from any use.
    """

    def __init__(self, cell: Array, hop: Array) -> None:
        self._cell, self._hop = cell, hop
        count = int(np.clip(_FIRST_VALUES // len(cell), _FEWEST_MOMENTA, _MOST_MOMENTA))
        self._momenta = 2 * np.pi / count * (np.arange(count + 1) + _OFF_CENTRE)  # the last repeats the first
        self._energies, self._velocities = self._sample(self._momenta)
        self._largest = float(np.abs(self._energies).max())
        self._bands: Bands | None = None
        self._complete = False

    def _sample(self, momenta: Array) -> tuple[Array, Array]:
        """Return the energies and the velocities, each (momenta, bands)."""
        energies, velocities = [], []
        for some in np.array_split(momenta, 1 + len(momenta) * self._cell.size // _ENTRIES):
            hamiltonians, slopes = _bloch(self._cell, self._hop, some)
            values, states = np.linalg.eigh(hamiltonians)
            energies.append(values)
            velocities.append((states.conj() * (slopes @ states)).sum(axis=1).real)
        return np.concatenate(energies), np.concatenate(velocities)

    def bands(self, low: Array, high: Array) -> Bands:
        """Return bands that are right between each `low` and `high`, which both rise, and rough elsewhere."""
        for turn in range(0 if self._complete else _MOST_ROUNDS):
            steps, fractions = self._cuts(low, high, turn)
            if not len(steps):
                break
            added = self._momenta[steps] + fractions * np.diff(self._momenta)[steps]
            energies, velocities = self._sample(added)
            self._momenta = np.insert(self._momenta, steps + 1, added)
            self._energies = np.insert(self._energies, steps + 1, energies, 0)
            self._velocities = np.insert(self._velocities, steps + 1, velocities, 0)
            self._bands = None
        self._complete |= bool(np.isinf(high - low).any())
        if self._bands is None:
            self._bands = self._summary()
        return self._bands

    def _cuts(self, low: Array, high: Array, turn: int) -> tuple[Array, Array]:
        """Return the steps in k that may hide a wanted threshold, and the fraction at which to cut each.

        A step is suspect if a band's slope changes its sign over it, or seems to dip towards zero within it.
        """
        widths, energies = np.diff(self._momenta)[:, None], self._energies
        noise = _ROUNDING * self._largest
        # The slopes at both ends, and the rise between them, for x from 0 to 1 across each step.
        start, end = self._velocities[:-1] * widths, self._velocities[1:] * widths
        rise, slowest = np.diff(energies, axis=0), np.minimum(abs(start), abs(end))
        turning = start * end < 0
        # The slope of the cubic through both ends is start + 2 linear · x + 3 square · x².
        linear, square = 3 * rise - 2 * start - end, start + end - 2 * rise
        with np.errstate(all="ignore"):
            middle = -linear / (3 * square)
            least = (start + linear * middle) * np.sign(start)
            # In turn: the top of a parabola, the tip of a kink, and the middle.
            aim = (start / (start - end), (rise - end) / (start - end), np.full_like(rise, 0.5))[turn % 3]
        dipping = (middle > 0) & (middle < 1) & (least < slowest / 4)
        dipping &= abs(rise) + slowest > _DIP_NOISES * noise
        reach = 2 * (abs(start) + abs(end) + abs(rise))  # how far the band may stray within the step
        wanted = np.searchsorted(high, energies[:-1] - reach) < np.searchsorted(low, energies[:-1] + reach)
        wanted &= (turning | dipping) & (slowest > noise) & (widths > _NARROWEST)
        aimed = turning & (abs(aim - 0.5) < 0.5 + _AIM_SLACK)
        aim = np.where(aimed, np.clip(aim, _AIM_MARGIN, 1 - _AIM_MARGIN), _MIDDLE)
        steps = np.flatnonzero(wanted.any(axis=1))
        return steps, aim[steps, wanted[steps].argmax(axis=1)]

    def _summary(self) -> Bands:
        """Return the thresholds and channels that the present samples show."""
        energies, velocities = self._energies, self._velocities
        speeds = np.abs(velocities) / self._largest
        # Where a band turns, take the more extreme of the two samples.
        step, band = np.nonzero(velocities[:-1] * velocities[1:] < 0)
        tops = velocities[step, band] > 0
        rising = energies[step + 1, band] > energies[step, band]
        sample = np.where(rising == tops, step + 1, step)
        # A band may also come to a halt without turning.
        widths = np.diff(self._momenta)
        nearby = np.minimum(np.r_[widths[-1], widths], np.r_[widths, widths[0]])[:, None]
        halted = energies[(speeds < _HALTED) & (speeds * nearby < _HALT_NOISES * _ROUNDING)]
        found = np.concatenate([energies[sample, band], halted])
        # At a crossing the lower sorted band has a pointed top (+1), and the upper one a pointed bottom (−1).
        pointed = np.where(speeds[sample, band] > _MOVING, np.where(tops, 1, -1), 0)
        pointed = np.r_[pointed, np.zeros(len(halted))]

        order = np.argsort(found)
        groups = np.split(order, np.flatnonzero(np.diff(found[order]) > _SAME * self._largest) + 1)
        thresholds = np.array([found[group[len(group) // 2]] for group in groups])
        crossing = np.array([set(pointed[group]) == {1, -1} for group in groups])
        # Round the zone, the bands pass an energy twice for each open channel.
        middles = np.array([found[a[-1]] + found[b[0]] for a, b in zip(groups, groups[1:])]) / 2
        ends = energies[:-1], np.roll(energies[:-1], -1, axis=0)
        lower, upper = np.sort(np.minimum(*ends), axis=None), np.sort(np.maximum(*ends), axis=None)
        passes = np.searchsorted(lower, middles) - np.searchsorted(upper, middles)
        return Bands(thresholds, np.r_[0, passes // 2, 0].astype(int), crossing)
