"""Joins a feedback to the engine: as its only way to advance, and in the records and the checkpoints.

Each update goes to one of the solvers of `solver.py`. If a user's function fails, the update has moved
nothing. The run is then taken up to the last output before the failure, and only there is the error raised,
so that no result is lost and the run can be saved.
"""

import math
from collections.abc import Sequence

import numpy as np

from .. import costs
from ..engine.companion import Companion, Replan
from ..engine.electrons import Electrons, Sink, joined
from ..engine.engine import Engine
from ..engine.magnus_flow import MagnusFlow
from ..engine.runge_kutta import RungeKuttaFlow
from ..engine.span import Span
from ..engine.way import Bid, Outlook, Way
from ..engine.ways.reuse import ReusePeriod
from ..errors import InputError
from ..linalg.coupled import Stalled
from ..linalg.ranks import on_root, together
from ..model.loop import Loop
from ..model.survey import Piece
from ..numerics import chebyshev
from ..numerics.arrays import Array, Tree
from .classical import Classical
from .columns import WeightedColumns
from .joint_way import JointSolver
from .long_step_trials import LongStepTrials
from .period_trials import PeriodTrials
from .relaxation import Relaxation
from .solver import CoupledSolver, Trajectory, Unsolved

# Nodes in time are planned before the drive is known. They allow for this multiple of the energy that the
# settings had in the last update, plus these energy units. Both are safety margins.
_ENERGY_GROWTH = 1.5
_ENERGY_MARGIN = 0.25


def solvers(engine: Engine, classical: Classical) -> tuple[CoupledSolver, CoupledSolver | None]:
    """Return the solver that can do any update, and perhaps a shortcut that is faster but may fail."""
    parts, flow = engine.parts, engine.parts.flow
    if isinstance(flow, MagnusFlow):
        if parts.modes.clocks or not parts.modes.linear_form:
            raise InputError(
                'Under feedback or a mean field, method="magnus" and -ts_type magnus need the window basis. '
                "Leave the method out, or give basis=WindowBasis()."
            )
        return Relaxation(parts, classical, LongStepTrials(parts, classical, flow, engine.ways[0])), None
    assert isinstance(flow, RungeKuttaFlow)
    reuse = ReusePeriod(parts, flow) if len(parts.modes.clocks) == 1 else None
    joint = JointSolver(parts, classical, reuse)
    if not (reuse and flow.stepper.controlled):  # steps that the user has set must be taken
        return joint, None
    return joint, Relaxation(parts, classical, PeriodTrials(parts, classical, reuse))


