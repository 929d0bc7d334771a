"""How a run file names sites and leads, and what the library calls them.

With [device], a site is an orbital of the library. With [ring], sites go by the paper's numbers. With a
`gap`, each site of the normal system keeps its number, and stands for its particle and its hole together.
"""

import re

from ..errors import InputError, whole_number
from ..model.ring import Ring
from ..model.system import System
from .document import Section, Toml
from .formats.data_file import MOST_ORBITALS

_RANGE = re.compile(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*")


def expand_range(item: Toml, name: str) -> list[Toml]:
    """Return [3, 4, 5, 6] for the text "3..6". Anything but a text is a single site."""
    if not isinstance(item, str):
        return [item]
    found = _RANGE.fullmatch(item)
    sites = range(int(found[1]), int(found[2]) + 1) if found else range(0)
    if not 0 < len(sites) <= MOST_ORBITALS:
        raise InputError(
            f'{name} holds {item!r}; a range is written "3..6", rising, with at most {MOST_ORBITALS} sites.'
        )
    return list(sites)


def sites_in(section: Section, key: str) -> list[Toml]:
    """Return the sites that a key lists, as they are written but with the ranges expanded."""
    return [site for item in section.listed(key) for site in expand_range(item, section.path(key))]


def has_gap(system: System) -> bool:
    """Return whether `gap` keys made the system from a normal one."""
    return ("site", 0) in system.sites


def orbital(system: System, site: Toml) -> Toml:
    """Return the library's name for a site of the run file."""
    if not has_gap(system):
        return system.site(site) if isinstance(system, Ring) else site
    if isinstance(site, list):
        raise InputError("With a gap, only the device's sites can be named; for a lead use lead_currents.")
    return "site", whole_number(site, "An orbital of the device", most=system.size // 2 - 1)


def _site_of(system: System, index: int) -> int:
    """Return the run file's number for the site to which an orbital of the device belongs."""
    if isinstance(system, Ring):
        return index + 1
    return index // 2 if has_gap(system) else index


def device_sites(system: System) -> list[int]:
    """Return all sites of the device, by the run file's numbers."""
    return list(range(_site_of(system, 0), _site_of(system, system.size - 1) + 1))


def device_bonds(system: System) -> list[tuple[int, int]]:
    """Return all bonds within the device, by the run file's numbers."""
    pairs = {(_site_of(system, a), _site_of(system, b)) for a, b in system.bonds()}
    return sorted((a, b) for a, b in pairs if a != b)


def lead_number(value: Toml, name: str, count: int) -> int:
    """Return `value` as the number of one of `count` leads. Errors call it `name`."""
    if not count:
        raise InputError(f"{name} names a lead, but the run file has no leads; add one under [[leads]].")
    return whole_number(value, name, most=count - 1)
