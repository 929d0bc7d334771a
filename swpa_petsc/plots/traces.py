"""Line plots of results and studies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from ..model.units import CURRENT, TIME
from ..numerics.arrays import Array
from ..results.result import Result
from ..studies.convergence import Convergence
from .figures import Panels, figure_of, legend, panels
from .quantities import axis_label, axis_labels, require_result, scale_of

MOST_LINES = 12  # on one axis; more become rows of colour
_MOST_ROWS = 300  # about the pixels of a panel's height; of more rows an even choice is shown


def draw_result(result: Result, *, ax: Panels = None) -> Figure:
    """Everything that was measured, against time, with a panel for each kind of quantity.

    `ax` holds axes for each panel, or one that is then divided.
    """
    table, time = require_result(result).table(), scale_of(result, TIME)
    x_label = f"time ({time.symbol})"
    if "smoothed" in result.info:
        x_label += f", averaged over {result.info['smoothed'] * time.factor:.3g}"
    named = len(result.current_labels) + len(result.density_labels)
    title = result.info.get("title", "")
    groups = _groups(axis_labels(result), named)
    return _draw_groups(table.x, x_label, table.values, table.labels, groups, title, "", ax)


def draw_series(
    x: Array, x_label: str, values: Array, result: Result, marker: str = "", *, ax: Panels = None
) -> Figure:
    """`values` (x, outputs) has the columns of `result.columns()`, in the same units."""
    units = [CURRENT] * len(result.current_labels) + ["1"] * len(result.density_labels)
    units += [result.units[name] for name in result.observables]
    factors = {unit: scale_of(result, unit).factor for unit in set(units)}
    values, title = values * np.array([factors[unit] for unit in units]), result.info.get("title", "")
    groups = _groups(axis_labels(result)[: len(units)], len(units) - len(result.observables))
    return _draw_groups(x, x_label, values, result.labels(), groups, title, marker, ax)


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
    """`values` (x, columns), with a panel for each unit, or for each pair of quantity and unit."""
    names = [
        axis_label(unit) if not name else name if unit == "1" else f"{name} ({unit})"
        for name, unit in zip(quantities or [""] * len(units), units)
    ]
    return _draw_groups(x, x_label, values, labels, _groups(names, len(names)), title, marker, ax)


def _groups(names: Sequence[str], first_named: int) -> list[tuple[str, Array]]:
    """Each panel's label and columns. Those from `first_named` on are not to be lost in a crowd."""
    members: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        members.setdefault(name, []).append(k)
    groups = []
    for name, columns in members.items():
        cut = np.searchsorted(columns, first_named) if len(columns) > MOST_LINES else 0
        groups += [(name, part) for part in np.split(np.array(columns), [cut]) if len(part)]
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
) -> Figure:
    count = max(len(groups), 1)
    stack = panels(ax, count, size=(6.4, 3.2 if count < 2 else 2.4 if count < 3 else 1.9), share="x")
    for axes, (name, columns) in zip(stack, groups):
        columns = columns[:: (len(columns) - 1) // _MOST_ROWS + 1]
        names = [labels[k] for k in columns]
        name = name.replace(" (", "\n(") if count > 2 and len(name) > 20 else name
        if len(columns) > MOST_LINES and len(x) > 1:
            _draw_rows(axes, x, values[:, columns], names, name)
        else:
            draw_lines(axes, x, values[:, columns], names, marker)
            axes.set_ylabel(name, parse_math=False)
    stack[-1].set_xlabel(x_label, parse_math=False)
    if title:
        stack[0].set_title(title, parse_math=False)
    return figure_of(stack[0])


def draw_lines(axes: Axes, x: Array, values: Array, labels: Sequence[str], marker: str = "") -> None:
    lines = axes.plot(x, values, marker=marker or ("o" if len(x) < 3 else ""), markersize=3)
    for line in lines[10:]:  # the colours have come round
        line.set_linestyle("--")
    legend(axes, lines[:MOST_LINES], labels, ncols=1 + min(len(lines) - 1, MOST_LINES - 1) // 4)


def _draw_rows(axes: Axes, x: Array, values: Array, labels: Sequence[str], name: str) -> None:
    top = float(np.nanmax(np.abs(values)))
    signed = np.nanmin(values) < -0.01 * top
    order = np.argsort(x)
    mesh = axes.pcolormesh(
        x[order],
        np.arange(len(labels)),
        values[order].T,
        cmap="RdBu_r" if signed else "viridis",
        rasterized=True,
    )
    if signed:
        mesh.set_clim(-top, top)
    figure_of(axes).colorbar(mesh, cax=axes.inset_axes((1.015, 0, 0.02, 1)), label=name)
    ticks = np.linspace(0, len(labels) - 1, 5).astype(int)
    axes.set_yticks(ticks, [labels[k] for k in ticks], parse_math=False, fontsize="small")


def draw_convergence(studies: Convergence | Mapping[str, Convergence], *, ax: Panels = None) -> Figure:
    """Error against size and against cost, log-log, for one study or several named ones.

    `ax` holds two axes, or one that is then divided.
    """
    named = studies if isinstance(studies, Mapping) else {studies.parameter: studies}
    by_size, by_cost = panels(ax, 1, 2, (4.2, 3.3), share="y")
    lines = []
    for study in named.values():
        shown = study.errors > 0
        lines += by_size.plot(study.sizes[shown], study.errors[shown], "o-")
        by_cost.plot(study.seconds[shown], study.errors[shown], "o-")
    by_size.set(
        xlabel=" or ".join(dict.fromkeys(study.size_name for study in named.values())), ylabel="error"
    )
    by_cost.set_xlabel("cost (core seconds)")
    if any((study.errors > 0).any() for study in named.values()):
        for axes in (by_size, by_cost):
            axes.set(xscale="log", yscale="log")
            axes.grid(alpha=0.3)
            _space_ticks(axes.xaxis)
    legend(by_size, lines, list(named))
    return figure_of(by_size)


def _space_ticks(axis: Axis) -> None:
    """Within a decade or so Matplotlib labels the minor ticks too, as wide as 2 × 10², and they overlap."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    if decades < 2.5:
        few = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
        axis.set_major_locator(
            few if decades < 0.8 else LogLocator(subs=(1, 2, 5) if decades < 1.7 else (1, 3))
        )
        axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
