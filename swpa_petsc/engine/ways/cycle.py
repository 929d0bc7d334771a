"""Under a periodic drive, a period's propagator is a smooth function of the drive's phase.

So a few propagators, at evenly spaced phases, give all others by Fourier interpolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.ranks import Ranks, largest
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..span import Span

# Of the distance between two phases. Its small multiples stay furthest from whole numbers.
_GOLDEN = (3 - 5**0.5) / 2
_STEPS = 3  # that TS takes in a period, at least; the series may err by as much as they may


class Cycle(NamedTuple):
    origin: float
    length: float
    columns: Array  # Fourier series of the propagator's columns
    readout: Array  # Fourier series of the Chebyshev series of ψ

    def at(self, span: Span, times: Array) -> tuple[Array, Array]:
        """The columns at the end of `span`, and their ψ at `times`."""
        columns, series = self.at_phase((span.start - self.origin) / self.length % 1)
        return columns, chebyshev.evaluate(series, times, span.start, span.end)

    def at_phase(self, phase: float) -> tuple[Array, Array]:
        """The columns and the series of ψ, for a period that starts at this fraction of the cycle."""
        waves = np.exp(2j * np.pi * np.fft.fftfreq(len(self.columns), 1 / len(self.columns)) * phase)
        return np.tensordot(waves, self.columns, 1), np.tensordot(waves, self.readout, 1)


def learn(
    ranks: Ranks,
    integrate: Callable[[float], tuple[Array, Array]],
    origin: float,
    length: float,
    counts: tuple[int, float],
    accuracy: float,
) -> Cycle | None:
    """Double the number of phases within `counts` until the series converge; else None.

    `integrate(delay)` gives the columns, and ψ at Chebyshev nodes, for the period at origin + delay.
    On evenly spaced phases a high harmonic of the drive passes for a low one, however small the last terms
    of the series are. So the series must also foretell a period that starts between two of the phases.
    """
    samples: dict[float, tuple[Array, Array]] = {}
    count, limit = counts
    while count <= limit:
        phases = (np.arange(count) / count).tolist()
        for phase in phases:
            if phase not in samples:
                columns, psi = integrate(phase * length)
                samples[phase] = columns, chebyshev.fit(psi)
        columns, readout = (
            np.fft.fft([samples[phase][k] for phase in phases], axis=0) / count for k in (0, 1)
        )
        last = count // 2
        tails = [table[last] for table in (columns, readout)]
        tails += [columns[[last - 1, last + 1]] / 10, readout[:, -1] / 10]
        if largest(ranks.world, max(np.abs(tail).max(initial=0) for tail in tails)) < 10 * accuracy:
            cycle, between = Cycle(origin, length, columns, readout), (count // 3 + _GOLDEN) / count
            (found, psi), (foretold, series) = integrate(between * length), cycle.at_phase(between)
            # An error in ψ is made once, while those of the columns add up over the periods.
            misses = np.abs(found - foretold).max(initial=0), np.abs(chebyshev.fit(psi) - series).max() / 10
            if largest(ranks.world, max(misses)) < _STEPS * accuracy:
                return cycle
        count *= 2
    return None
