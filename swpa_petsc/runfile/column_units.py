"""Converts a column of a table by the unit in its header. No such unit is dropped without a word.

The `section` in this file is the table of the run file that names the data file. Its keys `unit` and
`time_unit` take the place of the units in the header.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, warn
from ..numerics.arrays import Array
from ..run.advice import InputWarning
from .document import QUOTED_LENGTH, Section
from .formats.table import Table
from .headers import Column
from .unit_names import HeaderUnit, holds_unit, mentioned_in, readings

_UNIT_KEYS = {"time": "time_unit", "energy": "unit"}
_CURES = {
    "time": 'set time_unit, as in time_unit = "ps"',
    "energy": 'set unit, as in unit = "mV"',
    "angle": 'name it "phase (deg)" or "phase (rad)" in the key columns',
}


def stated_unit(column: Column, dimension: str, table: Table) -> HeaderUnit | None:
    """Return the unit in a column's header, and refuse one that is unclear or of another dimension."""
    subject, cure = f"The column {column.name!r} of {table.path}", _CURES[dimension]
    unknown = [text for text in column.parts.marked if not readings(text)]
    if column.parts.has_factor or any(map(holds_unit, unknown)):
        raise InputError(f"{subject} names a unit or a factor that cannot be read for sure; {cure}.")
    fitting = column.parts.units(dimension)
    if len(fitting) > 1:
        raise InputError(f"{subject} may be in {' or '.join(map(str, fitting))}; {cure}.")
    if fitting:
        return fitting[0]
    if column.parts.is_explicit():
        symbol = column.parts.units()[0].symbol
        raise InputError(f"{subject} is in {symbol}, no unit of {dimension}. If it is not, {cure}.")
    if unknown:
        warn(
            f"{subject} has {unknown[0]!r}, which is no known unit and is ignored. If it is one, {cure}.",
            InputWarning,
        )
    return None


def converted_by_header(column: Column, dimension: str, section: Section, table: Table) -> Array:
    """Return a column of times or energies in the units of the run file, as far as its header states one."""
    if section.units:
        if unit := stated_unit(column, dimension, table):
            return column.values * unit.size(section.units)
        warn_of_unused_unit(table.path, table.above, dimension, section)
        return column.values
    key, stated = _UNIT_KEYS[dimension], column.parts.units(dimension)
    if stated and key not in section:
        warn(
            f"The column {column.name!r} of {table.path} is in {stated[0].symbol}, but the run file has no "
            f"energy_unit, so its numbers stay as they are. State one, or set {key} = 1.",
            InputWarning,
        )
    return column.values


def converted(column: Column, dimension: str, section: Section, table: Table) -> Array:
    """Return a column in the units of the run file, by the key `unit` or `time_unit` or else by its header.

    A plain number under that key gets a warning if it hides a unit of another size in the header.
    """
    key = _UNIT_KEYS[dimension]
    if key not in section:
        return converted_by_header(column, dimension, section, table)
    factor, stated = section.factor(key, dimension), column.parts.units(dimension)
    if section.units and stated and not isinstance(section.get(key), str):
        sizes = [unit.size(section.units) for unit in stated]
        if not any(math.isclose(size, 1) or math.isclose(size, abs(factor)) for size in sizes):
            warn(
                f"{section.path(key)} = {factor:g} takes the place of the {stated[0].symbol} in the header "
                f'of {table.path}. For both, write {key} = "{factor:g} {stated[0].symbol}".',
                InputWarning,
            )
    return column.values * factor


def warn_of_unused_unit(path: Path, lines: Sequence[str], dimension: str, section: Section) -> None:
    """Warn if the `lines` above numbers that have no unit of their own name one that would change them."""
    if not section.units or _UNIT_KEYS[dimension] in section:
        return
    for line in lines:
        for unit in mentioned_in(line):
            if unit.dimension == dimension and not math.isclose(unit.size(section.units), 1):
                warn(
                    f"{path} says {line.strip()[:QUOTED_LENGTH]!r}, but that {unit.symbol} heads no column. "
                    f"It is ignored; if it applies, {_CURES[dimension]}.",
                    InputWarning,
                )
                return
