"""The part of the modes that meets the device within a number of periods.

Away from the active space Q an electron only undergoes the free remap B, which includes the phases of
constant biases. So within p periods only the span Z of

    Q, B†Q, B†²Q, …, B†ᵖ⁻¹Q

is scattered. That is a block Krylov space. Its blocks overlap so much that each adds only a few directions,
which are found by a randomised range finder (Halko, Martinsson and Tropp, SIAM Review 53, 217, 2011).
"""

import numpy as np

from ... import costs
from ...linalg.factorise import orthonormal_range, project_out
from ...linalg.operators import linear_map, product
from ...numerics.arrays import Array, Sparse, unit_rows
from ..way import Parts

_SAME_PHASE = 1e-11  # phase factors of the biases that differ by less than this differ by rounding
_ROUNDING = 1e-13  # a direction of smaller weight is made of rounding errors
_SPARE_MIXTURES = 16  # random mixtures beyond the number of directions that the previous period added
_OVERSAMPLING = 8  # mixtures that must add nothing, as evidence that the others have found all directions
_SURVIVING = 0.5  # the norm that a true new direction keeps when Z is projected out of it a second time


class InteractingSpace:
    """Builds Z, and keeps the last one for all leaps at the same biases that are no longer."""

    def __init__(self, parts: Parts) -> None:
        self._modes, self._ranks = parts.modes, parts.modes.ranks
        # A bound state meets what Z lacks in every leap, so a long run must keep more than ψ alone needs.
        allowed = min(parts.flow.interpolation_error, parts.accuracy * costs.ways.LONGEST_LEAP)
        self._drop = max(allowed, _ROUNDING)
        self._bias_phases = np.empty(0)
        self._columns = np.empty((0, 0), complex)
        self._widths: list[int] = []  # the first `_widths[p - 1]` columns serve p periods

    def columns(self, remap: Sparse, bias_phases: Array, periods: int) -> Array:
        """Return orthonormal columns (this rank's modes, width) that span Z for so many `periods`.

        `remap` is B, and `bias_phases` are the factors that it includes for each mode.
        """
        if len(self._widths) < periods or np.abs(self._bias_phases - bias_phases).max() >= _SAME_PHASE:
            self._build(remap, periods)
            self._bias_phases = bias_phases
        return self._columns[:, : self._widths[periods - 1]]

    def _build(self, remap: Sparse, periods: int) -> None:
        """Start from Q, and add the new directions of one earlier period after the other."""
        modes, ranks = self._modes, self._ranks
        identity = unit_rows(np.arange(modes.active)[ranks.own(modes.active)], modes.active)
        self._columns, self._widths = modes.expand.apply(identity), [modes.active]
        back = linear_map(ranks, remap.conj().T)
        preimage = self._columns * modes.relevance
        mixtures = modes.active
        for _ in range(periods - 1):
            preimage = back.apply(preimage)
            added = self._new_directions(preimage, mixtures)
            if added.shape[1]:  # normalising weak directions has magnified their rounding errors
                added = self._range_beyond(added, _SURVIVING)
            self._columns = np.asfortranarray(np.hstack([self._columns, added]))
            self._widths.append(self._columns.shape[1])
            mixtures = added.shape[1] + _SPARE_MIXTURES

    def _new_directions(self, block: Array, mixtures: int) -> Array:
        """Return the directions of `block` that Z lacks, from `mixtures` of its columns if those suffice."""
        if mixtures < block.shape[1]:
            phases = np.random.default_rng(mixtures).random((block.shape[1], mixtures))
            mixed = product(block, np.exp(2j * np.pi * phases) / np.sqrt(mixtures))
            added = self._range_beyond(mixed, self._drop)
            if added.shape[1] <= mixtures - _OVERSAMPLING:
                return added
        return self._range_beyond(block, self._drop)

    def _range_beyond(self, block: Array, drop: float) -> Array:
        """Return orthonormal columns for the part of `block` outside Z, down to the singular value `drop`."""
        vectors, _ = orthonormal_range(self._ranks, project_out(self._ranks, self._columns, block), drop)
        return vectors
