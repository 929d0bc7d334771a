"""Chooses the tail poles of a train.

A pole at distance d from the unit circle mends h within d of one energy. A state that lives for up
to `lifetime` periods has at most the share d · lifetime of its weight there. That share times the
relative error of h bounds the error of any filling, whatever the device: it is what `Demand.filling` limits.

A bound level feels the norm that the modes miss instead: that is second order in the error of h, but it
shifts the level's energy, and so acts for the whole run. The stricter of the two demands holds.

Each singular energy gets a ray of poles, evenly spaced in log d with a density that grows with the
logarithm of the error to remove. Whatever is left is then removed greedily.
"""

from typing import NamedTuple

import numpy as np

from ...numerics import chebyshev
from ...numerics.arrays import Array
from .train import Train, multiply_along, szego

MOST = 100  # poles in one tail, for each surface orbital and singular energy
_TIMES = 6  # within a period, at which the contact is fitted
_DENSITY = 1.5 / np.pi**2  # poles for each e-fold of d and of the error; 1/π² is the asymptotic optimum
_SECOND = 0.25  # a weaker direction shares a ray's poles if it has this share of the log of the error
_NEAR_HOLE = 1e-2  # in E τ: the distance within which `remainders.py` restores what the tails miss
_STEP = 0.4  # between candidates on a ray, in log d


class Contact(NamedTuple):
    """The function to span, h(E)† exp(iEt), on a quadrature over the train's energies."""

    angles: Array  # E τ
    weights: Array  # dE τ/2π
    amplitude: Array  # h, (nodes, surface orbitals, surface orbitals)
    density: Array  # ρ_s averaged over the surface orbitals, filled or not
    panels: Array  # in E τ
    singular: Array  # E τ where h is not smooth
    holes: Array  # (holes, 2): E τ of each lump that is cut out of h, and the area ∫‖h‖ dE τ/2π that it lacks


class Demand(NamedTuple):
    """What the tails must achieve."""

    filling: float  # the error allowed in the filling of any state
    lifetime: float  # of the longest-lived state, in periods
    missing: float  # the norm of h that one further pole may still find; it moves the bound levels


def close_train(
    contact: Contact, filled: bool, mmax: int, tail: int | None, demand: Demand
) -> tuple[Train, float, float]:
    """The train, the error estimate that it leaves, and its missing norm.

    `tail` fixes the number of poles in each tail, for each surface orbital, in place of the `demand`.
    """
    zeta = np.exp(-1j * contact.angles)
    channels = contact.amplitude.shape[1]
    waves = np.exp(1j * np.outer(contact.angles, chebyshev.nodes(_TIMES, 0, 1))) / np.sqrt(_TIMES)
    function = contact.amplitude.conj().transpose(2, 0, 1)[:, :, :, None] * waves[:, None, :]
    function = function.reshape(channels, len(zeta), -1)
    total = (contact.weights @ np.abs(function) ** 2).sum()
    candidates, target = _Candidates(contact, zeta, demand), demand.filling

    before, after = _Side(function, candidates, mirrored=True), _Side(function, candidates, mirrored=False)
    for side, packets in ((before, mmax), (after, mmax + 1)):
        for direction in [*np.eye(channels, dtype=complex)] * packets:
            side.take(0j, direction)
        limit = channels * (MOST * len(contact.singular) if tail is None else tail)
        on_rays = side.add_rays(target if tail is None else None, limit)
        side.add_greedily(target if tail is None else 0, limit - on_rays)
    train = Train(
        np.array(before.poles[::-1] + after.poles, complex),
        np.array([direction.conj() for direction in before.directions[::-1]] + after.directions),
        len(before.poles),
        filled,
    )
    return train, max(before.error, after.error), max(float(total - before.norm - after.norm), 0)


def _radius(depth: Array) -> Array:
    """|a| of a pole that serves the scale exp(−depth); depth 0 is the centre of the disc."""
    return np.tanh(depth / 2)


