"""The sum over the Fermi sea, bound states included, as a sum over poles of the Fermi function.

    f(H) = ½ + Σ_z w_z (G(z) + G(z)†),    z = mu + iy

Off the real axis, bound states and narrow resonances need no special care. `leads/fermi.py` gives the poles
for any kT > 0. A sharp step is rounded off to a width, the *height* πkT of its lowest pole, which rounding
cannot reach, so that a level exactly at mu comes out half full. That height shrinks if states lie unevenly
within it. Where a band is flat at mu, `sharpening.py` extrapolates to zero width instead.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import costs
from ..errors import ToleranceWarning, warn
from ..leads.fermi import Fermi
from ..linalg.ranks import Communicator, shared_out
from ..numerics.arrays import Array
from .open_system import OpenSystem
from .sharpening import sharpening

_NOISE = 4e-16  # relative to the largest energy: by how much rounding moves a level
_STEP_NOISES = 10  # the step is this many noises over tol wide, so rounding moves a filling well below tol
_WIDEST_STEP = 1e-6  # in energy units
_HALF_FULL = 0.4  # of tol times that width: a level this close to mu is half full within tol
_FIT_SHARE, _BEST_FIT = 1e-2, 1e-12  # of tol for the fit of the Fermi function, and the best that it can do
_LEAD_NOISES = 200  # the lowest height at which a general wire can be solved, in units of its noise
_HEIGHT_RATIO = 16  # between the heights that are tried in turn
_PROBES = 4  # generic vectors in which states near mu are looked for
# Σ c_j h Re G(mu + i j h) weighs a level at mu + x by 0.7 x/h if |x| < h, and by 24 (h/x)⁵ far away.
_HEIGHTS, _WEIGHTS = np.array([1, 2, 3]), np.array([1, -1.6, 0.6])
_SAFETY = 8  # a safety factor from that measure to the error of a filling
_HEAVIEST, _COMPARED = 4, 32  # orbitals between which the error of a flat band's coherence is read
_LOW_POLE = 1e-2  # in energy units: only below this height may the sum over the poles end early
_UNCERTAIN = 1e-6  # the error of a stationary value from which a warning is given
_ONE_DIGIT = 1e-9  # the rounding that is forgiven when an error is rounded up


class Sea(NamedTuple):
    """The poles `z` and `weights` of f(H) = ½ + Σ weights · (G(z) + G(z)†)."""

    z: Array
    weights: Array
    error: float  # that may be left in a filling
    sharpening: int = 0  # the number of poles at the end that come from `sharpening.py`
    coherence: float = 0.0  # the error between the states of a flat band, which a drive can bring to light


def step_width(system: OpenSystem, tol: float) -> float:
    """Return πkT of the Fermi function that stands for a sharp step, unless states lie unevenly within it."""
    return min(_STEP_NOISES * _noise(system) / tol, _WIDEST_STEP * system.unit)


def half_full_within(system: OpenSystem, tol: float) -> float:
    """Return the distance from a sharp step within which a level counts as lying exactly on it."""
    return _HALF_FULL * tol * step_width(system, tol)


def _noise(system: OpenSystem) -> float:
    """Return by how much rounding may move any level of the system."""
    return _NOISE * max(float(np.abs(system.bounds()).max()), system.unit)


def _poles(system: OpenSystem, fermi: Fermi, height: float, tol: float) -> tuple[Array, Array]:
    """Return z and w for the system's whole spectrum, with a step that is at least `height` wide."""
    reach = max(float(np.abs(np.array(system.bounds()) - fermi.mu).max()), system.unit)
    return fermi.poles(reach, height / np.pi, max(_FIT_SHARE * tol, _BEST_FIT))


def fermi_contour(system: OpenSystem, fermi: Fermi, tol: float) -> tuple[Array, Array, float]:
    """Return z and w of a step that is merely rounded off, and an estimate of the error in any filling."""
    height, error = step_width(system, tol), 0.0
    if np.pi * fermi.kT < height:
        lowest = min(max(_noise(system), _LEAD_NOISES * system.lead_noise, np.pi * fermi.kT), height)
        heights = np.geomspace(height, lowest, 1 + math.ceil(math.log(height / lowest, _HEIGHT_RATIO)))
        height, error = _even_height(system, fermi, heights, tol) or _best_height(system, fermi, heights, tol)
    return *_poles(system, fermi, height, tol), error


