"""What all figures share: their axes, legends and files, and how a notebook comes to show them.

Figures are made without pyplot, so that drawing needs no display and leaves pyplot's state alone.
"""

import base64
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..costs.pictures import PIXEL_BYTES
from ..errors import InputError, real_number
from ..numerics.memory import require_memory, resident_memory
from ..results.files import PathLike
from ..results.one_writer import Place

Panels = Axes | Sequence[Axes] | np.ndarray | None  # what users may give as `ax`

WIDTH = 6.4  # inches; Matplotlib's usual width
PANEL_SIZE = (WIDTH, 3.2)  # inches for a panel that stands alone
_MARGIN = 0.4  # inches that the labels of a figure add to the height of its panels
_LONGEST_LABEL = 59  # characters in a legend; more would cover the curves
_LAYOUT_PASSES = 2  # after only one, axes of a fixed aspect can push their colour bar off the page

_FILE_DPI = 130  # a figure of the usual width then fills a page of the docs
SCREEN_DPI = 100  # in a notebook
_VECTOR_FORMATS = ("svg", "svgz", "pdf", "eps", "ps")  # they store lines, and no pixels
_LONGEST_SIDE = 2**16 - 1  # pixels: the limit of GIF, JPEG and of older versions of Matplotlib
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}  # the metadata that leaves out the date

_unshown: list["Picture"] = []  # made by the running cell of a notebook
_places: WeakKeyDictionary[Figure, Place] = WeakKeyDictionary()  # of the results that the figures show


class Picture(Figure):
    """A figure that a notebook shows without pyplot: as a cell's value, or else when the cell ends."""

    def draw(self, renderer: Any) -> None:
        """Draw the figure. It has then been shown or saved, and is not shown again when the cell ends."""
        if self in _unshown:
            _unshown.remove(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Return the image that a notebook shows."""
        return rendered(self, "png", SCREEN_DPI)


def _show_at_end_of_cell(figure: Picture) -> None:
    """In a notebook, arrange for a new figure to be shown when the running cell ends."""
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        _unshown.append(figure)
        if _show_the_rest not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _show_the_rest)


def _show_the_rest(outcome: Any) -> None:
    """Show the figures that a cell has made but not drawn, unless the cell has failed."""
    waiting = _unshown.copy() if outcome.success else []
    _unshown.clear()
    for figure in waiting:
        sys.modules["IPython.display"].display(figure)


def data_uri(content: bytes, kind: str) -> str:
    """Return the address by which an HTML page holds an image of this `kind`, such as "png", in itself."""
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def given_axes(ax: Panels, axes: Panels) -> Panels:
    """Return whichever of the arguments `ax` and `axes`, which mean the same, a user has given."""
    if ax is not None and axes is not None:
        raise InputError("ax and axes mean the same: give only ax.")
    return axes if ax is None else ax


def new_panels(rows: int, columns: int, size: tuple[float, float], **keywords: Any) -> list[Axes]:
    """Return the axes of a new figure, row by row, each of `size` inches. `keywords` go to `subplots`."""
    width, height = size
    figure = Picture(figsize=(width * columns, height * rows + _MARGIN), layout="constrained")
    _show_at_end_of_cell(figure)
    return list(figure.subplots(rows, columns, squeeze=False, **keywords).flat)


def panels(
    ax: Panels, rows: int = 1, columns: int = 1, size: tuple[float, float] = PANEL_SIZE, share: str = ""
) -> list[Axes]:
    """Return a row or a column of axes: new ones, the user's `ax`, or the user's single one divided.

    `size` is that of each new panel in inches. `share` names the axis, "x" or "y", that they have in common.
    """
    if ax is None:
        return new_panels(rows, columns, size, sharex=share == "x", sharey=share == "y")
    given, count = list(np.ravel(np.array(ax, object))), rows * columns
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be Matplotlib axes, as from plt.subplots()[1], not {type(ax).__name__}.")
    if len(given) == 1 and count > 1:
        return _divided(given[0], rows, columns, share)
    if len(given) != count:
        raise InputError(f"This picture has {count} panel(s), but ax holds {len(given)} axes.")
    return given


def _divided(first: Any, rows: int, columns: int, share: str) -> list[Axes]:
    """Divide the room of the axes `first` into panels, of which it becomes the first.

    A second call returns the same panels, so that several results can be laid over one another.
    """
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


def finish_layout(figure: Figure) -> None:
    """Run the figure's layout engine, if it has one, until a map and its colour bar have their places."""
    if engine := figure.get_layout_engine():
        for _ in range(_LAYOUT_PASSES):
            engine.execute(figure)


def figure_of(axes: Axes, place: Place | None = None) -> Figure:
    """Return the whole figure of some axes, also if they lie in a subfigure.

    `place` is that of the result that the axes show. The ranks that share it then `save` the figure once.
    """
    parent: Any = axes.figure
    if place:
        _places[parent.figure] = place
    return parent.figure


def legend(axes: Axes, lines: Sequence[Line2D], labels: Sequence[str], **keywords: Any) -> None:
    """Name `lines` in the legend, after the lines that are already there.

    The labels are shown as they are. Matplotlib would read a dollar as the start of a formula, and hide a
    label that starts with an underscore, so it is given placeholders whose texts are then replaced.
    """
    earlier = [line for line in axes.get_legend_handles_labels()[0] if line not in lines]
    for line, label in zip(lines, labels):
        line.set_label(label)
    artists = [*earlier, *lines]
    box = axes.legend(artists, ["x"] * len(artists), fontsize="small", **keywords)
    for text, artist in zip(box.get_texts(), artists):
        label = str(artist.get_label())
        text.set(
            text=label[:_LONGEST_LABEL] + "…" if len(label) > _LONGEST_LABEL else label, parse_math=False
        )


def picture_format(path: PathLike) -> str:
    """Return the format that the suffix of a file's name asks for, or refuse one that is no picture's."""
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


def rendered(figure: Figure, kind: str, dpi: int = _FILE_DPI) -> bytes:
    """Return the content of a file of this `kind`, such as "png", that shows the figure.

    A PDF or SVG file gets no date and no random names, so that one rank can recognise another's.
    """
    if kind not in _VECTOR_FORMATS:
        require_pixels(figure, dpi, PIXEL_BYTES, "This picture")
    content = io.BytesIO()
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    with matplotlib.rc_context({"svg.hashsalt": matplotlib.rcParams["svg.hashsalt"] or "swpa"}):
        figure.savefig(content, format=kind, dpi=dpi, **options)
    return content.getvalue()


def save(figure: Figure, path: PathLike, dpi: int = _FILE_DPI) -> None:
    """Write a figure to a file, which appears only once it is complete. An existing file is replaced.

    Under MPI any or all ranks may call this. The picture of a result, a Green function or a convergence study
    is written once, as by `Result.save`. Any other figure is written by each rank that calls.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        A figure from one of the `draw_` functions, or any other.
    path : str or path
        The name of the file. Its suffix, such as ".png", ".pdf" or ".svg", chooses the format.
    dpi : int, default 130
        The pixels in an inch. A picture that would not fit in memory is refused.

    Examples
    --------
    >>> import os, tempfile
    >>> import swpa_petsc as swpa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     swpa.plots.save(swpa.plots.draw_system(swpa.Ring(4, 3)), f"{folder}/ring.svg")
    ...     os.listdir(folder)
    ['ring.svg']
    """
    content = rendered(figure, picture_format(path), dpi)
    _places.get(figure, Place()).save_bytes(path, content)
