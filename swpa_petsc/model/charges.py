"""Checks that Bogoliubov–de Gennes matrices agree with the charges of their orbitals.

The block (c↑, c↓†) has no exact symmetry to check: equal on-site energies are a Zeeman field, and a
hopping may depend on spin. So only what no electron does is refused.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .matrices import ZERO, largest, ordinary_size


def as_charge(value: ArrayLike, size: int, name: str) -> Array:
    try:
        charge = np.atleast_1d(np.asarray(value))
    except ValueError:
        charge = np.array([None])
    if charge.dtype.kind not in "iuf" or charge.ndim != 1:
        raise InputError(f"{name} must be a list with +1 for each particle and −1 for each hole.")
    if len(charge) != size:
        raise InputError(
            f"{name} has length {len(charge)}, but must have one value for each of {size} orbitals."
        )
    for k in np.flatnonzero(np.abs(charge) != 1)[:1]:
        raise InputError(f"{name} must be +1 or −1, but is {charge[k]:g} for orbital {k}.")
    return charge.astype(np.int64)


def pairing(matrix: Sparse, row_charge: Array, column_charge: Array) -> Sparse:
    """The entries that join a particle with a hole, in COO format."""
    entries = matrix.tocoo()
    mixed = (row_charge[entries.row] != column_charge[entries.col]) & (
        abs(entries.data) > ZERO * ordinary_size(matrix)
    )
    return sparse.coo_matrix((entries.data[mixed], (entries.row[mixed], entries.col[mixed])), matrix.shape)


def check_lead(cell: Sparse, hop: Sparse, charge: Array) -> None:
    if pairing(hop, charge, charge).nnz == hop.nnz:
        raise InputError("The lead's hop contradicts its charge: it joins particles only with holes.")
    _require_opposite_hoppings(hop, charge, charge, "The lead's hop")


def check_contact(contact: Sparse, hop: Sparse, charge: Array, device_charge: Array, lead: int) -> None:
    """Pairing may cross a contact only as it crosses the lead's own bonds, as in a p-wave wire."""
    name = f"The contact of lead {lead}"
    mixed = pairing(contact, charge, device_charge)
    if mixed.nnz and (mixed.nnz == contact.nnz or not pairing(hop, charge, charge).nnz):
        raise InputError(
            f"{name} contradicts the charge: "
            f"entry [{mixed.row[0]}, {mixed.col[0]}] joins a particle with a hole."
        )
    _require_opposite_hoppings(contact, charge, device_charge, name)


def check_block(matrix: Sparse, charge: Array, doubled: bool, name: str) -> None:
    """For the device, a drive, or the cell of a lead."""
    if not doubled:
        _require_opposite_hoppings(matrix - sparse.diags(matrix.diagonal()), charge, charge, name)
        return
    if charge.sum():
        raise InputError(f"{name} is doubled, so its charge must mark as many particles as holes.")
    # The hole block is minus the conjugate of the particle block in some basis, so its moments follow.
    particles, holes = (
        matrix[charge == sign][:, charge == sign] / (largest(matrix) or 1) for sign in (1, -1)
    )
    moments = [
        [block.diagonal().sum(), abs(block).power(2).sum(), (block @ block).multiply(block.T).sum()]
        for block in (particles, -holes)
    ]
    if not np.allclose(moments[0], moments[1], rtol=1e-9, atol=1e-9 * len(charge)):
        raise InputError(
            f"{name} contradicts its charge: when doubled, the holes' energies are minus the particles'."
        )


def _require_opposite_hoppings(matrix: Sparse, row_charge: Array, column_charge: Array, name: str) -> None:
    """Refuse holes that hop just as the particles do: a forgotten sign, or a charge in the wrong order."""
    particles, holes = (matrix.tocsr()[row_charge == sign][:, column_charge == sign].real for sign in (1, -1))
    scale = ZERO * largest(matrix)
    # Spin–orbit hoppings can look so too, but then the imaginary parts do not vanish.
    plain = abs(matrix.data.imag).max(initial=0) <= scale or min(particles.shape) == 1
    if plain and particles.shape == holes.shape and largest(particles) > scale >= largest(particles - holes):
        raise InputError(
            f"{name} contradicts its charge: holes must hop with the sign opposite to particles."
        )
