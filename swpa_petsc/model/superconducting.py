"""Makes the Bogoliubov–de Gennes form of a normal lead or system."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..numerics.arrays import Array, Sparse
from .drives import Drive, EntryDrive
from .system import Lead, System
from .waveforms import real_array

__all__ = ["superconducting"]


def superconducting(
    normal: Lead | System,
    gap: ArrayLike = 0.0,
    phase: ArrayLike = 0.0,
    *,
    leads: Mapping[int, Any] | None = None,
    mu: float = 0.0,
    doubled: bool = False,
) -> Any:
    """A Lead or System with the singlet pairing gap · exp(i · phase), each a number or one for each orbital.

    Orbital i becomes the particle 2i and the hole 2i + 1, and energies count from `mu`. For a System, `gap`
    and `phase` are the device's; `leads` maps a lead's number to its gap or (gap, phase), and the others
    stay normal. Its sites keep their names, and ("site", i) names both halves of orbital i.
    With `doubled`, spin is among the orbitals of `normal`, in the order ↑, ↓, ↑, ↓, …

    >>> wire = System([[0.5]], [Lead(0, -1, -1, bias=0.05), Lead(0, -1, -1)])
    >>> superconducting(wire, leads={0: (0.1, 1.57), 1: 0.1}).charge
    array([ 1, -1])
    """
    if not isinstance(normal, (Lead, System)):
        raise InputError(f"superconducting needs a Lead or a System, not {type(normal).__name__}.")
    if normal.charge is not None:
        raise InputError("superconducting needs a normal lead or system, but this one has a charge already.")
    mu = real_number(mu, "mu")
    pair = _pair_potential(gap, phase, normal.size, doubled)
    charge = np.tile([1, -1], normal.size)
    shift = mu * sparse.identity(normal.size)
    if isinstance(normal, Lead):
        if leads is not None:
            raise InputError("leads= belongs to a System; a Lead takes its own gap and phase.")
        if normal.mu not in (None, mu):
            raise InputError(
                "A lead with its own mu has no Bogoliubov–de Gennes form; give it a bias instead."
            )
        cell, hop, contact = (
            _with_holes(normal.cell - shift) + pair,
            _with_holes(normal.hop),
            _with_holes(normal.contact),
        )
        return Lead(cell, hop, contact, normal.bias, kT=normal.kT, charge=charge)

    if normal.spin != (1 if doubled else 2):
        raise InputError(
            f"A system with spin={normal.spin} needs doubled=True if spin is among its orbitals (spin=1), "
            "and spin=2 without it."
        )
    if not isinstance(leads, Mapping | None):
        raise InputError("leads must map numbers of leads to a gap or (gap, phase), as in {0: (0.1, 1.57)}.")
    pairings: list[Any] = [()] * len(normal.leads)
    for k, value in (leads or {}).items():
        k = whole_number(k, "The number of a lead", most=len(normal.leads) - 1)
        pairings[k] = value if isinstance(value, (tuple, list)) and len(value) == 2 else (value,)
    sites = {("site", i): [i] for i in range(normal.size)} | normal.sites
    return System(
        _with_holes(normal.device - shift) + pair,
        [
            superconducting(lead, *given, mu=mu, doubled=doubled)
            for lead, given in zip(normal.leads, pairings)
        ],
        [_drive_with_holes(drive) for drive in normal.drives],
        positions=None if normal.positions is None else np.repeat(normal.positions, 2, axis=0),
        sites={name: [2 * i + half for i in orbitals for half in (0, 1)] for name, orbitals in sites.items()},
        charge=charge,
        doubled=doubled,
    )


def _with_holes(matrix: Sparse) -> Sparse:
    return sparse.kron(matrix, np.diag([1, 0]), "csr") - sparse.kron(matrix.conj(), np.diag([0, 1]), "csr")


def _pair_potential(gap: ArrayLike, phase: ArrayLike, size: int, doubled: bool) -> Sparse:
    gaps, phases = real_array(gap, "The gap"), real_array(phase, "The phase")
    for name, values in (("gap", gaps), ("phase", phases)):
        if len(values) not in (1, size):
            raise InputError(f"The {name} has {len(values)} values, but there are {size} orbitals.")
    if (gaps < 0).any():
        raise InputError(f"The gap must be at least 0, not {gaps.min():g}; a phase of π turns its sign.")
    values = np.broadcast_to(gaps * np.exp(1j * phases), size)
    block = sparse.diags(values)
    if doubled:
        if size % 2 or (values[::2] != values[1::2]).any():
            raise InputError(
                "With doubled=True the orbitals come in pairs ↑, ↓ that share a gap and a phase."
            )
        block = sparse.kron(sparse.diags(values[::2]), [[0, 1], [-1, 0]])
    upper = sparse.kron(block, [[0, 1], [0, 0]], "csr")
    return upper + upper.conj().T


def _drive_with_holes(drive: Drive) -> Any:
    if not isinstance(drive, EntryDrive):
        return drive.waveform, _with_holes(drive.matrix)

    def entries(time: float) -> Array:
        values = drive.function(time)
        return np.r_[values, -np.conj(values)]

    rows, columns = (np.r_[2 * side, 2 * side + 1] for side in (drive.rows, drive.columns))
    return EntryDrive(rows, columns, entries)
