"""How far from mu the drives lift electrons, from even samples of their coefficients.

A potential U(t) turns the phase of an electron by ∫U dt, as in photon-assisted tunnelling (Tien and Gordon,
Phys. Rev. 129, 647 (1963)). So it hands out the energies in the spectrum of

    u(t) = U(t) exp(i∫U dt).

Two measures of that spectrum count, each as a function of the distance x from mu:

- A continuum answers at once, to the *signal*: the largest modulus of what a high-pass filter at the
  frequency x leaves of u. It is an energy.
- A sharp level adds up what it gets over time. It answers to the *Fourier amplitude* |∫u exp(iωt) dt|, the
  largest for any |ω| > x. It is a pure number, the angle by which the drive can turn a two-level system.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...model.region import Region
from ...numerics.arrays import Array
from . import contact_phases
from .continuation import RUN_LENGTHS, continuations, faded
from .directions import potential_range

OVERSAMPLING = 3  # frequencies count as resolved up to the Nyquist frequency over this; a safety factor
NEGLIGIBLE_PHASE = 1e-2  # in tol: a potential that turns no phase by more until the horizon is left out

_DISTANCES = 48  # from mu, at which the spectrum is measured; they form a geometric series
_LEAST_RADIANS = 4.0  # that the lowest of those frequencies turns within the run
_STEEP_REACH = 1.2  # a spectrum that falls steeply does harm that much further out; calibrated on Gaussians
_FILTER_EDGE = 0.12  # the width over which a filter sets in, relative to its frequency
_EDGE_WIDTHS = 10.0  # from a filter's frequency, beyond which the rounding of its edge has vanished
_PADDED_RUNS = RUN_LENGTHS + 1  # the length of a Fourier transform; one run of zeros parts end from start
_MOST_FILTERED = 6  # potentials that are filtered one by one; the weaker ones are added up first
_TRIED_DELAYS = 60  # in a geometric series up to half the run
_NEARLY_WORST = 0.95  # of the largest change over any delay; the shortest delay that reaches it is taken
_SNAPSHOTS = 8  # values of the coefficients, besides rest, that stand for their whole range


class DriveSpectrum(NamedTuple):
    """What the window needs to know of the drives."""

    distances: Array  # from mu, rising from 0
    signals: Array  # at each distance, falling
    fourier_amplitudes: Array  # at each distance, falling
    voltage: float  # the largest difference of potential, between any two places and times
    activity: float  # ∫ √|dU/dt| dt, to which the number of steps is proportional
    directions: Array  # (coefficients, k): they span all values that count, each at its largest amplitude
    snapshots: Array  # (a few times, coefficients), as different from each other as can be


def distances_up_to(reach: float, duration: float) -> Array:
    """Return the distances at which to measure a spectrum, if H has states up to `reach` from mu."""
    lowest = _LEAST_RADIANS / duration
    return np.geomspace(lowest, 2 * max(reach, lowest), _DISTANCES)


def spectrum_of(
    region: Region,
    values: Array,
    step: float,
    count: int,
    distances: Array,
    tol: float,
    ignored_radians: float = 0.0,
) -> DriveSpectrum:
    """Return the spectrum of the coefficients `values` (times, coefficients), sampled `step` apart.

    The first `count` samples are those of the run. If there are no more, they are continued; otherwise there
    must be `RUN_LENGTHS` times as many. While a run is under way its future is open, and a filter at the
    frequency x cannot judge the last `ignored_radians`/x before the present.
    """
    potentials, directions = _potentials(region, values, step, count, NEGLIGIBLE_PHASE * tol / (step * count))
    overall = _combined(potentials, count)[:count]
    futures: Iterable[Array] = [faded(potentials)] if len(potentials) > count else continuations(potentials)
    if ignored_radians:  # the end does not count, so one continuation is as good as another
        futures = [next(iter(futures))]

    delay, measures = _worst_delay(overall), []
    for future in futures:
        signals, amplitudes = _filtered(future, step, distances, ignored_radians)
        # An electron that returns after a delay has gained the difference of two phases.
        delayed = np.pad(future[:-delay], ((delay, 0), (0, 0)))
        returning, _ = _filtered(future - delayed, step, distances, ignored_radians)
        measures.append([np.maximum(signals, returning), amplitudes])
    signals, amplitudes = np.min(measures, axis=0)

    unfiltered = np.abs(potentials[:count]).sum(axis=1)
    return DriveSpectrum(
        distances=np.r_[0, distances * _STEEP_REACH],
        signals=_largest_beyond(np.r_[unfiltered.max(), signals]),
        fourier_amplitudes=_largest_beyond(np.r_[unfiltered.sum() * step, amplitudes]),
        voltage=float(np.ptp(np.r_[0, overall])),
        activity=float(np.sqrt(np.abs(np.diff(overall)) * step).sum()),
        directions=directions,
        snapshots=_snapshots(values[:count], region.strengths()),
    )


def _largest_beyond(values: Array) -> Array:
    """Return for each value the largest among it and all that follow."""
    return np.maximum.accumulate(values[::-1])[::-1]


def _potentials(
    region: Region, values: Array, step: float, count: int, negligible: float
) -> tuple[Array, Array]:
    """Return the drives as a few potentials (times, k), strongest first, and `DriveSpectrum.directions`.

    They are the principal components of the coefficients over the first `count` times.
    """
    potentials, directions = contact_phases.potentials(region, values, step), []
    values = np.where(contact_phases.phase_coefficients(region), 0, values)
    # The unit of energy may be in a coefficient or in its matrix, so only their products can be compared.
    strengths = region.strengths()
    *_, components = np.linalg.svd(values[:count] * strengths, full_matrices=False)
    for component in components:
        amplitudes = values @ (component * strengths)
        direction = np.divide(component, strengths, out=np.zeros(len(component)), where=strengths > 0)
        largest, size = np.abs(amplitudes[:count]).max(), potential_range(region, direction)
        if largest * size > negligible:
            potentials.append(size * amplitudes)
            directions.append(largest * direction)
    potentials.sort(key=lambda potential: -np.abs(potential[:count]).max())
    if len(potentials) > _MOST_FILTERED:
        weakest = slice(_MOST_FILTERED - 1, None)
        potentials[weakest] = [_combined(np.transpose(potentials[weakest]), count)]
    return (
        np.transpose(potentials or [np.zeros(len(values))]),
        np.reshape(directions, (len(directions), region.driven)).T,
    )


def _combined(potentials: Array, count: int) -> Array:
    """Return one potential that stands for all: their sum, each with the sign that cancels least."""
    total = np.zeros(len(potentials))
    for potential in potentials.T:
        total += potential if total[:count] @ potential[:count] >= 0 else -potential
    return total


def _worst_delay(potential: Array) -> int:
    """Return the least number of samples over which the potential changes about as much as over any."""
    delays = np.unique(np.geomspace(1, len(potential) / 2, _TRIED_DELAYS).astype(int))
    changes = np.array([np.abs(potential[delay:] - potential[:-delay]).max() for delay in delays])
    return int(delays[np.argmax(changes >= _NEARLY_WORST * changes.max())])


def _snapshots(values: Array, strengths: Array) -> Array:
    """Return a row of zeros and a few rows of `values`, each as far as can be from all before it."""
    energies, chosen = values * strengths, []
    distances = np.linalg.norm(energies, axis=1)
    for _ in range(_SNAPSHOTS):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(energies - energies[chosen[-1]], axis=1))
    return np.vstack([np.zeros_like(values[0]), values[chosen]])


def _filtered(
    potentials: Array, step: float, distances: Array, ignored_radians: float
) -> tuple[Array, Array]:
    """Return the signal and the Fourier amplitude at each distance, for potentials that have faded out."""
    from scipy import fft

    count = len(potentials) // RUN_LENGTHS
    size = fft.next_fast_len(_PADDED_RUNS * count)
    overall = _combined(potentials, count)
    phase = step * (np.cumsum(overall) - overall / 2)  # ∫U dt up to the middle of each step
    transforms = fft.fft(potentials.T * np.exp(1j * phase), size)
    moduli = step * np.abs(transforms).sum(axis=0)
    frequencies = np.abs(fft.fftfreq(size, step / (2 * np.pi)))
    highest = frequencies.max() / OVERSAMPLING

    # All distances beyond the highest resolved frequency get the values at that one.
    resolved, which = np.unique(np.minimum(distances, highest), return_inverse=True)
    signals, amplitudes = np.zeros((2, len(resolved)))
    for k, distance in enumerate(resolved):
        judged = max(count - int(ignored_radians / distance / step), 0)
        passed = fft.ifft(transforms * _high_pass(frequencies, distance))[:, :judged]
        signals[k] = np.abs(passed).sum(axis=0).max(initial=0)
        amplitudes[k] = moduli[frequencies >= min(distance * _STEEP_REACH, highest)].max()
    return signals[which], amplitudes[which]


def _high_pass(frequencies: Array, distance: float) -> Array:
    """Return the share of the electrons that each frequency ω lifts further than the distance x from mu.

    They start evenly within ω below mu, so the share is max(1 − x/ω, 0). Its kink is rounded off by a
    Gaussian, so that the filter does not ring far in time.
    """
    from scipy.special import erfc

    beyond = np.maximum((frequencies / distance - 1) / _FILTER_EDGE, -_EDGE_WIDTHS)
    gaussian = np.exp(-(np.minimum(beyond, _EDGE_WIDTHS) ** 2)) / np.sqrt(np.pi)
    ramp = (beyond * erfc(-beyond) + gaussian) * _FILTER_EDGE / 2  # max(ω/x − 1, 0), rounded off
    return np.divide(ramp * distance, frequencies, out=np.zeros_like(ramp), where=frequencies > 0)
