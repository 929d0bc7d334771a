"""Looks for input that is valid but seldom meant, above all for numbers in SI units.

The package computes with ħ = e = k_B = 1. A frequency in hertz, a temperature in kelvins or a time in seconds
is a valid number, but lies many decades from the scale that the lead hopping sets. Such input gets a warning
that says what to write instead, or an error if the run would never end.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, warn
from ..leads.dispersion import band_energies
from ..model.system import Lead, System

__all__ = ["InputWarning"]

_FAST_OMEGA = 1e4  # in lead hoppings: far above every band
_MOST_CYCLES = 1e6  # of so fast a drive; with more, no run would end
_HIGH_KT = 20.0  # in lead hoppings: all bands are then filled alike
_BRIEF_END = 1e-6  # in 1/hopping: nothing has moved by then
_MOST_STEPS = 1e9  # fixed steps in 1/hopping; each takes at least some microseconds
_YEAR = 3.156e7  # seconds
_MOST_YEARS = 10  # far beyond any job, even if the estimate is a few times too long
_GIGAHERTZ = 1e9  # Hz
_FEMTOSECONDS = 1e15  # in a second

_THERMAL_REACH = 10  # in kT: further from mu, the Fermi function is within 5e-5 of 0 or 1
_FIRST_MOMENTA = (2, 8)  # sizes of the first grids of momenta, which mostly suffice to find a band at mu
_MOST_MOMENTA = 96  # the size of the last grid
_MOST_MOMENTA_IF_WIDE = 24  # fewer for a wide lead, since each momentum costs a dense diagonalisation
_WIDE_LEAD = 100  # orbitals in a cell


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant.

    It is issued, for instance, for a system without leads, for a chemical potential outside all bands, and
    for a frequency, temperature or time that seems to be in SI units. The message says what to write
    instead. The calculation goes on with the input as it was given.

    Examples
    --------
    A temperature in kelvins, where the energy k_B T is expected:

    >>> import warnings
    >>> import swpa_petsc as swpa
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", swpa.InputWarning)
    ...     try:
    ...         swpa.simulate(swpa.Ring(4, 3), [1], densities=[0], kT=300)
    ...     except swpa.InputWarning as warning:
    ...         print(str(warning).split("?")[0])
    kT = 300 is 300 times the hopping. Is it in kelvins
    """


def advise(system: System, mu: float, kT: float, end: float, rank: int = 0) -> None:
    """Warn, on rank 0, of input that is seldom meant. On any rank, refuse a drive that is far too fast."""
    messages = list(_fast_drive_advice(system, end))
    if rank == 0:
        for message in [*messages, *_other_advice(system, mu, kT, end)]:
            warn(message, InputWarning)


def require_end_in_sight(seconds: float, end: float, dt: float | None, unit: float) -> None:
    """Refuse a run that would never finish. `seconds` is its estimate, and `unit` the lead hopping."""
    if dt and min(end, 1 / unit) / dt > _MOST_STEPS:
        raise InputError(
            f"dt = {dt:g} takes {1 / (dt * unit):.2g} steps for each 1/hopping, so the run would never end. "
            "Is it in seconds? Times are in ħ/energy, and dt is best left out."
        )
    if seconds > _MOST_YEARS * _YEAR:
        raise InputError(f"This run would take about {seconds / _YEAR:.2g} years; check its times and basis.")


def _fast_drive_advice(system: System, end: float) -> Iterator[str]:
    """Yield a message for each frequency that seems to be in hertz, or raise it if no run would end."""
    unit = system.energy_unit
    biases = [lead.bias.describe() for lead in system.leads if lead.bias]
    drives = [drive.describe() for drive in system.drives]
    for omega in set(_omegas(biases + drives)):
        if omega > _FAST_OMEGA * unit:
            message = (
                f"omega = {omega:g} is {omega / unit:.2g} times the hopping. Is it in Hz? It must be the "
                f'energy ħω: write "{omega / _GIGAHERTZ:g} GHz" in a run file that has an energy_unit, or '
                f'{omega / _GIGAHERTZ:g} * Units("eV").GHz in a script whose energies are in eV.'
            )
            if omega * max(end, 1 / unit) > 2 * math.pi * _MOST_CYCLES:
                raise InputError(message)
            yield message


