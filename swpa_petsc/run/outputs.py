"""The numbers that a run has recorded at its output times, and how they become a `Result`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.engine import Engine
from ..linalg import runtime
from ..numerics.arrays import Array
from ..results.labels import density_label, pair_label
from ..results.record import split_columns
from ..results.result import Result
from .companions import variable_names


class OutputRows(NamedTuple):
    """What was recorded at some consecutive output times, such as those of one update."""

    times: Array
    values: Array  # (times, columns): currents, densities, named observables, and the companions' numbers
    electrons: Array  # how many were carried at each time


def joined_rows(blocks: Sequence[OutputRows], engine: Engine, last: int | None = None) -> OutputRows:
    """Join the blocks that an engine has recorded, or only their `last` so many rows.

    The earlier blocks are then not touched, so that a call costs no more as a run goes on.
    """
    first, count = len(blocks), 0
    while first > 0 and (last is None or count < last):
        first -= 1
        count += len(blocks[first].times)
    surplus = 0 if last is None else max(count - last, 0)
    width = len(engine.problem.measured) + sum(companion.width for companion in engine.companions)
    empty = OutputRows(np.empty(0), np.empty((0, width)), np.empty(0, int))
    return OutputRows(*(np.concatenate(parts)[surplus:] for parts in zip(empty, *blocks[first:])))


def labelled_result(rows: OutputRows, engine: Engine, **fields: Any) -> Result:
    """Return the rows as a `Result`, with the labels and units of their columns and the further `fields`."""
    problem = engine.problem
    labels, units = variable_names(engine)
    return Result(
        times=rows.times,
        **split_columns(rows.values, len(problem.pairs), len(problem.orbitals), list(problem.observables)),
        electrons=rows.electrons,
        current_labels=[pair_label(problem.system, a, b) for a, b in problem.pairs],
        density_labels=[density_label(problem.system, orbital) for orbital in problem.orbitals],
        units={name: observable.unit for name, observable in problem.observables.items()},
        feedback_labels=labels,
        feedback_units=units,
        physical_units=problem.units,
        versions=runtime.versions(),
        **fields,
    )
