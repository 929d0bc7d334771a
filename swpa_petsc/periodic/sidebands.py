"""How many sidebands and harmonics a periodic state needs.

The *window* is the range of energies outside which all leads are full, or all are empty. In a system with
broad levels, what is small is harmless: the ladder ends where the amplitude of an electron from the window
has died away, and weak harmonics are dropped. But a coupling a fills or empties a narrow level to the extent
a²/(Γ Γ′), where Γ is its width and Γ′ that of the level or the band at the other end. So the narrow levels of
the mean Hamiltonian are looked for as far out as any amplitude is left, and the ladder is made long enough
for those that the drive can reach.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..linalg.ranks import Communicator, on_root, shared_out
from ..numerics.arrays import Array
from ..stationary.clusters import BOUND_WIDTH, Pole
from ..stationary.open_matrix import adjoint
from ..stationary.terminals import Occupations
from .frame import MOST_RUNGS, Harmonics
from .ladder import Ladder
from .zone import Zone

GROWTH = 1.3  # of a margin that has proved too short
GENERIC = 0.3819660113  # a fraction at which no symmetry puts a state: the smaller part of the golden section
TRUNCATION_SHARE = 0.1  # of tol: what the ends of the ladder may cost
_LOOKS = 3  # energies at either end of the window at which the decay along the ladder is measured
_HEIGHT = 1e-15  # in energy units: the least height above the axis from which a bound level is seen
_CLEAR = 30  # widths below so many heights are lost in rounding
_SEALED = 1e-13  # a relative amplitude on the leads that only rounding has made
_FAINTEST = 1e-5  # the weight in the region down to which narrow levels are looked for

Window = tuple[float, float]


class Truncation(NamedTuple):
    """Where the harmonics and the ladder are cut off, and the errors that this may leave."""

    harmonics: Harmonics  # those to keep
    margin: int = 0  # the rungs on either side of the window
    link: int = 0  # the rungs over which narrow levels within the window feel each other
    rough_error: float = 0.0  # from the harmonics of a rough waveform that lie beyond the last
    far_error: float = 0.0  # from narrow levels beyond the longest ladder


def needed_truncation(
    mean: Ladder, window: Window, occupations: Occupations, tol: float, world: Communicator
) -> Truncation:
    """Return the truncation that meets `tol`. `mean` is the one rung of the mean Hamiltonian."""
    frame, unit = mean.frame, mean.unit
    every = frame.harmonics(0.0)
    if not every.order:
        return Truncation(every)
    omega, allowed = frame.omega, TRUNCATION_SHARE * tol
    low, high = window
    lowest, highest = mean.bounds()
    span = math.ceil((highest - lowest) / omega)  # two levels further apart lie on no common path
    margin = on_root(world, partial(_plain_margin, mean, window, allowed))
    couplings = on_root(world, partial(_couplings, mean, every, window, margin, span, allowed))

    def felt_over(product: float) -> int:
        """Return the most rungs over which the coupling matters to two widths with this `product`."""
        return int(np.flatnonzero(couplings > allowed * max(product, BOUND_WIDTH * unit**2)).max(initial=0))

    # Find the narrow levels that the drive can reach at all, and their widths under the drive.
    far = (felt_over(0.0) + GENERIC) * omega
    start, end = max(low - far, lowest), min(high + far, highest)
    poles = Zone(mean, start, end, np.ones(1, bool), occupations, max(tol, _FAINTEST), world).search()
    driven = _symmetric_ladder(mean, every, max(margin, min(every.order, span)))
    energies = np.array([pole.energy for pole in poles])
    widths = np.array(shared_out(world, [partial(_width, driven, pole) for pole in poles]))
    distances = np.ceil(np.maximum(np.maximum(low - energies, energies - high), 0) / omega).astype(int)
    products = _width_products(energies, widths, window, unit)

    # Broad levels feel a coupling as far as it is large against the detuning. Narrow ones may need more.
    needed = int(np.flatnonzero(couplings > allowed * (omega * np.arange(len(couplings))) ** 2).max())
    openings = np.r_[low - _openings(mean, -1), _openings(mean, 1) - high] / omega
    for distance, width, product in zip(distances.tolist(), widths, products):
        if math.isfinite(product) and distance <= felt_over(product):
            # The level may also leak faster into a band that opens far away than into those nearby.
            bands = openings[(width > 0) & (openings > 0) & (openings <= distance + felt_over(width * unit))]
            needed = max(needed, margin + max(distance, math.ceil(bands.max(initial=0))))
    longest = max(margin, MOST_RUNGS // 4)

    narrowest = math.sqrt(products.min(initial=unit**2))
    rough_error = frame.omitted_power
    if np.isfinite(products).any() and frame.last_order < span:
        resonant = rough_error * (frame.last_order * omega / narrowest) ** 2
        rough_error = max(rough_error, min(resonant, 1.0))
    link = max((felt_over(product) for product in products[(distances == 0) & (widths > 0)]), default=0)
    far_error = 1.0 if needed > longest else 0.0
    return Truncation(
        frame.harmonics(narrowest), min(max(needed, margin), longest), link, rough_error, far_error
    )


def _symmetric_ladder(mean: Ladder, harmonics: Harmonics, rungs: int) -> Ladder:
    """Return a ladder with these `harmonics`, and so many `rungs` on either side of the central one."""
    return Ladder(mean.frame, mean.terminals, harmonics, -rungs, rungs)


def _openings(mean: Ladder, direction: int) -> Array:
    """Return the energies at which a further channel opens, on the way up (+1) or down (−1)."""
    found = [
        x.wire.thresholds[direction * np.diff(x.wire.bands.channels) > 0] + x.lift for x in mean.terminals
    ]
    return np.concatenate([[], *found])


def _width_products(energies: Array, widths: Array, window: Window, unit: float) -> Array:
    """Return Γ Γ′ for each level, with Γ′ of the narrowest that lies in the window or on its other side.

    Where no level does, a band serves. A level without any width can only meet another such. Both then count
    with `BOUND_WIDTH`, and one that has no partner gets an infinite product.
    """
    low, high = window
    products, floored = np.empty(len(widths)), np.maximum(widths, BOUND_WIDTH * unit)
    below, above = energies <= high, energies >= low
    for kind, band in ((widths > 0, unit), (widths == 0, np.inf)):
        lower, upper = (floored[kind & side].min(initial=band) for side in (below, above))
        partners = np.minimum(np.where(above, lower, band), np.where(below, upper, band))
        products[kind] = (floored * partners)[kind]
    return products


def _width(ladder: Ladder, pole: Pole) -> float:
    """Return the width of a level of the mean Hamiltonian. A bound one gets a width from the drive.

    It is 0 only if the drive, to no order, takes the level to a lead.
    """
    if pole.bound is None:
        return pole.width
    states = np.zeros((ladder.size, pole.bound.shape[1]), complex)
    states[ladder.on_central_rung(np.arange(ladder.orbitals))] = pole.bound
    [solve] = ladder.solvers(np.array([pole.energy + 1j * GENERIC * ladder.frame.omega]))
    reached = np.abs(solve(states, False)).reshape(ladder.count, ladder.orbitals, -1)
    if reached[:, ladder.frame.owners >= 0].max() < _SEALED * reached.max():
        return 0.0
    # Between the states, G is 1/(z − level + i width). The second look is from the level as the drive has
    # moved it, perhaps away from a band.
    energy, widths = pole.energy, []
    height = max(pole.noise, _HEIGHT * ladder.unit)
    overlap = adjoint(states) @ states
    for _ in range(2):
        [solve] = ladder.solvers(np.array([energy + 1j * height]))
        shifts = np.linalg.eigvals(overlap @ np.linalg.solve(adjoint(states) @ solve(states, False), overlap))
        widths.append(shifts.imag.min() - _CLEAR * height)
        energy -= shifts.real.mean()
    return max(min(widths), BOUND_WIDTH * ladder.unit)


def _decay(ladder: Ladder, window: Window) -> Array:
    """Return for each n the largest |ψ|² at least n rungs outwards, over the largest on any rung.

    ψ comes from generic sources on the middle rung, at energies just outside either end of the window.
    """
    middle = ladder.count // 2
    sources = np.zeros_like(ladder.probes[: ladder.size])
    sources[ladder.on_central_rung(np.arange(ladder.orbitals))] = ladder.probes[: ladder.orbitals]
    looks = ladder.frame.omega * (np.arange(_LOOKS) + GENERIC) / _LOOKS
    shares = np.zeros(middle + 1)
    for direction, end in zip((-1, 1), window):
        for solve in ladder.solvers(end + direction * looks + 0j):
            by_rung = (np.abs(solve(sources, False)) ** 2).reshape(ladder.count, -1).sum(axis=1)
            shares = np.maximum(shares, by_rung[middle::direction] / by_rung.max())
    return np.maximum.accumulate(shares[::-1])[::-1]


def _plain_margin(mean: Ladder, window: Window, allowed: float) -> int:
    """Return the number of rungs over which what starts in the window dies away to `allowed`."""
    edge, harmonics = mean.frame.stride, mean.frame.harmonics(mean.unit)
    margin = least = max(mean.frame.strong_order // 2, 2) + edge
    while (decay := _decay(_symmetric_ladder(mean, harmonics, margin), window))[-edge] >= allowed:
        margin = math.ceil(margin * GROWTH)
    return max(int((decay >= allowed).sum()) + edge - 1, least)


def _couplings(
    mean: Ladder, harmonics: Harmonics, window: Window, margin: int, span: int, allowed: float
) -> Array:
    """Return a² for each n: the squared energy with which the drive joins two states n rungs apart.

    The list ends where not even the narrowest level can feel it, or after `span` rungs.
    """
    least, edge = allowed * BOUND_WIDTH * mean.unit**2, mean.frame.stride
    longest = min(max(span + edge, margin), MOST_RUNGS // 2 - 1)
    count = min(max(2 * margin, harmonics.order + edge), longest)
    while True:
        decay = _decay(_symmetric_ladder(mean, harmonics, count), window)
        couplings = decay * (mean.frame.omega * np.maximum(np.arange(count + 1), 1)) ** 2
        if couplings[-edge] < least or count == longest:
            return couplings
        count = min(2 * count, longest)
