"""Takes a period under a drive of low rank, such as a bias or a local gate, without steps of TS.

The undriven period comes from `reuse.py`, and one step of Gauss collocation (`gauss_step.py`) adds the drive
to it. The step solves a dense system whose size is the number of nodes times the drive's rank, however many
columns the drive reaches.
"""

from collections.abc import Sequence

import numpy as np

from ... import costs
from ...linalg.runtime import logged
from ...model.survey import Piece
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..electrons import Electrons, Sink
from ..span import Span
from ..way import Bid, Outlook, Parts, Way
from .drive_rows import DriveRows, find_drive_rows
from .gauss_step import GaussStep
from .propagator import applying_cost
from .reuse import ReusePeriod

# In units of tol, the error to which the nodes interpolate the integrand of a step. It may exceed 1 because
# the integration up to an output time gains about two digits.
_INTEGRAND_ERROR = 3


class Respond(Way):
    """Applies the propagator of a `GaussStep` on the period that `reuse` keeps."""

    name = "respond"

    def __init__(self, parts: Parts, reuse: ReusePeriod) -> None:
        super().__init__(parts)
        self._reuse = reuse
        self._length = parts.modes.clocks[0].period
        self._drive_rows: dict[bytes, DriveRows] = {}  # the last that were found
        self._step: GaussStep | None = None

    def _rows_of(self, span: Span) -> DriveRows:
        """Return the rows of the span's drive. They depend on which terms vary, and which are not zero."""
        key = span.varying.tobytes() + (span.steady != 0).tobytes()
        if key not in self._drive_rows:
            self._drive_rows = {key: find_drive_rows(self.parts, span)}
        return self._drive_rows[key]

    def _node_count(self, piece: Piece) -> int:
        """Return how many nodes resolve the step's integrand, with the frequencies of ρ and the drive."""
        flow, accuracy = self.parts.flow, self.parts.accuracy
        # At the period's end, Gauss's rule has twice the digits of the interpolation.
        error = min(_INTEGRAND_ERROR * self.parts.problem.tol, np.sqrt(accuracy))
        count = chebyshev.nodes_needed(2 * flow.frequency(piece) * self._length, error)
        radians = np.abs(piece.series) @ flow.strengths * self._length  # of each Chebyshev term of the drive
        strong_degree = int(np.flatnonzero(radians > error).max(initial=0))
        weak_degree = int(np.flatnonzero(radians > accuracy).max(initial=0))
        # Weak terms of the drive need no interpolation, but they must be integrated: Gauss's rule would take
        # a fast tone for a slow one, in every period. It is exact up to twice as many degrees as nodes.
        return max(count + strong_degree, (count + weak_degree + 1) // 2)

    def bid(self, outlook: Outlook) -> Bid | None:
        """Offer a whole period in which the drive is smooth, if the collocation system is small enough."""
        span, parts = outlook.span, self.parts
        if not span.repeats or not span.varying.any() or len(span.pieces) > 1:
            return None
        drive, nodes = self._rows_of(span), self._node_count(span.pieces[0])
        unknowns = nodes * drive.rank
        making = self._reuse.period_cost(span, drive.rows)
        if making is None or not 0 < unknowns <= costs.ways.MOST_RESPONSES:
            return None
        generator_calls = nodes if len(drive.driven) else 0
        readouts = outlook.samples * parts.flow.watched
        stepping = costs.ways.respond(unknowns, parts.modes.active, readouts, generator_calls)
        return Bid(stepping + applying_cost(parts, outlook), making / span.repeats)

    def _step_for(self, span: Span, count: int) -> GaussStep:
        """Return a step for the span with at least `count` nodes. The last one serves while it fits."""
        drive = self._rows_of(span)
        period = self._reuse.period(span, drive.rows)
        step = self._step
        same_problem = step and step.period is period and step.drive is drive
        if not (step and same_problem and 0 <= len(step.nodes) - count <= costs.ways.MOST_SPARE_NODES):
            with logged("SWPARespond"):
                self._step = step = GaussStep(self.parts, period, drive, count + costs.ways.SPARE_NODES)
        return step

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        """Move the electrons over one whole period, under the drive of the span's only piece."""
        [span] = spans
        [piece] = span.pieces
        step = self._step_for(span, self._node_count(piece))
        with logged("SWPARespond"):
            propagator = step.propagator(piece, times[0] - span.start)
        self.parts.mover.move(electrons, span, sink, propagator)
