"""What all figures share."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.files import PathLike, atomic


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 3.2), **keywords: Any
) -> Any:
    """A figure and its flat list of axes, each of `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **keywords).flat)


def legend(axes: Any, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Labels stay text: a dollar starts no formula, and an underscore hides nothing."""
    box = axes.legend(lines, ["x"] * len(lines), fontsize="small")
    for text, name in zip(box.get_texts(), labels):
        text.set(text=name if len(name) < 60 else name[:59] + "…", parse_math=False)


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix[1:].lower()
    known = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if kind not in known:
        raise InputError(f"Cannot draw to {path}: its name must end in one of {', '.join(known)}.")
    return kind


def save(figure: Figure, path: PathLike, dpi: int = 130) -> None:
    """Write a figure, atomically, in the format of the file's suffix."""
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), dpi=dpi)
    with atomic(path) as file:
        file.write(content.getvalue())
