"""How many sidebands and harmonics a periodic state needs.

In a system with broad levels, what is small is harmless: the ladder ends where the amplitude of an electron
from mu has died away, and weak harmonics are dropped. But a coupling a fills or empties a narrow level to
the extent a²/(Γ Γ′), where Γ is its width and Γ′ that of the level or the band at the other end. So the
narrow levels of the mean Hamiltonian are looked for as far out as any amplitude is left, and the ladder is
made long enough for those that the drive can reach.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, on_root, shared_out
from ..numerics.arrays import Array
from ..stationary.open_system import adjoint
from ..stationary.poles import NEVER, Pole
from .frame import MOST_RUNGS, Frame, Harmonics
from .ladder import Ladder, Leads
from .zone import Zone

GROWTH = 1.3  # of a margin that has proved too short
GENERIC = 0.3819660113  # a fraction at which no symmetry puts a state
_LOOKS = 3  # energies at either end of the window at which the decay along the ladder is measured
_HEIGHT = 1e-15  # in energy units, from which a bound level is seen
_CLEAR = 30  # widths below so many heights are lost in rounding
_SEALED = 1e-13  # an amplitude on the leads that only rounding has made
_FAINTEST = 1e-5  # the weight in the region down to which narrow levels are looked for


class Reach(NamedTuple):
    """The `harmonics` to keep, and the `margin` of rungs on either side of the leads' window.

    Within the window, narrow levels feel each other over up to `link` rungs.
    The doubts are the errors that harmonics beyond the last, and levels beyond the longest ladder, may leave.
    """

    harmonics: Harmonics
    margin: int = 0
    link: int = 0
    rough_doubt: float = 0.0
    far_doubt: float = 0.0


def needed_reach(
    frame: Frame, leads: Leads, window: tuple[float, float], base: Fermi, tol: float, world: Communicator
) -> Reach:
    """Outside the energies `window` all leads are full, or all are empty."""
    every = frame.harmonics(0.0)
    if not every.order:
        return Reach(every)
    mean = Ladder(frame, leads, frame.harmonics(math.inf), 0, 0)
    omega, unit, (low, high) = frame.omega, mean.unit, window
    margin = on_root(world, lambda: _plain_margin(frame, leads, window, tol))
    # Two levels further apart than this lie on no common path.
    span = math.ceil(np.ptp(mean.bounds()) / omega)
    couplings = on_root(world, lambda: _couplings(frame, leads, every, window, margin, span, tol))

    def rungs(product: float) -> int:
        """The last distance at which the coupling matters to widths with this `product`."""
        return int(np.flatnonzero(couplings > tol / 10 * max(product, NEVER * unit**2)).max(initial=0))

    far = (rungs(0.0) + GENERIC) * omega
    start, end = max(low - far, mean.bounds()[0]), min(high + far, mean.bounds()[1])
    poles = Zone(mean, start, end, np.ones(1, bool), base, max(tol, _FAINTEST), world).search()
    count = max(margin, min(every.order, span))
    driven, energies = Ladder(frame, leads, every, -count, count), np.array([pole.energy for pole in poles])
    widths = np.array(shared_out(world, [partial(_width, driven, pole) for pole in poles]))
    distances = np.ceil(np.maximum(np.maximum(low - energies, energies - high), 0) / omega).astype(int)
    products = _width_products(energies, widths, window, unit)

    needed = int(np.flatnonzero(couplings > tol / 10 * (omega * np.arange(len(couplings))) ** 2).max())
    openings = np.r_[low - leads.openings(-1), leads.openings(1) - high] / omega
    for distance, width, product in zip(distances.tolist(), widths, products):
        if math.isfinite(product) and distance <= rungs(product):
            # It may also leak faster into a band that opens far away than into those nearby.
            bands = openings[(width > 0) & (openings > 0) & (openings <= distance + rungs(width * unit))]
            needed = max(needed, margin + max(distance, math.ceil(bands.max(initial=0))))
    longest = max(margin, MOST_RUNGS // 4)
    narrowest = math.sqrt(products.min(initial=unit**2))
    rough = frame.omitted_power
    if np.isfinite(products).any() and frame.last_order < span:
        rough = max(rough, min(rough * (frame.last_order * omega / narrowest) ** 2, 1.0))
    link = max((rungs(product) for product in products[(distances == 0) & (widths > 0)]), default=0)
    margin = min(max(needed, margin), longest)
    return Reach(frame.harmonics(narrowest), margin, link, rough, float(needed > longest))


def _width_products(energies: Array, widths: Array, window: tuple[float, float], unit: float) -> Array:
    """Γ Γ′ for each level, with Γ′ of the narrowest that lies in the window or on its other side.

    Where no level does, a band serves. A level without any width can only meet another such; the product of
    those is that of two widths NEVER, and infinite for one that has no partner.
    """
    products, floored = np.empty(len(widths)), np.maximum(widths, NEVER * unit)
    below, above = energies <= window[1], energies >= window[0]
    for kind, band in ((widths > 0, unit), (widths == 0, np.inf)):
        lower, upper = (floored[kind & side].min(initial=band) for side in (below, above))
        partners = np.minimum(np.where(above, lower, band), np.where(below, upper, band))
        products[kind] = (floored * partners)[kind]
    return products


def _width(ladder: Ladder, pole: Pole) -> float:
    """That of a level of the mean Hamiltonian. A bound one gets from the drive what the golden rule gives.

    It is 0 only if the drive, to no order, takes the level to a lead.
    """
    if pole.bound is None:
        return pole.width
    states = np.zeros((ladder.size, pole.bound.shape[1]), complex)
    states[-ladder.first * ladder.orbitals :][: ladder.orbitals] = pole.bound
    [solve] = ladder.solvers(np.array([pole.energy + 1j * GENERIC * ladder.frame.omega]))
    reached = np.abs(solve(states, False)).reshape(ladder.count, ladder.orbitals, -1)
    if reached[:, ladder.frame.owners >= 0].max() < _SEALED * reached.max():
        return 0.0
    energy, widths, height = pole.energy, [], max(pole.noise, _HEIGHT * ladder.unit)
    for _ in range(2):  # the drive moves the level too, perhaps away from a band
        [solve] = ladder.solvers(np.array([energy + 1j * height]))
        overlap = adjoint(states) @ states
        inverse = overlap @ np.linalg.solve(adjoint(states) @ solve(states, False), overlap)
        shifts = np.linalg.eigvals(inverse)
        widths.append(shifts.imag.min() - _CLEAR * height)
        energy -= shifts.real.mean()
    return max(min(widths), NEVER * ladder.unit)


def _decay(ladder: Ladder, window: tuple[float, float]) -> Array:
    """The largest |ψ|² at least n rungs outwards from a source at an end of the window, over that of all."""
    middle, omega = ladder.count // 2, ladder.frame.omega
    sources = np.zeros((ladder.count, ladder.orbitals, 2), complex)
    sources[middle] = ladder.probes[: ladder.orbitals]
    shares, looks = np.zeros(middle + 1), omega * (np.arange(_LOOKS) + GENERIC) / _LOOKS
    for direction, end in zip((-1, 1), window):
        for solve in ladder.solvers(end + direction * looks + 0j):
            by_rung = (np.abs(solve(sources.reshape(-1, 2), False).reshape(ladder.count, -1)) ** 2).sum(
                axis=1
            )
            shares = np.maximum(shares, by_rung[middle::direction] / by_rung.max())
    return np.maximum.accumulate(shares[::-1])[::-1]


def _plain_margin(frame: Frame, leads: Leads, window: tuple[float, float], tol: float) -> int:
    """One over which what starts in the window dies away to `tol`."""
    edge, harmonics = frame.stride, frame.harmonics(frame.region.system.energy_unit)
    margin = least = max(frame.strong_order // 2, 2) + edge
    while (decay := _decay(Ladder(frame, leads, harmonics, -margin, margin), window))[-edge] >= tol / 10:
        margin = math.ceil(margin * GROWTH)
    return max(int((decay >= tol / 10).sum()) + edge - 1, least)


def _couplings(
    frame: Frame,
    leads: Leads,
    harmonics: Harmonics,
    window: tuple[float, float],
    margin: int,
    span: int,
    tol: float,
) -> Array:
    """The squared energy with which the drive joins two states n rungs apart, until nothing can feel it."""
    least, edge = tol / 10 * NEVER * frame.region.system.energy_unit**2, frame.stride
    longest = min(max(span + edge, margin), MOST_RUNGS // 2 - 1)
    count = min(max(2 * margin, harmonics.order + edge), longest)
    while True:
        decay = _decay(Ladder(frame, leads, harmonics, -count, count), window)
        couplings = decay * (frame.omega * np.maximum(np.arange(count + 1), 1)) ** 2
        if couplings[-edge] < least or count == longest:
            return couplings
        count = min(2 * count, longest)
