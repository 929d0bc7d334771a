"""The biases and drives long after they were switched on, and their common period.

Each becomes a constant plus cycles. A built-in waveform says from when on it repeats, and with what period.
A function is sampled very late, and must then repeat with the period that the user gave. The phase of a
bias U is ∫₀ᵗ U dt = V t + χ(t), with the mean *voltage* V and the periodic *ripple* χ.
"""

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
_PHASE_STEP = 4  # in inverse energy units: the time scale on which a waveform is integrated up to its cycle


class _LateDrive(NamedTuple):
    """A drive's coefficients at late times: `constant` plus the sum of the `cycles`."""

    constant: Array
    cycles: list[Cycle]
    phase: float = 0.0  # by which the integral from t = 0 exceeds mean · t and the cycles' ripples

    def at(self, times: Array) -> Array:
        """Return the coefficients (times, coefficients)."""
        return sum((cycle.at(times) for cycle in self.cycles), np.tile(self.constant, (len(times), 1)))

    def ripple(self, times: Array) -> Array:
        """Return χ (times, 1) of a bias."""
        return sum((cycle.ripple(times) for cycle in self.cycles), np.zeros((len(times), 1))) + self.phase

    def mean(self) -> Array:
        """Return the mean of each coefficient."""
        return sum((cycle.mean for cycle in self.cycles), self.constant)

    def size(self) -> Array:
        """Return a bound on the modulus of each coefficient."""
        return sum((cycle.size for cycle in self.cycles), np.abs(self.constant))

    def noise(self) -> Array:
        """Return the error with which each coefficient is known."""
        return sum((cycle.noise for cycle in self.cycles), np.zeros(len(self.constant)))


class LateDrives:
    """What remains of a system's biases and drives at late times.

    `frequencies` lists the angular frequency of each cycle, with its name for messages. Lead k has the mean
    bias `voltages[k]`. A function has no known period, and is taken to have `period`.
    """

    def __init__(self, system: System, period: float | None) -> None:
        self._period = period
        self._unit = system.energy_unit
        self.frequencies: list[tuple[str, float]] = []
        self._biases = [
            self._settle(lead.bias or Step(0.0), 1.0, f"the bias of lead {k}", lead.turns_contact)
            for k, lead in enumerate(system.leads)
        ]
        self.voltages = np.concatenate([bias.mean() for bias in self._biases])
        self._drives = [self._settle_drive(drive, f"drive {k}") for k, drive in enumerate(system.drives)]

    def _settle_drive(self, drive: Drive, name: str) -> _LateDrive:
        """Return the late form of one of the system's drives."""
        if isinstance(drive, EntryDrive):
            return _LateDrive(np.zeros(drive.size), [self._given_cycle(drive, 1.0, name)])
        return self._settle(drive.waveform, largest(drive.matrix) or 1.0, name, with_phase=False)

    def _settle(self, waveform: Waveform, strength: float, name: str, with_phase: bool) -> _LateDrive:
        """Return the late form of a waveform that multiplies energies of this `strength`.

        Its `phase` is found only `with_phase`, since only a condensate remembers it.
        """
        constant, cycles, phase = 0.0, [], 0.0
        for part in waveform.settled():
            drive = Drive(part, None)
            known = drive.cycle()
            if known is not None and not known.period:  # the part ends on a constant
                start, final = max(known.since, 0.0), drive.final()
                mean = drive.waveform(start) if final is None else final
                constant += mean
            else:
                if known is None:
                    cycle = self._given_cycle(drive, strength, name)
                else:
                    cycle = self._known_cycle(drive, max(known.since, 0.0), known.period, name)
                cycles.append(cycle)
                start, mean = cycle.start, float(cycle.mean[0])
            if with_phase:
                phase += float(part.integrator(_PHASE_STEP / self._unit)(np.array([start]))[0]) - mean * start
        return _LateDrive(np.array([constant]), [cycle for cycle in cycles if cycle.size.any()], phase)

    def _known_cycle(self, drive: Drive, since: float, period: float, name: str) -> Cycle:
        """Return the cycle of a built-in waveform, and note its frequency unless it is zero throughout."""
        cycle = Cycle(drive, since, period, 0.0, self._unit)
        if not cycle.size.any():
            return cycle
        turns = (self._period or period) / period
        if abs(turns - round(turns)) > _EQUAL * turns:
            raise InputError(f"period={self._period!r} is no multiple of the period {period!r} of {name}.")
        self.frequencies.append((name, 2 * np.pi / period))
        return cycle

    def _given_cycle(self, drive: Drive, strength: float, name: str) -> Cycle:
        """Return the cycle of a function, which must be the same in the next period and twice as late."""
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
        """Return the times from 0 to the common `period` between which all biases and drives are smooth."""
        cycles = [cycle for late in (*self._biases, *self._drives) for cycle in late.cycles]
        return np.concatenate([[], *(cycle.edges(period) for cycle in cycles)])

    def coefficients(self, times: Array) -> Array:
        """Return the coefficients (times, coefficients) of the system's drives."""
        return np.hstack([np.empty((len(times), 0)), *(drive.at(times) for drive in self._drives)])

    def sizes(self) -> Array:
        """Return a bound on each coefficient of the system's drives."""
        return np.concatenate([[], *(drive.size() for drive in self._drives)])

    def noises(self) -> tuple[Array, Array]:
        """Return the errors with which the drives' coefficients are known, and with which the ripples are."""
        phases = [sum(float(x.noise[0]) * x.period for x in bias.cycles) for bias in self._biases]
        return np.concatenate([[], *(drive.noise() for drive in self._drives)]), np.array(phases, float)

    def biases(self, times: Array) -> Array:
        """Return the biases U (times, leads)."""
        return np.hstack([bias.at(times) for bias in self._biases])

    def ripples(self, times: Array) -> Array:
        """Return χ (times, leads). A lead without charge has no phase, so its χ lacks a constant."""
        return np.hstack([bias.ripple(times) for bias in self._biases])


def common_frequency(frequencies: Sequence[tuple[str, float]]) -> float:
    """Return the largest frequency of which all the named ones are multiples; 0 if there are none."""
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
