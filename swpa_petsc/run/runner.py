"""Steps an engine through the output times of a run, and starts again if its basis is outgrown."""

import gc
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..bases.basis import Estimate, Outgrown
from ..bases.problem import Problem, output_times
from ..engine.engine import Accompanied
from ..errors import InputError, RunError
from ..linalg import runtime
from ..linalg.options import require_usable_options
from ..linalg.ranks import together
from ..numerics.arrays import Array
from ..results.files import PathLike
from ..results.one_writer import Place
from ..results.result import Result
from .accuracy import AccuracyWarnings
from .advice import advise
from .building import EngineBuilder, PastDrives
from .choice import choose
from .outputs import OutputRows, joined_rows, labelled_result
from .progress import Progress
from .stopwatch import Stopwatch


class Runner:
    """A run of a `Problem`, from its initial state or from the checkpoint `resume`.

    This is the inside of `Simulation`, which other packages and the benchmarks may use. They may read its
    `engine`, the `problem` in the engine's basis, and the `estimate`; all three change if the basis is
    outgrown. `extras` bring further companions, as the observables that are `Accompanied` do. `progress` is
    told the estimated time. All ranks must make the same calls, except of `recorded` and `result`.
    """

    def __init__(
        self,
        problem: Problem,
        resume: PathLike | None = None,
        extras: Sequence[Accompanied] = (),
        progress: Progress | None = None,
    ) -> None:
        world = problem.world
        runtime.start(world)
        with together(world):
            require_usable_options()
            advise(problem.system, *problem.fermi, problem.end, world.rank)
        problem.all_energies |= any(getattr(extra, "all_energies", False) for extra in extras)
        self._place = Place(world.rank, world.size)
        self._stopwatch = Stopwatch()
        self._builder = EngineBuilder(extras, problem.basis is not None, self._stopwatch, progress)
        self._past_drives = PastDrives()
        if resume is None:
            chosen, estimate = choose(problem)
            self._start(chosen, estimate)
            self._input = chosen.describe()  # with the basis that was chosen first, whatever replaces it
        else:
            self._resume(problem, resume)

    def _build(self, problem: Problem, estimate: Estimate) -> None:
        """Take a new engine, and drop the outputs and warnings of any earlier one."""
        self.engine, self.estimate = self._builder.build(problem, estimate)
        self.problem = self.engine.problem
        self._blocks: list[OutputRows] = []
        self._warnings = AccuracyWarnings(self.problem)

    def _start(self, problem: Problem, estimate: Estimate) -> None:
        """Build an engine for what `choose` returned, and give it the initial electrons."""
        self._build(problem, estimate)
        with self._stopwatch.setting_up():
            self.engine.start()

    def _resume(self, problem: Problem, path: PathLike) -> None:
        """Build an engine in the basis of a checkpoint, and take over the state and the outputs so far."""
        from . import restart  # h5py is slow to import

        saved = restart.read(path, problem)
        self._build(*choose(saved.problem))
        with self._stopwatch.setting_up():
            self.engine.restore(saved.state, restart.read_electrons(path, self.engine.modes))
        self._input = saved.input
        self._warnings.messages += saved.result.warnings
        values = np.hstack([saved.result.columns(), saved.companion_values])
        self._blocks.append(OutputRows(saved.result.times, values, saved.result.electrons))

    def advance(self, times: ArrayLike, progress: Progress, last: bool = False) -> None:
        """Take all `steps` through `times`. An interrupt or error gets the outputs so far as its `result`."""
        times = output_times(times)
        try:
            for _ in progress.follow(self.steps(times, last), self.engine.time, times[-1]):
                pass
        except (KeyboardInterrupt, InputError, RunError) as stop:
            vars(stop)["result"] = result = self.result()
            if len(result.times):
                stop.add_note(
                    f"The {len(result.times)} output times so far are in this exception's `result`; "
                    "in a notebook, that is sys.last_value.result."
                )
            raise

    def steps(self, times: ArrayLike, last: bool = False) -> Iterator[float]:
        """Advance through the output `times`, and yield the time that is reached after every update.

        `last` promises that the run will be neither continued nor saved. The engine may then pass the last
        time, if a whole period is cheaper than a part of one.
        """
        pending, reached = self._checked(times), self.engine.time
        for attempt in itertools.count():
            try:
                for time in self._updates(pending, last):
                    # Nobody may stop or save while times that were already reported are done again.
                    if time >= reached:
                        reached = time
                        yield time
                return
            except Outgrown as outgrown:
                successor = self._builder.successor(self.problem, outgrown, attempt, float(pending[-1]))
            self._past_drives.require_unchanged(self.problem, self._builder.rebuilds[-1])
            pending = np.union1d(self.recorded().times, pending)
            self.engine.midway = True  # if the new engine fails to build, the old one must not go on
            self._start(*choose(*successor))

    def _updates(self, pending: Array, last: bool) -> Iterator[float]:
        """Let the present engine record all `pending` times, and yield its time after each update."""
        engine = self.engine
        engine.parts.schedule.forget()  # the user may have changed a function since the last call
        engine.is_last_call = last
        start, end = engine.time, float(pending[-1])
        with self._stopwatch.working():
            engine.modes.prepare(end)
        self._warnings.issue(engine)
        while len(pending):
            with self._stopwatch.working():
                due = pending[: np.searchsorted(pending, engine.time, "right")]
                values, electrons = engine.look(due) if len(due) else engine.step(pending)
            if len(values):
                self._blocks.append(OutputRows(pending[: len(values)], values, electrons))
                self._warnings.check_densities(values)
                pending = pending[len(values) :]
            if not len(pending):  # before the last yield, after which the caller need not come back
                self._warnings.issue(engine)
                self._past_drives.remember(self.problem, start, end)
            yield min(engine.time, end) if last else engine.time

    def _checked(self, times: ArrayLike) -> Array:
        """Return further output times as an array, or refuse them if the run cannot go on to them."""
        self._require_between_updates()
        pending, now = output_times(times), self.engine.time
        latest = self.recorded(last=1).times
        if len(latest) and pending[0] <= latest[0]:
            raise InputError(
                f"The times must be increasing, but {latest[0]:g} is followed by {pending[0]:g}."
            )
        is_equilibrium = now == self.engine.modes.start == 0  # and so holds for all earlier times too
        if pending[0] < now and not is_equilibrium:
            raise InputError(f"The simulation is at t = {now:g}, and cannot go back to {pending[0]:g}.")
        return pending

    def _require_between_updates(self) -> None:
        """Refuse to use electrons that an interrupt has left at different times."""
        if self.engine.midway:
            raise RunError(
                "This simulation was interrupted in the middle of an update; only result() still works."
            )

    def recorded(self, last: int | None = None) -> OutputRows:
        """Return the plain numbers at all output times so far, or at the `last` so many."""
        return joined_rows(self._blocks, self.engine, last)

    def result(self, last: int | None = None) -> Result:
        """Return the result at all output times so far, or at the `last` so many."""
        info = {
            **self.engine.modes.report,
            "tol": self.problem.asked_tol,
            **self.engine.report(),
            "rebuilds": list(self._builder.rebuilds),
            "ranks": self.problem.world.size,
            "energy_unit": self.problem.system.energy_unit,
            "seconds": self._stopwatch.seconds,
            "setup_seconds": self._stopwatch.setup_seconds,
        }
        return labelled_result(
            self.recorded(last),
            self.engine,
            info=info,
            warnings=list(self._warnings.messages),
            input=self._input,
            place=self._place,
        )

    def finish(self) -> Result:
        """Return the result and free PETSc's objects, while the user's communicator still exists."""
        result = self.result()
        communicator = self.engine.modes.ranks.rows
        has_cycles = bool(self.engine.companions)  # they and the engine refer to each other
        del self.engine
        if has_cycles:
            gc.collect()
        runtime.collect(communicator)
        return result

    def save(self, path: PathLike, overwrite: bool = False, result: Result | None = None) -> None:
        """Write a checkpoint: the state, and `result` or else the result so far."""
        from . import restart

        self._require_between_updates()
        companion_values = self.recorded().values[:, len(self.problem.measured) :]
        restart.write(path, overwrite, result or self.result(), self.engine, companion_values)
