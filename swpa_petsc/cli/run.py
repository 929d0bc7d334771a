"""`swpa run`."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..bases.basis import Estimate
from ..bases.problem import Problem
from ..errors import InputError, RunError, real_number, whole_number
from ..linalg.ranks import Communicator, collected, on_root, together
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.comparison import ROUNDING, are_close
from ..results.files import remove_leftovers
from ..results.result import load, require_smoothable
from ..run.advice import advise
from ..run.choice import choose
from ..run.progress import Progress
from ..run.simulation import Simulation
from ..runfile.run import RunFile
from .checkpoints import Checkpoints, Signals, previous
from .outputs import deliver, require_replaceable
from .shared import check_outputs, note, start, time_text
from .summary import print_estimates, print_summary


def run(options: Namespace) -> int:
    _check_options(options)
    world, file = start(options.file)
    with Progress(options.progress, world.rank):
        problem, estimate = _plan(world, file, options.ranks)
    if options.dry_run:
        on_root(world, lambda: print_estimates(file, problem, estimate))
        with together(world):
            require_memory(estimate.memory, "One rank of this run")
        return 0
    replacing = options.overwrite or options.resume
    on_root(
        world,
        lambda: check_outputs(
            options.file, replacing, result=options.out, table=options.csv, picture=options.plot
        ),
    )

    checkpoints = Checkpoints(world, file, options.out, options.checkpoint_every)
    with Signals(world) as signals:
        with Progress(options.progress, world.rank, estimate.seconds, file.units) as bar:
            simulation = _begin(world, file, options, checkpoints)
            so_far = checkpoints.result(simulation)
            if options.smooth:
                require_smoothable(file.times, so_far.period())
            times = _remaining(so_far.times, simulation.time, file.times)
            try:
                stopped_by = _advance(world, simulation, times, checkpoints, signals, bar)
            except (Exception, KeyboardInterrupt):
                if len(simulation.result().times) > len(so_far.times) and (
                    path := checkpoints.keep_outputs(simulation)
                ):
                    note(f"the outputs so far are in {path}.")
                raise
        if stopped_by:
            _stop(world, simulation, file, checkpoints)
            return 128 + stopped_by
        written, failures = deliver(world, simulation, checkpoints, options)
    if failures:
        raise RunError(" ".join(failures) + f" Wrote {', '.join(written)}." * bool(written))
    if world.rank == 0:
        print_summary(checkpoints.result(simulation), written)
    return 0


def _check_options(options: Namespace) -> None:
    if options.checkpoint_every is not None:
        real_number(options.checkpoint_every, "--checkpoint-every", least=0)
    if options.out is None and (options.resume or options.checkpoint_every is not None):
        raise InputError("--resume and --checkpoint-every need --out, which holds the state.")
    if options.ranks is not None:
        whole_number(options.ranks, "--ranks", least=1)
        if not options.dry_run:
            raise InputError("--ranks goes with --dry-run; to use several ranks, start swpa under mpirun.")


def _plan(world: Communicator, file: RunFile, ranks: int | None) -> tuple[Problem, Estimate]:
    with together(world):
        times = file.times
        problem = Problem(file.system, **file.settings, end=times[-1], outputs=len(times), ranks=ranks)
        file.require_observables()
        advise(file.system, problem.fermi.mu, problem.fermi.kT, times[-1], world.rank)
    problem, estimate = choose(problem)
    with together(world):
        problem.meter  # noqa: B018 (refuses pairs that are no bonds)
    return problem, estimate


def _begin(world: Communicator, file: RunFile, options: Namespace, checkpoints: Checkpoints) -> Simulation:
    def begin(resume: str | Path | None = None) -> Simulation:
        if resume is not None:
            checkpoints.digests = on_root(world, lambda: _check_resumable(resume, options))
        return Simulation(file.system, **file.settings, end=file.times[-1], resume=resume)

    if options.out is None:
        return begin()
    on_root(world, lambda: remove_leftovers(options.out))
    if not options.resume:
        if options.overwrite:
            on_root(world, lambda: previous(options.out).unlink(missing_ok=True))
        return begin()
    from ..results.storage import DamagedFile

    latest, older = on_root(world, lambda: (Path(options.out).exists(), previous(options.out).exists()))
    if not latest:
        note(f"there is no {options.out} to resume, so the run starts from the beginning.")
        on_root(
            world,
            lambda: check_outputs(options.file, options.overwrite, table=options.csv, picture=options.plot),
        )
        return begin()
    try:
        simulation = begin(options.out)
    except DamagedFile as error:
        if not older:
            raise
        note(f"warning: {error} Resuming from {previous(options.out)}.")
        return begin(previous(options.out))
    checkpoints.trusted = True
    return simulation


def _check_resumable(path: str | Path, options: Namespace) -> list[str]:
    """Returns the digests of what the stored run has written."""
    stored = load(path)
    require_replaceable(options, stored)
    return list(stored.info.get("written", []))


def _remaining(done: Array, now: float, times: Array) -> Array:
    left = times[len(done) :]
    same = len(done) <= len(times) and are_close(done, times[: len(done)], ROUNDING, 0.0)
    if not same or (len(left) and now > 0 and left[0] < now):
        raise InputError(
            "Cannot resume: the input has changed, in the output times. Only a later end is allowed."
        )
    return left


def _advance(
    world: Communicator,
    simulation: Simulation,
    times: Array,
    checkpoints: Checkpoints,
    signals: Signals,
    bar: Progress,
) -> int:
    """Returns the signal that stopped the run, or 0."""
    signals.running = True
    if not len(times):
        return 0
    for time in bar.follow(simulation.steps(times), simulation.time, times[-1]):
        wishes = np.max(collected(world, (signals.received, checkpoints.due)), axis=0)
        if time < times[-1] and wishes[0]:
            return int(wishes[0])
        if time < times[-1] and wishes[1]:
            checkpoints.save_or_warn(simulation)
    return 0


def _stop(world: Communicator, simulation: Simulation, file: RunFile, checkpoints: Checkpoints) -> None:
    path = checkpoints.path
    try:
        if path:
            checkpoints.save(simulation)
    except (RunError, InputError) as error:
        note(f"warning: {error}")
        path = None
    if not (path := path or checkpoints.save_elsewhere(simulation, True)):
        raise RunError("The run was stopped, and no folder had room for its state.")
    if world.rank == 0:
        print(f"Saved at {time_text(simulation.time, file.units)}. To go on: --out {path} --resume")
