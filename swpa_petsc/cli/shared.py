"""What several commands need."""

import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..linalg import runtime
from ..linalg.ranks import Communicator, on_root, shared_out, together
from ..model.units import TIME, Units, dimension_of
from ..results.files import check_writable, is_stream, require_suffix
from ..run.progress import Progress
from ..runfile.run import RunFile

T = TypeVar("T")
_SELF_CONSISTENT = ("mean_field", "feedback")


def start_ranks() -> Communicator:
    runtime.start(runtime.mpi().COMM_WORLD)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would take a closed pipe for a crash
    runtime.last_resort()
    return runtime.mpi().COMM_WORLD


def start(path: str) -> tuple[Communicator, RunFile]:
    """All ranks, and the run file."""
    world = start_ranks()
    with together(world):
        return world, RunFile(path)


def say(text: str) -> None:
    """Over the progress line, if there is one. A reader who has left must not end a run."""
    with suppress(OSError):
        print("\r\033[K" * sys.stderr.isatty() + f"swpa: {text}", file=sys.stderr, flush=True)


def note(text: str) -> None:
    """What all ranks know, said once."""
    if not runtime.launched_rank():
        say(text)


def check_outputs(
    source: str,
    overwrite: bool,
    *,
    result: str | None = None,
    table: str | None = None,
    picture: str | None = None,
    film: str | None = None,
) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    given = [path for path in (result, table, picture, film) if path is not None]
    places = [Path(path).resolve() for path in (source, *given) if not is_stream(path)]
    if len(set(places)) < len(places):
        raise InputError("The input and each output need different file names.")
    for path, kind in ((result, "HDF5"), (table, "CSV")):
        if path is not None:
            require_suffix(path, kind)
    for path in given:
        check_writable(path, True)
        if Path(path).is_file() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass --overwrite.")
    if picture is not None:
        from ..plots.figures import picture_format

        picture_format(picture)


def refuse_feedback(file: RunFile, command: str, instead: str) -> None:
    """Scattering theory knows no terms that follow the electrons."""
    for key in _SELF_CONSISTENT:
        if key in file.settings:
            raise InputError(
                f"{command} cannot include the run file's {key.replace('_', ' ')}, which would change its "
                f"answer. {instead}"
            )


def work_through(
    world: Communicator,
    tasks: Sequence[Callable[[], T]],
    write: Callable[[list[T]], None],
    shown: bool | None,
    what: str,
) -> None:
    """Shares the tasks out, and has rank 0 `write` the answers: after Ctrl-C on one rank, those so far."""
    answers: list[T] = []
    bar = Progress(shown, world.rank)

    def reported(k: int) -> T:
        bar.part(k / len(tasks), world.size / len(tasks), f"{what} {k + 1} of {len(tasks)}")
        answers.append(tasks[k]())
        return answers[-1]

    try:
        with bar:
            answers = shared_out(world, [partial(reported, k) for k in range(len(tasks))])
    except KeyboardInterrupt:
        if answers and world.size == 1:
            note(f"keeping {len(answers)} of {len(tasks)}.")
            write(answers)
        raise
    on_root(world, lambda: write(answers))


class Values(NamedTuple):
    numbers: list[int | float]  # whole numbers stay whole, since a size must be
    unit: str

    def plain(self, units: Units, dimension: str) -> list[float]:
        return [number * (units(self.unit, dimension) if self.unit else 1) for number in self.numbers]


def parse_values(text: str, option: str = "--values") -> Values:
    """All may share one unit, as in 1,2,4mV or 0mV:2mV:21."""
    units = {word for word in re.findall(r"(?<=[\d. ])[^\W\d_]+(?![\d+-])", text) if dimension_of(word)}
    unit = units.pop() if len(units) == 1 else ""
    bare = text.replace(unit, "")
    try:
        if ":" in bare:
            first, last, count = bare.split(":")
            if not 1 <= int(count) <= 100_000:
                raise ValueError
            values = [float(f"{value:.14g}") for value in np.linspace(float(first), float(last), int(count))]
        else:
            values = [float(word) for word in bare.split(",")]
        return Values(
            [int(value) if value == int(value) and abs(value) < 2**53 else value for value in values], unit
        )
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} takes a list such as 1,2,4, or FIRST:LAST:COUNT up to 100000, with at most one unit, "
            f"not {text!r}."
        ) from None


def parse_time(text: str, option: str, units: Units) -> float:
    times = parse_values(text, option).plain(units, "time") if re.fullmatch(r"[^:,]*\d[^:,]*", text) else []
    if not times:
        raise InputError(f"{option} takes one time, such as 20 or 20fs, not {text!r}.")
    return times[0]


def time_text(time: float, units: Units) -> str:
    value, unit = units.shown(time, TIME)
    return f"t = {value:g}" + f" {unit}" * bool(units)
