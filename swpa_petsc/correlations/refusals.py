"""What two-time quantities cannot be combined with, and why. `what` names the quantity."""

from ..bases.paper.basis import PaperBasis
from ..errors import InputError


def require_free_electrons(what: str, mean_field: object, feedback: object) -> None:
    if mean_field:
        raise InputError(
            f"{what} cannot be combined with a mean field: the field would answer each fluctuation, "
            "but Hartree's approximation holds only its answer to the mean."
        )
    if feedback:
        raise InputError(
            f"{what} cannot be combined with feedback: a circuit or controller would answer each "
            "fluctuation, but it is given only mean values."
        )


def require_complete(what: str, basis: object) -> None:
    if isinstance(basis, PaperBasis):
        raise InputError(
            f"{what} cannot use the paper's basis: its packets do not add up to a whole orbital, "
            "and those that are cut off stay correlated with the device. Leave out the basis."
        )
