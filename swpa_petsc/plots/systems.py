"""A picture of a system, to check it before a run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

from ..errors import whole_number
from ..model.ring import Ring
from ..model.system import System, require_system
from ..numerics.arrays import Array
from . import scenery
from .figures import Panels, figure_of, given_axes, panels, settle
from .layout import Layout

_NUMBERED = 60  # places; more numbers could not be read
_DOTTED = 800  # places; beyond this the device is an area
_MOST_BONDS = 10_000  # more would be a grey area, and slow
_MOST_CELLS = 1000  # of a lead; each gets a label, and more would not even be a pixel apart
_DRIVEN = "#ffc857"


def draw_system(system: System, cells: int = 3, axes: Panels = None, *, ax: Panels = None) -> Figure:
    """The device and its leads, with the sites that a drive acts on.

    A small one shows the numbers of its orbitals, and the first `cells` cells of each lead as
    lead:cell. A large one shows its on-site energies.
    """
    system, cells = require_system(system), whole_number(cells, "cells", most=_MOST_CELLS)
    driven = [np.column_stack(drive.entries()[:2]) for drive in system.drives]
    pairs = np.vstack([np.column_stack(system.device.nonzero()), *driven]).astype(np.int64)
    contacts = [lead.contact.indices for lead in system.leads]
    layout = Layout(system.positions, system.size, pairs[pairs[:, 0] < pairs[:, 1]], contacts)
    is_driven = np.zeros(len(layout.places), bool)
    for orbitals in driven:
        is_driven[layout.place_of[orbitals]] = True

    width, height = scenery.page_size(layout, 7, 4)
    numbered = len(layout.places) <= _NUMBERED
    size = (
        (7, float(np.clip(min(height, 1 + len(layout.places) / 4), 1.6, 4)))
        if numbered
        else (max(width + 1.5, 4), height + 0.5)
    )
    [panel] = panels(given_axes(ax, axes), size=size)
    if numbered:
        _draw_numbered(panel, system, layout, is_driven, cells)
    else:
        _draw_energies(panel, system, layout, is_driven)
        if ax is None and axes is None:
            settle(figure_of(panel))
    return figure_of(panel)


def _draw_numbered(axes: Axes, system: System, layout: Layout, is_driven: Array, cells: int) -> None:
    is_ring = isinstance(system, Ring)

    def draw(points: Array, names: list[str], colour: str, label: str, fill: str = "white") -> None:
        if len(points):
            axes.scatter(points[:, 0], points[:, 1], s=200, c=fill, edgecolors=colour, zorder=2, label=label)
        for (x, y), name in zip(points, names):
            axes.text(x, y, name, ha="center", va="center_baseline", fontsize=6.5 if len(name) < 4 else 4.5)

    members = [np.flatnonzero(layout.place_of == k) + is_ring for k in range(len(layout.places))]
    names = np.array([_short_list(orbitals) for orbitals in members])
    scenery.draw_bonds(axes, layout, "0.4", 1.5)
    draw(layout.places[~is_driven], list(names[~is_driven]), "black", "device")
    draw(layout.places[is_driven], list(names[is_driven]), "black", "driven", _DRIVEN)
    for k, stub in layout.stubs.items():
        rays = stub.touched[:, None] + layout.spacing * np.arange(cells + 1)[:, None] * stub.outward
        axes.plot(*rays.T, color=f"C{k}", zorder=1)
        numbers = [(-j if k == 0 else system.size + 1 + j) if is_ring else f"{k}:{j}" for j in range(cells)]
        label = f"lead {k}" + ", biased" * (system.leads[k].bias is not None)
        draw(rays[:, 1:].reshape(-1, 2), [str(number) for number in numbers] * len(rays), f"C{k}", label)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    axes.axis("off")
    axes.legend(
        title="site s of the ring is orbital s − 1" if is_ring else None,
        title_fontsize="small",
        fontsize="small",
        markerscale=0.6,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        columnspacing=1,
        handletextpad=0.2,
        frameon=False,
    )


def _short_list(numbers: Array) -> str:
    if len(numbers) < 3:
        return ",".join(map(str, numbers))
    return f"{numbers[0]}–{numbers[-1]}" if (np.diff(numbers) == 1).all() else f"{numbers[0]},…"


def _draw_energies(axes: Axes, system: System, layout: Layout, is_driven: Array) -> None:
    """The mean on-site energy of each place. A hole's counts with the other sign, or they would cancel."""
    onsite = system.device.diagonal().real * (1 if system.charge is None else system.charge)
    energies = np.bincount(layout.place_of, onsite) / np.bincount(layout.place_of)
    # Hard walls would leave one colour for all the rest.
    middle, hopping = np.median(energies), system.energy_unit
    low, high = np.clip([energies.min(), energies.max()], middle - 8 * hopping, middle + 8 * hopping)
    varies = high - low > 1e-9 * hopping
    style = {"cmap": "viridis" if varies else "Greys", "vmin": low, "vmax": high}
    if not varies:
        style |= {"vmin": low - hopping, "vmax": high + hopping}
    scenery.draw_leads(axes, layout)
    pitch = layout.spacing * scenery.points_per_length(axes, layout)
    colours: ScalarMappable
    if len(layout.places) <= _DOTTED:
        x, y = layout.places.T
        if len(layout.bonds) < _MOST_BONDS:
            scenery.draw_bonds(axes, layout, "0.6", 0.6)
        colours = axes.scatter(x, y, c=energies, s=np.clip(0.6 * pitch, 3, 12) ** 2, lw=0, **style)
    else:
        raster = layout.raster
        nearest = cKDTree(layout.places, balanced_tree=False).query(raster.centres[raster.inside])[1]
        image = np.full(raster.inside.shape, np.nan, np.float32)
        image[raster.inside] = energies[nearest]
        colours = axes.imshow(image, origin="lower", extent=raster.extent, **style)
    if varies:
        clipped = energies.min() < low or energies.max() > high
        scenery.colour_bar(axes, layout, colours, "on-site energy", "both" if clipped else "neither")
    if is_driven.any():
        points = layout.places[is_driven]
        points = points[np.random.default_rng(0).permutation(len(points))[:3000]]
        size = np.clip(0.45 * pitch, 1.5, 6)
        axes.plot(*points.T, "o", color="#e8590c", markersize=size, markeredgewidth=0, label="driven")
        axes.legend(
            fontsize="small",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            markerscale=5 / size,
            frameon=False,
            borderaxespad=0,
        )
    if system.positions is None:
        axes.set(xticks=[], yticks=[], xlabel="laid out by its bonds, for want of positions", ylabel="")
