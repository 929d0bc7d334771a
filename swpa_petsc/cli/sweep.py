"""`swpa sweep`: runs a run file for several values of one key, and shows the late average of each output."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..results.columns import Columns
from ..studies import points
from ..studies.convergence import last_tenth
from .invocation import Invocation
from .study_folder import StudyFolder
from .values import parse_values

_PRINTED_COLUMNS = 6  # the varied key and the first outputs, which fit on a line; the CSV has all


def sweep(options: Namespace) -> int:
    """Carry out `swpa sweep`."""
    command = Invocation(options)
    with together(command.world):
        values, unit = parse_values(options.values)
        files = [command.file.changed({options.vary: f"{x} {unit}" if unit else x}) for x in values]
        command.file.require_observables()
        runs = [{"system": file.system, "times": file.times, **file.settings} for file in files]
        if len({len(run["currents"]) + len(run["densities"]) for run in runs}) > 1:
            raise InputError(f"Varying {options.vary} changes the number of outputs.")
    # All sweeps of one key count as the same study: other values extend it, and its points all stay.
    folder = StudyFolder(command, options.vary)
    with folder.running():
        results = points.sweep(
            runs,
            folder=folder.path,
            finish=lambda k, result: files[k].labelled(result),
            progress=options.progress,
        )

    def write() -> None:
        """Write and print the average of each output over the last tenth of each run."""
        from ..plots.traces import draw_columns

        tables = [file.labelled(result).table() for file, result in zip(files, results)]
        averages = np.array([table.values[last_tenth(table.x)].mean(axis=0) for table in tables])
        name = f"{options.vary} ({unit})" if unit else options.vary
        curves = replace(tables[0], x=np.array(values), x_label=name, x_unit="1", values=averages)
        figure = draw_columns(curves.x, name, averages, curves.labels, curves.units, command.file.title, "o")
        folder.report(results, curves.csv(), figure, _as_text(curves))

    on_root(command.world, write)
    return 0


def _as_text(averages: Columns) -> str:
    """Return the first columns of the averages as a table for the terminal."""
    numbers = np.column_stack([averages.x, averages.values])
    rows = [averages.header(), *([f"{number:.8g}" for number in row] for row in numbers)]
    lines = [" ".join(f"{cell:>16}" for cell in row[:_PRINTED_COLUMNS]) for row in rows]
    return "\n".join(["Averages over the last tenth of each run:", *lines])
