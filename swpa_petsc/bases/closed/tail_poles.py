"""The poles from which the tails of a train are chosen, and the error that each of them could remove.

A train couples to the surface of its wire through h(E), the root of the filled or the empty part of the
surface density of states ρ_s. Energies appear as the angles Eτ, on the unit circle ζ = exp(−iEτ). A pole at
the distance d from that circle corrects h within d of one energy. The error δh that it finds harms in two
ways, and the larger one counts.

- A state that lives for L periods has at most the share d · L of its weight there. That share, times the
  relative error of h², bounds the error of any filling, whatever the device.
- A bound level feels the norm that the modes miss. That is of second order in δh, but it shifts the level's
  energy, and so acts for the whole run.

A *hole* is a tiny range around a singular energy that is cut out of h, because single levels stand for it.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from .train import szego_and_blaschke

DEPTH_STEP = 0.4  # between the candidates on a ray, in log d: each is 1.5 times closer to the circle
_RESOLVED_PANELS = 4  # a ray ends this many of its finest panels from the circle, where quadrature fails
_CLOSEST_ON_RAY = 1e-11  # the least d on a ray; rounding leaves few digits of 1 − aζ below that
_CLOSEST_OFF_RAY = 1e-9  # the same for the other poles, which serve no singularity
_SERVED_PANELS = 1.5  # a ray serves a panel that lies within this many of the panel's widths; empirical
_OVER_PANEL = (1, 2.5)  # the d of the poles over any other panel, in its widths; empirical
_NEAR_HOLE = 1e-2  # in Eτ: the distance within which `remainders.py` restores what the tails miss
_TINY = 1e-300  # keeps a logarithm or a quotient finite


class TrainCoupling(NamedTuple):
    """The coupling h of one train, on a quadrature over that train's energies."""

    angles: Array  # Eτ of the nodes
    weights: Array  # dE τ/2π
    amplitude: Array  # h, (nodes, surface orbitals, surface orbitals)
    density: Array  # ρ_s averaged over the surface orbitals, filled or not
    panels: Array  # (panels, 2): the ends of the quadrature's panels, in Eτ
    singular: Array  # Eτ where h is not smooth
    holes: Array  # Eτ of each hole
    hole_areas: Array  # the area ∫‖h‖ dE τ/2π that each hole lacks


class TailTargets(NamedTuple):
    """What the tails must achieve."""

    filling: float  # the error allowed in the filling of any state
    lifetime: float  # of the longest-lived state, in periods
    missing: float  # the squared norm of h that one further pole may still find


class PoleRay(NamedTuple):
    """The candidates on the way from the centre of the disc to one singular energy.

    Their *depths* are 0, `DEPTH_STEP`, 2 `DEPTH_STEP`, …; a pole at a large depth has d = 2 exp(−depth).
    """

    direction: complex  # exp(iEτ)
    depths: Array
    least_depth: float  # up to here an earlier ray lies so close that its poles serve this one too

    def poles(self, depths: Array) -> Array:
        """Return the poles of this ray at the given depths."""
        return self.direction * np.tanh(depths / 2)


