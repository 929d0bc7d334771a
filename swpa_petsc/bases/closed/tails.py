"""Chooses the tail modes of a train, so that the train spans its coupling to the surface.

What must be spanned is h(E)† exp(iEt), for all times t within a period. Its part that is analytic within the
unit circle of ζ is expanded in the outgoing modes of `train.py`, and the other part in the incoming ones.
Each expansion has three stages:

1. The paper's packets, which are poles at 0.
2. A ray of poles towards each singular energy. Their distances d from the circle are spread in log d, with a
   density that grows with the logarithm of the error at that scale. This is tapered exponential clustering
   (Trefethen, Nakatsukasa and Weideman, Numer. Math. 147, 227, 2021).
3. One pole at a time, wherever most is left, as in the adaptive Fourier decomposition (Qian and Wang,
   Adv. Comput. Math. 34, 279, 2011).

`tail_poles.py` offers the candidates, and says what error each of them stands for.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import chebyshev
from ...numerics.arrays import Array
from .tail_poles import DEPTH_STEP, CandidatePoles, PoleRay, TailTargets, TrainCoupling
from .train import Train, multiply_along, szego_and_blaschke

LONGEST_TAIL = (
    100  # poles, for each surface orbital and singular energy; it ends a search that cannot succeed
)
_TIMES = 6  # within a period, at which the coupling is spanned; it turns by 2π at most, so a few will do
_POLE_DENSITY = 1.5 / np.pi**2  # for each e-fold of d and of the error; 1/π² is the asymptotic optimum
_WEAKER_DIRECTION = 0.25  # it shares a ray's poles if it has this share of the log of the error; empirical
_TRIAL_TARGETS = np.geomspace(1e-10, 10, 100)  # for a tail of given length: from rounding to no demand at all

# The greedy search. All are empirical.
_NOTABLE = 1 / 8  # of the target: a candidate with a smaller error is not taken
_DIVERGED = 30  # the search has failed once its error is this many times the least so far,
_STALLED = 40  # or once this many poles for each surface orbital have not lowered it
_FRESH_OVERLAPS = 16  # poles after which the overlaps are integrated anew, before their rounding grows
_LEAST_DIVISOR = 0.5  # an overlap is not updated by dividing by a smaller Blaschke factor


class ClosedTrain(NamedTuple):
    """A train with its tails, and what they leave."""

    train: Train
    filling_error: float  # the estimate for the worst state
    missing: float  # the squared norm of h that the modes do not span


def close_train(coupling: TrainCoupling, mmax: int, tail: int | None, targets: TailTargets) -> ClosedTrain:
    """Return a train of 2 `mmax` + 1 packets for each surface orbital, with tails that meet the `targets`.

    If `tail` is given, each tail has that many poles for each surface orbital instead.
    """
    orbitals = coupling.amplitude.shape[1]
    waves = np.exp(1j * np.outer(coupling.angles, chebyshev.nodes(_TIMES, 0, 1))) / np.sqrt(_TIMES)
    functions = coupling.amplitude.conj().transpose(2, 0, 1)[:, :, :, None] * waves[:, None, :]
    functions = functions.reshape(orbitals, len(coupling.angles), -1)
    candidates = CandidatePoles(coupling, targets)

    # The incoming modes are the outgoing ones of the mirror image, ζ → 1/ζ.
    incoming = _Expansion((functions * candidates.zeta[:, None]).conj(), candidates)
    outgoing = _Expansion(functions, candidates)
    target = targets.filling if tail is None else 0.0
    longest = orbitals * (LONGEST_TAIL * len(coupling.singular) if tail is None else tail)
    for expansion, packets in ((incoming, mmax), (outgoing, mmax + 1)):
        for direction in [*np.eye(orbitals, dtype=complex)] * packets:
            expansion.add_mode(0j, direction)
        on_rays = expansion.add_rays(target, longest)
        expansion.add_greedily(target, longest - on_rays)

    poles = np.array(incoming.poles[::-1] + outgoing.poles, complex)
    directions = np.array([direction.conj() for direction in incoming.directions[::-1]] + outgoing.directions)
    norm = (coupling.weights @ np.abs(functions) ** 2).sum()
    return ClosedTrain(
        Train(poles, directions, len(incoming.poles)),
        filling_error=max(incoming.filling_error, outgoing.filling_error),
        missing=max(float(norm - incoming.norm - outgoing.norm), 0),
    )


class _SearchState(NamedTuple):
    """A stage of the greedy search, to which it can return. The least one has the least error."""

    error: float
    modes: int
    norm: float
    filling_error: float


class _Expansion:
    """The expansion of the analytic part of `functions` (surface orbitals, nodes, functions) in modes.

    The *residual* is what is left, divided by the factors B_k of the modes so far. So the coefficient of a
    next mode is the plain overlap of the residual with a Szegő kernel. `norm` is the squared norm that the
    modes have taken.
    """

    def __init__(self, functions: Array, candidates: CandidatePoles) -> None:
        self._residual = np.array(functions.swapaxes(1, 2), order="C")
        self._candidates = candidates
        self.poles: list[complex] = []
        self.directions: list[Array] = []
        self.norm = self.filling_error = 0.0

    def add_mode(self, pole: complex, direction: Array) -> tuple[Array, Array]:
        """Add the mode with this pole, along a unit vector among the surface orbitals.

        Returns the residual's former component (functions, nodes) in that direction, and the factor (nodes)
        by which that component has been multiplied.
        """
        kernel, blaschke = szego_and_blaschke(pole, self._candidates.zeta)
        # What the mode takes turns anti-analytic by this division, so it need not be subtracted.
        component = multiply_along(self._residual, direction, blaschke.conj())
        self.norm += float((np.abs(component @ (kernel.conj() * self._candidates.weights)) ** 2).sum())
        self.poles.append(pole)
        self.directions.append(direction)
        return component, blaschke.conj()

    def _overlaps(self, kernels: Array) -> Array:
        """Return the residual's overlaps with `kernels` (poles, nodes), as (orbitals, poles, functions)."""
        orbitals, functions, nodes = self._residual.shape
        return (self._residual.reshape(-1, nodes) @ kernels.T).reshape(orbitals, functions, -1).swapaxes(1, 2)

    def add_rays(self, target: float, limit: int) -> int:
        """Add the poles on the rays that bring the error to `target`, and return how many those were.

        They are no more than `limit`. A target of 0 stands for the smallest that so many can meet.
        """
        candidates, errors = self._candidates, []
        for wavelets, importance in zip(candidates.ray_wavelets, candidates.ray_importance):
            strengths = np.linalg.svd(self._overlaps(wavelets).swapaxes(0, 1), compute_uv=False)
            errors.append(importance[:, None] * strengths)
        for trial in [target] if target else _TRIAL_TARGETS:
            spread = [_spread_on_ray(ray, error / trial) for ray, error in zip(candidates.rays, errors)]
            poles, repeats = (np.concatenate(part) for part in zip(*spread))
            if repeats.sum() <= limit:
                break
        added = 0
        for k in np.argsort(np.abs(poles)):
            for direction in self._singular_directions(poles[k])[: min(repeats[k], limit - added)]:
                self.add_mode(poles[k], direction)
                added += 1
        return added

    def _singular_directions(self, pole: complex) -> Array:
        """Return the directions, as rows, in which the residual is most singular on the scale of a pole."""
        if len(self._residual) == 1:
            return np.ones((1, 1), complex)
        return _principal_directions(self._overlaps(self._candidates.wavelets(np.array([pole])))[:, 0])

    def add_greedily(self, target: float, limit: int) -> None:
        """Add up to `limit` candidates, one by one, until none stands for an error above `target`."""
        candidates = self._candidates
        overlaps = self._overlaps(candidates.kernels)
        best = _SearchState(np.inf, len(self.poles), self.norm, np.inf)
        for added in range(limit + 1):
            sizes = np.linalg.norm(overlaps, axis=(0, 2))
            errors = candidates.importance * np.maximum(sizes - candidates.hole_overlaps, 0)
            self.filling_error = float((errors * candidates.filling_share).max())
            now = _SearchState(errors.max(), len(self.poles), self.norm, self.filling_error)
            best = min(best, now)
            if now.error > _DIVERGED * best.error or now.modes > best.modes + _STALLED * len(overlaps):
                # The quadrature no longer resolves the modes.
                del self.poles[best.modes :], self.directions[best.modes :]
                self.norm, self.filling_error = best.norm, best.filling_error
                return
            if now.error <= target or added == limit:
                return
            # By size, not by error: a narrow pole also sees errors that only a wider one can remove.
            chosen = int(np.where(errors > _NOTABLE * target, sizes, 0).argmax())
            direction = _principal_directions(overlaps[:, chosen])[0]
            component, factor = self.add_mode(candidates.poles[chosen], direction)
            if (added + 1) % _FRESH_OVERLAPS == 0:
                overlaps = self._overlaps(candidates.kernels)
            else:
                self._update_overlaps(overlaps, chosen, direction, component * (factor - 1))

    def _update_overlaps(self, overlaps: Array, chosen: int, direction: Array, change: Array) -> None:
        """Update the candidates' `overlaps` in place, now that candidate number `chosen` has become a mode.

        The overlaps are values of an analytic function, so one step of Schur's algorithm updates them
        without a quadrature. That step divides by the Blaschke factor. Where the factor is small, the
        `change` (functions, nodes) of the residual along `direction` is integrated instead.
        """
        poles = self._candidates.poles
        kernel, blaschke = szego_and_blaschke(poles[chosen], poles.conj())
        kernel *= np.sqrt(1 - np.abs(poles) ** 2)
        near = np.abs(blaschke) < _LEAST_DIVISOR
        before = np.tensordot(direction.conj(), overlaps, 1)
        after = (before - np.outer(kernel, before[chosen])) / np.where(near, 1, blaschke)[:, None]
        differences = after - before
        differences[near] = self._candidates.kernels[near] @ change.T
        overlaps += direction[:, None, None] * differences


def _spread_on_ray(ray: PoleRay, errors: Array) -> tuple[Array, Array]:
    """Return the poles of one ray, and in how many directions each of them is needed.

    `errors` is (depths of the ray, directions from the strongest), in units of the target.
    """
    strongest = np.maximum(errors[:, 0], 1)
    density = np.where(ray.depths >= ray.least_depth, _POLE_DENSITY * np.log(strongest), 0)
    cumulative = np.cumsum(np.r_[0, density[1:] + density[:-1]]) * DEPTH_STEP / 2
    count = round(cumulative[-1])
    depths = np.interp((np.arange(count) + 0.5) * cumulative[-1] / max(count, 1), cumulative, ray.depths)
    directions = np.maximum((errors > strongest[:, None] ** _WEAKER_DIRECTION).sum(axis=1), 1)
    return ray.poles(depths), directions[np.rint(depths / DEPTH_STEP).astype(int)]


def _principal_directions(overlaps: Array) -> Array:
    """Return the left singular vectors of `overlaps` (orbitals, functions) as rows, the strongest first."""
    return np.linalg.eigh(overlaps @ overlaps.conj().T)[1].T[::-1]
