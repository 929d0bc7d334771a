"""The call that computes two-time Green functions.

It is an ordinary run that watches the wanted orbitals and has the wanted times as its outputs. The companion
of `two_times.py` fills in G< and G> on the way.
"""

import time as clock
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.basis import Basis
from ..bases.problem import Problem, output_times
from ..costs.correlations import green_memory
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
from .two_times import GreenTables

__all__ = ["green"]


# A basis is planned for the error of ρ, and that of G between two times is a few times larger; empirical.
_MAGNIFICATION = 3.0


class _TwoTimeProblem(Problem):
    """A problem whose `tol` bounds the error of G, and not that of densities and currents."""

    @property
    def magnification(self) -> float:
        """The error of G over that of ρ."""
        return _MAGNIFICATION

    @property
    def sensitivity(self) -> float:
        """The error of G over that of the levels' phases. G has one spin, and a phase at each time."""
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
    """Compute G<, G> and the retarded Green function between all pairs of times and of orbitals.

    The system starts in equilibrium at t = 0, as in `simulate`. The functions are for one spin.

    Parameters
    ----------
    system : System
        The device with its leads and drives.
    times : array_like, shape (times,)
        Rising times from 0 on, in units of ħ over the unit of energy. A spectrum needs them closer than 2π
        over the width of the bands.
    orbitals : iterable
        Device indices, triples ``(lead, cell, index)``, or the system's sites. A site stands for each of its
        orbitals in turn.
    mu, kT : float, optional
        The chemical potential and the temperature of the initial state, as energies.
    tol : float, optional
        The bound on the absolute error of each value, however far apart its two times are.
    basis : Basis, optional
        By default the fastest basis that fits in memory. `PaperBasis` is refused.
    mean_field, feedback : None
        Both are refused, since they would answer only to mean values.
    method, dt, groups, comm, units, progress : optional
        As in `simulate`.
    checkpoint : str or path-like, optional
        An HDF5 file to which the state is saved on the way and at the end. If it exists, the run goes on from
        it, also to further times.
    checkpoint_every : float, optional
        The seconds between two saves.

    Returns
    -------
    Green
        The functions as arrays [t, t′, a, b], on every rank. They take 48 × (times × orbitals)² bytes.

    Raises
    ------
    InputError
        If the input is wrong or refused, or if the checkpoint is of another run.

    Examples
    --------
    A level at mu is half filled, and G< at equal times is i times its filling.

    >>> from swpa_petsc import Lead, System
    >>> level = System([[0.0]], [Lead(0, -1, -0.5)])
    >>> functions = green(level, times=[0, 1, 2], orbitals=[0, (0, 0, 0)], tol=1e-3)
    >>> functions.lesser.shape
    (3, 3, 2, 2)
    >>> round(float(functions.lesser[0, 0, 0, 0].imag), 2)
    0.5
    """
    require_free_electrons("A Green function", mean_field, feedback)
    times, world = output_times(times), communicator(comm)
    if times[0] < 0:
        raise InputError(
            f"The times of a Green function start at 0 or later, not at {times[0]:g}. "
            "To see the time before a drive, start the drive later."
        )
    labels, resolved = _labelled_orbitals(require_system(system), as_list(orbitals, "orbitals"))
    real_number(checkpoint_every, "checkpoint_every", least=0)
    with together(world):
        size = f"{len(times)} × {len(times)} times and {len(resolved)} × {len(resolved)} orbitals"
        needed = green_memory(len(times), len(resolved))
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
    tables = GreenTables(times, resolved)
    runner = _run(problem, tables, progress, checkpoint, checkpoint_every)
    result = runner.finish()
    return Green(
        times=times,
        labels=labels,
        lesser=tables.lesser,
        greater=tables.greater,
        spectrum=_energy_range(runner.problem, times),
        info=result.info,
        warnings=result.warnings,
        input=result.input,
        physical_units=problem.units,
        place=Place(world.rank, world.size),
    )


def _labelled_orbitals(system: System, names: list[Any]) -> tuple[list[str], list[Orbital]]:
    """Return a label for each orbital that the `names` stand for, and those orbitals."""
    if not names:
        raise InputError("A Green function needs at least one orbital.")
    labels: list[str] = []
    orbitals: list[Orbital] = []
    for name in names:
        text, site = label(name), system.orbitals(name)
        labels += [f"{text}[{k}]" for k in range(len(site))] if len(site) != 1 else [text]
        orbitals += site
    return labels, orbitals


def _run(
    problem: Problem, tables: GreenTables, progress: bool | None, checkpoint: PathLike | None, every: float
) -> Runner:
    """Run through the times of the `tables`, from the checkpoint if it exists, and save on the way."""
    world, times = problem.world, tables.times
    resuming = checkpoint is not None and on_root(world, lambda: _checked_and_present(checkpoint))
    with Progress(progress, world.rank) as bar:
        runner = Runner(problem, checkpoint if resuming else None, [tables], bar)
        done, now = runner.recorded().times, runner.engine.time
        # No time that the stored run has passed may have been dropped, changed or added.
        passed = max(len(done), np.searchsorted(times, now * (1 - ROUNDING))) if resuming else 0
        if not are_close(done, times[:passed], ROUNDING, 0.0):
            raise InputError(f"Cannot resume {checkpoint}: the times up to its t = {now:g} have changed.")
        if len(done) == len(times):
            return runner
        saved = clock.monotonic()
        for time in bar.follow(runner.steps(times[len(done) :]), now, times[-1]):
            due = time >= times[-1] or clock.monotonic() - saved >= every
            if checkpoint is not None and agreed(world, due):
                runner.save(checkpoint, overwrite=True)
                saved = clock.monotonic()
    return runner


def _checked_and_present(checkpoint: PathLike) -> bool:
    """Check that the checkpoint can be written, and tell whether it exists already."""
    require_suffix(checkpoint, "HDF5")
    check_writable(checkpoint, True)
    return Path(checkpoint).exists()


def _energy_range(problem: Problem, times: Array) -> tuple[float, float]:
    """Return an interval that holds the energies of the region and of the leads, at all the `times`."""
    region = problem.region
    edges: list[float] = []
    contacts = [region.contact(k) for k in range(len(problem.system.leads))]
    with together(problem.world):
        distinct = {row.tobytes(): row for row in region.coefficients(times)}
    for coefficients in distinct.values():
        edges += spectrum_bounds(region.matrix(coefficients), contacts)
        for ports, bias in zip(problem.ports, coefficients):  # the first coefficients are the biases
            edges += [edge + bias for port in ports for edge in port.wire.band_range]
    return float(min(edges)), float(max(edges))
