"""The waveforms of a run file. To offer another formula, add its class to `_FORMULAS`.

The keys of a formula are the fields of its data class, and those without a default are required.
"""

import math
from dataclasses import MISSING, fields

from ..errors import InputError, real_number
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
_DIMENSIONS = {"amplitude": "energy", "omega": "energy"}  # all other parameters are times

_KINDS = (*_FORMULAS, "table")
_FILE_KEYS = ("kind", *FILE_KEYS, "unit", "time_unit")
_PARAMETERS = dict.fromkeys(field.name for formula in _FORMULAS.values() for field in fields(formula))
_ALL_KEYS = (*_FILE_KEYS, *_PARAMETERS, "frequency", "times", "values")


def read_waveform(parent: Section, key: str) -> Waveform | None:
    """Return the waveform under a key, which is the sum of its terms, or None if the key is absent."""
    terms = [waveform for _, waveform in waveform_terms(parent, key)]
    return sum(terms[1:], terms[0]) if terms else None


def waveform_terms(parent: Section, key: str) -> list[tuple[Toml, Waveform]]:
    """Return each term of the waveform under a key, as it is written and as a waveform."""
    value, name = parent.get(key, None), parent.path(key)
    if not isinstance(value, list):
        return [] if value is None else [(value, _read_term(parent, value, name))]
    if not value:
        raise InputError(f"{name} is an empty list.")
    return [(term, _read_term(parent, term, f"{name}.{k}")) for k, term in enumerate(value)]


def _read_term(parent: Section, value: Toml, name: str) -> Waveform:
    """Return the waveform for a number, a file name, or a table with a formula, a file or samples."""
    if not isinstance(value, (str, dict)) or (is_quantity(value) and not parent.has_file(str(value))):
        return Step(parent.plain(value, name, "energy"))
    section = parent.table_or_file(value, name, _ALL_KEYS)
    if "file" not in section and "times" not in section:
        section.require("kind")
    kind = section.choice("kind", _KINDS, "table")
    with section.locating_errors():
        if kind in _FORMULAS:
            return _read_formula(section, _FORMULAS[kind])
        if "file" in section:
            return read_sampled(section.restricted(_FILE_KEYS))
        section = section.restricted(("kind", "times", "values"))
        return Sampled(section.quantity("times", "time"), section.quantity("values", "energy"))


def _read_formula(section: Section, formula: type[Formula]) -> Waveform:
    """Return a formula with the parameters in a table. One that takes `omega` also takes `frequency`."""
    keys = ["kind", *(field.name for field in fields(formula))]
    section = section.restricted([*keys, "frequency"] if "omega" in keys else keys)
    parameters = {"omega": _omega_from_frequency(section)} if "frequency" in section else {}
    for field in fields(formula):
        if field.name not in parameters and (field.name in section or field.default is MISSING):
            parameters[field.name] = section.quantity(field.name, _DIMENSIONS.get(field.name, "time"))
    return formula(**parameters)


def _omega_from_frequency(section: Section) -> float:
    """Return ω for the key `frequency`. A plain number is f, but hertz stand for hf, which is ħω."""
    if "omega" in section:
        raise InputError(f"{section.name} takes either omega or frequency.")
    value = real_number(section.quantity("frequency", "energy"), section.path("frequency"))
    return value if is_quantity(section.get("frequency")) else 2 * math.pi * value
