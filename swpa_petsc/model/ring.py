"""The ring of Konôpka and Bokes, with their site numbers."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..numerics.memory import require_memory
from .keywords import explaining_keywords
from .observables import Current
from .system import Lead, System
from .waveforms import as_waveform

__all__ = ["Ring"]

_BYTES_PER_SITE = 300  # at the peak, while its matrices are checked


class Ring(System):
    """Sites 1 … size in a ring. The left lead (sites ≤ 0) meets site 1, the right one site `drain`.

    `bias` lifts the left lead by U(t), and the ring by U(t)/2 (`potential="flat"`) or linearly from
    U(t) at site 1 to 0 at the drain (`"sloped"`). `gate` lifts sites drain+1 … size. `hopping` is
    t_B, `coupling` is t_BS (t_B by default) and `onsite` is ε.

    `site` and `bond` take the paper's numbers. A plain integer in `currents` or `densities` is an orbital,
    counted from 0: orbital k is site k + 1.

    >>> ring = Ring(16, 7, bias=0.5)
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
        if bias is not None:
            bias = as_waveform(bias, "the ring's bias")
            slope = np.interp(sites, [0, drain - 1, size], [1, 0, 1])
            drives.append((bias, sparse.diags(slope if potential == "sloped" else np.full(size, 0.5))))
        if gate is not None:
            drives.append((as_waveform(gate, "the ring's gate"), sparse.diags(1.0 * (sites >= drain))))
        leads = [
            Lead(onsite, hopping, coupling * sparse.eye(1, size, k=vertex), lead_bias)
            for vertex, lead_bias in ((0, bias), (drain - 1, None))
        ]
        angles = np.pi + np.interp(sites, [0, drain - 1, size], [0, np.pi, 2 * np.pi])
        positions = size / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])
        super().__init__(around + around.T + onsite * sparse.eye(size), leads, drives, positions=positions)

    def site(self, number: int) -> int | tuple[int, int, int]:
        """The orbital of the paper's site `number`."""
        number = whole_number(number, "A site number", least=-math.inf)
        if number < 1:
            return (0, -number, 0)
        return number - 1 if number <= self.size else (1, number - self.size - 1, 0)

    def bond(self, a: int, b: int | None = None) -> tuple[Any, Any]:
        """The pair of orbitals for the current from site a to site b (a + 1 by default)."""
        ends = self.site(a), self.site(a + 1 if b is None else b)
        low, high = sorted((a, a + 1 if b is None else b))
        rewired = ((1, self.size), (self.drain, self.size + 1))
        if (low, high) not in rewired and (high != low + 1 or low == self.size):
            raise InputError(f"Sites {low} and {high} of the ring are not a bond: no hopping joins the two.")
        return ends

    def branches(self) -> dict[str, Current]:
        """Observables: the current towards the drain, averaged over the bonds of each branch."""
        paths = {
            "branch_1_to_n": list(range(self.drain)),
            "branch_N_to_n": [0, *range(self.size - 1, self.drain - 2, -1)],
        }
        return {name: Current(zip(path, path[1:]), 1 / (len(path) - 1)) for name, path in paths.items()}
