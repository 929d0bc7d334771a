"""Convergence studies: one run repeated with a finer and finer setting, and the limit of its results."""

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
from ..results.record import column_units, with_columns
from ..results.result import Result
from .extrapolation import extrapolate
from .points import sweep

__all__ = ["Convergence", "converge"]

_OF_RUN = ("tol", "dt")  # keywords of `simulate`, which are finer when smaller
_OF_WINDOW = ("width", "refine", "horizon")  # like all settings of a basis, these are finer when larger
PARAMETERS = ("mmax", "lmax", "tail", *_OF_RUN, *_OF_WINDOW)
_LATE_SHARE = 0.1  # of a run: the last part, in which its transient has mostly died down


@dataclass(frozen=True, eq=False)
class Convergence(Displayed):
    """The outcome of `converge`, for N points that run from the coarsest setting to the finest.

    Printing it gives a table and the limit, and `plots.draw_convergence` draws its errors. Its numbers are in
    the units of the input, except where `errors` says otherwise. Each of the fields below is an attribute.

    Parameters
    ----------
    parameter : str
        The name of the setting that was varied.
    values : ndarray, shape (N,)
        Its values.
    size_name : str
        What `sizes` counts: "ts_steps" (time steps) if `dt` was varied, "lmax" if that was, and otherwise
        "modes" (states in the basis).
    sizes : ndarray, shape (N,)
        The size of each run.
    seconds : ndarray, shape (N,)
        The wall time of each run, multiplied by its number of ranks.
    quantities : ndarray, shape (N,)
        The quantity that is extrapolated, at each point.
    errors : ndarray, shape (N,)
        If `exact` was given, the distance of the quantity from it. Otherwise the largest difference of any
        output, at any time, from the finest point, whose own entry is NaN. Currents are then counted in
        units of the lead hopping, as for `tol`.
    order : float or None
        The observed order p, if there is one: the error falls as value^p for `tol` and `dt`, and as
        1/value^p for the other settings.
    limit, error_bar : float or None
        The extrapolated quantity and an estimate of its error, or None if the points do not support an
        extrapolation. The bar covers the varied setting and `tol`, but no other cut-off that was set by hand.
    note : str
        How the limit was found, or why there is none.
    results : list of Result
        The N runs.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5)])
    >>> study = swpa.converge(level, [0, 2], "tol", [1e-3, 1e-2], densities=[0])
    >>> study.values.tolist(), bool(study.errors[0] < 1e-2)
    ([0.01, 0.001], True)
    >>> print(study.note)
    The series does not yet support an extrapolation: it needs four points.
    """

    parameter: str
    values: Array
    size_name: str
    sizes: Array
    seconds: Array
    quantities: Array
    errors: Array
    order: float | None
    limit: float | None
    error_bar: float | None
    note: str
    results: list[Result]

    def table(self) -> tuple[list[str], Array]:
        """Return the study as a table with a row for each point.

        Returns
        -------
        header : list of str
            The names of the five columns.
        rows : ndarray, shape (N, 5)
            The `values`, `sizes`, `seconds`, `quantities` and `errors`.
        """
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
    """Repeat a run with finer and finer values of one numerical setting, and extrapolate a quantity.

    Use it to check a result for your own device. Each point is ``simulate(system, times, **settings)`` with
    the one setting changed. Coarse points are the purpose, so they issue no ToleranceWarning.

    Parameters
    ----------
    system : System
        The device with its leads, biases and drives.
    times : array_like of float, shape (T,)
        The increasing output times, in ħ/energy.
    vary : str
        The setting: "tol" or "dt" of `simulate`, or "mmax", "tail", "lmax", "width", "refine" or "horizon" of
        the basis. Without a `basis` among the `settings`, the last three take a `WindowBasis`, and "mmax" and
        "tail" a `ClosedBasis`. "lmax" needs a `PaperBasis`.
    values : iterable of float
        At least two positive values, in any order. An extrapolation needs at least four.
    quantity : callable, optional
        Maps a `Result` to the number that is extrapolated. By default that is the first output, averaged over
        the output times in the last tenth of the run. Currents come first, then densities and observables.
    exact : float, optional
        The true value of the quantity, if it is known. The errors are then the distances from it.
    folder, comm, progress : optional
        As in `sweep`, which runs the points.
    **settings
        Further keywords of `simulate`. They must ask for at least one current, density or observable.

    Returns
    -------
    Convergence
        The errors and costs of the points, and the limit with an error bar if the points support one.

    Examples
    --------
    The error of the midpoint rule falls with the square of its step:

    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5)])
    >>> steps = [0.2, 0.1, 0.05, 0.025]
    >>> study = swpa.converge(level, [1], "dt", steps, densities=[0], method="midpoint", tol=1e-2)
    >>> round(study.order)
    2
    """
    values, changes = _variations(vary, values, settings.get("basis"))
    settings |= {key: as_list(settings[key], key) for key in ("currents", "densities") if key in settings}
    if not any(settings.get(key) for key in ("currents", "densities", "observables")):
        raise InputError("A convergence study needs something to observe.")
    points = [{"system": system, "times": times, **settings, **change} for change in changes]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ToleranceWarning)
        results = sweep(points, folder=folder, comm=comm, progress=progress)

    def measure(result: Result) -> float:
        """Return the quantity of one run."""
        if quantity:
            return float(call_user(quantity, "quantity", result))
        return float(result.columns()[last_tenth(result.times), 0].mean())

    finest = results[-1]
    quantities = np.array([measure(result) for result in results])
    sensitivity = _sensitivity(measure, finest)
    outputs = np.array([result.columns() for result in results]) / _output_scales(finest)
    if exact is None:
        errors = np.append(np.abs(outputs[:-1] - outputs[-1]).max(axis=(1, 2)), np.nan)
    else:
        errors = np.abs(quantities - real_number(exact, "exact"))
    output_changes = np.abs(np.diff(outputs, axis=0)).max(axis=(1, 2))
    limit = extrapolate(
        np.array(values, float) ** (1 if vary in _OF_RUN else -1),
        quantities,
        np.maximum(sensitivity * output_changes, np.abs(np.diff(quantities))),
        sensitivity * finest.info["tol"],
    )
    size_name = {"dt": "ts_steps", "lmax": "lmax"}.get(vary, "modes")
    return Convergence(
        parameter=vary,
        values=np.array(values),
        size_name=size_name,
        sizes=np.array([result.info[size_name] for result in results]),
        seconds=np.array([result.info["seconds"] * result.info["ranks"] for result in results]),
        quantities=quantities,
        errors=errors,
        order=limit.order,
        limit=limit.value,
        error_bar=limit.error,
        note=limit.note,
        results=results,
    )


