"""Finds the sharp levels that make an observed orbital answer more strongly than a continuum does.

Two levels that are driven at their distance ω with the action a (see `spectrum.py`) change a density by up to
4 w w′ a. Here w and w′ are their weights, each the geometric mean of that on the observed orbital and that
where the drive acts. A bias acts through the bonds at its boundary, which gives a further factor hopping/ω.
However narrow a level is, it cannot hide from the Green function at a height h above the real axis: all
levels within h of the energy E together weigh at most 2 h |Im G(E + ih)|.
"""

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Array
from ...stationary.resolvent import Resolvent
from .demand import Demand

_RESOLUTION = 2.0  # in 1/horizon: the run cannot tell a narrower level from a bound state
_MARGIN = 0.7  # of the height at which the last density of states would just have passed
_WARM = 20.0  # in kT: that near to mu a level holds both electrons and holes
_MOST_CENTRES = 4000  # energies at which the model's density of states is looked at
_HEAVIEST = 32  # eigenstates around which weights are gathered
_LENGTHS = 24  # of time, over which they are
_ENTRIES = 2**21  # of a temporary array


def farthest_level(
    resolvent: Resolvent,
    places: Sequence[Array],
    demand: Demand,
    action: Array,
    inside: tuple[Array, Array],
    tol: float,
) -> tuple[float, float]:
    """The distance of the farthest level outside the window that may matter, and its effect; or zeros.

    `places` are the orbitals that are observed, and those that are driven. `inside` are the geometric means
    of their `responses` within the window, and `action` goes with the demand's distances. Each side is
    searched from the outside in, at the largest height that can clear it.
    """
    lowest, density, found = _RESOLUTION / demand.horizon, 0.1 / demand.unit, (0.0, 0.0)
    centres, weights = inside[0], np.minimum(inside[1] * lowest / demand.unit, 1)
    rungs, orbitals = np.maximum(demand.distance(centres), 0), np.concatenate(places)

    def driving(frequencies: Array | float) -> Array:
        """The action there, with the factor of a bias."""
        acting = np.exp(np.interp(frequencies, demand.distances, np.log(action)))
        return acting * np.maximum(demand.unit / np.maximum(frequencies, demand.margin), 1)

    def fed(side: int, distance: float) -> float:
        """The action on a level there, times the weight of the partner that gives an electron or a hole."""
        beyond_mu = (side * (centres - demand.mu) < 0) | (rungs < lowest)
        across = weights * driving(distance + rungs * beyond_mu) * (beyond_mu | (rungs < _WARM * demand.kT))
        # A level on the same side can pass on only what the drive has lifted into it.
        lifted = weights * np.minimum(weights * driving(rungs), 1) * driving(distance - rungs)
        return float(max(across.max(), lifted.max(), driving(distance + demand.margin) / 2))

    def effect(side: int, distance: float, height: float) -> float:
        """Of the levels from the distance inwards, over twice the height."""
        return 4 * min(2 * height * density, 1) * fed(side, max(distance - 2 * height, demand.margin))

    for side, edge, bound in ((-1, demand.low, demand.bounds[0]), (1, demand.high, demand.bounds[1])):
        harmless = next((far for far in demand.distances if 4 * fed(side, far) < tol), np.inf)
        distance, height = min(harmless, side * (bound - edge)), np.inf
        while distance > max(demand.margin, found[0]):
            height = min(height, max((distance - demand.margin) * 0.51, lowest))
            while height > lowest and effect(side, distance, height) > _MARGIN * tol:
                height = max(_MARGIN * height, lowest)
            z = np.array([edge + side * (distance - height) + 1j * height])
            [green] = resolvent.entries_of_green(z, orbitals, orbitals)
            observed, driven = (
                part.max(initial=0) for part in np.split(np.abs(green.imag), [len(places[0])])
            )
            density = float(np.sqrt(observed * driven))
            if effect(side, distance, height) <= tol:
                distance, height = distance - 2 * height, np.inf
            elif height <= lowest:
                found = distance, effect(side, distance, height)
    return found


def responses(energies: Array, weights: Array, demand: Demand, durations: Array) -> tuple[Array, Array]:
    """Energies across the window, and π times the largest local density of states at each; 1 in a chain.

    `weights` (orbitals, eigenstates) are the model's |ψ|², and its `energies` count from mu. A signal sees
    the levels only as sharply as it lasts: `durations` go with the demand's distances.
    """
    lowest = _RESOLUTION / demand.horizon
    centres = np.linspace(*demand.edges, min(int(np.ptp(demand.edges) / lowest) + 2, _MOST_CENTRES))
    resolved = 1 / np.interp(demand.distance(centres), demand.distances, durations)
    widths = np.maximum(resolved, max(lowest, centres[1] - centres[0]))
    peaks = widths * demand.unit / ((energies[:, None] + demand.mu - centres) ** 2 + widths**2)
    parts = np.array_split(weights, 1 + len(weights) * len(centres) // _ENTRIES)
    return centres, np.max(
        [(part @ peaks.astype(part.dtype)).max(axis=0, initial=0) for part in parts], axis=0
    )


def gathered(weights: Array, energies: Array, demand: Demand) -> tuple[Array, Array]:
    """Lengths of time, and the most weight (lengths, orbitals) that lies within 1/length of one level."""
    inside = np.flatnonzero(np.abs(energies) < demand.half_width)
    heaviest = inside[weights.max(axis=0, initial=0)[inside].argsort()[-_HEAVIEST:]]
    offsets = energies[:, None] - np.r_[0, energies[heaviest]]
    lengths = np.geomspace(min(1e-2 / demand.unit, demand.horizon / 2), demand.horizon, _LENGTHS)
    shares = ((1 / (1 + (offsets * length / 2) ** 2)).astype(weights.dtype) for length in lengths)
    return lengths, np.array([(weights @ share).max(axis=1) for share in shares], float)


def sharpest(weights: Array, energies: Array, demand: Demand) -> Array:
    """The rows of `weights` (orbitals, eigenstates) that lead in `gathered`, at one length or another."""
    return weights[np.unique(gathered(weights, energies, demand)[1].argmax(axis=1))].astype(float)
