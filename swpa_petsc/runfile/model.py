"""The system that a run file describes."""

import re

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..model.charges import as_charge
from ..model.ring import Ring
from ..model.superconducting import superconducting
from ..model.system import Lead, System
from ..model.waveforms import Waveform
from ..numerics.arrays import Array, Sparse
from ..numerics.memory import require_memory
from .binary import MOST_ORBITALS
from .document import Section, Toml
from .matrices import read_matrix
from .series import read_positions
from .waveform import read_waveform

_PAIRING = ("charge", "gap", "phase")
LEAD_KEYS = ("cell", "hop", "contact", "bias", "mu", "kT", *_PAIRING)
_DEVICE_KEYS = ("matrix", "positions", "spin", *_PAIRING, "doubled")
_BYTES_PER_ORBITAL = 500.0  # to hold a sparse device; what a run needs depends on its basis


def expand_range(item: Toml, name: str) -> list[Toml]:
    """ "3..6" is 3, 4, 5, 6; anything but text stands for itself."""
    if not isinstance(item, str):
        return [item]
    found = re.fullmatch(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*", item)
    if not found or not 0 <= int(found[2]) - int(found[1]) < MOST_ORBITALS:
        raise InputError(
            f'{name} holds {item!r}; a range is written "3..6", rising, with at most {MOST_ORBITALS} sites.'
        )
    return list(range(int(found[1]), int(found[2]) + 1))


def listed(section: Section, key: str) -> list[Toml]:
    value = section.get(key, [])
    return value if isinstance(value, list) else [value]


def sites_in(section: Section, key: str) -> list[Toml]:
    return [site for item in listed(section, key) for site in expand_range(item, section.path(key))]


def was_paired(system: System) -> bool:
    """Whether `gap` keys made it from a normal system, whose numbers the orbitals then keep."""
    return ("site", 0) in system.sites


def read_system(top: Section) -> System:
    if ("ring" in top) == ("device" in top):
        raise InputError("A run file needs either [ring] or [device].")
    kind, foreign = ("ring", ("leads", "drives")) if "ring" in top else ("device", ("bias", "gate"))
    for key in foreign:
        if key in top:
            raise InputError(
                f"{key} does not go with [{kind}]: "
                "a ring has [bias] and [gate], a device [[leads]] and [[drives]]."
            )
    return _device(top) if kind == "device" else _ring(top)


def _require_room(orbitals: int) -> None:
    require_memory(_BYTES_PER_ORBITAL * orbitals, f"A device of {orbitals} orbitals")


def _ring(top: Section) -> Ring:
    ring = top.child("ring", ("size", "drain", "coupling", "potential", "hopping", "onsite"))
    ring.get("drain")
    _require_room(whole_number(ring.get("size"), "ring.size", least=3))
    ring.choice("potential", ("flat", "sloped"), None)
    energies = {key: ring.quantity(key, "energy") for key in ("coupling", "hopping", "onsite") if key in ring}
    bias, gate = read_waveform(top, "bias"), read_waveform(top, "gate")
    with ring.blamed():
        return Ring(**ring.data | energies, bias=bias, gate=gate)


def _device(top: Section) -> System:
    section, lead_sections = top.child("device", _DEVICE_KEYS), top.children("leads", LEAD_KEYS)
    matrix = read_matrix(section, "matrix", None, True)
    _require_room(max(matrix.shape, default=1))
    given = section.get("matrix")
    one_based = isinstance(given, dict) and given.get("first_index") == 1
    positions, doubled = read_positions(section), section.get("doubled", False, bool)
    paired = any(key in part for part in (section, *lead_sections) for key in ("gap", "phase"))
    if paired and any("charge" in part for part in (section, *lead_sections)):
        raise InputError(
            "Give either normal matrices with a gap, or Bogoliubov–de Gennes matrices with a charge."
        )
    spin = section.get("spin", 1 if paired and doubled else 2)
    with section.blamed():
        size = System(matrix, positions=positions, spin=spin).size
        charge = _charge(section, size)

    leads = [_lead(lead, size, one_based) for lead in lead_sections]
    drives = [
        _drive(drive, leads, 1 if charge is None else charge, size, one_based)
        for drive in top.children("drives", ("waveform", "follows", "matrix", "sites"))
    ]
    if not paired:
        return System(matrix, leads, drives, positions=positions, spin=spin, charge=charge, doubled=doubled)
    return superconducting(
        System(matrix, leads, drives, positions=positions, spin=spin),
        *_pairing(section),
        leads={k: _pairing(lead) for k, lead in enumerate(lead_sections)},
        mu=top.quantity("mu", "energy", 0.0),
        doubled=doubled,
    )


def _pairing(section: Section) -> tuple[Toml, Toml]:
    if "phase" in section and "gap" not in section:
        raise InputError(f"{section.path('phase')} needs a gap beside it.")
    return section.quantity("gap", "energy", 0.0), section.get("phase", 0.0)


def _charge(section: Section, size: int) -> Array | None:
    """A pattern such as [1, -1] repeats."""
    pattern = section.get("charge", None, list)
    if pattern is None:
        return None
    repeats = size // len(pattern) if pattern and size % len(pattern) == 0 else 1
    return as_charge(pattern * repeats, size, section.path("charge"))


def _lead(section: Section, size: int, one_based: bool) -> Lead:
    cell = read_matrix(section, "cell", None, True)
    width = whole_number(
        max(cell.shape, default=1), f"The size of {section.path('cell')}", most=MOST_ORBITALS
    )
    hop = read_matrix(section, "hop", (width, width), False, one_based)
    contact = read_matrix(section, "contact", (width, size), False, one_based)
    with section.blamed():
        filling = {key: section.quantity(key, "energy", None) for key in ("mu", "kT")}
        return Lead(
            cell, hop, contact, read_waveform(section, "bias"), **filling, charge=_charge(section, width)
        )


def _drive(
    section: Section, leads: list[Lead], charge: Array | int, size: int, one_based: bool
) -> tuple[Waveform | None, Array | Sparse]:
    if ("matrix" in section) == ("sites" in section) or ("waveform" in section) == ("follows" in section):
        raise InputError(f"{section.name} needs either matrix or sites, and either waveform or follows.")
    if "sites" in section:
        name = f"Each of {section.path('sites')}"
        sites = [whole_number(site, name, most=size - 1) for site in sites_in(section, "sites")]
        matrix = sparse.diags(1.0 * charge * np.isin(np.arange(size), sites))  # holes are lowered
    else:
        matrix = read_matrix(section, "matrix", (size, size), True, one_based)
    if "waveform" in section:
        return read_waveform(section, "waveform"), matrix
    bias = leads[lead_number(section.get("follows"), section.path("follows"), len(leads))].bias
    if bias is None:
        raise InputError(f"{section.name} follows a lead that has no bias.")
    return bias, matrix


def lead_number(value: Toml, name: str, count: int) -> int:
    if not count:
        raise InputError(f"{name} names a lead, but the run file has no leads; add one under [[leads]].")
    return whole_number(value, name, most=count - 1)
