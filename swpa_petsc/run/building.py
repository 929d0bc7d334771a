"""Builds the engine of a run, and plans a new one whenever its modes are outgrown.

Some of what a basis needs shows only while its modes are built, or in mid-run: a drive may reach further than
was foreseen, or a `Simulation` may go on past its planned end. The modes then raise `Outgrown`, and the run
is repeated from the start in larger modes or in another kind of basis.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from .. import costs
from ..bases.basis import Basis, Estimate, Outgrown
from ..bases.problem import Problem
from ..engine.engine import Accompanied, Engine
from ..errors import RunError
from ..linalg import runtime
from ..linalg.ranks import ranks_on_machine, together
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.comparison import ROUNDING
from .advice import require_end_in_sight
from .choice import CANDIDATES, choose
from .companions import attach_companions
from .progress import Progress
from .stopwatch import Stopwatch

_MOST_REBUILDS = 8  # in one call; a basis that grows by half each time has then grown 25-fold
_SAMPLED_FRACTIONS = np.array([0.3, 0.9])  # of each call's span of time; two arbitrary points inside it
_REMEMBERED_CALLS = 256  # whose samples are kept, so that a run of many calls takes no more memory


class EngineBuilder:
    """Builds the engines of one run. `rebuilds` lists why each earlier basis was given up.

    `extras` bring further companions. If the user named a kind of basis, `keeps_kind` is set and only its
    size may change. `progress` is told the estimate of each new engine. All methods are collective.
    """

    def __init__(
        self, extras: Sequence[Accompanied], keeps_kind: bool, stopwatch: Stopwatch, progress: Progress | None
    ) -> None:
        self._extras = extras
        self._keeps_kind = keeps_kind
        self._stopwatch = stopwatch
        self._progress = progress
        self.rebuilds: list[str] = []

    def build(self, problem: Problem, estimate: Estimate) -> tuple[Engine, Estimate]:
        """Return an engine, still without electrons, for what `choose` returned, and its final estimate."""
        attempt = 0
        while True:
            try:
                return self._engine(problem, estimate), estimate
            except Outgrown as outgrown:
                successor = self.successor(problem, outgrown, attempt, problem.end)
            # Outside the handler, whose traceback keeps the half-built modes in memory.
            problem, estimate = choose(*successor)
            attempt += 1

    def successor(
        self, problem: Problem, outgrown: Outgrown, attempt: int, end: float
    ) -> tuple[Problem, list[Basis]]:
        """Return the arguments of `choose` for the run that replaces an outgrown one and reaches `end`.

        `attempt` counts the earlier replacements in this call. Raises a RunError if there is no successor.
        """
        larger = outgrown.basis
        if attempt == _MOST_REBUILDS or (self._keeps_kind and larger is None):
            raise RunError(str(outgrown)) from None
        self.rebuilds.append(str(outgrown))
        longer = problem.until(max(outgrown.end, end, problem.end))
        others = [other for other in CANDIDATES if type(other) is not type(problem.basis)]
        return longer.in_basis(larger if self._keeps_kind else None), [*others, larger] if larger else others

    def _engine(self, problem: Problem, estimate: Estimate) -> Engine:
        """Build the modes, the engine and its companions, unless the estimate shows that to be in vain."""
        problem.agree_on_ports()
        neighbours = ranks_on_machine(problem.world)
        cores = runtime.cores_per_rank(problem.world)
        with together(problem.world):
            require_memory(estimate.memory, "This run", neighbours)
            require_end_in_sight(estimate.seconds, problem.end, problem.dt, problem.system.energy_unit)
        self._stopwatch.threads = cores if estimate.modes >= costs.machine.THREADED_MODES else 1
        if self._progress:
            self._progress.expected = estimate.seconds
        assert isinstance(problem.basis, Basis)
        with self._stopwatch.setting_up():
            modes = problem.basis.build(problem)
            engine = Engine(modes, modes.problem)
            attach_companions(engine, self._extras)
        return engine


class PastDrives:
    """A few values that the drives had in each call so far.

    A user may change a function of time between two calls of a `Simulation`, for instance through a variable
    that it reads. The run can then not be repeated from the start, and these samples reveal that.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_CALLS)  # times and coefficients

    def remember(self, problem: Problem, start: float, end: float) -> None:
        """Sample the drives of a call that went from `start` to `end`. All ranks must call this."""
        times = start + (end - start) * _SAMPLED_FRACTIONS
        with together(problem.world):
            self._samples.append((times, problem.region.coefficients(times)))

    def require_unchanged(self, problem: Problem, reason: str) -> None:
        """Raise a RunError on all ranks if a sample has changed. `reason` says why the run is repeated."""
        with together(problem.world):
            for times, values in self._samples:
                if not np.allclose(problem.region.coefficients(times), values, rtol=ROUNDING, atol=0):
                    raise RunError(
                        f"{reason} The run must be repeated from t = 0, but a function of time no longer "
                        f"gives what it gave at t = {times[-1]:.4g}. Give Simulation its `end`."
                    )
