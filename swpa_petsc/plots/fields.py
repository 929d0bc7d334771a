"""Turns the columns of a result into fields on the page: a density at each site, and arrows of current.

Both are linear in the columns, so each field is a sparse matrix that is built once and applied at every
time. `layout.py` explains the sites, the spacing and the span. The sizes here were chosen by eye.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..model.system import DEVICE
from ..numerics.arrays import Array, Sparse
from ..results.result import Result
from .layout import Layout, distinct

_MOST_ARROWS = 300  # beyond this, bonds are gathered on a grid of about as many cells
_BOND_ARROW = 0.9  # of a typical bond: the length of the longest arrow, so that arrows do not touch
_SHORTEST_ARROW = 1 / 30  # of the span: the least such length, so that it can be seen
_CELL_ARROW = 1.5  # of a cell of the grid: the same length for gathered arrows
_MOST_CELLS_ALONG = 40  # the longer side of the device
_SMALLEST_CELL = 1.5  # spacings, so that a cell holds several bonds
_NEARLY_EMPTY = 0.02  # a cell with less than this share of the fullest one's bonds gets no arrow
_FARTHEST_NEIGHBOUR = 3.5  # spacings; bonds up to this length are always taken to be real neighbours
_NO_LENGTH = 1e-9  # spacings; bonds that extend less along an axis lie across it, but for rounding


class MapField(NamedTuple):
    """Values at `points` (n, 2), which `matrix` makes from a result's densities or currents at one time.

    They are n densities, or the n x-components of arrows followed by their n y-components.
    """

    points: Array
    matrix: Sparse

    def at(self, columns: Array, k: int, change: bool) -> Array:
        """Return the values for row k of `columns` (times, columns), or their `change` since row 0."""
        return self.matrix @ (columns[k] - columns[0] if change else columns[k])


class CurrentArrows(NamedTuple):
    """The arrows of a map. The longest is drawn with `length`, in the unit of the coordinates."""

    field: MapField
    length: float
    gathered: bool  # whether an arrow is the current through a cell of a grid, and not that of a bond


def layout_of(result: Result) -> Layout:
    """Return the layout of the system that the result's `input` describes."""
    system = result.input["system"]
    if system["positions"] is None:
        raise InputError("A map needs coordinates: give the system its positions.")
    matrices = [system["device"], *(drive.get("matrix", drive) for drive in system["drives"])]
    pairs = np.vstack([np.column_stack([matrix["rows"], matrix["columns"]]) for matrix in matrices])
    contacts = [lead["contact"]["columns"] for lead in system["leads"]]
    return Layout(system["positions"], len(system["positions"]), pairs, contacts)


def _located(table: Array, count: int, layout: Layout) -> tuple[Array, Array]:
    """Return the points (count, 2) of a result's columns, and keys that are equal for equal sets of orbitals.

    `table` has a row (column, lead, cell, index) for each orbital that a column sums over. A column's point
    is the mean of those of its orbitals on the device, and NaN if it has none there.
    """
    columns, _, _, orbitals = table[table[:, 1] == DEVICE].T
    members = sparse.csr_matrix((np.ones(len(columns)), (columns, orbitals)), (count, len(layout.points)))
    sizes = np.diff(members.indptr)
    first_orbitals = members.indices[members.indptr[:-1][sizes > 0]]
    # The mean is counted from the first orbital, so that those of one site give that site without rounding.
    points = np.full((count, 2), np.nan)
    points[sizes > 0] = layout.points[first_orbitals]
    np.add.at(points, columns, (layout.points[orbitals] - points[columns]) / sizes[columns, None])
    # Sums of random numbers over different sets differ.
    return points, members @ np.random.default_rng(0).random(len(layout.points))


def _without_repeats(keys: Array, usable: Array) -> Array:
    """Return the indices of the columns in the mask `usable`, but only the first of those with one key."""
    _, firsts = np.unique(keys[usable], return_index=True)
    return np.flatnonzero(usable)[firsts]


def density_field(result: Result, layout: Layout) -> MapField:
    """Return the densities that were measured on the device. Those at one site, such as two spins, add up."""
    count = result.densities.shape[1]
    points, keys = _located(result.input["densities"], count, layout)
    columns = _without_repeats(keys, ~np.isnan(points[:, 0]))
    sites, rows = distinct(points[columns])
    return MapField(sites, sparse.csr_matrix((np.ones(len(columns)), (rows, columns)), (len(sites), count)))