class _Candidates:
    """Poles along the rays, and a few over each panel that no ray serves."""

    def __init__(self, contact: Contact, zeta: Array, demand: Demand) -> None:
        self.zeta, self.weights = zeta, contact.weights
        widths, centres = np.diff(contact.panels)[:, 0], contact.panels.mean(axis=1)
        self.rays: list[tuple[complex, slice, float]] = []  # direction, candidates, least depth
        poles, apart, count = [], np.full(len(centres), np.inf), 0
        for direction in np.exp(1j * contact.singular):
            offset = np.abs(np.angle(np.exp(1j * centres) / direction))
            finest = max(np.maximum(widths, offset).min() * 4, 1e-11)
            depths = np.arange(0, max(np.log(2 / finest), 2 * _STEP), _STEP)
            # Seen from afar, two rays are one.
            gap = min((abs(direction - other) for other, _, _ in self.rays), default=4.0)
            self.rays.append((direction, slice(count, count + len(depths)), -np.log(max(gap, 1e-300))))
            poles.append(direction * _radius(depths))
            apart, count = np.minimum(apart, offset), count + len(depths)
        # A sliver between two wide panels resolves nothing.
        widths = np.max([widths, np.roll(widths, 1), np.roll(widths, -1)], axis=0)
        alone = apart > 1.5 * widths
        poles += [np.exp(1j * centres[alone] - depth * np.maximum(widths[alone], 1e-9)) for depth in (1, 2.5)]
        self.poles = np.concatenate(poles)

        distance = 1 - np.abs(self.poles)
        inverse = 1 / (1 - self.poles.conj()[:, None] * zeta.conj())
        self.kernels = inverse * np.sqrt(1 - np.abs(self.poles) ** 2)[:, None]
        self.kernels *= contact.weights
        self.ray_wavelets = self.kernels[:count] * (inverse[:count] * (2 * distance[:count, None])) ** 2
        profile = inverse.real**2 + inverse.imag**2
        squares = (np.abs(contact.amplitude) ** 2).sum(axis=(1, 2)) / contact.amplitude.shape[1]
        total, filled, density = (profile @ (contact.weights * f) for f in (1, squares, contact.density))
        relative = np.sqrt(filled * total) / density  # δ(h²)/ρ_s for each δh
        on_filling = np.minimum(1, distance * demand.lifetime) / np.sqrt(distance) * relative
        # A hole looks like a δ-peak to every wider pole, but none can mend it, and its level does.
        places, areas = contact.holes.T
        self.floor = np.abs(szego(self.poles[:, None], np.exp(-1j * places))[0]) @ areas
        # Next to a hole the missing norm becomes a level, and only its spread in energy is an error.
        to_hole = np.abs(self.poles[:, None] - np.exp(1j * places)).min(axis=1, initial=_NEAR_HOLE)
        on_energy = demand.filling * np.sqrt(to_hole / _NEAR_HOLE / demand.missing)
        self.importance = np.maximum(on_filling, on_energy)
        self.of_filling = on_filling / np.maximum(self.importance, 1e-300)

    def wavelets(self, poles: Array) -> Array:
        """Like `kernels`, but blind to what is smooth on the scale of the pole."""
        poles = poles[:, None]
        inverse = 1 / (1 - poles * self.zeta)
        local = (1 - np.abs(poles)) * inverse
        return (np.sqrt(1 - np.abs(poles) ** 2) * inverse * (local * local * 4)).conj() * self.weights


