"""The biases and drives long after they were switched on, and their common period."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.drives import Drive, EntryDrive
from ..model.matrices import largest
from ..model.system import System
from ..model.waveforms import Step, Waveform
from ..numerics.arrays import Array
from .cycle import Cycle

_LONGEST = 100  # the common period, in periods of the slowest drive
_EQUAL = 1e-10  # relative difference of frequencies that counts as none
_REPEATS = 1e-8  # and that of a function from one period to another
_NEGLIGIBLE = 1e-16  # in energy units: rounding hides a smaller change of H
_SETTLED = (256, 4096)  # periods after which a function is expected to repeat


class _Late(NamedTuple):
    """A drive's coefficients at late times: `constant` plus the sum of the `cycles`."""

    constant: Array
    cycles: list[Cycle]

    def at(self, times: Array) -> Array:
        return sum((cycle.at(times) for cycle in self.cycles), np.tile(self.constant, (len(times), 1)))

    def mean(self) -> Array:
        return sum((cycle.mean for cycle in self.cycles), self.constant)

    def size(self) -> Array:
        return sum((cycle.size for cycle in self.cycles), np.abs(self.constant))

    def noise(self) -> Array:
        return sum((cycle.noise for cycle in self.cycles), 0 * self.constant)


class LateDrives:
    """What remains at late times: constants, and parts with the angular `frequencies` (by their names).

    Lead k has the mean bias `voltages[k]`. A function has no known period, and is taken to have `period`.
    """

    def __init__(self, system: System, period: float | None) -> None:
        self._period, self._unit = period, system.energy_unit
        self.frequencies: list[tuple[str, float]] = []
        self._biases, offsets = [], []
        for k, lead in enumerate(system.leads):
            bias, offset = self._settle(
                lead.bias or Step(0.0), 1.0, f"the bias of lead {k}", lead.turns_contact
            )
            self._biases.append(bias)
            offsets.append(offset)
        self._offsets, self.voltages = np.array(offsets), np.concatenate([x.mean() for x in self._biases])
        self._drives = [self._settle_drive(drive, f"drive {k}") for k, drive in enumerate(system.drives)]

    def _settle_drive(self, drive: Drive, name: str) -> _Late:
        if isinstance(drive, EntryDrive):
            return _Late(np.zeros(drive.size), [self._given_cycle(drive, 1.0, name)])
        return self._settle(drive.waveform, largest(drive.matrix) or 1.0, name, False)[0]

    def _settle(
        self, waveform: Waveform, strength: float, name: str, with_phase: bool
    ) -> tuple[_Late, float]:
        """The late form of a waveform that multiplies energies of this `strength`.

        `with_phase` adds the constant by which its integral from t = 0 exceeds mean · t and the ripples.
        """
        constant, cycles, offset = 0.0, [], 0.0
        for part in waveform.settled():
            drive = Drive(part, None)
            cycle: Cycle | tuple[float, float]
            if (known := drive.cycle()) is None:
                cycle = self._given_cycle(drive, strength, name)
            else:
                cycle = self._known_cycle(drive, max(known[0], 0.0), known[1], name)
            if isinstance(cycle, Cycle):
                cycles.append(cycle)
                start, mean = cycle.start, float(cycle.mean[0])
            else:
                start, mean = cycle
                constant += mean
            if with_phase:
                offset += float(part.integrator(4 / self._unit)(np.array([start]))[0]) - mean * start
        return _Late(np.array([constant]), cycles), offset

    def _known_cycle(
        self, drive: Drive, since: float, period: float, name: str
    ) -> Cycle | tuple[float, float]:
        """That of a built-in waveform. For one that ends on a constant: from when on, and its value."""
        if not period:
            final = drive.final()
            return since, drive.waveform(since) if final is None else final
        cycle = Cycle(drive, since, period, 0.0, self._unit)
        if not cycle.size.any():
            return since, 0.0
        turns = (self._period or period) / period
        if abs(turns - round(turns)) > _EQUAL * turns:
            raise InputError(f"period={self._period!r} is no multiple of the period {period!r} of {name}.")
        self.frequencies.append((name, 2 * np.pi / period))
        return cycle

    def _given_cycle(self, drive: Drive, strength: float, name: str) -> Cycle:
        """That of a function, which must be the same in the next period and in one twice as late."""
        period, negligible = self._period, _NEGLIGIBLE * self._unit / strength
        if period is None:
            raise InputError(f"The period of {name} is not known, since it is a function: give period=.")
        for count in _SETTLED:
            cycles = (
                Cycle(drive, n * period, period, negligible, self._unit)
                for n in (count, count + 1, 2 * count + 1)
            )
            first = next(cycles)
            if not any(first.differs_from(later, _REPEATS) for later in cycles):
                self.frequencies.append((name, 2 * np.pi / period))
                return first
        raise InputError(f"The function for {name} does not repeat with period={period:g} at late times.")

    def edges(self, period: float) -> Array:
        """The times from 0 to the common `period` between which all biases and drives are smooth."""
        cycles = [cycle for late in (*self._biases, *self._drives) for cycle in late.cycles]
        return np.concatenate([[], *(cycle.edges(period) for cycle in cycles)])

    def coefficients(self, times: Array) -> Array:
        """Those of the system's drives, shape (times, coefficients)."""
        return np.hstack([np.empty((len(times), 0)), *(drive.at(times) for drive in self._drives)])

    def sizes(self) -> Array:
        """A bound on each of those coefficients."""
        return np.concatenate([[], *(drive.size() for drive in self._drives)])

    def noises(self) -> tuple[Array, Array]:
        """The errors with which those coefficients are known, and those of each lead's ripple."""
        phases = [sum(float(x.noise[0]) * x.period for x in bias.cycles) for bias in self._biases]
        return np.concatenate([[], *(drive.noise() for drive in self._drives)]), np.array(phases, float)

    def biases(self, times: Array) -> Array:
        """U (times, leads)."""
        return np.hstack([bias.at(times) for bias in self._biases])

    def ripples(self, times: Array) -> Array:
        """χ (times, leads), the periodic part of ∫₀ᵗ U dt = voltage · t + χ.

        A lead without charge has no phase of its own, so its χ lacks a constant.
        """
        zero = np.zeros((len(times), 1))
        return (
            np.hstack([sum((x.ripple(times) for x in bias.cycles), zero) for bias in self._biases])
            + self._offsets
        )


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
