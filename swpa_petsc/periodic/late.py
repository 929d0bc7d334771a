"""The biases and drives long after they were switched on, and their common period."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np

from ..errors import InputError
from ..model.drives import Drive, EntryDrive
from ..model.system import System
from ..model.waveforms import Step, Waveform
from ..numerics.arrays import Array

_LONGEST = 100  # the common period, in periods of the slowest drive
_EQUAL = 1e-10  # relative difference of frequencies, or of a function's values, that counts as none
_GENERIC = (np.arange(37) * 0.6180339887 + 0.271) % 1  # fractions of a period that no symmetry prefers
_SETTLED = (256, 4096)  # periods after which a function is expected to repeat


class LateDrives:
    """What remains at late times: constants, and parts with the angular `frequencies` (by their names).

    Lead k has the mean bias `voltages[k]`. A function has no known period, and is taken to have `period`.
    """

    def __init__(self, system: System, period: float | None) -> None:
        self._period, self._since = period, 0.0
        self.frequencies: list[tuple[str, float]] = []
        biases = [
            self._settle(x.bias or Step(0.0), f"the bias of lead {k}") for k, x in enumerate(system.leads)
        ]
        self._biases = [bias for bias, _ in biases]
        self.voltages = np.array([mean for _, mean in biases])
        self._drives = [self._settle_drive(drive, f"drive {k}") for k, drive in enumerate(system.drives)]
        self._phases = [bias.integrator((period or 1.0) / 4) for bias in self._biases]

    def _settle_drive(self, drive: Drive, name: str) -> Drive:
        if isinstance(drive, EntryDrive):
            self._adopt(drive, name)
            return drive
        return Drive(self._settle(drive.waveform, name)[0], drive.matrix)

    def _settle(self, waveform: Waveform, name: str) -> tuple[Waveform, float]:
        """The waveform without endless tails, and its mean."""
        parts, mean = [Step(0.0), *waveform.settled()], 0.0
        for part in parts:
            since, period = self._adopt(Drive(part, None), name)
            if period:
                area = np.diff(part.integrator(period / 4)(since + np.array([0, period])))[0]
                size = np.abs(part(since + period * _GENERIC)).max()
                mean += area / period if abs(area) > _EQUAL * size * period else 0.0
            else:
                final = part.final()
                mean += part(since + 1.0) if final is None else final
        return reduce(add, parts), mean

    def _adopt(self, drive: Drive, name: str) -> tuple[float, float]:
        """Note from when on, and with which period, a drive repeats."""
        known = drive.cycle()
        since, period = known or self._given_cycle(drive, name)
        since = max(since, 0.0)
        self._since = max(self._since, since)
        if period and (not known or np.ptp(drive.coefficients(since + period * _GENERIC))):
            turns = (self._period or period) / period
            if abs(turns - round(turns)) > _EQUAL * turns:
                raise InputError(
                    f"period={self._period!r} is no multiple of the period {period!r} of {name}."
                )
            self.frequencies.append((name, 2 * np.pi / period))
        return since, period

    def _given_cycle(self, drive: Drive, name: str) -> tuple[float, float]:
        period = self._period
        if period is None:
            raise InputError(f"The period of {name} is not known, since it is a function: give period=.")
        for count in _SETTLED:
            first, *later = (
                drive.coefficients(period * (n + _GENERIC)) for n in (count, count + 1, 2 * count + 1)
            )
            if np.abs(later - first).max() <= 100 * _EQUAL * np.abs(first).max(initial=1e-6):
                return count * period, period
        raise InputError(f"The function for {name} does not repeat with period={period:g} at late times.")

    def _within(self, times: Array, period: float) -> Array:
        """Equivalent times in one period after all has settled."""
        if math.isinf(period):
            return np.full(len(times), self._since + 1.0)
        return period * (math.floor(self._since / period) + 1) + times % period

    def coefficients(self, times: Array, period: float) -> Array:
        """Those of the system's drives, shape (times, coefficients)."""
        late = self._within(times, period)
        return np.hstack([np.empty((len(times), 0)), *(drive.coefficients(late) for drive in self._drives)])

    def biases(self, times: Array, period: float) -> Array:
        """U (times, leads)."""
        late = self._within(times, period)
        return np.reshape([bias(late) for bias in self._biases], (-1, len(times))).T

    def ripples(self, times: Array, period: float) -> Array:
        """χ (times, leads), the periodic part of ∫₀ᵗ U dt = voltage · t + χ."""
        late = self._within(times, period)
        phases = np.reshape([phase(late) for phase in self._phases], (-1, len(times))).T
        return phases - late[:, None] * self.voltages


def common_frequency(frequencies: Sequence[tuple[str, float]]) -> float:
    """The largest of which all are multiples; 0 if there are none."""
    if not frequencies:
        return 0.0
    slowest_name, slowest = min(frequencies, key=lambda named: named[1])
    divisor = 1
    for name, frequency in frequencies:
        ratio = frequency / slowest
        fraction = Fraction(ratio).limit_denominator(_LONGEST)
        divisor = math.lcm(divisor, fraction.denominator)
        if abs(fraction - ratio) > _EQUAL * ratio or divisor > _LONGEST:
            raise InputError(
                f"The drives have no common period: {name} has the angular frequency {frequency:.12g} and "
                f"{slowest_name} has {slowest:.12g}, and all must be whole multiples of one that is at least "
                f"1/{_LONGEST} of the slowest; use simulate instead."
            )
    return slowest / divisor
