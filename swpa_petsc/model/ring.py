"""The ring of M. Konôpka and P. Bokes, "Stroboscopic wave packet description of time-dependent currents
through ring-shaped nanostructures", with their site numbers.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..numerics.memory import require_memory
from .keywords import explaining_keywords
from .lead import Lead
from .observables import Current
from .system import System
from .waveforms import as_waveform

__all__ = ["Ring"]

_BYTES_PER_SITE = 300  # at the peak, while its matrices are checked


class Ring(System):
    """A ring of atoms between two chains, with one orbital on each site and spin 2.

    Sites are numbered as in the paper of Konôpka and Bokes. Sites 1 … `size` form the ring. Lead 0, on the
    left, has the sites 0, −1, … and meets site 1. Lead 1, on the right, has the sites size + 1, size + 2, …
    and meets site `drain`.

    The methods `site` and `bond` take these numbers. A plain integer in `currents` or `densities` is an
    orbital, counted from 0: orbital k is site k + 1.

    Parameters
    ----------
    size : int
        The number of sites in the ring, at least 3.
    drain : int
        The site at which the right lead is attached, from 2 to `size`.
    bias : Waveform, callable or float, optional
        The energy U(t) by which the left lead is lifted. The ring follows it as `potential` says.
    gate : Waveform, callable or float, optional
        The energy by which the sites drain + 1 … size of one branch are lifted.
    coupling : float, optional
        The matrix element between each lead and the ring, the paper's t_BS. By default it is `hopping`.
    potential : {"flat", "sloped"}, optional
        Whether the bias lifts the whole ring by U/2, or falls linearly along both branches from U at site 1
        to 0 at the drain.
    hopping : float, optional
        The matrix element between neighbours in the ring and in the leads, with its sign: the paper's t_B.
    onsite : float, optional
        The on-site energy of all sites, the paper's ε.

    Attributes
    ----------
    drain : int
        As given. The other attributes are those of `System`.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> ring = swpa.Ring(16, 7, bias=0.5)
    >>> ring.bond(1, 16)
    (0, 15)
    >>> ring.bond(120)
    ((1, 103, 0), (1, 104, 0))
    """

    @explaining_keywords
    def __init__(
        self,
        size: int,
        drain: int,
        *,
        bias: Any = None,
        gate: Any = None,
        coupling: float | None = None,
        potential: str = "flat",
        hopping: float = -1.0,
        onsite: float = 0.0,
    ) -> None:
        size = whole_number(size, "The ring's size", least=3)
        self.drain = whole_number(drain, "The ring's drain", least=2, most=size)
        hopping, onsite = real_number(hopping, "hopping"), real_number(onsite, "onsite")
        coupling = hopping if coupling is None else real_number(coupling, "coupling")
        if potential not in ("flat", "sloped"):
            raise InputError(f'potential must be "flat" or "sloped", not {potential!r}.')

        require_memory(_BYTES_PER_SITE * size, f"A ring of {size:.3g} sites")
        sites = np.arange(size)
        around = sparse.csr_matrix((np.full(size, hopping), (sites, (sites + 1) % size)))
        drives = []
        vertices = [0, drain - 1, size]  # once around the ring: the source, the drain and the source again
        if bias is not None:
            bias = as_waveform(bias, "the ring's bias")
            slope = np.interp(sites, vertices, [1, 0, 1])
            drives.append((bias, sparse.diags(slope if potential == "sloped" else np.full(size, 0.5))))
        if gate is not None:
            drives.append(
                (as_waveform(gate, "the ring's gate"), sparse.diags(np.where(sites >= drain, 1.0, 0.0)))
            )
        leads = [
            Lead(onsite, hopping, coupling * sparse.eye(1, size, k=vertex), lead_bias)
            for vertex, lead_bias in ((0, bias), (drain - 1, None))
        ]
        # In pictures the source is on the left and the drain opposite to it.
        angles = np.pi + np.interp(sites, vertices, [0, np.pi, 2 * np.pi])
        positions = size / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
        super().__init__(around + around.T + onsite * sparse.eye(size), leads, drives, positions=positions)

    def site(self, number: int) -> int | tuple[int, int, int]:
        """Return the orbital of a site, for use in observables.

        Parameters
        ----------
        number : int
            The paper's number of the site, in the ring or in a lead.

        Returns
        -------
        int or tuple
            The index in the device, or (lead, cell, 0) for a site of a lead.
        """
        number = whole_number(number, "A site number", least=-math.inf)
        if number < 1:
            return (0, -number, 0)
        return number - 1 if number <= self.size else (1, number - self.size - 1, 0)

    def bond(self, a: int, b: int | None = None) -> tuple[Any, Any]:
        """Return the pair of orbitals for the current from one site to a neighbour.

        Parameters
        ----------
        a : int
            The paper's number of the site that the current leaves.
        b : int, optional
            That of the site which it enters; a + 1 by default. A hopping must join the two.

        Returns
        -------
        tuple
            Two orbitals, for `currents` or `Current`.
        """
        source = self.site(a)
        b = a + 1 if b is None else b
        target = self.site(b)
        low, high = sorted((a, b))
        # Consecutive sites are joined, except that the ring closes and the right lead starts at the drain.
        rewired = ((1, self.size), (self.drain, self.size + 1))
        if (low, high) not in rewired and (high != low + 1 or low == self.size):
            raise InputError(f"Sites {low} and {high} of the ring are not a bond: no hopping joins the two.")
        return source, target

    def branches(self) -> dict[str, Current]:
        """Return the current towards the drain in each branch, averaged over the bonds of that branch.

        Returns
        -------
        dict of Current
            For `observables`. "branch_1_to_n" runs through the sites 1, 2, … drain, and "branch_N_to_n"
            through 1, size, size − 1, … drain.
        """
        paths = {
            "branch_1_to_n": list(range(self.drain)),
            "branch_N_to_n": [0, *range(self.size - 1, self.drain - 2, -1)],
        }
        return {name: Current(zip(path, path[1:]), 1 / (len(path) - 1)) for name, path in paths.items()}
