"""What stands still in a picture of a device: its frame, leads, bonds, outline and colour bar.

`layout.py` explains the spacing and the span, in which the sizes here are given. They were chosen by eye.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from ..numerics.arrays import Array
from .figures import figure_of
from .layout import Layout, LeadStub

# A lead is a strip that fades away from its contact.
_SHADES = 6  # the steps in which it fades
_SHORTEST_LEAD = 1.5  # spacings
_LEAD_LENGTH = 0.05  # of the span: room for a name that runs across the lead
_NARROW_LEAD = 0.06  # of the span; across a narrower lead the name would not fit
_NARROW_LEAD_LENGTH = 0.13  # of the span: room for a name that runs along the lead
_DOT_RADIUS = 0.3  # spacings by which a lead is wider than its contact, where the sites are dots
_LEAST_OVERHANG = 1 / 100  # of the span: the least such excess, so that a chain can be seen
_NAME_START = 0.3  # of a lead's length; the name is centred on the rest, which is paler
_LEVEL = 0.7  # a cosine of about 45°; a lead that is closer to the x axis counts as level

_LEAST_MARGIN = 0.02  # of the span, around the device
_LARGEST_ASPECT = 14  # of the frame, so that a chain has room for the labels of the short axis
_FILLED_SHARE = 0.95  # of the axes, which the frame about fills once the labels have their room
_POINTS_PER_INCH = 72

# The colour bar, in inches.
_BAR_ROOM = 0.8  # with its labels
_BAR_GAP = 0.1
_BAR_WIDTH = 0.12
_LOW_BAR = 1  # a lower bar gets fewer ticks, and its label on two lines
_PLAIN_POWERS = (-3, 4)  # of ten, between which its numbers are written without an exponent


def _lead_corners(layout: Layout, stub: LeadStub, start: float = 0, end: float = 1) -> Array:
    """Return the corners (4, 2) of a lead's strip, between two fractions of its length."""
    is_narrow = np.ptp(stub.touched, axis=0).max() < _NARROW_LEAD * layout.span
    room_for_name = (_NARROW_LEAD_LENGTH if is_narrow else _LEAD_LENGTH) * layout.span
    length = max(_SHORTEST_LEAD * layout.spacing, room_for_name)
    # The strip starts at the centres of dots, but at the edge of a filled area.
    gap = 0 if layout.has_few_sites else layout.spacing / 2
    overhang = max(gap or _DOT_RADIUS * layout.spacing, _LEAST_OVERHANG * layout.span)
    along, across = stub.outward, np.array([-stub.outward[1], stub.outward[0]])
    near, far = (stub.touched @ along).max() + gap + length * np.array([start, end])
    left, right = (stub.touched @ across).min() - overhang, (stub.touched @ across).max() + overhang
    return np.array([[near, left], [far, left], [far, right], [near, right]]) @ np.array([along, across])


def _frame(layout: Layout) -> tuple[Array, Array]:
    """Return the lower left and the upper right corner of the box around the device and its leads."""
    margin = max(layout.radius, _LEAST_MARGIN * layout.span)
    corners = [_lead_corners(layout, stub) for stub in layout.stubs.values()]
    points = np.vstack([layout.low - margin, layout.high + margin, *corners])
    low, high = points.min(axis=0), points.max(axis=0)
    lacking = np.maximum((high - low).max() / _LARGEST_ASPECT - (high - low), 0)
    return low - lacking / 2, high + lacking / 2


def page_size(layout: Layout, box: tuple[float, float]) -> tuple[float, float]:
    """Return the width and the height that the device and its leads fill in a `box`; all are in inches."""
    low, high = _frame(layout)
    width, height = (high - low) * (box / (high - low)).min()
    return float(width), float(height)


def points_per_length(axes: Axes, layout: Layout) -> float:
    """Return about how many typographic points one unit of the coordinates will measure in these axes."""
    low, high = _frame(layout)
    size = np.array(axes.bbox.size) * _POINTS_PER_INCH / figure_of(axes).dpi
    return float(_FILLED_SHARE * min(size / (high - low)))


