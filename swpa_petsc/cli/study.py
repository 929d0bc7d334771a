"""`swpa converge` and `swpa sweep`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..bases.paper import PaperBasis
from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..results.csv_file import write_csv
from ..results.result import Result
from ..runfile.run import RunFile
from ..studies import convergence, points
from .shared import parse_values, start


def _default_values(file: RunFile, vary: str) -> list[Any]:
    basis = file.settings.get("basis")
    if vary == "mmax":
        return (
            [max(basis.mmax // 2**k, 1) for k in range(5)]
            if isinstance(basis, PaperBasis)
            else [1, 2, 4, 8, 16]
        )
    if vary == "lmax":
        return [int(2 * np.pi * (getattr(basis, "mmax", 1) + 25) * 2**k) for k in range(4)]
    if vary == "dt":
        return [0.08 / 2**k / file.system.energy_unit for k in range(5)]
    return [4, 8, 14, 22, 32] if vary == "tail" else [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]


def _report(
    folder: Path, name: str, results: list[Result], table: tuple[list[str], Any], figure: Any
) -> None:
    from ..plots import save

    write_csv(folder / f"{name}.csv", table[0], table[1].tolist())
    save(figure, folder / f"{name}.png")
    reused = sum(result.info.get("reused", False) for result in results)
    print(
        f"{len(results) - reused} points run, {reused} skipped as finished; "
        f"wrote {folder / name}.csv and .png"
    )


def converge(options: Namespace) -> int:
    world, file = start(options.file)
    vary = options.vary or ("mmax" if isinstance(file.settings.get("basis"), PaperBasis) else "tol")
    folder = Path(options.out or f"{file.path.stem}-converge")
    values = parse_values(options.values) if options.values else _default_values(file, vary)
    if vary == "dt":  # at such steps the default method would show nothing but rounding
        file.settings.setdefault("method", "midpoint")
    study = convergence.converge(
        file.system, file.times, vary, values, exact=options.exact, folder=folder, **file.settings
    )

    def write() -> None:
        from ..plots import draw_convergence

        print(
            f"The quantity is {file.labelled(study.results[0]).labels()[0]}, "
            "averaged over the last tenth of the run."
        )
        print(study)
        _report(folder, vary, study.results, study.table(), draw_convergence(study))

    on_root(world, write)
    return 0


def sweep(options: Namespace) -> int:
    world, file = start(options.file)
    folder = Path(options.out or f"{file.path.stem}-sweep")
    with together(world):
        values = parse_values(options.values)
        files = [file.changed({options.vary: value}) for value in values]
        file.require_observables()
        runs = [{"system": own.system, "times": own.times, **own.settings} for own in files]
        if len({len(run["currents"]) + len(run["densities"]) for run in runs}) > 1:
            raise InputError(f"Varying {options.vary} changes the number of outputs.")
    results = points.sweep(runs, folder=folder, finish=lambda k, result: files[k].labelled(result))

    def write() -> None:
        from ..plots.traces import draw_series

        first = files[0].labelled(results[0])
        means = np.array([convergence.late_mean(result) for result in results])
        header, rows = [options.vary, *first.labels()], np.column_stack([values, means])
        print("Averages over the last tenth of each run:")
        for row in [header[:6], *([f"{value:.8g}" for value in row[:6]] for row in rows)]:
            print(" ".join(f"{cell:>16}" for cell in row))
        _report(
            folder,
            options.vary,
            results,
            (header, rows),
            draw_series(np.array(values), options.vary, means, first, "o"),
        )

    on_root(world, write)
    return 0
