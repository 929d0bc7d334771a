"""The waveforms of a run file."""

import math
from dataclasses import MISSING, fields

from ..errors import InputError
from ..model.lorentzian import Lorentzian
from ..model.units import is_quantity
from ..model.waveforms import Formula, Gaussian, Ramp, Sampled, Sine, Step, Waveform
from .document import Section, Toml
from .series import FILE_KEYS, read_sampled

_FORMULAS: dict[str, type[Formula]] = {
    "step": Step,
    "sine": Sine,
    "ramp": Ramp,
    "gaussian": Gaussian,
    "lorentzian": Lorentzian,
}
_ENERGIES = ("amplitude", "omega")  # the other parameters are times
_FILE_KEYS = ("kind", *FILE_KEYS, "unit", "time_unit")
_PARAMETERS = dict.fromkeys(field.name for kind in _FORMULAS.values() for field in fields(kind))
_ALL_KEYS = (*_FILE_KEYS, *_PARAMETERS, "frequency", "times", "values")


def read_waveform(parent: Section, key: str) -> Waveform | None:
    """A number, a file name, a table with a kind, or a list of them to add up."""
    terms = [waveform for _, waveform in waveform_terms(parent, key)]
    return sum(terms[1:], terms[0]) if terms else None


def waveform_terms(parent: Section, key: str) -> list[tuple[Toml, Waveform]]:
    """Each term as it is written, and what it means."""
    value, name = parent.get(key, None), parent.path(key)
    if not isinstance(value, list):
        return [] if value is None else [(value, _waveform(parent, name, value))]
    if not value:
        raise InputError(f"{name} is an empty list.")
    return [(term, _waveform(parent, f"{name}.{k}", term)) for k, term in enumerate(value)]


def _waveform(parent: Section, name: str, value: Toml) -> Waveform:
    if (
        not isinstance(value, (str, dict))
        or is_quantity(value)
        and not (parent.folder / str(value)).is_file()
    ):
        return Step(parent.plain(value, name, "energy"))
    section = parent.table({"file": value} if isinstance(value, str) else value, name, _ALL_KEYS)
    kinds = (*_FORMULAS, "table")
    tabled = "file" in section or "times" in section
    kind = section.choice("kind", kinds, "table") if tabled else section.choice("kind", kinds)
    with section.blamed():
        if kind != "table":
            return _formula(section, _FORMULAS[kind])
        if "file" in section:
            return read_sampled(section.table(section.data, name, _FILE_KEYS))
        section = section.table(section.data, name, ("kind", "times", "values"))
        return Sampled(section.quantity("times", "time"), section.quantity("values", "energy"))


def _formula(section: Section, kind: type[Formula]) -> Waveform:
    names = [field.name for field in fields(kind)]
    section = section.table(section.data, section.name, ("kind", *names, *["frequency"] * ("omega" in names)))
    given = {}
    if "frequency" in section:
        if "omega" in section:
            raise InputError(f"{section.name} takes either omega or frequency.")
        # Hertz stand for the energy hf, which is ħω already.
        cycles = 1 if is_quantity(section.get("frequency")) else 2 * math.pi
        given["omega"] = cycles * section.plain(section.get("frequency"), section.path("frequency"), "energy")
    for field in fields(kind):
        if field.name not in given and (field.name in section or field.default is MISSING):
            given[field.name] = section.quantity(field.name, "energy" if field.name in _ENERGIES else "time")
    return kind(**given)
