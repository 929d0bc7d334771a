"""`swpa run`."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, RunError, real_number, whole_number
from ..linalg import runtime
from ..linalg.ranks import default_groups, on_root, ranks_on_machine, together
from ..model.meter import Meter
from ..model.region import Region
from ..results.files import remove_leftovers
from ..results.result import Result, require_smoothable
from ..run.job import Job, machine_memory, require_memory
from ..run.simulation import Simulation
from ..runfile.run import RunFile
from .checkpoints import Checkpoints, Signals, previous
from .shared import check_outputs, start, write_result_csv

_SMALL_STATE = 2**26  # bytes of amplitudes that a finished result keeps unasked, so that it can be extended


def run(options: Namespace) -> int:
    if options.ranks is not None:
        whole_number(options.ranks, "--ranks", least=1)
    world, file = start(options.file, options.ranks if options.dry_run else None)
    with together(world):
        _check_options(options)
        job, times = Job(file.system, **file.settings), file.times
        file.require_observables()
    if options.dry_run:
        on_root(world, lambda: _dry_run(job, file, options.ranks or world.size))
        return 0
    with together(world):
        require_memory(job.memory(times[-1], len(times), world.size) * ranks_on_machine(world), "This run")
    on_root(
        world,
        lambda: check_outputs(
            options.file, [options.out, options.csv], options.plot, options.overwrite or options.resume
        ),
    )

    with Signals() as signals:
        simulation, trusted = _begin(world, file, options)
        checkpoints = Checkpoints(world, file, options.out, options.checkpoint_every, trusted)
        if options.smooth:
            require_smoothable(times, max(simulation.result().info["periods"]))
        if stopped_by := _advance(world, simulation, _remaining(simulation, file), checkpoints, signals):
            checkpoints.save(simulation)
            if world.rank == 0:
                print(f"Saved at t = {simulation.time:g}. To go on: --out {checkpoints.path} --resume")
            return 128 + stopped_by
        _finish(world, simulation, file, checkpoints, options)
    return 0


def _check_options(options: Namespace) -> None:
    if options.checkpoint_every is not None:
        real_number(options.checkpoint_every, "--checkpoint-every", least=0)
    if options.out is None and (options.resume or options.checkpoint_every is not None):
        raise InputError("--resume and --checkpoint-every need --out, which holds the state.")
    if options.ranks is not None and not options.dry_run:
        raise InputError("--ranks goes with --dry-run; to use several ranks, start swpa under mpirun.")


def _dry_run(job: Job, file: RunFile, ranks: int) -> None:
    sizes, memory = job.sizes(file.times[-1]), job.memory(file.times[-1], len(file.times), ranks)
    print(f"Estimates for {file.path}, {job.chosen_basis.describe()['kind']} basis")
    print(f"  device orbitals  {job.system.size}")
    print(f"  modes            {sizes.modes}, of which {sizes.active} active")
    print(f"  electrons        {sizes.electrons}")
    print(f"  outputs          {len(file.times)} times × {len(job.measured)}")
    print(f"  ranks            {ranks}, in {job.groups or default_groups(ranks, sizes.modes)} group(s)")
    print(f"  memory           {memory / 1e9:.3g} GB a rank, {ranks * memory / 1e9:.3g} GB in all")
    print(f"  this machine     {machine_memory() / 1e9:.3g} GB")
    require_memory(memory, "One rank of this run")
    Meter(Region(job.system, job.cells), job.measured)  # refuses pairs that are no bonds


def _begin(world: Any, file: RunFile, options: Namespace) -> tuple[Simulation, bool]:
    """The simulation, and whether --out holds a good state of it."""

    def begin(resume: Any = None) -> Simulation:
        return Simulation(file.system, **file.settings, end=file.times[-1], resume=resume)

    def note(text: str) -> None:
        if world.rank == 0:
            print(f"swpa: {text}", file=sys.stderr)

    if options.out is not None:
        on_root(world, lambda: remove_leftovers(options.out))
    if not options.resume:
        if options.out is not None:
            on_root(
                world, lambda: previous(options.out).unlink(missing_ok=True) if options.overwrite else None
            )
        return begin(), False
    from ..results.storage import DamagedFile

    latest, older = on_root(world, lambda: (Path(options.out).exists(), previous(options.out).exists()))
    if not latest:
        note(f"there is no {options.out} to resume, so the run starts from the beginning.")
        on_root(world, lambda: check_outputs(options.file, [options.csv], options.plot, options.overwrite))
        return begin(), False
    try:
        return begin(options.out), True
    except DamagedFile as error:
        if not older:
            raise
        note(f"warning: {error} Resuming from {previous(options.out)}.")
        return begin(previous(options.out)), False


def _remaining(simulation: Simulation, file: RunFile) -> Any:
    done, times = simulation.result().times, file.times
    left = times[len(done) :]
    same = len(done) <= len(times) and np.allclose(done, times[: len(done)], rtol=1e-12, atol=0)
    if not same or (len(left) and simulation.time > 0 and left[0] < simulation.time):
        raise InputError(
            "Cannot resume: the input has changed, in the output times. Only a later end is allowed."
        )
    return left


def _advance(
    world: Any, simulation: Simulation, times: Any, checkpoints: Checkpoints, signals: Signals
) -> int:
    """Returns the signal that stopped the run, or 0."""
    if not len(times):
        return 0
    bar, began = None, simulation.time
    if world.rank == 0 and sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{percentage:3.0f}% |{bar}| t = {desc} [{elapsed}<{remaining}]"
        bar = tqdm(total=max(times[-1] - began, 1e-300), desc=f"{began:.4g}", bar_format=layout, leave=False)
    try:
        for time in simulation.steps(times):
            if bar is not None:
                bar.set_description_str(f"{time:.4g}", refresh=False)
                bar.update(min(time - began, bar.total) - bar.n)
            wishes = np.array([signals.received, checkpoints.due], np.int64)
            world.Allreduce(runtime.mpi().IN_PLACE, wishes, runtime.mpi().MAX)
            if time < times[-1] and wishes[0]:
                return int(wishes[0])
            if time < times[-1] and wishes[1]:
                checkpoints.save_or_warn(simulation)
    finally:
        if bar is not None:
            bar.close()
    return 0


def _finish(
    world: Any, simulation: Simulation, file: RunFile, checkpoints: Checkpoints, options: Namespace
) -> None:
    """Try every output, so that one that fails does not take the others with it."""
    result = file.labelled(simulation.result())
    shown = result.smoothed() if options.smooth else result
    asked = options.resume or options.checkpoint_every is not None

    def store() -> None:
        if asked or 16 * result.info["modes"] * result.electrons[-1] < _SMALL_STATE:
            checkpoints.save(simulation)
        else:
            on_root(world, lambda: result.save(options.out, overwrite=True))
        on_root(world, lambda: previous(options.out).unlink(missing_ok=True))

    def draw() -> None:
        from .. import plots

        plots.save(plots.draw_result(shown), options.plot)

    writers: list[tuple[str | None, Callable[[], None]]] = [
        (options.out, store),
        (options.csv, lambda: on_root(world, lambda: write_result_csv(options.csv, shown))),
        (options.plot, lambda: on_root(world, draw)),
    ]
    written, failures = [], []
    for path, write in writers:
        try:
            if path is not None:
                write()
                written.append(path)
        except (RunError, InputError) as error:
            failures.append(str(error))
    if world.rank == 0:
        _summarise(result, written)
    if failures:
        raise RunError(" ".join(failures))


def _summarise(result: Result, written: list[str]) -> None:
    info = result.info
    cut = f"tail = {info['tail']}" if "tail" in info else f"lmax = {info['lmax']}"
    print(
        f"{info['basis']} basis: {info['modes']} modes (mmax = {info['mmax']}, {cut}), "
        f"{result.electrons[-1]} electrons"
    )
    print(f"tol = {info['tol']:g}, TS {info['ts_type']}, {info['seconds']:.2f} s on {info['ranks']} rank(s)")
    labels = result.labels()
    for name, value in zip(labels[:8], result.columns()[-1]):
        print(f"{name} = {value:.7g} at t = {result.times[-1]:g}")
    if len(labels) > 8:
        print(f"… and {len(labels) - 8} more")
    if written:
        print("wrote", ", ".join(written))
