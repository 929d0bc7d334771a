"""Finds the poles of the Green function that lie on or just below the real axis.

A secant method closes in on one pole from above. If it is wide enough to be sampled, that is all. Otherwise
all states within a small radius of it are taken together, however many and however close. Their levels and
widths are the eigenvalues of the small matrix of `projection.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..numerics.arrays import Array, Sparse
from .open_system import ROUNDING, OpenSystem, adjoint
from .projection import NEIGHBOURS, Projection, feeding, hermitian, left_states, relevance

NEVER = 1e-22  # in energy units: a state that leaks more slowly counts as bound
NEARBY = 1e-3  # in energy units: a threshold further from a pole is no trouble
_SAMPLED = 1e9  # noises: a plain solve is good to nine digits this far from every pole
_MARGIN = 10  # noises: what rounding could have made of a zero
_BOUND_WIDTH = 1e-4  # of the projection's radius: the width at which a bound state is sampled
_MOST_STATES = 64  # in a projection that need not hold every bound state
_SECANT_STEPS, _NEWTON_STEPS = 14, 5
_ZOOM = 30  # a range of energies is looked at from this much closer to the axis than it is wide
_ON_THRESHOLD = 1e3  # noises: a level this close to a threshold cannot be told from it
_LEAST_RADIUS = 1e4  # noises, of a projection
_SLOPE_ERROR = (
    1e-9  # relative error of the leads' part of dA/dE, with which one level is continued to another
)
_TEST_OFFSETS = np.array([-731.3, 419.7, 1093.1])  # noises: energies at which the solves round differently
_ORIGINS = np.array([1.13, -1.71, 2.93, -4.37]) * 1e-3  # offsets of a cluster's origin, in its own extent
_ALIKE = 1e-9  # fillings that differ by less are equal but for rounding
_TAIL_LEAK = 1e3  # times its weight in the leads and distance^(3/2): what a bound state seems to leak nearby


class Pole(NamedTuple):
    """Near E = energy + residual the Green function varies on the scale `reach`.

    The residual is below the spacing of floats. `width` is the half width of the narrowest state there, and
    0 if one is bound. Rounding moves the level by `noise`. `bound` (size, states) are the bound states on
    the region, and `doubt` is the error that rounding may leave in a filling. A pole that sits on a
    threshold has no reach.
    """

    energy: float
    residual: float
    reach: float
    width: float
    noise: float
    projection: Projection | None = None
    bound: Array | None = None
    doubt: float = 0.0

    def above(self, energies: Array | float) -> Array:
        """How far it lies above these energies, with all digits."""
        return np.asarray((self.energy - energies) + self.residual)


class PoleFinder:
    """`thresholds` are those near the energies of interest. With `every_bound_state`, none is left out of a
    pole's `bound`, however degenerate. `fillings` gives those of the open channels at an energy.
    """

    def __init__(
        self,
        system: OpenSystem,
        thresholds: Array,
        fillings: Callable[[float], Array],
        every_bound_state: bool,
    ) -> None:
        self._system, self._thresholds, self._fillings = system, thresholds, fillings
        self._every_bound_state = every_bound_state

    def _to_threshold(self, energy: float) -> float:
        return float(np.abs(self._thresholds - energy).min(initial=NEARBY * self._system.unit))

    def _radius(self, energy: float, noise: float) -> float:
        """Within which poles are taken together. It stays clear of the thresholds, where it can."""
        return min(_SAMPLED * noise, max(self._to_threshold(energy) / 10, _LEAST_RADIUS * noise))

    def near(self, guess: float, distance: float) -> list[Pole]:
        """The pole within `distance` of `guess` and its close neighbours, or none."""
        system = self._system
        z, height, vector = complex(guess), distance / _ZOOM, system.generic(1)[: system.size]
        for _ in range(_SECANT_STEPS):
            solvers = system.solvers(z.real + 1j * height * np.array([1, 2]))
            solve = next(solvers)
            for _ in range(2):
                vector = solve(vector, False)
                vector /= np.linalg.norm(vector)
            near = 1 / np.vdot(vector, solve(vector, False))
            far = 1 / np.vdot(vector, next(solvers)(vector, False))
            slope = complex(far - near) / (1j * height)  # 1 over the state's weight in the region
            if not slope:
                return []
            before, z = z, z.real + 1j * height - complex(near) / slope
            if not abs(z - guess) < distance:
                return []
            noise = self._noise(z.real, vector, min(1 / abs(slope), 1))
            radius, moved = self._radius(z.real, noise), abs(z - before)
            if moved < max(-z.imag / 20, radius / 100) and height <= max(-z.imag, radius / 10):
                if -z.imag > radius:
                    return [Pole(z.real, 0.0, -z.imag, -z.imag, noise)]
                with system.solving(z.real):
                    return self._cluster(z.real, radius, noise)
            height = max(min(moved, height) / _ZOOM, -z.imag / 3, radius / _ZOOM)
        return []

    def _noise(self, energy: float, state: Array, weight: float) -> float:
        """By how much rounding moves a level that has this `weight` in the region."""
        system = self._system
        region = weight * (float(system.level_noise(0.0, state)) + ROUNDING * system.unit)
        return region + 2 * ROUNDING * abs(energy) + _MARGIN * system.lead_noise * (1 - weight)

    def _resonant_states(self, energy: float, radius: float) -> Array:
        """An orthonormal basis (extent, states) of those within about `radius`, by inverse iteration."""
        system, count = self._system, 4
        z = np.array([energy + 1j * radius / _ZOOM])
        [solve] = system.solvers(z)
        while True:
            states = system.generic(min(count, system.size))
            if crowded := count > _MOST_STATES and not self._every_bound_state:
                # Of a large degenerate level, only what the probes see and the leads feed is needed.
                sources = sparse.csc_matrix(system.sources(energy)).toarray()
                [(_, on_axis)] = system.solvers_on_axis(system.values(z))
                states = np.hstack([states[:, :_MOST_STATES], on_axis(sources, False)[0]])
            states = states[: system.size]
            for _ in range(3):
                states = np.linalg.qr(solve(states, False))[0]
            states, gains, _ = np.linalg.svd(solve(states, False), full_matrices=False)
            # The cut goes through the widest gap, so that no state outside has a close neighbour inside.
            # What follows the last state is known only if the block holds all that count.
            complete = crowded or count >= system.size
            following = np.append(gains[1:], 0 if complete else gains[-1])
            allowed = (gains > gains[0] / (10 * _ZOOM)) & (following < gains[0] / _ZOOM)
            ratios = np.where(allowed, following / gains, 2)
            if complete or ratios.min() < 1 / 2 or not gains[-1] > gains[0] / (10 * _ZOOM):
                break
            count *= 2
        inside = 1 + int(ratios.argmin())
        return np.pad(states[:, :inside], ((0, system.extent - system.size), (0, 0)))

    def _cluster(self, energy: float, radius: float, noise: float) -> list[Pole]:
        """A pole for each level within about `radius` of `energy`. Degenerate states share one."""
        system, distance = self._system, self._to_threshold(energy)
        states = self._resonant_states(energy, radius)
        edge = system.clearance * (
            abs(system.nearest_edge(np.array([energy]))[0] - energy) < system.clearance
        )
        if distance < max(edge, _ON_THRESHOLD * noise):
            return self._on_threshold(energy, states, max(edge, _LEAST_RADIUS * noise), noise)
        # This step balances the rounding of a difference against the curvature near a threshold.
        slope = system.slope(energy, min(np.cbrt(noise * distance**2), distance / 4))
        # All levels are continued from one origin. Right on a pole, a solve would blur the others.
        first = _Levels(system, states, slope, energy + radius * _ORIGINS[0])
        rough = first.poles()[0].real
        nearest = min(rough, key=abs)
        offsets = nearest + _ORIGINS * max(min(np.ptp(rough), radius), NEIGHBOURS * noise)
        offset = max(offsets, key=lambda x: np.abs(rough - x).min())
        visited = [origin := _Levels(system, first.states, slope, first.energy + offset)]
        poles: list[Pole] = []
        extents: list[float] = []

        def known(energy: float, z: complex) -> bool:
            return any(
                abs(pole.above(energy) - z.real) <= extent - z.imag for pole, extent in zip(poles, extents)
            )

        for z in sorted(origin.poles()[0], key=lambda z: -z.imag):
            if known(origin.energy, z) or abs(z) > min(10 * radius, distance / 2):
                continue
            levels = min(visited, key=lambda other: abs(other.energy - origin.energy - z.real))
            z = levels.nearest_pole(z - (levels.energy - origin.energy))
            for _ in range(_NEWTON_STEPS):
                if abs(z.real) <= max(noise, -z.imag / 10):
                    break
                before, levels = levels, _Levels(system, levels.states, slope, levels.energy + z.real, origin)
                z = levels.nearest_pole(z - (levels.energy - before.energy))
                visited.append(levels)
            if abs(z.real) <= max(noise, -z.imag / 10) and not known(levels.energy, z):
                drift = max(_SLOPE_ERROR * (1 - levels.weight), 50 * ROUNDING)
                blur = levels.scatter(noise) + drift * abs(levels.energy - origin.energy)
                pole, extent = self._pole(levels, z, radius, noise, blur)
                poles.append(pole)
                extents.append(extent)
        return poles

    def _pole(
        self, levels: "_Levels", z: complex, radius: float, noise: float, blur: float
    ) -> tuple[Pole, float]:
        """The pole at about `z` from the energy of `levels`, and how far from it other states belong to it.

        Levels that differ by less than `blur` are degenerate.
        """
        detunings = levels.detunings + z.real
        equal = np.abs(detunings) <= blur
        detunings[equal] = detunings[equal].sum() / max(equal.sum(), 1)
        poles = levels.poles(detunings)[0]
        shift = min(poles, key=lambda pole: (abs(pole.real) > blur - z.imag / 3, -pole.imag)).real
        detunings += shift
        poles, vectors = levels.poles(detunings)

        # Rounding lets a bound state leak: into the continuum, and through its neighbours.
        others = poles[np.abs(poles) > _MARGIN * blur]
        continuum = noise**2 * levels.background
        never = max(
            NEVER * self._system.unit * levels.weight,
            _MARGIN**2 * continuum + (3 * blur) ** 2 * float((-others.imag / np.abs(others) ** 2).sum()),
            _MARGIN * ROUNDING * float(np.abs(poles).max()) * (len(poles) > 1),
        )
        _, sizes, right = np.linalg.svd(levels.matrix(detunings))
        bound = adjoint(right[sizes < never])
        leaking = np.argsort(np.abs(poles))[bound.shape[1] :]
        reach = float(np.abs(poles[leaking]).min(initial=_BOUND_WIDTH * radius if bound.size else np.inf))
        damping = reach * bound @ adjoint(bound)
        projection = Projection(
            levels.states, levels.slopes, np.diag(detunings), damping, radius, noise, continuum, reach
        )

        energy = levels.energy + (z.real + shift)
        residual = (levels.energy - energy) + (z.real + shift)
        doubt = 0.0
        if len(leaking) > 1:
            fed = np.linalg.lstsq(vectors, levels.fed, rcond=None)[0][leaking]
            doubt = blur * _sensitivity(poles[leaking], fed, self._fillings(levels.energy))
        on_region = levels.right[: self._system.size] @ bound if bound.size else None
        width = 0.0 if bound.size else reach
        pole = Pole(energy, residual, reach, width, noise, projection, on_region, min(doubt, 1.0))
        return pole, max(blur, never * bool(bound.size))

    def _on_threshold(self, energy: float, states: Array, height: float, noise: float) -> list[Pole]:
        """States that cannot be told from a threshold, as seen from `height` above it.

        Symmetry puts bound states there. One that leaks cannot be resolved, and so is all doubt.
        """
        system, inside = self._system, states[: self._system.size]
        solvers = system.solvers(energy + 1j * height * np.array([1, 4]))
        near, far = (
            hermitian(1j * y * adjoint(inside) @ solve(inside, False))
            for y, solve in zip((height, 4 * height), solvers)
        )
        weights, turn = np.linalg.eigh(near)
        # The weight of a true pole is the same from every height, unlike that of a singular band.
        true = np.abs(np.diag(adjoint(turn) @ far @ turn).real - weights) < weights / 10
        if not true.any():
            return []
        states, leak = states @ turn[:, true], 0.0
        for side in (energy - height, energy + height):
            [(_, solve)] = system.solvers_on_axis(system.values(np.array([side])))
            fed = feeding(left_states(states, solve)[1], system.sources(side))[0]
            leak = max(leak, np.pi * float((np.abs(fed) ** 2).sum(axis=1) @ weights[true]))
        never = max(
            NEVER * system.unit, _TAIL_LEAK * height**1.5 / np.sqrt(system.unit) * (1 - weights[true].min())
        )
        doubt = float(weights[true].max()) * (leak > never)
        bound = states[: system.size] * np.sqrt(weights[true])
        return [Pole(energy, 0.0, 0.0, 0.0, height, None, bound, doubt)]


class _Levels:
    """The projection on `states` at one real energy, in the basis where S ≈ E − energy + detunings + iπ W W†.

    `slope` is dA/dE. The detunings are continued from those of `origin`, so that all share one rounding.
    `weight` is the least that a state has in the region, and `background` the size of G without the states.
    """

    states: Array

    def __init__(
        self, system: OpenSystem, states: Array, slope: Sparse, energy: float, origin: "_Levels | None" = None
    ) -> None:
        self._system, self.energy = system, energy
        [(_, solve)] = system.solvers_on_axis(system.values(np.array([energy])))
        states = origin.states if origin else states
        [plain], [left] = left_states(states, solve)
        [columns] = solve(states, False)
        right = np.linalg.solve((adjoint(states) @ columns).T, columns.T).T
        detunings = hermitian(origin.continued(energy, left) if origin else plain)

        norms, turn = np.linalg.eigh(hermitian(left @ (slope @ right)))
        roots = np.sqrt(np.abs(norms))
        self.detunings, rotation = np.linalg.eigh(adjoint(turn / roots) @ detunings @ (turn / roots))
        self.states, self.right = states @ (turn * roots) @ rotation, right @ (turn / roots) @ rotation
        self.slopes = slope @ self.right
        self.fed = feeding((adjoint((turn / roots) @ rotation) @ left)[None], system.sources(energy))[0]
        self.weight = float((np.abs(self.right[: system.size]) ** 2).sum(axis=0).min())

        probes = system.probes
        [probed] = solve(probes, False)
        rest = adjoint(probes) @ (probed - right @ (adjoint(states) @ probed))
        self.background = (float(np.abs(rest).max()) + 1 / system.unit) / self.weight

    def continued(self, energy: float, left: Array) -> Array:
        """S at another `energy`, from its Y there."""
        return np.diag(self.detunings) + (energy - self.energy) * left @ self.slopes

    def matrix(self, detunings: Array) -> Array:
        """K, such that S = E − K."""
        return -np.diag(detunings) - 1j * np.pi * self.fed @ adjoint(self.fed)

    def poles(self, detunings: Array | None = None) -> tuple[Array, Array]:
        """The eigenvalues and vectors of K. A width is taken from its vector, which keeps its digits."""
        values, vectors = np.linalg.eig(self.matrix(self.detunings if detunings is None else detunings))
        return values.real - 1j * np.pi * (np.abs(adjoint(self.fed) @ vectors) ** 2).sum(axis=0), vectors

    def nearest_pole(self, z: complex) -> complex:
        return complex(min(self.poles()[0], key=lambda pole: abs(pole - z)))

    def scatter(self, noise: float) -> float:
        """By how much rounding moves the levels against each other, as solves at a few energies show."""
        count, largest, weights = len(self.detunings), 0.0, relevance(self.detunings, noise)
        for energy in self.energy + noise * _TEST_OFFSETS if count > 1 else ():
            [(_, solve)] = self._system.solvers_on_axis(self._system.values(np.array([energy])))
            [plain], [left] = left_states(self.states, solve)
            error = hermitian(plain - self.continued(energy, left))
            common = np.average(error.diagonal(), weights=weights.diagonal())
            largest = max(largest, float(np.linalg.norm((error - common * np.eye(count)) * weights, 2)))
        return 3 * largest


def _sensitivity(poles: Array, fed: Array, fillings: Array) -> float:
    """How fast the filling of states with these `poles` changes when an energy mixes two of them.

    `fed` (states, channels) are their couplings. Mixing does nothing to states that are filled alike.
    """
    overlaps, electrons = fed @ adjoint(fed), (fed * fillings) @ adjoint(fed)
    norms = np.maximum(np.diag(overlaps).real, np.finfo(float).tiny)
    filled = np.diag(electrons).real / norms
    coherence = np.abs(electrons - overlaps * (filled[:, None] + filled) / 2) / np.outer(
        norms**0.5, norms**0.5
    )
    contrast = np.abs(filled[:, None] - filled) + 2 * coherence
    return float((contrast * (contrast > _ALIKE) / np.abs(poles[:, None] - poles.conj())).max())
