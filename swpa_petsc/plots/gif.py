"""Encodes frames as a GIF with one palette for all, so that what stands still is stored only once.

Pillow's own palettes average similar colours, which would tint the white that stands for no change. So the
palette here takes the most common colours exactly, and skips those that are close to one that it has.
"""

import io

import numpy as np
from PIL import Image

from ..numerics.arrays import Array

LONGEST_FRAME = 655  # seconds; a GIF counts hundredths in 16 bits
_SHORTEST_FRAME = 20  # milliseconds; browsers slow down films with shorter frames
_MILLISECONDS = 1000  # in a second
_ALL_COLOURS = 2**24
_CHANNEL_SHIFTS, _CHANNEL_MASK = (0, 8, 16), 0xFF  # where red, green and blue lie in a colour's bits
_PALETTE_SIZE = 255  # of the 256 entries, one is left to mark the pixels that have not changed
# A colour joins the palette if its distance from all others there, in levels of 0 to 255, exceeds a limit.
# That starts at _NEAREST and grows, so that the last entries go to very different colours.
# Both numbers are empirical.
_NEAREST = 4
_ENTRIES_PER_LEVEL = 12


def packed_colours(rgba: Array) -> Array:
    """Return an image (rows, columns, 4) of bytes as a new array (rows, columns) of the numbers 0xBBGGRR."""
    return rgba.view("<u4")[..., 0] & (_ALL_COLOURS - 1)


def encoded(frames: list[Array], seconds: float) -> bytes:
    """Return an endlessly repeating GIF that lasts `seconds`, from frames of `packed_colours`."""
    palette, index_of = _palette(frames)
    images = [Image.fromarray(index_of[frame]) for frame in frames]
    for image in images:
        image.putpalette(palette.tobytes())
    duration = max(_MILLISECONDS * seconds / len(frames), _SHORTEST_FRAME)
    content = io.BytesIO()
    first, *others = images
    first.save(content, "GIF", save_all=True, append_images=others, duration=duration, loop=0, optimize=True)
    return content.getvalue()


def _palette(frames: list[Array]) -> tuple[Array, Array]:
    """Return the palette (entries, 3), and a table that gives the nearest entry for each packed colour."""
    counts = np.zeros(_ALL_COLOURS, np.uint32)
    for frame in frames:
        colours, pixels = np.unique(frame, return_counts=True)
        counts[colours] += pixels.astype(np.uint32)
    used = np.flatnonzero(counts)
    used = used[np.argsort(counts[used])[::-1]]  # the most common first
    channels = (used[:, None] >> _CHANNEL_SHIFTS) & _CHANNEL_MASK

    palette: list[Array] = []
    distances = np.full(len(used), np.inf)  # of each used colour from the palette
    index_of = np.zeros(_ALL_COLOURS, np.uint8)
    while len(palette) < _PALETTE_SIZE:
        lacking = distances > _NEAREST + len(palette) / _ENTRIES_PER_LEVEL
        if not lacking.any():
            break
        entry = channels[lacking.argmax()]
        from_entry = np.linalg.norm(channels - entry, axis=1)
        index_of[used[from_entry < distances]] = len(palette)
        distances = np.minimum(distances, from_entry)
        palette.append(entry)
    return np.array(palette, np.uint8), index_of
