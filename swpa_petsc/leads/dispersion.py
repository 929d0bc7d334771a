"""Band structure of a periodic lead, and the energies at which its channels open, close or cross."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

# In units of the largest band energy:
_ROUNDING = 1e-14
_SAME = 2e-12  # thresholds closer than this are one
_MOVING = 1e-5  # bands that meet at a higher speed cross
_MOST_ROUNDS = 150


class Bands(NamedTuple):
    """`thresholds` are the stationary values of the sorted bands: crossings and flat bands too."""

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
    """H(k) for ψ_j ∝ exp(ikj), and dH/dk."""
    forward = hop * np.exp(-1j * momenta)[:, None, None]
    backward = forward.conj().swapaxes(1, 2)
    return cell + forward + backward, 1j * (backward - forward)


def band_energies(cell: Array, hop: Array, momenta: Array) -> Array:
    """Shape (momenta, bands), sorted along the second axis."""
    return np.linalg.eigvalsh(_bloch(cell, hop, momenta)[0])


def band_range(cell: Array, hop: Array) -> tuple[float, float]:
    """An interval that holds all bands, with at most 4 % of ‖hop‖ to spare at each end."""
    spacing = np.pi / 8
    energies = band_energies(cell, hop, spacing * np.arange(16))
    margin = np.linalg.norm(hop, 2) * spacing**2 / 4  # since ‖d²H/dk²‖ ≤ 2‖hop‖
    return float(energies.min() - margin), float(energies.max() + margin)


def light_cone(cell: Array, hop: Array, time: float, leak: float) -> int:
    """The number of cells beyond which every amplitude stays below `leak` until `time`.

    Beyond x cells it is below exp(v t sinh κ − κ x), for any κ and v ≥ ‖dH/dk‖. Waves are often
    slower than that, so where it is cheap the propagator itself is looked at.
    """
    spacing = np.pi / 16  # over half of the zone, since the other half has the opposite sign
    slopes = _bloch(cell, hop, spacing * np.arange(16))[1]
    speed = np.abs(np.linalg.eigvalsh(slopes)).max() / np.cos(spacing / 2)
    decay = np.geomspace(0.01, 8, 80)
    cells = int(((speed * time * np.sinh(decay) - np.log(leak)) / decay).min()) + 1
    if cells * (len(cell) + 8) ** 3 > 2e7:
        return cells
    energies, states = np.linalg.eigh(_bloch(cell, hop, np.pi / cells * np.arange(2 * cells))[0])
    moved = (states * np.exp(-1j * time * energies)[:, None]) @ states.conj().swapaxes(1, 2)
    amplitudes = np.linalg.norm(np.fft.ifft(moved, axis=0), axis=(1, 2))
    reached = np.flatnonzero(amplitudes > leak)
    return int(np.minimum(reached, 2 * cells - reached).max()) + 1


def _sample(cell: Array, hop: Array, momenta: Array) -> tuple[Array, Array]:
    """Energies and velocities, each (momenta, bands)."""
    parts = []
    for some in np.array_split(momenta, 1 + len(momenta) * cell.size // 2**19):
        hamiltonian, slope = _bloch(cell, hop, some)
        energies, states = np.linalg.eigh(hamiltonian)
        parts.append((energies, (states.conj() * (slope @ states)).sum(axis=1).real))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


class Dispersion:
    """Samples of all bands, which grow denser wherever a band turns or stalls at a wanted energy.

    A wide lead in a magnetic field has thousands of thresholds, most of them far from any use.
    """

    def __init__(self, cell: Array, hop: Array) -> None:
        self._matrices = cell, hop
        count = int(np.clip(2048 // len(cell), 64, 256))
        self._momenta = 2 * np.pi / count * (np.arange(count + 1) + 0.382)  # off the points of high symmetry
        self._energies, self._velocities = _sample(cell, hop, self._momenta)
        self._largest = float(np.abs(self._energies).max())
        self._bands: Bands | None = None
        self._complete = False

    def bands(self, low: Array, high: Array) -> Bands:
        """Right between each `low` and `high`, which both rise, and rough elsewhere."""
        for turn in range(0 if self._complete else _MOST_ROUNDS):
            steps, fractions = self._cuts(low, high, turn)
            if not len(steps):
                break
            added = self._momenta[steps] + fractions * np.diff(self._momenta)[steps]
            samples = zip((self._energies, self._velocities), _sample(*self._matrices, added))
            self._energies, self._velocities = (np.insert(old, steps + 1, new, 0) for old, new in samples)
            self._momenta, self._bands = np.insert(self._momenta, steps + 1, added), None
        self._complete |= bool(np.isinf(high - low).any())
        if self._bands is None:
            self._bands = self._summary()
        return self._bands

    def _cuts(self, low: Array, high: Array, turn: int) -> tuple[Array, Array]:
        """The steps in k that may hide a stationary point, and the fraction at which to cut each."""
        widths, energies, noise = np.diff(self._momenta)[:, None], self._energies, _ROUNDING * self._largest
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
        dipping = (middle > 0) & (middle < 1) & (least < slowest / 4) & (abs(rise) + slowest > 30 * noise)
        reach = 2 * (abs(start) + abs(end) + abs(rise))
        wanted = np.searchsorted(high, energies[:-1] - reach) < np.searchsorted(low, energies[:-1] + reach)
        wanted &= (turning | dipping) & (slowest > noise) & (widths > 4e-15)
        aim = np.where(turning & (abs(aim - 0.5) < 0.501), np.clip(aim, 1e-6, 1 - 1e-6), 0.47)
        steps = np.flatnonzero(wanted.any(axis=1))
        return steps, aim[steps, wanted[steps].argmax(axis=1)]

    def _summary(self) -> Bands:
        energies, velocities, largest = self._energies, self._velocities, self._largest
        speeds = np.abs(velocities) / largest
        step, band = np.nonzero(velocities[:-1] * velocities[1:] < 0)
        tops = velocities[step, band] > 0
        step += (energies[step + 1, band] > energies[step, band]) == tops
        # A band may also come to a halt without turning.
        widths = np.diff(self._momenta)
        nearby = np.minimum(np.r_[widths[-1], widths], np.r_[widths, widths[0]])[:, None]
        halted = energies[(speeds < 1e-8) & (speeds * nearby < 10 * _ROUNDING)]
        found = np.concatenate([energies[step, band], halted])
        # +1 for the tip of a rising and a falling band, −1 for its mirror image, else 0.
        kinks = np.r_[np.where(tops, 1, -1) * (speeds[step, band] > _MOVING), np.zeros(len(halted))]

        order = np.argsort(found)
        groups = np.split(order, np.flatnonzero(np.diff(found[order]) > _SAME * largest) + 1)
        thresholds = np.array([found[group[len(group) // 2]] for group in groups])
        crossing = np.array([set(kinks[group]) == {1, -1} for group in groups])
        middles = np.array([found[a[-1]] + found[b[0]] for a, b in zip(groups, groups[1:])]) / 2
        ends = energies[:-1], np.roll(energies[:-1], -1, axis=0)
        lower, upper = (np.sort(pick(*ends), axis=None) for pick in (np.minimum, np.maximum))
        passes = np.searchsorted(lower, middles) - np.searchsorted(upper, middles)
        return Bands(thresholds, np.r_[0, passes // 2, 0].astype(int), crossing)
