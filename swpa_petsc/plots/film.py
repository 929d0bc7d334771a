"""Maps in sequence, as a GIF."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from ..errors import InputError, real_number, whole_number
from ..model.units import CURRENT, TIME
from ..numerics.arrays import Array
from ..results.files import PathLike, atomic
from ..results.result import Result
from .figures import Panels, figure_of, new_figure, panels, require_pixels, settle
from .maps import Map
from .quantities import scale_of
from .traces import draw_lines

_TRACE_INCHES = 1.5
_MOST_TRACES = 6
_LONGEST_FRAME = 655  # seconds; a GIF counts hundredths in 16 bits
_BYTES_PER_FRAME_PIXEL = 6  # its colour, its index in the palette, and the encoder's copy of that
_BYTES_PER_PIXEL = 40  # the canvas, the background, and the sorted colours of one frame


@dataclass(frozen=True)
class Film:
    """A notebook plays it."""

    gif: bytes = field(repr=False)

    def _repr_html_(self) -> str:
        return f'<img alt="film" src="data:image/gif;base64,{base64.b64encode(self.gif).decode()}">'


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
    """The maps at up to `frames` output times as a GIF, which is also written to `path` if one is given.

    It lasts `seconds`, by default a tenth for each frame. The result's named currents run below the map.
    With `ax`, the map goes there, and the film shows that whole figure.
    """
    if path is not None and not str(path).lower().endswith(".gif"):
        raise InputError(f"An animation is a GIF, so {path} must end in .gif.")
    picture, frames = Map(result, change), whole_number(frames, "frames", least=1)
    times, dpi = result.times, whole_number(dpi, "dpi", least=10)
    shown = np.unique(np.linspace(0, len(times) - 1, min(frames, len(times))).round().astype(int))
    seconds = len(shown) / 10 if seconds is None else real_number(seconds, "seconds", positive=True)
    real_number(seconds, "seconds", most=_LONGEST_FRAME * len(shown))
    panel, cursor = _stage(result, picture, change) if ax is None else (panels(ax)[0], None)
    size = _BYTES_PER_PIXEL + _BYTES_PER_FRAME_PIXEL * len(shown)
    require_pixels(figure_of(panel), dpi, size, f"A film with {len(shown)} frames")
    picture.draw(panel)

    def show(k: int) -> None:
        picture.show(k)
        if cursor:
            cursor.set_xdata([times[k] * scale_of(result, TIME).factor] * 2)

    images = _shoot(figure_of(panel), [*picture.moving, *filter(None, [cursor])], show, shown.tolist(), dpi)
    film = Film(_encode(images, max(1000 * seconds / len(shown), 20)))
    if path is not None:
        with atomic(path) as file:
            file.write(film.gif)
    return film


def _stage(result: Result, picture: Map, change: bool) -> tuple[Axes, Line2D | None]:
    """Axes for the map, and the line that marks the time in the named currents below it."""
    width, height = picture.size()
    names = [name for name in result.observables if result.units[name] == CURRENT]
    if not 0 < len(names) <= _MOST_TRACES or len(result.times) < 3:
        return new_figure(size=(width, height))[1][0], None
    size, ratios = (width, (height + _TRACE_INCHES) / 2), [height - 0.5, _TRACE_INCHES - 0.5]
    above, below = new_figure(2, 1, size, height_ratios=ratios)[1]
    time, current = scale_of(result, TIME), scale_of(result, CURRENT)
    values = np.column_stack([result.observables[name] for name in names]) * current.factor
    times = result.times * time.factor
    draw_lines(below, times, values - change * values[0], names)
    below.set_xlim(times[0], times[-1])
    below.set_xlabel(f"time ({time.symbol})", fontsize="small")
    below.set_ylabel(f"current{' change' * change}\n({current.symbol})", fontsize="small")
    below.tick_params(labelsize="small")
    below.spines[["top", "right"]].set_visible(False)
    return above, below.axvline(times[0], color="0.2", linewidth=1)


def _shoot(
    figure: Figure, moving: list[Artist], show: Callable[[int], None], frames: list[int], dpi: int
) -> list[Array]:
    """All that stands still is drawn once."""
    before = figure.canvas, figure.dpi
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(dpi)
    try:
        show(frames[-1])
        settle(figure)
        for artist in moving:
            artist.set_animated(True)
        canvas.draw()
        background, images = canvas.copy_from_bbox(figure.bbox), []
        for k in frames:
            canvas.restore_region(background)
            show(k)
            for artist in moving:
                figure.draw_artist(artist)
            images.append(np.asarray(canvas.buffer_rgba()).view("<u4")[..., 0] & 0xFFFFFF)
        return images
    finally:
        for artist in moving:
            artist.set_animated(False)
        figure.set_canvas(before[0])
        figure.set_dpi(before[1])


def _encode(frames: list[Array], milliseconds: float) -> bytes:
    """`frames` are (rows, columns) of 0xBBGGRR. With one palette, what stands still is stored once."""
    counts = np.zeros(1 << 24, np.uint32)
    for frame in frames:
        colours, pixels = np.unique(frame, return_counts=True)
        counts[colours] += pixels.astype(np.uint32)
    used = np.flatnonzero(counts)
    used = used[np.argsort(counts[used])[::-1]]
    channels = (used[:, None] >> [0, 8, 16]) & 255

    # The most common colours are kept exactly. Pillow's palettes would tint the white of no change.
    palette: list[Array] = []
    distances = np.full(len(used), np.inf)
    index_of = np.zeros(1 << 24, np.uint8)
    while len(palette) < 255 and (unlike := distances > 4 + len(palette) / 12).any():
        colour = channels[unlike.argmax()]
        new = np.linalg.norm(channels - colour, axis=1)
        index_of[used[new < distances]] = len(palette)
        distances = np.minimum(distances, new)
        palette.append(colour)

    images = [Image.fromarray(index_of[frame]) for frame in frames]
    for image in images:
        image.putpalette(np.array(palette, np.uint8).tobytes())
    content = io.BytesIO()
    images[0].save(
        content, "GIF", save_all=True, append_images=images[1:], duration=milliseconds, loop=0, optimize=True
    )
    return content.getvalue()
