"""A region whose biases and drives are held fixed, as stationary theory needs it.

A stationary state has every bias on its lead's orbitals, also where a run has it as a phase on the contact.
With `charge`, a constant bias U lifts the particles of a normal lead by U and its holes by −U. They then
come from two *reservoirs*: number k, and k plus the number of leads. Any other lead is one reservoir.
"""

import numpy as np
from scipy import sparse

from ..errors import InputError, real_number
from ..numerics.arrays import Array, Sparse
from .region import Region
from .system import System

_NO_BIAS = 1e-12  # in energy units: a smaller bias is the rounding of one that has returned to zero


def frozen_coefficients(region: Region, time: float | None) -> Array:
    """Return the coefficients at `time`, or without one those on which the drives end.

    Coefficient k is the bias of lead k, even if that lead has `charge`.
    """
    leads = region.system.leads
    turning = [k for k, lead in enumerate(leads) if lead.turns_contact]
    if time is None:
        coefficients = _final_coefficients(region)
        coefficients[turning] = [leads[k].bias.final() for k in turning]
    else:
        time = real_number(time, "time")
        coefficients = region.coefficients(np.array([time]))[0]
        if time >= 0:
            coefficients[turning] = [leads[k].bias(time) for k in turning]
    for k in turning:
        if leads[k].paired and abs(coefficients[k]) > _NO_BIAS * region.system.energy_unit:
            raise InputError(
                f"Lead {k} is superconducting and has the bias {coefficients[k]:g}, so its condensate "
                "turns and no state is stationary; use Periodic, or bias only normal leads."
            )
    return coefficients


def _final_coefficients(region: Region) -> Array:
    """Return the coefficients on which the drives end, and refuse a drive that does not know them."""
    coefficients = np.zeros(region.driven)
    for drive, terms in zip(region.drives, region.drive_terms()):
        if (final := drive.final()) is None:
            raise InputError(
                "A waveform has no known final value: give the time at which to freeze it, or use Periodic."
            )
        coefficients[terms] = final
    return coefficients


def frozen_matrix(region: Region, coefficients: Array | None) -> Sparse:
    """Return H for `frozen_coefficients`, with the bias of each lead that has `charge` on its orbitals."""
    matrix = region.matrix(coefficients)
    if coefficients is None or not any(lead.turns_contact for lead in region.system.leads):
        return matrix
    biases = np.append(coefficients[: len(region.cells)], 0)  # the device, whose number is −1, takes the 0
    return (matrix + sparse.diags(biases[region.owners()] * region.charges())).tocsr()


def reservoirs(system: System) -> tuple[Array, Array]:
    """Return the lead of each reservoir, and the sign with which that lead's bias lifts it."""
    signs = [1] if system.charge is None else [1, -1]
    return np.tile(np.arange(len(system.leads)), len(signs)), np.repeat(signs, len(system.leads))


def reservoir_of(system: System, lead: int, orbitals: Array) -> tuple[int, int]:
    """Return the reservoir that fills one wire of a lead, and the sign with which the bias lifts it.

    The columns of `orbitals` are the wire's surface orbitals in the lead's cell. A wire of a normal lead
    holds only particles or only holes, so its first orbital tells which.
    """
    charge = system.leads[lead].charge
    if charge is None or system.leads[lead].paired or charge @ np.abs(orbitals[:, 0]) ** 2 > 0:
        return lead, 1
    return lead + len(system.leads), -1
