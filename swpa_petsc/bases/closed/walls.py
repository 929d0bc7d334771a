"""Hard walls: sites so far from all bands that resolving their phase would take all the time.

A unitary T, close to 1, separates their levels exactly from the rest. What a drive V still couples to
them acts in second order, as −V W⁻¹ V†. The basis is built on that region, in which the levels are idle
and lowered to the bands' edge, and ψ on the sites is T times its own. `wall_error.py` bounds the error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.region import Region
from ...model.system import System
from ...numerics.arrays import Array, Sparse

_GAP = 25.0  # between a wall and the next lower site, in sums of hoppings: T then reaches only a few sites
_NEGLIGIBLE = 1e-15  # entries of T
_FAR = 8.0  # half-widths of the bands, from which on a wall is worth lowering
_ROUNDS = 30  # of the separation at most; each gains a factor of 1/_GAP


class Separation(NamedTuple):
    """T† H T has no entry between orbitals whose `sides` differ."""

    sides: Array  # +1 for a wall above the bands, −1 below, else 0
    rotation: Sparse  # T
    static: Sparse  # T† H T
    rows: Array  # of the entries of T† term T
    columns: Array
    terms: Sparse  # (those entries, terms)


def band_range(system: System, mu: float) -> tuple[float, float]:
    """The centre and half-width of an interval that holds mu and the bands of all leads."""
    edges = [mu]
    for lead in system.leads:
        levels = lead.cell.diagonal().real
        radii = row_sums(lead.cell) - np.abs(levels) + row_sums(lead.hop) + row_sums(lead.hop.T)
        edges += [(levels - radii).min(), (levels + radii).max(), mu if lead.mu is None else lead.mu]
    return (max(edges) + min(edges)) / 2, (max(edges) - min(edges)) / 2


def wall_heights(system: System, mu: float) -> list[float]:
    """Distances from the bands' centre, rising, from each of which on all sites could count as walls."""
    levels = system.device.diagonal().real
    if np.abs(levels - mu).max(initial=0) < _GAP * system.energy_unit:
        return []
    centre, radius = band_range(system, mu)
    hoppings = (
        row_sums(system.device) - np.abs(levels) + sum(row_sums(lead.contact.T) for lead in system.leads)
    )
    distances = np.unique(np.append(np.abs(levels - centre), radius))
    gap = _GAP * max(hoppings.max(initial=0), system.energy_unit)
    heights: list[float] = []
    for height in distances[1:][(np.diff(distances) > gap) & (distances[1:] > _FAR * radius)].tolist():
        heights += [height] * (not heights or height > 2 * heights[-1])
    return heights


def row_sums(matrix: Sparse) -> Array:
    """The sum of the moduli in each row."""
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def _pruned(matrix: Sparse, smallest: float) -> Sparse:
    matrix = sparse.csr_matrix(matrix)
    matrix.data[np.abs(matrix.data) < smallest] = 0
    matrix.eliminate_zeros()
    return matrix


def separate(region: Region, sides: Array) -> Separation:
    """Repeats H ← e^{−X} H e^X with X_ab = H_ab/(H_bb − H_aa) between the sides (Schrieffer and Wolff)."""
    static, rotation = region.matrix(), sparse.identity(region.size, complex, "csr")
    for _ in range(_ROUNDS):
        entries, levels = static.tocoo(), static.diagonal().real
        across = sides[entries.row] != sides[entries.col]
        rows, columns = entries.row[across], entries.col[across]
        angles = entries.data[across] / (levels[columns] - levels[rows])
        if np.abs(angles).max(initial=0) < 100 * _NEGLIGIBLE:
            break
        generator = power = sparse.csr_matrix((angles, (rows, columns)), static.shape)
        step, order = sparse.identity(region.size, complex, "csr"), 1
        while power.nnz:
            step, order = step + power, order + 1
            power = _pruned(power @ generator / order, _NEGLIGIBLE / 10)
        static = _pruned(step.conj().T @ static @ step, _NEGLIGIBLE * region.system.energy_unit)
        rotation = _pruned(rotation @ step, _NEGLIGIBLE)
    return Separation(sides, rotation, (static + static.conj().T) / 2, *_rotated_terms(region, rotation))


