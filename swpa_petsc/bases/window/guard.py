"""Watches a run for signs that its window no longer serves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import RunError
from ...linalg.ranks import agreed, on_root
from ...model.survey import Piece, values_at
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..basis import Basis, Outgrown
from ..modes import LevelFillings
from ..problem import Problem
from .demand import Demand, excess_of, floor
from .plan import is_opaque
from .spectrum import Spectrum, distances_up_to, drive_spectrum, spectrum_of, surveyed

_SURPRISE = 4.0  # a drive may exceed the plan by this factor
_ESCAPED = 30.0  # in tol: electrons that may leave the window, since each spreads over many orbitals
_TRUSTED = 8.0  # radians before the present, at which the spectrum of a fed-back drive is not yet known
_PAST = 128  # times at which the drives so far are kept, to see whether a repeat has the same ones
_HISTORY = 2048  # values of the fed-back drives over the horizon

Larger = Callable[[float, float], Basis | None]  # (half width, horizon) → a basis; None if it may not widen


@dataclass
class Facts:
    """What the guard knows of a run. It goes into checkpoints."""

    allowed: float  # the signal that may be wholly wrong
    shift: float  # the largest difference of potential that was planned for
    two_time: bool
    escaped: float  # the electrons that may be outside the window from the start
    past: Array  # rows (time, coefficients): a sample of the drives so far
    history: Array  # (evenly spaced times, coefficients), under feedback
    last: Array  # the latest row that feedback reported; its time is −1 before the first

    @classmethod
    def new(cls, problem: Problem, allowed: float, shift: float, escaped: float) -> "Facts":
        driven = problem.region.driven
        rows, last = np.empty((0, 1 + driven)), np.r_[-1.0, np.zeros(driven)]
        return cls(allowed, shift, problem.all_energies, escaped, rows, rows[:, 1:], last)


class Guard:
    """Its checks are collective. They raise `Outgrown`, or add to `doubts` if the width is fixed."""

    def __init__(
        self,
        problem: Problem,
        demand: Demand,
        directions: Array,
        facts: Facts,
        larger: Larger,
        planned: list[Piece],
    ) -> None:
        """`planned` are the drives that the model was built for, or none if that is not known any more."""
        self._problem, self._demand, self._directions, self._larger = problem, demand, directions, larger
        self.facts, self._too_narrow = facts, False
        self.doubts: list[str] = []
        self._planned, self._now = planned, 0.0

    def before(self, end: float) -> None:
        """The run is about to go on to `end`."""
        demand, region = self._demand, self._problem.region
        if end > demand.horizon * (1 + 1e-9):
            reason = f"The window was planned up to t = {demand.horizon:g}, and the run goes on to {end:g}."
            # Twice as far each time, so that all repeats together cost little more than the last.
            self._repeat(reason, self._larger(0.0, max(end, 2 * demand.horizon)))
        # Between calls a user may change what a function returns. `simulate` makes only one.
        if is_opaque(region) and end > self._now and not (self._problem.outputs and self._planned):
            self._require_planned(partial(self._changed_spectrum, min(end, demand.horizon)))

    def _changed_spectrum(self, end: float) -> Spectrum | None:
        """That of the past and then of the drives as they now are; None if those keep to the plan."""
        problem, now, horizon = self._problem, self._now, self._demand.horizon
        region, tol = problem.region, problem.tol
        if self._planned and now < end:
            coming = surveyed(region, region.coefficients, now, end, tol)
            pieces = [*coming, *(piece for piece in self._planned if piece.end > now and piece.start < end)]
            times = np.sort(np.concatenate([chebyshev.nodes(len(p.series) + 1, *p[:2]) for p in pieces]))
            times = times[(times > now) & (times < end)]
            changes = np.abs(values_at(coming, times) - values_at(self._planned, times))
            if (changes * ~problem.live_terms <= region.resolution(tol / 10 / end)).all():
                return None
        if now >= horizon:
            return None
        past = [piece.until(now) for piece in self._planned if piece.start < now]
        self._planned = past + surveyed(region, region.coefficients, now if past else 0.0, horizon, tol)
        return drive_spectrum(region, self._planned, self._reach, self.facts.allowed, tol, None)

    @property
    def _reach(self) -> float:
        return float(np.abs(np.array(self._demand.bounds) - self._demand.mu).max())

    def after(self, pieces: Sequence[Piece], changed: bool, fillings: LevelFillings) -> None:
        """The electrons have crossed these pieces, in which H may have `changed`."""
        self._now = pieces[-1].end
        pieces = pieces[:: len(pieces) // 4 + 1]
        middles = [(piece.start + piece.end) / 2 for piece in pieces]
        past = np.vstack([self.facts.past, *(np.r_[t, piece.at(t)] for piece, t in zip(pieces, middles))])
        self.facts.past = past[:: 1 + (len(past) > _PAST)]
        if not changed:
            return
        # Absorbing again and again, electrons can climb out of a window that holds the drive's spectrum.
        demand, tol = self._demand, self._problem.tol
        escaped = demand.outside(*fillings(demand.margin / 2))
        if agreed(self._problem.world, escaped > _ESCAPED * tol + 3 * self.facts.escaped):
            self._widen(
                f"By t = {self._now:g}, {escaped:.0e} electrons have left the window.", 1.5 * demand.margin
            )

    def note_drive(self, piece: Piece) -> None:
        """Learn all coefficients over a piece that has passed, the live ones included."""
        facts, step = self.facts, self._demand.horizon / _HISTORY
        grid = step * (np.arange(len(facts.history), int(piece.end / step + 0.5)) + 0.5)
        if not len(grid):
            return
        values = facts.history = np.vstack([facts.history, piece.at(grid)])
        if len(values) > 8:
            region, tol = self._problem.region, self._problem.tol
            distances = distances_up_to(self._reach, step * len(values))
            self._require_planned(
                lambda: spectrum_of(region, values, step, len(values), distances, tol, _TRUSTED)
            )

    def _require_planned(self, measure: Callable[[], Spectrum | None]) -> None:
        demand, allowed, known = self._demand, self.facts.allowed, self._directions
        if (spectrum := on_root(self._problem.world, measure)) is None:
            return
        excess = excess_of(spectrum.tail, allowed)
        planned = np.maximum(demand.at(demand.high + spectrum.distances), 1)
        strange = np.abs(spectrum.directions - known @ (known.T @ spectrum.directions)).sum(axis=1)
        negligible = self._problem.region.resolution(self._problem.tol / 10 / demand.horizon)
        if (excess <= _SURPRISE * planned).all() and (strange <= negligible).all():
            return
        margin = 1.3 * demand.margin
        while (floor(spectrum.distances, margin, allowed) * 2 < excess)[excess > 1].any():
            margin *= 1.2
        self._widen("A drive has left the window that was planned for it.", margin)

    def _widen(self, reason: str, margin: float) -> None:
        half_width = self._demand.half_width - self._demand.margin + margin
        if wider := self._larger(half_width, self._demand.horizon):
            self._repeat(reason, wider)
        if not self._too_narrow:
            self.doubts.append(f"{reason} Its width should be at least {half_width:.2g}.")
        self._too_narrow = True

    def _repeat(self, reason: str, basis: Basis | None) -> None:
        """A larger model repeats the run, which is right only if the past is what it was."""
        problem, past = self._problem, self.facts.past
        changes = on_root(problem.world, lambda: problem.region.coefficients(past[:, 0])) - past[:, 1:]
        changes *= ~problem.live_terms * problem.region.strengths()
        if np.abs(changes).max(initial=0) > self.facts.allowed / 10:
            raise RunError(
                f"{reason} It cannot be repeated in a larger window, because a function now gives "
                "other values for the past. Use feedback=, or the closed basis."
            )
        raise Outgrown(reason, basis)
