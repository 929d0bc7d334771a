"""Densities and currents on the coordinates of the sites."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from matplotlib.patches import FancyArrow
from scipy.spatial import cKDTree

from ..errors import InputError, real_number
from ..model.units import CURRENT, TIME
from ..numerics.arrays import Array
from ..results.comparison import ROUNDING
from ..results.result import Result
from . import scenery
from .fields import current_field, density_field, layout_of
from .figures import Panels, figure_of, given_axes, panels, settle
from .layout import nearest_distance
from .quantities import require_result, scale_of

_ROUNDING = 1e-9  # no scale is finer than this, or a map of nothing would show noise
_INK = "#1a1a1a"
# Without their darkest ends, on which arrows would be lost.
_SIGNED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 41)))
_POSITIVE = ListedColormap(colormaps["YlOrBr"](np.linspace(0, 0.75, 40)))


class Map:
    """Densities as colours and currents as arrows, on scales that hold for all times.

    `draw` lays it out, and `show` then sets the `moving` artists to one time.
    """

    def __init__(self, result: Result, change: bool) -> None:
        self._result, self._change = require_result(result), change
        self.layout = layout_of(result)
        self._densities = density_field(result, self.layout)
        self._arrows = current_field(result, self.layout)
        if not (len(self._densities.places) or len(self._arrows.field.places)) or not len(result.times):
            raise InputError(
                "A map needs densities or currents that were measured on the device, "
                "as with currents=system.bonds(), densities=range(system.size)."
            )
        self.moving: list[Artist] = []
        self._colours: Any = None
        self._quiver: Any = None
        self._pixels: Array | None = None  # the place that each pixel shows; one past the last for none

    def size(self) -> tuple[float, float]:
        """Inches for the map with its labels and scales."""
        width, height = scenery.page_size(self.layout)
        return max(width + 1.6, 5.2), height + 0.5

    def draw(self, axes: Axes) -> None:
        scenery.draw_leads(axes, self.layout)
        if (
            len(self._densities.places) < len(self.layout.places)
            or len(self.layout.places) <= scenery.FEW_PLACES
        ):
            scenery.draw_outline(axes, self.layout)
        if len(self._densities.places):
            self._draw_densities(axes)
        if len(self.layout.places) > scenery.FEW_PLACES:
            self.moving.append(scenery.draw_edge(axes, self.layout))  # it lies over the colours
        if len(self._arrows.field.places):
            self._draw_arrows(axes)
        self._title = axes.set_title("t", fontsize="medium", loc="left")
        self.moving.append(self._title)

    def _density(self, k: int) -> Array:
        return self._densities.at(self._result.densities, k, self._change)

    def _current(self, k: int) -> Array:
        """Shape (2, arrows)."""
        return self._arrows.field.at(self._result.currents, k, self._change).reshape(2, -1)

    def _draw_densities(self, axes: Axes) -> None:
        layout, places = self.layout, self._densities.places
        lowest, highest = self._density(0), self._density(0)
        for k in range(len(self._result.times)):
            values = self._density(k)
            lowest, highest = np.minimum(lowest, values), np.maximum(highest, values)
        peaks, filled = np.maximum(highest, -lowest), len(places) > scenery.FEW_PLACES
        # A few hot sites must not pale all the others.
        top = max(
            float(np.quantile(peaks, 0.99)) if filled else 0, peaks.max() / (4 if filled else 1), _ROUNDING
        )
        signed = self._change or lowest.min() < -0.01 * top
        style: dict[str, Any] = {
            "cmap": _SIGNED if signed else _POSITIVE,
            "norm": Normalize(-top if signed else 0, top),
            "zorder": 1,
        }
        if filled:
            raster = layout.raster
            reach = max(layout.reach, 1.02 * nearest_distance(places), layout.span / 300)
            nearest = cKDTree(places, balanced_tree=False).query(raster.centres, distance_upper_bound=reach)[
                1
            ]
            self._pixels = np.where(raster.inside, nearest, len(places))
            blank = np.zeros(raster.inside.shape)
            self._colours = axes.imshow(blank, origin="lower", extent=raster.extent, **style)
        else:
            diameter = np.clip(0.55 * layout.spacing * scenery.points_per_length(axes, layout), 6, 22)
            style |= {"s": diameter**2, "edgecolors": "0.5", "linewidths": 0.5}
            self._colours = axes.scatter(places[:, 0], places[:, 1], c=lowest, **style)
        self.moving.append(self._colours)
        clipped = "neither" if top >= peaks.max() else "both" if signed else "max"
        scenery.colour_bar(
            axes, layout, self._colours, "density change" if self._change else "density", clipped
        )

    def _draw_arrows(self, axes: Axes) -> None:
        arrows, scale = self._arrows, scale_of(self._result, CURRENT)
        strongest = max(np.hypot(*self._current(k)).max() for k in range(len(self._result.times)))
        strongest = max(strongest, _ROUNDING * self._result.info.get("energy_unit", 1))
        shaft = arrows.length / (18 if arrows.gathered else 14)
        self._quiver = axes.quiver(
            *arrows.field.places.T,
            *self._current(0),
            angles="uv",  # with "xy", Matplotlib adds the currents to the places, where 1e-21 is lost
            scale=strongest / arrows.length,
            units="xy",
            width=shaft,
            headwidth=3.6,
            headlength=4,
            headaxislength=3.6,
            pivot="middle",
            minlength=0,
            color=_INK,
            zorder=2,
        )
        self.moving.append(self._quiver)

        value = _round_below(strongest * scale.factor)
        length = arrows.length * value / (strongest * scale.factor)
        sample = AuxTransformBox(axes.transData)
        head = {"head_width": 3.6 * shaft, "head_length": 4 * shaft, "length_includes_head": True}
        sample.add_artist(FancyArrow(0, 0, length, 0, width=shaft, color=_INK, linewidth=0, **head))  # type: ignore[arg-type]
        name = "current change" if self._change else "current"
        text = TextArea(f"{name} {value:g} {scale.symbol}", textprops={"fontsize": "small"})
        key = HPacker(children=[sample, text], align="center", pad=0, sep=4)
        corner: dict[str, Any] = {"bbox_to_anchor": (1, 1), "bbox_transform": axes.transAxes}
        axes.add_artist(
            AnchoredOffsetbox("lower right", pad=0.4, borderpad=0, child=key, frameon=False, **corner)
        )

    def show(self, k: int) -> None:
        if self._pixels is not None:
            self._colours.set_data(np.append(self._density(k), np.nan).astype(np.float32)[self._pixels])
        elif self._colours is not None:
            self._colours.set_array(self._density(k))
        if self._quiver is not None:
            self._quiver.set_UVC(*self._current(k))
        scale = scale_of(self._result, TIME)
        self._title.set_text(f"t = {self._result.times[k] * scale.factor:.4g} {scale.symbol}")


def _round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above `value`."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(digit for digit in (1, 2, 5) if digit * power <= value * (1 + 1e-9)))


def draw_map(
    result: Result, time: float, change: bool = False, axes: Panels = None, *, ax: Panels = None
) -> Figure:
    """The measured densities and currents at the output time nearest to `time`.

    With `change`, both are counted from those at the first time, which takes out persistent currents.
    """
    picture = Map(result, change)
    slack = ROUNDING * np.abs(result.times).max()  # "20 ps" need not be 200 steps of "0.1 ps" to the last bit
    time = real_number(
        time, "The time of a map", least=result.times[0] - slack, most=result.times[-1] + slack
    )
    [panel] = panels(given_axes(ax, axes), size=picture.size())
    picture.draw(panel)
    picture.show(int(np.abs(result.times - time).argmin()))
    if ax is None and axes is None:
        settle(figure_of(panel))
    return figure_of(panel)
