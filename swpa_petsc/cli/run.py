"""`swpa run`: plans a run, starts or resumes it, and carries it to its end or to a signal."""

from argparse import Namespace
from pathlib import Path

from ..bases.basis import Estimate
from ..bases.problem import Problem
from ..errors import InputError, real_number, whole_number
from ..linalg.ranks import Communicator, collected, on_root, together
from ..numerics.arrays import Array
from ..numerics.memory import require_memory
from ..results.comparison import ROUNDING, are_close
from ..results.files import remove_leftovers
from ..results.result import load, require_smoothable
from ..run.advice import advise
from ..run.choice import choose
from ..run.progress import Progress
from .checkpoints import CheckpointedRun, previous
from .delivery import deliver
from .invocation import Invocation
from .messages import note, time_text
from .overwriting import existing_file, was_written_from
from .signals import Signals, exit_code
from .summary import print_estimates, print_summary


def run(options: Namespace) -> int:
    """Carry out `swpa run`."""
    _check_options(options)
    command = Invocation(options)
    world, file = command.world, command.file
    with Progress(options.progress, world.rank):
        problem, estimate = _plan(command)
    if options.dry_run:
        on_root(world, lambda: print_estimates(file, problem, estimate))
        with together(world):
            require_memory(estimate.memory, "One rank of this run")
        return 0
    # With --resume, `_begin` decides whether the files that exist are this run's own.
    command.check_outputs(options.resume, result=options.out, table=options.csv, picture=options.plot)

    with Signals(world) as signals:
        with Progress(options.progress, world.rank, estimate.seconds, file.units) as progress:
            job = _begin(command)
            stopped_by = _run_remaining(command, job, signals, progress)
        if stopped_by:
            path = job.save_anywhere()
            if world.rank == 0:
                when = time_text(job.simulation.time, file.units)
                print(f"Saved at {when}. To go on: --out {path} --resume")
            return exit_code(stopped_by)
        written = deliver(command, job)
    if world.rank == 0:
        print_summary(job.result(), written)
    return 0


def _check_options(options: Namespace) -> None:
    """Refuse options that are out of range, or that lack the option that they go with."""
    if options.checkpoint_every is not None:
        real_number(options.checkpoint_every, "--checkpoint-every", least=0)
    if options.out is None and (options.resume or options.checkpoint_every is not None):
        raise InputError("--resume and --checkpoint-every need --out, which holds the state.")
    if options.ranks is not None:
        whole_number(options.ranks, "--ranks", least=1)
        if not options.dry_run:
            raise InputError("--ranks goes with --dry-run; to use several ranks, start swpa under mpirun.")


def _plan(command: Invocation) -> tuple[Problem, Estimate]:
    """Check the run file, and return its problem with the basis chosen, and what that basis will cost."""
    file, world = command.file, command.world
    with together(world):
        end = file.times[-1]
        problem = Problem(
            file.system, **file.settings, end=end, outputs=len(file.times), ranks=command.options.ranks
        )
        file.require_observables()
        advise(file.system, problem.fermi.mu, problem.fermi.kT, end, world.rank)
    problem, estimate = choose(problem)
    with together(world):
        problem.meter  # noqa: B018 (refuses pairs that are no bonds)
    return problem, estimate


def _begin(command: Invocation) -> CheckpointedRun:
    """Start the simulation, from the file of --out if --resume asks for that and there is one."""
    options, world = command.options, command.world
    if options.out is not None:
        on_root(world, lambda: remove_leftovers(options.out))
        if options.resume:
            if on_root(world, Path(options.out).exists):
                return _resume(command)
            note(f"there is no {options.out} to resume, so the run starts from the beginning.")
            command.check_outputs(table=options.csv, picture=options.plot)
        elif options.overwrite:
            on_root(world, lambda: previous(options.out).unlink(missing_ok=True))
    return CheckpointedRun(command)


def _resume(command: Invocation) -> CheckpointedRun:
    """Go on from the file of --out, or from the previous checkpoint if that file is damaged."""
    from ..results.storage import DamagedFile

    def resumed_from(state: str) -> CheckpointedRun:
        """Check the table and the picture against a stored run, and go on from it."""
        digests = on_root(command.world, lambda: _check_own_files(state, command.options))
        return CheckpointedRun(command, state, digests)

    latest = command.options.out
    try:
        return resumed_from(latest)
    except DamagedFile as error:
        if not on_root(command.world, previous(latest).exists):
            raise
        note(f"warning: {error} Resuming from {previous(latest)}.")
        return resumed_from(str(previous(latest)))


def _check_own_files(state: str, options: Namespace) -> list[str]:
    """Refuse to replace a table or a picture that the stored run did not write, and return its digests."""
    stored = load(state)
    for path in filter(None, (options.csv, options.plot)):
        if Path(path).is_file() and not options.overwrite and not was_written_from(Path(path), stored):
            raise existing_file(path, f"the run in {options.out}")
    return list(stored.info.get("written", []))


def _run_remaining(command: Invocation, job: CheckpointedRun, signals: Signals, progress: Progress) -> int:
    """Run through the output times that remain, and keep the new outputs if that fails.

    Returns the signal that stopped the run, or 0.
    """
    simulation, so_far = job.simulation, job.result()
    if command.options.smooth:
        require_smoothable(command.file.times, so_far.period())
    times = _remaining_times(so_far.times, simulation.time, command.file.times)
    signals.running = True
    try:
        return _advance(command.world, times, job, signals, progress) if len(times) else 0
    except (Exception, KeyboardInterrupt):
        has_new_outputs = len(simulation.result().times) > len(so_far.times)
        if has_new_outputs and (path := job.keep_outputs()):
            note(f"the outputs so far are in {path}.")
        raise


def _remaining_times(done: Array, now: float, times: Array) -> Array:
    """Return the `times` after those that are `done`. They must continue a run that stands at `now`."""
    remaining = times[len(done) :]
    starts_alike = len(done) <= len(times) and are_close(done, times[: len(done)], ROUNDING, 0.0)
    next_is_past = len(remaining) > 0 and now > 0 and remaining[0] < now
    if not starts_alike or next_is_past:
        raise InputError(
            "Cannot resume: the input has changed, in the output times. Only a later end is allowed."
        )
    return remaining


def _advance(
    world: Communicator, times: Array, job: CheckpointedRun, signals: Signals, progress: Progress
) -> int:
    """Advance through `times`, with checkpoints between updates. Returns the signal that stopped it, or 0.

    A signal may reach a single rank, and each has its own clock, so all ranks act on what any of them sees.
    """
    simulation = job.simulation
    for time in progress.follow(simulation.steps(times), simulation.time, times[-1]):
        received, due = zip(*collected(world, (signals.received, job.due)))
        if time < times[-1] and any(received):
            return int(max(received))
        if time < times[-1] and any(due):
            job.save_or_warn()
    return 0