def draw_frame_and_leads(axes: Axes, layout: Layout) -> None:
    """Set the limits and labels of the axes, and draw each lead with its number."""
    for lead, stub in layout.stubs.items():
        for shade in range(1, _SHADES + 1):
            corners = _lead_corners(layout, stub, 0, shade / _SHADES)
            axes.add_patch(Polygon(corners, facecolor="#6b7a8f", alpha=0.1, linewidth=0, zorder=0.5))
        length, width = np.linalg.norm(np.diff(_lead_corners(layout, stub)[:3], axis=0), axis=1)
        is_level = abs(stub.outward[0]) > _LEVEL
        is_tall = width > length if is_level else width <= length  # the name runs along the longer side
        x, y = _lead_corners(layout, stub, _NAME_START, 1).mean(axis=0)
        rotation = "vertical" if is_tall else "horizontal"
        axes.text(x, y, f"lead {lead}", ha="center", va="center", fontsize="small", rotation=rotation)
    low, high = _frame(layout)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel=layout.axis_names[0], ylabel=layout.axis_names[1])
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize="small", length=2, colors="0.35")


def _draw_segments(axes: Axes, ends: Array, **style: Any) -> Line2D:
    """Draw segments (n, two ends, 2) as one line with breaks, which is much quicker than a line for each."""
    broken = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return axes.plot(*broken.reshape(-1, 2).T, **style)[0]


def draw_bonds(axes: Axes, layout: Layout, colour: str, linewidth: float) -> None:
    """Draw a line for each bond."""
    _draw_segments(axes, layout.sites[layout.bonds], color=colour, linewidth=linewidth, zorder=0.8)


def draw_raster(axes: Axes, layout: Layout, image: Array, **style: Any) -> AxesImage:
    """Draw a value for each pixel of `layout.raster`. Those that are NaN stay empty."""
    return axes.imshow(image, origin="lower", extent=layout.raster.extent, **style)


def draw_silhouette(axes: Axes, layout: Layout) -> None:
    """Draw the device in grey, as bonds or as an area, for the measured values to lie on."""
    if layout.has_few_sites:
        draw_bonds(axes, layout, "0.8", linewidth=1)
    else:
        area = np.where(layout.raster.inside, np.float32(0), np.nan)
        draw_raster(axes, layout, area, cmap=ListedColormap(["0.88"]), interpolation="nearest", zorder=0.6)


def draw_edge(axes: Axes, layout: Layout) -> Line2D:
    """Draw a line around the device, which would else fade into the page where its colour is white."""
    inside = layout.raster.inside
    left, right, bottom, top = layout.raster.extent
    x = np.linspace(left, right, inside.shape[1] + 1)
    y = np.linspace(bottom, top, inside.shape[0] + 1)
    # The line consists of those sides of pixels that part the inside from the outside.
    padded = np.pad(inside, 1)
    i, j = np.nonzero(np.diff(padded, axis=0)[:, 1:-1])
    level = np.column_stack([x[j], y[i], x[j + 1], y[i]])
    i, j = np.nonzero(np.diff(padded, axis=1)[1:-1])
    upright = np.column_stack([x[j], y[i], x[j], y[i + 1]])
    ends = np.vstack([level, upright]).reshape(-1, 2, 2)
    return _draw_segments(axes, ends, color="0.55", linewidth=0.7, zorder=1.5)


def draw_colour_bar(axes: Axes, layout: Layout, colours: ScalarMappable, label: str, extend: str) -> None:
    """Draw a colour bar beside the map and as high as it. `extend` says which of its ends are pointed."""
    figure = figure_of(axes)
    if figure.get_layout_engine() is None:  # then nothing else will make room for it
        box = axes.get_position(original=True)
        narrower = max(box.width - _BAR_ROOM / figure.get_figwidth(), box.width / 2)
        axes.set_position((box.x0, box.y0, narrower, box.height))
        axes.set_in_layout(True)  # or a later tight_layout() would pass over it
    low, high = _frame(layout)
    width, height = (high - low) * points_per_length(axes, layout) / _POINTS_PER_INCH
    beside = axes.transAxes + ScaledTranslation(_BAR_GAP, 0, figure.dpi_scale_trans)
    numbers = ScalarFormatter(useMathText=True)
    numbers.set_powerlimits(_PLAIN_POWERS)
    is_low = height < _LOW_BAR
    bar = figure.colorbar(
        colours,
        cax=axes.inset_axes((1, 0, _BAR_WIDTH / width, 1), transform=beside),
        ticks=MaxNLocator(nbins=2 if is_low else 5, steps=[1, 2, 5, 10]),
        format=numbers,
        extend=extend,
    )
    bar.set_label(label.replace(" ", "\n") if is_low else label, fontsize="small")
    bar.ax.tick_params(labelsize="small", length=2)
    bar.ax.yaxis.get_offset_text().set(fontsize="small", ha="left")
