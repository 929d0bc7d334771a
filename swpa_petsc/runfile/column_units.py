"""Converts a column by the unit in its header. No such unit is dropped without a word."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, warn
from ..numerics.arrays import Array
from ..run.advice import InputWarning
from .document import Section
from .headers import Column
from .table import Table
from .unit_names import Unit, holds_unit, mentioned_in, readings

_KEYS = {"time": "time_unit", "energy": "unit"}  # of the run file, which take the place of a header's unit
_CURES = {
    "time": 'set time_unit, as in time_unit = "ps"',
    "energy": 'set unit, as in unit = "mV"',
    "angle": 'name it "phase (deg)" or "phase (rad)" in the key columns',
}


def stated_unit(column: Column, dimension: str, table: Table) -> Unit | None:
    """The unit that the header gives a column. Refuses one that is unclear or of another dimension."""
    subject, cure = f"The column {column.name!r} of {table.path}", _CURES[dimension]
    units, unknown = column.parts.units(), [text for text in column.parts.marked if not readings(text)]
    if column.parts.has_factor or any(map(holds_unit, unknown)):
        raise InputError(f"{subject} names a unit or a factor that cannot be read for sure; {cure}.")
    fitting = [unit for unit in units if unit.dimension == dimension]
    if not fitting and column.parts.is_explicit():
        raise InputError(f"{subject} is in {units[0].symbol}, no unit of {dimension}. If it is not, {cure}.")
    if len(fitting) > 1:
        choices = " or ".join(f"{unit.factor:g} " * (unit.factor != 1) + unit.symbol for unit in fitting)
        raise InputError(f"{subject} may be in {choices}; {cure}.")
    if unknown and not fitting:
        warn(
            f"{subject} has {unknown[0]!r}, which is no known unit and is ignored. If it is one, {cure}.",
            InputWarning,
        )
    return fitting[0] if fitting else None


def in_plain_units(column: Column, dimension: str, section: Section, table: Table) -> Array:
    """The values of a column of times or energies, in the units of the run file."""
    if not section.units:
        stated = [unit for unit in column.parts.units() if unit.dimension == dimension]
        for unit in stated[:1] if _KEYS[dimension] not in section else []:
            warn(
                f"The column {column.name!r} of {table.path} is in {unit.symbol}, but the run file has no "
                f"energy_unit, so its numbers stay as they are. State one, or set {_KEYS[dimension]} = 1.",
                InputWarning,
            )
        return column.values
    if unit_found := stated_unit(column, dimension, table):
        return column.values * unit_found.size(section.units)
    warn_of_unused_unit(table.path, table.above, dimension, section)
    return column.values


def scaled(column: Column, dimension: str, section: Section, table: Table) -> Array:
    """`in_plain_units`, unless the key `unit` or `time_unit` takes the place of the header's unit."""
    key = _KEYS[dimension]
    if key not in section:
        return in_plain_units(column, dimension, section, table)
    factor = section.unit(key, dimension)
    units = [unit for unit in column.parts.units() if unit.dimension == dimension]
    if section.units and units and not isinstance(section.get(key), str):
        sizes = [unit.size(section.units) for unit in units]
        if not any(math.isclose(size, 1) or math.isclose(size, abs(factor)) for size in sizes):
            warn(
                f"{section.path(key)} = {factor:g} takes the place of the {units[0].symbol} in the header of "
                f'{table.path}. For both, write {key} = "{factor:g} {units[0].symbol}".',
                InputWarning,
            )
    return column.values * factor


def warn_of_unused_unit(path: Path, lines: Sequence[str], dimension: str, section: Section) -> None:
    """Warn if the `lines` above numbers that have no unit of their own name one that would change them."""
    if not section.units or _KEYS[dimension] in section:
        return
    for line in lines:
        for unit in mentioned_in(line):
            if unit.dimension == dimension and not math.isclose(unit.size(section.units), 1):
                warn(
                    f"{path} says {line.strip()[:80]!r}, but that {unit.symbol} heads no column. "
                    f"It is ignored; if it applies, {_CURES[dimension]}.",
                    InputWarning,
                )
                return