def current_arrows(result: Result, layout: Layout) -> CurrentArrows:
    """Return the currents that were measured on the device: an arrow on each bond, or on a grid if many."""
    count = result.currents.shape[1]
    start, start_keys = _located(result.input["currents"]["from"], count, layout)
    end, end_keys = _located(result.input["currents"]["to"], count, layout)
    lengths = np.linalg.norm(np.nan_to_num(end - start), axis=1)
    bond_keys = np.minimum(start_keys, end_keys) + 1j * np.maximum(start_keys, end_keys)  # for both senses
    columns = _without_repeats(bond_keys, lengths > 0)
    middles, steps, lengths = ((start + end) / 2)[columns], (end - start)[columns], lengths[columns]
    points, rows = distinct(middles)  # bonds that cross in their middles share an arrow
    if len(points) > _MOST_ARROWS:
        short = lengths <= _longest_bond(layout)
        return _gathered_arrows(layout, middles[short], steps[short], columns[short], count)
    components = [
        sparse.csr_matrix((step / lengths, (rows, columns)), (len(points), count)) for step in steps.T
    ]
    typical = float(np.median(lengths)) if len(lengths) else layout.spacing
    length = max(_BOND_ARROW * typical, _SHORTEST_ARROW * layout.span)
    return CurrentArrows(MapField(points, sparse.vstack(components, "csr")), length, gathered=False)


def _longest_bond(layout: Layout) -> float:
    """Return the length beyond which a bond closes a periodic boundary: half the device's shorter side.

    Such a bond does not carry its current across the picture.
    """
    neighbours, sides = _FARTHEST_NEIGHBOUR * layout.spacing, layout.high - layout.low
    return max(neighbours, float(sides[sides > neighbours].min(initial=layout.span)) / 2)


class _ArrowGrid:
    """Nearly square cells over the device: `counts` along x and y, each of `widths`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        sides = layout.high - layout.low + layout.spacing
        width = max(
            np.sqrt(sides.prod() / _MOST_ARROWS),
            sides.max() / _MOST_CELLS_ALONG,
            _SMALLEST_CELL * layout.spacing,
        )
        self.counts = np.maximum(np.round(sides / width), 1).astype(int)
        self.widths = sides / self.counts

    def shares(self, points: Array) -> Sparse:
        """Return the share (cells, points) of each point that belongs to each cell.

        A point is shared bilinearly among the four nearest cells, or the lattice would beat with the grid.
        """
        from_corner = points - self._layout.low + self._layout.spacing / 2
        in_cells = from_corner / self.widths - 0.5  # whole numbers are the centres of cells
        below = np.floor(in_cells)
        cells, weights = [], []
        for corner in np.ndindex(2, 2):
            index = np.clip(below + corner, 0, self.counts - 1).astype(int)
            cells.append(index[:, 0] * self.counts[1] + index[:, 1])
            weights.append((1 - np.abs(in_cells - below - corner)).prod(axis=1))
        entries = np.concatenate(weights), (np.concatenate(cells), np.tile(np.arange(len(points)), 4))
        return sparse.csr_matrix(entries, (self.counts.prod(), len(points)))


def _gathered_arrows(
    layout: Layout, middles: Array, steps: Array, columns: Array, count: int
) -> CurrentArrows:
    """Return an arrow for each cell of a grid: the current through the cell, Σ I · step / width.

    The sum is over the measured bonds, which have these `middles`, `steps` (bonds, 2) from start to end, and
    `columns` among the result's `count` currents. So the arrows across a wire add up to its current. Bonds
    that were not measured are taken to carry as much as the measured ones of their cell.
    """
    grid = _ArrowGrid(layout)
    measured = grid.shares(middles)
    bonds_in_cell = np.asarray(measured.sum(axis=1)).ravel()
    shown = np.flatnonzero(bonds_in_cell > _NEARLY_EMPTY * bonds_in_cell.max())
    measured = measured[shown]

    # How far the measured bonds of each cell extend along x and y, and how far all its bonds do.
    ends = layout.sites[layout.bonds]
    ends = ends[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) <= _longest_bond(layout)]
    covered = measured @ np.abs(steps)
    whole = grid.shares(ends.mean(axis=1))[shown] @ np.abs(ends[:, 1] - ends[:, 0])
    scale_up = np.divide(
        whole, covered, out=np.zeros_like(whole), where=covered > _NO_LENGTH * layout.spacing
    )

    components = []
    for axis, width in enumerate(grid.widths):
        moments = sparse.csr_matrix((steps[:, axis], (np.arange(len(steps)), columns)), (len(steps), count))
        components.append(sparse.diags(scale_up[:, axis] / width) @ measured @ moments)
    points = measured @ middles / bonds_in_cell[shown, None]
    length = _CELL_ARROW * float(grid.widths.max())
    return CurrentArrows(MapField(points, sparse.vstack(components, "csr")), length, gathered=True)
