"""The [observe] table of a run file."""

from typing import NamedTuple

from ..errors import InputError, whole_number
from ..model.observables import ChargePassed, EnergyCurrent, LeadCurrent, Observable
from ..model.ring import Ring
from ..model.system import System
from ..results.labels import label
from .document import Section, Toml
from .model import expand_range, lead_number, listed, sites_in, was_paired
from .noise import NOISE_KEYS, read_noise

_PER_LEAD = {"lead_currents": LeadCurrent, "charge_passed": ChargePassed, "energy_currents": EnergyCurrent}


class Observed(NamedTuple):
    currents: list[Toml]
    densities: list[Toml]
    observables: dict[str, Observable]
    current_labels: list[str]
    density_labels: list[str]
    green_sites: list[Toml]


def orbital(system: System, site: Toml) -> Toml:
    """With a ring, sites go by the paper's numbers."""
    if not was_paired(system):
        return system.site(site) if isinstance(system, Ring) else site
    if isinstance(site, list):
        raise InputError("With a gap, only the device's sites can be named; for a lead use lead_currents.")
    return "site", whole_number(site, "An orbital of the device", most=system.size // 2 - 1)


def _device_sites(system: System) -> list[int]:
    first = isinstance(system, Ring)
    return list(range(first, first + system.size // (1 + was_paired(system))))


def _device_bonds(system: System) -> list[tuple[int, int]]:
    first, halves = isinstance(system, Ring), 1 + was_paired(system)
    pairs = {(a // halves + first, b // halves + first) for a, b in system.bonds()}
    return sorted((a, b) for a, b in pairs if a != b)


def read_observed(top: Section, system: System) -> Observed:
    section = top.child("observe", ("currents", "densities", "branches", *_PER_LEAD, *NOISE_KEYS, "green"))
    found = Observed([], [], {}, [], [], sites_in(section, "green"))
    with section.blamed("currents"):
        for a, b, name in (
            bond for item in listed(section, "currents") for bond in _bonds(section, system, item)
        ):
            found.currents.append(
                system.bond(a, b) if isinstance(system, Ring) else (orbital(system, a), orbital(system, b))
            )
            found.current_labels.append(name or f"I({label(a)}->{label(b)})")
    with section.blamed("densities"):
        for item in listed(section, "densities"):
            spanned = (
                _device_sites(system) if item == "all" else expand_range(item, section.path("densities"))
            )
            sites = [(site, None) for site in spanned]
            if isinstance(item, dict):
                named = section.table(item, section.path("densities"), ("site", "label"))
                sites = [(named.get("site"), named.get("label", None, str))]
            for site, name in sites:
                found.densities.append(orbital(system, site))
                found.density_labels.append(name or f"n({label(site)})")
    for key, kind in _PER_LEAD.items():
        for lead in listed(section, key):
            lead_number(lead, f"Each of {section.path(key)}", len(system.leads))
            found.observables[f"{key.removesuffix('s')}_{lead}"] = kind(lead)
    found.observables.update(read_noise(section, system))
    if section.get("branches", False, bool):
        if not isinstance(system, Ring):
            raise InputError("observe.branches needs a [ring].")
        found.observables.update(system.branches())
    return found


def _bonds(section: Section, system: System, item: Toml) -> list[tuple[Toml, Toml, str | None]]:
    name = section.path("currents")
    if isinstance(item, dict):
        named = section.table(item, name, ("from", "to", "label"))
        return [(named.get("from"), named.get("to"), named.get("label", None, str))]
    if item == "all":
        return [(a, b, None) for a, b in _device_bonds(system)]
    if isinstance(item, str):
        sites = expand_range(item, name)
        if len(sites) < 2:
            raise InputError(f"The range {item!r} in {name} holds no bond.")
        ring = system if isinstance(system, Ring) else None
        return [(ring.drain if ring and a == ring.size else a, a + 1, None) for a in sites[:-1]]
    if not isinstance(item, list) or len(item) != 2:
        raise InputError(f'{name} must list pairs such as [[1, 2]] or ranges such as "1..5", not {item!r}.')
    return [(item[0], item[1], None)]
