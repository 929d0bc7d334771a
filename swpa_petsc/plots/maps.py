"""Pictures on the coordinates of the sites."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from scipy import sparse

from ..errors import InputError, real_number
from ..model.ring import Ring
from ..model.system import DEVICE, System
from ..numerics.arrays import Array
from ..results.files import PathLike, atomic
from ..results.result import Result
from .figures import new_figure


def _planar(positions: Array | None, size: int, bonds: Array) -> Array:
    """The first two coordinates; without any, the two smoothest waves on the graph of bonds."""
    if positions is not None:
        return np.pad(positions, ((0, 0), (0, 1)))[:, :2]
    graph = sparse.coo_matrix((np.ones(len(bonds)), bonds.T), (size, size)).toarray()
    graph += graph.T
    if size < 4 or not len(bonds):
        return np.column_stack([np.arange(size), np.arange(size) % 2 * 0.5])
    points = np.linalg.eigh(np.diag(graph.sum(axis=1)) - graph + 1e-3 * (size * np.eye(size) - 1))[1][:, 1:3]
    return points / (np.linalg.norm(np.diff(points[bonds], axis=1), axis=2).mean() or 1)


def draw_system(system: System, cells: int = 3, axes: Any = None) -> Figure:
    """The device, the first `cells` cells of each lead, and the numbers of the orbitals."""
    axes = axes or new_figure(size=(7, 4))[1][0]
    bonds = np.array(system.bonds(), int).reshape(-1, 2)
    points = _planar(system.positions, system.size, bonds)
    lengths = np.linalg.norm(np.diff(points[bonds], axis=1), axis=2)
    spacing = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
    small, is_ring = system.size <= 60, isinstance(system, Ring)

    def draw(where: Array, colour: str, names: list[Any], label: str) -> None:
        axes.scatter(*where.T, s=170 if small else 8, c="white", edgecolors=colour, zorder=2, label=label)
        for point, name in zip(where, names if small else []):
            axes.text(*point, name, ha="center", va="center_baseline", fontsize=6.5)

    axes.add_collection(LineCollection(list(points[bonds]), colors="0.4", zorder=1))
    draw(points, "black", list(np.arange(system.size) + is_ring), "device")
    for k, lead in enumerate(system.leads):
        touched = np.unique(points[lead.contact.indices], axis=0)
        if not len(touched):
            continue
        outward = touched.mean(axis=0) - (points.min(axis=0) + points.max(axis=0)) / 2
        if np.linalg.norm(outward) < 1e-6 * spacing:
            outward = -np.array(
                [np.cos(2 * np.pi * k / len(system.leads)), np.sin(2 * np.pi * k / len(system.leads))]
            )
        rays = touched[:, None] + spacing * np.arange(cells + 1)[:, None] * outward / np.linalg.norm(outward)
        axes.add_collection(LineCollection(list(rays), colors=f"C{k}", zorder=1))
        numbers = [(-j if k == 0 else system.size + 1 + j) if is_ring else f"{k}:{j}" for j in range(cells)]
        draw(rays[:, 1:].reshape(-1, 2), f"C{k}", numbers * len(rays), f"lead {k}")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    axes.axis("off")
    axes.legend(fontsize="small", markerscale=0.6 if small else 2, loc="upper right", frameon=False)
    return axes.figure


def _places(table: Array, count: int, positions: Array) -> Array:
    """The position of each measured orbital or site; NaN if it lies in a lead."""
    places = np.full((count, 2), np.nan)
    inside = table[table[:, 1] == DEVICE]
    places[inside[:, 0]] = positions[inside[:, 3]]
    return places


class _Map:
    """Densities as dots and currents as arrows, on scales that hold for all times."""

    def __init__(self, result: Result, change: bool, axes: Any = None) -> None:
        described: Mapping[str, Any] = result.input
        if described["system"]["positions"] is None:
            raise InputError("A map needs coordinates: give the system its positions.")
        positions = _planar(described["system"]["positions"], 0, np.empty(0))
        sites = _places(described["densities"], result.densities.shape[1], positions)
        start, end = (
            _places(described["currents"][key], result.currents.shape[1], positions) for key in ("from", "to")
        )
        shown, drawn = ~np.isnan(sites[:, 0]), np.linalg.norm(np.nan_to_num(end - start), axis=1) > 0
        if not (shown.any() or drawn.any()) or not len(result.times):
            raise InputError("A map needs densities or currents that were measured on the device.")
        # Orbitals at one place, such as two spins, add up.
        sites, which = np.unique(sites[shown], axis=0, return_inverse=True)
        self._densities = result.densities[:, shown] @ (which.reshape(-1, 1) == np.arange(len(sites)))
        self._densities = self._densities - change * self._densities[0]
        bonds, which = np.unique(np.hstack([start, end])[drawn], axis=0, return_inverse=True)
        self._currents = result.currents[:, drawn] @ (which.reshape(-1, 1) == np.arange(len(bonds)))
        self._along = (bonds[:, 2:] - bonds[:, :2]) / (np.abs(self._currents).max(initial=0) or 1)
        self._times = result.times

        extent = np.ptp(positions, axis=0) + 1e-9
        self.axes = (
            axes or new_figure(size=(9, float(np.clip(8 * extent[1] / extent[0], 1.0, 6)) + 0.7))[1][0]
        )
        width = self.axes.get_position().width * self.axes.figure.get_figwidth() * 72
        pitch = min(width / extent[0], 400 / extent[1]) * np.sqrt(
            max(extent.prod() / len(positions), (extent.max() / len(positions)) ** 2)
        )
        norm = (
            CenteredNorm(halfrange=np.abs(self._densities).max(initial=1e-12))
            if change
            else Normalize(0, self._densities.max(initial=1e-12))
        )
        self._dots = self.axes.scatter(
            *sites.T,
            c=self._densities[0],
            s=min(pitch, 22) ** 2,
            norm=norm,
            cmap="RdBu_r" if change else "YlGnBu",
            linewidths=0,
        )
        if len(sites):
            self.axes.figure.colorbar(
                self._dots, ax=self.axes, label="density change" if change else "density", aspect=12
            )
        self._arrows = None
        if len(bonds):
            middles = (bonds[:, :2] + bonds[:, 2:]) / 2
            style = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1,
                "pivot": "middle",
                "minlength": 0,
                "width": 0.003,
            }
            self._arrows = self.axes.quiver(*middles.T, *self._along.T, **style)
        self.axes.set(aspect="equal", xlabel="x", ylabel="y")

    def show(self, k: int) -> None:
        self._dots.set_array(self._densities[k])
        title = f"t = {self._times[k]:.4g}"
        if self._arrows is not None:
            self._arrows.set_UVC(*(self._along * self._currents[k, :, None]).T)
            title += f"   (an arrow as long as its bond: current {np.abs(self._currents).max():.2g})"
        self.axes.set_title(title, fontsize="medium")


def draw_map(result: Result, time: float, change: bool = False, axes: Any = None) -> Figure:
    """The measured densities and currents at the output time nearest to `time`.

    With `change`, densities are counted from those at the first time.
    """
    picture = _Map(result, change, axes)
    time = real_number(time, "The time of a map", least=result.times[0], most=result.times[-1])
    picture.show(int(np.abs(result.times - time).argmin()))
    return picture.axes.figure


def animate(result: Result, path: PathLike, change: bool = False, frames: int = 60) -> None:
    """Write the maps at up to `frames` evenly chosen output times as a GIF."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    if not str(path).lower().endswith(".gif"):
        raise InputError(f"An animation is a GIF, so {path} must end in .gif.")
    picture, images = _Map(result, change), []
    canvas = FigureCanvasAgg(picture.axes.figure)
    for k in np.unique(np.linspace(0, len(result.times) - 1, frames).astype(int)):
        picture.show(k)
        canvas.draw()
        picture.axes.figure.set_layout_engine("none")  # or the frames would jitter
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    content = io.BytesIO()
    images[0].save(content, "GIF", save_all=True, append_images=images[1:], duration=100, loop=0)
    with atomic(path) as file:
        file.write(content.getvalue())
