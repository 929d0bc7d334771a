"""Maps of a result: its densities as colours and its currents as arrows, at the positions of the sites.

`fields.py` supplies the values, and `background.py` what stands still. The sizes here were chosen by eye.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from matplotlib.patches import FancyArrow

from ..errors import InputError, real_number
from ..model.units import CURRENT, TIME
from ..numerics.arrays import Array
from ..results.comparison import ROUNDING
from ..results.result import Result
from . import background
from .fields import current_arrows, density_field, layout_of
from .figures import Panels, figure_of, finish_layout, given_axes, panels
from .layout import FEW_SITES, OPEN_RADIUS, nearest, typical_spacing
from .quantities import display_unit, needs_signed_colours, require_result

# In inches.
_LARGEST_MAP = (7.6, 4.6)
_LABEL_WIDTH, LABEL_HEIGHT = 1.6, 0.5  # that the labels and the colour bar add
_NARROWEST = 5.2  # so that the time and the sample arrow fit side by side

_FINEST_SCALE = 1e-9  # of a density, or of a current in hoppings; a map of nothing would else show noise
_COVERED_QUANTILE = 0.99  # of the sites of a filled map lie within its colour scale
_LARGEST_EXCESS = 4  # but no site is more than this many times beyond the scale
# Both palettes lack their darkest ends, on which arrows would be lost. An odd number keeps 0 white.
_SIGNED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 41)))
_POSITIVE = ListedColormap(colormaps["YlOrBr"](np.linspace(0, 0.75, 40)))
_SMALLEST_PATCH = 1 / 300  # of the span: the least radius that a measured site colours, so that it is seen
_DOT_DIAMETER = 0.55  # spacings
_DOT_POINTS = (6, 22)  # the least and the largest diameter on the page

_ARROW_COLOUR = "#1a1a1a"
_BOND_SLENDERNESS, _CELL_SLENDERNESS = 14, 18  # the longest arrow over its shaft's width, on bonds or a grid
_HEAD_WIDTH, _HEAD_LENGTH = 3.6, 4  # in widths of the shaft
_ROUND_DIGITS = (1, 2, 5)  # the sample arrow stands for one of these times a power of ten
_ROUND_SLACK = 1e-9  # a value so little below a round number counts as that number


class DeviceMap:
    """The map of a result, on scales of colour and length that hold for all its times.

    With `change` it shows the difference from the first time. `draw` lays it out in some axes, and `show`
    then sets the `moving` artists to one time, so that a film need not redraw the rest.
    """

    def __init__(self, result: Result, change: bool) -> None:
        self._result = require_result(result)
        self._change = change
        self._layout = layout_of(result)
        self._densities = density_field(result, self._layout)
        self._arrows = current_arrows(result, self._layout)
        if not (len(self._densities.points) or len(self._arrows.field.points)) or not len(result.times):
            raise InputError(
                "A map needs densities or currents that were measured on the device, "
                "as with currents=system.bonds(), densities=range(system.size)."
            )
        self.moving: list[Artist] = []
        self._colours: Any = None  # the image or the dots that show the densities
        self._quiver: Any = None
        self._pixels: Array | None = (
            None  # the measured site that each pixel shows; one past the last if none
        )

    def size(self) -> tuple[float, float]:
        """Return the width and the height in inches that the map needs with its labels."""
        width, height = background.page_size(self._layout, _LARGEST_MAP)
        return max(width + _LABEL_WIDTH, _NARROWEST), height + LABEL_HEIGHT

    def draw(self, axes: Axes) -> None:
        """Make all artists of the map. Those that move have their values only after `show`."""
        layout, measured_sites = self._layout, len(self._densities.points)
        background.draw_frame_and_leads(axes, layout)
        if layout.has_few_sites or measured_sites < len(layout.sites):
            background.draw_silhouette(axes, layout)
        if measured_sites:
            self._draw_densities(axes)
        if not layout.has_few_sites:
            self.moving.append(background.draw_edge(axes, layout))  # it lies over the colours
        if len(self._arrows.field.points):
            self._draw_arrows(axes)
        self._title = axes.set_title("t", fontsize="medium", loc="left")
        self.moving.append(self._title)

    def show(self, k: int) -> None:
        """Set the colours, the arrows and the title to output time number k."""
        if self._pixels is not None:
            self._colours.set_data(np.append(self._density(k), np.nan).astype(np.float32)[self._pixels])
        elif self._colours is not None:
            self._colours.set_array(self._density(k))
        if self._quiver is not None:
            self._quiver.set_UVC(*self._current(k))
        time = display_unit(self._result.physical_units, TIME)
        self._title.set_text(f"t = {time.text(self._result.times[k])}")

    def _density(self, k: int) -> Array:
        """Return the value at each measured site, at output time number k."""
        return self._densities.at(self._result.densities, k, self._change)

    def _current(self, k: int) -> Array:
        """Return the x and y components (2, arrows) of the arrows, at output time number k."""
        return self._arrows.field.at(self._result.currents, k, self._change).reshape(2, -1)

    def _colour_scale(self, is_filled: bool) -> tuple[float, bool, bool]:
        """Return the top of the colour scale, whether it has both signs, and whether a value exceeds it."""
        lowest = highest = self._density(0)
        for k in range(1, len(self._result.times)):
            values = self._density(k)
            lowest, highest = np.minimum(lowest, values), np.maximum(highest, values)
        peaks = np.maximum(highest, -lowest)
        top = peaks.max()
        if is_filled:  # a few hot sites must not pale all the others
            top = max(np.quantile(peaks, _COVERED_QUANTILE), top / _LARGEST_EXCESS)
        top = max(float(top), _FINEST_SCALE)
        return top, self._change or needs_signed_colours(lowest.min(), top), peaks.max() > top

    def _draw_densities(self, axes: Axes) -> None:
        """Make the colours, as dots for a few sites and as an image for many, and their colour bar."""
        layout, points = self._layout, self._densities.points
        is_filled = len(points) > FEW_SITES
        top, is_signed, is_exceeded = self._colour_scale(is_filled)
        style: dict[str, Any] = {
            "cmap": _SIGNED if is_signed else _POSITIVE,
            "norm": Normalize(-top if is_signed else 0, top),
            "zorder": 1,
        }
        if is_filled:
            raster = layout.raster
            radius = max(layout.radius, OPEN_RADIUS * typical_spacing(points), _SMALLEST_PATCH * layout.span)
            _, nearest_site = nearest(points, raster.centres, radius)
            self._pixels = np.where(raster.inside, nearest_site, len(points))
            self._colours = background.draw_raster(axes, layout, np.zeros(raster.inside.shape), **style)
        else:
            diameter = _DOT_DIAMETER * layout.spacing * background.points_per_length(axes, layout)
            style |= {"s": np.clip(diameter, *_DOT_POINTS) ** 2, "c": self._density(0)}
            self._colours = axes.scatter(*points.T, edgecolors="0.5", linewidths=0.5, **style)
        self.moving.append(self._colours)
        pointed_ends = ("both" if is_signed else "max") if is_exceeded else "neither"
        label = "density change" if self._change else "density"
        background.draw_colour_bar(axes, layout, self._colours, label, pointed_ends)

    def _draw_arrows(self, axes: Axes) -> None:
        """Make the arrows, scaled by the strongest current of all times, and the sample of that scale."""
        arrows = self._arrows
        strongest = max(np.hypot(*self._current(k)).max() for k in range(len(self._result.times)))
        strongest = max(strongest, _FINEST_SCALE * self._result.info.get("energy_unit", 1))
        shaft = arrows.length / (_CELL_SLENDERNESS if arrows.gathered else _BOND_SLENDERNESS)
        self._quiver = axes.quiver(
            *arrows.field.points.T,
            *self._current(0),
            angles="uv",  # with "xy", Matplotlib adds the currents to the positions, where 1e-21 is lost
            scale=strongest / arrows.length,
            units="xy",
            width=shaft,
            headwidth=_HEAD_WIDTH,
            headlength=_HEAD_LENGTH,
            headaxislength=3.6,
            pivot="middle",
            minlength=0,
            color=_ARROW_COLOUR,
            zorder=2,
        )
        self.moving.append(self._quiver)
        self._draw_sample_arrow(axes, strongest, shaft)

    def _draw_sample_arrow(self, axes: Axes, strongest: float, shaft: float) -> None:
        """Draw, above the map, the arrow of a round current that is a little below the `strongest`."""
        unit = display_unit(self._result.physical_units, CURRENT)
        value = _round_below(strongest * unit.factor)
        length = self._arrows.length * value / (strongest * unit.factor)
        head: dict[str, Any] = {
            "head_width": _HEAD_WIDTH * shaft,
            "head_length": _HEAD_LENGTH * shaft,
            "length_includes_head": True,
        }
        sample = AuxTransformBox(axes.transData)
        sample.add_artist(FancyArrow(0, 0, length, 0, width=shaft, color=_ARROW_COLOUR, linewidth=0, **head))
        name = "current change" if self._change else "current"
        text = TextArea(f"{name} {value:g} {unit.symbol}", textprops={"fontsize": "small"})
        key = HPacker(children=[sample, text], align="center", pad=0, sep=4)
        corner: dict[str, Any] = {"bbox_to_anchor": (1, 1), "bbox_transform": axes.transAxes}
        axes.add_artist(
            AnchoredOffsetbox("lower right", pad=0.4, borderpad=0, child=key, frameon=False, **corner)
        )


def _round_below(value: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is not above `value`."""
    power = 10 ** np.floor(np.log10(value))
    return float(max(digit * power for digit in _ROUND_DIGITS if digit * power <= value * (1 + _ROUND_SLACK)))


