"""How far from mu the drives reach.

A potential U(t) hands electrons the energies in the spectrum of U exp(i∫U dt). Two measures of that spectrum
count. A continuum answers to the height of the signal that a high-pass filter leaves, its *tail*. A sharp
level adds up what it gets over time, and so answers to the Fourier amplitude, the *action*.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ... import costs
from ...errors import InputError
from ...model.region import Region
from ...model.survey import Piece, Values, values_at
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .continuation import continuations, faded

_FEWEST = 512  # samples over the horizon
_MOST = 2**17  # a drive that needs more would need more modes than any window can have
_MOST_VALUES = 2**23  # in the table of all coefficients
_MOST_PIECES = 4000  # between the kinks; each holds some thirty radians, so the same is true of these
_DISTANCES = 48  # from mu, at which the spectrum is measured
_STEEP = 1.2  # a spectrum that falls steeply does harm that much further out; calibrated on Gaussians
_EDGE = 0.12  # the width of a filter's edge, relative to its frequency
_MOST_FILTERED = 6  # signals that are filtered one by one; the weaker ones are added up first
_SNAPSHOTS = 9  # values that stand for the range of the drives


class Spectrum(NamedTuple):
    """`tail[k]` and `action[k]` belong to the frequencies above `distances[k]`, and fall with k."""

    distances: Array  # from 0
    tail: Array
    action: Array
    shift: float  # the largest difference of potential
    unrest: float  # ∫ √|dU/dt| dt, which counts the steps
    directions: Array  # (coefficients, k): they span all values that count, each at its largest amplitude
    snapshots: Array  # (a few times, coefficients), as different from each other as can be


def surveyed(region: Region, values: Values, start: float, end: float, tol: float) -> list[Piece]:
    """The coefficients as polynomials, so closely that no level is moved by `tol` over the time `end`."""
    periods = [cycle[1] for drive in region.drives if (cycle := drive.cycle()) and 0 <= cycle[0] < end / 2]
    most, pieces = _MOST_PIECES + len(region.kinks()), None
    # Each period takes at least one mode, so a run of too many is refused without a look.
    if all(end < 2 * costs.window.MOST_WINDOW_MODES * period for period in periods if period):
        survey = region.survey(tol / 100 / end, min(1 / region.system.energy_unit, end), values)
        pieces = list(islice(survey.pieces(start, end), most))
    if not pieces or pieces[-1].end < end:
        raise InputError(f"The drives change too often for the window to hold them until t = {end:g}.")
    return pieces


def drive_spectrum(
    region: Region, pieces: Sequence[Piece], reach: float, allowed: float, tol: float, later: Values | None
) -> Spectrum:
    """Up to the frequency `reach`, for `pieces` from t = 0 to the horizon.

    The samples get denser until what they miss is well below the signal that is `allowed` to be wrong.
    `later` gives the coefficients after the horizon, if they may be read there.
    """
    horizon = pieces[-1].end
    most = 2 ** int(np.log2(np.clip(_MOST_VALUES / 3 / max(region.driven, 1), _FEWEST, _MOST)))

    def measured(count: int, missed: float, distances: Array) -> Spectrum:
        step = horizon / count
        times = step * (np.arange(3 * count) + 0.5)
        values = values_at(pieces, times[:count])
        values = np.vstack([values, later(times[count:])]) if later else values
        spectrum = spectrum_of(region, values, step, count, distances, tol)
        # What falls between the samples may have any frequency.
        tail, action = np.maximum(spectrum.tail, missed), np.maximum(spectrum.action, missed * step)
        return spectrum._replace(tail=tail, action=action)

    count, distances = _FEWEST, distances_up_to(reach, horizon)
    while True:
        missed, finest = _missed(region, pieces, count), np.pi * count / horizon / 3
        if finest > 2 * reach:
            return measured(count, missed / 2, distances)  # half a jump lies beyond any filter anyway
        beyond = missed  # the signal at frequencies that these samples do not resolve
        if missed < allowed:
            _, (_, beyond), (_, action), *_ = measured(count, missed, np.array([finest]))
            if beyond < allowed / 10 and action < tol / 4:
                return measured(count, missed, distances)
        if count >= most:
            return (
                measured(count, missed, distances)
                if beyond < allowed
                else measured(_FEWEST, beyond, distances)
            )
        count = min(4 * count, most)


def distances_up_to(reach: float, horizon: float) -> Array:
    """Those at which a spectrum is measured."""
    return np.geomspace(4 / horizon, max(2 * reach, 8 / horizon), _DISTANCES)


def _missed(region: Region, pieces: Sequence[Piece], count: int) -> float:
    """The largest potential by which the pieces differ from a smooth curve through so many samples."""
    from scipy.interpolate import make_interp_spline

    if not region.driven:
        return 0.0
    strengths, times = region.strengths()[: region.driven], pieces[-1].end * (np.arange(count) + 0.5) / count
    for terms in region.phase_terms.values():  # an error in a phase is one in the voltage, times the step
        strengths[terms] = 2 / (times[1] - times[0])
    nodes = np.concatenate(
        [chebyshev.nodes(len(piece.series) + 1, piece.start, piece.end) for piece in pieces]
    )
    errors = (
        np.abs(make_interp_spline(times, values_at(pieces, times), 5)(nodes) - values_at(pieces, nodes))
        * strengths
    )
    return float(errors.max())


def spectrum_of(
    region: Region,
    values: Array,
    step: float,
    count: int,
    distances: Array,
    tol: float,
    trusted: float = np.inf,
) -> Spectrum:
    """Of `values` (times, coefficients), `step` apart, of which the first `count` act.

    There are either just those, or three times as many. The last `trusted` radians before the end do
    not count, if that is finite.
    """
    horizon = step * count
    signals, directions = _signals(region, values, step, count, tol / 100 / horizon)
    potential = _total(signals, count)[:count]
    # An electron that returns gains the difference of two phases, so the worst delay counts too.
    lags = np.unique(np.geomspace(1, count / 2, 60).astype(int))
    swings = np.array([np.abs(potential[lag:] - potential[:-lag]).max() for lag in lags])
    delay = int(lags[np.argmax(swings >= 0.95 * swings.max())])
    futures: Iterable[Array] = [faded(signals)] if len(signals) > count else continuations(signals)
    measures = []
    for future in islice(futures, None if trusted == np.inf else 1):
        tail, action = _measured(future, step, distances, trusted)
        measures.append(
            [np.maximum(tail, _measured(_less_past(future, delay), step, distances, trusted)[0]), action]
        )
    heights = np.abs(signals[:count]).sum(axis=1)
    tail, action = (
        np.maximum.accumulate(np.r_[whole, measure][::-1])[::-1]
        for whole, measure in zip((heights.max(), heights.sum() * step), np.min(measures, axis=0))
    )
    return Spectrum(
        np.r_[0, distances * _STEEP],
        tail,
        action,
        float(np.ptp(np.r_[0, potential])),
        float(np.sqrt(np.abs(np.diff(potential)) * step).sum()),
        directions,
        _snapshots(values[:count], region.strengths()[: region.driven]),
    )


def _signals(
    region: Region, values: Array, step: float, count: int, negligible: float
) -> tuple[Array, Array]:
    """The drives as a few potentials (times, signals), strongest first, and the directions of the values."""
    values, parts = values.copy(), [np.zeros(len(values))] * (not region.driven)
    for terms in region.phase_terms.values():  # particles and holes are lifted oppositely
        phase = np.unwrap(np.angle(1 + values[:, terms] @ [1, 1j]))
        parts.append(2 * np.gradient(phase, step, edge_order=2))
        values[:, terms] = 0
    # The unit of energy may be in a coefficient or in its matrix, so only their products can be compared.
    strengths = region.strengths()[: region.driven]
    directions = []
    for mixture in np.linalg.svd(values[:count] * strengths, full_matrices=False)[2]:
        amplitudes = values @ (mixture * strengths)
        direction = np.divide(mixture, strengths, out=np.zeros(len(mixture)), where=strengths > 0)
        largest, height = np.abs(amplitudes[:count]).max(), strength(region, direction)
        if largest * height > negligible:
            parts.append(height * amplitudes)
            directions.append(largest * direction)
    parts = sorted(parts, key=lambda part: -np.abs(part[:count]).max()) or [np.zeros(len(values))]
    if len(parts) > _MOST_FILTERED:
        parts[_MOST_FILTERED - 1 :] = [_total(np.transpose(parts[_MOST_FILTERED - 1 :]), count)]
    return np.transpose(parts), np.reshape(directions, (len(directions), region.driven)).T


def _total(signals: Array, count: int) -> Array:
    """One potential that stands for all signals: their sum, each with the sign that cancels least."""
    total = np.zeros(len(signals))
    for signal in signals.T:
        total += signal * (1 if total[:count] @ signal[:count] >= 0 else -1)
    return total


def _less_past(signals: Array, delay: int) -> Array:
    return signals - np.pad(signals[:-delay], ((delay, 0), (0, 0)))


def _snapshots(values: Array, strengths: Array) -> Array:
    """Rows of `values`, each as far as can be from rest and from those before it."""
    energies, chosen = values * strengths, []
    distances = np.linalg.norm(energies, axis=1)
    for _ in range(_SNAPSHOTS - 1):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(energies - energies[chosen[-1]], axis=1))
    return np.vstack([0 * values[0], values[chosen]])


def strength(region: Region, direction: Array) -> float:
    """The range of the potential that these coefficients make, with the hoppings of a row added up."""
    entries, diagonal = region.terms[:, : len(direction)] @ direction, region.rows == region.columns
    levels = np.r_[0, direction[: len(region.cells)], entries[diagonal].real]
    hoppings = np.bincount(region.rows[~diagonal], np.abs(entries[~diagonal]), 1)
    return float(np.ptp(levels) + hoppings.max())


def _measured(signals: Array, step: float, distances: Array, trusted: float) -> tuple[Array, Array]:
    """The tail and the action at each distance, for signals over three times the run.

    The frequency ω lifts the share 1 − x/|ω| of its electrons further than x from mu, so that is the filter.
    """
    from scipy import fft
    from scipy.special import erfc

    count = len(signals) // 3
    potential, size = _total(signals, count), fft.next_fast_len(4 * count)
    phase = step * (np.cumsum(potential) - potential / 2)
    transforms = fft.fft(signals.T * np.exp(1j * phase), size)
    omega, amplitudes = np.abs(fft.fftfreq(size, step / (2 * np.pi))), step * np.abs(transforms).sum(axis=0)
    omega[0] = omega[1] * 1e-3
    tail, action = np.zeros((2, len(distances)))
    resolved, which = np.unique(np.minimum(distances, omega.max() / 3), return_inverse=True)
    for k, distance in enumerate(resolved):
        beyond = np.clip((omega / distance - 1) / _EDGE, -10, None)
        rounded = (
            (beyond * erfc(-beyond) + np.exp(-(np.minimum(beyond, 10) ** 2)) / np.sqrt(np.pi)) * _EDGE / 2
        )
        last = count if trusted == np.inf else max(count - int(trusted / distance / step), 0)
        passed = fft.ifft(transforms * (rounded * distance / omega))[:, :last]
        tail[k] = np.abs(passed).sum(axis=0).max(initial=0)
        action[k] = amplitudes[omega >= min(distance * _STEEP, omega.max() / 3)].max()
    return tail[which], action[which]
