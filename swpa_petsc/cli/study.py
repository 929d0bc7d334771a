"""`swpa converge` and `swpa sweep`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..bases.paper.basis import PaperBasis
from ..errors import InputError, real_number
from ..linalg.ranks import on_root, together
from ..model.units import ENERGY, TIME, Units, is_quantity
from ..numerics.arrays import Array
from ..results.columns import Columns
from ..results.csv_file import csv_bytes
from ..results.result import Result
from ..runfile.run import BASIS_DIMENSIONS, RunFile
from ..studies import convergence, points
from ..studies.convergence import Convergence
from .shared import note, parse_values, start
from .study_files import StudyFiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _default_values(file: RunFile, vary: str) -> list[int | float]:
    basis = file.settings.get("basis")
    if vary == "mmax":
        return (
            [max(basis.mmax // 2**k, 1) for k in range(5)]
            if isinstance(basis, PaperBasis)
            else [1, 2, 4, 8, 16]
        )
    if vary == "lmax":
        return [int(2 * np.pi * (getattr(basis, "mmax", 1) + 25) * 2**k) for k in range(4)]
    if vary == "refine":
        return [1, 4, 16, 64]
    if vary == "horizon":
        return [float(file.times[-1] * factor) for factor in (1, 1.5, 2, 3)]
    if vary == "width":
        if not (width := getattr(basis, "width", None)):
            raise InputError(
                "--vary width needs --values, or a width under [basis]; swpa run prints the usual one."
            )
        return [width * factor for factor in (0.5, 0.7, 1, 1.4, 2)]
    if vary == "dt":
        return [0.08 / 2**k / file.system.energy_unit for k in range(5)]
    return [4, 8, 14, 22, 32] if vary == "tail" else [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]


def _report(files: StudyFiles, results: list[Result], table: bytes, figure: "Figure", text: str) -> None:
    """The files come first, since the reader of a pipe may leave."""
    files.write(table, figure)
    reused = sum(result.info.get("reused", False) for result in results)
    print(text)
    print(f"{len(results) - reused} points run, {reused} skipped as finished; wrote {files.table} and .png")


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note(f"the finished points are kept in {folder}; the same command goes on from them.")
        raise


def converge(options: Namespace) -> int:
    world, file = start(options.file)
    vary = options.vary or ("mmax" if isinstance(file.settings.get("basis"), PaperBasis) else "tol")
    folder = Path(options.out or f"{file.path.stem}-converge")
    with together(world):
        times = file.times
        if not options.values:
            values = _default_values(file, vary)
        else:
            given = parse_values(options.values)
            if given.unit and vary not in BASIS_DIMENSIONS and vary != "dt":
                raise InputError(f"{vary} has no unit.")
            values = given.plain(file.units, BASIS_DIMENSIONS.get(vary, "time"))
        exact = _exact(options.exact, file.units)
    if vary == "dt":  # at such steps the default method would show nothing but rounding
        file.settings.setdefault("method", "midpoint")
    files = StudyFiles(folder, vary, repr((file.text, sorted(map(float, values)), exact)))
    on_root(world, lambda: files.require_replaceable(options.overwrite))
    with _resumable(folder):
        study = convergence.converge(
            file.system,
            times,
            vary,
            values,
            exact=exact,
            folder=folder,
            progress=options.progress,
            **file.settings,
        )

    def write() -> None:
        from ..plots import draw_convergence

        shown, header, heading = _as_shown(study, file, exact is not None)
        table = csv_bytes(header, shown.table()[1].tolist())
        _report(files, study.results, table, draw_convergence(shown), f"{heading}\n{shown}")

    on_root(world, write)
    return 0


def _exact(text: str | None, units: Units) -> float | None:
    if text is None:
        return None
    try:
        value = units(text) if is_quantity(text) else float(text)
    except ValueError as error:
        raise InputError(f"--exact takes one number, perhaps with a unit, not {text!r}. {error}") from None
    return real_number(value, "--exact")


def _as_shown(study: Convergence, file: RunFile, has_exact: bool) -> tuple[Convergence, list[str], str]:
    """The study in the run file's physical units, the header of its table, and a heading that explains it."""
    first = file.labelled(study.results[0]).with_units(None).table()
    factor, unit = file.units.shown(1.0, first.units[0])
    varied = {"width": ENERGY, "horizon": TIME, "dt": TIME}.get(study.parameter, "1")
    values, varied_unit = file.units.shown(study.values, varied)
    limit, bar = (None if x is None else float(x * factor) for x in (study.limit, study.error_bar))
    errors = study.errors * (factor if has_exact else 1)
    shown = replace(
        study, values=values, quantities=study.quantities * factor, errors=errors, limit=limit, error_bar=bar
    )

    def named(name: str, unit: str) -> str:
        return f"{name} ({unit})" if file.units and unit != "1" else name

    header = list(map(named, study.table()[0], [varied_unit, "1", "1", unit, unit if has_exact else "1"]))
    heading = f"The quantity is {named(first.labels[0], unit)}, averaged over the last tenth of the run."
    if header[0] != study.parameter:
        heading += f" {study.parameter} is in {varied_unit}."
    if has_exact:
        return shown, header, f"{heading}\nThe error is its distance from the exact value, in the same unit."
    meaning = (
        "The error is the largest change of any output from the last row, with currents in lead hoppings."
    )
    return shown, header, f"{heading}\n{meaning}"


def sweep(options: Namespace) -> int:
    world, file = start(options.file)
    folder = Path(options.out or f"{file.path.stem}-sweep")
    with together(world):
        values, unit = parse_values(options.values)
        files = [file.changed({options.vary: f"{value} {unit}" if unit else value}) for value in values]
        file.require_observables()
        runs = [{"system": point.system, "times": point.times, **point.settings} for point in files]
        if len({len(run["currents"]) + len(run["densities"]) for run in runs}) > 1:
            raise InputError(f"Varying {options.vary} changes the number of outputs.")
    outputs = StudyFiles(folder, options.vary, "")  # other values extend a sweep, whose points all stay
    on_root(world, lambda: outputs.require_replaceable(options.overwrite))
    with _resumable(folder):
        results = points.sweep(
            runs, folder=folder, finish=lambda k, result: files[k].labelled(result), progress=options.progress
        )

    def write() -> None:
        from ..plots.traces import draw_columns

        tables = [point.labelled(result).table() for point, result in zip(files, results)]
        name = f"{options.vary} ({unit})" if unit else options.vary
        means = replace(
            tables[0],
            x=np.array(values),
            x_label=name,
            x_unit="1",
            values=np.array([*map(_late_mean, tables)]),
        )
        rows = [
            means.header(),
            *([f"{value:.8g}" for value in (x, *row[:5])] for x, row in zip(values, means.values)),
        ]
        lines = [" ".join(f"{cell:>16}" for cell in row[:6]) for row in rows]
        figure = draw_columns(means.x, name, means.values, means.labels, means.units, file.title, "o")
        _report(
            outputs,
            results,
            means.csv(),
            figure,
            "\n".join(["Averages over the last tenth of each run:", *lines]),
        )

    on_root(world, write)
    return 0


def _late_mean(table: Columns) -> Array:
    return table.values[convergence.last_tenth(table.x)].mean(axis=0)
