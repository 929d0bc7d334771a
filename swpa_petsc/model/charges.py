"""Bogoliubov–de Gennes matrices: their form, and checks that they agree with the charges of their orbitals.

The `charge` of an orbital is +1 for a particle and −1 for a hole. A matrix is either the block (c↑, c↓†),
which holds each state once, or *doubled*, with each orbital both as a particle and as a hole.

The block has no exact symmetry to check: equal on-site energies are a Zeeman field, and a hopping may depend
on spin. So only what no electron does is refused. Each check takes the `name` by which its message calls the
matrix.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .lists import as_vector
from .matrices import ZERO, largest, ordinary_size

_SAME_MOMENTS = 1e-9  # the relative difference of two traces that is rounding, with a safety factor


def with_holes(matrix: Sparse) -> Sparse:
    """Return a normal matrix H as H on the particles 2i and −H* on the holes 2i + 1."""
    return sparse.kron(matrix, np.diag([1, 0]), "csr") - sparse.kron(matrix.conj(), np.diag([0, 1]), "csr")


def as_charge(value: ArrayLike, size: int, name: str) -> Array:
    """Return a user's charges as `size` integers ±1."""
    charge = as_vector(value)
    if charge is None:
        raise InputError(f"{name} must be a list with +1 for each particle and −1 for each hole.")
    if len(charge) != size:
        raise InputError(
            f"{name} has length {len(charge)}, but must have one value for each of {size} orbitals."
        )
    wrong = np.abs(charge) != 1
    if wrong.any():
        k = wrong.argmax()
        raise InputError(f"{name} must be +1 or −1, but is {charge[k]:g} for orbital {k}.")
    return charge.astype(np.int64)


def pairing(matrix: Sparse, row_charge: Array, column_charge: Array) -> Sparse:
    """Return the entries that join a particle with a hole and exceed rounding, in COO format."""
    entries = matrix.tocoo()
    mixed = row_charge[entries.row] != column_charge[entries.col]
    kept = mixed & (abs(entries.data) > ZERO * ordinary_size(matrix))
    return sparse.coo_matrix((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def check_hop(hop: Sparse, charge: Array) -> None:
    """Refuse the hopping matrix of a lead if it contradicts the `charge` of the lead's orbitals."""
    if pairing(hop, charge, charge).nnz == hop.nnz:
        raise InputError("The lead's hop contradicts its charge: it joins particles only with holes.")
    _require_opposite_hoppings(hop, charge, charge, "The lead's hop")


def check_contact(contact: Sparse, hop: Sparse, charge: Array, device_charge: Array, lead: int) -> None:
    """Refuse the contact of a lead if it contradicts the charges on its two sides.

    Pairing may cross a contact only as it crosses the lead's own bonds, as in a p-wave wire.
    """
    name = f"The contact of lead {lead}"
    mixed = pairing(contact, charge, device_charge)
    if mixed.nnz and (mixed.nnz == contact.nnz or not pairing(hop, charge, charge).nnz):
        raise InputError(
            f"{name} contradicts the charge: "
            f"entry [{mixed.row[0]}, {mixed.col[0]}] joins a particle with a hole."
        )
    _require_opposite_hoppings(contact, charge, device_charge, name)


def check_block(matrix: Sparse, charge: Array, doubled: bool, name: str) -> None:
    """Refuse a Hermitian matrix (the device, a drive or a lead's cell) that contradicts its `charge`."""
    if not doubled:
        _require_opposite_hoppings(matrix - sparse.diags(matrix.diagonal()), charge, charge, name)
        return
    if charge.sum():
        raise InputError(f"{name} is doubled, so its charge must mark as many particles as holes.")
    # The hole block is minus the conjugate of the particle block in some basis, so their moments must agree.
    scaled = matrix / (largest(matrix) or 1)
    particles, holes = (scaled[charge == sign][:, charge == sign] for sign in (1, -1))
    if not np.allclose(
        _moments(particles), _moments(-holes), rtol=_SAME_MOMENTS, atol=_SAME_MOMENTS * len(charge)
    ):
        raise InputError(
            f"{name} contradicts its charge: when doubled, the holes' energies are minus the particles'."
        )


def _moments(block: Sparse) -> list[complex]:
    """Return the traces of the first three powers of a Hermitian matrix, which no change of basis alters."""
    return [block.diagonal().sum(), abs(block).power(2).sum(), (block @ block).multiply(block.T).sum()]


def _require_opposite_hoppings(matrix: Sparse, row_charge: Array, column_charge: Array, name: str) -> None:
    """Refuse holes that hop just as the particles do: a forgotten sign, or a charge in the wrong order."""
    particles, holes = (matrix.tocsr()[row_charge == sign][:, column_charge == sign].real for sign in (1, -1))
    rounding = ZERO * largest(matrix)
    # Spin–orbit hoppings can look so too, but they have imaginary parts and need several orbitals.
    without_spin_orbit = abs(matrix.data.imag).max(initial=0) <= rounding or min(particles.shape) == 1
    alike = particles.shape == holes.shape and largest(particles - holes) <= rounding
    if without_spin_orbit and alike and largest(particles) > rounding:
        raise InputError(
            f"{name} contradicts its charge: holes must hop with the sign opposite to particles."
        )
