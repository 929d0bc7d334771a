"""Resolves a cluster of very narrow levels into its poles, however many they are and however close.

All states of the cluster are taken together in the projection of `projection.py`, whose small matrix has the
levels and widths as its eigenvalues. Newton's method moves the projection onto each level in turn. Rounding
moves a level by its *noise*, and levels against each other by their *resolution*. Levels that are closer than
that count as degenerate. The safety factors below are empirical.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..leads.wires import ROUNDING
from ..numerics.arrays import Array
from .open_matrix import adjoint
from .open_system import OpenSystem
from .projection import NEIGHBOURS, ProjectedLevels, Projection

BOUND_WIDTH = 1e-22  # in energy units: a state that leaks more slowly counts as bound
MARGIN = 10  # a safety factor on what rounding could have made of a zero
_SAMPLED_WIDTH = 1e-4  # of the projection's radius: the width at which a bound state is sampled
_NEWTON_STEPS = 5
_CONVERGED = 10  # Newton's method ends within the width over this, or within the noise
_OUTSKIRTS = 10  # radii up to which an eigenvalue of the projection is taken for a pole
_SLOPE_ERROR = 1e-9  # the relative error of the leads' part of dA/dE, with which a level is continued
_LEAST_SLOPE_ERROR = 50 * ROUNDING  # that error for a state that lies wholly in the region
_ORIGINS = np.array([1.13, -1.71, 2.93, -4.37]) * 1e-3  # any small offsets, in units of a cluster's extent
_ALIKE = 1e-9  # fillings that differ by less are equal but for rounding


class Pole(NamedTuple):
    """A pole of the Green function on or just below the real axis, at E = energy + residual."""

    energy: float
    residual: float  # below the spacing of floats near `energy`
    reach: float  # the scale on which G varies there; 0 for a pole that sits on a threshold
    width: float  # the half width of the narrowest state there; 0 if one is bound
    noise: float  # by how much rounding moves the level
    projection: Projection | None = None  # if the pole is too narrow for plain solves
    bound: Array | None = None  # (size, states): the bound states on the region, if there are any
    filling_error: float = 0.0  # that rounding may leave in the filling of its states

    def above(self, energies: Array | float) -> Array:
        """Return how far the pole lies above these energies, with all digits."""
        return np.asarray((self.energy - energies) + self.residual)


class Cluster(NamedTuple):
    """The levels of `system` within about `radius` of `energy`, which rounding moves by `noise`."""

    system: OpenSystem
    energy: float
    radius: float
    noise: float
    to_threshold: float  # the distance to the nearest threshold
    fillings: Callable[[float], Array]  # those of the open channels at an energy

    def poles(self, states: Array) -> list[Pole]:
        """Return a pole for each level that the `states` (extent, states) span. Degenerate ones share one."""
        system, noise = self.system, self.noise
        # This step balances the rounding of a difference against the curvature near a threshold.
        slope = system.slope(self.energy, min(np.cbrt(noise * self.to_threshold**2), self.to_threshold / 4))
        # All levels are continued from one origin. Right on a pole, a solve would blur the others.
        first = ProjectedLevels(system, states, slope, self.energy + self.radius * _ORIGINS[0])
        origin = ProjectedLevels(system, first.states, slope, first.energy + self._clear_offset(first))
        visited = [origin]
        found: list[tuple[Pole, float]] = []

        def is_known(levels: ProjectedLevels, z: complex) -> bool:
            """Return whether the pole at z from the energy of `levels` belongs to one that was found."""
            return any(abs(pole.above(levels.energy) - z.real) <= extent - z.imag for pole, extent in found)

        def is_centred(z: complex) -> bool:
            """Return whether a projection from which the pole lies at z is close enough to it."""
            return abs(z.real) <= max(noise, -z.imag / _CONVERGED)

        for z in sorted(origin.poles()[0], key=lambda z: -z.imag):
            if is_known(origin, z) or abs(z) > min(_OUTSKIRTS * self.radius, self.to_threshold / 2):
                continue
            levels = min(visited, key=lambda other: abs(other.energy - origin.energy - z.real))
            z = levels.nearest_pole(z - (levels.energy - origin.energy))
            for _ in range(_NEWTON_STEPS):
                if is_centred(z):
                    break
                before = levels.energy
                levels = ProjectedLevels(system, origin.states, slope, before + z.real, origin)
                z = levels.nearest_pole(z - (levels.energy - before))
                visited.append(levels)
            if is_centred(z) and not is_known(levels, z):
                slope_error = max(_SLOPE_ERROR * (1 - levels.weight), _LEAST_SLOPE_ERROR)
                resolution = levels.relative_noise(noise) + slope_error * abs(levels.energy - origin.energy)
                found.append(self._pole(levels, z, resolution))
        return [pole for pole, _ in found]

    def _clear_offset(self, levels: ProjectedLevels) -> float:
        """Return an offset from the energy of `levels` that lies beside their nearest pole, but on none."""
        rough = levels.poles()[0].real
        extent = max(min(np.ptp(rough), self.radius), NEIGHBOURS * self.noise)
        return max(min(rough, key=abs) + _ORIGINS * extent, key=lambda offset: np.abs(rough - offset).min())

    def _pole(self, levels: ProjectedLevels, z: complex, resolution: float) -> tuple[Pole, float]:
        """Return the pole at about z from the energy of `levels`, and how far from it states belong to it."""
        # Make the levels within the resolution exactly degenerate, and count from the narrowest state there.
        detunings = levels.detunings + z.real
        equal = np.abs(detunings) <= resolution
        detunings[equal] = detunings[equal].sum() / max(equal.sum(), 1)
        poles, _ = levels.poles(detunings)
        shift = min(poles, key=lambda pole: (abs(pole.real) > resolution - z.imag / 3, -pole.imag)).real
        detunings += shift
        poles, vectors = levels.poles(detunings)

        # Rounding lets a bound state leak: into the continuum, through its neighbours, and in the SVD.
        others = poles[np.abs(poles) > MARGIN * resolution]
        into_continuum = self.noise**2 * levels.background
        through_others = (3 * resolution) ** 2 * float((-others.imag / np.abs(others) ** 2).sum())
        false_width = max(
            BOUND_WIDTH * self.system.unit * levels.weight,
            MARGIN**2 * into_continuum + through_others,
            MARGIN * ROUNDING * float(np.abs(poles).max()) if len(poles) > 1 else 0.0,
        )
        _, sizes, right = np.linalg.svd(levels.effective_hamiltonian(detunings))
        bound = adjoint(right[sizes < false_width])
        leaking = np.argsort(np.abs(poles))[bound.shape[1] :]
        reach = float(
            np.abs(poles[leaking]).min(initial=_SAMPLED_WIDTH * self.radius if bound.size else np.inf)
        )
        damping = reach * bound @ adjoint(bound)
        projection = Projection(
            levels.states,
            levels.slopes,
            np.diag(detunings),
            damping,
            self.radius,
            self.noise,
            into_continuum,
            reach,
        )

        energy = levels.energy + (z.real + shift)
        residual = (levels.energy - energy) + (z.real + shift)
        error = 0.0
        if len(leaking) > 1:
            couplings = np.linalg.lstsq(vectors, levels.couplings, rcond=None)[0][leaking]
            error = min(
                resolution * _sensitivity(poles[leaking], couplings, self.fillings(levels.energy)), 1.0
            )
        if not bound.size:
            return Pole(energy, residual, reach, reach, self.noise, projection, None, error), resolution
        on_region = levels.right[: self.system.size] @ bound
        pole = Pole(energy, residual, reach, 0.0, self.noise, projection, on_region, error)
        return pole, max(resolution, false_width)


def _sensitivity(poles: Array, couplings: Array, fillings: Array) -> float:
    """Return how fast the filling of states with these `poles` changes when an energy mixes two of them.

    `couplings` (states, channels) join them to channels with these `fillings`. Mixing does nothing to states
    that are filled alike and have no coherence.
    """
    overlaps = couplings @ adjoint(couplings)
    electrons = (couplings * fillings) @ adjoint(couplings)
    norms = np.maximum(np.diag(overlaps).real, np.finfo(float).tiny)
    filled = np.diag(electrons).real / norms
    roots = np.sqrt(norms)
    coherence = np.abs(electrons - overlaps * (filled[:, None] + filled) / 2) / np.outer(roots, roots)
    contrast = np.abs(filled[:, None] - filled) + 2 * coherence
    contrast[contrast <= _ALIKE] = 0
    return float((contrast / np.abs(poles[:, None] - poles.conj())).max())
