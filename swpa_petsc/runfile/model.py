"""The system that a run file describes."""

import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..model.ring import Ring
from ..model.system import Lead, System
from ..model.waveforms import Gaussian, Ramp, Sampled, Sine, Step, Waveform
from .document import Section
from .matrices import MOST_ORBITALS, read_matrix, read_positions
from .table import read_table

_FORMULAS = {"step": Step, "sine": Sine, "ramp": Ramp, "gaussian": Gaussian}
_ALL_KEYS = (
    "kind",
    "amplitude",
    "start",
    "omega",
    "duration",
    "centre",
    "width",
    "file",
    "decimal",
    "times",
    "values",
)


def read_waveform(parent: Section, key: str) -> Waveform | None:
    """A number, a file name, a table with a kind, or a list of them to add up."""
    value = parent.get(key, None)
    if not isinstance(value, list):
        return None if value is None else _waveform(parent, parent.path(key), value)
    terms = [_waveform(parent, f"{parent.path(key)}.{k}", term) for k, term in enumerate(value)]
    if not terms:
        raise InputError(f"{parent.path(key)} is an empty list.")
    return sum(terms[1:], terms[0])


def _waveform(parent: Section, name: str, value: Any) -> Waveform:
    if not isinstance(value, (str, dict)):
        return Step(real_number(value, name))
    section = parent.table({"file": value} if isinstance(value, str) else value, name, _ALL_KEYS)
    kinds = (*_FORMULAS, "table")
    kind = (
        section.choice("kind", kinds, "table")
        if "file" in section or "times" in section
        else section.choice("kind", kinds)
    )
    with section.blamed():
        if kind != "table":
            own = fields(_FORMULAS[kind])
            section = parent.table(value, name, ("kind", *(field.name for field in own)))
            return _FORMULAS[kind](
                *(
                    section.get(f.name) if f.default is MISSING else section.get(f.name, f.default)
                    for f in own
                )
            )
        if "file" not in section:
            section = parent.table(section.data, name, ("kind", "times", "values"))
            return Sampled(section.get("times"), section.get("values"))
        section = parent.table(section.data, name, ("kind", "file", "decimal"))
        path = section.file("file")
        values, lines, header = read_table(path, (2,), section.choice("decimal", (".", ","), None))
        if len(header) == 2 and [bool(re.match(r"(?i)t(ime)?\b", word)) for word in header] == [False, True]:
            values = values[:, ::-1]
        for k in np.flatnonzero(np.diff(values[:, 0]) <= 0)[:1]:
            raise InputError(
                f"The times in {path} must be increasing, but that on line {lines[k + 1]} is not."
            )
        return Sampled(*values.T)


def expand_range(item: Any, name: str) -> list[Any]:
    """ "3..6" is 3, 4, 5, 6; anything but text stands for itself."""
    if not isinstance(item, str):
        return [item]
    found = re.fullmatch(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*", item)
    if not found or not 0 <= int(found[2]) - int(found[1]) < 100_000:
        raise InputError(
            f'{name} holds {item!r}; a range is written "3..6", rising, with at most 100000 sites.'
        )
    return list(range(int(found[1]), int(found[2]) + 1))


def listed(section: Section, key: str) -> list[Any]:
    value = section.get(key, [])
    return value if isinstance(value, list) else [value]


def sites_in(section: Section, key: str) -> list[Any]:
    return [site for item in listed(section, key) for site in expand_range(item, section.path(key))]


def read_system(top: Section, require_room: Callable[[int], None]) -> System:
    """`require_room` refuses a number of orbitals before anything of that size is built."""
    if ("ring" in top) == ("device" in top):
        raise InputError("A run file needs either [ring] or [device].")
    own, others = ("ring", ("leads", "drives")) if "ring" in top else ("device", ("bias", "gate"))
    for key in others:
        if key in top:
            raise InputError(
                f"{key} does not go with [{own}]: "
                "a ring has [bias] and [gate], a device [[leads]] and [[drives]]."
            )
    if own == "device":
        return _device(top, require_room)
    ring = top.child("ring", ("size", "drain", "coupling", "potential", "hopping", "onsite"))
    ring.get("drain")
    require_room(whole_number(ring.get("size"), "ring.size", least=3))
    ring.choice("potential", ("flat", "sloped"), None)
    bias, gate = read_waveform(top, "bias"), read_waveform(top, "gate")
    with ring.blamed():
        return Ring(**ring.data, bias=bias, gate=gate)


def _device(top: Section, require_room: Callable[[int], None]) -> System:
    section = top.child("device", ("matrix", "positions", "spin"))
    matrix = read_matrix(section, "matrix", None, True)
    require_room(max(matrix.shape, default=1))
    given = section.get("matrix")
    one_based = isinstance(given, dict) and given.get("first_index") == 1
    extras = {"positions": read_positions(section), "spin": section.get("spin", 2)}
    with section.blamed():
        size = System(matrix, **extras).size

    leads = []
    for lead in top.children("leads", ("cell", "hop", "contact", "bias", "mu", "kT")):
        cell = read_matrix(lead, "cell", None, True)
        width = whole_number(
            max(cell.shape, default=1), f"The size of {lead.path('cell')}", most=MOST_ORBITALS
        )
        require_room(10 * width)
        hop = read_matrix(lead, "hop", (width, width), False, one_based)
        contact = read_matrix(lead, "contact", (width, size), False, one_based)
        with lead.blamed():
            leads.append(
                Lead(
                    cell,
                    hop,
                    contact,
                    read_waveform(lead, "bias"),
                    mu=lead.get("mu", None),
                    kT=lead.get("kT", None),
                )
            )

    drives = []
    for drive in top.children("drives", ("waveform", "follows", "matrix", "sites")):
        if ("matrix" in drive) == ("sites" in drive) or ("waveform" in drive) == ("follows" in drive):
            raise InputError(f"{drive.name} needs either matrix or sites, and either waveform or follows.")
        if "sites" in drive:
            sites = [
                whole_number(site, f"Each of {drive.path('sites')}", most=size - 1)
                for site in sites_in(drive, "sites")
            ]
            own = sparse.diags(1.0 * np.isin(np.arange(size), sites))
        else:
            own = read_matrix(drive, "matrix", (size, size), True, one_based)
        if "follows" in drive:
            waveform = leads[
                whole_number(drive.get("follows"), drive.path("follows"), most=len(leads) - 1)
            ].bias
            if waveform is None:
                raise InputError(f"{drive.name} follows a lead that has no bias.")
        else:
            waveform = read_waveform(drive, "waveform")
        drives.append((waveform, own))
    return System(matrix, leads, drives, **extras)
