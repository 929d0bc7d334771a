"""Moves the electrons from one output time to the next.

For each update the engine looks ahead at the waveforms and the wanted times, lets the ways to advance bid,
and has the cheapest one move the electrons. It then records the observables, and reduces the number of
electrons if that has grown. It knows no system, basis or feature by name.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..linalg.options import takes_magnus_steps
from ..linalg.ranks import total
from ..linalg.runtime import collect, logged
from ..numerics.arrays import Array, Tree
from .calendar import Calendar
from .companion import Companion, Replan
from .electrons import PANEL, Electrons, compression_tol
from .flow import Flow
from .magnus_flow import MagnusFlow, level_fillings
from .mover import Mover
from .recorder import Recorder
from .runge_kutta import RungeKuttaFlow
from .schedule import Schedule
from .span import Span
from .way import Outlook, Parts, Way, cheapest
from .ways import Leap, usual_ways

_WAVEFORM_SHARE = 0.1  # of a step's accuracy, that the polynomials which stand for the waveforms may miss
_FINEST_WAVEFORM = 1e-13  # in energy units: a polynomial cannot be fitted below the rounding of the values


@runtime_checkable
class Accompanied(Protocol):
    """An observable, or another part of the input, that needs a companion."""

    def companion(self, engine: "Engine") -> Companion | None:
        """Return the companion for this engine, or None if another part's serves this one too."""