class _Side:
    """Expands the part of `values` (channels, nodes, functions) that is analytic in the disc.

    That gives the outgoing modes. The incoming ones are those of the `mirrored` function, with ζ → 1/ζ.
    """

    def __init__(self, values: Array, candidates: _Candidates, mirrored: bool) -> None:
        values = (values * candidates.zeta[:, None]).conj() if mirrored else values
        self._rest, self._candidates = np.array(values.swapaxes(1, 2), order="C"), candidates
        self.poles: list[complex] = []
        self.directions: list[Array] = []
        self.norm = self.error = 0.0

    def take(self, pole: complex, direction: Array) -> tuple[Array, Array]:
        """Add a mode. Returns the rest along its direction, (functions, nodes), and the factor on that."""
        kernel, blaschke = szego(pole, self._candidates.zeta)
        # What the mode takes turns anti-analytic here, so it need not be subtracted.
        along = multiply_along(self._rest, direction, blaschke.conj())
        self.norm += float((np.abs(along @ (kernel.conj() * self._candidates.weights)) ** 2).sum())
        self.poles.append(pole)
        self.directions.append(direction)
        return along, blaschke.conj()

    def _overlaps(self, kernels: Array) -> Array:
        """Of the rest with `kernels` (poles, nodes), as (channels, poles, functions)."""
        channels, functions, nodes = self._rest.shape
        return (self._rest.reshape(-1, nodes) @ kernels.T).reshape(channels, functions, -1).swapaxes(1, 2)

    def add_rays(self, target: float | None, limit: int) -> int:
        """Without a target, take the smallest that needs at most `limit` poles."""
        candidates = self._candidates
        profiles = []  # for each ray, (candidates, channels): the singular values of the singularity
        for _, ray, _ in candidates.rays:
            local = self._overlaps(candidates.ray_wavelets[ray]).swapaxes(0, 1)
            profiles.append(candidates.importance[ray, None] * np.linalg.svd(local, compute_uv=False))
        for level in [target] if target else np.geomspace(1e-10, 10, 100):
            spread = [_spread(*ray, profile / level) for ray, profile in zip(candidates.rays, profiles)]
            poles, ranks = (np.concatenate(part) for part in zip(*spread))
            if ranks.sum() <= limit:
                break
        before = len(self.poles)
        for k in np.argsort(np.abs(poles)):
            for direction in self._directions(poles[k : k + 1])[: ranks[k]]:
                if len(self.poles) - before < limit:
                    self.take(poles[k], direction)
        return len(self.poles) - before

    def _directions(self, pole: Array) -> Array:
        if len(self._rest) == 1:
            return np.ones((1, 1), complex)
        return _strongest(self._overlaps(self._candidates.wavelets(pole))[:, 0])

    def add_greedily(self, target: float, limit: int) -> None:
        candidates = self._candidates
        overlaps = self._overlaps(candidates.kernels)  # (channels, candidates, functions)
        lowest = (np.inf, len(self.poles), self.norm, np.inf)
        for count in range(limit + 1):
            sizes = np.linalg.norm(overlaps, axis=(0, 2))
            errors = candidates.importance * np.maximum(sizes - candidates.floor, 0)
            worst, self.error = errors.max(), float((errors * candidates.of_filling).max())
            lowest = min(lowest, (worst, len(self.poles), self.norm, self.error))
            if worst > 30 * lowest[0] or len(self.poles) > lowest[1] + 40 * len(overlaps):
                # The quadrature no longer resolves the modes: keep the best so far.
                _, length, self.norm, self.error = lowest
                del self.poles[length:], self.directions[length:]
                return
            if worst <= target or count == limit:
                return
            # By size, not by error: a narrow pole also sees errors that only a wider one can remove.
            best = int((sizes * (errors > target / 8)).argmax())
            direction = _strongest(overlaps[:, best])[0]
            along, factor = self.take(candidates.poles[best], direction)
            if count % 16 == 15:  # before the rounding of the updates grows
                overlaps = self._overlaps(candidates.kernels)
            else:
                change = (along * (factor - 1)).T
                overlaps += direction[:, None, None] * self._shift(overlaps, best, direction, change)

    def _shift(self, overlaps: Array, best: int, direction: Array, change: Array) -> Array:
        """How the overlaps change along `direction`.

        They are values of an analytic function, so one step of Schur's algorithm updates them. That
        divides by the Blaschke factor; where it is small the quadrature is used again.
        """
        poles = self._candidates.poles
        kernel, blaschke = szego(poles[best], poles.conj())
        along = np.tensordot(direction.conj(), overlaps, 1)
        kernel *= np.sqrt(1 - np.abs(poles) ** 2)
        near = np.abs(blaschke) < 0.5
        shift = (along - np.outer(kernel, along[best])) / np.where(near, 1, blaschke)[:, None] - along
        shift[near] = self._candidates.kernels[near] @ change
        return shift


def _spread(direction: complex, ray: slice, least: float, excess: Array) -> tuple[Array, Array]:
    """The poles of one ray and the directions that each needs, from the errors in units of the target."""
    depths = _STEP * np.arange(ray.stop - ray.start)
    density = _DENSITY * np.log(np.maximum(excess[:, 0], 1)) * (depths >= least)
    total = np.cumsum(np.r_[0, density[1:] + density[:-1]]) * _STEP / 2
    count = round(total[-1])
    chosen = np.interp((np.arange(count) + 0.5) * total[-1] / max(count, 1), total, depths)
    ranks = np.maximum((excess > np.maximum(excess[:, :1], 1) ** _SECOND).sum(axis=1), 1)
    return direction * _radius(chosen), ranks[np.rint(chosen / _STEP).astype(int)]


def _strongest(overlaps: Array) -> Array:
    """Unit vectors among the channels, as rows, by how much they take of `overlaps` (channels, functions)."""
    return np.linalg.eigh(overlaps @ overlaps.conj().T)[1].T[::-1]
