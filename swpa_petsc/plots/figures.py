"""What all figures share: their axes, legends and files, and how a notebook comes to show them."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError, real_number
from ..numerics.memory import require_memory, resident_memory
from ..results.files import PathLike, atomic

Panels = Axes | Sequence[Axes] | np.ndarray | None

_DPI = 130  # a figure of the usual width then fills a page of the docs
_DRAWINGS = ("svg", "svgz", "pdf", "eps", "ps")  # formats that store lines, and no pixels
_BYTES_PER_PIXEL = 16  # the canvas, its copy for the encoder, and the images that are resampled onto it
_LONGEST_SIDE = 2**16 - 1  # pixels: the limit of GIF, JPEG and of older versions of Matplotlib

_unshown: list["Picture"] = []  # made by the running cell of a notebook


class Picture(Figure):
    """A figure that a notebook shows without pyplot: as a cell's value, or else when the cell ends."""

    def draw(self, renderer: Any) -> None:
        if self in _unshown:
            _unshown.remove(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=100)


def _show_at_end_of_cell(figure: Picture) -> None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        assert shell is not None
        _unshown.append(figure)
        if _show_the_rest not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _show_the_rest)


def _show_the_rest(outcome: Any) -> None:
    waiting = _unshown.copy()
    _unshown.clear()
    for figure in waiting if outcome.success else []:
        sys.modules["IPython.display"].display(figure)


def given_axes(ax: Panels, axes: Panels) -> Panels:
    """`axes` is the older name of `ax`."""
    if ax is not None and axes is not None:
        raise InputError("ax and axes mean the same: give only ax.")
    return axes if ax is None else ax


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.2), **keywords: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its flat list of axes, each of `size` inches."""
    figure = Picture(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    _show_at_end_of_cell(figure)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **keywords).flat)


def panels(
    ax: Panels, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.2), share: str = ""
) -> list[Axes]:
    """A row or a column of axes: new ones, the user's own, or the user's one divided.

    `share` is "x" or "y".
    """
    if ax is None:
        return new_figure(rows, columns, size, sharex=share == "x", sharey=share == "y")[1]
    given, count = list(np.ravel(np.array(ax, object))), rows * columns
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be Matplotlib axes, as from plt.subplots()[1], not {type(ax).__name__}.")
    if len(given) == 1 and count > 1:
        return _divided(given[0], rows, columns, share)
    if len(given) != count:
        raise InputError(f"This picture has {count} panel(s), but ax holds {len(given)} axes.")
    return given


def _divided(first: Any, rows: int, columns: int, share: str) -> list[Axes]:
    """The same axes on every call, so that several results can be laid over one another."""
    if len(getattr(first, "_swpa_panels", ())) == rows * columns:
        return list(first._swpa_panels)
    figure, box = first.figure, first.get_position()
    if first.get_subplotspec() is None:
        grid = figure.add_gridspec(rows, columns, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)
    else:
        grid = first.get_subplotspec().subgridspec(rows, columns)
    first.set_subplotspec(grid[0])
    shared = {f"share{share}": first} if share else {}
    first._swpa_panels = [first, *(figure.add_subplot(grid[k], **shared) for k in range(1, rows * columns))]
    for axes in first._swpa_panels[:-1] if share == "x" else []:
        axes.tick_params(labelbottom=False)
    for axes in first._swpa_panels[1:] if share == "y" else []:
        axes.tick_params(labelleft=False)
    return list(first._swpa_panels)


def make_room_for_scale(axes: Axes) -> None:
    """For a colour bar on the right, where no layout engine will."""
    figure, box = figure_of(axes), axes.get_position(original=True)
    if figure.get_layout_engine() is None:
        axes.set_position(
            (box.x0, box.y0, max(box.width - 0.8 / figure.get_figwidth(), box.width / 2), box.height)
        )
        axes.set_in_layout(True)  # or a later tight_layout() would pass over it


def settle(figure: Figure) -> None:
    """With axes of a fixed aspect, one pass of the layout can push their colour bar off the page."""
    engine = figure.get_layout_engine()
    for _ in range(2 if engine else 0):
        engine.execute(figure)  # type: ignore[union-attr]


def figure_of(axes: Axes) -> Figure:
    """The whole figure, also of axes in a subfigure."""
    figure: Any = axes.figure
    return figure.figure


def legend(axes: Axes, lines: Sequence[Line2D], labels: Sequence[str], **keywords: Any) -> None:
    """Name `lines`, beside earlier ones. A dollar starts no formula, and an underscore hides nothing."""
    earlier = [line for line in axes.get_legend_handles_labels()[0] if line not in lines]
    for line, name in zip(lines, labels):
        line.set_label(name)
    box = axes.legend([*earlier, *lines], ["x"] * (len(earlier) + len(lines)), fontsize="small", **keywords)
    for text, artist in zip(box.get_texts(), [*earlier, *lines]):
        name = str(artist.get_label())
        text.set(text=name if len(name) < 60 else name[:59] + "…", parse_math=False)


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix[1:].lower()
    known = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if kind not in known:
        raise InputError(f"Cannot draw to {path}: its name must end in one of {', '.join(known)}.")
    return kind


def require_pixels(figure: Figure, dpi: float, bytes_per_pixel: float, what: str) -> None:
    """Refuse a resolution at which the figure cannot be drawn, or does not fit in memory."""
    width, height = figure.get_size_inches() * real_number(dpi, "dpi", positive=True)
    what = f"{what} of {width:.0f} × {height:.0f} pixels (dpi = {dpi:g})"
    if not 1 <= min(width, height) <= max(width, height) <= _LONGEST_SIDE:
        raise InputError(f"{what} cannot be drawn: each side must have from 1 to {_LONGEST_SIDE}.")
    require_memory(bytes_per_pixel * width * height + resident_memory(), what)


def rendered(figure: Figure, kind: str, dpi: int = _DPI) -> bytes:
    """The content of a file of this `kind`, such as "png"."""
    if kind not in _DRAWINGS:
        require_pixels(figure, dpi, _BYTES_PER_PIXEL, "This picture")
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def save(figure: Figure, path: PathLike, dpi: int = _DPI) -> None:
    """Write a figure, atomically, in the format of the file's suffix."""
    content = rendered(figure, picture_format(path), dpi)
    with atomic(path) as file:
        file.write(content)
