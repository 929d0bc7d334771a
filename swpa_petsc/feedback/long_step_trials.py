"""Trial drives in a stiff basis, for waveform relaxation.

Filon–Magnus steps are planned from the drive, so they cannot find it stage by stage. A pass takes such steps
with a copy of the electrons, and costs as much as a run under a known drive. Two things keep the passes few.
The first model of the readings is a forecast by linear response (`kubo.py`). And the real move of the
electrons serves as the last pass; if it ends too far from the model, it is undone and the update repeated.

All modes must be active, with no remaps and a generator that is constant at constant coefficients.
"""

import numpy as np

from .. import costs
from ..engine.companion import Replan
from ..engine.electrons import Electrons, Sink, joined
from ..engine.magnus_flow import Instant, MagnusFlow
from ..engine.span import Span
from ..engine.way import Outlook, Parts, Way
from ..linalg.radau import NODES, radau_rule
from ..linalg.ranks import agreed, summed
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .classical import Classical
from .collocation import Collocation, ReadingModel
from .kubo import FrozenElectrons, response_on_nodes
from .relaxation import Iterate, TrialElectrons

_ALLOWED_SHARE = 0.3  # of `tol`, for the defect; the rest is left to the basis and to the steps
_SHORTEST_SHARE = 1e-7  # of the longest span: a function that needs shorter steps is taken to chatter
_NOISE = 0.5  # each pass plans its own steps, whose errors differ, so the defect has a floor
_FIRST_CONTRACTION = 0.1  # an empirical value, which serves until the run has shown its own
_CAUTION = 1.2  # the expected contraction rises so much whenever it is relied on, until it is measured again
_SAFETY = 2.0  # a factor on the contraction that the end of a real move shows, since it is one time only
_NOTICED_SHARE = 1e-3  # of `tol`, in energy units: the forecast ignores smaller changes of the given drives


