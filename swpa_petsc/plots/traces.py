"""Curves of results against time, of tables against any variable, and of convergence studies."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from ..model.units import TIME
from ..numerics.arrays import Array
from ..results.result import Result
from ..studies.convergence import Convergence
from .figures import PANEL_SIZE, WIDTH, Panels, figure_of, legend, panels
from .quantities import axis_label, axis_labels, display_unit, needs_signed_colours, require_result

_MOST_LINES = 12  # in one panel; more series become rows of colour
_MOST_ROWS = 300  # about the pixels of a panel's height; of more rows an even choice is shown
_NAMED_ROWS = 5  # the rows of colour that get a label
_COLOURS = 10  # in Matplotlib's cycle; further lines are dashed
_LEGEND_ROWS = 4  # more would cover the curves
_FEWEST_UNMARKED = 3  # points; a line through fewer is hard to see, or misleads, without markers
_PAIRED_SIZE = (WIDTH, 2.4)  # inches for each of two panels
_STACKED_SIZE = (WIDTH, 1.9)  # inches for each of more
_LONGEST_LINE = 20  # characters of a label that fit beside such a low panel
_COLOUR_BAR_BOX = (1.015, 0, 0.02, 1)  # left, bottom, width and height, in units of the panel

_STUDY_SIZE = (4.2, 3.3)  # inches for each of the two panels of a convergence study
# How a logarithmic axis is ticked, so that its labels are several and do not overlap.
_EVEN_TICKS: dict[str, Any] = {"nbins": 6, "steps": [1, 2, 2.5, 5, 10]}
_EVEN_DECADES = 0.8  # an axis that spans fewer gets evenly spaced numbers
_TICKS_IN_DECADE = {1.7: (1, 2, 5), 2.5: (1, 3)}  # by the decades up to which they serve


def draw_result(result: Result, *, ax: Panels = None) -> Figure:
    """Draw everything that a run has measured against time, with a panel for each kind of quantity.

    More than 12 series of one kind become rows of colour, of which at most 300 are shown. The axes are in
    physical units if the result states any.

    Parameters
    ----------
    result : Result
        From `simulate`, a `Simulation` or `load`.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        Where to draw: axes for each panel, or a single one, which is then divided. Drawing a second result
        into the same axes lays it over the first. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> result = swpa.simulate(swpa.Ring(4, 3, bias=0.5), [0, 1, 2], [(0, 1)], [0], tol=1e-2)
    >>> [axes.get_ylabel() for axes in swpa.plots.draw_result(result).axes]
    ['particle current (energy/ħ)', 'density (electrons)']
    """
    table = require_result(result).table()
    time = display_unit(result.physical_units, TIME)
    x_label = f"time ({time.symbol})"
    if "smoothed" in result.info:
        x_label += f", averaged over {result.info['smoothed'] * time.factor:.3g}"
    groups = _groups(axis_labels(result), len(result.current_labels) + len(result.density_labels))
    title = result.info.get("title", "")
    return figure_of(
        _draw_groups(table.x, x_label, table.values, table.labels, groups, title, "", ax), result.place
    )


def draw_columns(
    x: Array,
    x_label: str,
    values: Array,
    labels: Sequence[str],
    units: Sequence[str],
    title: str,
    marker: str = "",
    *,
    quantities: Sequence[str] | None = None,
    ax: Panels = None,
) -> Figure:
    """Draw `values` (x, columns) against `x`, with a panel for each unit.

    If `quantities` names what each column is, there is a panel for each pair of quantity and unit.
    """
    y_labels = [_y_label(*pair) for pair in zip(quantities or [""] * len(units), units)]
    groups = _groups(y_labels, len(y_labels))
    return figure_of(_draw_groups(x, x_label, values, labels, groups, title, marker, ax))


def _y_label(quantity: str, unit: str) -> str:
    """Return the label for a quantity in a unit. If the quantity is "", it is guessed from the unit."""
    if not quantity:
        return axis_label(unit)
    return quantity if unit == "1" else f"{quantity} ({unit})"


def _groups(y_labels: Sequence[str], first_named: int) -> list[tuple[str, Array]]:
    """Return the label and the columns of each panel, given the label that each column needs.

    The columns from `first_named` on are those that the user has named. They get a panel of their own
    rather than be lost among many others.
    """
    members: dict[str, list[int]] = {}
    for k, label in enumerate(y_labels):
        members.setdefault(label, []).append(k)
    groups = []
    for label, columns in members.items():
        cut = np.searchsorted(columns, first_named) if len(columns) > _MOST_LINES else 0
        groups += [(label, part) for part in np.split(np.array(columns), [cut]) if len(part)]
    return groups


def _draw_groups(
    x: Array,
    x_label: str,
    values: Array,
    labels: Sequence[str],
    groups: list[tuple[str, Array]],
    title: str,
    marker: str,
    ax: Panels,
) -> Axes:
    """Draw each group of the columns of `values` in a panel, one below the other, and return the top one."""
    count = max(len(groups), 1)
    size = {1: PANEL_SIZE, 2: _PAIRED_SIZE}.get(count, _STACKED_SIZE)
    stack = panels(ax, count, size=size, share="x")
    for axes, (y_label, columns) in zip(stack, groups):
        shown = columns[:: math.ceil(len(columns) / _MOST_ROWS)]
        names = [labels[k] for k in shown]
        if size == _STACKED_SIZE and len(y_label) > _LONGEST_LINE:
            y_label = y_label.replace(" (", "\n(")
        if len(shown) > _MOST_LINES and len(x) > 1:
            _draw_rows(axes, x, values[:, shown], names, y_label)
        else:
            draw_lines(axes, x, values[:, shown], names, marker)
            axes.set_ylabel(y_label, parse_math=False)
    stack[-1].set_xlabel(x_label, parse_math=False)
    if title:
        stack[0].set_title(title, parse_math=False)
    return stack[0]


def default_marker(x: Array) -> str:
    """Return the marker for a curve over `x`: none, unless it has very few points."""
    return "o" if len(x) < _FEWEST_UNMARKED else ""


def draw_lines(axes: Axes, x: Array, values: Array, labels: Sequence[str], marker: str = "") -> None:
    """Draw each column of `values` (x, columns) as a line, with a legend."""
    lines = axes.plot(x, values, marker=marker or default_marker(x), markersize=3)
    for line in lines[_COLOURS:]:
        line.set_linestyle("--")
    named = lines[:_MOST_LINES]
    legend(axes, named, labels, ncols=math.ceil(len(named) / _LEGEND_ROWS))


def _draw_rows(axes: Axes, x: Array, values: Array, labels: Sequence[str], quantity: str) -> None:
    """Draw each column of `values` (x, columns) as a row of colours, with a colour bar for the `quantity`."""
    top = float(np.nanmax(np.abs(values)))
    signed = needs_signed_colours(np.nanmin(values), top)
    order = np.argsort(x)
    colours = "RdBu_r" if signed else "viridis"
    mesh = axes.pcolormesh(x[order], np.arange(len(labels)), values[order].T, cmap=colours, rasterized=True)
    if signed:
        mesh.set_clim(-top, top)
    figure_of(axes).colorbar(mesh, cax=axes.inset_axes(_COLOUR_BAR_BOX), label=quantity)
    ticks = np.linspace(0, len(labels) - 1, _NAMED_ROWS).astype(int)
    axes.set_yticks(ticks, [labels[k] for k in ticks], parse_math=False, fontsize="small")


def draw_convergence(studies: Convergence | Mapping[str, Convergence], *, ax: Panels = None) -> Figure:
    """Draw the errors of a convergence study against the size and against the cost of its runs.

    The axes are logarithmic. A point without an error, as the finest is if no exact value was given, is left
    out.

    Parameters
    ----------
    studies : Convergence, or dict of str to Convergence
        One study from `converge`, or several by the names that the legend is to show.
    ax : matplotlib.axes.Axes or a pair of them, optional
        Where to draw the two panels. A single one is divided. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=0.5)])
    >>> study = swpa.converge(level, [1], "tol", [1e-1, 1e-2], densities=[0])
    >>> [axes.get_xlabel() for axes in swpa.plots.draw_convergence(study).axes]
    ['modes', 'cost (core seconds)']
    """
    named = studies if isinstance(studies, Mapping) else {studies.parameter: studies}
    by_size, by_cost = panels(ax, 1, 2, _STUDY_SIZE, share="y")
    lines = []
    for study in named.values():
        shown = study.errors > 0
        lines += by_size.plot(study.sizes[shown], study.errors[shown], "o-")
        by_cost.plot(study.seconds[shown], study.errors[shown], "o-")
    size_names = dict.fromkeys(study.size_name for study in named.values())
    by_size.set(xlabel=" or ".join(size_names), ylabel="error")
    by_cost.set_xlabel("cost (core seconds)")
    if any((study.errors > 0).any() for study in named.values()):
        for axes in (by_size, by_cost):
            axes.set(xscale="log", yscale="log")
            axes.grid(alpha=0.3)
            _space_ticks(axes.xaxis)
    legend(by_size, lines, list(named))
    places = (result.place for study in named.values() for result in study.results)
    return figure_of(by_size, next(places, None))


def _space_ticks(axis: Axis) -> None:
    """Give a short logarithmic axis a few plain labels.

    Within a decade or so Matplotlib would label the minor ticks too, as wide as 2 × 10², and they overlap.
    """
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    ticks = next((ticks for most, ticks in _TICKS_IN_DECADE.items() if decades < most), None)
    if ticks:
        axis.set_major_locator(
            MaxNLocator(**_EVEN_TICKS) if decades < _EVEN_DECADES else LogLocator(subs=ticks)
        )
        axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
