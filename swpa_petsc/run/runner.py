"""Carries out a problem: builds the engine, keeps the records, and starts anew if the basis is outgrown."""

import gc
import time as clock
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import costs
from ..bases.basis import Basis, Outgrown
from ..bases.paper.basis import PaperBasis
from ..bases.problem import Problem, output_times
from ..engine.engine import Accompanied, Engine
from ..engine.recorder import DT_HINT
from ..errors import InputError, RunError, ToleranceWarning, warn
from ..feedback.companion import FeedbackCompanion
from ..linalg import runtime
from ..linalg.options import require_usable_options
from ..linalg.ranks import agreed, ranks_on_machine, together
from ..linalg.threads import blas_threads
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.files import PathLike
from ..results.labels import density_label, pair_label
from ..results.one_writer import Place
from ..results.result import Result
from .advice import advise, require_end_in_sight
from .choice import CANDIDATES, choose
from .progress import Progress, keeping

_MOST_REBUILDS = 8  # in one call; a basis that grows by half each time has then grown 25-fold


class Record(NamedTuple):
    times: Array
    values: Array  # (times, the observables and then the companions' numbers)
    electrons: Array


class Runner:
    """The inside of `Simulation`. Other packages and the benchmarks may use it, and its `engine`.

    `extras` bring further companions, as the observables that are `Accompanied` do.
    """

    def __init__(
        self,
        problem: Problem,
        resume: PathLike | None = None,
        extras: Sequence[Accompanied] = (),
        progress: Progress | None = None,
    ) -> None:
        runtime.start(problem.world)
        with together(problem.world):
            require_usable_options()
            advise(problem.system, *problem.fermi, problem.end, problem.world.rank)
        self._progress, self._last = progress, False
        self._extras, self._insisted = extras, problem.basis is not None
        problem.all_energies |= any(getattr(extra, "all_energies", False) for extra in extras)
        self._seconds = self._setup_seconds = 0.0
        self._place = Place(problem.world.rank, problem.world.size)
        self._rebuilds: list[str] = []
        self._drive_samples: deque[tuple[Array, Array]] = deque(maxlen=256)  # times, and the coefficients
        self.records: list[Record] = []
        self.warnings: list[str] = []
        if resume is None:
            self.input = self._build(problem).describe()
            with self._setting_up():
                self.engine.start()
            return
        from . import restart  # h5py is slow to import

        saved = restart.read(resume, problem)
        self._build(saved.problem)
        self.input, self.warnings = saved.input, list(saved.result.warnings)
        with self._setting_up():
            modes = self.engine.modes
            self.engine.restore(saved.state, restart.electrons(saved, modes.ranks, modes.size))
        values = np.hstack([saved.result.columns(), saved.companion_values])
        self.records.append(Record(saved.result.times, values, saved.result.electrons))

    def _build(self, problem: Problem, candidates: Sequence[Basis] = CANDIDATES) -> Problem:
        """Choose a basis and build the engine. Returns the problem in the basis that was chosen first."""
        first, self.estimate = choose(problem, candidates)
        chosen = first
        for attempt in range(_MOST_REBUILDS + 1):
            try:
                self._build_engine(chosen)
                break
            except Outgrown as outgrown:  # some of what a basis needs shows only while it is built
                later = self._successor(chosen, outgrown, attempt, chosen.end)
            chosen, self.estimate = choose(*later)
        return first

    def _successor(
        self, problem: Problem, outgrown: Outgrown, attempt: int, end: float
    ) -> tuple[Problem, list[Basis]]:
        """The problem to be run in the place of one whose basis is outgrown, and the candidates for it."""
        basis = outgrown.basis
        if attempt == _MOST_REBUILDS or (self._insisted and basis is None):
            raise RunError(str(outgrown)) from None
        self._rebuilds.append(str(outgrown))
        later = problem.until(max(outgrown.end, end, problem.end)).in_basis(basis if self._insisted else None)
        others = [other for other in CANDIDATES if type(other) is not type(problem.basis)]
        return later, [*others, basis] if basis else others

    def _build_engine(self, problem: Problem) -> None:
        problem.agree_on_ports()
        self.problem, self._excess = problem, 0.0
        self._full = problem.system.spin * np.array(
            [len(problem.system.orbitals(name)) for name in problem.orbitals]
        )
        neighbours, cores = ranks_on_machine(problem.world), runtime.cores_per_rank(problem.world)
        with together(problem.world):
            require_memory(self.estimate.memory, "This run", neighbours)
            require_end_in_sight(self.estimate.seconds, problem.end, problem.dt, problem.system.energy_unit)
        self._cores = cores if self.estimate.modes >= costs.machine.THREADED_MODES else 1
        if self._progress:
            self._progress.expected = self.estimate.seconds
        with self._setting_up():
            assert isinstance(problem.basis, Basis)
            modes = problem.basis.build(problem)
            self.problem = modes.problem
            self.engine = engine = Engine(modes, self.problem)
            if problem.loop:
                engine.companions.append(FeedbackCompanion(engine, problem.loop))
            for part in (*problem.observables.values(), *self._extras):
                if isinstance(part, Accompanied) and (companion := part.companion(engine)):
                    engine.companions.append(companion)

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = clock.perf_counter()
        try:
            with blas_threads(self._cores):
                yield
        finally:
            self._seconds += clock.perf_counter() - began

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        before = self._seconds
        with self._working(), runtime.logged("SWPASetUp"):
            yield
        self._setup_seconds += self._seconds - before

    def advance(self, times: ArrayLike, progress: Progress, last: bool = False) -> None:
        """All `steps`. A KeyboardInterrupt or an error carries the result so far.

        `last` promises that the run will be neither continued nor saved.
        """
        pending, self._last = output_times(times), last
        with keeping(self.result):
            for _ in progress.follow(self.steps(pending), self.engine.time, pending[-1]):
                pass

    def steps(self, times: ArrayLike) -> Iterator[float]:
        """Advance through `times`, and yield the time after every update."""
        pending, reached = self._pending(times), self.engine.time
        for attempt in range(_MOST_REBUILDS + 1):
            try:
                for time in self._updates(pending):
                    # Nobody may stop or save while times that were already reported are done again.
                    if time >= reached:
                        reached = time
                        yield time
                return
            except Outgrown as outgrown:
                later = self._successor(self.problem, outgrown, attempt, float(pending[-1]))
            self._require_same_past(self._rebuilds[-1])
            pending = np.union1d(self.recorded().times, pending)
            self.engine.midway = True
            self._build(*later)
            self.records, self.warnings = [], []
            with self._setting_up():
                self.engine.start()

    def _require_same_past(self, reason: str) -> None:
        """A user may change a function between calls, and then the run cannot be repeated."""
        with together(self.problem.world):
            for times, values in self._drive_samples:
                if not np.allclose(self.problem.region.coefficients(times), values, rtol=1e-12, atol=0):
                    raise RunError(
                        f"{reason} The run must be repeated from t = 0, but a function of time no longer "
                        f"gives what it gave at t = {times[-1]:.4g}. Give Simulation its `end`."
                    )

    def _updates(self, pending: Array) -> Iterator[float]:
        engine = self.engine
        engine.parts.schedule.forget()
        engine.is_last_call = self._last
        end = float(pending[-1])
        times = engine.time + (end - engine.time) * np.array([0.3, 0.9])
        with self._working():
            engine.modes.prepare(end)
        self._warn()
        while len(pending):
            with self._working():
                past = pending[: np.searchsorted(pending, engine.time, "right")]
                values, counts = engine.look(past) if len(past) else engine.step(pending)
            if len(values):
                self.records.append(Record(pending[: len(values)], values, counts))
                pending = pending[len(values) :]
                densities = values[:, len(self.problem.pairs) :][:, : len(self._full)]
                self._excess = max(
                    self._excess, np.maximum(-densities, densities - self._full).max(initial=0)
                )
            if not len(pending):
                self._warn()
                with together(self.problem.world):
                    self._drive_samples.append((times, self.problem.region.coefficients(times)))
            yield min(engine.time, end) if self._last else engine.time

    def _pending(self, times: ArrayLike) -> Array:
        self._require_whole()
        pending, now = output_times(times), self.engine.time
        recorded = self.records[-1].times if self.records else np.empty(0)
        if len(recorded) and pending[0] <= recorded[-1]:
            raise InputError(
                f"The times must be increasing, but {recorded[-1]:g} is followed by {pending[0]:g}."
            )
        # Before t = 0 a true equilibrium does not change.
        if pending[0] < now and not now == self.engine.modes.start == 0:
            raise InputError(f"The simulation is at t = {now:g}, and cannot go back to {pending[0]:g}.")
        return pending

    def _require_whole(self) -> None:
        if self.engine.midway:
            raise RunError(
                "This simulation was interrupted in the middle of an update; only result() still works."
            )

    def _warn(self) -> None:
        problem, stepper = self.problem, self.engine.parts.flow.stepper
        doubts = agreed(problem.world, list(self.engine.modes.doubts))  # each warning is a collective call
        if not stepper.controlled:
            hint = DT_HINT if problem.dt else ""
            doubts.append(f"The error of the time steps ({stepper.name}) is not tied to tol.{hint}")
        if self._excess > problem.asked_tol and not isinstance(problem.basis, PaperBasis):
            doubts.append(f"A density leaves its range, so errors may reach {10 * self._excess:.0e}.")
        for doubt in doubts:
            message = f"tol = {problem.asked_tol:g} may be missed. {doubt}"
            if message not in self.warnings:
                self.warnings.append(message)
                with together(problem.world):
                    if problem.world.rank == 0:
                        warn(message, ToleranceWarning)

    def recorded(self, last: int | None = None) -> Record:
        """All records as one, or their `last` so many times."""
        width = len(self.problem.measured) + sum(companion.width for companion in self.engine.companions)
        parts, count = [Record(np.empty(0), np.empty((0, width)), np.empty(0, int))], 0
        for record in reversed(self.records):
            if last is not None and count >= last:
                break
            parts.append(record)
            count += len(record.times)
        first = 0 if last is None else max(count - last, 0)
        return Record(*(np.concatenate(column[::-1])[first:] for column in zip(*parts)))

    def result(self, last: int | None = None) -> Result:
        problem, (times, values, counts) = self.problem, self.recorded(last)
        edges = np.cumsum([len(problem.pairs), len(problem.orbitals), len(problem.observables)])
        currents, densities, others, carried = np.split(values, edges, axis=1)
        labels, units = (problem.loop.labels, problem.loop.units) if problem.loop else ([], [])
        info = {
            **self.engine.modes.report,
            "tol": problem.asked_tol,
            **self.engine.report(),
            "rebuilds": list(self._rebuilds),
            "ranks": problem.world.size,
            "energy_unit": problem.system.energy_unit,
            "seconds": self._seconds,
            "setup_seconds": self._setup_seconds,
        }
        return Result(
            times=times,
            currents=currents,
            densities=densities,
            observables=dict(zip(problem.observables, others.T)),
            electrons=counts,
            current_labels=[pair_label(problem.system, a, b) for a, b in problem.pairs],
            density_labels=[density_label(problem.system, orbital) for orbital in problem.orbitals],
            units={name: observable.unit for name, observable in problem.observables.items()},
            info=info,
            warnings=list(self.warnings),
            input=self.input,
            versions=runtime.versions(),
            feedback=carried[:, : len(labels)],
            feedback_labels=labels,
            feedback_units=units,
            physical_units=problem.units,
            place=self._place,
        )

    def finish(self) -> Result:
        """Return the result and free PETSc's objects, while the user's communicator still exists."""
        result, rows = self.result(), self.engine.modes.ranks.rows
        has_cycles = bool(self.engine.companions)  # they and the engine refer to each other
        del self.engine
        if has_cycles:
            gc.collect()
        runtime.collect(rows)
        return result

    def save(self, path: PathLike, overwrite: bool = False, result: Result | None = None) -> None:
        from . import restart

        self._require_whole()
        companion_values = self.recorded().values[:, len(self.problem.measured) :]
        restart.write(path, overwrite, result or self.result(), self.engine, companion_values)
