"""Films of a result: its maps in sequence, with its named currents below them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..costs.pictures import FILM_PIXEL_BYTES, FRAME_PIXEL_BYTES
from ..errors import InputError, real_number, whole_number
from ..model.units import CURRENT, TIME
from ..numerics.arrays import Array
from ..results.files import PathLike
from ..results.result import Result
from . import gif
from .figures import Panels, data_uri, figure_of, finish_layout, new_panels, panels, require_pixels
from .maps import LABEL_HEIGHT, DeviceMap
from .quantities import display_unit
from .traces import draw_lines

_FRAME_RATE = 10  # frames in a second, by default
_LEAST_DPI = 10  # with fewer, the fonts would be less than a pixel high
_TRACE_HEIGHT = 1.5  # inches for the currents below the map, with their labels
_MOST_TRACES = 6  # more would crowd so low a panel, and then none are shown
_FEWEST_TIMES = 3  # for which the currents make a curve worth showing


@dataclass(frozen=True)
class Film:
    """An animation, which a notebook plays. `gif` is the content of its file."""

    gif: bytes = field(repr=False)

    def _repr_html_(self) -> str:
        """Return what a notebook shows."""
        return f'<img alt="film" src="{data_uri(self.gif, "gif")}">'


def animate(
    result: Result,
    path: PathLike | None = None,
    change: bool = False,
    frames: int = 60,
    *,
    seconds: float | None = None,
    dpi: int = 90,
    ax: Panels = None,
) -> Film:
    """Make a GIF of the maps that `draw_map` gives at successive output times.

    If the result has from one to six currents among its named `observables`, their curves are drawn below the
    map, with a line that marks the time.

    Parameters
    ----------
    result : Result
        With densities or currents on a device that has `positions`, as for `draw_map`.
    path : str or path, optional
        A file to write the film to, whose name ends in ".gif". An existing file is replaced. Under MPI it is
        written once, as by `Result.save`.
    change : bool, default False
        Whether to subtract the values at the first output time, in the maps and in the curves.
    frames : int, default 60
        The most frames. If there are more output times, every so many are taken, from the first to the last.
    seconds : float, optional
        How long the film lasts; by default a tenth of a second for each frame. No frame is shorter than
        0.02 s.
    dpi : int, default 90
        The pixels in an inch. A film that would not fit in memory is refused.
    ax : matplotlib.axes.Axes, optional
        Where to draw the map. The film then shows the whole figure of these axes, and no curves are added.

    Returns
    -------
    Film
        An object that a notebook plays. Its attribute `gif` has the bytes of the file.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> ring = swpa.Ring(4, 3, bias=0.5)
    >>> result = swpa.simulate(ring, [0, 1, 2], densities=range(ring.size), tol=1e-2)
    >>> swpa.plots.animate(result, change=True, dpi=30).gif[:6]
    b'GIF89a'
    """
    if path is not None and not str(path).lower().endswith(".gif"):
        raise InputError(f"An animation is a GIF, so {path} must end in .gif.")
    picture = DeviceMap(result, change)
    times = result.times * display_unit(result.physical_units, TIME).factor
    count = min(whole_number(frames, "frames", least=1), len(times))
    dpi = whole_number(dpi, "dpi", least=_LEAST_DPI)
    shown = np.unique(np.linspace(0, len(times) - 1, count).round().astype(int)).tolist()
    seconds = len(shown) / _FRAME_RATE if seconds is None else real_number(seconds, "seconds", positive=True)
    real_number(seconds, "seconds", most=gif.LONGEST_FRAME * len(shown))
    panel, cursor = _new_figure(result, picture.size(), change) if ax is None else (panels(ax)[0], None)
    bytes_per_pixel = FILM_PIXEL_BYTES + FRAME_PIXEL_BYTES * len(shown)
    require_pixels(figure_of(panel), dpi, bytes_per_pixel, f"A film with {len(shown)} frames")
    picture.draw(panel)

    def show(k: int) -> None:
        """Set all that moves to output time number k."""
        picture.show(k)
        if cursor:
            cursor.set_xdata([times[k], times[k]])

    moving = [*picture.moving, cursor] if cursor else picture.moving
    film = Film(gif.encoded(_rendered_frames(figure_of(panel), moving, show, shown, dpi), seconds))
    if path is not None:
        result.place.save_bytes(path, film.gif)
    return film


def _new_figure(result: Result, map_size: tuple[float, float], change: bool) -> tuple[Axes, Line2D | None]:
    """Return new axes for the map, and the line that marks the time in the currents below it, if any."""
    names = [name for name in result.observables if result.units[name] == CURRENT]
    if not 0 < len(names) <= _MOST_TRACES or len(result.times) < _FEWEST_TIMES:
        return new_panels(1, 1, map_size)[0], None
    width, height = map_size
    ratios = [height - LABEL_HEIGHT, _TRACE_HEIGHT - LABEL_HEIGHT]
    above, below = new_panels(2, 1, (width, (height + _TRACE_HEIGHT) / 2), height_ratios=ratios)
    time, current = display_unit(result.physical_units, TIME), display_unit(result.physical_units, CURRENT)
    times = result.times * time.factor
    values = np.column_stack([result.observables[name] for name in names]) * current.factor
    draw_lines(below, times, values - values[0] if change else values, names)
    below.set_xlim(times[0], times[-1])
    below.set_xlabel(f"time ({time.symbol})", fontsize="small")
    below.set_ylabel(f"{'current change' if change else 'current'}\n({current.symbol})", fontsize="small")
    below.tick_params(labelsize="small")
    below.spines[["top", "right"]].set_visible(False)
    return above, below.axvline(times[0], color="0.2", linewidth=1)


def _rendered_frames(
    figure: Figure, moving: list[Artist], show: Callable[[int], None], frames: list[int], dpi: int
) -> list[Array]:
    """Return the pixels of the figure after `show(k)`, for each k in `frames`.

    All but the `moving` artists are drawn only once. The figure gets its canvas and its resolution back.
    """
    own_canvas, own_dpi = figure.canvas, figure.dpi
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(dpi)
    try:
        show(frames[-1])  # so that the layout has a real title to make room for
        finish_layout(figure)
        for artist in moving:
            artist.set_animated(True)
        canvas.draw()
        still = canvas.copy_from_bbox(figure.bbox)
        images = []
        for k in frames:
            canvas.restore_region(still)
            show(k)
            for artist in moving:
                figure.draw_artist(artist)
            images.append(gif.packed_colours(np.asarray(canvas.buffer_rgba())))
        return images
    finally:
        for artist in moving:
            artist.set_animated(False)
        figure.set_canvas(own_canvas)
        figure.set_dpi(own_dpi)