def _variations(vary: str, values: Iterable[float], basis: Any) -> tuple[list[float], list[dict[str, Any]]]:
    """Return the checked values from coarse to fine, and for each the keyword of `simulate` that sets it."""
    if vary not in PARAMETERS:
        raise InputError(f"A convergence study varies one of {', '.join(PARAMETERS)}, not {vary!r}.")
    basis = basis or (WindowBasis() if vary in _OF_WINDOW else ClosedBasis())
    if vary not in _OF_RUN and vary not in [field.name for field in fields(basis)]:
        raise InputError(f"{type(basis).__name__} has no {vary} to vary.")
    values = as_list(values, "values")
    for value in values:
        real_number(value, f"Each value of {vary}", positive=True)
    values = sorted(set(values), reverse=vary in _OF_RUN)
    if len(values) < 2:
        raise InputError("A convergence study needs at least two different values.")
    if vary in _OF_RUN:
        return values, [{vary: value} for value in values]
    return values, [{"basis": replace(basis, **{vary: value})} for value in values]


def last_tenth(times: Array) -> Array:
    """Return a mask of the times in the last tenth of their span. One on its edge counts, however rounded."""
    return times >= times[-1] - _LATE_SHARE * np.ptp(times) * (1 + ROUNDING)


def _output_scales(result: Result) -> Array:
    """Return the unit in which `tol` counts each output: 1 for a density, the lead hopping for a current."""
    powers = np.array([ENERGY_POWERS.get(unit, 0) for unit in column_units(result)], float)
    return float(result.info["energy_unit"]) ** powers


def _sensitivity(measure: Callable[[Result], float], result: Result) -> float:
    """Return how far errors of `tol` in the outputs move the quantity, divided by `tol`.

    A user's quantity may be in any unit, so this is tried out. The errors are given one sign, signs that
    alternate between the outputs, and signs that alternate in time, since a difference cancels the first. If
    none of them moves the quantity, its own size is taken.
    """
    columns, tol, value = result.columns(), result.info["tol"], measure(result)
    rows, outputs = np.indices(columns.shape)
    moves = []
    for signs in (1.0, (-1.0) ** outputs, (-1.0) ** rows):
        disturbed = columns + signs * tol * _output_scales(result)
        moved = measure(with_columns(result, np.hstack([disturbed, result.feedback])))
        moves.append(abs(moved - value) / tol)
    return max(filter(math.isfinite, moves), default=0.0) or abs(value) or 1.0
