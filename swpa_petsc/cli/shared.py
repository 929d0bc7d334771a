"""What several commands need."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg import runtime
from ..linalg.ranks import together
from ..results.csv_file import write_csv
from ..results.files import check_writable, is_stream
from ..results.result import Result
from ..runfile.run import RunFile


def start(path: str, ranks: int | None = None) -> tuple[Any, RunFile]:
    """All ranks, and the run file."""
    runtime.petsc()
    runtime.last_resort()
    world = runtime.mpi().COMM_WORLD
    with together(world):
        return world, RunFile(path, ranks=ranks or world.size)


def check_outputs(source: str, files: list[str | None], picture: str | None, overwrite: bool) -> None:
    given = [path for path in (*files, picture) if path is not None]
    places = [Path(path).resolve() for path in (source, *given) if not is_stream(path)]
    if len(set(places)) < len(places):
        raise InputError("The input and each output need different file names.")
    for path in given:
        check_writable(path, True)
        if Path(path).is_file() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass --overwrite.")
    if picture is not None:
        from ..plots.figures import picture_format

        picture_format(picture)


def write_result_csv(path: str, result: Result) -> None:
    write_csv(path, ["time", *result.labels()], np.column_stack([result.times, result.columns()]).tolist())


def parse_values(text: str) -> list[Any]:
    """Whole numbers stay whole, since a size must be."""
    try:
        if ":" in text:
            first, last, count = text.split(":")
            if not 1 <= int(count) <= 100_000:
                raise ValueError
            values = [float(f"{value:.14g}") for value in np.linspace(float(first), float(last), int(count))]
        else:
            values = [float(word) for word in text.split(",")]
        return [int(value) if value == int(value) and abs(value) < 2**53 else value for value in values]
    except (ValueError, OverflowError):
        raise InputError(
            f"--values takes a list such as 1,2,4, or FIRST:LAST:COUNT up to 100000, not {text!r}."
        ) from None
