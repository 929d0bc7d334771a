"""The clockwork: for each update it looks ahead, takes the cheapest way, and records."""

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


@runtime_checkable
class Accompanied(Protocol):
    """An observable, or another part of the input, that needs a companion."""

    def companion(self, engine: "Engine") -> Companion | None: ...


class Engine:
    """Holds the state at `time`. It knows no system and no basis by name."""

    def __init__(self, modes: Modes, problem: Problem) -> None:
        self.modes, self.problem = modes, problem
        unit = problem.system.energy_unit
        collect(modes.ranks.rows)  # what earlier runs have left
        accuracy = problem.step_accuracy
        shortest = min(clock.period for clock in modes.clocks) if modes.clocks else modes.stride
        schedule = Schedule(problem.region, modes.ranks.world, shortest, max(accuracy / 10, 1e-13) * unit)
        flow: Flow = (
            MagnusFlow(modes, problem)
            if takes_magnus_steps(problem.method, stiff=modes.linear_form is not None)
            else RungeKuttaFlow(modes, problem, accuracy)
        )
        self.parts = Parts(problem, modes, flow, Mover(modes), schedule, accuracy)
        self.ways = usual_ways(self.parts)
        self._calendar = Calendar(modes, schedule)
        self.recorder = Recorder(modes, problem, self.parts.flow)
        widest = max(len(problem.watched), len(problem.meter.pairs[0])) * max(2 * PANEL, modes.active)
        self.most_outputs = costs.stepping.most_outputs(widest)  # in one update
        self.companions: list[Companion] = []
        self.updates: Counter[str] = Counter()  # by each way
        self.time = self._recompressed = modes.start
        self.is_last_call = False  # if so, the electrons need not stop exactly at the last time
        self.midway = False  # true if an update was broken off, so that the electrons are at no one time
        self._remaps = np.zeros(len(modes.clocks), int)
        self.electrons: Electrons

    def start(self) -> None:
        self.electrons = Electrons(self.modes.ranks, self.modes.initial_electrons())
        for companion in self.companions:
            companion.start()

    def state(self) -> Tree:
        """All but the electrons."""
        state = {"time": self.time, "remaps": self._remaps, "totals": self.recorder.totals}
        for companion in self.companions:
            state |= companion.state()
        return state

    def restore(self, state: Tree, electrons: Electrons) -> None:
        self.time, self._remaps, self.electrons = float(state["time"]), state["remaps"], electrons
        self.recorder.totals, self._recompressed = state["totals"], self.time
        for companion in self.companions:
            companion.restore(state)

    @property
    def phases(self) -> Array:
        """The time since each clock's last remap."""
        return self._calendar.phases(self.time, self._remaps)

    def report(self) -> Tree:
        """For `result.info`."""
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
        """What `step` returns, for the present state, repeated for `times`."""
        self.recorder.begin([], times)
        for panel in self.electrons.panels:
            psi = self.parts.flow.sample(self.modes.reduce.apply(panel.amplitudes), self.phases)
            self.recorder.add(psi[None], panel)
        return self._values([], times), np.full(len(times), self.electrons.count)

    def step(self, pending: Array) -> tuple[Array, Array]:
        """One update towards the `pending` times.

        For those that it passes, returns the observables with the companions' numbers after them
        (outputs, values), and the number of electrons.
        """
        way, spans = self._plan(pending)
        outputs = pending[: np.searchsorted(pending, spans[-1].end, "right")]
        self.midway = True
        readings = [companion.begin(spans, outputs) for companion in self.companions]
        self.electrons.passengers = [panel for companion in self.companions for panel in companion.panels()]
        times = self.recorder.begin(spans, outputs, readings)
        entering = self.modes.clocks[0].fresh.shape[1] if self.modes.clocks else 0
        counts = self.electrons.count + np.searchsorted([span.end for span in spans], outputs) * entering
        try:
            way.advance(self.electrons, spans, times, self.recorder)
        except Replan:
            self.electrons.passengers, self.midway = [], False
            return np.empty((0, 0)), np.empty(0, int)
        self.electrons.passengers = []
        if self.problem is self.modes.problem:  # an undriven twin shares the modes, and has nothing to report
            last = spans[-1]
            changed = self.problem.has_live_terms or bool(last.varying.any())
            self.modes.review(
                last.pieces, changed, partial(level_fillings, self.parts.flow, self.electrons, last)
            )
        self.updates[way.name] += 1
        self.time, self._remaps = spans[-1].end, self._remaps.copy()
        self._remaps[list(spans[-1].due)] += sum(span.periods for span in spans)
        values = self._values(spans, outputs)
        if spans[-1].due:
            self._retire()
        self.midway = False
        return values, counts

    def _values(self, spans: Sequence[Span], outputs: Array) -> Array:
        values = self.recorder.finish()
        extras = [companion.finish(spans, outputs, values) for companion in self.companions]
        return np.hstack(
            [values[:, : len(self.problem.measured)], *(extra for extra in extras if extra is not None)]
        )

    def _retire(self) -> None:
        collect(self.modes.ranks.rows)
        with logged("SWPARetire"):
            if self.modes.removal:
                self.electrons.remove_spent(self.modes.removal, self.problem.tol)
            elif self.modes.removal is None and self.electrons.crowded:
                elapsed, self._recompressed = self.time - self._recompressed, self.time
                self.electrons.recompress(self.modes.size, compression_tol(self.problem, elapsed))

    def _plan(self, pending: Array) -> tuple[Way, list[Span]]:
        """The cheapest way, and the spans that it takes: one, or several whole periods."""
        target = float(pending[-1]) if self.time >= 0 else min(float(pending[-1]), 0.0)
        self.parts.flow.duration = max(self.parts.flow.duration, target)
        if self.is_last_call and target > 0:
            target = self._whole_end(target)
        stops = [companion.next_stop(self.time) for companion in self.companions]
        limit = min([target, *pending[self.most_outputs - 1 : -1][:1].tolist(), *stops])
        first = self._calendar.span(self.time, self._remaps, limit, target)
        ways = [companion.way for companion in self.companions if companion.way] or self.ways
        way, bid = cheapest(ways, self._outlook(first, pending, limit, target))
        if bid.at_once:
            return way, [self._calendar.at_once(first, self._remaps, bid.periods)]
        return way, self._calendar.following(first, self._remaps, bid.periods, target)

    def _whole_end(self, end: float) -> float:
        """The remap after `end` if the run may go on to there, since only whole periods are reused."""
        modes, drives = self.modes, self.problem.region.drives
        if (
            len(modes.clocks) != 1
            or self.companions
            or self.problem.dt
            or not all(drive.cycle() for drive in drives)
        ):
            return end  # a user's function may not be defined any further
        periods = math.ceil((end - modes.start) / modes.clocks[0].period)
        return (
            max(modes.start + periods * modes.clocks[0].period, end)
            if periods > costs.ways.NODE_PENALTY + 1
            else end
        )

    def _outlook(self, first: Span, pending: Array, limit: float, target: float) -> Outlook:
        columns = self.electrons.count
        if self.companions:
            carried = sum(len(panel.weights) for companion in self.companions for panel in companion.panels())
            columns += total(self.modes.ranks.across, carried)
        nodes = costs.stepping.RHO_NODES * bool(len(self.recorder.totals))
        if not first.repeats:
            return Outlook(first, columns, int(np.searchsorted(pending, first.end, "right")) + nodes)
        until = np.append(self.parts.schedule.steady(self.time, target)[1], target)
        leads = len(self.problem.system.leads)
        ends = (
            limit,
            until[:leads].min(initial=target),
            until.min(),
            np.nextafter(pending[0], -np.inf),
            target,
        )
        allowed, biased, constant, unobserved, periods = (
            self._calendar.whole_periods(self._remaps, min(end, target)) for end in ends
        )
        allowed = int(min([allowed, *(companion.longest for companion in self.companions)]))
        unobserved = min(unobserved, allowed) * all(companion.may_wait for companion in self.companions)
        return Outlook(first, columns, len(pending) / periods + nodes, allowed, biased, constant, unobserved)
