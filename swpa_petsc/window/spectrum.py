"""How far from mu the drives reach: their spectrum, measured from their values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.drives import Drive
from ..model.region import Region
from ..numerics.arrays import Array

Coefficients = Callable[[Array], Array]  # times → (times, the region's driven coefficients)

_FEWEST = 512  # samples over the horizon
_MOST = 2**15
_MOST_VALUES = 2**23  # in the table of all coefficients
_DISTANCES = 48  # from mu, at which the spectrum is measured
_STEEP = 1.2  # a spectrum that falls steeply does harm that much further out; calibrated on Gaussians
_EDGE = 0.12  # the width of a filter's edge, relative to its frequency


class Spectrum(NamedTuple):
    """`tail[k]` is the part of the potential that excites electrons further than `distances[k]`."""

    distances: Array  # from 0
    tail: Array
    shift: float  # the largest difference of potential
    unrest: float  # ∫ √|dU/dt| dt, which counts the steps
    directions: Array  # (coefficients, k): orthonormal, and they span all values that were seen


def drive_spectrum(
    region: Region, coefficients: Coefficients, horizon: float, reach: float, negligible: float
) -> Spectrum:
    """Up to the frequency `reach`. The samples get denser until what they miss is `negligible`."""
    unit = region.system.energy_unit
    most = int(np.clip(_MOST_VALUES / 3 / max(region.driven, 1), _FEWEST, _MOST))
    shortest = min((_time_scale(drive, horizon, unit) for drive in region.drives), default=horizon)
    count = int(np.clip(4 * horizon / shortest, _FEWEST, most))
    while True:
        count = 1 << (count - 1).bit_length()
        step = horizon / count
        values = _sampled(coefficients, step * (np.arange(3 * count) + 0.5), count)
        spectrum = spectrum_of(region, values, step, count, reach)
        finest = np.pi / step / 3
        if count >= most or finest > 2 * reach or np.interp(finest, *spectrum[:2]) < negligible:
            return spectrum
        count = min(4 * count, most)


def _time_scale(drive: Drive, horizon: float, unit: float) -> float:
    """No feature of the drive is shorter, so that none falls between the first samples."""
    kinks, cycle = np.unique(drive.kinks()), drive.cycle()
    gaps = np.diff(kinks[(kinks > -horizon) & (kinks < 2 * horizon)]) / 4
    if cycle is None:  # a function of the user's, or incommensurate parts
        return min(gaps.min(initial=horizon), 2 / unit)
    return min(gaps.min(initial=horizon), cycle[1] / 4 or horizon)


def _sampled(coefficients: Coefficients, times: Array, count: int) -> Array:
    """The filters look past the horizon. A function that ends there is continued."""
    values = coefficients(times[:count])
    try:
        return np.vstack([values, coefficients(times[count:])])
    except Exception:
        return continued(values)


def continued(values: Array) -> Array:
    """Values (times, coefficients) over three times the span, mirrored so that their slope is kept."""
    return np.pad(values, ((0, 2 * len(values)), (0, 0)), "reflect", reflect_type="odd")


def spectrum_of(
    region: Region, values: Array, step: float, count: int, reach: float, trusted: float = np.inf
) -> Spectrum:
    """Of `values` (3 · `count`, coefficients), `step` apart. Only the first `count` of them act.

    Where the others are only a guess, the last `trusted` radians before them do not count.
    """
    potential, shift, directions = _potential(region, values, step, count)
    horizon = step * count
    distances = np.geomspace(4 / horizon, max(2 * reach, 8 / horizon), _DISTANCES)
    # An electron that returns gains the difference of two phases, so the worst delay counts too.
    lags = np.unique(np.geomspace(1, count / 2, 60).astype(int))
    swings = [np.abs(potential[lag:count] - potential[: count - lag]).max(initial=0) for lag in lags]
    delay = int(lags[np.argmax(np.array(swings) >= 0.95 * max(swings))])
    signals = potential, potential - np.r_[np.zeros(delay), potential[:-delay]]
    tail = np.max([_tail(signal, step, count, distances, trusted) for signal in signals], axis=0)
    unrest = float(np.sqrt(np.abs(np.diff(potential[:count])) * step).sum())
    tail = np.maximum.accumulate(np.r_[np.abs(potential[:count]).max(), tail][::-1])[::-1]
    return Spectrum(np.r_[0, distances * _STEEP], tail, shift, unrest, directions)


def _potential(region: Region, values: Array, step: float, count: int) -> tuple[Array, float, Array]:
    """One function of time that stands for all drives, its range, and the directions of the values."""
    values, parts = values.copy(), []
    for terms in region.phase_terms.values():  # particles and holes are lifted oppositely
        phase = np.unwrap(np.angle(1 + values[:, terms] @ [1, 1j]))
        parts.append(2 * np.gradient(phase, step, edge_order=2))
        values[:, terms] = 0
    _, sizes, directions = np.linalg.svd(values[:count], full_matrices=False)
    directions = directions[sizes > 1e-11 * sizes.max(initial=0)].T
    parts += [strength(region, direction) * (values @ direction) for direction in directions.T]
    total = np.zeros(len(values))
    for part in parts:  # with the sign that cancels least
        total += part * (1 if total[:count] @ part[:count] >= 0 else -1)
    return total, float(np.ptp(np.r_[0, total[:count]])), directions


def strength(region: Region, direction: Array) -> float:
    """The range of the potential that these coefficients make, with the hoppings of a row added up."""
    entries, diagonal = region.terms[:, : len(direction)] @ direction, region.rows == region.columns
    levels = np.r_[0, direction[: len(region.cells)], entries[diagonal].real]
    hoppings = np.bincount(region.rows[~diagonal], np.abs(entries[~diagonal]), 1)
    return float(np.ptp(levels) + hoppings.max())


def _tail(potential: Array, step: float, count: int, distances: Array, trusted: float) -> Array:
    """The peak of U exp(i∫U dt) behind each filter.

    The frequency ω lifts the share 1 − x/|ω| of its electrons further than x from mu, so that is the filter.
    """
    from scipy.special import erfc

    phase = step * (np.cumsum(potential) - potential / 2)
    fading = erfc((np.arange(len(potential)) / count - 2) * 5) / 2
    transform = np.fft.fft(potential * np.exp(1j * phase) * fading, 4 * count)
    omega = np.abs(np.fft.fftfreq(4 * count, step / (2 * np.pi)))
    omega[0] = omega[1] * 1e-3
    peaks = np.zeros(len(distances))
    for k, distance in enumerate(np.minimum(distances, omega.max() / 3)):
        beyond = (omega / distance - 1) / _EDGE
        rounded = (beyond * erfc(-beyond) + np.exp(-(beyond**2)) / np.sqrt(np.pi)) * _EDGE / 2
        last = count if trusted == np.inf else max(count - int(trusted / distance / step), 0)
        peaks[k] = np.abs(np.fft.ifft(transform * rounded * (distance / omega))[:last]).max(initial=0)
    return peaks
