"""Checks during a run that its window still serves.

A model is built for the drives as they were known, up to its horizon. It is outgrown if

- the run goes on beyond the horizon;
- a user's function has changed between two calls, or a live term has done something unforeseen, so that
  the spectrum of the drives exceeds the planned one;
- electrons have climbed out of the window by absorbing again and again, which no spectrum shows.

The run is then repeated in a larger model. If the user has fixed the width, it goes on with a warning.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...linalg.ranks import agreed, on_root
from ...model.survey import Piece, values_at
from ...numerics.arrays import Array
from ..basis import Basis, Outgrown
from ..modes import LevelFillings
from ..problem import Problem
from .demand import Demand, precisions_for, typical_precisions
from .drive_survey import drive_spectrum, has_user_function, surveyed, telling_times
from .spectrum import DriveSpectrum, distances_up_to, spectrum_of

_TIME_ROUNDING = 1e-9  # relative: a run that ends no further beyond the horizon ends on it
_UNNOTICED_PHASE = 0.1  # in tol: a change of the drives that turns no phase by more in the run is none

# The margins of the checks, and how much a window grows that fails them. All are empirical.
_TOLERATED_EXCESS = 4.0  # the factor by which a drive may ask for more precision than was planned
_TOLERATED_OUTSIDE = 30.0  # in tol: electrons that may leave the window; each spreads over many orbitals
_THERMAL_ALLOWANCE = 3.0  # a safety factor on the electrons that were near the edges from the start
_GROWTH_FOR_ELECTRONS = 1.5  # of the margin
_GROWTH_FOR_DRIVES = 1.3  # of the margin, at least
_GROWTH_STEP = 1.2  # by which that margin grows further, until it suffices
_TOLERATED_IN_NEW_WINDOW = 2.0  # half of `_TOLERATED_EXCESS`, so that the same drive passes next time

_HISTORY_SAMPLES = 2048  # of the coefficients over the horizon; checkpoints hold them at this spacing
_FEWEST_SAMPLES = 9  # from which their spectrum is judged
_OPEN_RADIANS = 8.0  # before the present, within which a filter's output depends on the unknown future

# (half width, or 0 to keep it; horizon) → the basis for a repeat, or None if the user has fixed the width.
LargerBasis = Callable[[float, float], Basis | None]


@dataclass
class MonitorState:
    """What the monitor knows of a run. It goes into checkpoints."""

    allowed: float  # the signal that may be wholly wrong
    expected_outside: float  # the electrons that may be found outside the window although it serves
    history: Array  # (even times, coefficients): the drives so far, in a run with live terms


class WindowMonitor:
    """The checks of one run, which all ranks make together. They raise `Outgrown`, or add to `warnings`.

    `directions` are the model's. `planned` are the drives that it was built for; after a restart those are
    not known, and the list is empty.
    """

    def __init__(
        self,
        problem: Problem,
        window: Demand,
        directions: Array,
        state: MonitorState,
        larger_basis: LargerBasis,
        planned: list[Piece],
    ) -> None:
        self._problem = problem
        self._window = window
        self._directions = directions
        self._larger_basis = larger_basis
        self._planned = planned
        self._now = 0.0
        self._has_warned = False
        self.state = state
        self.warnings: list[str] = []

    def check_drives_until(self, end: float) -> None:
        """Check the horizon and the user's functions, before the run goes on to `end`."""
        problem, horizon = self._problem, self._window.horizon
        if end > horizon * (1 + _TIME_ROUNDING):
            reason = f"The window was planned up to t = {horizon:g}, and the run goes on to {end:g}."
            # Twice as far each time, so that all repeats together cost little more than the last.
            raise Outgrown(reason, self._larger_basis(0.0, max(end, 2 * horizon)))
        is_just_planned = problem.outputs and self._planned  # `simulate` makes only this one call
        if has_user_function(problem.region) and end > self._now and not is_just_planned:
            self._check_spectrum(lambda: self._changed_spectrum(min(end, horizon)))

    def _changed_spectrum(self, end: float) -> DriveSpectrum | None:
        """Survey the drives anew and return their spectrum, unless they keep to the plan until `end`."""
        region, tol = self._problem.region, self._problem.tol
        now, window = self._now, self._window
        if now >= window.horizon or (self._planned and self._keeps_to_plan(end)):
            return None
        past = [piece.until(now) for piece in self._planned if piece.start < now]
        self._planned = past + surveyed(
            region, region.coefficients, now if past else 0.0, window.horizon, tol
        )
        return drive_spectrum(region, self._planned, window.reach, self.state.allowed, tol)

    def _keeps_to_plan(self, end: float) -> bool:
        """Return whether the coefficients that are not live are still the planned ones, from now to `end`."""
        problem, region, now = self._problem, self._problem.region, self._now
        coming = surveyed(region, region.coefficients, now, end, problem.tol)
        planned = [piece for piece in self._planned if piece.end > now and piece.start < end]
        times = np.sort(telling_times(coming + planned))
        times = times[(times > now) & (times < end)]
        changes = np.abs(values_at(coming, times) - values_at(self._planned, times))
        is_unnoticed = changes <= region.resolution(_UNNOTICED_PHASE * problem.tol / end)
        return bool((is_unnoticed | problem.live_terms).all())

    def check_electrons(self, pieces: Sequence[Piece], changed: bool, fillings: LevelFillings) -> None:
        """Count the electrons outside the window, after they have crossed pieces in which H has `changed`."""
        self._now, window = pieces[-1].end, self._window
        if not changed:
            return
        outside = window.electrons_outside(*fillings(window.margin / 2))
        tolerated = _TOLERATED_OUTSIDE * self._problem.tol + _THERMAL_ALLOWANCE * self.state.expected_outside
        if agreed(self._problem.world, outside > tolerated):
            reason = f"By t = {self._now:g}, {outside:.0e} electrons have left the window."
            self._widen(reason, _GROWTH_FOR_ELECTRONS * window.margin)

    def check_live_drives(self, piece: Piece) -> None:
        """Record all coefficients over a piece that has just passed, and check the spectrum so far."""
        step, recorded = self._window.horizon / _HISTORY_SAMPLES, len(self.state.history)
        count = int(piece.end / step + 0.5)
        if count <= recorded:
            return
        times = step * (np.arange(recorded, count) + 0.5)
        history = self.state.history = np.vstack([self.state.history, piece.at(times)])
        if count >= _FEWEST_SAMPLES:
            region, tol = self._problem.region, self._problem.tol
            distances = distances_up_to(self._window.reach, step * count)
            self._check_spectrum(
                lambda: spectrum_of(region, history, step, count, distances, tol, _OPEN_RADIANS)
            )

    def _check_spectrum(self, measure: Callable[[], DriveSpectrum | None]) -> None:
        """Widen the window if the measured drives need more precision, or other terms, than the model has."""
        problem, window, allowed = self._problem, self._window, self.state.allowed
        if (spectrum := on_root(problem.world, measure)) is None:
            return
        needed = precisions_for(spectrum.signals, allowed)
        planned = np.maximum(window.precision(window.high + spectrum.distances), 1)
        spanned = self._directions @ (self._directions.T @ spectrum.directions)
        unspanned = np.abs(spectrum.directions - spanned).sum(axis=1)
        unnoticed = problem.region.resolution(_UNNOTICED_PHASE * problem.tol / window.horizon)
        if (needed <= _TOLERATED_EXCESS * planned).all() and (unspanned <= unnoticed).all():
            return
        distances, needed = spectrum.distances[needed > 1], needed[needed > 1]
        margin = _GROWTH_FOR_DRIVES * window.margin
        while (needed > _TOLERATED_IN_NEW_WINDOW * typical_precisions(distances, margin, allowed)).any():
            margin *= _GROWTH_STEP
        self._widen("A drive has left the window that was planned for it.", margin)

    def _widen(self, reason: str, margin: float) -> None:
        """Have the run repeated in a window with this margin, or warn once if the width is fixed."""
        half_width = self._window.core_half_width + margin
        if wider := self._larger_basis(half_width, self._window.horizon):
            raise Outgrown(reason, wider)
        if not self._has_warned:
            self.warnings.append(f"{reason} Its width should be at least {half_width:.2g}.")
        self._has_warned = True
