"""Line plots of results and studies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..numerics.arrays import Array
from ..results.result import Result
from ..studies.convergence import Convergence
from .figures import legend, new_figure

_AXES = {
    "energy/ħ": "particle current (energy/ħ)",
    "energy²/ħ": "energy current (energy²/ħ)",
    "1": "electrons",
}
_MOST_LINES = 12


def draw_series(x: Array, x_label: str, values: Array, result: Result, marker: str = "") -> Figure:
    """One panel for each unit among the columns of `values`, which are those of `result`."""
    units = ["energy/ħ"] * len(result.current_labels) + ["1"] * len(result.density_labels)
    units += [result.units[name] for name in result.observables]
    return draw_columns(x, x_label, values, result.labels(), units, result.info.get("title", ""), marker)


def draw_columns(
    x: Array,
    x_label: str,
    values: Array,
    labels: Sequence[str],
    units: Sequence[str],
    title: str,
    marker: str = "",
) -> Figure:
    kinds = list(dict.fromkeys(units)) or ["1"]
    figure, panels = new_figure(len(kinds), sharex=True)
    for axes, unit in zip(panels, kinds):
        columns = [k for k, own in enumerate(units) if own == unit]
        if len(columns) > _MOST_LINES and len(x) > 1:
            mesh = axes.pcolormesh(x, np.arange(len(columns)), values[:, columns].T, rasterized=True)
            figure.colorbar(mesh, ax=axes, label=_AXES[unit])
            ticks = np.linspace(0, len(columns) - 1, 6).astype(int)
            axes.set_yticks(ticks, [labels[columns[k]] for k in ticks], parse_math=False)
        elif columns:
            lines = axes.plot(
                x, values[:, columns], marker=marker or ("o" if len(x) < 3 else ""), markersize=3
            )
            legend(axes, lines[:_MOST_LINES], [labels[k] for k in columns])
            axes.set_ylabel(_AXES[unit])
    panels[-1].set_xlabel(x_label, parse_math=False)
    panels[0].set_title(title, parse_math=False)
    return figure


def draw_result(result: Result) -> Figure:
    """Everything that was measured, against time."""
    smoothed = f", averaged over {result.info['smoothed']:.3g}" if "smoothed" in result.info else ""
    return draw_series(result.times, f"time (ħ/energy){smoothed}", result.columns(), result)


def draw_convergence(studies: Convergence | Mapping[str, Convergence]) -> Figure:
    """Error against size and against cost, log-log, for one study or several named ones."""
    named = studies if isinstance(studies, Mapping) else {studies.parameter: studies}
    figure, (by_size, by_cost) = new_figure(1, 2, (4.2, 3.3), sharey=True)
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
    legend(by_size, lines, list(named))
    return figure
