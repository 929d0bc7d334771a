"""Chooses the sidebands and the energies for one region, and adds more until the ladder's ends are idle."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import RunError
from ..leads.fermi import Fermi
from ..leads.wires import Port
from ..linalg.ranks import Communicator, on_root
from ..numerics.arrays import Array
from .frame import Frame
from .ladder import Ladder, Leads
from .poles import Trapped
from .readings import Reading
from .zone import Zone

R = TypeVar("R", bound=Reading)
_FARTHEST_CONTINUUM = 300  # rungs from mu; states that would need more quanta to escape count as bound
_MOST_RUNGS = 4000
_GROWTH = 1.3
_GENERIC = 0.3819660113  # of ω: the zone starts where no symmetry puts a state


class Integral(NamedTuple):
    values: Array
    doubt: float  # the error where it could not be brought below tol, else 0
    trapped: list[Trapped]


class Solver:
    """Between `_low` and `_high` the leads are filled unlike each other; `_margin` rungs lie beyond."""

    def __init__(
        self, frame: Frame, ports: Sequence[list[Port]], fermi: Fermi, tol: float, world: Communicator
    ) -> None:
        self.frame, self._fermi, self._tol, self._world = frame, fermi, tol, world
        self._leads = Leads(frame, ports, fermi)
        self._unit = frame.region.system.energy_unit
        windows = [f.window(tol / 100) for f in (fermi, *(outlet.fermi for outlet in self._leads.outlets))]
        self._low, self._high = min(low for low, _ in windows), max(high for _, high in windows)
        self._margin = 0
        if frame.order:
            self._reach_continuum()
            self._margin = on_root(world, self._first_margin)
        self.zone = self._zone(self._margin)

    def _reach_continuum(self) -> None:
        """In a gap, what fills a state comes from the nearest bands."""
        thresholds, far = self._leads.thresholds, _FARTHEST_CONTINUUM * self.frame.omega
        below, above = thresholds[thresholds <= self._low][-1:], thresholds[thresholds >= self._high][:1]
        if len(below) and self._low - below[0] < far and not self._leads.are_open(self._low):
            self._low = below[0]
        if len(above) and above[0] - self._high < far and not self._leads.are_open(self._high):
            self._high = above[0]

    def _zone(self, margin: int) -> Zone:
        """One ω of energies with sources on all rungs, or a wide window with sources on the middle one."""
        omega, mu, width = self.frame.omega, self._fermi.mu, self._high - self._low
        # At kT = 0 the step is rounded on a scale that rounding cannot reach: a level at mu is half full.
        sharpest = self._unit * min(1e-15 / self._tol, 1e-8)
        wide = not margin or (width > (12 * margin + 50) * omega and self._leads.are_open(mu))
        if wide:
            first, last, beyond = -margin, margin, margin * omega + width * _GENERIC / 30
            start, end = self._low - beyond, self._high + beyond
        else:
            start, end = mu - _GENERIC * omega, mu + (1 - _GENERIC) * omega
            first = math.floor((self._low - start) / omega) - margin
            last = math.floor((self._high - start) / omega) + margin
        if last - first >= _MOST_RUNGS:
            raise RunError(
                f"The periodic state needs more than {_MOST_RUNGS} sidebands at the angular frequency "
                f"{omega:g}; for so slow a drive use Stationary(system, time=t) or simulate."
            )
        counted = (np.arange(first, last + 1) == 0) | (not wide)
        return Zone(Ladder(self.frame, self._leads, first, last, sharpest), start, end, counted, self._fermi)

    def _first_margin(self) -> int:
        """One over which what starts near mu dies away, at a few energies."""
        edge = self.frame.stride
        margin = max(self.frame.order // 2, 2) + edge
        while True:
            zone = self._zone(margin)
            ladder, leaks = zone.ladder, []
            sources = ladder.generic(2).reshape(ladder.count, -1)
            sources[:margin] = sources[-margin:] = 0
            for energy in zone.start + (zone.end - zone.start) * (np.arange(5) + _GENERIC) / 5:
                states = ladder.factorise(energy).solve(sources.reshape(ladder.size, 2))
                by_rung = (np.abs(states.reshape(ladder.count, -1)) ** 2).sum(axis=1)
                leaks.append(max(by_rung[:edge].max(), by_rung[-edge:].max()) / by_rung.max())
            if max(leaks) < self._tol / 10:
                return margin
            margin = math.ceil(margin * _GROWTH)

    def integrate(self, make: Callable[[Ladder], R]) -> tuple[R, Integral]:
        """The reading for the ladder that proved long enough, and its integral over real energies."""
        while True:
            zone, tol = self.zone, self._tol
            reading = make(zone.ladder)
            # On a small energy scale the results are small too, and should keep their digits.
            span = zone.end - zone.start + np.ptp(zone.ladder.offsets)
            accuracy = tol * min(span / self._unit, 1)
            if not span:
                return reading, Integral(np.zeros(1), 0.0, [])
            pieces = zone.integrate(reading, accuracy, tol, self._world)
            spill = np.abs(np.sum([piece.spill for piece in pieces], axis=0)).max(initial=0)
            if spill <= max(accuracy, tol / 10):
                values, doubt = np.sum([p.values for p in pieces], axis=0), sum(p.doubt for p in pieces)
                return reading, Integral(values, doubt, [p.trapped for p in pieces if p.trapped])
            self._margin = math.ceil(self._margin * _GROWTH**2)
            self.zone = self._zone(self._margin)