def draw_map(
    result: Result, time: float, change: bool = False, axes: Panels = None, *, ax: Panels = None
) -> Figure:
    """Draw the densities as colours and the currents as arrows, at the positions of the sites.

    The system needs its `positions`, and only what was measured on the device is shown. To map everything,
    run with ``currents=system.bonds(), densities=range(system.size)``. Orbitals at one position add up. More
    than 300 bonds are gathered on a grid, and an arrow is then the particle current through its cell. The
    scales hold for all times of the result, so that its maps can be compared.

    Parameters
    ----------
    result : Result
        From `simulate`, a `Simulation` or `load`.
    time : float
        A time between the first and the last output time, in ħ/energy even if the result states physical
        units. The nearest output time is shown.
    change : bool, default False
        Whether to subtract the values at the first output time. That takes out the background density and
        persistent currents. Red is then a gain of electrons, and blue a loss.
    ax, axes : matplotlib.axes.Axes, optional
        Where to draw; the two names mean the same. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> ring = swpa.Ring(4, 3, bias=0.5)
    >>> result = swpa.simulate(ring, [0, 1, 2], ring.bonds(), range(ring.size), tol=1e-2)
    >>> swpa.plots.draw_map(result, 1.8, change=True).axes[0].get_title("left")
    't = 2 ħ/energy'
    """
    picture, times = DeviceMap(result, change), result.times
    slack = ROUNDING * np.abs(times).max()  # "20 ps" need not be 200 steps of "0.1 ps" to the last bit
    time = real_number(time, "The time of a map", least=times[0] - slack, most=times[-1] + slack)
    ax = given_axes(ax, axes)
    [panel] = panels(ax, size=picture.size())
    picture.draw(panel)
    picture.show(int(np.abs(times - time).argmin()))
    if ax is None:
        finish_layout(figure_of(panel))
    return figure_of(panel, result.place)
