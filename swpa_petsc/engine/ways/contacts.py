"""Where the drives that vary act in the active space, with the leads' biases gauged onto their contacts.

With P the modes that a bias U lifts and φ = ∫U dt, the gauge X = exp(−iφP) X′ leaves of that bias only
(e^{iφ} − 1) B E† and its adjoint. E picks the few rows outside P that are coupled to it, and B = P v E.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.ranks import agreed
from ...numerics.arrays import Array
from ..span import Span
from ..way import Parts

_ZERO = 1e-13  # an entry of v, in energy units, that counts as none


class Gauge(NamedTuple):
    lead: int
    lifted: Array  # P, as a mask of the active rows
    watched: Array  # the same for the watched orbitals
    outer: Array  # the rows of E
    inner: Array  # those in which B is not zero


class Contacts(NamedTuple):
    gauges: list[Gauge]
    driven: Array  # the rows in which anything else changes

    @property
    def rank(self) -> int:
        return len(self.driven) + sum(2 * len(gauge.outer) for gauge in self.gauges)

    @property
    def rows(self) -> Array:
        return np.unique(
            np.concatenate([self.driven, *(rows for g in self.gauges for rows in (g.outer, g.inner))])
        )


def acted(parts: Parts, phase: float, coefficients: Array, block: Array) -> Array:
    """v · block, with all rows of both on every rank."""
    modes, ranks = parts.modes, parts.modes.ranks
    generator = modes.generator(np.array([phase]), coefficients)
    return 1j * parts.flow.unit * ranks.gather(generator.apply(block[ranks.own(modes.active)]), modes.active)


def find_contacts(parts: Parts, span: Span) -> Contacts:
    """By the action of v on a random vector. A bias that is no plain projector is left among the rest."""
    modes, unit, rng = parts.modes, parts.flow.unit, np.random.default_rng(0)
    probe, phase = np.exp(2j * np.pi * rng.random((modes.active, 1))), 0.37 * (span.end - span.start)

    def response(coefficients: Array, vector: Array = probe) -> Array:
        return acted(parts, phase, coefficients, vector)[:, 0]

    def psi(vector: Array) -> Array:
        return parts.flow.sample(vector[modes.ranks.own(modes.active)], np.array([phase]))[:, 0]

    rest = response(span.steady)
    trial = span.varying * rng.uniform(0.5, 1, len(span.steady)) * parts.flow.unit_coefficients
    remainder = response(span.steady + trial) - rest
    gauges: list[Gauge] = []
    for lead in np.flatnonzero(span.varying[: len(parts.problem.system.leads)]).tolist():
        alone = trial * (np.arange(len(trial)) == lead)
        lifted = np.abs((response(span.steady + alone) - rest) / probe[:, 0] / trial[lead] - 1) < 0.5
        inside, outside = probe * lifted[:, None], probe * ~lifted[:, None]
        watched = np.abs(psi(inside)) > _ZERO
        outer = ~lifted & (np.abs(response(span.steady, inside)) > _ZERO * unit)
        inner = lifted & (np.abs(response(span.steady, outside)) > _ZERO * unit)
        meets = any((lifted | outer)[other.lifted].any() for other in gauges)
        if not meets and not (np.abs(psi(outside)[watched]) > _ZERO).any():
            gauges.append(Gauge(lead, lifted, watched, np.flatnonzero(outer), np.flatnonzero(inner)))
            remainder -= trial[lead] * inside[:, 0]
    return agreed(modes.ranks.world, Contacts(gauges, np.flatnonzero(np.abs(remainder) > _ZERO * unit)))