class Engine:
    """Holds the state of a run at `time`. All ranks call each method together."""

    def __init__(self, modes: Modes, problem: Problem) -> None:
        self.modes, self.problem = modes, problem
        collect(modes.ranks.rows)  # what earlier runs have left
        accuracy = problem.step_accuracy
        shortest = min(clock.period for clock in modes.clocks) if modes.clocks else modes.stride
        resolution = max(_WAVEFORM_SHARE * accuracy, _FINEST_WAVEFORM) * problem.system.energy_unit
        schedule = Schedule(problem.region, modes.ranks.world, shortest, resolution)
        flow: Flow = (
            MagnusFlow(modes, problem)
            if takes_magnus_steps(problem.method, stiff=modes.linear_form is not None)
            else RungeKuttaFlow(modes, problem, accuracy)
        )
        self.parts = Parts(problem, modes, flow, Mover(modes), schedule, accuracy)
        self.ways = usual_ways(self.parts)
        self.recorder = Recorder(modes, problem, flow)
        self.companions: list[Companion] = []
        self._calendar = Calendar(modes, schedule)
        entries = max(len(problem.watched), len(problem.meter.pairs[0])) * max(2 * PANEL, modes.active)
        self.most_outputs = costs.stepping.most_outputs(entries)  # in one update
        self.updates: Counter[str] = Counter()  # how many each way has done
        self.is_last_call = False  # if so, the electrons need not stop exactly at the last time
        self.midway = False  # true if an update was broken off, so that the electrons are at no one time

        self.time = modes.start
        self.electrons: Electrons
        self._remaps = np.zeros(len(modes.clocks), int)  # how many each clock has done
        self._recompressed = modes.start  # when ρ was last factorised

    def start(self) -> None:
        """Set up the initial state. A resumed run calls `restore` instead."""
        self.electrons = Electrons(self.modes.ranks, self.modes.initial_electrons())
        for companion in self.companions:
            companion.start()

    def state(self) -> Tree:
        """Return all that a checkpoint needs, except for the electrons."""
        state = {"time": self.time, "remaps": self._remaps, "totals": self.recorder.totals}
        for companion in self.companions:
            state |= companion.state()
        return state

    def restore(self, state: Tree, electrons: Electrons) -> None:
        """Go on from a stored `state` and its electrons."""
        self.time = self._recompressed = float(state["time"])
        self.electrons = electrons
        self._remaps, self.recorder.totals = state["remaps"], state["totals"]
        for companion in self.companions:
            companion.restore(state)

    @property
    def phases(self) -> Array:
        """The time since each clock's last remap."""
        return self._calendar.phases(self.time, self._remaps)

    def report(self) -> Tree:
        """Return the engine's part of `result.info`."""
        modes, stepper = self.modes, self.parts.flow.stepper
        shapes = [way.shape for way in self.ways if isinstance(way, Leap) and way.shape]
        periods, width = shapes[0] if shapes else (1, modes.active)
        return {
            "modes": modes.size,
            "active": modes.active,
            "periods": np.array([clock.period for clock in modes.clocks] or [modes.stride]),
            "ways": dict(self.updates),
            "update_periods": periods,
            "update_width": width,
            "ts_type": stepper.name,
            "ts_atol": stepper.accuracy,
            "ts_steps": stepper.steps,
            "groups": modes.ranks.groups,
        }

    def look(self, times: Array) -> tuple[Array, Array]:
        """Measure the present state, and return it for each of `times` in the form that `step` does."""
        self.recorder.begin([], times)
        for panel in self.electrons.panels:
            psi = self.parts.flow.sample(self.modes.reduce.apply(panel.amplitudes), self.phases)
            self.recorder.add(psi[None], panel)
        return self._values([], times), np.full(len(times), self.electrons.count)

    def step(self, pending: Array) -> tuple[Array, Array]:
        """Do one update towards the `pending` times, and return what is measured at those that it passes.

        That is the observables with the companions' numbers after them (outputs, values), and the number of
        electrons at each output.
        """
        way, spans = self._plan(pending)
        last = spans[-1]
        outputs = pending[: np.searchsorted(pending, last.end, "right")]
        self.midway = True
        readings = [companion.begin(spans, outputs) for companion in self.companions]
        self.electrons.passengers = [panel for companion in self.companions for panel in companion.panels()]
        times = self.recorder.begin(spans, outputs, readings)
        entering = self.modes.clocks[0].fresh.shape[1] if self.modes.clocks else 0
        counts = self.electrons.count + np.searchsorted([span.end for span in spans], outputs) * entering
        try:
            way.advance(self.electrons, spans, times, self.recorder)
        except Replan:
            self.midway = False
            return np.empty((0, 0)), np.empty(0, int)
        finally:
            self.electrons.passengers = []
        if self.problem is self.modes.problem:  # another run may borrow the modes, and has nothing to report
            changed = self.problem.has_live_terms or bool(last.varying.any())
            self.modes.review(
                last.pieces, changed, partial(level_fillings, self.parts.flow, self.electrons, last)
            )
        self.updates[way.name] += 1
        self.time = last.end
        self._remaps = self._remaps.copy()  # a stored state may still refer to the old array
        self._remaps[list(last.due)] += sum(span.periods for span in spans)
        values = self._values(spans, outputs)
        if last.due:
            self._reduce_electrons()
        self.midway = False
        return values, counts

    def _values(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Finish the recorder's round, and return the observables with the companions' numbers after them."""
        values = self.recorder.finish()
        extras = [companion.finish(spans, outputs, values) for companion in self.companions]
        measured = values[:, : len(self.problem.measured)]  # the meter's others are only read by companions
        return np.hstack([measured, *(extra for extra in extras if extra is not None)])

    def _reduce_electrons(self) -> None:
        """Keep the number of electrons from growing with every remap, in the way that the basis asks for."""
        collect(self.modes.ranks.rows)
        with logged("SWPARetire"):
            if self.modes.removal:
                self.electrons.remove_spent(self.modes.removal, self.problem.tol)
            elif self.modes.removal is None and self.electrons.crowded:
                tol = compression_tol(self.problem, self.time - self._recompressed)
                self.electrons.recompress(self.modes.size, tol)
                self._recompressed = self.time

    def _plan(self, pending: Array) -> tuple[Way, list[Span]]:
        """Return the cheapest way, and the spans that it takes: one, or several whole periods.

        The *target* is where the run heads, or t = 0 for one that starts before the drives. The *limit* is
        the latest end of this update.
        """
        target = float(pending[-1]) if self.time >= 0 else min(float(pending[-1]), 0.0)
        self.parts.flow.duration = max(self.parts.flow.duration, target)
        if self.is_last_call and target > 0:
            target = self._whole_end(target)
        limit = min([target, *(companion.next_stop(self.time) for companion in self.companions)])
        if len(pending) > self.most_outputs:
            limit = min(limit, float(pending[self.most_outputs - 1]))
        first = self._calendar.span(self.time, self._remaps, limit, target)
        ways = [companion.way for companion in self.companions if companion.way] or self.ways
        way, bid = cheapest(ways, self._outlook(first, pending, limit, target))
        if bid.at_once:
            return way, [self._calendar.at_once(first, self._remaps, bid.periods)]
        return way, self._calendar.following(first, self._remaps, bid.periods, target)

    def _whole_end(self, end: float) -> float:
        """Return the first remap from `end` on if the run may go on to there, and else `end`.

        Only whole periods are reused, so overshooting is cheaper than integrating a part of one. But a
        user's function may not be defined any further.
        """
        modes, problem = self.modes, self.problem
        is_known_beyond = all(drive.cycle() for drive in problem.region.drives)
        if len(modes.clocks) != 1 or self.companions or problem.dt or not is_known_beyond:
            return end
        period = modes.clocks[0].period
        periods = math.ceil((end - modes.start) / period)
        return max(modes.start + periods * period, end) if periods > costs.ways.NODE_PENALTY + 1 else end

    def _outlook(self, first: Span, pending: Array, limit: float, target: float) -> Outlook:
        """Return what the ways need to know for their bids, if the next span is `first`."""
        columns = self.electrons.count
        if self.companions:
            carried = sum(len(panel.weights) for companion in self.companions for panel in companion.panels())
            columns += total(self.modes.ranks.across, carried)
        nodes = costs.stepping.RHO_NODES if len(self.recorder.totals) else 0
        if not first.repeats:
            return Outlook(first, columns, int(np.searchsorted(pending, first.end, "right")) + nodes)

        def periods_until(time: float) -> int:
            return self._calendar.whole_periods(self._remaps, min(time, target))

        _, holds_until = self.parts.schedule.steady(self.time, target)
        allowed = int(min([periods_until(limit), *(companion.longest for companion in self.companions)]))
        may_wait = all(companion.may_wait for companion in self.companions)
        return Outlook(
            first,
            columns,
            samples=len(pending) / periods_until(target) + nodes,
            allowed=allowed,
            biased=periods_until(holds_until[: len(self.problem.system.leads)].min(initial=target)),
            constant=periods_until(holds_until.min(initial=target)),
            unobserved=min(periods_until(np.nextafter(pending[0], -np.inf)), allowed) if may_wait else 0,
        )
