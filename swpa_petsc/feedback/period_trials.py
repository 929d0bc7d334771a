"""Trial drives on few orbitals of a periodic basis, for waveform relaxation.

Such a drive is added to the known, undriven period by one small linear system (`engine/ways/trial.py`), so a
pass is cheap and a step is always one whole period. A period that this cannot solve, as one with a jump, is
left to the joint TS vector.
"""

import math

import numpy as np

from .. import costs
from ..engine.companion import Replan
from ..engine.electrons import Sink
from ..engine.span import Span
from ..engine.way import Outlook, Parts
from ..engine.ways.reuse import ReusePeriod
from ..engine.ways.trial import Trials
from ..linalg.radau import NODES, radau_rule
from ..linalg.ranks import agreed, on_root
from ..model.survey import Piece
from ..numerics.arrays import Array
from .classical import Classical
from .collocation import Collocation, ReadingModel
from .relaxation import Iterate, TrialElectrons

_STEPS_IN_PERIOD = 3  # a period may err as much as this many Runge–Kutta steps, and stands for more of them
_SHORT_RUN_GAIN = 5  # the most by which a run that ends before the planned horizon may raise that error
_NUDGE = 1e-3  # in energy units: a change of a setting that is answered linearly, and far above rounding


class PeriodTrials(TrialElectrons):
    """Answers trial drives from the tables of one period, which `reuse` keeps.

    The model's response is 0 at first, which serves a weak feedback. It is measured once the extra passes
    have cost as much as that does.
    """

    most_passes = costs.feedback.MOST_PERIOD_PASSES
    usual_passes = costs.feedback.USUAL_PERIOD_PASSES

    def __init__(self, parts: Parts, classical: Classical, reuse: ReusePeriod) -> None:
        super().__init__(parts, classical)
        problem = parts.problem
        gain = min(problem.horizon / (problem.end or problem.horizon), _SHORT_RUN_GAIN)
        self.allowed = _STEPS_IN_PERIOD * gain * parts.accuracy
        self.shortest = self.longest = parts.modes.clocks[0].period
        self.response_passes = NODES * classical.loop.size
        self._way = Trials(parts, reuse, classical.probe.rows, radau_rule().nodes)
        self._response = np.zeros((NODES, len(classical.probe.scales), NODES, classical.loop.size))
        self._unresolved: Piece | None = None  # a drive for which the tables need more nodes
        self._latest = math.nan, np.empty(0)  # the end of the latest pass, and the readings there

    def cost(self, outlook: Outlook) -> float:
        bid = self._way.bid(outlook)
        return costs.feedback.RELAXATION_PENALTY * bid.cost + bid.investment if bid else math.inf

    def model(self, step: Collocation, renew: bool) -> ReadingModel | None:
        """Return the model in which the readings stay as they are for as long as the settings do."""
        drive = self._unresolved if self._way.prepared else step.series(step.held).piece
        self._unresolved = None
        if step.end != self._span.end or not self._way.prepare(self._electrons, self._span, drive):
            return None
        if renew:
            self._response = on_root(self._world, lambda: self._measured_response(step))
        time, readings = self._latest
        if time != step.start:
            readings = self.readings(step, step.series(step.held).piece)
        return ReadingModel(readings - self._response.sum(axis=2) @ step.initial_settings, self._response)

    def readings(self, step: Collocation, piece: Piece) -> Array:
        readings = on_root(self._world, lambda: self._tried(step, piece))
        self._latest = step.end, readings[-1]
        return readings

    def _tried(self, step: Collocation, piece: Piece) -> Array:
        """Return the readings (nodes, readings) under a drive, on this rank alone."""
        probe, psi = self._classical.probe, self._way.psi(piece)
        rho = probe.contract(psi @ self._way.density, psi)
        return probe.read(rho, piece.at(step.times) if probe.driven else piece.series[:1])

    def _measured_response(self, step: Collocation) -> Array:
        """Return ∂m/∂s by differences, with one trial for each setting at each node."""
        response = np.empty_like(self._response)
        unchanged = self._tried(step, step.series(step.held).piece)
        for node, setting in np.ndindex(NODES, self._classical.loop.size):
            nudged, nudge = step.held.copy(), _NUDGE * self._classical.setting_sizes[setting]
            nudged[node, self._classical.size + setting] += nudge
            response[:, :, node, setting] = (self._tried(step, step.series(nudged).piece) - unchanged) / nudge
        return response

    def advance(self, span: Span, times: Array, sink: Sink, last: Iterate) -> None:
        if not agreed(self._world, self._way.resolves(last.series.piece)):
            self._unresolved = last.series.piece
            raise Replan
        self._way.advance(self._electrons, [span], [times], sink)
