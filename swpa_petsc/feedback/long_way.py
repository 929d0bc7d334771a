"""Feedback in the window, whose steps are too long for the drive to be found stage by stage.

A stretch of time is iterated instead. The classical equations are solved against a forecast of the readings;
the electrons are moved under the drive that results; and what they really show corrects the forecast.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.companion import Replan
from ..engine.electrons import Electrons, Sink
from ..engine.magnus_flow import Instant, MagnusFlow
from ..engine.schedule import Piece
from ..engine.span import Span
from ..engine.way import Bid, Outlook, Parts, Way
from ..errors import InputError, RunError
from ..linalg.ranks import agreed, on_root, summed
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical, is_mathematical
from .collocation import NODES, Collocation, Stretch, extrapolated, radau, sampled
from .path import Broken, Path, Samples
from .response import Frozen, on_nodes
from .way import with_feedback

_DEFECT = 0.3  # in tol: how far the readings may differ from those that the classical equations saw
_MOST_PASSES = 8  # over one stretch, before it is halved
_SHORTEST = 1e-7  # of a stretch, relative to the longest span
_SHAPES = 3  # of the given drives' change within a stretch, that the forecast follows
_NOTICED = 1e-3  # in tol and energy units: the size from which it does


class _Start(NamedTuple):
    time: float
    block: Array  # (all modes, this group's electrons)
    vector: Array
    settings: Array


class Iterated(Way):
    """`plain` is the way that the window takes under a known drive. It makes the last pass."""

    name = "self-consistent"

    def __init__(self, parts: Parts, classical: Classical, flow: MagnusFlow, plain: Way) -> None:
        super().__init__(parts)
        self._classical, self._flow, self._plain = classical, flow, plain
        self._modes, self._world, self._tol = parts.modes, parts.problem.world, parts.problem.tol
        self._longest = self._length = parts.modes.stride
        self._lines: Array | None = None  # of the response to the settings, kept while it serves
        self._gain = 0.1  # by which the first correction has lately multiplied the defect
        self._confirming = False  # whether the next update must check its last pass before making it
        self._kinks = np.union1d(classical.loop.kinks, parts.problem.region.kinks())
        self._weights = np.empty(0)
        self.path: Path

    def next_stop(self, time: float) -> float:
        """An update of one stretch can do without a pass that only confirms."""
        return float(self._kinks[self._kinks > time].min(initial=time + self._length))

    def bid(self, outlook: Outlook) -> Bid:
        return Bid(0.0)

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        classical, span = self._classical, with_feedback(spans[0], self._classical)
        self._weights = np.concatenate([np.empty(0), *(panel.weights for panel in electrons.panels)])
        start = _Start(span.start, self._block(electrons), classical.vector(), classical.settings)
        stretches: list[Stretch] = []
        for piece in span.pieces:
            while start.time < piece.end:
                stretch, start, expected, defect = self._stretch(span, piece, start)
                stretches.append(stretch)
        before = [panel.amplitudes.copy("F") for panel in electrons.panels]
        self._plain.advance(
            electrons, [span._replace(pieces=[part.piece for part in stretches])], times, sink
        )
        self._confirming = bool(defect) and not self._agrees(electrons, stretches[-1].piece, expected, defect)
        if self._confirming:
            for panel, amplitudes in zip(electrons.panels, before):
                panel.amplitudes = amplitudes
            raise Replan
        _, vectors, settings = sampled(stretches, times[0])
        self.path = Path(start.block, start.vector, start.settings, Samples(np.empty(0), vectors, settings))
        for piece, *_ in stretches:
            nodes = chebyshev.nodes(len(piece.series), piece.start, piece.end)
            self._modes.note_drive(piece.start, piece.end, piece.at(nodes))

    def _block(self, electrons: Electrons) -> Array:
        ranks, size = self._modes.ranks, self._modes.size
        blocks = [np.empty((ranks.own_count(size), 0), complex), *(p.amplitudes for p in electrons.panels)]
        return ranks.gather(np.asfortranarray(np.hstack(blocks)), size)

    def _agrees(self, electrons: Electrons, piece: Piece, expected: Array, defect: float) -> bool:
        """The last pass was not iterated on, so its end is compared with the forecast."""
        probe, ranks = self._classical.probe, self._modes.ranks
        psi = self._flow.sample(self._block(electrons)[ranks.own(self._modes.size)], np.empty(0))[probe.rows]
        rho = summed(ranks.across, np.ascontiguousarray(probe.contract(psi * self._weights, psi)))
        left = self._defect(probe.read(rho, piece.at(piece.end)) - expected)
        self._gain = min(max(1.2 * self._gain, 2 * (left - _DEFECT) / defect), 1.0)
        return left <= 1

    def _defect(self, difference: Array) -> float:
        """In units of tol, and the same on all ranks."""
        largest = np.abs(difference / self._classical.probe.scales).max(initial=0) / self._tol
        return float(agreed(self._world, largest))

    def _stretch(self, span: Span, piece: Piece, start: _Start) -> tuple[Stretch, _Start, Array, float]:
        """As far as converges. Also the readings expected at its end, and any defect left unchecked."""
        classical, known = self._classical, piece.at(start.time)
        now = classical.coefficients(known, start.vector, start.settings)
        frozen = Frozen(self._modes, classical.probe, self._flow.unit, now, start.block, self._weights)
        failure: Exception | None = None
        while self._length > _SHORTEST * self._longest:
            end = piece.end if piece.end - start.time < 1.2 * self._length else start.time + self._length
            try:
                if found := self._iterate(span, piece, start, end, frozen, now):
                    return found
            except _Failed as failed:
                failure = failed.error
                if not failed.mathematical:
                    break
            self._length, self._lines = (end - start.time) / 2, None
        self._length = self._longest
        failure = failure or on_root(self._world, classical.stalled)
        raise Broken(failure, agreed(self._world, max(start.time, min(classical.asked, end))))

    def _forecast(
        self, piece: Piece, start: _Start, end: float, frozen: Frozen, now: Array
    ) -> tuple[Array, Array]:
        """`base` and `response` of the collocation."""
        probe, wiring = self._classical.probe, self._classical.wiring
        delays, fraction = (end - start.time) * radau().nodes, (end - start.time) / self._longest
        directions, turning = wiring.directions(now)
        # Differences are taken over one energy unit, or one radian, so that rounding does not swamp them.
        steps = np.where(turning, 1, self._flow.unit / self._classical.loop.strengths)
        directions *= steps[:, None]
        if self._lines is None:
            self._lines = frozen.lines(directions, turning, self._longest) / steps
        rho, response = frozen.rho(delays), on_nodes(self._lines, fraction, self._longest)
        changes = (piece.at(start.time + delays) - piece.at(start.time)) * ~wiring.contacts
        base = probe.read(rho, now + changes)
        if probe.driven:  # a setting may be a factor in a reading
            moved = probe.read(np.tile(rho[0], (len(directions), 1)), now + directions * ~turning[:, None])
            response[np.arange(NODES), :, np.arange(NODES)] += (moved - probe.read(rho[0], now)).T / steps
        units = self._flow.unit_coefficients
        shapes, sizes, mixtures = agreed(self._world, np.linalg.svd(changes / units, full_matrices=False))
        if count := min(int((sizes > _NOTICED * self._tol).sum()), _SHAPES):
            lines = frozen.lines(mixtures[:count] * units, np.zeros(count, bool), self._longest)
            base += np.tensordot(on_nodes(lines, fraction, self._longest), (shapes * sizes)[:, :count], 2)
        return base - response.sum(axis=2) @ (start.settings * ~turning), response

    def _iterate(
        self, span: Span, piece: Piece, start: _Start, end: float, frozen: Frozen, now: Array
    ) -> tuple[Stretch, _Start, Array, float] | None:
        classical = self._classical
        base, response = self._forecast(piece, start, end, frozen, now)
        equations = Collocation(classical, piece, start.time, end, start.vector, response)
        unknowns = np.tile(np.r_[start.vector, start.settings], (NODES, 1))
        bases: list[Array] = []
        corrections: list[Array] = []
        block, defect, gain = start.block, np.inf, self._gain
        for passes in range(_MOST_PASSES + 1):
            solution = self._on_root(partial(equations.solve, base, unknowns, 1e-4 * self._tol))
            if solution is None:
                return None
            unknowns, expected = solution, equations.readings(base, solution)
            roughness = self._roughness(equations.tails(unknowns), end - start.time)
            if roughness > (1 if defect * gain < 10 else 1e3):  # a forecast is rougher than the truth
                return None
            stretch = equations.stretch(unknowns, self.parts.schedule.resolution)
            if end == span.end and defect * gain <= _DEFECT and not self._confirming:
                break
            block, readings = self._moved(span, stretch.piece, start.block)
            before, defect = defect, self._defect(readings - expected)
            if passes:
                gain = min(max(defect / before, 0.02), 1.0)
                self._gain = gain if passes == 1 else self._gain
            if defect <= _DEFECT * (1 + passes / 2) and roughness <= 1:  # the steps' own errors set a floor
                defect = 0.0
                break
            bases.append(base)
            corrections.append(readings - expected)
            base = extrapolated(bases, corrections, classical.probe.scales)
        else:
            return None
        if passes > 2:
            self._lines = None
        if passes <= 3 and roughness < 0.2 and end - start.time > 0.7 * self._length:
            self._length = min(self._length * (1.25 if roughness > 0.02 else 2), self._longest)
        later = _Start(end, block, *np.split(unknowns[-1], [classical.size]))
        return stretch, later, expected[-1], defect

    def _on_root(self, solve: Callable[[], Array | None]) -> Array | None:
        def attempt() -> tuple[Array | None, Exception | None, bool]:
            try:
                return solve(), None, False
            except (InputError, RunError) as error:
                return None, error, is_mathematical(error)

        found = attempt() if self._world.rank == 0 else None
        shared: Any = agreed(self._world, found)
        solution, error, mathematical = found or shared
        if error:
            raise _Failed(error, mathematical)
        return solution

    def _roughness(self, tails: Array, length: float) -> float:
        """What the polynomials miss, in units of what is allowed. A short stretch may miss more."""
        tails[self._classical.size :] /= max(1, self._longest / length / 16)
        return float(agreed(self._world, tails.max(initial=0))) / (_DEFECT * self._tol)

    def _moved(self, span: Span, piece: Piece, block: Array) -> tuple[Array, Array]:
        """The electrons at the piece's end, and the readings at its nodes."""
        probe, flow = self._classical.probe, self._flow
        times = np.minimum(piece.start + (piece.end - piece.start) * radau().nodes, piece.end)
        rho = np.zeros((NODES, len(probe.pairs[0])), complex)

        def read(k: int, instant: Instant) -> None:
            psi = instant.psi(probe.rows)
            rho[k] = probe.contract(psi * self._weights, psi)

        part = span._replace(start=piece.start, end=piece.end, pieces=[piece])
        block = flow.through(block, part, times if len(probe.rows) else times[:0], read)
        return block, probe.read(summed(self._modes.ranks.across, rho), piece.at(times))


class _Failed(Exception):
    def __init__(self, error: Exception, mathematical: bool) -> None:
        self.error, self.mathematical = error, mathematical
