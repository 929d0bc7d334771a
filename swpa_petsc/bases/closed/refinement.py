"""Refines the modes of a wire until they are accurate enough for a run.

The first modes follow from estimates. The shift that they give to bound levels is then measured
(`level_shift.py`). If it is too large, the single levels are fitted (`level_fit.py`), and if that is not
enough the tails grow. They also grow if a chain's narrow levels would be too far off within its band.
"""

from typing import NamedTuple

import numpy as np

from ...leads.fermi import Fermi
from ...leads.wires import Chain, Wire
from ...numerics import chebyshev
from ...numerics.arrays import Array
from .layout import TrainLayout, wire_spectrum
from .level_fit import SurfaceLevels, fit_levels
from .level_shift import GapEnergies, LevelShift, band_error
from .tables import WireTables, tabulate
from .wire_modes import WireModes

_FILLING_ERROR = 1.5  # the estimated error of a filling that the tails aim at first, in units of tol
_WEAKEST = 1e-2  # the strongest direction of the contact that may be left out, in units of tol

# Empirical values for the first guess. They decide only how often a second attempt is needed.
_ALL_POLES = 10.0  # the weight that all further poles would find, over that of the best one
_MISSED_ANYWAY = 2.0  # the weight that the tails miss without any limit on it, in units of tol²
_SHIFT_POWER = 4 / 3  # a direction of the contact that is left out shifts levels by its strength to this

_ATTEMPTS = 5  # each builds the tails anew, and so costs as much as the first
_LEAST_STEP = 1.5  # the least factor by which a further attempt aims lower, since poles come in whole numbers
_LARGEST_STEP = 30.0  # the largest such factor; a safety limit on how fast the tails grow


class WireLimits(NamedTuple):
    """What the modes of every wire in a run must achieve."""

    duration: float  # for which bound levels must keep their phase
    shift: LevelShift  # the error that this allows in their energy
    band_error: float  # the error allowed in a narrow level's energy or width, over that width
    contact_norm: float  # of the coupling between the region and all wires


class RefinedWire(NamedTuple):
    """The modes of a wire, their tables, and the errors that were measured for them."""

    modes: WireModes
    tables: WireTables
    shift: LevelShift
    in_gaps: float  # `shift` in units of its limit
    in_band: float  # the same for `band_error`; 0 unless the wire is a chain

    def excess(self) -> float:
        """Return the factor by which the modes miss their limits. Up to 1 they meet them."""
        return max(self.in_gaps, self.in_band)


def refine_wire(wire: Wire, fermi: Fermi, layout: TrainLayout, nodes: int, limits: WireLimits) -> RefinedWire:
    """Return modes that meet the `limits`, or else come closest. The contact is taken at `nodes` times."""
    spectrum = wire_spectrum(wire, fermi, layout)
    gaps = GapEnergies(wire, limits.contact_norm, limits.duration, layout.centre, layout.period)
    times = chebyshev.nodes(nodes, 0, layout.period)

    filling_error = _FILLING_ERROR * layout.tol
    shift_per_weight = limits.contact_norm**2 / (wire.scale + limits.contact_norm)  # roughly
    missing = min(limits.shift) / shift_per_weight if layout.tail is None else np.inf
    limit_missing = missing <= _MISSED_ANYWAY * layout.tol**2
    attempts: list[RefinedWire] = []
    for _ in range(_ATTEMPTS):
        for_one_pole = missing / _ALL_POLES if limit_missing else np.inf
        modes = WireModes(wire, fermi, layout, spectrum, filling_error, for_one_pole)
        weakest = min(_WEAKEST * layout.tol, missing ** (1 / _SHIFT_POWER))
        latest = _measure(modes, times, weakest, gaps, limits)
        attempts.append(latest)
        # If two more attempts have not even halved a clear excess, something else than the tails is at fault.
        is_stuck = len(attempts) > 2 and latest.excess() > max(attempts[0].excess() / 2, 2)
        if latest.excess() <= 1 or is_stuck or layout.tail is not None:
            break
        if latest.in_band > 1:
            filling_error /= min(max(latest.in_band, _LEAST_STEP), _LARGEST_STEP)
        if latest.in_gaps > 1:
            if limit_missing:  # the shift is of second order in the tails' error, so it takes a larger step
                missing /= min(2 * max(latest.in_gaps, _LEAST_STEP), _LARGEST_STEP)
            limit_missing = True
    return min(attempts, key=RefinedWire.excess)


def _measure(
    modes: WireModes, times: Array, weakest: float, gaps: GapEnergies, limits: WireLimits
) -> RefinedWire:
    """Tabulate the modes and measure their errors. If levels shift too much, fit the single levels first."""
    layout, contact = modes.layout, modes.contact(times)
    tables = tabulate(modes, contact, weakest)
    errors = gaps.errors(tables)
    if LevelShift.from_errors(errors).relative_to(limits.shift) > 1 and layout.tail is None:
        contact = _with_fitted_levels(modes, contact, times, gaps, errors, limits.shift.total)
        tables = tabulate(modes, contact, weakest)
        errors = gaps.errors(tables)
    in_band = 0.0
    if isinstance(modes.wire, Chain):
        in_band = band_error(modes.wire, modes.fermi, tables, layout) / limits.band_error
        # The error of a filling comes first in the table, and a measured one counts beside the estimate.
        tables["quality"][0] = max(modes.filling_error, in_band * layout.tol)
    shift = LevelShift.from_errors(errors)
    return RefinedWire(modes, tables, shift, shift.relative_to(limits.shift), in_band)


def _with_fitted_levels(
    modes: WireModes, contact: Array, times: Array, gaps: GapEnergies, errors: Array, allowed_shift: float
) -> Array:
    """Correct the levels of the `modes`, and return their new `contact` (times, surface orbitals, modes)."""
    first_level = modes.size - len(modes.levels)
    phases = modes.phases(times, modes.levels)[:, None]
    levels = SurfaceLevels(modes.levels, (contact[:, :, first_level:] / phases).mean(axis=0))
    corrections, faint = fit_levels(gaps, errors, levels, modes.fermi.mu, modes.layout.tol, allowed_shift)
    contact[:, :, first_level:] += corrections * phases

    # The faint levels go between the remainders and the levels of the spectrum.
    contact_before, contact_after = np.dsplit(contact, [modes.packets])
    before, after = np.hsplit(corrections, [modes.packets - first_level])
    modes.correct_levels(faint.energies, np.hstack([before, faint.states, after]))
    faint_contact = faint.states * modes.phases(times, faint.energies)[:, None]
    return np.dstack([contact_before, faint_contact, contact_after])
