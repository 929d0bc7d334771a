"""Scattering states on a resonance that is narrower than rounding lets a plain solve see.

A solve at the energy E is exact for a Hamiltonian that differs from the true one by rounding. That moves a
level by about 1e-16, and by another amount at the next energy, so a narrow peak comes out ragged. Feshbach's
projection (Ann. Phys. 5, 1958) isolates the harm. With U the few states of the resonance, G = A⁻¹ and s the
sources of the open channels,

    S = (U† G U)⁻¹,    X = G U S,    Y = S U† G,    W = Y s,    G s = background + X S⁻¹ W.

X, Y, W and the background are smooth in E, so rounding hardly affects them. Only the small matrix S needs
more digits, and two identities supply them. Its anti-Hermitian part is π W W†, by the conservation of
probability. Its Hermitian part follows from the value at one energy E₀, which is rounded only once:

    S(E) = S(E₀) + Y(E) (A(E) − A(E₀)) X(E₀).

There E − E₀ enters as a number of its own, which may be far smaller than the spacing of floats near E₀.
A level's *noise* is the amount by which rounding moves it. The multiples of it below are empirical.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, Sparse
from .channels import Sources, sources_at
from .open_matrix import Solver, adjoint
from .open_system import OpenSystem

NEIGHBOURS = 1e6  # noises, up to which another level counts as close
_AGREEMENT = 8  # noises by which the continued S may differ from the one that a solve gives
_CORE = 1000  # noises from the level, within which only the continued S can be trusted
_TEST_OFFSETS = np.array([-731.3, 419.7, 1093.1])  # noises: any energies at which solves round differently
_SAFETY = 3  # a safety factor on estimates of what rounding does


def hermitian(matrices: Array) -> Array:
    """Return the Hermitian part of each matrix."""
    return (matrices + adjoint(matrices)) / 2


def _relevance(detunings: Array, noise: float) -> Array:
    """Return weights for errors in the entries of S near a level, from the `detunings` of all states there.

    Near one level, a solve leaves large errors in the entries of distant ones, which do no harm.
    """
    nearness = NEIGHBOURS * noise / np.maximum(np.abs(detunings), NEIGHBOURS * noise)
    return np.outer(nearness, nearness)


def left_states(states: Array, solve: Solver) -> tuple[Array, Array]:
    """Return S (energies, states, states) and Y (energies, states, extent) for the states U."""
    rows = adjoint(solve(states, True))
    return np.linalg.inv(rows @ states), np.linalg.solve(rows @ states, rows)


def solver_at(system: OpenSystem, energy: complex) -> Solver:
    """Return the solver of `solvers_on_axis` for a single energy."""
    [(_, solve)] = system.solvers_on_axis(system.values(np.array([energy])))
    return solve


@dataclass(eq=False)
class Projection:
    """The projection about one level, with which solves are corrected up to `radius` from it."""

    states: Array  # U (extent, states)
    slopes: Array  # dA/dE · X
    detunings: Array  # the Hermitian part of S at the level
    damping: Array  # gives bound states a width, so that they can be sampled; no lead feeds them
    radius: float
    noise: float
    leak: float  # the false width that rounding may give a state
    reach: float  # the scale of the narrowest feature

    def relative_error(self, offsets: Array) -> Array:
        """Return the error of the corrected states, from poles outside and from the false width."""
        return _SAFETY * self.noise / self.radius + np.sqrt(self.leak / np.hypot(offsets, self.reach))

    def corrected(
        self, solve: Solver, offsets: Array, sources: Sources
    ) -> tuple[Callable[[Array], Array], Array]:
        """Return a solver that is right at these `offsets` from the level, and where it has gained digits.

        `solve` is that of the nearest energies that floats hold, and `sources` are all their open channels.
        """
        plain, left = left_states(self.states, solve)
        continued = hermitian(self.detunings + offsets[:, None, None] * (left @ self.slopes))
        # Far from the level the leads' curvature shows, but there the plain S is good enough.
        mismatch = np.abs(continued - hermitian(plain)) * _relevance(self.detunings.diagonal(), self.noise)
        gained = mismatch.max(axis=(1, 2)) <= _AGREEMENT * self.noise
        gained |= np.abs(offsets) < _CORE * self.noise
        couplings = sources.seen_by(left)
        exact = np.where(gained[:, None, None], continued, hermitian(plain))
        exact = exact + 1j * (np.pi * couplings @ adjoint(couplings) + self.damping)
        columns = solve(self.states, False)
        green = adjoint(self.states) @ columns

        def corrected_solve(block: Array) -> Array:
            """Take the resonant part out of a plain solve, and put it back with the exact S."""
            solved = solve(block, False)
            driving = np.linalg.solve(green, adjoint(self.states) @ solved)
            background = solved - columns @ driving
            return background + columns @ np.linalg.solve(green, np.linalg.solve(exact, driving))

        return corrected_solve, gained


class ProjectedLevels:
    """The projection on `states` at a real `energy`, in the basis with S ≈ E − energy + detunings + iπ W W†.

    `slope` is dA/dE. Given an `origin`, the detunings are continued from there, so that they share its
    rounding. In that basis `states` is U, `right` is X, `slopes` is dA/dE · X, and `couplings` is W. `weight`
    is the least weight that a state has in the region, and `background` the size of G without the states.
    """

    states: Array

    def __init__(
        self,
        system: OpenSystem,
        states: Array,
        slope: Sparse,
        energy: float,
        origin: "ProjectedLevels | None" = None,
    ) -> None:
        self._system = system
        self.energy = energy
        solve = solver_at(system, energy)
        [plain], [left] = left_states(states, solve)
        [columns] = solve(states, False)
        right = np.linalg.solve((adjoint(states) @ columns).T, columns.T).T
        detunings = hermitian(origin.continued(energy, left) if origin else plain)

        # dS/dE = Y dA/dE X is the overlap of the states, their tails in the leads included. Make it 1.
        norms, vectors = np.linalg.eigh(hermitian(left @ (slope @ right)))
        roots = np.sqrt(np.abs(norms))
        normalising = vectors / roots
        self.detunings, rotation = np.linalg.eigh(adjoint(normalising) @ detunings @ normalising)
        self.states = states @ (vectors * roots) @ rotation
        self.right = right @ normalising @ rotation
        self.slopes = slope @ self.right
        [self.couplings] = sources_at(system, energy).seen_by((adjoint(normalising @ rotation) @ left)[None])
        self.weight = float((np.abs(self.right[: system.size]) ** 2).sum(axis=0).min())

        [probed] = solve(system.probes, False)
        rest = adjoint(system.probes) @ (probed - right @ (adjoint(states) @ probed))
        self.background = (float(np.abs(rest).max()) + 1 / system.unit) / self.weight

    def continued(self, energy: float, left: Array) -> Array:
        """Return S at another `energy`, from its Y there."""
        return np.diag(self.detunings) + (energy - self.energy) * left @ self.slopes

    def effective_hamiltonian(self, detunings: Array) -> Array:
        """Return the non-Hermitian K with S = E − energy − K, for these `detunings`."""
        return -np.diag(detunings) - 1j * np.pi * self.couplings @ adjoint(self.couplings)

    def poles(self, detunings: Array | None = None) -> tuple[Array, Array]:
        """Return the eigenvalues and vectors of K. A width comes from its vector, to keep its digits."""
        detunings = self.detunings if detunings is None else detunings
        values, vectors = np.linalg.eig(self.effective_hamiltonian(detunings))
        widths = np.pi * (np.abs(adjoint(self.couplings) @ vectors) ** 2).sum(axis=0)
        return values.real - 1j * widths, vectors

    def nearest_pole(self, z: complex) -> complex:
        """Return the pole that is nearest to z. Both count from `energy`."""
        return complex(min(self.poles()[0], key=lambda pole: abs(pole - z)))

    def relative_noise(self, noise: float) -> float:
        """Return by how much rounding moves the levels against each other, as a few solves show."""
        count = len(self.detunings)
        if count == 1:
            return 0.0
        largest, weights = 0.0, _relevance(self.detunings, noise)
        for energy in self.energy + noise * _TEST_OFFSETS:
            [plain], [left] = left_states(self.states, solver_at(self._system, energy))
            error = hermitian(plain - self.continued(energy, left))
            common = np.average(error.diagonal(), weights=weights.diagonal())
            largest = max(largest, float(np.linalg.norm((error - common * np.eye(count)) * weights, 2)))
        return _SAFETY * largest