class LongStepTrials(TrialElectrons):
    """Answers trial drives by the steps of `flow`. `plain` is the way to advance under a known drive."""

    most_passes = costs.feedback.MOST_LONG_PASSES
    usual_passes = costs.feedback.USUAL_LONG_PASSES
    response_passes = 0
    noise = _NOISE
    contraction = _FIRST_CONTRACTION

    def __init__(self, parts: Parts, classical: Classical, flow: MagnusFlow, plain: Way) -> None:
        super().__init__(parts, classical)
        self._flow, self._plain = flow, plain
        self._modes, self._probe = parts.modes, classical.probe
        self.allowed = _ALLOWED_SHARE * parts.problem.tol
        self.longest = parts.modes.stride
        self.shortest = _SHORTEST_SHARE * self.longest
        self._block = self._moved = np.empty(0)  # the electrons at the step's start, and after its last pass
        self._weights = np.empty(0)
        self._frozen: FrozenElectrons | None = None  # those at the start, in the eigenbasis of H there
        self._spectrum: Array | None = None  # of their response to the settings; it serves many steps
        self._is_repeat = False  # whether the last real move was undone

    def cost(self, outlook: Outlook) -> float:
        return self.usual_passes * self._flow.block_cost(outlook.span, outlook.columns)

    def begin(self, electrons: Electrons, span: Span) -> None:
        super().begin(electrons, span)
        block, self._weights = joined(self._modes, electrons.panels)
        self._block, self._frozen = self._modes.ranks.gather(block, self._modes.active), None

    def model(self, step: Collocation, renew: bool) -> ReadingModel:
        """Return the forecast: free motion at the present H, plus the linear response to its changes."""
        classical, known = self._classical, step.known.at(step.start)
        present = classical.coefficients(known, step.initial_vector, step.initial_settings)
        if self._frozen is None:
            self._frozen = FrozenElectrons(self._flow, self._probe, present, self._block, self._weights)
        frozen, length = self._frozen, step.end - step.start
        delays = length * radau_rule().nodes
        rho = frozen.rho(delays)
        given_changes = np.where(classical.wiring.contacts, 0.0, step.known.at(step.start + delays) - known)
        base = self._probe.read(rho, present + given_changes)
        base += self._response_to_given(frozen, given_changes, length)

        # Differences are taken over one energy unit, or one radian, so that rounding does not swamp them.
        directions, is_phase = classical.wiring.directions(present)
        sizes = np.where(is_phase, 1, classical.setting_sizes)
        directions *= sizes[:, None]
        if renew or self._spectrum is None:
            self._spectrum = frozen.spectrum(directions, is_phase, self.longest) / sizes
        response = response_on_nodes(self._spectrum, length, self.longest)
        if self._probe.driven:  # a setting may be a factor in a reading, which then follows it at once
            changed = present + np.where(is_phase[:, None], 0.0, directions)
            readings = self._probe.read(np.tile(rho[0], (len(changed), 1)), changed)
            at_once = (readings - self._probe.read(rho[0], present)).T / sizes
            response[np.arange(NODES), :, np.arange(NODES)] += at_once

        # The frozen H holds the present settings, apart from a bias that turns a phase.
        included = np.where(is_phase, 0.0, step.initial_settings)
        return ReadingModel(base - response.sum(axis=2) @ included, response)

    def _response_to_given(self, frozen: FrozenElectrons, changes: Array, length: float) -> Array | float:
        """Return the response to the leading shapes in the `changes` (nodes, terms) of the given drives."""
        units = self._flow.unit_coefficients
        shapes, sizes, mixtures = agreed(self._world, np.linalg.svd(changes / units, full_matrices=False))
        noticed = int((sizes > _NOTICED_SHARE * self._parts.problem.tol).sum())
        if not (count := min(noticed, costs.feedback.FORECAST_SHAPES)):
            return 0.0
        spectrum = frozen.spectrum(mixtures[:count] * units, np.zeros(count, bool), self.longest)
        return np.tensordot(response_on_nodes(spectrum, length, self.longest), (shapes * sizes)[:, :count], 2)

    def readings(self, step: Collocation, piece: Piece) -> Array:
        probe = self._probe
        rho = np.zeros((NODES, len(probe.pairs[0])), complex)

        def read(k: int, instant: Instant) -> None:
            psi = instant.psi(probe.rows)
            rho[k] = probe.contract(psi * self._weights, psi)

        part = self._span._replace(start=piece.start, end=piece.end, pieces=[piece])
        self._moved = self._flow.through(
            self._block, part, step.times if len(probe.rows) else np.empty(0), read
        )
        return probe.read(summed(self._modes.ranks.across, rho), piece.at(step.times))

    def may_skip_check(self, step: Collocation) -> bool:
        """Return whether the real move will check the step, which it does only for the last one of a span."""
        return step.end == self._span.end and not self._is_repeat

    def note_contraction(self, contraction: float) -> None:
        self.contraction = contraction

    def accept(self) -> None:
        self._block, self._frozen = self._moved, None

    def advance(self, span: Span, times: Array, sink: Sink, last: Iterate) -> None:
        panels = self._electrons.panels
        before = [panel.amplitudes.copy("F") for panel in panels]
        self._plain.advance(self._electrons, [span], [times], sink)
        self._is_repeat = last.last_defect > 0 and not self._confirms(last)
        if self._is_repeat:
            for panel, amplitudes in zip(panels, before):
                panel.amplitudes = amplitudes
            raise Replan
        for piece in span.pieces:
            nodes = chebyshev.nodes(len(piece.series), piece.start, piece.end)
            self._modes.note_drive(piece.start, piece.end, piece.at(nodes))

    def _confirms(self, last: Iterate) -> bool:
        """Return whether the moved electrons show the model's last readings to within `tol`."""
        probe, piece = self._probe, last.series.piece
        block, weights = joined(self._modes, self._electrons.panels)
        psi = self._flow.sample(block, np.empty(0))[probe.rows]
        rho = summed(self._modes.ranks.across, np.ascontiguousarray(probe.contract(psi * weights, psi)))
        left = self.defect(probe.read(rho, piece.at(piece.end)) - last.readings[-1])
        shown = _SAFETY * (left - 1) / last.last_defect
        self.contraction = min(max(_CAUTION * self.contraction, shown), 1.0)
        return left * _ALLOWED_SHARE <= 1
