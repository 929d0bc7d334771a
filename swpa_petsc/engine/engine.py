"""The clockwork: cuts time into spans and has the electrons moved over them."""

from typing import Any

import numpy as np

from ..bases.modes import Modes, Request
from ..linalg.runtime import collect, logged
from ..linalg.stepper import Stepper
from ..model.meter import Meter
from ..numerics.arrays import Array, unit_rows
from .electrons import PANEL, Electrons
from .flow import Flow
from .leap import Leaper
from .mover import Mover
from .propagator import Propagators
from .recorder import Recorder
from .schedule import Piece, Schedule
from .span import Span

_SAMPLED = 2**23  # entries of ψ in one update, unless a single time needs more


class Engine:
    """Holds the state at `time`. It knows no system and no basis by name."""

    def __init__(
        self, modes: Modes, request: Request, meter: Meter, method: str, dt: float | None, hartree: float
    ) -> None:
        self.modes, self._tol = modes, request.tol
        region, ranks = request.region, modes.ranks
        unit = region.system.energy_unit
        collect(ranks.rows)  # what earlier runs have left
        self._periods = np.array([clock.period for clock in modes.clocks])
        # A bound state collects the error of every step, so long runs need a tighter rule.
        accuracy = max(request.tol * 5 / (request.horizon * unit), 1e-14)
        fastest = max(modes.frequency(np.zeros(region.driven)), unit) / unit
        self.stepper = Stepper(ranks, modes.active, accuracy, method, dt and dt * unit, 0.05 / fastest)
        self._schedule = Schedule(region, ranks.world, self._periods.min(), max(accuracy / 10, 1e-13) * unit)
        self._flow = Flow(modes, request, self.stepper, hartree)
        self._has_mean_field = bool(len(region.hartree))
        self._leads = len(region.cells)
        propagators = Propagators(modes, self._flow, self._schedule, accuracy)
        self._mover = Mover(modes, self._flow, propagators)
        self.leaper = Leaper(modes, self._flow, self._mover, self._schedule.resolution, request.tol * 1e-2)
        self._recorder = Recorder(ranks, region, meter, self._flow)
        widest = max(len(request.watched), len(meter.pairs[0])) * max(2 * PANEL, modes.active)
        self._most_outputs = max(_SAMPLED // widest, 4)
        self.time = modes.start
        self.midway = False  # true if an update was broken off, so that the electrons are at no one time
        self._remaps = np.zeros(len(self._periods), int)
        self.electrons: Electrons

    def start(self) -> None:
        self.electrons = Electrons(self.modes.ranks, self.modes.initial_electrons())
        self._note_start()

    def state(self) -> dict[str, Any]:
        """All but the electrons."""
        totals, reference = self._recorder.totals, self._flow.reference
        return {"time": self.time, "remaps": self._remaps, "totals": totals, "reference": reference}

    def restore(self, state: dict[str, Any], electrons: Electrons) -> None:
        self.time, self._remaps, self.electrons = float(state["time"]), state["remaps"], electrons
        self._recorder.totals, self._flow.reference = state["totals"], state["reference"]

    def _phases(self, time: float, remaps: Array) -> Array:
        return time - (self.modes.start + remaps * self._periods)

    def _note_start(self) -> None:
        if self._has_mean_field and self.time == 0:
            modes = self.modes
            identity = unit_rows(np.arange(modes.active)[modes.ranks.own(modes.active)], modes.active)
            density = self._mover.active_density(self.electrons)
            self._flow.reference = self._flow.occupation(identity, self._phases(0, self._remaps), density)

    def look(self, times: Array) -> tuple[Array, Array]:
        """The observables of the present state, and the electron count, repeated for `times`."""
        self._recorder.begin([], times)
        phases = self._phases(self.time, self._remaps)
        for panel in self.electrons.panels:
            psi = self._flow.sample(self.modes.reduce.apply(panel.amplitudes), phases)
            self._recorder.add(psi[None], panel.weights)
        return self._recorder.finish(), np.full(len(times), self.electrons.count)

    def forget_waveforms(self) -> None:
        self._schedule.forget()

    def step(self, pending: Array) -> tuple[Array, Array]:
        """One update towards the `pending` times. Returns what `look` does, for those it passes."""
        spans = self._plan(pending)
        outputs = pending[: np.searchsorted(pending, spans[-1].end, "right")]
        times = self._recorder.begin(spans, outputs)
        passed = np.searchsorted([span.end for span in spans], outputs)
        counts = self.electrons.count + passed * self.modes.clocks[0].fresh.shape[1]
        self.midway = True
        if len(spans) > 1:
            self.leaper.leap(self.electrons, spans, times, self._recorder)
        else:
            self._mover.move(self.electrons, spans[0], times[0], self._recorder, self.electrons.count)
        self.time, self._remaps = spans[-1].end, self._remaps.copy()
        self._remaps[list(spans[-1].due)] += len(spans)
        self._note_start()
        if spans[-1].due:
            self._retire()
        values = self._recorder.finish()
        self.midway = False
        return values, counts

    def _retire(self) -> None:
        collect(self.modes.ranks.rows)
        with logged("SWPARetire"):
            if self.modes.removal:
                self.electrons.remove_spent(self.modes.removal, self._tol)
            elif self.modes.removal is None and self.electrons.crowded:
                self.electrons.recompress(self.modes.size, self._tol)

    def _plan(self, pending: Array) -> list[Span]:
        """One span, or several whole periods."""
        target = float(pending[-1])
        limit = float(pending[: self._most_outputs][-1])
        if self.time < 0:
            target, limit = min(target, 0), min(limit, 0)
        spans = [self._span(self.time, self._remaps, limit, target)]
        if spans[0].repeats < 1 or self._flow.reference is not None:
            return spans
        until = np.append(self._schedule.steady(self.time, target)[1], target)
        ends = (until[: self._leads].min(initial=target), until.min(), limit)
        free, constant, most = (self._whole_periods(self._remaps, min(end, target)) for end in ends)
        samples = len(pending) / self._whole_periods(self._remaps, target) + 30 * bool(
            len(self._recorder.totals)
        )
        count = self.leaper.choose(spans[0], free, constant, most, self.electrons.count, samples)
        # A leap is constant throughout or not at all, so that its map can be kept.
        for k in range(1, min(count, constant) if constant else count):
            spans.append(self._span(spans[-1].end, self._remaps + k, limit, target))
        return spans

    def _whole_periods(self, remaps: Array, until: float) -> int:
        start, period = self.modes.start, self._periods[0]
        last = int((until - start) / period) + 1
        while start + last * period > until and last > 0:
            last -= 1
        return max(last - int(remaps[0]), 0)

    def _span(self, start: float, remaps: Array, limit: float, target: float) -> Span:
        upcoming = self.modes.start + (remaps + 1) * self._periods
        end = min(float(upcoming.min()), limit)
        due = np.flatnonzero(upcoming <= end + (1e-11 * self._periods if end == upcoming.min() else 0))
        values, until = self._schedule.steady(start, target)
        varying = until < end
        pieces = self._schedule.pieces(start, end) if varying.any() else [Piece(start, end, values[None])]
        phases = self._phases(start, remaps)
        whole = len(self._periods) == 1 and len(due) == 1 and phases[0] == 0
        repeats = self._whole_periods(remaps, until[~varying].min(initial=target)) if whole else 0
        return Span(start, end, phases, tuple(due.tolist()), pieces, values * ~varying, varying, repeats)
