"""The cumulative observables, such as the charge passed, as a tally of a period's map.

Each is the time integral of an observable that is linear in ρ. Over the periods of a map it therefore gains

    tr(C ρ) + c,

where ρ is the state at the start, C is a Hermitian matrix on the modes, and the number c is the part of the
electrons that enter. With M and F as in `period_map.py`, two maps compose as

    C = C₁ + M₁† C₂ M₁,    c = c₁ + c₂ + tr(C₂ F₁).
"""

from typing import NamedTuple

import numpy as np

from ...linalg.operators import DenseMap, adjoint, product
from ...linalg.ranks import summed, together
from ...numerics.arrays import Array
from ..electrons import Electrons
from ..way import Parts
from .period_map import PeriodMap, Tally


class _FirstMoments(NamedTuple):
    """The coefficients of all cumulative observables."""

    matrices: list[Array]  # C, as this rank's rows of modes × modes
    constants: Array  # c


class PassedCharges(Tally):
    """The tally of the run's cumulative observables, of which there are `count`."""

    def __init__(self, parts: Parts) -> None:
        self._problem, self._modes = parts.problem, parts.modes
        self._ranks = parts.modes.ranks
        self._meter = meter = parts.problem.meter
        self.count = int(meter.cumulative.sum())
        self.orbitals = np.unique([side[meter.integrated] for side in meter.pairs])

    def measure(self, nodes: Array, weights: Array, psi: Array, motion: Array) -> _FirstMoments:
        """Integrate Re(z ρ[a, b]), with ρ[a, b] = ψ_a conj(ψ_b), for each pair (a, b) of the meter."""
        size, offset = self._modes.size, self._modes.offset
        rows = self._ranks.own(size)
        matrices = [np.zeros(motion.shape, complex, "F") for _ in range(self.count)]
        constants = np.zeros(self.count)
        with together(self._ranks.world):
            coefficients = self._problem.region.coefficients(nodes)
        for pair in self._meter.integrated:
            psi_a, psi_b = (psi[:, np.searchsorted(self.orbitals, side[pair])] for side in self._meter.pairs)
            rho_entered = (psi_a[:, size:] * psi_b[:, size:].conj()).sum(axis=1)
            if offset is not None:
                rho_entered += offset[pair]
            for k, factors in enumerate(self._factors(pair, weights, coefficients)):
                constants[k] += (factors @ rho_entered).real
                if factors.any():  # C gains the Hermitian part of ψ_b† z ψ_a
                    ket, bra = factors[:, None] * psi_a[:, :size] / 2, psi_b[:, :size]
                    matrices[k] += product(adjoint(np.vstack([bra, ket])[:, rows]), np.vstack([ket, bra]))
        return _FirstMoments(matrices, constants)

    def _factors(self, pair: int, weights: Array, coefficients: Array) -> Array:
        """Return z (cumulative observables, nodes) of one pair of the meter, times the nodes' weights.

        The meter reads Re(z ρ[a, b]), so its readings of ρ[a, b] = 1 and ρ[a, b] = i give z.
        """
        meter = self._meter
        rho = np.zeros((len(weights), len(meter.pairs[0])), complex)
        rho[:, pair] = weights
        of_one = meter.read(rho, coefficients) - meter.offsets
        of_i = meter.read(1j * rho, coefficients) - meter.offsets
        return (of_one - 1j * of_i)[:, meter.cumulative].T

    def compose(self, first: PeriodMap, second: PeriodMap) -> _FirstMoments:
        """Apply the rule at the head of this file."""
        ranks, size = self._ranks, self._modes.size
        earlier, later = first.counts[self], second.counts[self]
        motion = ranks.gather(first.motion, size)
        back = adjoint(motion[:, ranks.own(size)])
        matrices = [
            before + product(back, ranks.gather(product(after, motion), size))
            for before, after in zip(earlier.matrices, later.matrices)
        ]
        traces = np.array([(first.entered.conj() * after).real.sum() for after in later.matrices])
        return _FirstMoments(matrices, earlier.constants + later.constants + summed(ranks.rows, traces))

    def gains(self, period_map: PeriodMap, electrons: Electrons) -> Array:
        """Return tr(C ρ) + c for each observable, given the electrons at the start of the map's periods."""
        moments: _FirstMoments = period_map.counts[self]
        traces = np.zeros(self.count)
        for panel in electrons.panels:
            for k, matrix in enumerate(moments.matrices):
                image = DenseMap(self._ranks, matrix, self._modes.size).apply(panel.amplitudes)
                traces[k] += (panel.amplitudes.conj() * image).real.sum(axis=0) @ panel.weights
        return summed(self._ranks.world, traces) + moments.constants
