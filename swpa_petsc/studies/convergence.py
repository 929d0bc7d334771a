"""Convergence studies."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bases.closed.basis import ClosedBasis
from ..bases.window.basis import WindowBasis
from ..errors import InputError, ToleranceWarning, real_number
from ..model.displayed import Displayed
from ..model.functions import call_user
from ..model.system import System, as_list
from ..model.units import ENERGY_POWERS
from ..numerics.arrays import Array
from ..results.comparison import ROUNDING
from ..results.files import PathLike
from ..results.result import Result
from .extrapolation import extrapolate
from .points import sweep

__all__ = ["Convergence", "converge"]

_OF_WINDOW = ("width", "refine", "horizon")
PARAMETERS = ("mmax", "lmax", "tail", "tol", "dt", *_OF_WINDOW)


@dataclass(frozen=True, eq=False)
class Convergence(Displayed):
    """The points run from coarse to fine. `limit` and `error_bar` are None if `note` says why.

    `errors` are those of the quantity if its exact value was given. Otherwise they are the largest
    difference of any output from the finest point, whose own is then NaN. Like `tol`, they then count
    currents in units of the lead hopping. All other numbers are in the units of the input.
    """

    parameter: str
    values: Array
    size_name: str
    sizes: Array
    seconds: Array  # summed over ranks
    quantities: Array
    errors: Array
    order: float | None  # the error falls as tol^order or dt^order, and as 1/value^order in the others
    limit: float | None
    error_bar: float | None
    note: str
    results: list[Result]

    def table(self) -> tuple[list[str], Array]:
        header = [self.parameter, self.size_name, "seconds", "quantity", "error"]
        return header, np.column_stack([self.values, self.sizes, self.seconds, self.quantities, self.errors])

    def __str__(self) -> str:
        header, rows = self.table()
        lines = ["{:>9} {:>10} {:>8} {:>15} {:>9}".format(*header)]
        lines += [
            "{:9g} {:10.0f} {:8.2f} {:15.10g} {:9.2e}".format(*row).replace("nan", "  -") for row in rows
        ]
        lines.append("Observed order: " + ("none" if self.order is None else f"{self.order:.2f}"))
        if self.limit is not None:
            lines.append(f"Extrapolated: {self.limit:.10g} ± {self.error_bar:.1e}")
        return "\n".join([*lines, self.note])


def late_mean(result: Result) -> Array:
    """Each output, averaged over the last tenth of the run."""
    return result.columns()[last_tenth(result.times)].mean(axis=0)


def last_tenth(times: Array) -> Array:
    """Which times lie in it. One on its edge counts, however the unit of time rounds it."""
    return times >= times[-1] - np.ptp(times) / 10 * (1 + ROUNDING)


def _output_scales(result: Result) -> Array:
    """The unit in which `tol` counts each output: 1 for a density, the lead hopping for a current."""
    units = result.with_units(None).table().units[: len(result.labels())]
    return float(result.info["energy_unit"]) ** np.array(
        [ENERGY_POWERS.get(unit, 0) for unit in units], float
    )


def _scale(measure: Callable[[Result], float], result: Result) -> float:
    """How far errors of `tol` in the outputs move the quantity, divided by `tol`.

    A user's quantity may be in any unit, so this is tried out. The errors are given one sign, signs that
    alternate between the outputs, and signs that alternate in time, since a difference cancels the first.
    """
    columns, tol, value = result.columns(), result.info["tol"], measure(result)
    rows, outputs = np.indices(columns.shape)
    edges = np.cumsum([result.currents.shape[1], result.densities.shape[1]])
    moves = []
    for signs in (1.0, (-1.0) ** outputs, (-1.0) ** rows):
        currents, densities, others = np.split(columns + signs * tol * _output_scales(result), edges, axis=1)
        observables = dict(zip(result.observables, others.T))
        moved = replace(result, currents=currents, densities=densities, observables=observables)
        moves.append(abs(measure(moved) - value) / tol)
    return max(filter(math.isfinite, moves), default=0.0) or abs(value) or 1.0


def converge(
    system: System,
    times: ArrayLike,
    vary: str,
    values: Iterable[float],
    *,
    quantity: Callable[[Result], float] | None = None,
    exact: float | None = None,
    folder: PathLike | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> Convergence:
    """Run `simulate(system, times, **settings)` for `values` of "mmax", "lmax", "tail", "tol" or "dt",
    or of the window's "width", "refine" or "horizon".

    `quantity` picks the number to extrapolate; by default it is the first output, averaged over the
    last tenth of the run. `folder`, `comm` and `progress` are those of `sweep`.
    """
    basis: Any = settings.get("basis") or (WindowBasis() if vary in _OF_WINDOW else ClosedBasis())
    if vary not in PARAMETERS:
        raise InputError(f"A convergence study varies one of {', '.join(PARAMETERS)}, not {vary!r}.")
    of_basis = vary not in ("tol", "dt")
    if of_basis and vary not in [field.name for field in fields(basis)]:
        raise InputError(f"{type(basis).__name__} has no {vary} to vary.")
    values = as_list(values, "values")
    for value in values:
        real_number(value, f"Each value of {vary}", positive=True)
    values = sorted(set(values), reverse=not of_basis)
    if len(values) < 2:
        raise InputError("A convergence study needs at least two different values.")
    settings |= {key: as_list(settings[key], key) for key in ("currents", "densities") if key in settings}
    if not any(settings.get(key) for key in ("currents", "densities", "observables")):
        raise InputError("A convergence study needs something to observe.")

    changes = [{"basis": replace(basis, **{vary: value})} if of_basis else {vary: value} for value in values]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ToleranceWarning)  # coarse points are the purpose
        results = sweep(
            [{"system": system, "times": times, **settings, **change} for change in changes],
            folder=folder,
            comm=comm,
            progress=progress,
        )

    def measure(result: Result) -> float:
        return float(call_user(quantity, "quantity", result) if quantity else late_mean(result)[0])

    quantities, scale = np.array([measure(result) for result in results]), _scale(measure, results[-1])
    outputs = np.array([result.columns() for result in results]) / _output_scales(results[-1])
    errors = np.append(np.abs(outputs[:-1] - outputs[-1]).max(axis=(1, 2)), np.nan)
    numbers = np.column_stack([outputs.reshape(len(values), -1), quantities / scale])
    limit = extrapolate(
        np.array(values, float) ** (-1 if of_basis else 1),
        quantities,
        scale * np.abs(np.diff(numbers, axis=0)).max(axis=1),
        scale * results[-1].info["tol"],
    )
    size = {"dt": "ts_steps", "lmax": "lmax"}.get(vary, "modes")
    return Convergence(
        vary,
        np.array(values),
        size,
        np.array([result.info[size] for result in results]),
        np.array([result.info["seconds"] * result.info["ranks"] for result in results]),
        quantities,
        errors if exact is None else np.abs(quantities - real_number(exact, "exact")),
        *limit,
        results,
    )
