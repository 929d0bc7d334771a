"""Under a periodic drive, a period's propagator is a smooth function of the drive's phase.

So a few propagators, at evenly spaced phases, give all others by Fourier interpolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.ranks import Ranks
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..span import Span


class Cycle(NamedTuple):
    origin: float
    length: float
    columns: Array  # Fourier series of the propagator's columns
    readout: Array  # Fourier series of the Chebyshev series of ψ

    def at(self, span: Span, times: Array) -> tuple[Array, Array]:
        harmonics = np.fft.fftfreq(len(self.columns), 1 / len(self.columns))
        waves = np.exp(2j * np.pi * harmonics * ((span.start - self.origin) / self.length % 1))
        series = np.tensordot(waves, self.readout, 1)
        return np.tensordot(waves, self.columns, 1), chebyshev.evaluate(series, times, span.start, span.end)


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
        if max(ranks.world.allgather(max(np.abs(tail).max(initial=0) for tail in tails))) < 10 * accuracy:
            return Cycle(origin, length, columns, readout)
        count *= 2
    return None
