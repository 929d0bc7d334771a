"""What the columns of a table mean, by their names."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .document import Section
from .table import Table, headers
from .unit_names import Name, holds_unit, is_unit, take_apart

COUNTER = "counter"  # the role of a column that only numbers the rows
_COUNTERS = r"|unnamed0|index|idx|no|nr|n|k|id|sample(s|no|number|index)?|sequence|seq|points?|#"


class Column(NamedTuple):
    values: Array
    name: str | None = None  # as written; None without a header
    role: str | None = None
    parts: Name = Name()  # of the name, with its units

    def may_be(self, dimension: str) -> bool:
        """Whether its header names a unit of this dimension."""
        return any(unit.dimension == dimension for unit in self.parts.units())


def _column(values: Array, name: str, below: list[str], roles: Mapping[str, str]) -> Column:
    """`below` are its fields in the rows of units. A number in front, as in "2:time", is dropped."""
    whole = re.sub(r"^\d+[:.)] *", "", name)
    parts = take_apart(whole, below)
    # The whole name comes before the part up to a bracket, since Re(H) is not the same as Re.
    candidates = [parts.stem] * bool(parts.units()) + [whole, re.sub(r" *[(\[].*", "", whole), parts.stem]
    words = [re.sub(r"[\s_:.,()\[\]-]", "", word.lower()) for word in candidates]
    known = {"skip": "skip|ignore", **roles, COUNTER: _COUNTERS}
    role = next((role for word in words for role in known if re.fullmatch(known[role], word)), None)
    return Column(values, name, role, parts)


def named_columns(table: Table, section: Section, roles: Mapping[str, str]) -> list[Column]:
    """`roles` gives a pattern for the names of each. The key `columns` takes the place of the header.

    A line in which no name is known is a title. Columns named "skip" are left out.
    """
    width, headed = table.values.shape[1], _headed_columns(table, roles)
    if "columns" in section:
        names = section.get("columns", kind=list)
        if len(names) != width or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"{section.path('columns')} must name each of the {width} columns of {table.path}."
            )
        columns = [_column(values, name, [], roles) for values, name in zip(table.values.T, names)]
        for column in columns:
            if column.role not in (*roles, "skip"):
                raise InputError(
                    f"{section.path('columns')} holds {column.name!r}; valid: {', '.join(roles)}, skip."
                )
        for k, written in enumerate(headed):  # a new name without a unit keeps that of the header
            if not columns[k].parts.marked and not columns[k].parts.units():
                columns[k] = written._replace(role=columns[k].role, parts=_without_letters(written.parts))
        return [column for column in columns if column.role != "skip"]
    if headed:
        return headed
    for header in headers(table.above, width - 1) if width > 2 and is_count(table.values[:, 0]) else ():
        columns = [_column(values, name, [], roles) for values, name in zip(table.values.T[1:], header.names)]
        if all(column.role for column in columns) and not header.is_comment:
            if not any(line.startswith(f'"{header.names[0]}"') for line in table.above):  # as R writes it
                raise unclear(table, columns, f"it has {width} columns", ["skip", *header.names])
            return [Column(table.values[:, 0], "", COUNTER), *columns]
    return [Column(values) for values in table.values.T]


def _headed_columns(table: Table, roles: Mapping[str, str]) -> list[Column]:
    """The columns as the nearest line with known names calls them, or none if there is no such line."""
    width = table.values.shape[1]
    found = headers(table.above, width)
    unit_rows = [header for header in found if all(map(is_unit, filter(None, header.names)))]
    for header in sorted(found, key=lambda header: header in unit_rows):
        rows = [row.names for row in found if row in unit_rows or found.index(row) < found.index(header)]
        below = [[row[k] for row in rows if is_unit(row[k])] for k in range(width)]
        columns = [_column(*parts, roles) for parts in zip(table.values.T, header.names, below)]
        known = [bool(column.role or column.parts.units()) for column in columns]
        if not header.is_comment:  # units that cannot be read must not pass for a title
            marks = [column.parts.marked for column in columns]
            known.append(all(marks) or any(holds_unit(text) for marked in marks for text in marked))
        if sum(known) > (header.is_comment and width > 1):
            return columns
    return []


def _without_letters(parts: Name) -> Name:
    """Once the user has said what "Channel A" is, its letter is no ampere. V and s still count."""
    return parts._replace(words=tuple(word for word in parts.words if len(word) > 1 or word in "VvSs"))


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
