"""Feedback on few rows of H: a whole period in one step of collocation, for electrons and variables alike.

A trial drive costs a small linear system, so Newton's method finds the one that agrees with its readings.
Whatever keeps it from that, such as a jump or an error, leaves the period to TS.
"""

import math
from contextlib import suppress

import numpy as np

from ..engine.electrons import Electrons, Sink
from ..engine.span import Span
from ..engine.way import Outlook, Parts
from ..engine.ways.reuse import ReusePeriod
from ..engine.ways.trial import Trials
from ..errors import InputError, RunError
from ..linalg.ranks import agreed, on_root
from ..numerics.arrays import Array
from .classical import Classical
from .collocation import NODES, Collocation, Stretch, extrapolated, radau, sampled
from .path import Path, Samples

_DEARER = 1.5  # than a known drive, compared with what feedback adds to TS's steps
_USUAL_TRIALS = 4
_MOST_TRIALS = 14
_LONGEST_REST = 64  # periods that are left to TS after repeated failures


class LowRank:
    def __init__(self, parts: Parts, classical: Classical, reuse: ReusePeriod) -> None:
        self._parts, self._classical = parts, classical
        self._trials = Trials(parts, reuse, classical.probe.rows, radau().nodes)
        self._response = np.zeros((NODES, len(classical.probe.scales), NODES, classical.loop.size))
        self._factors: tuple[Array, Array] | None = None
        self._surplus = 0  # trials beyond the usual, since the response was measured
        self._failures = self._rest = 0
        problem = parts.problem  # the errors of all periods may add up, so a short run can allow more
        self._allowed = 3 * parts.accuracy * min(problem.horizon / (problem.end or problem.horizon), 5)

    def cost(self, outlook: Outlook) -> float:
        bid, self._rest = None if self._rest else self._trials.bid(outlook), max(self._rest - 1, 0)
        return _DEARER * bid.cost + bid.investment if bid else math.inf

    def advance(self, electrons: Electrons, span: Span, times: Array, sink: Sink) -> Path | None:
        """None if nothing was moved."""
        classical, trials, [known] = self._classical, self._trials, span.pieces
        equations = Collocation(classical, known, span.start, span.end, classical.vector(), self._response)
        unknowns = np.tile(np.r_[classical.vector(), classical.settings], (NODES, 1))
        piece = None if trials.prepared else self._stretch(equations, unknowns).piece
        while trials.prepare(electrons, span, piece):
            found = on_root(self._parts.problem.world, lambda: self._solve(equations, unknowns))  # noqa: B023
            if found is None:
                break
            unknowns, stretch = found
            if agreed(self._parts.problem.world, trials.resolves(piece := stretch.piece)):
                trials.advance(electrons, [span._replace(pieces=[piece])], [times], sink)
                self._failures, (_, vectors, settings) = 0, sampled([stretch], times)
                last = stretch.vectors.sum(axis=0), unknowns[-1, classical.size :]
                return Path(np.empty(0), *last, Samples(np.empty(0), vectors, settings))
        self._failures += 1
        self._rest = min(2 ** (self._failures - 1) - 1, _LONGEST_REST)
        return None

    def _stretch(self, equations: Collocation, unknowns: Array) -> Stretch:
        return equations.stretch(unknowns, self._parts.schedule.resolution)

    def _readings(self, equations: Collocation, unknowns: Array) -> Array:
        probe, piece = self._classical.probe, self._stretch(equations, unknowns).piece
        psi = self._trials.psi(piece)
        rho = probe.contract(psi @ self._trials.density, psi)
        return probe.read(rho, piece.at(equations.times) if probe.driven else piece.series[:1])

    def _solve(self, equations: Collocation, guess: Array) -> tuple[Array, Stretch] | None:
        measuring = NODES * self._classical.loop.size  # trials that the response costs
        with suppress(InputError, RunError, np.linalg.LinAlgError):
            for again in (False, True):
                if again or self._surplus > measuring:
                    self._measure_response(equations, guess)
                equations.factors = self._factors
                unknowns, count = self._iterate(equations, guess)
                self._surplus += max(count - _USUAL_TRIALS, 0)
                # The variables' own Jacobian is cheap, but its age is not known; so renew it now and then.
                self._factors = equations.factors if count <= _USUAL_TRIALS + 2 else None
                if unknowns is not None:
                    smooth = equations.tails(unknowns).max(initial=0) < self._allowed
                    return (unknowns, self._stretch(equations, unknowns)) if smooth else None
        return None

    def _iterate(self, equations: Collocation, unknowns: Array) -> tuple[Array | None, int]:
        """The solution, if it is found, and the number of trials."""
        points: list[Array] = []
        steps: list[Array] = []
        before = 0.0
        for count in range(1, _MOST_TRIALS + 1):
            points.append(unknowns)
            steps.append(equations.step(unknowns, self._readings(equations, unknowns)))
            size = np.abs(steps[-1] / equations.sizes).max(initial=0)
            if not math.isfinite(size):
                break
            unknowns = extrapolated(points, steps, equations.sizes)
            if size * max(min(size / before, 1) if before else 1, 0.01) < self._allowed:
                return unknowns, count
            before = size
        return None, _MOST_TRIALS

    def _measure_response(self, equations: Collocation, unknowns: Array) -> None:
        """By differences."""
        count, base = self._classical.size, self._readings(equations, unknowns)
        for node, setting in np.ndindex(NODES, self._classical.loop.size):
            nudged, nudge = unknowns.copy(), 1e-3 * equations.sizes[count + setting]
            nudged[node, count + setting] += nudge
            self._response[:, :, node, setting] = (self._readings(equations, nudged) - base) / nudge
        self._factors, self._surplus = None, 0
