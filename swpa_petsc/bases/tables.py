"""Finds modes for a wire that are accurate enough for a run, and tabulates what stepping needs of them.

The tables are the `remap`, the `fresh` electrons, and the `contact` as a Chebyshev series over the period.
The contact acts in a small space, whose orthonormal basis is `active`.

The first modes follow from estimates. Their drift, the error in the energy of bound levels, is then
measured (`drift.py`). If it is too large the single levels are mended (`mending.py`), and then the
tails grow.
"""

from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..leads.wires import Wire
from ..numerics import chebyshev
from ..numerics.arrays import Array
from .drift import Drift, Gaps
from .mending import Levels, mended_levels
from .wire_modes import TrainLayout, WireModes, wire_spectrum

# The numbers of the first guess. They decide only how often a second try is needed.
_POLES = 10.0  # the weight that all further poles would find, over that of the best one
_PLAIN = 3.0  # the weight that the tails miss without any demand on it, in units of tol²
_POWER = 4 / 3  # a direction of the contact that is left out makes a drift of about its strength to this

_TRIES = 4
_LARGEST_STEP = 30.0  # by which the aim is tightened from one try to the next
_WEAKEST = 1e-2  # the strongest direction of the contact that may be left out, in units of tol


class DriftLimit(NamedTuple):
    """Bound levels must keep their phase for the `duration`, so their energy must be within `drift`."""

    duration: float
    drift: Drift
    contact: float  # the norm of the coupling between the region and all wires


class Tabulated(NamedTuple):
    modes: WireModes
    tables: dict[str, Array]
    drift: Drift


def tabulate_wire(wire: Wire, fermi: Fermi, layout: TrainLayout, nodes: int, limit: DriftLimit) -> Tabulated:
    """The modes that meet the `limit`, or else come closest to it. The contact is taken at `nodes` times."""
    spectrum = wire_spectrum(wire, fermi, layout)
    gaps = Gaps(wire, limit.contact, limit.duration, layout.centre, layout.period)
    times = chebyshev.nodes(nodes, 0, layout.period)
    # A weight that is missing moves a level by about this much energy.
    lever = limit.contact**2 / (wire.scale + limit.contact)
    aim, tries = min(limit.drift) / lever if layout.tail is None else np.inf, []
    for _ in range(_TRIES):
        # The tails that the fillings need miss a weight of about tol², and are then tried as they are.
        missing = aim / _POLES if tries or aim < _PLAIN * layout.tol**2 else np.inf
        modes = WireModes(wire, fermi, layout, spectrum, missing)
        contact, weakest = modes.contact(times), min(_WEAKEST * layout.tol, aim ** (1 / _POWER))
        tables = _tables(modes, contact, weakest)
        errors = gaps.errors(tables)
        if Drift.of(errors).over(limit.drift) > 1 and layout.tail is None:
            tables = _tables(modes, _mended(modes, contact, times, gaps, errors, limit), weakest)
            errors = gaps.errors(tables)
        tries.append(Tabulated(modes, tables, Drift.of(errors)))
        excess = [attempt.drift.over(limit.drift) for attempt in tries]
        # If two more tries have not halved the drift, something else than the tails is at fault.
        if excess[-1] <= 1 or layout.tail is not None or (len(tries) > 2 and excess[-1] > excess[0] / 2):
            break
        aim /= min(3 * excess[-1], _LARGEST_STEP) if missing < np.inf else 1
    return tries[int(np.argmin(excess))]


def _mended(
    modes: WireModes, contact: Array, times: Array, gaps: Gaps, errors: Array, limit: DriftLimit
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