class CandidatePoles:
    """Poles along a ray to each singular energy, followed by a few over each panel that no ray serves.

    These attributes have a row for each of the `poles`:

    - `kernels` (poles, nodes) takes values on the quadrature to their overlap with the pole's Szegő kernel.
    - `hole_overlaps` is the part of such an overlap that is due to the holes. No pole can remove it.
    - `importance` turns the rest of an overlap into an error, scaled so that `TailTargets.filling` is
      the limit for both kinds of harm. `filling_share` of that error is the error of a filling.

    `ray_wavelets` and `ray_importance` hold the `wavelets` and the `importance` for each of the `rays`.
    """

    def __init__(self, coupling: TrainCoupling, targets: TailTargets) -> None:
        self.zeta = np.exp(-1j * coupling.angles)
        self.weights = coupling.weights
        self.rays, off_rays = _place_candidates(coupling)
        on_rays = [ray.poles(ray.depths) for ray in self.rays]
        self.poles = np.concatenate([*on_rays, off_rays])

        inverse = 1 / (1 - self.poles.conj()[:, None] * self.zeta.conj())
        self.kernels = inverse * np.sqrt(1 - np.abs(self.poles) ** 2)[:, None]
        self.kernels *= coupling.weights
        # A hole looks like a δ-peak to every wider pole.
        at_holes, _ = szego_and_blaschke(self.poles[:, None], np.exp(-1j * coupling.holes))
        self.hole_overlaps = np.abs(at_holes) @ coupling.hole_areas

        on_filling = self._effect_on_filling(coupling, inverse.real**2 + inverse.imag**2, targets.lifetime)
        # Next to a hole the missing norm becomes a level, and only its spread in energy is an error.
        to_hole = np.abs(self.poles[:, None] - np.exp(1j * coupling.holes)).min(axis=1, initial=_NEAR_HOLE)
        on_energy = targets.filling * np.sqrt(to_hole / _NEAR_HOLE / targets.missing)
        self.importance = np.maximum(on_filling, on_energy)
        self.filling_share = on_filling / np.maximum(self.importance, _TINY)

        self.ray_wavelets = [self.wavelets(poles) for poles in on_rays]
        self.ray_importance = np.split(self.importance, np.cumsum([len(poles) for poles in on_rays]))[:-1]

    def _effect_on_filling(self, coupling: TrainCoupling, profiles: Array, lifetime: float) -> Array:
        """Return the error of a filling for a unit overlap of δh with each pole's kernel.

        `profiles` (poles, nodes) are the Lorentzians 1/|1 − aζ|², over which each pole averages.
        """
        squares = (np.abs(coupling.amplitude) ** 2).sum(axis=(1, 2)) / coupling.amplitude.shape[1]
        width, weight, density = (profiles @ (coupling.weights * f) for f in (1, squares, coupling.density))
        relative = np.sqrt(weight * width) / density  # δ(h²)/ρ_s for each δh
        distance = 1 - np.abs(self.poles)
        return np.minimum(1, distance * lifetime) / np.sqrt(distance) * relative

    def wavelets(self, poles: Array) -> Array:
        """Return rows like those of `kernels`, but blind to what is smooth on the scale d of each pole.

        They tell how strong a singularity is at that scale, before any wider pole has been taken.
        """
        poles = poles[:, None]
        inverse = 1 / (1 - poles.conj() * self.zeta.conj())
        kernels = inverse * np.sqrt(1 - np.abs(poles) ** 2) * self.weights
        return kernels * (inverse * (2 * (1 - np.abs(poles)))) ** 2


def _place_candidates(coupling: TrainCoupling) -> tuple[list[PoleRay], Array]:
    """Return a ray for each singular energy, and the poles over the panels that lie far from all of them."""
    widths, centres = np.diff(coupling.panels)[:, 0], coupling.panels.mean(axis=1)
    rays: list[PoleRay] = []
    to_nearest_ray = np.full(len(centres), np.inf)
    for direction in np.exp(1j * coupling.singular):
        to_ray = np.abs(np.angle(np.exp(1j * centres) / direction))
        to_nearest_ray = np.minimum(to_nearest_ray, to_ray)
        closest = max(np.maximum(widths, to_ray).min() * _RESOLVED_PANELS, _CLOSEST_ON_RAY)
        depths = np.arange(0, max(np.log(2 / closest), 2 * DEPTH_STEP), DEPTH_STEP)
        gap = min((abs(direction - ray.direction) for ray in rays), default=np.inf)
        rays.append(PoleRay(direction, depths, -np.log(max(gap, _TINY))))
    # A sliver between two wide panels resolves nothing.
    widths = np.max([widths, np.roll(widths, 1), np.roll(widths, -1)], axis=0)
    unserved = to_nearest_ray > _SERVED_PANELS * widths
    distances = np.outer(_OVER_PANEL, np.maximum(widths[unserved], _CLOSEST_OFF_RAY))
    return rays, np.exp(1j * centres[unserved] - distances).ravel()
