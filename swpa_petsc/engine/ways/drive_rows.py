"""Finds the few rows of the active space through which the varying terms of H act.

A gate or a driven bond changes only a few rows of v, the Hamiltonian in the active space. A lead's bias U(t)
lifts all the lead's modes, but a change of gauge moves it onto the contact. With P the projector on the
lifted rows and φ = ∫U dt, the gauge X = exp(−iφP) X′ leaves of the bias only

    (exp(iφ) − 1) B E† + its adjoint,    B = P v E,

where the columns of E pick the few rows outside P that are coupled to P.

A basis gives v only as a product with vectors, so all these rows are found from the product with a random
vector, whose entries cannot cancel.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.ranks import agreed
from ...numerics.arrays import Array
from ..span import Span
from ..way import Parts

_ZERO = 1e-13  # an entry of v, in energy units, or of ψ, that is only rounding
_GENERIC_PHASE = 0.37  # an arbitrary fraction of the period, at which no coupling vanishes by symmetry


class GaugedBias(NamedTuple):
    """The bias of one `lead`, moved onto its contact."""

    lead: int
    lifted: Array  # P, as a mask of the active rows
    watched: Array  # a mask of the watched orbitals that the bias lifts
    outer: Array  # the rows that E picks
    inner: Array  # the rows in which B is not zero


class DriveRows(NamedTuple):
    """Where the varying terms act, once the `biases` are gauged onto their contacts."""

    biases: list[GaugedBias]
    driven: Array  # the rows in which anything but those biases changes v

    @property
    def rank(self) -> int:
        """The rank of the whole drive: one for each driven row, and one for each column of E and of B."""
        return len(self.driven) + sum(2 * len(bias.outer) for bias in self.biases)

    @property
    def rows(self) -> Array:
        """All active rows that the drive involves, rising."""
        contacts = [rows for bias in self.biases for rows in (bias.outer, bias.inner)]
        return np.unique(np.concatenate([self.driven, *contacts]))


def apply_hamiltonian(parts: Parts, phase: float, coefficients: Array, block: Array) -> Array:
    """Return v · block at the time `phase` after a remap. Every rank has all rows of both blocks."""
    modes, ranks = parts.modes, parts.modes.ranks
    generator = modes.generator(np.array([phase]), coefficients)
    return 1j * parts.flow.unit * ranks.gather(generator.apply(block[ranks.own(modes.active)]), modes.active)


def find_drive_rows(parts: Parts, span: Span) -> DriveRows:
    """Return the rows through which the span's varying terms act.

    A bias is gauged only if it neither touches an earlier one nor lifts a part of a watched orbital. Of any
    other bias, all rows count as driven.
    """
    modes, flow, random = parts.modes, parts.flow, np.random.default_rng(0)
    vector = np.exp(2j * np.pi * random.random(modes.active))
    phase = _GENERIC_PHASE * (span.end - span.start)

    def image(column: Array, change: Array | float = 0.0) -> Array:
        """Return v · column, with `change` added to the constant coefficients."""
        return apply_hamiltonian(parts, phase, span.steady + change, column[:, None])[:, 0]

    def reached_rows(mask: Array) -> Array:
        """Return a mask of the rows to which v couples the rows in `mask`."""
        return np.abs(image(vector * mask)) > _ZERO * flow.unit

    def reached_orbitals(mask: Array) -> Array:
        """Return a mask of the watched orbitals that overlap with the rows in `mask`."""
        column = (vector * mask)[modes.ranks.own(modes.active), None]
        return np.abs(flow.sample(column, np.array([phase]))[:, 0]) > _ZERO

    undriven = image(vector)
    change = span.varying * random.uniform(0.5, 1, len(span.steady)) * flow.unit_coefficients
    remainder = image(vector, change) - undriven
    biases: list[GaugedBias] = []
    for lead in np.flatnonzero(span.varying[: len(parts.problem.system.leads)]).tolist():
        only_bias = np.where(np.arange(len(change)) == lead, change, 0)
        lift = (image(vector, only_bias) - undriven) / vector / change[lead]  # 1 within P, and 0 outside
        lifted = np.abs(lift - 1) < 1 / 2
        outer, inner = ~lifted & reached_rows(lifted), lifted & reached_rows(~lifted)
        watched = reached_orbitals(lifted)
        touches_another = any((lifted | outer)[other.lifted].any() for other in biases)
        if not touches_another and not reached_orbitals(~lifted)[watched].any():
            biases.append(GaugedBias(lead, lifted, watched, np.flatnonzero(outer), np.flatnonzero(inner)))
            remainder -= change[lead] * vector * lifted
    driven = np.flatnonzero(np.abs(remainder) > _ZERO * flow.unit)
    return agreed(modes.ranks.world, DriveRows(biases, driven))
