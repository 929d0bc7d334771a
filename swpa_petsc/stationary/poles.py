"""Finds the poles of the Green function that lie on or just below the real axis.

A secant method closes in on one pole from above: near it, 1/⟨state|G(z)|state⟩ is linear in z. If the pole is
wide enough to be sampled by plain solves, that is all. Otherwise inverse iteration collects all states within
a small radius of it, and `clusters.py` resolves them. A level's *noise* is the amount by which rounding moves
it. The ratios below are empirical.
"""

from collections.abc import Callable

import numpy as np

from ..leads.wires import ROUNDING
from ..numerics.arrays import Array
from .channels import sources_at
from .clusters import BOUND_WIDTH, MARGIN, Cluster, Pole
from .open_matrix import adjoint
from .open_system import OpenSystem
from .projection import hermitian, left_states, solver_at

NEARBY = 1e-3  # in energy units: a threshold further from a pole is no trouble
_SAMPLED = 1e9  # noises: a plain solve is good to nine digits this far from every pole
_LEAST_RADIUS = 1e4  # noises, of a cluster
_THRESHOLD_RADII = 10  # that a cluster keeps between itself and a threshold, if it can
_ON_THRESHOLD = 1e3  # noises: a level this close to a threshold cannot be told from it

_ZOOM = 30  # a range of energies is looked at from this much closer to the axis than it is wide
_SECANT_STEPS = 14  # enough to zoom from the width of a band down to rounding
_WIDTH_STEP, _RADIUS_STEP = 20, 100  # the secant method ends on a step below the width or radius over these
_RADIUS_HEIGHT = 10  # if it also looks from below the width, or below the radius over this

_FIRST_STATES = 4  # with which inverse iteration starts; their number doubles until they hold the cluster
_MOST_STATES = 64  # in a cluster that need not hold every bound state
_ITERATIONS = 3  # each damps a state outside the radius by the zoom or more
_FAINT = 10 * _ZOOM  # a state on which G is this much smaller than on the first lies outside the cluster

_SAME_WEIGHT = 0.1  # the relative change with the height up to which a weight is that of a true pole
_TAIL_LEAK = 1e3  # times its weight in the leads and distance^(3/2): what a bound state seems to leak nearby


