"""What Green functions and noise cannot be combined with, and why. `quantity` names them in messages."""

from ..bases.paper.basis import PaperBasis
from ..errors import InputError


def require_free_electrons(quantity: str, mean_field: object, feedback: object) -> None:
    """Refuse terms of H that depend on the electrons, under which Wick's theorem would be wrong."""
    if mean_field:
        raise InputError(
            f"{quantity} cannot be combined with a mean field: the field would answer each fluctuation, "
            "but Hartree's approximation holds only its answer to the mean."
        )
    if feedback:
        raise InputError(
            f"{quantity} cannot be combined with feedback: a circuit or controller would answer each "
            "fluctuation, but it is given only mean values."
        )


def require_complete_basis(quantity: str, basis: object) -> None:
    """Refuse a basis whose modes do not span the watched orbitals, since a frame must be complete."""
    if isinstance(basis, PaperBasis):
        raise InputError(
            f"{quantity} cannot use the paper's basis: its packets do not add up to a whole orbital, "
            "and those that are cut off stay correlated with the device. Leave out the basis."
        )
