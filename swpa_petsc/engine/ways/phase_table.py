"""The propagator of a period under a periodic drive, as a Fourier series in the drive's phase.

The drive's own period, its *cycle*, need not fit that of the remaps, so each period starts at another phase
of the drive. But the propagator is a smooth and periodic function of that phase. A few propagators at evenly
spaced phases therefore give all others by trigonometric interpolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.ranks import Ranks, largest
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..span import Span

# Where between two tabulated phases a table is checked. The small multiples of the golden section stay
# furthest from whole numbers, so no harmonic that the table mistakes for another looks the same there.
_GOLDEN = (3 - 5**0.5) / 2
# The following are in units of the error that one step of TS may make.
_ALLOWED_MISS = 3  # of the columns in that check; TS takes at least so many steps in a period
_ALLOWED_PSI_MISS = 30  # of ψ, whose error is made once, while those of the columns add up over the periods
_LAST_HARMONIC = 10  # the size of the highest harmonic below which a table is worth the check; empirical
_OTHER_TAILS = 100  # the same for its two neighbours, and for the last Chebyshev term of ψ


class PhaseTable(NamedTuple):
    """Fourier series (harmonics, …) for a drive whose cycles of this `length` start at the time `origin`."""

    origin: float
    length: float
    columns: Array  # (harmonics, this rank's active rows, the tabulated columns of the propagator)
    readout: Array  # (harmonics, Chebyshev degrees over the period, watched orbitals, those columns)

    def at(self, span: Span, times: Array) -> tuple[Array, Array]:
        """Return the columns of the propagator of `span`, and their ψ at `times`."""
        columns, series = self.at_phase((span.start - self.origin) / self.length % 1)
        return columns, chebyshev.evaluate(series, times, span.start, span.end)

    def at_phase(self, phase: float) -> tuple[Array, Array]:
        """Return the columns and the series of ψ for a period that starts at this fraction of the cycle."""
        harmonics = np.fft.fftfreq(len(self.columns), 1 / len(self.columns))
        waves = np.exp(2j * np.pi * harmonics * phase)
        return np.tensordot(waves, self.columns, 1), np.tensordot(waves, self.readout, 1)

    def tail(self) -> float:
        """Return the step accuracy for which the last terms of the series would be just small enough."""
        last = len(self.columns) // 2
        highest = max(_largest_entry(self.columns[last]), _largest_entry(self.readout[last]))
        others = max(_largest_entry(self.columns[[last - 1, last + 1]]), _largest_entry(self.readout[:, -1]))
        return max(highest / _LAST_HARMONIC, others / _OTHER_TAILS)

    def miss(self, phase: float, columns: Array, series: Array) -> float:
        """Return the step accuracy that the table just meets at `phase`, given the true values there."""
        own_columns, own_series = self.at_phase(phase)
        return max(
            _largest_entry(own_columns - columns) / _ALLOWED_MISS,
            _largest_entry(own_series - series) / _ALLOWED_PSI_MISS,
        )


def _largest_entry(array: Array) -> float:
    """Return the largest modulus in an array, which may be empty."""
    return float(np.abs(array).max(initial=0))


def fewest_phases(radians: float, accuracy: float) -> int:
    """Return the number of phases to begin with, for a drive that turns an amplitude by up to `radians`.

    The harmonics of exp(i · radians · cos φ) are the Chebyshev coefficients of a plain wave. Both signs of
    each harmonic need a phase, and one more harmonic shows that the series has ended.
    """
    return 2 * (chebyshev.nodes_needed(2 * radians, _OTHER_TAILS * accuracy) + 1)


def learn(
    ranks: Ranks,
    integrate: Callable[[float], tuple[Array, Array]],
    origin: float,
    length: float,
    fewest: int,
    most: float,
    accuracy: float,
) -> PhaseTable | None:
    """Tabulate at `fewest` phases, and double them until the series converge. Return None beyond `most`.

    `integrate(delay)` gives the columns, and the Chebyshev series of their ψ, for the period that starts at
    `origin` + delay. On evenly spaced phases a high harmonic of the drive passes for a low one, however
    small the last terms of the series are. So the table must also predict a period between two phases.
    """
    known: dict[float, tuple[Array, Array]] = {}
    count = fewest
    while count <= most:
        phases = (np.arange(count) / count).tolist()
        known |= {phase: integrate(phase * length) for phase in phases if phase not in known}
        columns, series = zip(*(known[phase] for phase in phases))
        table = PhaseTable(
            origin, length, np.fft.fft(columns, axis=0) / count, np.fft.fft(series, axis=0) / count
        )
        if largest(ranks.world, table.tail()) < accuracy:
            between = (count // 3 + _GOLDEN) / count
            if largest(ranks.world, table.miss(between, *integrate(between * length))) < accuracy:
                return table
        count *= 2
    return None