class FeedbackCompanion(Companion, Way):
    """The only way to advance from t = 0 on. It records the variables of `loop` beside the observables."""

    name = "self-consistent"

    def __init__(self, engine: Engine, loop: Loop) -> None:
        Way.__init__(self, engine.parts)
        self.width = len(loop.start)
        self._engine = engine
        self._region, self._world = engine.problem.region, engine.problem.world
        self._classical = Classical(engine.problem, engine.modes, loop)
        self._solver, self._shortcut = solvers(engine, self._classical)
        self._takes_shortcut = False  # in the next update
        self._missed_shortcuts = 0  # in a row
        self._rest = 0  # updates until the shortcut is tried again
        self._outputs = np.empty(0)  # of this update
        self._drive_nodes: list[tuple[Piece, Array]] = []  # at which the modes want to see its drive
        self._trajectory: Trajectory | None = None  # at the recorder's times, until the update is finished
        self._failure: Unsolved | None = None  # raised once the outputs before it are recorded
        engine.recorder.coefficients = self._coefficients

    def start(self) -> None:
        """Evaluate the classical side at t = 0 and take over. A basis that starts earlier is waited for."""
        engine, classical = self._engine, self._classical
        if engine.time != 0:
            return
        columns = WeightedColumns(*joined(engine.modes, engine.electrons.panels))
        psi = self.parts.flow.sample(columns.block, engine.phases)[classical.probe.rows]
        rho = columns.rho(engine.modes.ranks, classical.probe, psi)
        classical.set_origin(rho)
        with together(self._world):
            known = self._region.coefficients(np.zeros(1))[0]
        vector = classical.vector()
        classical.accept(vector, classical.answer(0.0, vector, rho, known).settings)
        self._take_over(classical.settings[None])

    def _take_over(self, settings: Array) -> None:
        """Become the engine's way, and tell the flow the frequencies that these rows of settings add."""
        self.way = self
        energies = np.abs(settings).max(axis=0) * self._classical.loop.strengths
        widest = float(np.sort(energies)[-2:].sum())  # the largest difference that two of them can make
        self.parts.flow.extra_frequency = _ENERGY_GROWTH * widest + _ENERGY_MARGIN * self.parts.flow.unit

    def next_stop(self, time: float) -> float:
        """Return the end of the next update, or raise the error of a function once the run has reached it."""
        failure = self._failure
        if failure and time >= failure.time:
            self._failure = None
            raise failure.error
        return min(failure.time if failure else math.inf, self._solver.next_stop(time))

    def _with_feedback(self, span: Span) -> Span:
        """Return the span with the fed-back coefficients as varying, and cut at the loop's kinks."""
        fed, kinks = self._classical.wiring.fed, self._classical.kinks(span.start, span.end)
        pieces = [part for piece in span.pieces for part in _cut(piece, kinks)]
        return span._replace(
            pieces=pieces, steady=np.where(fed, 0.0, span.steady), varying=span.varying | fed
        )

    def bid(self, outlook: Outlook) -> Bid:
        outlook = outlook._replace(span=self._with_feedback(outlook.span))
        cost = self._solver.cost(outlook)
        self._takes_shortcut = bool(self._shortcut and not self._rest and self._shortcut.cost(outlook) < cost)
        self._rest = max(self._rest - 1, 0)
        return Bid(cost)

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Return the times at which the modes want to see the drive, if they check it."""
        self._outputs = outputs
        count = self._engine.modes.drive_nodes
        pieces = self._with_feedback(spans[0]).pieces if count and self.way else []
        self._drive_nodes = [(piece, chebyshev.nodes(count, piece.start, piece.end)) for piece in pieces]
        return np.concatenate([np.empty(0), *(nodes for _, nodes in self._drive_nodes)])

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        span, [wanted] = self._with_feedback(spans[0]), times
        if self._shortcut and self._takes_shortcut:
            try:
                self._trajectory = self._shortcut.advance(electrons, span, wanted, sink)
                self._missed_shortcuts = 0
                return
            except Unsolved:  # each miss in a row doubles the wait for the next try
                self._rest = min(2**self._missed_shortcuts - 1, costs.feedback.LONGEST_REST)
                self._missed_shortcuts += 1
        try:
            self._trajectory = self._solver.advance(electrons, span, wanted, sink)
        except Unsolved as unsolved:
            self._note_failure(unsolved, span.start)
            raise Replan from None

    def _note_failure(self, unsolved: Unsolved, start: float) -> None:
        """Keep the first error, to be raised at the last output before it, or at the update's `start`."""
        error = (self._failure or unsolved).error
        if isinstance(error, Stalled):
            error = on_root(self._world, self._classical.stall_error)
        self._failure = Unsolved(
            error, float(self._outputs[self._outputs < unsolved.time].max(initial=start))
        )

    def _classical_at(self, times: Array) -> tuple[Array, Array]:
        """Return z and the settings at some of the recorder's times. Before t = 0 the settings are 0."""
        if self._trajectory is None:
            vectors = np.tile(self._classical.vector(), (len(times), 1))
            return vectors, np.where(times[:, None] >= 0, self._classical.settings, 0.0)
        rows = np.searchsorted(self._engine.recorder.times, times)
        return self._trajectory.vectors[rows], self._trajectory.settings[rows]

    def _coefficients(self, times: Array) -> Array:
        """Return the coefficients of H (times, terms) with the feedback, at some of the recorder's times."""
        return self._classical.coefficients(self._region.coefficients(times), *self._classical_at(times))

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> Array:
        """Fill in the cumulative observables, accept the update, and return the variables at the outputs."""
        classical, trajectory = self._classical, self._trajectory
        vectors, _ = self._classical_at(outputs)
        values[:, classical.reported] = classical.reported_integrals(vectors)
        if trajectory:
            for piece, nodes in self._drive_nodes:
                with together(self._world):
                    coefficients = self._coefficients(nodes)
                self._engine.modes.note_drive(piece.start, piece.end, coefficients)
            self._trajectory = None
            classical.accept(trajectory.final_vector, trajectory.final_settings)
            self._take_over(np.vstack([trajectory.settings, trajectory.final_settings]))
        elif spans:
            self.start()
        return classical.variables(vectors)

    def state(self) -> Tree:
        return {"feedback": self._classical.stored()}

    def restore(self, state: Tree) -> None:
        classical = self._classical
        if "feedback" in state:
            with together(self._world):
                classical.restore(state["feedback"])
        else:  # a mean field in format 1, which kept ρ_ii at t = 0
            reference = state.get("reference", np.empty(0))
            classical.origin = None if reference is None else self._engine.problem.system.spin * reference
            classical.totals = state["totals"]
        if classical.origin is not None:
            self._take_over(classical.settings[None])


def _cut(piece: Piece, times: Array) -> list[Piece]:
    """Return the same coefficients in pieces that end at those `times` that lie within."""
    edges = [piece.start, *times[(times > piece.start) & (times < piece.end)].tolist(), piece.end]
    if len(edges) == 2:
        return [piece]
    count = len(piece.series)
    return [
        Piece(a, b, chebyshev.fit(piece.at(chebyshev.nodes(count, a, b)))) for a, b in zip(edges, edges[1:])
    ]
