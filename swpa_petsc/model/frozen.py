"""A region whose biases and drives are held fixed.

With `charge`, a constant bias U lifts the particles of a normal lead by U and its holes by −U. They then
come from two *reservoirs*: number k, and k plus the number of leads. Any other lead is one reservoir.
"""

import numpy as np
from scipy import sparse

from ..errors import InputError, real_number
from ..numerics.arrays import Array, Sparse
from .drives import ContactPhase
from .region import Region
from .system import System

_NO_BIAS = 1e-12  # in units of the hopping


def frozen_coefficients(region: Region, time: float | None) -> Array:
    """Those at `time`, or those that the waveforms end on. The first are all the leads' biases."""
    system = region.system
    if time is None:
        drives = region.drives[: len(system.leads) + len(system.drives)]
        finals = [drive.final() for drive in drives] + [x.waveform.final() for x in region.phases.values()]
        if None in finals:
            raise InputError(
                "A waveform has no known final value: give the time at which to freeze it, or use Periodic."
            )
        coefficients = np.zeros(region.driven)
        coefficients[: len(drives)], coefficients[list(region.phases)] = np.split(
            np.array(finals), [len(drives)]
        )
    else:
        time = real_number(time, "time")
        coefficients = region.coefficients(np.array([time]))[0]
        coefficients[list(region.phases)] = [
            x.waveform(time) if time >= 0 else 0 for x in region.phases.values()
        ]
    for k, contact in region.phases.items():
        if system.leads[k].paired and abs(coefficients[k]) > _NO_BIAS * system.energy_unit:
            raise InputError(
                f"Lead {k} is superconducting and has the bias {coefficients[k]:g}, so its condensate "
                "turns and no state is stationary; use Periodic, or bias only normal leads."
            )
        if time is None:
            coefficients[region.phase_terms[k]] = ContactPhase.at_phases(np.array([contact.final_phase()]))[0]
    return coefficients


def frozen_matrix(region: Region, coefficients: Array | None) -> Sparse:
    """H with `frozen_coefficients`, which put the bias of a lead with `charge` on its orbitals."""
    matrix = region.matrix(coefficients)
    if coefficients is None or not region.phases:
        return matrix
    biases = np.append(coefficients[: len(region.cells)], 0)
    return (matrix + sparse.diags(biases[region.owners()] * region.charges())).tocsr()


def reservoirs(system: System) -> tuple[Array, Array]:
    """The lead of each reservoir, and the sign with which that lead's bias lifts it."""
    count, halves = len(system.leads), 1 if system.charge is None else 2
    return np.tile(np.arange(count), halves), np.repeat([1, -1][:halves], count)


def reservoir_of(system: System, lead: int, orbitals: Array) -> tuple[int, int]:
    """The reservoir, and its sign, of the wire with these surface `orbitals` (lead's cell, surface)."""
    charge = system.leads[lead].charge
    if charge is None or system.leads[lead].paired or charge @ np.abs(orbitals[:, 0]) ** 2 > 0:
        return lead, 1
    return lead + len(system.leads), -1
