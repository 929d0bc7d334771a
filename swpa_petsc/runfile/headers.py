"""What the columns of a table mean, by their names."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.units import dimension_of
from ..numerics.arrays import Array
from .document import Section
from .table import Table, headers

COUNTER = "counter"  # the role of a column that only numbers the rows
_COUNTERS = r"|unnamed0|index|idx|no|nr|n|k|id|sample(s|no|number|index)?|sequence|seq|points?|#"
_OTHER_UNITS = {
    **dict.fromkeys(("second", "seconds", "sec"), "s"),
    **dict.fromkeys(("volt", "volts"), "V"),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("pi", "π"), "pi"),
}


class Column(NamedTuple):
    values: Array
    name: str | None = None  # as written; None without a header
    role: str | None = None
    unit: str | None = None


def _unit(text: str) -> str | None:
    text = text.strip(" ()[]")
    return _OTHER_UNITS.get(text.lower(), text if dimension_of(text) else None)


def _column(values: Array, name: str, unit_row: str, roles: Mapping[str, str]) -> Column:
    """Names such as "time (ps)", "bias_mV", "t/ps", "phase in deg" and "2:time" are taken apart."""
    stem = re.sub(r"^\d+[:.)] *", "", name)
    parts = re.fullmatch(r"(.+?)(?: *[(\[]|[_/ ]+|[_ ]in[_ ])([^\W\d_]+|°)[)\]]?", stem)
    unit = parts and _unit(parts[2])
    candidates = [stem, re.sub(r" *[(\[].*", "", stem)]
    words = [re.sub(r"[\s_:.()\[\]-]", "", word.lower()) for word in candidates]
    if parts and unit:  # unless the last word belongs to the name, as in Re(H)
        words.insert(0, re.sub(r"[\s_:.-]", "", parts[1].lower()))
    known = {"skip": "skip|ignore", **roles, COUNTER: _COUNTERS}
    role = next((role for word in words for role in known if re.fullmatch(known[role], word)), None)
    return Column(values, name, role, unit or _unit(unit_row))


def named_columns(table: Table, section: Section, roles: Mapping[str, str]) -> list[Column]:
    """`roles` gives a pattern for the names of each. The key `columns` takes the place of the header.

    A line in which no name is known is a title. Columns named "skip" are left out.
    """
    width, blank = table.values.shape[1], [""] * table.values.shape[1]
    if "columns" in section:
        names = section.get("columns", kind=list)
        if len(names) != width or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"{section.path('columns')} must name each of the {width} columns of {table.path}."
            )
        columns = [_column(values, name, "", roles) for values, name in zip(table.values.T, names)]
        for column in columns:
            if column.role not in (*roles, "skip"):
                raise InputError(
                    f"{section.path('columns')} holds {column.name!r}; valid: {', '.join(roles)}, skip."
                )
        return [column for column in columns if column.role != "skip"]
    found = headers(table.above, width)
    unit_rows = [h.names for h in found if all(map(_unit, filter(None, h.names)))]
    for header in sorted(found, key=lambda header: header.names in unit_rows):
        units = unit_rows[0] if unit_rows else blank
        columns = [_column(*parts, roles) for parts in zip(table.values.T, header.names, units)]
        known = [bool(column.role or column.unit) for column in columns]
        if sum(known) > (header.is_comment and width > 1):
            return columns
    for header in headers(table.above, width - 1) if width > 2 and is_count(table.values[:, 0]) else ():
        columns = [_column(values, name, "", roles) for values, name in zip(table.values.T[1:], header.names)]
        if all(column.role for column in columns) and not header.is_comment:
            if not any(line.startswith(f'"{header.names[0]}"') for line in table.above):  # as R writes it
                raise unclear(table, columns, f"it has {width} columns", ["skip", *header.names])
            return [Column(table.values[:, 0], "", COUNTER), *columns]
    return [Column(values) for values in table.values.T]


def is_whole(values: Array) -> bool:
    return bool((values == np.rint(values.real)).all())


def is_count(values: Array) -> bool:
    """0, 1, 2, … or 1, 2, 3, …."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def without_counters(columns: list[Column], needed: int) -> list[Column]:
    """Drops an index such as that of pandas, if `needed` columns remain."""
    rest = [column for column in columns if column.role != COUNTER or not is_whole(column.values)]
    return rest if len(rest) >= needed else columns


def with_role(columns: list[Column], role: str) -> list[Column]:
    return [column for column in columns if column.role == role]


def unclear(table: Table, columns: list[Column], cause: str, example: list[str]) -> InputError:
    names = ", ".join(repr(column.name) for column in columns if column.name is not None)
    listed = ", ".join(f'"{name}"' for name in example)
    return InputError(
        f"{table.path} {f'has the header {names}, but' if names else 'has no header, and'} {cause}. "
        f'Name all its columns in order, as in {{ file = "{table.path.name}", columns = [{listed}] }}.'
    )


def in_plain_units(column: Column, dimension: str, section: Section, table: Table) -> Array:
    """A unit in the header counts only if the run file states its energy unit."""
    if not section.units or dimension_of(column.unit or "") is None or column.unit == "H":  # Re(H)
        return column.values
    if dimension_of(column.unit or "") != dimension:
        raise InputError(
            f"The column {column.name!r} of {table.path} is in {column.unit}, no unit of {dimension}."
        )
    return column.values * section.units(column.unit or "")
