"""Runs a system in time."""

import os
import time as clock
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.modes import Basis, Request
from ..engine.engine import Engine
from ..errors import InputError, RunError, ToleranceWarning, real_number
from ..linalg import runtime
from ..linalg.ranks import communicator, cores_per_rank, ranks_on_machine, together
from ..linalg.threads import blas_threads
from ..model.mean_field import Hartree
from ..model.meter import Meter
from ..model.observables import Observable
from ..model.region import Region
from ..model.system import System
from ..model.waveforms import increasing
from ..numerics.arrays import Array
from ..results.result import Result, label
from .job import SHORTEST_HORIZON, Job, require_memory

__all__ = ["Simulation", "simulate"]

_THREADED = 1000  # modes from which BLAS threads pay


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
    method: str = "8vr",
    dt: float | None = None,
    groups: int | None = None,
    comm: Any = None,
) -> Result:
    """Currents and densities at increasing `times`, starting from equilibrium at `mu` and `kT`.

    An orbital is a device index, `(lead, cell, index)` or one of the system's sites. `currents` are
    pairs (a, b) of them, `densities` single ones. `tol` bounds the absolute error of densities, and
    of currents in units of the lead hopping; a ToleranceWarning says when it may be missed.

    `method` is a Runge–Kutta type of PETSc or "midpoint", and `dt` makes its steps fixed. All ranks
    of `comm` must make the same call, and all get the result; `groups` of them share out the electrons.

    >>> from swpa_petsc import Ring
    >>> ring = Ring(16, 7, bias=0.5)
    >>> result = simulate(ring, [0, 500], currents=[ring.bond(120)])
    >>> round(float(result.currents[1, 0]), 3)
    0.142
    """
    times = increasing(times, "The times")
    simulation = Simulation(
        system,
        currents=currents,
        densities=densities,
        observables=observables or {},
        mu=mu,
        kT=kT,
        tol=tol,
        basis=basis,
        mean_field=mean_field,
        method=method,
        dt=dt,
        groups=groups,
        comm=comm,
        end=times[-1],
    )
    return simulation.advance(times)