def fermi_sea(system: OpenSystem, fermi: Fermi, tol: float) -> Sea:
    """Return the poles of `fermi_contour`, or sharpened ones where a lead's band flattens out at mu."""
    height = step_width(system, tol)
    orders = system.flat_orders(fermi.mu, height) if np.pi * fermi.kT < height else None
    if not orders:
        return Sea(*fermi_contour(system, fermi, tol))
    sites, point = system.device_orbitals, fermi.mu + 1j * height
    [local] = system.entries_of_green(np.array([point]), sites, sites)
    peak = height * max(np.abs(local).max(), system.largest_surface_green(point))
    extra = sharpening(system, fermi, height, orders, peak)

    # The error is read on the diagonal, and in the rows of the sites where the band weighs most.
    ranked = sites[np.argsort(local.imag)]
    compared = np.union1d(ranked[:_COMPARED], ranked[:: 1 + len(sites) // _COMPARED])
    heaviest, others = (side.ravel() for side in np.meshgrid(ranked[:_HEAVIEST], compared))
    greens = system.entries_of_green(extra.z, np.r_[sites, others, heaviest], np.r_[sites, heaviest, others])
    errors = extra.errors @ np.array(list(greens))
    diagonal, forward, backward = np.split(errors, [len(sites), len(sites) + len(others)])
    error = 4 * float(np.abs(diagonal.real).max())
    if error > tol / 2 and (plain := Sea(*fermi_contour(system, fermi, tol))).error < error:
        return plain._replace(coherence=(height / system.unit) ** (1 / max(orders)))
    z, weights = _poles(system, fermi, height, tol)
    coherence = float(np.abs(forward + backward.conj()).max())
    return Sea(np.r_[z, extra.z], np.r_[weights, extra.weights], error, len(extra.z), coherence)


def _unevenness(height: float, greens: Iterable[Array]) -> float:
    """Return the weight that lies unevenly about mu within `height`, from diagonal G at the `_HEIGHTS`."""
    return float(height * np.abs(_WEIGHTS @ np.real(list(greens))).max())


def _lead_rounding(system: OpenSystem, z: complex) -> float:
    """Return the error in the filling of a lead's states near z, when rounding moves them."""
    return 4 * system.lead_noise * system.largest_surface_green(z)


def _even_height(system: OpenSystem, fermi: Fermi, heights: Array, tol: float) -> tuple[float, float] | None:
    """Return the first of the falling `heights` within which no states lie unevenly about mu, and its error.

    Generic vectors see all states at the cost of a few solves. Returns None if no height will do.
    """
    probes = system.generic(_PROBES)[: system.size]
    for height in heights:
        if height == np.pi * fermi.kT:
            return height, _lead_rounding(system, fermi.mu + 1j * height)
        if height < heights[0] and _lead_rounding(system, fermi.mu + 1j * height) > tol:
            break
        solvers = system.solvers(fermi.mu + 1j * height * _HEIGHTS)
        uneven = _unevenness(height, ((probes * solve(probes.conj(), True)).sum(axis=0) for solve in solvers))
        if uneven < tol / 4:
            return height, uneven
    return None


def _best_height(system: OpenSystem, fermi: Fermi, heights: Array, tol: float) -> tuple[float, float]:
    """Return the height that leaves the least error in the device's densities, and that error.

    This is for a flat band at mu, which has structure on every scale. A height misses what lies unevenly at
    any lower one, while rounding does more harm the lower it is.
    """
    sites, missed, rounding = system.device_orbitals, [], []
    for height in heights:
        diagonals = list(system.entries_of_green(fermi.mu + 1j * height * _HEIGHTS, sites, sites))
        uneven = _unevenness(height, diagonals)
        if height == heights[0] and uneven < tol / 4:
            return height, uneven
        in_region = _noise(system) * np.abs(diagonals[0]).max()
        rounding.append(in_region + _lead_rounding(system, fermi.mu + 1j * height))
        missed.append(_SAFETY * max(uneven - rounding[-1], 0))
    totals = np.maximum.accumulate(missed[::-1])[::-1] + rounding
    return float(heights[totals.argmin()]), float(min(totals.min(), 1))


def sum_over_sea(
    system: OpenSystem,
    sea: Sea,
    green: Callable[[Array], Iterable[Array]],
    world: Communicator | None,
    negligible: float = 0.0,
) -> Array:
    """Return Σ w F(z) over the poles of the `sea`, where `green` yields parts F of G for an array of z.

    The ranks of `world` share the poles. Each pole costs a factorisation, so after the lowest they are taken
    from the top, until F has settled on its lowest value to within `negligible`. That is safe, since a level
    closer to mu than y keeps y · |G(mu + iy) − G(lowest)| above its weight.
    """
    rising = np.argsort(sea.z.imag)  # the poles that sharpen the step come last, but lie low
    z, weights = sea.z[rising], sea.weights[rising]
    order = np.r_[0, len(z) - 1 : 0 : -1]
    ranks = world.size if world else 1
    batch = ranks * (len(z) if system.size < costs.scattering.COSTLY_DENSITY else 2)
    total = np.zeros(())
    for first in range(0, len(z), batch):
        poles = order[first : first + batch]
        shares = np.array_split(z[poles], min(ranks, len(poles)))
        tasks = [partial(lambda points: list(green(points)), points) for points in shares]
        parts = shared_out(world, tasks) if world else [task() for task in tasks]
        greens = np.array([values for part in parts for values in part])
        if first == 0:
            lowest = greens[0]
        total = total + np.tensordot(weights[poles], greens, 1)
        last, height = poles[-1], z[poles[-1]].imag
        settled = height * np.abs(greens[-1] - lowest).max(initial=0) < negligible
        if last > 0 and height < _LOW_POLE * system.unit and settled:
            return total + weights[1:last].sum() * lowest
    return total


def warn_of(error: float, message: str) -> None:
    """Give the warning of `Stationary` if the `error` is large enough for one."""
    if error > _UNCERTAIN:
        warn(f"{message} by {rounded_up(error)}.", ToleranceWarning)


def rounded_up(error: float) -> str:
    """Return `error` rounded up to one digit, for a warning."""
    if not 0 < error < math.inf:
        return f"{error:g}"
    decade = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(error / decade - _ONE_DIGIT) * decade:.0e}"
