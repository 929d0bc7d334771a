"""`swpa converge` and `swpa sweep`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..bases.paper import PaperBasis
from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..numerics.arrays import Array
from ..results.columns import Columns
from ..results.csv_file import write_csv
from ..results.result import Result
from ..runfile.run import BASIS_DIMENSIONS, RunFile
from ..studies import convergence, points
from .shared import note, parse_values, start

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


def _report(stem: Path, results: list[Result], figure: "Figure", text: str) -> None:
    """The files come first, since the reader of a pipe may leave."""
    from ..plots import save

    save(figure, f"{stem}.png")
    reused = sum(result.info.get("reused", False) for result in results)
    print(text)
    print(f"{len(results) - reused} points run, {reused} skipped as finished; wrote {stem}.csv and .png")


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
    if vary == "dt":  # at such steps the default method would show nothing but rounding
        file.settings.setdefault("method", "midpoint")
    with _resumable(folder):
        study = convergence.converge(
            file.system,
            times,
            vary,
            values,
            exact=options.exact,
            folder=folder,
            progress=options.progress,
            **file.settings,
        )

    def write() -> None:
        from ..plots import draw_convergence

        header, rows = study.table()
        write_csv(folder / f"{vary}.csv", header, rows.tolist())
        name = file.labelled(study.results[0]).labels()[0] + " in the units of tol" * bool(file.units)
        text = f"The quantity is {name}, averaged over the last tenth of the run.\n{study}"
        _report(folder / vary, study.results, draw_convergence(study), text)

    on_root(world, write)
    return 0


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
        means.save(folder / f"{options.vary}.csv", overwrite=True)
        rows = [
            means.header(),
            *([f"{value:.8g}" for value in (x, *row[:5])] for x, row in zip(values, means.values)),
        ]
        lines = [" ".join(f"{cell:>16}" for cell in row[:6]) for row in rows]
        figure = draw_columns(means.x, name, means.values, means.labels, means.units, file.title, "o")
        _report(
            folder / options.vary,
            results,
            figure,
            "\n".join(["Averages over the last tenth of each run:", *lines]),
        )

    on_root(world, write)
    return 0


def _late_mean(table: Columns) -> Array:
    return table.values[table.x >= table.x[-1] - np.ptp(table.x) / 10 * (1 + 1e-12)].mean(axis=0)
