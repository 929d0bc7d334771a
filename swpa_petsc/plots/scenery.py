"""What stands still in a map: its frame, the device's outline and the leads."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from ..numerics.arrays import Array
from .figures import figure_of, make_room_for_scale
from .layout import Layout, Stub

_SHADES = 6  # steps in which a lead fades out
FEW_PLACES = 150  # up to here sites are dots joined by lines; beyond, they fill an area


def lead_length(layout: Layout, stub: Stub) -> float:
    """Long enough for its name, which runs along a narrow lead."""
    narrow = np.ptp(stub.touched, axis=0).max() < 0.06 * layout.span
    return max(1.5 * layout.spacing, (0.13 if narrow else 0.05) * layout.span)


def lead_corners(layout: Layout, stub: Stub, start: float = 0, end: float = 1) -> Array:
    """The corners (4, 2) of a lead's band, between two fractions of its length."""
    along, across = stub.outward, np.array([-stub.outward[1], stub.outward[0]])
    few = len(layout.places) <= FEW_PLACES
    margin = max((0.3 if few else 0.5) * layout.spacing, layout.span / 100)
    sides = stub.touched @ across
    begin = (stub.touched @ along).max() + (0 if few else layout.spacing / 2)
    near, far = begin + lead_length(layout, stub) * np.array([start, end])
    left, right = sides.min() - margin, sides.max() + margin
    return np.array([[near, left], [far, left], [far, right], [near, right]]) @ np.array([along, across])


def bounds(layout: Layout) -> tuple[Array, Array]:
    """The lower left and upper right corners around the device and its leads."""
    margin = max(layout.reach, 0.02 * layout.span)
    corners = [lead_corners(layout, stub) for stub in layout.stubs.values()]
    points = np.vstack([layout.low - margin, layout.high + margin, *corners])
    low, high = points.min(axis=0), points.max(axis=0)
    lacking = np.maximum((high - low).max() / 14 - (high - low), 0) / 2
    return low - lacking, high + lacking


def page_size(layout: Layout, width: float = 7.6, height: float = 4.6) -> tuple[float, float]:
    """The inches that the device and its leads fill, in a box of at most this size."""
    low, high = bounds(layout)
    sides = (high - low) * min(width / (high - low)[0], height / (high - low)[1])
    return float(sides[0]), float(sides[1])


def draw_leads(axes: Axes, layout: Layout) -> None:
    """Each as a band that fades away from its contact, with its number. Also frames the picture."""
    for lead, stub in layout.stubs.items():
        for shade in range(_SHADES):
            corners = lead_corners(layout, stub, 0, (shade + 1) / _SHADES)
            axes.add_patch(Polygon(corners, facecolor="#6b7a8f", alpha=0.1, linewidth=0, zorder=0.5))
        corners = lead_corners(layout, stub)
        length, width = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
        upright = (abs(stub.outward[0]) > 0.7) == (width > length)
        x, y = lead_corners(layout, stub, 0.3, 1).mean(axis=0)
        axes.text(x, y, f"lead {lead}", ha="center", va="center", fontsize="small", rotation=90 * upright)
    low, high = bounds(layout)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=layout.axis_names[0], ylabel=layout.axis_names[1])
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize="small", length=2, colors="0.35")


def draw_bonds(axes: Axes, layout: Layout, colour: str, width: float) -> None:
    """As one broken line, which is much quicker than a line for each."""
    ends = np.pad(layout.places[layout.bonds], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    axes.plot(*ends.reshape(-1, 2).T, color=colour, linewidth=width, zorder=0.8)


def draw_outline(axes: Axes, layout: Layout) -> None:
    """The device in grey, for what is measured to be drawn on."""
    if len(layout.places) <= FEW_PLACES:
        draw_bonds(axes, layout, "0.8", 1)
        return
    raster = layout.raster
    grey = ListedColormap(["0.88"])
    area = np.where(raster.inside, np.float32(0), np.nan)
    axes.imshow(area, grey, origin="lower", extent=raster.extent, interpolation="nearest", zorder=0.6)


def draw_edge(axes: Axes, layout: Layout) -> Line2D:
    """A line around the device, which would else fade into the page where nothing changes."""
    raster = layout.raster
    padded = np.pad(raster.inside, 1)
    x, y = (
        np.linspace(raster.extent[2 * k], raster.extent[2 * k + 1], raster.inside.shape[1 - k] + 1)
        for k in (0, 1)
    )
    # The sides of pixels that part inside from outside, as (sides, ends and a break, 2).
    i, j = np.nonzero(np.diff(padded, axis=0)[:, 1:-1])
    level = np.array([[x[j], y[i]], [x[j + 1], y[i]], [np.nan * i] * 2])
    i, j = np.nonzero(np.diff(padded, axis=1)[1:-1])
    upright = np.array([[x[j], y[i]], [x[j], y[i + 1]], [np.nan * i] * 2])
    points = np.concatenate([level, upright], axis=2).transpose(2, 0, 1).reshape(-1, 2)
    return axes.plot(points[:, 0], points[:, 1], color="0.55", linewidth=0.7, zorder=1.5)[0]


def points_per_length(axes: Axes, layout: Layout) -> float:
    """How long one unit of the coordinates will about be on the page."""
    low, high = bounds(layout)
    return float(0.95 * min(np.array(axes.bbox.size) * 72 / figure_of(axes).dpi / (high - low)))


def colour_bar(axes: Axes, layout: Layout, colours: ScalarMappable, label: str, extend: str) -> None:
    """As high as the map itself, whatever room that was given."""
    make_room_for_scale(axes)
    figure, (low, high) = figure_of(axes), bounds(layout)
    width, height = (high - low) * points_per_length(axes, layout) / 72
    beside = axes.transAxes + ScaledTranslation(0.1, 0, figure.dpi_scale_trans)
    numbers = ScalarFormatter(useMathText=True)
    numbers.set_powerlimits((-3, 4))
    bar = figure.colorbar(
        colours,
        cax=axes.inset_axes((1, 0, 0.12 / width, 1), transform=beside),
        ticks=MaxNLocator(2 if height < 1 else 5, steps=[1, 2, 5, 10]),
        format=numbers,
        extend=extend,
    )
    bar.set_label(label.replace(" ", "\n") if height < 1 else label, fontsize="small")
    bar.ax.tick_params(labelsize="small", length=2)
    bar.ax.yaxis.get_offset_text().set(fontsize="small", ha="left")