def _rotated_terms(region: Region, rotation: Sparse) -> tuple[Array, Array, Sparse]:
    """Each driven entry (i, j) of H goes to all (a, b), with the factor conj(T_ia) T_jb."""
    driven = np.flatnonzero(np.diff(region.terms.indptr))
    left, right = rotation[region.rows[driven]].tocoo(), rotation[region.columns[driven]]
    pairs = right[left.row].tocoo()
    factors = left.data[pairs.row].conj() * pairs.data
    # A drive may be nearly as high as a wall.
    large = np.abs(factors) > _NEGLIGIBLE * min(region.system.energy_unit / np.abs(region.static).max(), 1)
    keys = left.col[pairs.row].astype(np.int64) * region.size + pairs.col
    keys, position = np.unique(keys[large], return_inverse=True)
    spread = sparse.csr_matrix(
        (factors[large], (position, left.row[pairs.row][large])), (len(keys), len(driven))
    )
    return keys // region.size, keys % region.size, spread @ region.terms[driven]


def _second_order(parts: Separation, centre: float, strengths: Array) -> tuple[Array, Array, Sparse, Array]:
    """−V W⁻¹ V† as rows, columns and (entries, products), and the two coefficients of each product."""
    terms, levels = parts.terms.tocoo(), parts.static.diagonal().real - centre
    rows, walls = parts.rows[terms.row], parts.columns[terms.row]
    outward = np.flatnonzero((parts.sides[rows] == 0) & (parts.sides[walls] != 0))
    outward = outward[np.abs(terms.data[outward] / strengths[terms.col[outward]]) ** 2 > _NEGLIGIBLE]
    rows, walls, values, which = rows[outward], walls[outward], terms.data[outward], terms.col[outward]
    at_wall = sparse.csr_matrix(
        (np.ones(len(walls)), (np.arange(len(walls)), walls)), (len(walls), len(levels))
    )
    first, second = (at_wall @ at_wall.T).nonzero()
    factors, product = np.unique(np.sort([which[first], which[second]], axis=0), axis=1, return_inverse=True)
    shifts = -values[first] * values[second].conj() / levels[walls[first]]
    table = sparse.csr_matrix(
        (shifts, (np.arange(len(first)), product.ravel())), (len(first), factors.shape[1])
    )
    return rows[first], rows[second], table, factors


class LoweredRegion(Region):
    """The separated region with its walls at `centre` ± `height`. Static entries below `drop` are left out.

    It has further terms, whose coefficients are the products of the two that `factors` (2, terms) names.
    """

    def __init__(self, region: Region, parts: Separation, centre: float, height: float, drop: float) -> None:
        super().__init__(region.system, region.cells)
        wall = parts.sides != 0
        soft = sparse.diags(1.0 * ~wall)
        levels = sparse.diags((centre + parts.sides * height) * wall)
        static = (_pruned(soft @ parts.static @ soft, drop) + levels).tocoo()
        rows, columns, products, self.factors = _second_order(parts, centre, region.strengths())
        rows, columns = np.r_[parts.rows, rows], np.r_[parts.columns, columns]
        terms = sparse.block_diag([parts.terms, products], "coo")
        kept = (terms.data != 0) & ~(wall[rows] | wall[columns])[terms.row]
        fixed = static.row.astype(np.int64) * self.size + static.col
        driven = (rows * self.size + columns)[terms.row[kept]]
        self._keys = np.unique(np.concatenate([fixed, driven, np.arange(self.size) * (self.size + 1)]))
        self.rows, self.columns = np.divmod(self._keys, self.size)
        self.static = np.zeros(len(self._keys), complex)
        self.static[np.searchsorted(self._keys, fixed)] = static.data
        where = np.searchsorted(self._keys, driven), terms.col[kept]
        self.terms = sparse.csr_matrix((terms.data[kept], where), (len(self._keys), terms.shape[1]))
        self._contacts = [
            _pruned(region.contact(k) @ parts.rotation @ soft, drop) for k in range(len(region.cells))
        ]

    def contact(self, k: int) -> Sparse:
        return self._contacts[k]