def _omegas(described: object) -> Iterator[float]:
    """Yield the size of every `omega` in the nested dicts and lists that describe waveforms."""
    if isinstance(described, dict):
        if "omega" in described:
            yield abs(described["omega"])
        described = list(described.values())
    if isinstance(described, list):
        for part in described:
            yield from _omegas(part)


def _other_advice(system: System, mu: float, kT: float, end: float) -> Iterator[str]:
    """Yield the messages on the leads, the chemical potential, the temperature and the last time."""
    unit = system.energy_unit
    if not system.leads:
        yield (
            "The system has no leads, so it is closed and no charge enters or leaves. For transport, give "
            "System(device, leads=[Lead(cell, hop, contact), …]), [[leads]] in a run file, "
            "or attach_lead in Kwant."
        )
    elif gaps := _gaps_at_mu(system, mu, kT):
        yield (
            f"mu is outside every band, so the leads carry no current: {'; '.join(gaps)}. "
            "mu is on the scale of the on-site energies; swpa bands or Stationary.bands shows the bands."
        )
    if kT > _HIGH_KT * unit:
        yield (
            f"kT = {kT:g} is {kT / unit:.3g} times the hopping. Is it in kelvins? It must be the energy "
            f'k_B T: write "{kT:g} K" in a run file that has an energy_unit, '
            f'or {kT:g} * Units("eV").K in a script.'
        )
    if 0 < end < _BRIEF_END / unit:
        yield (
            f"The run ends at t = {end:g}, before anything has moved. Is that in seconds? Times are in "
            f'ħ/energy: write "{end * _FEMTOSECONDS:g} fs" in a run file that has an energy_unit, or '
            f'{end * _FEMTOSECONDS:g} * Units("eV").fs in a script.'
        )


def _gaps_at_mu(system: System, mu: float, kT: float) -> list[str]:
    """Return a text on each lead's nearest band, or no texts if any lead has states at its mu."""
    gaps = []
    for k, lead in enumerate(system.leads):
        lead_mu = mu if lead.mu is None else lead.mu
        lead_kT = kT if lead.kT is None else lead.kT
        superconducting = lead.charge is not None  # its mu lies in a gap by design
        if superconducting or (band := _nearest_band(lead, lead_mu, _THERMAL_REACH * lead_kT)) is None:
            return []
        low, high = band
        gaps.append(f"lead {k} has mu = {lead_mu:g}, and its nearest band spans {low:.3g} to {high:.3g}")
    return gaps


def _nearest_band(lead: Lead, energy: float, margin: float) -> tuple[float, float] | None:
    """Return the edges of the band nearest to `energy`, or None if a band may come within `margin` of it."""
    cell, hop = lead.cell.toarray(), lead.hop.toarray()
    for count in (*_FIRST_MOMENTA, _MOST_MOMENTA if lead.size < _WIDE_LEAD else _MOST_MOMENTA_IF_WIDE):
        momenta = 2 * np.pi * np.arange(count) / count
        bands = np.vstack([band_energies(cell, hop, momenta[k : k + 1]) for k in range(count)])
        low, high = bands.min(axis=0), bands.max(axis=0)
        distances = np.maximum(low - energy, energy - high)
        if distances.min() <= margin:
            return None
    nearest = int(distances.argmin())
    # The band's true edge may lie between two momenta.
    unresolved = np.abs(np.diff(bands[:, nearest])).max()
    return None if distances[nearest] <= margin + unresolved else (float(low[nearest]), float(high[nearest]))
