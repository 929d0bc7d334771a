"""Reads what a feedback watches, often and from few orbitals."""

from collections.abc import Sequence

import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..model.loop import reading_scales
from ..model.meter import Meter
from ..model.observables import Observable
from ..numerics.arrays import Array

_FEW_PAIRS = 100  # up to which a dense product is faster than the meter's sparse one


class Probe:
    """For `observables` that are among those of the problem's meter.

    `rows` are its orbitals among the problem's watched ones, and `pairs` index into `rows`.
    """

    def __init__(self, problem: Problem, modes: Modes, observables: Sequence[Observable]) -> None:
        self._meter = meter = Meter(problem.region, observables)
        self.rows, self.pairs = np.searchsorted(problem.watched, meter.sites), meter.pairs
        self.driven, self._diagonal = meter.driven, np.array_equal(*meter.pairs)
        self._offset = np.zeros(len(meter.pairs[0]), complex)
        self.watched, self.scales = len(problem.watched), reading_scales(observables, problem.system)
        few = len(self._offset) <= _FEW_PAIRS and not self.driven
        self._fixed = self.weights(np.zeros(problem.region.driven)) if few else None
        if modes.offset is not None:
            size = len(problem.watched)
            all_pairs = problem.meter.pairs[0] * size + problem.meter.pairs[1]
            keys = self.rows[meter.pairs[0]] * size + self.rows[meter.pairs[1]]
            self._offset = modes.offset[np.searchsorted(all_pairs, keys)]

    def contract(self, weighted: Array, psi: Array) -> Array:
        """ρ[a, b] = Σ weighted_a conj(ψ_b) on the pairs, from two arrays (…, rows, columns)."""
        a, b = self.pairs
        if self._diagonal:
            return np.einsum("...pk,...pk->...p", weighted, psi.conj())
        if len(a) * 8 > len(self.rows) ** 2:  # a product of matrices is then faster than their rows'
            return (weighted @ psi.conj().swapaxes(-1, -2))[..., a, b]
        return np.einsum("...pk,...pk->...p", weighted[..., a, :], psi[..., b, :].conj())

    def read(self, rho: Array, coefficients: Array) -> Array:
        """The readings, at one time or at several, from the model's ρ. A cumulative one gives its rate."""
        if rho.ndim == 2:
            return self._meter.read(rho + self._offset, coefficients)
        if self._fixed is not None:
            return np.asarray(self._fixed.dot(rho + self._offset).real + self._meter.offsets)
        return self._meter.read((rho + self._offset)[None], coefficients[None])[0]

    def weights(self, coefficients: Array) -> Array:
        """w (readings, pairs), such that the readings change by Re(w · δρ)."""
        units = np.eye(len(self._offset))
        real, imaginary = (
            self._meter.read(k * units, coefficients[None]) - self._meter.offsets for k in (1, 1j)
        )
        return np.asarray(real - 1j * imaginary).T
