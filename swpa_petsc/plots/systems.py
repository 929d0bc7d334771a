"""A picture of a system, by which to check it before a run.

`layout.py` explains the sites and the spacing. The sizes here were chosen by eye.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ..errors import whole_number
from ..model.ring import Ring
from ..model.system import System, require_system
from ..numerics.arrays import Array
from ..results.labels import ring_site
from . import background
from .figures import Panels, figure_of, finish_layout, given_axes, panels
from .layout import Layout, nearest

_MOST_NUMBERED = 60  # sites; more numbers could not be read
_MOST_DOTTED = 800  # sites; beyond this the device is an area
_MOST_BONDS = 10_000  # more would be a grey area, and slow
_MOST_CELLS = 1000  # of a lead; each gets a label, and more would not even be a pixel apart
_MOST_MARKS = 3000  # of driven sites; of more, a random choice shows the driven area as well

# In inches.
_WIDTH, _HEIGHT = 7, 4  # the most that the device fills
_LABEL_WIDTH, _LABEL_HEIGHT = 1.5, 0.5  # that the labels and the colour bar add
_NARROWEST = 4  # with a colour bar
_LOWEST = 1.6  # with numbers
_HEIGHT_PER_SITE = 1 / 4  # with numbers, beyond the first inch, so that a few sites do not fill the page

_LONGEST_NAME = 3  # characters that fit into a site's circle in the usual font
_ENERGY_RANGE = 8  # hoppings around the median; a hard wall would else leave one colour for all the rest
_UNIFORM = 1e-9  # hoppings; on-site energies that differ less count as equal
_DOT_DIAMETER, _MARK_DIAMETER = 0.6, 0.45  # in spacings: of a site, and of the mark of a driven one
_DOT_POINTS, _MARK_POINTS = (3, 12), (1.5, 6)  # their least and largest diameters on the page
_LEGEND_MARK_POINTS = 5


def draw_system(system: System, cells: int = 3, axes: Panels = None, *, ax: Panels = None) -> Figure:
    """Draw the device and its leads, and mark the sites on which a drive acts.

    A device of up to 60 sites shows the indices of its orbitals, and the first cells of each lead as
    "lead:cell". A `Ring` shows the paper's numbers of its sites instead. A larger device shows its on-site
    energies as colours. Orbitals at one position count as one site. Without `positions`, the sites are laid
    out by their hoppings. Leads have no coordinates, so each is drawn pointing away from the device.

    Parameters
    ----------
    system : System
        The device with its leads and drives.
    cells : int, default 3
        How many cells of each lead to show beside a small device; at most 1000.
    ax, axes : matplotlib.axes.Axes, optional
        Where to draw; the two names mean the same. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> dimer = swpa.System([[0, -1], [-1, 0]], [swpa.Lead(0, -1, [[-1, 0]])])
    >>> sorted(text.get_text() for text in swpa.plots.draw_system(dimer, cells=2).axes[0].texts)
    ['0', '0:0', '0:1', '1']
    """
    system = require_system(system)
    cells = whole_number(cells, "cells", most=_MOST_CELLS)
    ax = given_axes(ax, axes)
    driven_pairs = [np.column_stack(drive.entries()[:2]) for drive in system.drives]
    pairs = np.vstack([np.column_stack(system.device.nonzero()), *driven_pairs]).astype(np.int64)
    contacts = [lead.contact.indices for lead in system.leads]
    layout = Layout(system.positions, system.size, pairs[pairs[:, 0] < pairs[:, 1]], contacts)
    is_driven = np.zeros(len(layout.sites), bool)
    for orbitals in driven_pairs:
        is_driven[layout.site_of[orbitals]] = True

    width, height = background.page_size(layout, (_WIDTH, _HEIGHT))
    if len(layout.sites) <= _MOST_NUMBERED:
        height = min(height, 1 + _HEIGHT_PER_SITE * len(layout.sites))
        [panel] = panels(ax, size=(_WIDTH, max(height, _LOWEST)))
        _draw_numbered(panel, system, layout, is_driven, cells)
    else:
        [panel] = panels(ax, size=(max(width + _LABEL_WIDTH, _NARROWEST), height + _LABEL_HEIGHT))
        _draw_energies(panel, system, layout, is_driven)
        if ax is None:
            finish_layout(figure_of(panel))
    return figure_of(panel)


def _draw_numbered(axes: Axes, system: System, layout: Layout, is_driven: Array, cells: int) -> None:
    """Draw each site, and the first `cells` of each lead, as a circle with its name."""
    is_ring = isinstance(system, Ring)

    def draw(points: Array, names: list[str], colour: str, label: str, fill: str = "white") -> None:
        """Draw named circles, with one entry in the legend."""
        if len(points):
            axes.scatter(points[:, 0], points[:, 1], s=200, c=fill, edgecolors=colour, zorder=2, label=label)
        for (x, y), name in zip(points, names):
            fits = len(name) <= _LONGEST_NAME
            axes.text(x, y, name, ha="center", va="center_baseline", fontsize=6.5 if fits else 4.5)

    numbers = np.arange(system.size) + (1 if is_ring else 0)
    names = np.array([_short_list(numbers[layout.site_of == k]) for k in range(len(layout.sites))])
    background.draw_bonds(axes, layout, "0.4", linewidth=1.5)
    draw(layout.sites[~is_driven], list(names[~is_driven]), "black", "device")
    draw(layout.sites[is_driven], list(names[is_driven]), "black", "driven", "#ffc857")
    for k, stub in layout.stubs.items():
        # (touched sites, the site itself and then the cells, 2)
        chains = stub.touched[:, None] + layout.spacing * np.arange(cells + 1)[:, None] * stub.outward
        axes.plot(*chains.T, color=f"C{k}", zorder=1)
        cell_names = [_cell_name(system, k, cell) for cell in range(cells)]
        label = f"lead {k}" if system.leads[k].bias is None else f"lead {k}, biased"
        draw(chains[:, 1:].reshape(-1, 2), cell_names * len(chains), f"C{k}", label)
    axes.set_aspect("equal", "datalim")
    axes.margins(x=0.08, y=0.08)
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


def _cell_name(system: System, lead: int, cell: int) -> str:
    """Return "lead:cell", or in a ring the paper's number of that site."""
    return str(ring_site(system, (lead, cell, 0))) if isinstance(system, Ring) else f"{lead}:{cell}"


