"""Reads the observables that a feedback needs at every stage of a step.

They are few and lie on few orbitals, so they get a meter of their own beside that of the whole run. Their
values are called *readings*. The reading of a cumulative observable is its rate.
"""

from collections.abc import Sequence

import numpy as np

from .. import costs
from ..bases.modes import Modes
from ..bases.problem import Problem
from ..model.loop import reading_scales
from ..model.meter import Meter
from ..model.observable import Observable
from ..numerics.arrays import Array


class Probe:
    """The meter for some `observables`, all of which the problem's own meter must have too.

    `rows` are its orbitals, as indices into the problem's watched ones. `pairs` are the two arrays of indices
    into `rows` on which it needs ρ. It is `driven` if a reading depends on the coefficients of H, as the
    current through a driven bond does. `scales` are the natural sizes of the readings.
    """

    def __init__(self, problem: Problem, modes: Modes, observables: Sequence[Observable]) -> None:
        self._meter = meter = Meter(problem.region, observables)
        self.rows = np.searchsorted(problem.watched, meter.sites)
        self.pairs = meter.pairs
        self.driven = meter.driven
        self.scales = reading_scales(observables, problem.system)
        self._is_diagonal = np.array_equal(*meter.pairs)
        self._offset = np.zeros(len(meter.pairs[0]), complex)  # the constant that the basis adds to ρ
        if modes.offset is not None:
            size = len(problem.watched)
            all_pairs = problem.meter.pairs[0] * size + problem.meter.pairs[1]
            own_pairs = self.rows[meter.pairs[0]] * size + self.rows[meter.pairs[1]]
            self._offset = modes.offset[np.searchsorted(all_pairs, own_pairs)]
        is_small = len(self._offset) <= costs.feedback.FEW_PAIRS and not self.driven
        self._fixed_weights = self.weights(np.zeros(problem.region.driven)) if is_small else None

    def contract(self, weighted: Array, psi: Array) -> Array:
        """Return Σ_k weighted[a, k] conj(ψ[b, k]) on the pairs (a, b), from two arrays (…, rows, columns)."""
        a, b = self.pairs
        if self._is_diagonal:
            return np.einsum("...pk,...pk->...p", weighted, psi.conj())
        if costs.feedback.worth_whole_matrix(len(a), len(self.rows)):
            return (weighted @ psi.conj().swapaxes(-1, -2))[..., a, b]
        return np.einsum("...pk,...pk->...p", weighted[..., a, :], psi[..., b, :].conj())

    def read(self, rho: Array, coefficients: Array) -> Array:
        """Return the readings from ρ on the pairs and the coefficients of H, at one time or at several."""
        if rho.ndim == 2:
            return self._meter.read(rho + self._offset, coefficients)
        if self._fixed_weights is not None:
            return np.asarray(self._fixed_weights.dot(rho + self._offset).real + self._meter.offsets)
        return self._meter.read((rho + self._offset)[None], coefficients[None])[0]

    def weights(self, coefficients: Array) -> Array:
        """Return w (readings, pairs), such that a change δρ changes the readings by Re(w · δρ)."""
        units = np.eye(len(self._offset))
        real, imaginary = (
            self._meter.read(factor * units, coefficients[None]) - self._meter.offsets for factor in (1, 1j)
        )
        return np.asarray(real - 1j * imaginary).T
