"""Searches beyond the window for sharp levels, which add up a drive that is too weak to matter elsewhere.

Two levels that are driven at their distance ω with the Fourier amplitude a (`spectrum.py`) change a density
by up to 4 w w′ a. Here w and w′ are their weights, each the geometric mean of that on a watched orbital and
that where the drive acts. A bias acts through the bonds at its boundary, which gives a factor hopping/ω.

The model does not know the levels beyond its window, but the exact Green function does. However narrow a
level is, it cannot hide at a height h above the real axis: all levels within h of the energy E together
weigh at most 2h |Im G(E + ih)|. So one factorisation can clear an interval of the width 2h.
"""

import numpy as np

from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent
from .demand import Demand
from .resonances import NARROWEST_WIDTH, response_energies

_FIRST_DENSITY = 0.1  # in 1/energy_unit: the guess of |Im G| from which the first height is chosen
_HEADROOM = 0.7  # a height is lowered by this factor until its expected effect is this share of tol
_OVER_HALF = 0.51  # of the distance that is left: the largest height, which clears all of it at once
_THERMAL_REACH = 20.0  # in kT: that near to mu, a level holds both electrons and holes


class FarLevelSearch:
    """The search on both sides of a window. A `side` is −1 below it and +1 above it.

    `fourier_amplitudes` are those of the drives at the window's distances. `responses` are those inside the
    window (`resonances.py`), as the geometric mean of the watched and the driven orbitals'.
    """

    def __init__(self, window: Demand, fourier_amplitudes: Array, responses: Array) -> None:
        self._window = window
        self._log_amplitudes = np.log(fourier_amplitudes)
        self._least_height = NARROWEST_WIDTH / window.horizon
        # The partners of a far level, which are the levels inside the window.
        self._energies = response_energies(window)
        self._distances = np.maximum(window.distance(self._energies), 0)
        self._weights = np.minimum(responses * self._least_height / window.unit, 1)

    def farthest(
        self, resolvent: Resolvent, watched: Array, driven: Array, tol: float
    ) -> tuple[float, float]:
        """Return the distance of the farthest level that may change a result by `tol`, and that change.

        Both are 0 if there is none. Each side is cleared from the outside in, at the largest height that
        promises to do so. A level is found where even the least height does not clear its interval.
        """
        window, least, orbitals = self._window, self._least_height, np.r_[watched, driven]
        density = _FIRST_DENSITY / window.unit
        farthest, its_effect = 0.0, 0.0
        for side, core_edge, bound in zip((-1, 1), (window.low, window.high), window.bounds):
            harmless = next(
                (far for far in window.distances if 4 * self._excitation(side, far) < tol), np.inf
            )
            distance, height = min(harmless, side * (bound - core_edge)), np.inf
            while distance > max(window.margin, farthest):
                height = min(height, max(_OVER_HALF * (distance - window.margin), least))
                while height > least and self._effect(side, distance, height, density) > _HEADROOM * tol:
                    height = max(_HEADROOM * height, least)
                z = core_edge + side * (distance - height) + 1j * height
                [green] = resolvent.entries_of_green(np.array([z]), orbitals, orbitals)
                on_watched, on_driven = np.split(np.abs(green.imag), [len(watched)])
                density = float(np.sqrt(on_watched.max(initial=0) * on_driven.max(initial=0)))
                effect = self._effect(side, distance, height, density)
                if effect <= tol:
                    distance, height = distance - 2 * height, np.inf
                elif height <= least:
                    farthest, its_effect = distance, effect
        return farthest, its_effect

    def _effect(self, side: int, distance: float, height: float, density: float) -> float:
        """Return the bound 4 w w′ a for the levels from `distance` inwards, where |Im G| is `density`."""
        weight = min(2 * height * density, 1)
        return 4 * weight * self._excitation(side, max(distance - 2 * height, self._window.margin))

    def _excitation(self, side: int, distance: float) -> float:
        """Return the largest w′ a for a level at this distance, over all partners that fill or empty it."""
        window, distances, weights = self._window, self._distances, self._weights
        # A partner across mu, or near it, has the opposite filling from the start.
        is_across = (side * (self._energies - window.mu) < 0) | (distances < self._least_height)
        is_ready = is_across | (distances < _THERMAL_REACH * window.kT)
        direct = weights * self._amplitude(distance + np.where(is_across, distances, 0))
        # A partner on the same side can pass on only what the drive has first lifted into it.
        lifted = np.minimum(weights * self._amplitude(distances), 1)
        in_two_steps = weights * lifted * self._amplitude(distance - distances)
        # The partner may also be another unknown level, beyond the window's opposite edge.
        from_outside = self._amplitude(distance + window.margin) / 2
        return float(max(direct[is_ready].max(initial=0), in_two_steps.max(), from_outside))

    def _amplitude(self, frequencies: Array | float) -> Array:
        """Return the drives' Fourier amplitude at these frequencies, with the factor hopping/ω of a bias."""
        window = self._window
        amplitudes = np.exp(np.interp(frequencies, window.distances, self._log_amplitudes))
        return amplitudes * np.maximum(window.unit / np.maximum(frequencies, window.margin), 1)
