"""Scattering states on a resonance that is narrower than rounding lets a plain solve see.

A solve at the energy E is exact for a Hamiltonian that differs from the true one by rounding. That moves a
level by about 1e-16, and by another amount at the next energy, so a narrow peak comes out ragged. Feshbach's
projection isolates the harm. With U the few states of the resonance, G = A⁻¹ and s the sources,

    S = (U† G U)⁻¹,    X = G U S,    Y = S U† G,    W = Y s,    G s = background + X S⁻¹ W.

X, Y, W and the background are smooth in E, so rounding hardly affects them. Only the small matrix S needs
more digits, and two identities supply them. Its anti-Hermitian part is π W W†, by the conservation of
probability. Its Hermitian part follows from the value at one energy E₀, which is rounded only once:

    S(E) = S(E₀) + Y(E) (A(E) − A(E₀)) X(E₀).

There E − E₀ enters as a number of its own, which may be far smaller than the spacing of floats near E₀.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, Sparse
from .open_system import Solver, adjoint

_AGREEMENT = 8  # noises by which the continued S may differ from the one that a solve gives
NEIGHBOURS = 1e6  # noises, up to which another level counts as close
_CORE = 1000  # noises from the level, within which only the continued S can be trusted


def hermitian(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2


def relevance(detunings: Array, noise: float) -> Array:
    """Weights for errors in the entries of S near a level, from the `detunings` of all states there.

    Near one level, a solve leaves large errors in the entries of distant ones, which do no harm.
    """
    nearness = NEIGHBOURS * noise / np.maximum(np.abs(detunings), NEIGHBOURS * noise)
    return np.outer(nearness, nearness)


def left_states(states: Array, solve: Solver) -> tuple[Array, Array]:
    """S (energies, states, states) and Y (energies, states, extent) for the states U."""
    rows = adjoint(solve(states, True))
    return np.linalg.inv(rows @ states), np.linalg.solve(rows @ states, rows)


def feeding(left: Array, sources: Array | Sparse) -> Array:
    """W (energies, states, channels) from Y. Sparse sources are those of a single energy."""
    return left @ sources if isinstance(sources, np.ndarray) else (sources.T @ left[0].T).T[None]


@dataclass(eq=False)
class Projection:
    """The projection on the `states` U (extent, states), about one level and up to `radius` from it.

    At the level the Hermitian part of S is `detunings`, and dA/dE · X is `slopes`. `damping` gives bound
    states a width, so that they can be sampled like the others; no lead feeds them, so they stay empty.
    Rounding moves the levels by `noise`, and gives them a false width of up to `leak`.
    Nothing is narrower than `reach`.
    """

    states: Array
    slopes: Array
    detunings: Array
    damping: Array
    radius: float
    noise: float
    leak: float
    reach: float

    def jitter(self, offsets: Array) -> Array:
        """The relative error of the corrected states: from poles outside, and from the false width."""
        return 3 * self.noise / self.radius + np.sqrt(self.leak / np.hypot(offsets, self.reach))

    def corrected(
        self, solve: Solver, offsets: Array, sources: Array | Sparse
    ) -> tuple[Callable[[Array], Array], Array]:
        """A solver that is right at these `offsets` from the level, and a mask of where it gained digits.

        `solve` is that of the nearest energies that floats hold, and `sources` are all their open channels.
        """
        plain, left = left_states(self.states, solve)
        continued = hermitian(self.detunings + offsets[:, None, None] * (left @ self.slopes))
        # Far from the level the leads' curvature shows, but there the plain S is good enough.
        mismatch = np.abs(continued - hermitian(plain)) * relevance(self.detunings.diagonal(), self.noise)
        gained = mismatch.max(axis=(1, 2)) <= _AGREEMENT * self.noise
        gained |= np.abs(offsets) < _CORE * self.noise
        fed = feeding(left, sources)
        exact = np.where(gained[:, None, None], continued, hermitian(plain))
        exact = exact + 1j * (np.pi * fed @ adjoint(fed) + self.damping)
        columns = solve(self.states, False)
        green = adjoint(self.states) @ columns

        def corrected_solve(block: Array) -> Array:
            solved = solve(block, False)
            driving = np.linalg.solve(green, adjoint(self.states) @ solved)
            background = solved - columns @ driving
            return background + columns @ np.linalg.solve(green, np.linalg.solve(exact, driving))

        return corrected_solve, gained
