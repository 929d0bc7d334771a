"""How large the coefficients of H get, and how much they change, up to some time.

These few sums bound what the drives can do to a level that is far from resonance with them.
"""

import math
from collections.abc import Iterable
from copy import deepcopy

import numpy as np
from numpy.polynomial.chebyshev import chebder

from ..numerics import chebyshev
from ..numerics.arrays import Array
from .drives import Drive
from .region import Region
from .survey import Piece

_POINTS_PER_TERM = 8  # at which a series is evaluated; its extrema are then found within 2 %
_MARGIN = 1.03  # which makes up for that


class Activity:
    """Each attribute has one entry for each coefficient c, which is 0 before t = 0.

    - `largest` and `steepest` bound |c| and |dc/dt|.
    - `jumps` is the sum of the jumps of c.
    - `travel` is the total variation of c, and `bends` that of dc/dt. Both include the jumps.
    - `unresolved` is the area ∫|c − polynomial| dt of a part whose course is not known.
    """

    def __init__(self, size: int) -> None:
        self.largest, self.steepest, self.jumps = np.zeros((3, size))
        self.travel, self.bends, self.unresolved = np.zeros((3, size))
        self.duration = 0.0  # that has been looked at
        self._last = np.zeros((2, size))  # c and dc/dt at the end of the last piece

    def add(self, pieces: Iterable[Piece], terms: slice | Array, repeats: float = 1.0) -> None:
        """Count the next `pieces` of the coefficients `terms`, as if they came so many times in a row."""
        for start, end, series in pieces:
            points = chebyshev.extrema(_POINTS_PER_TERM * (len(series) - 1) + 2, 1.0)
            curves = series, np.ascontiguousarray(chebder(series, scl=2 / (end - start)))
            course = np.array([chebyshev.evaluate(curve, points, 0, 1) for curve in curves])
            leaps = np.abs(course[:, 0] - self._last[:, terms])
            totals = repeats * (leaps + _MARGIN * np.abs(np.diff(course, axis=1)).sum(axis=1))
            peaks = _MARGIN * np.abs(course).max(axis=1)
            self.largest[terms] = np.maximum(self.largest[terms], peaks[0])
            self.steepest[terms] = np.maximum(self.steepest[terms], peaks[1])
            self.jumps[terms] += repeats * leaps[0]
            self.travel[terms] += totals[0]
            self.bends[terms] += totals[1]
            self._last[:, terms] = course[:, -1]

    def add_samples(self, values: Array, terms: Array, start: float, end: float) -> None:
        """Count coefficients that are known only by their `values` at Chebyshev nodes.

        What the last terms of the series leave open could oscillate at any frequency.
        """
        series = chebyshev.fit(values)
        self.add([Piece(start, end, series)], terms)
        # An unresolved tone is spread evenly over all terms, so the last two hold about 1/√count of it.
        remainder = math.sqrt(len(series)) * np.abs(series[-2:]).sum(axis=0)
        self.unresolved[terms] += remainder * (end - start)
        self.duration += end - start

    def survey(self, region: Region, end: float, energy: float, longest: float = math.inf) -> None:
        """Go on to the time `end` with the drives of `region`, missing at most `energy` of H.

        A drive that does not repeat is read for no more than the time `longest`, and is taken to go on
        alike. That is good enough only for an estimate of the cost.
        """
        resolution, unit = region.resolution(energy), region.system.energy_unit
        for drive, terms in zip(region.drives, region.drive_terms()):
            for first, last, repeats in _stretches(drive, self.duration, end, longest):
                if last > first:
                    self.add(drive.pieces(first, last, resolution[terms].min(), unit), terms, repeats)
        self.duration = max(self.duration, end)

    def joined(self, other: "Activity", duration: float) -> "Activity":
        """With the `other` coefficients added, which are taken to go on alike for that `duration`."""
        both, repeats = deepcopy(self), max(duration / (other.duration or math.inf), 1)
        both.largest, both.steepest = self.largest + other.largest, self.steepest + other.steepest
        both.jumps, both.travel = self.jumps + repeats * other.jumps, self.travel + repeats * other.travel
        both.bends = self.bends + repeats * other.bends
        both.unresolved = self.unresolved + repeats * other.unresolved
        return both


def _stretches(drive: Drive, start: float, end: float, longest: float) -> list[tuple[float, float, float]]:
    """Intervals that stand for all of [start, end], each with the number of times that it counts."""
    if end <= start:
        return []
    cycle = drive.cycle()
    if cycle is None:
        return [(start, min(start + longest, end), max((end - start) / longest, 1))]
    since, period = max(cycle[0], start), cycle[1]
    if not period or since + 3 * period > end:
        return [(start, end, 1)]
    # The second cycle starts from the end of the first, as all later ones do.
    count = math.floor((end - since) / period)
    second = since + period, since + 2 * period, count - 1
    return [(start, since + period, 1), second, (since + count * period, end, 1)]
