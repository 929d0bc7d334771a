"""Reads a system as a local change to one infinite chain, which the paper's basis needs."""

from typing import NamedTuple, NoReturn

import numpy as np

from ...errors import InputError
from ...leads.fermi import Fermi
from ...model.system import System
from ...stationary.resolvent import lead_occupations


class InfiniteChain(NamedTuple):
    """H⁰[l, l] = onsite and H⁰[l + 1, l] = hop. Lead 0 is l ≤ 0, the device l = 1 … N, lead 1 the rest."""

    onsite: float
    hop: complex


def read_chain(system: System, fermi: Fermi) -> InfiniteChain:
    if system.charge is not None:
        _refuse("has particles and holes")
    if len(system.leads) != 2:
        _refuse(f"has {len(system.leads)} leads")
    if any(lead.size != 1 for lead in system.leads):
        _refuse("has leads with several orbitals a cell")
    left, right = system.leads
    onsite, hop = right.cell[0, 0].real, complex(right.hop[0, 0])
    if max(abs(left.cell[0, 0] - onsite), abs(np.conj(left.hop[0, 0]) - hop)) > 1e-12 * abs(hop):
        _refuse("has leads that differ")
    if fermi.kT > 0:
        _refuse("is at kT > 0")
    if any(occupation != fermi for occupation in lead_occupations(system, fermi)):
        _refuse("has leads with their own mu or kT")
    return InfiniteChain(float(onsite), hop)


def _refuse(fault: str) -> NoReturn:
    raise InputError(
        f"The paper's basis needs a local change to one chain at kT = 0, but this system {fault}; "
        "use the closed basis, which is the default."
    )
