"""Turns the columns of a result into values on the page: a colour for each place, and arrows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..model.system import DEVICE
from ..numerics.arrays import Array, Sparse
from ..results.result import Result
from .layout import Layout, distinct

_MOST_ARROWS = 300  # beyond this, bonds are gathered on a grid of about as many cells


class Field(NamedTuple):
    """`gather @ columns` gives the values at `places` (n, 2): n densities, or 2n components, x before y."""

    places: Array
    gather: Sparse

    def at(self, columns: Array, k: int, change: bool) -> Array:
        return self.gather @ (columns[k] - columns[0] if change else columns[k])


class Arrows(NamedTuple):
    """The longest arrow is drawn with `length`. If `gathered`, each is the current through that width."""

    field: Field
    length: float
    gathered: bool


def layout_of(result: Result) -> Layout:
    system = result.input["system"]
    if system["positions"] is None:
        raise InputError("A map needs coordinates: give the system its positions.")
    matrices = [system["device"], *(drive.get("matrix", drive) for drive in system["drives"])]
    pairs = np.vstack([np.column_stack([matrix["rows"], matrix["columns"]]) for matrix in matrices])
    contacts = [lead["contact"]["columns"] for lead in system["leads"]]
    return Layout(system["positions"], len(system["positions"]), pairs, contacts)


def _located(table: Array, count: int, layout: Layout) -> tuple[Array, Array]:
    """For each of `count` names its point (NaN in a lead), and a number that tells its set of orbitals.

    `table` has a row [name, lead, cell, index] for each orbital of each name.
    """
    names, _, _, orbitals = table[table[:, 1] == DEVICE].T
    members = sparse.csr_matrix((np.ones(len(names)), (names, orbitals)), (count, len(layout.points)))
    sizes = np.diff(members.indptr)
    points, first = np.full((count, 2), np.nan), members.indices[members.indptr[:-1][sizes > 0]]
    # Counted from the first orbital, so that those at one place give that place without rounding.
    points[sizes > 0] = layout.points[first]
    np.add.at(points, names, (layout.points[orbitals] - points[names]) / sizes[names, None])
    return points, members @ np.random.default_rng(0).random(len(layout.points))


def _once(keys: Array, usable: Array) -> Array:
    """The usable columns, without those that measure the same again."""
    return np.flatnonzero(usable)[np.unique(keys[usable], return_index=True)[1]]


def density_field(result: Result, layout: Layout) -> Field:
    """Orbitals at one place, such as two spins, add up."""
    count = result.densities.shape[1]
    points, keys = _located(result.input["densities"], count, layout)
    columns = _once(keys, ~np.isnan(points[:, 0]))
    places, which = distinct(points[columns])
    return Field(places, sparse.csr_matrix((np.ones(len(columns)), (which, columns)), (len(places), count)))


def current_field(result: Result, layout: Layout) -> Arrows:
    count = result.currents.shape[1]
    (start, a), (end, b) = (_located(result.input["currents"][key], count, layout) for key in ("from", "to"))
    lengths = np.linalg.norm(np.nan_to_num(end - start), axis=1)
    columns = _once(np.minimum(a, b) + 1j * np.maximum(a, b), lengths > 0)
    middles, steps, lengths = ((start + end) / 2)[columns], (end - start)[columns], lengths[columns]
    places, which = distinct(middles)
    if len(places) > _MOST_ARROWS:
        short = lengths <= _longest_bond(layout)
        return _on_grid(layout, middles[short], steps[short], columns[short], count)
    # Bonds that cross in their middles share an arrow.
    parts = [sparse.csr_matrix((d / lengths, (which, columns)), (len(places), count)) for d in steps.T]
    typical = float(np.median(lengths)) if len(lengths) else layout.spacing
    return Arrows(Field(places, sparse.vstack(parts, "csr")), max(0.9 * typical, layout.span / 30), False)


def _longest_bond(layout: Layout) -> float:
    """Longer ones close a periodic boundary, and do not carry their current across the picture."""
    sides = layout.high - layout.low
    return max(
        3.5 * layout.spacing, 0.5 * float(sides[sides > 3.5 * layout.spacing].min(initial=layout.span))
    )


def _on_grid(layout: Layout, middles: Array, steps: Array, columns: Array, count: int) -> Arrows:
    """Σ I · step / width over the bonds of a cell: the current through the cell, as a vector.

    So the arrows across a wire add up to its current. Bonds that were not measured are taken to carry
    as much as the measured ones of their cell.
    """
    sides = layout.high - layout.low + layout.spacing
    width = max(np.sqrt(sides.prod() / _MOST_ARROWS), sides.max() / 40, 1.5 * layout.spacing)
    cells = np.maximum(np.round(sides / width), 1).astype(int)
    widths = sides / cells

    def shares(points: Array) -> Sparse:
        """(cells, points). Each point is shared among four cells, or the lattice would beat with the grid."""
        scaled = (points - layout.low + layout.spacing / 2) / widths - 0.5
        below, rows, weights = np.floor(scaled), [], []
        for corner in np.ndindex(2, 2):
            index = np.clip(below + corner, 0, cells - 1).astype(int)
            rows.append(index[:, 0] * cells[1] + index[:, 1])
            weights.append((1 - np.abs(scaled - below - corner)).prod(axis=1))
        entries = np.concatenate(weights), (np.concatenate(rows), np.tile(np.arange(len(points)), 4))
        return sparse.csr_matrix(entries, (cells.prod(), len(points)))

    ends = layout.places[layout.bonds]
    ends = ends[np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) <= _longest_bond(layout)]
    measured = shares(middles)
    weight = np.asarray(measured.sum(axis=1)).ravel()
    filled = np.flatnonzero(weight > 0.02 * weight.max())
    measured, present = measured[filled], shares(ends.mean(axis=1))[filled]
    covered, whole = measured @ np.abs(steps), present @ np.abs(ends[:, 1] - ends[:, 0])
    factors = (
        np.divide(whole, covered, out=np.zeros_like(whole), where=covered > 1e-9 * layout.spacing) / widths
    )
    parts = []
    for k in (0, 1):
        pick = sparse.csr_matrix((steps[:, k], (np.arange(len(steps)), columns)), (len(steps), count))
        parts.append(sparse.diags(factors[:, k]) @ measured @ pick)
    places = measured @ middles / weight[filled, None]
    return Arrows(Field(places, sparse.vstack(parts, "csr")), 1.5 * float(widths.max()), True)
