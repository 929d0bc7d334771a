"""Hard walls: sites so far from all bands that following their phase would take all the time of a run.

A unitary T, close to 1, separates their levels exactly from the other, *soft* orbitals (Schrieffer and Wolff,
Phys. Rev. 149, 491, 1966). What a drive V still couples to the walls acts in second order, as −V W⁻¹ V†,
where W is their height above the centre of the bands. The walls then take no part in the motion, so they are
*lowered* to just outside the bands. The modes are built on that region, and ψ on the true sites is T times
their own. `wall_error.py` bounds the error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.region import Region
from ...model.system import System
from ...numerics.arrays import Array, Sparse

_GAP = 25.0  # between a wall and the next lower site, in sums of hoppings: T then reaches only a few sites
_FAR = 8.0  # half-widths of the bands, from which on a wall is worth lowering
_ROUNDS = 30  # of the separation at most; each gains a factor of 1/_GAP
_NEGLIGIBLE = 1e-15  # entries of T that are dropped, since they are rounding
_LAST_ANGLE = 100 * _NEGLIGIBLE  # ends the separation; it lies above what the dropped entries leave
_LAST_POWER = _NEGLIGIBLE / 10  # entries that end the series of exp(X); several of them may add up
_LOWERED = 1.02  # the lowered walls' distance from the bands' centre, in half-widths: just outside the bands


class Separation(NamedTuple):
    """The rotated Hamiltonian. Its static part has no entry between orbitals whose `sides` differ."""

    sides: Array  # +1 for a wall above the bands, −1 for one below, and 0 for a soft orbital
    rotation: Sparse  # T
    static: Sparse  # T† H T without the drives
    rows: Array  # of the entries that any T† · term · T has
    columns: Array
    terms: Sparse  # (those entries, terms of the region)


def row_sums(matrix: Sparse) -> Array:
    """Return the sum of the moduli in each row."""
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def band_interval(system: System, mu: float) -> tuple[float, float]:
    """Return the centre and half-width of an interval that holds every mu and the bands of all leads.

    A checkpoint names its walls by their distance from this centre, so its rounding must stay as it is.
    """
    edges = [mu]
    for lead in system.leads:
        levels = lead.cell.diagonal().real
        radii = row_sums(lead.cell) - np.abs(levels) + row_sums(lead.hop) + row_sums(lead.hop.T)
        edges += [(levels - radii).min(), (levels + radii).max(), mu if lead.mu is None else lead.mu]
    return (max(edges) + min(edges)) / 2, (max(edges) - min(edges)) / 2


def wall_heights(system: System, mu: float) -> list[float]:
    """Return distances from the bands' centre, rising, from each of which on all sites could count as walls.

    Each lies just above a wide gap between the sites' energies, and is more than twice the one before.
    """
    levels = system.device.diagonal().real
    if np.abs(levels - mu).max(initial=0) < _GAP * system.energy_unit:
        return []
    centre, radius = band_interval(system, mu)
    to_leads = sum(row_sums(lead.contact.T) for lead in system.leads)
    hoppings = row_sums(system.device) - np.abs(levels) + to_leads
    gap = _GAP * max(hoppings.max(initial=0), system.energy_unit)
    distances = np.unique(np.append(np.abs(levels - centre), radius))
    heights: list[float] = []
    for height in distances[1:][np.diff(distances) > gap].tolist():
        if height > (2 * heights[-1] if heights else _FAR * radius):
            heights.append(height)
    return heights


def separate(region: Region, sides: Array) -> Separation:
    """Rotate the region's Hamiltonian until nothing static couples orbitals on different `sides`.

    Each round is H ← exp(−X) H exp(X), with X_ab = H_ab/(H_bb − H_aa) for the entries between the sides.
    """
    static, rotation = region.matrix(), sparse.identity(region.size, complex, "csr")
    for _ in range(_ROUNDS):
        entries, levels = static.tocoo(), static.diagonal().real
        across = sides[entries.row] != sides[entries.col]
        rows, columns = entries.row[across], entries.col[across]
        angles = entries.data[across] / (levels[columns] - levels[rows])
        if np.abs(angles).max(initial=0) < _LAST_ANGLE:
            break
        step = _exponential(sparse.csr_matrix((angles, (rows, columns)), static.shape))
        static = _pruned(step.conj().T @ static @ step, _NEGLIGIBLE * region.system.energy_unit)
        rotation = _pruned(rotation @ step, _NEGLIGIBLE)
    return Separation(sides, rotation, (static + static.conj().T) / 2, *_rotated_terms(region, rotation))


def _pruned(matrix: Sparse, smallest: float) -> Sparse:
    """Return the matrix without its entries below `smallest`."""
    matrix = sparse.csr_matrix(matrix)
    matrix.data[np.abs(matrix.data) < smallest] = 0
    matrix.eliminate_zeros()
    return matrix


def _exponential(matrix: Sparse) -> Sparse:
    """Return exp of a matrix of small norm by its Taylor series, which is pruned so that it stays sparse."""
    total = sparse.identity(matrix.shape[0], complex, "csr")
    term, order = matrix, 1
    while term.nnz:
        total = total + term
        order += 1
        term = _pruned(term @ matrix / order, _LAST_POWER)
    return total


def _rotated_terms(region: Region, rotation: Sparse) -> tuple[Array, Array, Sparse]:
    """Return the `rows`, `columns` and `terms` of a `Separation`.

    Each driven entry (i, j) of H goes to all entries (a, b), with the factor conj(T_ia) T_jb.
    """
    driven = np.flatnonzero(np.diff(region.terms.indptr))
    left = rotation[region.rows[driven]].tocoo()  # T_ia, with a row for each driven entry
    right = rotation[region.columns[driven]][left.row].tocoo()  # T_jb, with a row for each entry of `left`
    factors = left.data[right.row].conj() * right.data
    sources = left.row[right.row]
    targets = left.col[right.row].astype(np.int64) * region.size + right.col
    # A drive may be nearly as high as a wall.
    kept = np.abs(factors) > _NEGLIGIBLE * min(region.system.energy_unit / np.abs(region.static).max(), 1)
    entries, entry = np.unique(targets[kept], return_inverse=True)
    spread = sparse.csr_matrix((factors[kept], (entry, sources[kept])), (len(entries), len(driven)))
    return entries // region.size, entries % region.size, spread @ region.terms[driven]


def _second_order(
    separation: Separation, centre: float, strengths: Array
) -> tuple[Array, Array, Sparse, Array]:
    """Return −V W⁻¹ V† as further terms, one for each product of two coefficients.

    The results are the rows and the columns of their entries, their values (entries, products), and the
    numbers (2, products) of the two coefficients. `strengths` are the norms of the region's terms.
    """
    terms, sides = separation.terms.tocoo(), separation.sides
    rows, columns = separation.rows[terms.row], separation.columns[terms.row]
    in_v = (sides[rows] == 0) & (sides[columns] != 0)
    in_v[in_v] = np.abs(terms.data[in_v] / strengths[terms.col[in_v]]) ** 2 > _NEGLIGIBLE
    rows, walls = rows[in_v], columns[in_v]
    values, coefficients = terms.data[in_v], terms.col[in_v]

    # All pairs of entries of V that end on the same wall.
    ends_on = sparse.identity(len(sides), format="csr")[walls]
    first, second = (ends_on @ ends_on.T).nonzero()
    heights = separation.static.diagonal().real - centre
    shifts = -values[first] * values[second].conj() / heights[walls[first]]
    pairs = np.sort([coefficients[first], coefficients[second]], axis=0)
    factors, product = np.unique(pairs, axis=1, return_inverse=True)
    table = sparse.csr_matrix(
        (shifts, (np.arange(len(first)), product.ravel())), (len(first), factors.shape[1])
    )
    return rows[first], rows[second], table, factors


class LoweredRegion(Region):
    """The separated region, with its walls uncoupled and just outside the bands `centre` ± `radius`.

    Static entries below `drop` are left out. After the terms of `region` come those of second order. The
    coefficient of each is the product of the two that `factors` (2, further terms) names.
    """

    def __init__(
        self, region: Region, separation: Separation, centre: float, radius: float, drop: float
    ) -> None:
        super().__init__(region.system, region.cells)
        is_wall = separation.sides != 0
        soft = sparse.diags(np.where(is_wall, 0.0, 1.0))
        lowered = sparse.diags(np.where(is_wall, centre + separation.sides * (_LOWERED * radius), 0.0))
        static = (_pruned(soft @ separation.static @ soft, drop) + lowered).tocoo()
        leads = range(len(region.cells))
        self._contacts = [_pruned(region.contact(k) @ separation.rotation @ soft, drop) for k in leads]

        rows, columns, products, self.factors = _second_order(separation, centre, region.strengths())
        terms = sparse.block_diag([separation.terms, products], "coo")
        rows, columns = np.r_[separation.rows, rows][terms.row], np.r_[separation.columns, columns][terms.row]
        kept = (terms.data != 0) & ~is_wall[rows] & ~is_wall[columns]

        # The list of entries is laid out anew, each by its key row · size + column.
        static_keys = static.row.astype(np.int64) * self.size + static.col
        driven_keys = rows[kept] * self.size + columns[kept]
        self._keys = np.unique(np.r_[static_keys, driven_keys, np.arange(self.size) * (self.size + 1)])
        self.rows, self.columns = np.divmod(self._keys, self.size)
        self.static = np.zeros(len(self._keys), complex)
        self.static[np.searchsorted(self._keys, static_keys)] = static.data
        positions = np.searchsorted(self._keys, driven_keys), terms.col[kept]
        self.terms = sparse.csr_matrix((terms.data[kept], positions), (len(self._keys), terms.shape[1]))

    def contact(self, k: int) -> Sparse:
        """Return the coupling of lead k to the rotated soft orbitals."""
        return self._contacts[k]
