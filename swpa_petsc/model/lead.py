"""A semi-infinite lead, as the user describes it. The package `leads/` solves it."""

from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError, real_number
from ..numerics.memory import require_memory
from . import charges
from .keywords import explaining_keywords
from .matrices import as_hermitian, as_matrix, describe_matrix, require_shape
from .waveforms import as_waveform

__all__ = ["Lead"]

_BYTES_PER_CELL_ENTRY = 640.0  # a lead is solved with dense matrices, here taken as 40 of its cell's size


class Lead:
    """A semi-infinite periodic lead, whose cells 0, 1, 2, … run outwards from the device.

    Each cell has n orbitals. The matrices may be dense or SciPy sparse, real or complex, and a number stands
    for a 1 × 1 matrix. They are matrix elements of the Hamiltonian, with their signs.

    Parameters
    ----------
    cell : array_like, shape (n, n)
        The Hermitian Hamiltonian within a cell.
    hop : array_like, shape (n, n)
        The block H[cell j + 1, cell j], which takes an electron one cell outwards. It may be singular.
    contact : array_like, shape (n, orbitals of the device)
        The block H[cell 0, device]. For n = 1 a flat list will do.
    bias : Waveform, callable or float, optional
        The energy U(t) that is added to every on-site energy of the lead from t = 0 on. The electrons are
        lifted with their levels, so the lead is then filled up to mu + U, and U > 0 sends electrons from it
        into the device.
    mu : float, optional
        The lead's own chemical potential, in place of that of the run. It changes the filling and not the
        levels, and holds also before t = 0: the run then starts in a steady state that carries a current.
    kT : float, optional
        The lead's own temperature, as the energy k_B T, in place of that of the run.
    charge : array_like, shape (n,), optional
        For a Bogoliubov–de Gennes lead, +1 for each orbital that is a particle and −1 for each hole. The
        chemical potential is then inside the matrices. The bias multiplies the contact by
        exp(i · charge · ∫U dt), and so turns the lead's condensate, including any pairing across the contact.
        `superconducting` makes such a lead from a normal one.

    Attributes
    ----------
    cell, hop, contact : scipy.sparse.csr_matrix
        Complex copies of the matrices.
    size : int
        The number n of orbitals in a cell.
    bias : Waveform or None
    mu, kT : float or None
    charge : ndarray or None

    Examples
    --------
    A chain with the band from −2 to 2, attached to the first of two orbitals, and a ladder attached to both:

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> swpa.Lead(0, -1, [-1, 0], bias=0.5)
    <Lead: 1 orbital a cell, biased>
    >>> swpa.Lead([[0, -1], [-1, 0]], -np.eye(2), -np.eye(2))
    <Lead: 2 orbitals a cell>
    """

    @explaining_keywords
    def __init__(
        self,
        cell: Any,
        hop: Any,
        contact: Any,
        bias: Any = None,
        *,
        mu: float | None = None,
        kT: float | None = None,
        charge: ArrayLike | None = None,
    ) -> None:
        self.cell = as_hermitian(cell, "The lead's cell")
        self.size: int = self.cell.shape[0]
        require_memory(_BYTES_PER_CELL_ENTRY * self.size**2, f"A lead of {self.size} orbitals a cell")
        self.hop = as_matrix(hop, "The lead's hop")
        require_shape(self.hop, self.cell.shape, "The lead's hop")
        if not self.hop.nnz:
            raise InputError("The lead's hop is zero, so its cells are not connected.")
        self.contact = as_matrix(contact, "The lead's contact")
        require_shape(self.contact, (self.size, self.contact.shape[1]), "The lead's contact")
        self.bias = None if bias is None else as_waveform(bias, "a lead's bias")
        self.mu = None if mu is None else real_number(mu, "The lead's mu")
        self.kT = None if kT is None else real_number(kT, "The lead's kT", least=0)
        self.charge = None if charge is None else charges.as_charge(charge, self.size, "The lead's charge")
        if self.charge is not None:
            charges.check_hop(self.hop, self.charge)
            if self.mu:
                raise InputError(
                    "A lead with charge has its mu inside its matrices, so give it a bias instead."
                )

    def __repr__(self) -> str:
        marks = [f"{counted(self.size, 'orbital')} a cell"]
        if self.paired:
            marks.append("superconducting")
        if self.bias is not None:
            marks.append("biased")
        return f"<Lead: {', '.join(marks)}>"

    @property
    def paired(self) -> bool:
        """Whether the lead's matrices join particles with holes, so that it has a condensate."""
        return self.charge is not None and any(
            charges.pairing(matrix, self.charge, self.charge).nnz for matrix in (self.cell, self.hop)
        )

    @property
    def turns_contact(self) -> bool:
        """Whether the lead has a bias that acts as a phase on the contact, as it does with `charge`."""
        return self.charge is not None and self.bias is not None

    def describe(self) -> dict[str, Any]:
        """Return the lead as a result records it.

        Returns
        -------
        dict
            Plain numbers and arrays, under the names of the parameters.
        """
        description: dict[str, Any] = {
            "cell": describe_matrix(self.cell),
            "hop": describe_matrix(self.hop),
            "contact": describe_matrix(self.contact),
            "bias": self.bias.describe() if self.bias else None,
            "mu": self.mu,
            "kT": self.kT,
        }
        if self.charge is not None:
            description["charge"] = self.charge
        return description


def counted(count: int, noun: str) -> str:
    """Return "1 orbital", "2 orbitals" and the like."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
