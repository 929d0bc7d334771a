"""On-site energies that follow the charge."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError, real_number
from .system import DEVICE, System, as_list

__all__ = ["Hartree"]


class Hartree:
    """Adds `strength · (n_i(t) − n_i(0))` to the energy of each device orbital i in `sites`.

    n_i is the density as results report it, spin factor included. The default is the whole device.
    """

    def __init__(self, strength: float, sites: Iterable[Any] | None = None) -> None:
        self.strength = real_number(strength, "The Hartree strength")
        self.sites = None if sites is None else as_list(sites, "The Hartree sites")

    def orbitals(self, system: System) -> list[int]:
        names = range(system.size) if self.sites is None else self.sites
        orbitals = {orbital for name in names for orbital in system.orbitals(name)}
        if any(orbital.lead != DEVICE for orbital in orbitals):
            raise InputError("The Hartree term acts on device orbitals only, not on those of a lead.")
        return sorted(orbital.within for orbital in orbitals)
