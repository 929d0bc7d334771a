"""Computes two-time Green functions."""

import time as clock
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.basis import Basis
from ..bases.problem import Problem, output_times
from ..errors import InputError, real_number
from ..linalg.ranks import agreed, communicator, on_root, ranks_on_machine, together
from ..model.keywords import explaining_keywords
from ..model.mean_field import Hartree
from ..model.region import spectrum_bounds
from ..model.system import DEVICE, Orbital, System, as_list, require_system
from ..model.units import Units
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.comparison import ROUNDING, are_close
from ..results.files import PathLike, check_writable, require_suffix
from ..results.labels import label
from ..results.one_writer import Place
from ..run.progress import Progress
from ..run.runner import Runner
from .functions import Green
from .refusals import require_free_electrons
from .two_times import TwoTimes

__all__ = ["green"]


class _TwoTimeProblem(Problem):
    @property
    def magnification(self) -> float:
        """A basis is planned for the error of ρ, and that of G between two times is a few times larger."""
        return 3.0

    @property
    def sensitivity(self) -> float:
        """G is for one spin, and holds the phase at each of its two times."""
        return 2.0


@explaining_keywords
def green(
    system: System,
    times: ArrayLike,
    orbitals: Iterable[Any],
    mu: float = 0.0,
    kT: float = 0.0,
    tol: float = 1e-5,
    *,
    basis: Basis | None = None,
    mean_field: Hartree | None = None,
    feedback: object = None,
    method: str = "8vr",
    dt: float | None = None,
    groups: int | None = None,
    comm: Any = None,
    units: Units | str | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 600.0,
) -> Green:
    """G<, G> and the retarded function between all pairs of `times` and of `orbitals`, for one spin.

    The keywords are those of `simulate`, but a mean field and feedback are refused. `tol` bounds the
    error of each value. The state is saved to `checkpoint` every `checkpoint_every` seconds and at the
    end. If that file exists, the run goes on from it, also to further times.

    >>> from swpa_petsc import Ring
    >>> functions = green(Ring(16, 7, bias=0.5), times=[0, 5, 10], orbitals=[0, 6])
    >>> functions.lesser.shape
    (3, 3, 2, 2)
    >>> round(float(functions.lesser[0, 0, 0, 0].imag), 4)  # half filling
    0.5
    """
    require_free_electrons("A Green function", mean_field, feedback)
    times, world = output_times(times), communicator(comm)
    if times[0] < 0:
        raise InputError(
            f"The times of a Green function start at 0 or later, not at {times[0]:g}. "
            "To see the time before a drive, start the drive later."
        )
    labels, resolved = _named(require_system(system), as_list(orbitals, "orbitals"))
    real_number(checkpoint_every, "checkpoint_every", least=0)
    with together(world):
        size = f"{len(times)} × {len(times)} times and {len(resolved)} × {len(resolved)} orbitals"
        needed = 3 * 16.0 * (len(times) * len(resolved)) ** 2
        require_memory(needed, f"A Green function on {size}", ranks_on_machine(world))
    problem = _TwoTimeProblem(
        system,
        densities=[orbital.within if orbital.lead == DEVICE else tuple(orbital) for orbital in resolved],
        mu=mu,
        kT=kT,
        tol=tol,
        basis=basis,
        method=method,
        dt=dt,
        groups=groups,
        comm=comm,
        units=units,
        end=times[-1],
        outputs=len(times),
    )
    record, place = TwoTimes(times, resolved), Place(world.rank, world.size)
    runner = _run(problem, record, progress, checkpoint, checkpoint_every)
    result = runner.finish()
    return Green(
        times=times,
        labels=labels,
        lesser=record.lesser,
        greater=record.greater,
        spectrum=_spectrum(runner.problem, times),
        info=result.info,
        warnings=result.warnings,
        input=result.input,
        physical_units=problem.units,
        place=place,
    )


def _named(system: System, names: list[Any]) -> tuple[list[str], list[Orbital]]:
    """A site stands for each of its orbitals in turn."""
    if not names:
        raise InputError("A Green function needs at least one orbital.")
    sites = [(label(name), system.orbitals(name)) for name in names]
    labels = [name + f"[{k}]" * (len(site) > 1) for name, site in sites for k in range(len(site))]
    return labels, [orbital for _, site in sites for orbital in site]


def _run(
    problem: Problem, record: TwoTimes, shown: bool | None, checkpoint: PathLike | None, every: float
) -> Runner:
    world, times = problem.world, record.times
    resuming = checkpoint is not None and on_root(world, lambda: _prepare(checkpoint))
    with Progress(shown, world.rank) as bar:
        runner = Runner(problem, checkpoint if resuming else None, [record], bar)
        done, now = runner.recorded().times, runner.engine.time
        passed = max(len(done), np.searchsorted(times, now * (1 - ROUNDING))) if resuming else 0
        if not are_close(done, times[:passed], ROUNDING, 0.0):
            raise InputError(f"Cannot resume {checkpoint}: the times up to its t = {now:g} have changed.")
        if len(done) == len(times):
            return runner
        saved = clock.monotonic()
        for time in bar.follow(runner.steps(times[len(done) :]), now, times[-1]):
            if checkpoint is not None and agreed(
                world, time >= times[-1] or clock.monotonic() - saved >= every
            ):
                runner.save(checkpoint, overwrite=True)
                saved = clock.monotonic()
    return runner


def _prepare(checkpoint: PathLike) -> bool:
    """Whether there is a state to go on from."""
    require_suffix(checkpoint, "HDF5")
    check_writable(checkpoint, True)
    return Path(checkpoint).exists()


def _spectrum(problem: Problem, times: Array) -> tuple[float, float]:
    """An interval that holds the energies of the region and of the leads, at all the `times`."""
    region = problem.region
    edges: list[float] = []
    contacts = [region.contact(k) for k in range(len(problem.system.leads))]
    with together(problem.world):
        samples = {row.tobytes(): row for row in region.coefficients(times)}
    for coefficients in samples.values():
        edges += spectrum_bounds(region.matrix(coefficients), contacts)
        for ports, bias in zip(problem.ports, coefficients):
            edges += [edge + bias for port in ports for edge in port.wire.band_range]
    return float(min(edges)), float(max(edges))