class Simulation:
    """A run that can be stepped, looked at, saved and resumed. It takes the keywords of `simulate`.

    `end` is the last time to plan the accuracy for; up to 5000/hopping it makes no difference.
    `resume` names a file written by `save`, whose input must be the same.

    >>> from swpa_petsc import Ring
    >>> run = Simulation(Ring(16, 7, bias=0.5), currents=[(1, 2)])
    >>> while run.advance(run.time + 1).currents[0, 0] < 0.08:
    ...     pass
    >>> run.time
    4.0
    """

    def __init__(
        self,
        system: System,
        *,
        end: float = 0.0,
        comm: Any = None,
        resume: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        self._job = job = Job(system, **settings)
        end = real_number(end, "end")
        runtime.petsc()
        self._world = world = communicator(comm)
        with together(world):
            require_memory(job.memory(end, 0, world.size) * ranks_on_machine(world), "This run")
        self._region = region = Region(system, job.cells, job.hartree)
        meter = Meter(region, job.measured)
        self._input = job.describe()
        self._seconds = 0.0
        self._said: list[str] = []
        self._cores = cores_per_rank() if job.sizes(end).modes >= _THREADED else 1
        self._records = [(np.empty(0), np.empty((0, len(job.measured))), np.empty(0, int))]

        saved = None
        if resume is not None:
            from ..results import restart

            saved = restart.read(resume, world, self._input, region)
        self._horizon = saved.state["horizon"] if saved else max(end, SHORTEST_HORIZON / system.energy_unit)
        # A current through a bond stronger than the leads' magnifies the error of ρ.
        tol = max(job.tol / max(meter.largest_hopping / system.energy_unit, 1), 1e-10)
        watched = meter.sites if len(meter.sites) else np.zeros(1, int)
        request = Request(
            region,
            job.ports,
            watched,
            job.fermi,
            tol,
            self._horizon,
            world,
            job.groups,
            saved and saved.state["basis"],
        )
        with self._working(), runtime.logged("SWPASetUp"):
            modes = job.chosen_basis.build(request)
            strength = job.mean_field.strength if job.mean_field else 0.0
            self._engine = Engine(modes, request, meter, job.method, job.dt, strength)
            if saved:
                self._engine.restore(saved.state, restart.electrons(saved, modes.ranks, modes.size))
                self._records.append((saved.result.times, saved.result.columns(), saved.result.electrons))
                self._said = list(saved.result.warnings)
            else:
                self._engine.start()
        self._setup_seconds = self._seconds

    @property
    def time(self) -> float:
        """How far the electrons have been moved. In the paper's basis it starts below zero."""
        return self._engine.time

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = clock.perf_counter()
        with blas_threads(self._cores):
            yield
        self._seconds += clock.perf_counter() - began

    def advance(self, times: ArrayLike) -> Result:
        """Move on to one later time, or through several, and return what was measured there."""
        first = len(self._records)
        for _ in self.steps(times):
            pass
        return self._result(self._records[first:])

    def steps(self, times: ArrayLike) -> Iterator[float]:
        """Like `advance`, but yields the time after every update; one may save or stop there."""
        pending = self._pending(times)
        engine = self._engine
        self._warn(pending[-1])
        engine.forget_waveforms()
        while len(pending):
            with self._working():
                past = pending[pending <= engine.time]
                values, counts = engine.look(past) if len(past) else engine.step(pending)
            if len(values):
                self._records.append((pending[: len(values)], values, counts))
                pending = pending[len(values) :]
            yield engine.time

    def _pending(self, times: ArrayLike) -> Array:
        self._require_whole()
        pending = increasing(times, "The times")
        recorded = self._records[-1][0]
        if len(recorded) and pending[0] <= recorded[-1]:
            raise InputError(
                f"The times must be increasing, but {recorded[-1]:g} is followed by {pending[0]:g}."
            )
        # Before t = 0 a true equilibrium does not change.
        if pending[0] < self.time and not self.time == self._engine.modes.start == 0:
            raise InputError(f"The simulation is at t = {self.time:g}, and cannot go back to {pending[0]:g}.")
        return pending

    def _require_whole(self) -> None:
        if self._engine.midway:
            raise RunError(
                "This simulation was interrupted in the middle of an update; only result() still works."
            )

    def _warn(self, end: float) -> None:
        engine = self._engine
        doubts = list(engine.modes.doubts)
        if not engine.stepper.controlled:
            doubts.append(f"The error of the time steps ({engine.stepper.name}) is not tied to tol.")
        if end > 4 * self._horizon:
            doubts.append(f"The accuracy was planned for times up to {self._horizon:g}.")
        for doubt in doubts:
            message = f"tol = {self._job.tol:g} may be missed. {doubt}"
            if message not in self._said:
                self._said.append(message)
                with together(self._world):
                    if self._world.rank == 0:
                        warnings.warn(message, ToleranceWarning, stacklevel=5)

    def result(self) -> Result:
        """All that was measured so far."""
        return self._result(self._records)

    def _result(self, records: list[tuple[Array, Array, Array]]) -> Result:
        job, engine = self._job, self._engine
        modes, stepper = engine.modes, engine.stepper
        times, values, counts = (np.concatenate(part) for part in zip(*records))
        currents, densities, others = np.split(values, np.cumsum([len(job.pairs), len(job.orbitals)]), axis=1)
        info = {
            **modes.report,
            "tol": job.tol,
            "modes": modes.size,
            "active": modes.active,
            "periods": np.array([each.period for each in modes.clocks]),
            "update_periods": engine.leaper.shape[0],
            "update_width": engine.leaper.shape[1],
            "ts_type": stepper.name,
            "ts_atol": stepper.accuracy,
            "ts_steps": stepper.steps,
            "ranks": self._world.size,
            "groups": modes.ranks.groups,
            "energy_unit": job.system.energy_unit,
            "seconds": self._seconds,
            "setup_seconds": self._setup_seconds,
        }
        return Result(
            times=times,
            currents=currents,
            densities=densities,
            observables=dict(zip(job.observables, others.T)),
            electrons=counts,
            current_labels=[f"I({label(a)}->{label(b)})" for a, b in job.pairs],
            density_labels=[f"n({label(orbital)})" for orbital in job.orbitals],
            units={name: observable.unit for name, observable in job.observables.items()},
            info=info,
            warnings=list(self._said),
            input=self._input,
            versions=runtime.versions(),
            _comm=self._world,
        )

    def save(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, result: Result | None = None
    ) -> None:
        """Write the result so far and the state, atomically. Every rank must call this.

        `result` stands in for `self.result()`, for instance with labels of your own.
        """
        from ..results import restart

        self._require_whole()
        engine = self._engine
        state = {**engine.state(), "horizon": self._horizon, "basis": engine.modes.stored()}
        restart.write(
            path, overwrite, result or self.result(), state, self._region, engine.electrons, engine.modes
        )
