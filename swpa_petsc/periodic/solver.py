"""Lays out the sidebands and the energies for one region, and adds more until the ladder's ends are idle."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ..leads.fermi import Fermi
from ..leads.wires import Port
from ..linalg.ranks import Communicator, on_root
from ..numerics.arrays import Array
from ..stationary.sea import Sea, fermi_sea
from .frame import Frame
from .ladder import Ladder, Leads
from .reach import GENERIC, GROWTH, needed_reach
from .readings import DensityMatrix, Reading, filled_sea
from .zone import Integral, Zone

R = TypeVar("R", bound=Reading)
_FARTHEST_CONTINUUM = 300  # rungs from mu; states that would need more quanta to escape count as bound


class Solver:
    """Between `_low` and `_high` the leads are filled unlike each other; `_margin` rungs lie beyond."""

    def __init__(
        self, frame: Frame, ports: Sequence[list[Port]], fermi: Fermi, tol: float, world: Communicator
    ) -> None:
        self.frame, self._fermi, self._tol, self._world = frame, fermi, tol, world
        self._leads = Leads(frame, ports, fermi)
        self._unit = frame.region.system.energy_unit
        fermis = {fermi, *(outlet.fermi for outlet in self._leads.outlets)}
        windows = [f.window(tol / 100) for f in fermis]
        self._low, self._high = min(low for low, _ in windows), max(high for _, high in windows)
        if frame.highest_order:
            self._reach_continuum()
        self.reach = needed_reach(frame, self._leads, (self._low, self._high), fermi, tol, world)
        self._sea: Sea | None = None
        self._lay_out(self.reach.margin)

    def _reach_continuum(self) -> None:
        """In a gap, what fills a state comes from the nearest bands."""
        thresholds, far = self._leads.thresholds, _FARTHEST_CONTINUUM * self.frame.omega
        below, above = thresholds[thresholds <= self._low][-1:], thresholds[thresholds >= self._high][:1]
        if len(below) and self._low - below[0] < far and not self._leads.are_open(self._low):
            self._low = below[0]
        if len(above) and above[0] - self._high < far and not self._leads.are_open(self._high):
            self._high = above[0]

    def _lay_out(self, margin: int) -> None:
        """One ω of energies with sources on all rungs, or a wide window with sources on the middle one."""
        omega, mu, width = self.frame.omega, self._fermi.mu, self._high - self._low
        alone = max(margin, self.reach.link)  # the rungs that a source on the middle one needs on each side
        wide = not margin or (width > (12 * alone + 50) * omega and self._leads.are_open(mu))
        if wide:
            first, last, beyond = -alone, alone, alone * omega + width * GENERIC / 30
            start, end = self._low - beyond, self._high + beyond
        else:
            start, end = mu - GENERIC * omega, mu + (1 - GENERIC) * omega
            first = math.floor((self._low - start) / omega) - margin
            last = math.floor((self._high - start) / omega) + margin
        ladder = Ladder(self.frame, self._leads, self.reach.harmonics, first, last)
        counted = (np.arange(first, last + 1) == 0) | (not wide)
        self.zone = Zone(ladder, start, end, counted, self._fermi, self._tol, self._world)
        self._margin, self._sea = margin, None

    def sea(self) -> Sea:
        """The poles of the Fermi function, for the present ladder."""
        if self._sea is None:
            self._sea = on_root(self._world, partial(fermi_sea, self.zone.ladder, self._fermi, self._tol))
        return self._sea

    def integrate(self, make: Callable[[Ladder], R]) -> tuple[R, Integral]:
        """The reading for the ladder that proved long enough, and its integral over real energies."""
        while True:
            zone, tol = self.zone, self._tol
            reading = make(zone.ladder)
            # On a small energy scale the results are small too, and should keep their digits.
            span = zone.end - zone.start + np.ptp(zone.ladder.offsets)
            accuracy = tol * min(span / self._unit, 1)
            integral = zone.integrate(reading, accuracy)
            if integral.spill <= max(accuracy, tol / 10):
                return reading, integral
            self._lay_out(math.ceil(self._margin * GROWTH**2))

    def density_matrix(
        self, pairs: tuple[Array, Array], whole: bool
    ) -> tuple[Array, DensityMatrix, Integral]:
        """The harmonics (orders, pairs) of ρ′, with negative orders at the end.

        A mean is off by the square of the amplitude on the ladder's ends, but a high harmonic by the
        amplitude itself. So for the `whole` period that must fall below tol, as far as the waveforms allow.
        """
        edge, allowed = self.frame.stride, self._tol / 10
        while True:
            ladder = self.zone.ladder
            rho, by_rung = filled_sea(ladder, pairs, self.sea(), self._world)
            on_ends = np.r_[by_rung[:edge], by_rung[-edge:]].max()
            if not (whole and self._margin and on_ends > max(allowed, self.frame.omitted / self._margin)):
                break
            self._lay_out(math.ceil(self._margin * GROWTH))
        reading, integral = self.integrate(partial(DensityMatrix, pairs=pairs))
        if self.zone.ladder is not ladder:
            rho = filled_sea(self.zone.ladder, pairs, self.sea(), self._world)[0]
        return rho + np.fft.ifft(integral.values.reshape(rho.shape), axis=0), reading, integral
