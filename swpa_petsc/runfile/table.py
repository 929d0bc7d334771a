"""Tables of numbers in text. Every usual layout is tried, and two that disagree are an error."""

import csv
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .text import plain_symbols, read_text

Lines = list[tuple[int, str]]
_NUMBER = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eEdD][+-]?\d+)?", re.ASCII) for mark in ".,"
}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LAYOUTS = ((None, "."), (",", "."), (";", "."), ("|", "."), (None, ","), (";", ","), ("|", ","), (",", ","))
_TO_PYTHON = str.maketrans(",dD", ".ee")


class Table(NamedTuple):
    values: Array
    lines: list[int]  # of the rows, in the file
    header: list[str]


class _Misfit(Exception):
    """A layout fails at `line`, after `fields` good fields of it."""

    def __init__(self, line: int, fields: int, cause: str) -> None:
        self.progress, self.cause = (line, fields), f"line {line}: {cause}" if line else cause


class _Ambiguous(_Misfit):
    """A layout that fits every row, so its doubt outranks the failures of the others."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, 0, cause)
        self.progress = (sys.maxsize, 0)


def content_lines(text: str) -> Lines:
    """Numbered lines without comments and blanks."""
    lines = []
    for number, line in enumerate(plain_symbols(text).split("\n"), 1):
        line = re.split(r"(?:^|(?<=[\s;,\"]))(?:[%!]|//)|#(?!N/A|[A-Z]+[!?/])", line, maxsplit=1)[0].rstrip()
        if line.strip(' \t,;|"') and not re.fullmatch(r"\"?sep=.?\"?|[-=_\s|+:]{3,}", line):
            lines.append((number, line))
    return lines


def read_table(path: Path, columns: Sequence[int] | None, decimal: str | None) -> Table:
    return parse_table(path, content_lines(read_text(path)), columns, decimal)


def parse_table(path: Path, lines: Lines, columns: Sequence[int] | None, decimal: str | None) -> Table:
    tables, failures = [], []
    body = "\n".join(line for _, line in lines)
    for delimiter, mark in _LAYOUTS:
        if decimal in (None, mark) and (delimiter or "") in body and (mark == "." or "," in body or decimal):
            try:
                tables.append(_parse(lines, delimiter, mark, columns, decimal is not None))
            except _Misfit as misfit:
                failures.append(misfit)
    # A layout that takes rows of data for titles has not understood the file.
    first = min((table.lines[0] for table in tables), default=np.inf)
    tables = [table for table in tables if table.lines[0] == first]
    if not tables:
        cause = max(failures, key=lambda misfit: misfit.progress).cause if failures else "it holds no numbers"
        raise InputError(f"Cannot read {path}: {cause}.")
    if any(not np.array_equal(table.values, tables[0].values) for table in tables):
        raise InputError(
            f'{path} is ambiguous: its commas may part columns or mark decimals. Set decimal = "," or ".".'
        )
    return tables[0]


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        parts = line.split()
    else:
        parts = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    fields = [part.strip().strip("\"'").strip() for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _is_title(fields: list[str]) -> bool:
    """A word first, so that a mistyped number is never skipped as a title."""
    first = next(filter(None, fields), "")
    numeric = re.match(r"(?i)[+-]?((nan|inf|infinity|n/?a|null)\b|#|[\d.,oOlI]*\d|[.,])", first)
    return not numeric or len(re.findall(r"[^\W\d_]{3,}", " ".join(fields))) > 1


def _parse(
    lines: Lines, delimiter: str | None, mark: str, columns: Sequence[int] | None, told: bool
) -> Table:
    rows: list[list[str]] = []
    numbers, header, indent, title = [], [], 0, 0
    for number, line in lines:
        fields = _fields(line, delimiter)
        if not rows:
            if _is_title(fields):
                header, title = [field for field in fields if field], number
                continue
            indent = next(k for k, field in enumerate(fields) if field)
        fields = fields[indent:] if not any(fields[:indent]) else fields
        for k, field in enumerate(fields):
            if not _NUMBER[mark].fullmatch(field):
                raise _Misfit(
                    number, k, f"{field[:40]!r} is not a finite number" if field else "a value is missing"
                )
        if rows and len(fields) != len(rows[0]):
            raise _Misfit(
                number, len(fields), f"{len(fields)} values, but the rows before have {len(rows[0])}"
            )
        if columns is not None and len(fields) not in columns:
            needed = " or ".join(map(str, columns))
            raise _Misfit(number, len(fields), f"{len(fields)} values, but this table needs {needed} a row")
        rows.append(fields)
        numbers.append(number)
    if not rows:
        raise _Misfit(0, 0, "it holds no numbers")
    numeric = [bool(_NUMBER[mark].fullmatch(field)) for field in header]
    if any(numeric) and (len(header) == len(rows[0]) or sum(numeric) >= len(rows[0]) > 1):
        raise _Ambiguous(title, "it may be a title or a damaged row; mend it, or start it with #")
    with_comma = [(number, field) for number, row in zip(numbers, rows) for field in row if "," in field]
    if with_comma and not told and all(_THOUSANDS.fullmatch(field) for _, field in with_comma):
        number, field = with_comma[0]
        raise _Ambiguous(number, f'{field} is ambiguous; if its comma is a decimal mark, set decimal = ","')
    values = np.array([[float(field.translate(_TO_PYTHON)) for field in row] for row in rows])
    for k in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise _Misfit(numbers[k], len(rows[k]), "a number is too large")
    return Table(values, numbers, header)