def _short_list(numbers: Array) -> str:
    """Return a short name for increasing numbers: "4,7", "4–7", or "4,…" if they are many and have gaps."""
    if len(numbers) <= 2:
        return ",".join(map(str, numbers))
    return f"{numbers[0]}–{numbers[-1]}" if (np.diff(numbers) == 1).all() else f"{numbers[0]},…"


def _draw_energies(axes: Axes, system: System, layout: Layout, is_driven: Array) -> None:
    """Colour each site by the mean on-site energy of its orbitals, and mark the driven sites."""
    # A hole's energy counts with the other sign, or it would cancel the electron's.
    onsite = system.device.diagonal().real * (1 if system.charge is None else system.charge)
    energies = np.bincount(layout.site_of, onsite) / np.bincount(layout.site_of)
    median, hopping = np.median(energies), system.energy_unit
    low = max(energies.min(), median - _ENERGY_RANGE * hopping)
    high = min(energies.max(), median + _ENERGY_RANGE * hopping)
    varies = high - low > _UNIFORM * hopping
    style: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
    if not varies:  # a middle grey
        style = {"cmap": "Greys", "vmin": low - hopping, "vmax": high + hopping}
    background.draw_frame_and_leads(axes, layout)
    pitch = layout.spacing * background.points_per_length(axes, layout)  # the spacing on the page
    colours: ScalarMappable
    if len(layout.sites) <= _MOST_DOTTED:
        if len(layout.bonds) < _MOST_BONDS:
            background.draw_bonds(axes, layout, "0.6", linewidth=0.6)
        x, y = layout.sites.T
        diameter = np.clip(_DOT_DIAMETER * pitch, *_DOT_POINTS)
        colours = axes.scatter(x, y, c=energies, s=diameter**2, lw=0, **style)
    else:
        raster = layout.raster
        _, nearest_site = nearest(layout.sites, raster.centres[raster.inside])
        image = np.full(raster.inside.shape, np.nan, np.float32)
        image[raster.inside] = energies[nearest_site]
        colours = background.draw_raster(axes, layout, image, **style)
    if varies:
        is_exceeded = energies.min() < low or energies.max() > high
        background.draw_colour_bar(
            axes, layout, colours, "on-site energy", "both" if is_exceeded else "neither"
        )
    if is_driven.any():
        _mark_driven(axes, layout.sites[is_driven], np.clip(_MARK_DIAMETER * pitch, *_MARK_POINTS))
    if system.positions is None:
        axes.set(xticks=[], yticks=[], xlabel="laid out by its bonds, for want of positions", ylabel="")


def _mark_driven(axes: Axes, sites: Array, diameter: float) -> None:
    """Put a dot of this diameter, in points, on the driven sites (n, 2), and explain it in a legend."""
    marked = sites[np.random.default_rng(0).permutation(len(sites))[:_MOST_MARKS]]
    axes.plot(*marked.T, "o", color="#e8590c", markersize=diameter, markeredgewidth=0, label="driven")
    axes.legend(
        fontsize="small",
        loc="lower right",
        bbox_to_anchor=(1, 1),
        markerscale=_LEGEND_MARK_POINTS / diameter,
        frameon=False,
        borderaxespad=0,
    )
