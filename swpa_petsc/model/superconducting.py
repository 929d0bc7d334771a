"""Makes the Bogoliubov–de Gennes form of a normal lead or system.

With the normal Hamiltonian h and the singlet pair potential Δ, the particles and holes have

    H = [[h − mu, Δ], [Δ†, −(h − mu)*]].

They are interleaved, so that orbital i becomes the particle 2i and the hole 2i + 1. If spin is among the
orbitals, Δ joins the particle of each spin with the hole of the other, as iσ_y does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..numerics.arrays import Sparse
from .charges import with_holes
from .lead import Lead
from .lists import real_array
from .system import System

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
    """Return the Bogoliubov–de Gennes form of a normal lead or system, with on-site singlet pairing.

    Orbital i becomes the particle 2i and the hole 2i + 1, with H[2i, 2i + 1] = gap · exp(i · phase). With
    `doubled`, that entry joins the particle ↑ with the hole ↓ of a site instead, and its negative joins the
    particle ↓ with the hole ↑. Biases, drives and the leads' temperatures carry over. Energies then count
    from `mu`, so run the result with the default chemical potential 0.

    Parameters
    ----------
    normal : Lead or System
        It must have no `charge`. A System must have spin=2, or spin=1 with `doubled`.
    gap : float or array_like, shape (orbitals,), optional
        The modulus of the pair potential, an energy, for all orbitals or for each. For a System it is that
        of the device alone.
    phase : float or array_like, shape (orbitals,), optional
        Its phase in radians, likewise.
    leads : dict, optional
        For a System: maps the number of a lead to its gap, or to (gap, phase). The other leads stay normal,
        but get holes too.
    mu : float, optional
        The chemical potential, which is subtracted from all on-site energies.
    doubled : bool, optional
        Whether spin is among the orbitals of `normal`, in the order ↑, ↓, ↑, ↓, … The two spins of a site
        must have the same gap and phase.

    Returns
    -------
    Lead or System
        Of the kind of `normal`, with twice the orbitals and with `charge`. A system's `sites` keep their
        names, and ``("site", i)`` names the particle and the hole of orbital i together.

    Examples
    --------
    A Josephson junction with a normal site between two superconducting leads:

    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.5]], [swpa.Lead(0, -1, -1, bias=0.05), swpa.Lead(0, -1, -1)])
    >>> junction = swpa.superconducting(wire, leads={0: (0.1, 1.57), 1: 0.1})
    >>> junction.charge.tolist(), junction.leads[0]
    ([1, -1], <Lead: 2 orbitals a cell, superconducting, biased>)
    """
    if not isinstance(normal, (Lead, System)):
        raise InputError(f"superconducting needs a Lead or a System, not {type(normal).__name__}.")
    if normal.charge is not None:
        raise InputError("superconducting needs a normal lead or system, but this one has a charge already.")
    mu = real_number(mu, "mu")
    pairing = _pair_potential(gap, phase, normal.size, doubled)
    within = normal.cell if isinstance(normal, Lead) else normal.device
    hamiltonian = with_holes(within - mu * sparse.identity(normal.size)) + pairing
    charge = np.tile([1, -1], normal.size)
    if isinstance(normal, Lead):
        if leads is not None:
            raise InputError("leads= belongs to a System; a Lead takes its own gap and phase.")
        if normal.mu not in (None, mu):
            raise InputError(
                "A lead with its own mu has no Bogoliubov–de Gennes form; give it a bias instead."
            )
        hop, contact = with_holes(normal.hop), with_holes(normal.contact)
        return Lead(hamiltonian, hop, contact, normal.bias, kT=normal.kT, charge=charge)

    if normal.spin != (1 if doubled else 2):
        raise InputError(
            f"A system with spin={normal.spin} needs doubled=True if spin is among its orbitals (spin=1), "
            "and spin=2 without it."
        )
    pairings = zip(normal.leads, _gaps_and_phases(leads, len(normal.leads)))
    sites = {("site", i): [i] for i in range(normal.size)} | normal.sites
    return System(
        hamiltonian,
        [superconducting(lead, *gap_and_phase, mu=mu, doubled=doubled) for lead, gap_and_phase in pairings],
        [drive.with_holes() for drive in normal.drives],
        positions=None if normal.positions is None else np.repeat(normal.positions, 2, axis=0),
        sites={name: [2 * i + half for i in orbitals for half in (0, 1)] for name, orbitals in sites.items()},
        charge=charge,
        doubled=doubled,
    )


def _gaps_and_phases(leads: Mapping[int, Any] | None, count: int) -> list[Any]:
    """Return (gap, phase) for each of `count` leads, from the user's mapping."""
    if not isinstance(leads, Mapping | None):
        raise InputError("leads must map numbers of leads to a gap or (gap, phase), as in {0: (0.1, 1.57)}.")
    found: list[Any] = [(0.0, 0.0)] * count
    for key, value in (leads or {}).items():
        k = whole_number(key, "The number of a lead", most=count - 1)
        found[k] = value if isinstance(value, (tuple, list)) and len(value) == 2 else (value, 0.0)
    return found


def _pair_potential(gap: ArrayLike, phase: ArrayLike, size: int, doubled: bool) -> Sparse:
    """Return the part of H that holds Δ and Δ†, for `size` normal orbitals."""
    gaps, phases = real_array(gap, "The gap"), real_array(phase, "The phase")
    for name, values in (("gap", gaps), ("phase", phases)):
        if len(values) not in (1, size):
            raise InputError(f"The {name} has {len(values)} values, but there are {size} orbitals.")
    if (gaps < 0).any():
        raise InputError(f"The gap must be at least 0, not {gaps.min():g}; a phase of π turns its sign.")
    values = np.broadcast_to(gaps * np.exp(1j * phases), size)
    delta = sparse.diags(values)
    if doubled:
        if size % 2 or (values[::2] != values[1::2]).any():
            raise InputError(
                "With doubled=True the orbitals come in pairs ↑, ↓ that share a gap and a phase."
            )
        delta = sparse.kron(sparse.diags(values[::2]), [[0, 1], [-1, 0]])
    particle_hole = sparse.kron(delta, [[0, 1], [0, 0]], "csr")
    return particle_hole + particle_hole.conj().T
