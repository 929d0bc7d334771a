"""Reads what a feedback watches, often and from few orbitals."""

from collections.abc import Sequence

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..model.meter import Meter
from ..model.observables import Observable
from ..numerics.arrays import Array


class Probe:
    """For `observables` that are among those of the problem's meter.

    `rows` are its orbitals among the problem's watched ones, and `pairs` index into `rows`.
    """

    def __init__(self, problem: Problem, modes: Modes, observables: Sequence[Observable]) -> None:
        self._meter = meter = Meter(problem.region, observables)
        self.rows, self.pairs = np.searchsorted(problem.watched, meter.sites), meter.pairs
        self.driven = meter.driven
        self._offset = np.zeros(len(meter.pairs[0]), complex)
        if modes.offset is not None:
            size = len(problem.watched)
            all_pairs = problem.meter.pairs[0] * size + problem.meter.pairs[1]
            keys = self.rows[meter.pairs[0]] * size + self.rows[meter.pairs[1]]
            self._offset = modes.offset[np.searchsorted(all_pairs, keys)]

    def contract(self, weighted: Array, psi: Array) -> Array:
        """ρ[a, b] = Σ weighted_a conj(ψ_b) on the pairs, from two arrays (…, rows, columns)."""
        a, b = self.pairs
        if len(a) * 8 > len(self.rows) ** 2:  # a product of matrices is then faster than their rows'
            return (weighted @ psi.conj().swapaxes(-1, -2))[..., a, b]
        return np.einsum("...pk,...pk->...p", weighted[..., a, :], psi[..., b, :].conj())

    def read(self, rho: Array, coefficients: Array) -> Array:
        """The values at one time, from the model's ρ on the pairs. A cumulative one gives its rate."""
        return self._meter.read((rho + self._offset)[None], coefficients[None])[0]
