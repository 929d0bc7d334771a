"""Runs a system in time."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.basis import Basis
from ..bases.problem import Problem, output_times
from ..model.feedback import Coupling
from ..model.keywords import explaining_keywords
from ..model.mean_field import Hartree
from ..model.observables import Observable
from ..model.system import System
from ..model.units import Units
from ..results.result import Result
from .progress import Progress
from .runner import Runner

__all__ = ["Simulation", "simulate"]


@explaining_keywords
def simulate(
    system: System,
    times: ArrayLike,
    currents: Iterable[Any] = (),
    densities: Iterable[Any] = (),
    *,
    observables: Mapping[str, Observable] | None = None,
    mu: float = 0.0,
    kT: float = 0.0,
    tol: float = 1e-5,
    basis: Basis | None = None,
    mean_field: Hartree | None = None,
    feedback: Coupling | Sequence[Coupling] | None = None,
    method: str = "8vr",
    dt: float | None = None,
    groups: int | None = None,
    comm: Any = None,
    units: Units | str | None = None,
    progress: bool | None = None,
) -> Result:
    """Currents and densities at increasing `times`, starting from equilibrium at `mu` and `kT`.

    An orbital is a device index, `(lead, cell, index)` or one of the system's sites. `currents` are
    pairs (a, b) of them, `densities` single ones. `tol` bounds the absolute error of densities, and
    of currents in units of the lead hopping; a ToleranceWarning says when it may be missed.

    `feedback` is a `Feedback`, a ready-made one such as `RC`, or a list of them. Their classical
    variables come back as `result.feedback`.

    `method` is a Runge–Kutta type of PETSc or "midpoint", and `dt` makes its steps fixed. All ranks
    of `comm` must make the same call, and all get the result; `groups` of them share out the electrons.

    `units` names the energy unit, such as "meV", for labels and files. `progress` shows or hides the time
    left; by default long runs show it in a terminal or notebook. A KeyboardInterrupt, or an error in
    mid-run, carries the outputs so far as its `result`.

    >>> from swpa_petsc import Ring
    >>> ring = Ring(16, 7, bias=0.5)
    >>> result = simulate(ring, [0, 500], currents=[ring.bond(120)])
    >>> round(float(result.currents[1, 0]), 3)
    0.142
    """
    times = output_times(times)
    problem = Problem(
        system,
        currents,
        densities,
        observables=observables,
        mu=mu,
        kT=kT,
        tol=tol,
        basis=basis,
        mean_field=mean_field,
        feedback=feedback,
        method=method,
        dt=dt,
        groups=groups,
        comm=comm,
        units=units,
        end=times[-1],
        outputs=len(times),
    )
    with Progress(progress, problem.world.rank, units=problem.units) as bar:
        runner = Runner(problem, progress=bar)
        runner.advance(times, bar, last=True)
    return runner.finish()


class Simulation:
    """A run that can be stepped, looked at, saved and resumed. It takes the keywords of `simulate`.

    `end` is the last time to plan for. Give it if you know it: the window, which large devices need, is built
    for that time, and without it the run mostly takes the closed basis, and plans for 5000/hopping.
    `resume` names a file written by `save`, whose input must be the same.

    >>> from swpa_petsc import Ring
    >>> run = Simulation(Ring(16, 7, bias=0.5), currents=[(1, 2)])
    >>> while run.advance(run.time + 1).currents[0, 0] < 0.08:
    ...     pass
    >>> run.time
    4.0
    """

    @explaining_keywords
    def __init__(
        self,
        system: System,
        *,
        currents: Iterable[Any] = (),
        densities: Iterable[Any] = (),
        observables: Mapping[str, Observable] | None = None,
        mu: float = 0.0,
        kT: float = 0.0,
        tol: float = 1e-5,
        basis: Basis | None = None,
        mean_field: Hartree | None = None,
        feedback: Coupling | Sequence[Coupling] | None = None,
        method: str = "8vr",
        dt: float | None = None,
        groups: int | None = None,
        comm: Any = None,
        units: Units | str | None = None,
        progress: bool | None = None,
        end: float = 0.0,
        resume: str | os.PathLike[str] | None = None,
    ) -> None:
        problem = Problem(
            system,
            currents,
            densities,
            observables=observables,
            mu=mu,
            kT=kT,
            tol=tol,
            basis=basis,
            mean_field=mean_field,
            feedback=feedback,
            method=method,
            dt=dt,
            groups=groups,
            comm=comm,
            units=units,
            end=end,
        )
        self._progress = partial(Progress, progress, problem.world.rank, units=problem.units)
        with self._progress():
            self._runner = Runner(problem, resume)

    @property
    def time(self) -> float:
        """How far the electrons have been moved. In the paper's basis it starts below zero."""
        return self._runner.engine.time

    def advance(self, times: ArrayLike) -> Result:
        """Move on to one later time, or through several, and return what was measured there."""
        with self._progress() as bar:
            self._runner.advance(times, bar)
        return self._runner.result(last=np.size(times))

    def steps(self, times: ArrayLike) -> Iterator[float]:
        """Like `advance`, but yields the time after every update; one may save or stop there."""
        return self._runner.steps(times)

    def result(self) -> Result:
        """All that was measured so far."""
        return self._runner.result()

    def save(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, result: Result | None = None
    ) -> None:
        """Write the result so far and the state, atomically. Every rank must call this.

        `result` stands in for `self.result()`, for instance with labels of your own.
        """
        self._runner.save(path, overwrite, result)
