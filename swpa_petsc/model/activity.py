"""How large the coefficients c(t) of the terms of H get, and how much they change, up to some time.

A level that is far from resonance follows the drives adiabatically. Integrating its response by parts leaves
only the size of c, its jumps, and the total variations of c and dc/dt. So these few sums bound what the
drives can do to such a level, which is how the error of separating a hard wall is judged.
"""

import math
from collections.abc import Iterable

import numpy as np

from ..numerics import chebyshev
from ..numerics.arrays import Array
from .region import Region
from .survey import Piece
from .waveforms import Repetition

_MARGIN = 1.03  # makes up for the 2 % by which the outline of a piece may miss its extrema


class Activity:
    """Bounds on `size` coefficients c, which are 0 before t = 0. Each array has one entry for each.

    - `largest` and `steepest` bound |c| and |dc/dt|.
    - `jumps` is the sum of the moduli of the jumps of c.
    - `travel` is the total variation ∫|dc|, and `bends` that of dc/dt. Both include the jumps.
    - `unresolved` is the area ∫|c − polynomial| dt of a part whose course is not known.

    `duration` is the length of time that has been counted.
    """

    def __init__(self, size: int) -> None:
        self.largest, self.steepest = np.zeros((2, size))
        self.jumps, self.travel, self.bends, self.unresolved = np.zeros((4, size))
        self.duration = 0.0
        self._last = np.zeros((2, size))  # c and dc/dt at the end of the last piece

    def add(self, pieces: Iterable[Piece], terms: slice | Array, repeats: float = 1.0) -> None:
        """Count the next `pieces` of the coefficients `terms`, as if they came `repeats` times in a row."""
        for piece in pieces:
            course = np.array([piece.outline(), piece.outline(derivative=1)])  # (2, times, coefficients)
            jump, slope_jump = np.abs(course[:, 0] - self._last[:, terms])
            variation, slope_variation = _MARGIN * np.abs(np.diff(course, axis=1)).sum(axis=1)
            peak, slope_peak = _MARGIN * np.abs(course).max(axis=1)
            self.largest[terms] = np.maximum(self.largest[terms], peak)
            self.steepest[terms] = np.maximum(self.steepest[terms], slope_peak)
            self.jumps[terms] += repeats * jump
            self.travel[terms] += repeats * (jump + variation)
            self.bends[terms] += repeats * (slope_jump + slope_variation)
            self._last[:, terms] = course[:, -1]

    def add_samples(self, values: Array, terms: Array, start: float, end: float) -> None:
        """Count coefficients that are known only by their `values` at the Chebyshev nodes of [start, end].

        What the last terms of the series leave open could oscillate at any frequency, so it is `unresolved`.
        """
        series = chebyshev.fit(values)
        self.add([Piece(start, end, series)], terms)
        # An unresolved tone is spread evenly over all terms, so the last two hold about 1/√count of it.
        remainder = math.sqrt(len(series)) * np.abs(series[-2:]).sum(axis=0)
        self.unresolved[terms] += remainder * (end - start)
        self.duration += end - start

    def survey(self, region: Region, end: float, energy: float, longest: float = math.inf) -> None:
        """Count the drives of `region` from `duration` on to the time `end`, missing at most `energy` of H.

        A drive that does not repeat is read for no more than the time `longest`, and is taken to go on
        alike. That is good enough only for an estimate of the cost.
        """
        if end <= self.duration:
            return
        resolution, unit = region.resolution(energy), region.system.energy_unit
        for drive, terms in zip(region.drives, region.drive_terms()):
            for first, last, repeats in _typical_intervals(drive.cycle(), self.duration, end, longest):
                if last > first:
                    self.add(drive.pieces(first, last, resolution[terms].min(), unit), terms, repeats)
        self.duration = end

    def joined(self, other: "Activity", duration: float) -> "Activity":
        """Return bounds on the sum of both sets of coefficients.

        The `other` coefficients are taken to go on as they have done, until they have lasted for `duration`.
        """
        repeats = max(duration / other.duration, 1) if other.duration else 1
        both = Activity(len(self.largest))
        both.largest = self.largest + other.largest
        both.steepest = self.steepest + other.steepest
        both.jumps = self.jumps + repeats * other.jumps
        both.travel = self.travel + repeats * other.travel
        both.bends = self.bends + repeats * other.bends
        both.unresolved = self.unresolved + repeats * other.unresolved
        both.duration, both._last = self.duration, self._last.copy()
        return both


def _typical_intervals(
    cycle: Repetition | None, start: float, end: float, longest: float
) -> list[tuple[float, float, float]]:
    """Return intervals (first, last, repeats) that stand for all of [start, end] if each counts so often."""
    if cycle is None:
        return [(start, min(start + longest, end), max((end - start) / longest, 1))]
    since, period = max(cycle.since, start), cycle.period
    if not period or since + 3 * period > end:  # with fewer than three cycles, nothing would be saved
        return [(start, end, 1)]
    # The second cycle stands for all later ones, since like them it starts where a cycle has ended.
    count = math.floor((end - since) / period)
    return [
        (start, since + period, 1),
        (since + period, since + 2 * period, count - 1),
        (since + count * period, end, 1),
    ]
