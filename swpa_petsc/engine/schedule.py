"""Learns the waveforms ahead of the run: where they are constant, and where steps must end."""

import numpy as np

from ..linalg.ranks import Communicator, agreed, together
from ..model.drives import Drive
from ..model.region import Region
from ..model.survey import Piece
from ..model.waveforms import common_cycle
from ..numerics.arrays import Array

__all__ = ["Piece", "Schedule"]

_SAMPLES = 64  # in a period, at which it is seen whether a drive still holds its value


class Schedule:
    """Differences in energy below `accuracy` count as none."""

    def __init__(self, region: Region, world: Communicator, period: float, accuracy: float) -> None:
        self._region, self._world, self._period = region, world, period
        self.resolution, self._survey = region.resolution(accuracy), region.survey(accuracy, period)
        self._drive_kinks = [np.unique(np.append(drive.kinks(), 0.0)) for drive in region.drives]
        self._values = np.zeros(region.driven)
        self._until = np.full(region.driven, -np.inf)

    def forget(self) -> None:
        """Between calls a user may change what a function returns."""
        self._until[:] = -np.inf

    def same(self, first: Array, second: Array) -> bool:
        """Whether two sets of coefficients count as equal."""
        return bool((np.abs(first - second) <= self.resolution).all())

    def steady(self, start: float, end: float) -> tuple[Array, Array]:
        """Each coefficient's value just after `start`, and the time up to `end` until which it holds."""
        if start < 0:
            return np.zeros_like(self._values), np.zeros_like(self._until)
        if (self._until <= start).any():
            with together(self._world):
                for drive, terms, kinks in zip(
                    self._region.drives, self._region.drive_terms(), self._drive_kinks
                ):
                    if (self._until[terms] <= start).any():
                        self._values[terms], self._until[terms] = self._scan(drive, terms, kinks, start, end)
            if self._world.size > 1:
                self._values, self._until = agreed(self._world, (self._values, self._until))
        return self._values.copy(), self._until.copy()

    def cycle(self, start: float, varying: Array) -> float:
        """The period with which the `varying` coefficients repeat from `start` on; 0 if none is known."""
        drives = zip(self._region.drives, self._region.drive_terms())
        found = common_cycle(drive.cycle() for drive, terms in drives if varying[terms].any())
        return found[1] if found and found[0] <= start else 0.0

    def swing(self, start: float, length: float, varying: Array) -> float:
        """The amplitude, as an energy, of the `varying` terms over one cycle."""
        pieces = self.pieces(start, start + length)
        values = np.vstack([piece.at(np.linspace(piece.start, piece.end, _SAMPLES)) for piece in pieces])
        swings = np.ptp(values, axis=0) / 2 * self._region.strengths()[: len(varying)]
        return float(swings[varying].max())

    def _scan(
        self, drive: Drive, terms: slice, kinks: Array, start: float, end: float
    ) -> tuple[Array, float]:
        nudge = 1e-14 * max(abs(start), self._period)
        value = drive.coefficients(np.array([min(start + nudge, end)]))[0]
        since, length = drive.cycle() or (np.inf, 0.0)
        settles = not length and since < end
        if settles:  # then only the time up to there needs a look
            settles = (np.abs(drive.coefficients(np.array([end]))[0] - value) <= self.resolution[terms]).all()
        reached, count = start, 2
        # Samples that are whole periods of the drive apart would all agree.
        grain = drive.grain(self._region.system.energy_unit)
        spacing = min(self._period / _SAMPLES, grain, length / np.pi or np.inf)
        while reached < end and not (settles and reached > since):
            stop = min(reached + count * spacing, end)
            inner = kinks[np.searchsorted(kinks, reached, "right") : np.searchsorted(kinks, stop, "right")]
            times = np.union1d(np.linspace(reached, stop, count + 1)[1:], inner)
            # Just before each time, so that a step at the end of a stretch does not count.
            before = np.maximum(times - 1e-14 * np.maximum(times, self._period), min(start + nudge, end))
            moved = (np.abs(drive.coefficients(before) - value) > self.resolution[terms]).any(axis=1)
            if moved.any():
                return value, float(np.r_[reached, times][moved.argmax()])
            reached, count = stop, min(count * 4, max(2**18 // drive.size, _SAMPLES))
        return value, end

    def pieces(self, start: float, end: float) -> list[Piece]:
        """Cover [start, end] with smooth pieces. Jumps and kinks of plain functions are found here."""
        with together(self._world):
            pieces = list(self._survey.pieces(start, end))
        return agreed(self._world, pieces)

    def ahead(self, start: float, end: float, steady: Array, varying: Array) -> list[Piece]:
        """`pieces`, as if the coefficients that are not `varying` kept their `steady` values."""
        pieces = self.pieces(start, end)
        return [
            piece._replace(series=piece.series * varying + np.eye(len(piece.series), 1) * steady)
            for piece in pieces
        ]
