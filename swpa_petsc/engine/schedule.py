"""Learns the waveforms ahead of the run: where they are constant, and where steps must end."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..linalg.ranks import Communicator, together
from ..model.drives import Drive
from ..model.region import Region
from ..model.waveforms import common_cycle
from ..numerics import chebyshev
from ..numerics.arrays import Array

SAMPLES = 64  # a period, at which a function is looked at
_MOST_FITS = 50_000


class Piece(NamedTuple):
    """An interval on which all coefficients are smooth, and their Chebyshev series."""

    start: float
    end: float
    series: Array

    def at(self, time: Array | float) -> Array:
        if len(self.series) == 1 and np.ndim(time) == 0:
            return self.series[0]
        return chebyshev.evaluate(self.series, time, self.start, self.end)

    def integral(self) -> Array:
        even = np.arange(0, len(self.series), 2)
        return (self.end - self.start) * (1 / (1 - even**2)) @ self.series[even]


class Schedule:
    """Differences in energy below `accuracy` count as none."""

    def __init__(self, region: Region, world: Communicator, period: float, accuracy: float) -> None:
        self._region, self._world, self._period = region, world, period
        self.resolution = accuracy / np.maximum(region.strengths()[: region.driven], 1e-300)
        self._drive_kinks = [np.unique(np.append(drive.kinks(), 0.0)) for drive in region.drives]
        self._kinks = np.unique(np.concatenate([[0.0], *self._drive_kinks]))
        self._values = np.zeros(region.driven)
        self._until = np.full(region.driven, -np.inf)
        self._fits = 0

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
                self._values, self._until = self._world.bcast((self._values, self._until))
        return self._values.copy(), self._until.copy()

    def cycle(self, start: float, varying: Array) -> float:
        """The period with which the `varying` coefficients repeat from `start` on; 0 if none is known."""
        drives = zip(self._region.drives, self._region.drive_terms())
        found = common_cycle(drive.cycle() for drive, terms in drives if varying[terms].any())
        return found[1] if found and found[0] <= start else 0.0

    def swing(self, start: float, length: float, varying: Array) -> float:
        """The amplitude, as an energy, of the `varying` terms over one cycle."""
        with together(self._world):
            values = self._region.coefficients(start + length * np.arange(64) / 64)
        swings = np.ptp(values, axis=0) / 2 * self._region.strengths()[: len(varying)]
        return float(self._world.bcast(swings[varying].max()))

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
        while reached < end and not (settles and reached > since):
            stop = min(reached + count * self._period / SAMPLES, end)
            inner = kinks[np.searchsorted(kinks, reached, "right") : np.searchsorted(kinks, stop, "right")]
            times = np.union1d(np.linspace(reached, stop, count + 1)[1:], inner)
            # Just before each time, so that a step at the end of a stretch does not count.
            before = np.maximum(times - 1e-14 * np.maximum(times, self._period), min(start + nudge, end))
            moved = (np.abs(drive.coefficients(before) - value) > self.resolution[terms]).any(axis=1)
            if moved.any():
                return value, float(np.r_[reached, times][moved.argmax()])
            reached, count = stop, min(count * 4, max(2**18 // drive.size, SAMPLES))
        return value, end

    def pieces(self, start: float, end: float) -> list[Piece]:
        """Cover [start, end] with smooth pieces. Jumps and kinks of plain functions are found here."""
        inner = self._kinks[np.searchsorted(self._kinks, start, "right") : np.searchsorted(self._kinks, end)]
        edges = [start, *inner.tolist(), end]
        self._fits = -len(edges)
        with together(self._world):
            pieces = [piece for a, b in zip(edges, edges[1:]) for piece in self._merged(self._halved(a, b))]
        return self._world.bcast(pieces) if self._world.size > 1 else pieces

    def ahead(self, start: float, end: float, steady: Array, varying: Array) -> list[Piece]:
        """`pieces`, as if the coefficients that are not `varying` kept their `steady` values."""
        pieces = self.pieces(start, end)
        return [
            piece._replace(series=piece.series * varying + np.eye(len(piece.series), 1) * steady)
            for piece in pieces
        ]

    def _fit(self, start: float, end: float) -> tuple[Piece, float]:
        """The piece, and its error in units of the resolution."""
        self._fits += 1
        if self._fits > _MOST_FITS:
            raise InputError(
                f"A waveform near t = {start:g} is noisy at the level of tol; pass it as Sampled data."
            )
        nudge = min(1e-14 * max(abs(end), self._period), (end - start) / 4)
        times = np.r_[chebyshev.nodes(SAMPLES, start, end), start + nudge, end - nudge]
        values = self._region.coefficients(times)
        series = chebyshev.fit(values[:-2])
        sizes = (np.abs(series) / self.resolution).max(axis=1, initial=0)
        degree = int(np.flatnonzero(sizes > 0.1).max(initial=0))
        piece = Piece(start, end, series[: min(degree + 1, SAMPLES // 2)])
        return piece, self._misfit(piece, times, values)

    def _misfit(self, piece: Piece, times: Array, values: Array) -> float:
        return float((np.abs(piece.at(times) - values) / self.resolution).max(initial=0))

    def _halved(self, start: float, end: float) -> list[Piece]:
        piece, error = self._fit(start, end)
        if error <= 1:
            return [piece]
        # Around a jump the error stays, but its effect shrinks with the length.
        if error * (end - start) <= self._period / 16 or end - start < 1e-13 * max(abs(end), self._period):
            return [piece if end - start > 1e-4 * self._period else Piece(start, end, piece.series[:1])]
        middle = (start + end) / 2
        return self._halved(start, middle) + self._halved(middle, end)

    def _merged(self, pieces: list[Piece]) -> list[Piece]:
        merged = pieces[:1]
        for piece in pieces[1:]:
            joined, error = self._fit(merged[-1].start, piece.end)
            for part in (merged[-1], piece):
                times = chebyshev.nodes(8, part.start, part.end)
                error = max(error, self._misfit(joined, times, part.at(times)) / 2)
            merged[-1:] = [joined] if error <= 1 else [merged[-1], piece]
        return merged
