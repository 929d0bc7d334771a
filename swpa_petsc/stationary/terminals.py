"""The terminals of an open system: the wires that are attached to its region, and what fills them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..leads.wires import Chain, Port, Wire
from ..model.frozen import reservoir_of
from ..model.region import Region
from ..numerics.arrays import Array

_UNCOUPLED = 1e-14  # relative to its lead's contact: a coupling of a wire that only rounding has made


class Terminal(NamedTuple):
    """One wire of a lead, with its coupling to the region, its lift in energy and its reservoir.

    A `folded` terminal enters the operator by its self-energy C† g C. Its wire then only needs a `size` and a
    method `green`, so a finite set of levels can stand for it. Any other terminal has rows of its own.
    """

    lead: int
    wire: Any  # a `Wire`, or the finite levels that stand for one
    orbitals: Array  # those of the region that the lead touches; the same for all its terminals
    coupling: Array  # C = H[the wire's surface orbitals, `orbitals`]
    folded: bool
    lift: float = 0.0  # by which all energies of the wire are raised
    reservoir: int = 0  # as `model/frozen.py` numbers them
    rows: slice = slice(0)  # its place among the surface orbitals of all terminals


def terminals_of(
    region: Region,
    ports: Sequence[list[Port]],
    biases: Array | None = None,
    folded: tuple[type[Wire], ...] = (Chain,),
) -> list[Terminal]:
    """Return a terminal for each wire that is coupled to the region, in the order of the leads.

    `biases` lift each lead, and lower the holes of a normal one. Without them every lead is one reservoir.
    Wires of the `folded` kinds enter by their self-energy. A chain always can, since its g is bounded.
    """
    terminals, first = [], 0
    for lead, lead_ports in enumerate(ports):
        contact = region.contact(lead)
        touched = np.unique(contact.indices)
        contact = contact[:, touched].toarray().astype(complex)
        for wire, surface in lead_ports:
            coupling = surface.conj().T @ contact
            if np.abs(coupling).max(initial=0) <= _UNCOUPLED * np.abs(contact).max(initial=0):
                continue
            reservoir, lift = lead, 0.0
            if biases is not None:
                reservoir, sign = reservoir_of(region.system, lead, surface)
                lift = sign * float(biases[lead])
            rows, first = slice(first, first + wire.size), first + wire.size
            terminals.append(
                Terminal(lead, wire, touched, coupling, isinstance(wire, folded), lift, reservoir, rows)
            )
    return terminals


class Occupations(NamedTuple):
    """The Fermi functions of a steady state: `base` fills the bound states, and each reservoir its waves."""

    base: Fermi
    reservoirs: Sequence[Fermi]

    def in_use(self, terminals: Sequence[Terminal]) -> set[Fermi]:
        """Return the distinct Fermi functions of the base and of these terminals."""
        return {self.base, *(self.reservoirs[terminal.reservoir] for terminal in terminals)}

    def unlike_base(self, terminals: Sequence[Terminal]) -> list[Terminal]:
        """Return the terminals whose reservoir has a mu or kT of its own."""
        return [terminal for terminal in terminals if self.reservoirs[terminal.reservoir] != self.base]
