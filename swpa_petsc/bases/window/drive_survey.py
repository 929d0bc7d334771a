"""Learns the drives as polynomial pieces (`model/survey.py`), and samples those for their spectrum.

A Fourier transform needs even samples, and a brief pulse could fall between them. But the pieces hold all of
each waveform. So what the samples miss is measured against the pieces, and the samples get denser until
that is negligible. Whatever they still miss is counted at all frequencies.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ... import costs
from ...errors import InputError
from ...model.region import Region
from ...model.survey import Piece, Values, values_at
from ...numerics import chebyshev
from ...numerics.arrays import Array
from . import contact_phases
from .continuation import RUN_LENGTHS
from .spectrum import NEGLIGIBLE_PHASE, OVERSAMPLING, DriveSpectrum, distances_up_to, spectrum_of

_REFINEMENT = 4  # the factor by which the samples get denser
_SPLINE_DEGREE = 5  # of the smooth curve through the samples
_UNRESOLVED_SIGNAL = 0.1  # of the allowed signal, that may lie beyond the samples' highest frequency
_UNRESOLVED_AMPLITUDE = 0.25  # of tol: the same for the Fourier amplitude; both are safety factors


def has_user_function(region: Region) -> bool:
    """Return whether a drive is a user's function, which may end with the run, or change between calls."""
    return any(drive.grain(region.system.energy_unit) < np.inf for drive in region.drives)


def surveyed(region: Region, values: Values, start: float, end: float, tol: float) -> list[Piece]:
    """Return the coefficients `values` from `start` to `end` as pieces, or refuse if those are too many.

    The error of the pieces turns no phase noticeably between t = 0 and `end`.
    """
    cycles = [cycle for drive in region.drives if (cycle := drive.cycle())]
    periods = [period for since, period in cycles if period and 0 <= since < end / 2]
    # Each period of the run's second half takes a mode at least, so too many are refused without a look.
    if all(end / 2 < costs.window.MOST_MODES * period for period in periods):
        time_scale = min(1 / region.system.energy_unit, end)
        survey = region.survey(NEGLIGIBLE_PHASE * tol / end, time_scale, values)
        pieces = list(islice(survey.pieces(start, end), costs.window.MOST_PIECES + len(region.kinks())))
        if pieces and pieces[-1].end >= end:
            return pieces
    raise InputError(f"The drives change too often for the window to hold them until t = {end:g}.")


def drive_spectrum(
    region: Region,
    pieces: Sequence[Piece],
    reach: float,
    allowed: float,
    tol: float,
    padding: Values | None = None,
) -> DriveSpectrum:
    """Return the spectrum of the `pieces`, which run from t = 0 to the horizon.

    H has states up to `reach` from mu, and a signal up to `allowed` may be wholly wrong. The filters need
    the samples continued beyond the horizon, where any smooth values will do (`continuation.py`). `padding`
    gives such values, if the waveforms may be read there; nothing needs to be surveyed for that.
    """
    horizon = pieces[-1].end
    distances = distances_up_to(reach, horizon)

    def measured(count: int, missed: float, distances: Array) -> DriveSpectrum:
        """Return the spectrum from `count` samples in the run, with the potential `missed` as its floor."""
        step = horizon / count
        times = step * (np.arange(RUN_LENGTHS * count) + 0.5)
        values = values_at(pieces, times[:count])
        if padding:
            values = np.vstack([values, padding(times[count:])])
        spectrum = spectrum_of(region, values, step, count, distances, tol)
        return spectrum._replace(
            signals=np.maximum(spectrum.signals, missed),
            fourier_amplitudes=np.maximum(spectrum.fourier_amplitudes, missed * step),
        )

    count, most = costs.window.FEWEST_SAMPLES, costs.window.most_samples(RUN_LENGTHS * region.driven)
    while True:
        missed = _missed_potential(region, pieces, count)
        highest = np.pi * count / horizon / OVERSAMPLING
        if highest > 2 * reach:  # the whole band is resolved; half a jump lies beyond any filter anyway
            return measured(count, missed / 2, distances)
        unresolved = missed  # the signal beyond the highest frequency
        if missed < allowed:
            top = measured(count, missed, np.array([highest]))
            unresolved, amplitude = top.signals[-1], top.fourier_amplitudes[-1]
            if unresolved < _UNRESOLVED_SIGNAL * allowed and amplitude < _UNRESOLVED_AMPLITUDE * tol:
                return measured(count, missed, distances)
        if count >= most:
            break
        count = min(_REFINEMENT * count, most)
    if unresolved < allowed:
        return measured(count, missed, distances)
    # The window takes the whole band in any case, so a coarse spectrum will do.
    return measured(costs.window.FEWEST_SAMPLES, unresolved, distances)


def telling_times(pieces: Sequence[Piece]) -> Array:
    """Return enough Chebyshev nodes of each piece that no feature of its polynomials lies between them."""
    return np.concatenate(
        [chebyshev.nodes(len(piece.series) + 1, piece.start, piece.end) for piece in pieces]
    )


def _missed_potential(region: Region, pieces: Sequence[Piece], count: int) -> float:
    """Return the largest potential by which the pieces differ from a smooth curve through `count` samples."""
    from scipy.interpolate import make_interp_spline

    if not region.driven:
        return 0.0
    step = pieces[-1].end / count
    times, nodes = step * (np.arange(count) + 0.5), telling_times(pieces)
    curve = make_interp_spline(times, values_at(pieces, times), _SPLINE_DEGREE)
    errors = np.abs(curve(nodes) - values_at(pieces, nodes))
    return float((errors * contact_phases.sampled_strengths(region, step)).max())
