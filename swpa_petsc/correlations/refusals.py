"""What two-time quantities cannot be combined with, and why. `what` names the quantity."""

from ..bases.modes import Modes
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


def require_complete(what: str, modes: Modes) -> None:
    if len(modes.clocks) > 1 or modes.removal is not None or modes.start:
        raise InputError(
            f"{what} cannot use the paper's basis: its packets do not add up to a whole orbital, "
            "and those that are cut off stay correlated with the device. Leave out the basis."
        )
    if not modes.clocks and not getattr(modes, "two_time", False):
        raise InputError(
            f"{what} cannot use this basis: it needs the motion at all energies, not only near mu. "
            "Take the closed basis."
        )
