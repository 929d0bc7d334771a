"""Finds modes for a wire that are accurate enough for a run, and tabulates what stepping needs of them.

The tables are the `remap`, the `fresh` electrons, and the `contact` as a Chebyshev series over the period.
The contact acts in a small space, whose orthonormal basis is `active`.

The first modes follow from estimates. Their drift, the error in the energy of bound levels, is then
measured (`drift.py`). If it is too large the single levels are mended (`mending.py`), and then the
tails grow. They also grow if a chain's narrow levels would be too far off within its band.
"""

from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .drift import Drift, Gaps, band_error
from .mending import Levels, mended_levels
from .wire_modes import TrainLayout, WireModes, wire_spectrum

# The numbers of the first guess. They decide only how often a second try is needed.
_FILLING = 1.5  # the estimated error of a filling that the tails aim at, in units of tol
_POLES = 10.0  # the weight that all further poles would find, over that of the best one
_PLAIN = 2.0  # the weight that the tails miss without any demand on it, in units of tol²
_POWER = 4 / 3  # a direction of the contact that is left out makes a drift of about its strength to this

_TRIES = 5
_LEAST_STEP = 1.5  # the least factor by which a further try aims lower, since poles come in whole numbers
_LARGEST_STEP = 30.0  # by which the aim is tightened from one try to the next
_WEAKEST = 1e-2  # the strongest direction of the contact that may be left out, in units of tol


class Limits(NamedTuple):
    """Bound levels must keep their phase for the `duration`, so their energy must be within `drift`."""

    duration: float
    drift: Drift
    band: float  # the error allowed in a narrow level's energy or width, over that width
    contact: float  # the norm of the coupling between the region and all wires


class Tabulated(NamedTuple):
    modes: WireModes
    tables: dict[str, Array]
    drift: Drift


def tabulate_wire(wire: Wire, fermi: Fermi, layout: TrainLayout, nodes: int, limit: Limits) -> Tabulated:
    """The modes that meet the `limit`, or else come closest to it. The contact is taken at `nodes` times."""
    spectrum = wire_spectrum(wire, fermi, layout)
    gaps = Gaps(wire, limit.contact, limit.duration, layout.centre, layout.period)
    times = chebyshev.nodes(nodes, 0, layout.period)
    # A weight that is missing moves a level by about this much energy.
    lever = limit.contact**2 / (wire.scale + limit.contact)
    aim = min(limit.drift) / lever if layout.tail is None else np.inf
    filling, plain = _FILLING * layout.tol, aim > _PLAIN * layout.tol**2
    tries: list[tuple[float, Tabulated]] = []  # each with the factor by which it misses a limit
    for _ in range(_TRIES):
        modes = WireModes(wire, fermi, layout, spectrum, filling, np.inf if plain else aim / _POLES)
        contact, weakest = modes.contact(times), min(_WEAKEST * layout.tol, aim ** (1 / _POWER))
        tables = _tables(modes, contact, weakest)
        errors = gaps.errors(tables)
        if Drift.of(errors).over(limit.drift) > 1 and layout.tail is None:
            tables = _tables(modes, _mended(modes, contact, times, gaps, errors, limit), weakest)
            errors = gaps.errors(tables)
        drift, in_band = Drift.of(errors), 0.0
        if isinstance(wire, Chain):
            widths = band_error(wire, fermi, tables, layout.horizon, layout.centre, layout.period)
            in_band = widths / limit.band
            tables["quality"][0] = max(modes.error, in_band * layout.tol)
        in_gaps = drift.over(limit.drift)
        excess = max(in_gaps, in_band)
        tries.append((excess, Tabulated(modes, tables, drift)))
        # If two more tries have not helped much, something else than the tails is at fault.
        stuck = len(tries) > 2 and excess > max(tries[0][0] / 2, 2)
        if excess <= 1 or stuck or layout.tail is not None:
            break
        if in_band > 1:
            filling /= min(max(in_band, _LEAST_STEP), _LARGEST_STEP)
        if in_gaps > 1 and not plain:  # the drift is of second order in the tails' error, so it takes more
            aim /= min(2 * max(in_gaps, _LEAST_STEP), _LARGEST_STEP)
        plain &= in_gaps <= 1
    return min(tries, key=lambda attempt: attempt[0])[1]


def _mended(
    modes: WireModes, contact: Array, times: Array, gaps: Gaps, errors: Array, limit: Limits
) -> Array:
    """The `contact` (times, surface orbitals, modes) with better weights, and with new faint levels."""

    def turning(energies: Array) -> Array:
        return np.exp(-1j * np.outer(times, energies - modes.layout.centre))[:, None]

    energies, first = modes.levels, modes.size - len(modes.levels)
    levels = Levels(energies, (contact[:, :, first:] / turning(energies)).mean(axis=0))
    changes, faint = mended_levels(gaps, errors, levels, modes.fermi.mu, modes.layout.tol, limit.drift.total)
    contact[:, :, first:] += changes * turning(energies)
    places = modes.packets - first
    before, after = np.dsplit(contact, [modes.packets])
    modes.mend(faint.energies, np.hstack([changes[:, :places], faint.states, changes[:, places:]]))
    return np.dstack([before, faint.states * turning(faint.energies), after])


def _tables(modes: WireModes, contact: Array, weakest: float) -> dict[str, Array]:
    """The directions in which the `contact` is below `weakest` are left out of the active space."""
    rows = contact.reshape(-1, modes.size) / np.sqrt(len(contact))
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    coupled = strengths > weakest
    active, (remap, fresh) = directions[coupled].conj().T, modes.remap()
    return {
        "remap": remap,
        "fresh": fresh,
        "active": active,
        "relevance": strengths[coupled],
        "contact": chebyshev.fit(contact @ active),
        "quality": np.array([modes.error, modes.missing, modes.defect, modes.longest_tail]),
    }
