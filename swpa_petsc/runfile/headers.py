"""What the columns of a table mean, by their names.

The meaning of a column is its role, such as "time" or "value". The caller passes `roles`, which gives for
each role a pattern of its names, in lower case and without punctuation. Two roles exist in every table:
"skip" for a column to leave out, and `COUNTER`.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..errors import InputError
from ..numerics.arrays import Array
from .document import Section
from .formats.table import Table, header_rows, is_count, is_whole
from .unit_names import ColumnName, holds_unit, is_unit, take_apart

COUNTER = "counter"  # the role of a column that only numbers the rows
_COUNTER_NAMES = r"|unnamed0|index|idx|no|nr|n|k|id|sample(s|no|number|index)?|sequence|seq|points?|#"


class Column(NamedTuple):
    """A column of a table, with what its header says."""

    values: Array  # (rows,)
    name: str | None = None  # as written; None without a header
    role: str | None = None  # None if the name is not known
    parts: ColumnName = ColumnName()


def named_columns(table: Table, section: Section, roles: Mapping[str, str]) -> list[Column]:
    """Return the columns of a table, named by the key `columns` of `section`, by a header, or not at all."""
    headed = _headed_columns(table, roles)
    if "columns" in section:
        return _renamed_columns(table, section, roles, headed)
    return headed or _columns_after_index(table, roles) or [Column(values) for values in table.values.T]


def _column(values: Array, name: str, roles: Mapping[str, str], unit_fields: Sequence[str] = ()) -> Column:
    """Return a column with the role that its name shows. `unit_fields` come from the rows of units."""
    whole = re.sub(r"^\d+[:.)] *", "", name)  # without a number in front, as in "2:time"
    parts = take_apart(whole, list(unit_fields))
    # The whole name comes before the part up to a bracket, since Re(H) is not the same as Re.
    candidates = [whole, re.sub(r" *[(\[].*", "", whole), parts.stem]
    if parts.units():
        candidates.insert(0, parts.stem)
    words = [re.sub(r"[\s_:.,()\[\]-]", "", candidate.lower()) for candidate in candidates]
    patterns = {"skip": "skip|ignore", **roles, COUNTER: _COUNTER_NAMES}
    role = next((role for word in words for role in patterns if re.fullmatch(patterns[role], word)), None)
    return Column(values, name, role, parts)


def _headed_columns(table: Table, roles: Mapping[str, str]) -> list[Column]:
    """Return the columns as the nearest line with known names calls them, or [] if there is no such line.

    A line in which no name is known is a title. A row that holds only units names the columns if no other
    line does.
    """
    width = table.values.shape[1]
    rows = header_rows(table.above, width)
    unit_rows = [row for row in rows if all(is_unit(name) for name in row.names if name)]
    name_rows = [row for row in rows if row not in unit_rows]
    for header in [*name_rows, *unit_rows]:
        below = rows[: rows.index(header)]
        with_units = [row.names for row in rows if row in unit_rows or row in below]
        columns = []
        for k, name in enumerate(header.names):
            unit_fields = [fields[k] for fields in with_units if is_unit(fields[k])]
            columns.append(_column(table.values[:, k], name, roles, unit_fields))
        known = [column for column in columns if column.role or column.parts.units()]
        if header.is_comment:
            is_header = len(known) >= min(2, width)  # one known word may be chance, in prose
        else:
            is_header = bool(known) or _has_unreadable_units(columns)
        if is_header:
            return columns
    return []


def _has_unreadable_units(columns: list[Column]) -> bool:
    """Return whether names seem to state units. Such a line must not pass for a title, which is ignored."""
    marks = [column.parts.marked for column in columns]
    return all(marks) or any(holds_unit(text) for marked in marks for text in marked)


def _renamed_columns(
    table: Table, section: Section, roles: Mapping[str, str], headed: list[Column]
) -> list[Column]:
    """Return the columns as the key `columns` names them, without those named "skip".

    `headed` are the columns as the file names them. A new name without a unit keeps the unit of the old one.
    """
    names, width = section.get("columns", kind=list), table.values.shape[1]
    if len(names) != width or not all(isinstance(name, str) for name in names):
        raise InputError(f"{section.path('columns')} must name each of the {width} columns of {table.path}.")
    columns = []
    for k, name in enumerate(names):
        column = _column(table.values[:, k], name, roles)
        if column.role not in (*roles, "skip"):
            raise InputError(f"{section.path('columns')} holds {name!r}; valid: {', '.join(roles)}, skip.")
        if headed and not column.parts.marked and not column.parts.units():
            column = headed[k]._replace(role=column.role, parts=_without_letters(headed[k].parts))
        if column.role != "skip":
            columns.append(column)
    return columns


def _without_letters(parts: ColumnName) -> ColumnName:
    """Drop the units of a single letter, except V and s.

    Once the user has said what "Channel A" is, its letter is no ampere.
    """
    return parts._replace(words=tuple(word for word in parts.words if len(word) > 1 or word in "VvSs"))


def _columns_after_index(table: Table, roles: Mapping[str, str]) -> list[Column]:
    """Return the columns of a table whose header names all but a first column of row numbers, or else [].

    R writes such tables, with the names in quotes. Without quotes, any one name might be the missing one.
    """
    index, *rest = table.values.T
    if len(rest) < 2 or not is_count(index):
        return []
    for header in header_rows(table.above, len(rest)):
        columns = [_column(values, name, roles) for values, name in zip(rest, header.names)]
        if all(column.role for column in columns) and not header.is_comment:
            if not any(line.startswith(f'"{header.names[0]}"') for line in table.above):
                cause = f"it has {len(rest) + 1} columns"
                raise unclear_columns(table, columns, cause, ["skip", *header.names])
            return [Column(index, "", COUNTER), *columns]
    return []


def without_counters(columns: list[Column], needed: int) -> list[Column]:
    """Drop the columns that number the rows, such as the index of pandas, if `needed` columns remain."""
    rest = [column for column in columns if column.role != COUNTER or not is_whole(column.values)]
    return rest if len(rest) >= needed else columns


def with_role(columns: list[Column], *roles: str) -> list[Column]:
    """Return the columns that have one of these roles, in their own order."""
    return [column for column in columns if column.role in roles]


def unclear_columns(table: Table, columns: list[Column], cause: str, example: list[str]) -> InputError:
    """Return the error for columns whose meaning is open. `example` is a value of the key `columns`."""
    names = ", ".join(repr(column.name) for column in columns if column.name is not None)
    header = f"has the header {names}, but" if names else "has no header, and"
    listed = ", ".join(f'"{name}"' for name in example)
    return InputError(
        f"{table.path} {header} {cause}. "
        f'Name all its columns in order, as in {{ file = "{table.path.name}", columns = [{listed}] }}.'
    )