class PoleFinder:
    """The search for poles of `system` among the `thresholds` that are near the energies of interest.

    `fillings` gives those of the open channels at an energy. With `every_bound_state`, none is left out of a
    pole's `bound`, however degenerate it is.
    """

    def __init__(
        self,
        system: OpenSystem,
        thresholds: Array,
        fillings: Callable[[float], Array],
        every_bound_state: bool,
    ) -> None:
        self._system = system
        self._thresholds = thresholds
        self._fillings = fillings
        self._every_bound_state = every_bound_state

    def near(self, guess: float, distance: float) -> list[Pole]:
        """Return the pole within `distance` of `guess` with its close neighbours, or nothing."""
        system = self._system
        z, height = complex(guess), distance / _ZOOM
        state = system.probes[: system.size, :1]
        for _ in range(_SECANT_STEPS):
            solvers = system.solvers(z.real + 1j * height * np.array([1, 2]))
            solve = next(solvers)
            for _ in range(2):
                state = solve(state, False)
                state /= np.linalg.norm(state)
            near = 1 / np.vdot(state, solve(state, False))
            far = 1 / np.vdot(state, next(solvers)(state, False))
            slope = complex(far - near) / (1j * height)  # 1 over the state's weight in the region
            if not slope:
                return []
            before, z = z, z.real + 1j * height - complex(near) / slope
            if not abs(z - guess) < distance:
                return []
            cluster = self._cluster_at(z.real, state, min(1 / abs(slope), 1))
            width, radius, step = -z.imag, cluster.radius, abs(z - before)
            settled = step < max(width / _WIDTH_STEP, radius / _RADIUS_STEP)
            if settled and height <= max(width, radius / _RADIUS_HEIGHT):
                if width > radius:
                    return [Pole(z.real, 0.0, width, width, cluster.noise)]
                with system.solving(z.real):
                    return self._resolved(cluster)
            height = max(min(step, height) / _ZOOM, width / 3, radius / _ZOOM)
        return []

    def _cluster_at(self, energy: float, state: Array, weight: float) -> Cluster:
        """Return the cluster about a level whose `state` has this `weight` in the region."""
        system = self._system
        in_region = weight * (float(system.level_noise(0.0, state)) + ROUNDING * system.unit)
        noise = in_region + 2 * ROUNDING * abs(energy) + MARGIN * system.lead_noise * (1 - weight)
        to_threshold = float(np.abs(self._thresholds - energy).min(initial=NEARBY * system.unit))
        radius = min(_SAMPLED * noise, max(to_threshold / _THRESHOLD_RADII, _LEAST_RADIUS * noise))
        return Cluster(system, energy, radius, noise, to_threshold, self._fillings)

    def _resolved(self, cluster: Cluster) -> list[Pole]:
        """Return the poles of a cluster, which may sit on a threshold."""
        system, energy = self._system, cluster.energy
        states = self._resonant_states(energy, cluster.radius)
        at_edge = abs(system.nearest_edge(np.array([energy]))[0] - energy) < system.clearance
        unresolved = system.clearance if at_edge else 0.0
        if cluster.to_threshold < max(unresolved, _ON_THRESHOLD * cluster.noise):
            return self._on_threshold(energy, states, max(unresolved, _LEAST_RADIUS * cluster.noise))
        return cluster.poles(states)

    def _resonant_states(self, energy: float, radius: float) -> Array:
        """Return an orthonormal basis (extent, states) of the states within about `radius` of `energy`."""
        system, count = self._system, _FIRST_STATES
        z = energy + 1j * radius / _ZOOM
        [solve] = system.solvers(np.array([z]))
        while True:
            states = system.generic(min(count, system.size))
            if crowded := count > _MOST_STATES and not self._every_bound_state:
                # Of a large degenerate level, only what the probes see and the leads feed is needed.
                [fed] = solver_at(system, z)(sources_at(system, energy).dense(), False)
                states = np.hstack([states[:, :_MOST_STATES], fed])
            states = states[: system.size]
            for _ in range(_ITERATIONS):
                states = np.linalg.qr(solve(states, False))[0]
            states, gains, _ = np.linalg.svd(solve(states, False), full_matrices=False)
            # The cut goes through the widest gap, so that no state outside has a close neighbour inside.
            # What follows the last state is known only if the block holds all that count.
            complete = crowded or count >= system.size
            following = np.append(gains[1:], 0 if complete else gains[-1])
            strong = gains > gains[0] / _FAINT
            ratios = np.where(strong & (following < gains[0] / _ZOOM), following / gains, np.inf)
            if complete or ratios.min() < 1 / 2 or not strong[-1]:
                break
            count *= 2
        inside = 1 + int(ratios.argmin())
        return np.pad(states[:, :inside], ((0, system.extent - system.size), (0, 0)))

    def _on_threshold(self, energy: float, states: Array, height: float) -> list[Pole]:
        """Return the pole of `states` that cannot be told from a threshold, as seen from `height` above it.

        Symmetry puts bound states there. One that leaks cannot be resolved, so its whole weight is an error.
        """
        system, inside = self._system, states[: self._system.size]
        heights = height * np.array([1, 4])
        near, far = (
            hermitian(1j * y * adjoint(inside) @ solve(inside, False))
            for y, solve in zip(heights, system.solvers(energy + 1j * heights))
        )
        weights, vectors = np.linalg.eigh(near)
        # The weight of a true pole is the same from every height, unlike that of a singular band.
        true = np.abs(np.diag(adjoint(vectors) @ far @ vectors).real - weights) < _SAME_WEIGHT * weights
        if not true.any():
            return []
        states, weights = states @ vectors[:, true], weights[true]
        leak = 0.0
        for side in (energy - height, energy + height):
            _, left = left_states(states, solver_at(system, side))
            [couplings] = sources_at(system, side).seen_by(left)
            leak = max(leak, np.pi * float((np.abs(couplings) ** 2).sum(axis=1) @ weights))
        through_tail = _TAIL_LEAK * height ** (3 / 2) / np.sqrt(system.unit) * (1 - weights.min())
        error = float(weights.max()) if leak > max(BOUND_WIDTH * system.unit, through_tail) else 0.0
        return [Pole(energy, 0.0, 0.0, 0.0, height, None, states[: system.size] * np.sqrt(weights), error)]
