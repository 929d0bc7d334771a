"""Input that is valid, but is seldom what its author meant."""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, warn
from ..leads.dispersion import band_energies
from ..model.system import Lead, System

__all__ = ["InputWarning"]

_FAST = 1e4  # an omega, in lead hoppings, far above every band
_MOST_CYCLES = 1e6  # of such a drive, beyond which no run would end
_HOT = 20.0  # a kT, in lead hoppings, at which all bands are filled alike
_BRIEF = 1e-6  # an end, in 1/hopping, by which nothing has moved
_MOST_STEPS = 1e9  # fixed ones in 1/hopping; each takes at least some microseconds
_YEAR = 3.156e7  # seconds
_MOST_YEARS = 10  # far beyond any job, even if the estimate is a few times too long


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


def advise(system: System, mu: float, kT: float, end: float, rank: int = 0) -> None:
    """Rank 0 warns. All ranks refuse a drive so fast that the run would never end."""
    doubts = list(_fast_drives(system, end))
    if rank == 0:
        for doubt in [*doubts, *_other_doubts(system, mu, kT, end)]:
            warn(doubt, InputWarning)


def require_end_in_sight(seconds: float, end: float, dt: float | None, unit: float) -> None:
    """Refuse a run that would never finish. `seconds` is its estimate, and `unit` the lead hopping."""
    if dt and min(end, 1 / unit) / dt > _MOST_STEPS:
        raise InputError(
            f"dt = {dt:g} takes {1 / (dt * unit):.2g} steps for each 1/hopping, so the run would never end. "
            "Is it in seconds? Times are in ħ/energy, and dt is best left out."
        )
    if seconds > _MOST_YEARS * _YEAR:
        raise InputError(f"This run would take about {seconds / _YEAR:.2g} years; check its times and basis.")


def _fast_drives(system: System, end: float) -> Iterator[str]:
    unit = system.energy_unit
    described = [lead.bias.describe() for lead in system.leads if lead.bias]
    for omega in set(_omegas([*described, *(drive.describe() for drive in system.drives)])):
        if omega > _FAST * unit:
            doubt = (
                f"omega = {omega:g} is {omega / unit:.2g} times the hopping. Is it in Hz? It must be the "
                f'energy ħω: write "{omega / 1e9:g} GHz" in a run file that has an energy_unit, or '
                f'{omega / 1e9:g} * Units("eV").GHz in a script whose energies are in eV.'
            )
            if omega * max(end, 1 / unit) > 2 * math.pi * _MOST_CYCLES:
                raise InputError(doubt)
            yield doubt


def _omegas(described: object) -> Iterator[float]:
    if isinstance(described, dict):
        if "omega" in described:
            yield abs(described["omega"])
        described = list(described.values())
    if isinstance(described, list):
        for part in described:
            yield from _omegas(part)


def _other_doubts(system: System, mu: float, kT: float, end: float) -> Iterator[str]:
    unit = system.energy_unit
    if not system.leads:
        yield (
            "The system has no leads, so it is closed and no charge enters or leaves. For transport, give "
            "System(device, leads=[Lead(cell, hop, contact), …]), [[leads]] in a run file, "
            "or attach_lead in Kwant."
        )
    elif gaps := _all_gaps(system, mu, kT):
        yield (
            f"mu is outside every band, so the leads carry no current: {'; '.join(gaps)}. "
            "mu is on the scale of the on-site energies; swpa bands or Stationary.bands shows the bands."
        )
    if kT > _HOT * unit:
        yield (
            f"kT = {kT:g} is {kT / unit:.3g} times the hopping. Is it in kelvins? It must be the energy "
            f'k_B T: write "{kT:g} K" in a run file that has an energy_unit, '
            f'or {kT:g} * Units("eV").K in a script.'
        )
    if 0 < end < _BRIEF / unit:
        yield (
            f"The run ends at t = {end:g}, before anything has moved. Is that in seconds? Times are in "
            f'ħ/energy: write "{end * 1e15:g} fs" in a run file that has an energy_unit, or '
            f'{end * 1e15:g} * Units("eV").fs in a script.'
        )


def _all_gaps(system: System, mu: float, kT: float) -> list[str]:
    """Where each lead's nearest band is, or nothing if any has states at its mu."""
    gaps = []
    for k, lead in enumerate(system.leads):
        level, spread = mu if lead.mu is None else lead.mu, 10 * (kT if lead.kT is None else lead.kT)
        superconducting = lead.charge is not None  # its mu lies in a gap by design
        if superconducting or (band := _nearest_band(lead, level, spread)) is None:
            return []
        gaps.append(f"lead {k} has mu = {level:g}, and its nearest band spans {band[0]:.3g} to {band[1]:.3g}")
    return gaps


def _nearest_band(lead: Lead, level: float, spread: float) -> tuple[float, float] | None:
    """None if a band comes within `spread` of `level`. A few momenta mostly suffice to see that."""
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    for count in (2, 8, 96 if lead.size < 100 else 24):
        momenta = 2 * np.pi * np.arange(count) / count
        energies = np.vstack([band_energies(cell, hop, momenta[k : k + 1]) for k in range(count)])
        low, high = energies.min(axis=0), energies.max(axis=0)
        distances = np.maximum(low - level, level - high)
        if distances.min() <= spread:
            return None
    n = int(distances.argmin())
    between_momenta = np.abs(np.diff(energies[:, n])).max()
    return None if distances[n] <= spread + between_momenta else (float(low[n]), float(high[n]))
