"""Lays out the sidebands and the energies for one region, and lengthens the ladder until its ends are idle.

`sidebands.py` predicts the length of the ladder. Each integral then measures how much is excited on the last
rungs, and is repeated on a longer ladder if that is more than `tol` allows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from .. import costs
from ..leads.wires import Chain, PairedChain, Port
from ..linalg.ranks import Communicator, on_root
from ..numerics.arrays import Array
from ..stationary.sea import Sea, fermi_sea
from ..stationary.terminals import Occupations, terminals_of
from .frame import Frame
from .ladder import Ladder
from .readings import DensityMatrix, Reading, filled_sea
from .sidebands import GENERIC, GROWTH, TRUNCATION_SHARE, needed_truncation
from .zone import FERMI_TAIL, Zone, ZoneIntegral

R = TypeVar("R", bound=Reading)
_FARTHEST_CONTINUUM = 300  # rungs from mu; states that would need more quanta to escape count as bound
_OVERHANG = GENERIC / 30  # of its width: a wide zone ends this far beyond the window, on no special energy


class FloquetSolver:
    """The periodic state on the region of `frame`. Its `zone` holds the present ladder."""

    def __init__(
        self,
        frame: Frame,
        ports: Sequence[list[Port]],
        occupations: Occupations,
        tol: float,
        world: Communicator,
    ) -> None:
        self.frame = frame
        self._occupations = occupations
        self._tol = tol
        self._world = world
        # A paired chain's g is infinite only on the edges of its gap, where a quadrature has no nodes.
        terminals = terminals_of(frame.region, ports, frame.shifts, folded=(Chain, PairedChain))
        self._mean = Ladder(frame, terminals, frame.harmonics(math.inf), 0, 0)
        self._window = self._find_window()
        self.truncation = needed_truncation(self._mean, self._window, occupations, tol, world)
        self._sea: Sea | None = None
        self._lay_out(self.truncation.margin)

    def _is_open(self, energy: float) -> bool:
        """Return whether any lead has an open channel at this energy."""
        return bool(self._mean.open_channels(np.array([energy]))[0])

    def _find_window(self) -> tuple[float, float]:
        """Return the energies between which the leads are filled unlike each other.

        An end that lies in a gap moves out to the nearest band, from which a drive fills the states there.
        """
        fermis = self._occupations.in_use(self._mean.terminals)
        ends = [end for fermi in fermis for end in fermi.window(FERMI_TAIL * self._tol)]
        low, high = min(ends), max(ends)
        if self.frame.highest_order:
            thresholds, far = self._mean.thresholds(), _FARTHEST_CONTINUUM * self.frame.omega
            below = thresholds[thresholds <= low].max(initial=-np.inf)
            above = thresholds[thresholds >= high].min(initial=np.inf)
            if low - below < far and not self._is_open(low):
                low = below
            if above - high < far and not self._is_open(high):
                high = above
        return low, high

    def _lay_out(self, margin: int) -> None:
        """Make a ladder and its zone, with `margin` rungs beyond the window.

        The zone is one ω wide, on a ladder that spans the window. If that ladder would be very long, the zone
        spans the window instead, on a short ladder with incoming waves on its central rung only.
        """
        omega, mu = self.frame.omega, self._occupations.base.mu
        low, high = self._window
        short = max(margin, self.truncation.link)  # the rungs on either side of that central one
        if not margin or (high - low > costs.scattering.wide_zone_rungs(short) * omega and self._is_open(mu)):
            first, last = -short, short
            beyond = short * omega + _OVERHANG * (high - low)
            start, end = low - beyond, high + beyond
            counted = np.arange(first, last + 1) == 0
        else:
            start, end = mu - GENERIC * omega, mu + (1 - GENERIC) * omega
            first = math.floor((low - start) / omega) - margin
            last = math.floor((high - start) / omega) + margin
            counted = np.ones(last + 1 - first, bool)
        ladder = Ladder(self.frame, self._mean.terminals, self.truncation.harmonics, first, last)
        self.zone = Zone(ladder, start, end, counted, self._occupations, self._tol, self._world)
        self._margin = margin
        self._sea = None

    def sea(self) -> Sea:
        """Return the poles of the Fermi function for the present ladder."""
        if self._sea is None:
            self._sea = on_root(
                self._world, partial(fermi_sea, self.zone.ladder, self._occupations.base, self._tol)
            )
        return self._sea

    def integrate(self, make: Callable[[Ladder], R]) -> tuple[R, ZoneIntegral]:
        """Return the reading that `make` gives for a ladder that has proved long enough, and its integral."""
        while True:
            zone = self.zone
            reading = make(zone.ladder)
            # On a small energy scale the results are small too, and should keep their digits.
            span = zone.end - zone.start + float(np.ptp(zone.ladder.offsets))
            accuracy = self._tol * min(span / zone.ladder.unit, 1)
            integral = zone.integrate(reading, accuracy)
            if integral.spill <= max(accuracy, TRUNCATION_SHARE * self._tol):
                return reading, integral
            self._lay_out(math.ceil(self._margin * GROWTH**2))

    def density_matrix(
        self, pairs: tuple[Array, Array], whole: bool
    ) -> tuple[Array, DensityMatrix, ZoneIntegral]:
        """Return the harmonics (orders, pairs) of ρ in the frame, with the reading and integral behind them.

        Negative orders come at the end. A mean is off by the square of the amplitude on the ladder's ends,
        but a high harmonic by the amplitude itself. So for the `whole` period that amplitude must fall below
        tol, as far as the waveforms allow.
        """
        edge, allowed = self.frame.stride, TRUNCATION_SHARE * self._tol
        while True:
            ladder = self.zone.ladder
            rho, by_rung = filled_sea(ladder, pairs, self.sea(), self._world)
            on_ends = np.r_[by_rung[:edge], by_rung[-edge:]].max()
            if not (whole and self._margin and on_ends > max(allowed, self.frame.omitted / self._margin)):
                break
            self._lay_out(math.ceil(self._margin * GROWTH))
        reading, integral = self.integrate(partial(DensityMatrix, pairs=pairs))
        if self.zone.ladder is not ladder:
            rho, _ = filled_sea(self.zone.ladder, pairs, self.sea(), self._world)
        return rho + np.fft.ifft(integral.values.reshape(rho.shape), axis=0), reading, integral
