"""Tables of numbers in text. Every usual layout is tried, and two that disagree are an error."""

import csv
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .spelling import REAL, complex_field, real_field
from .text import plain_symbols

Lines = list[tuple[int, str]]
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LAYOUTS = ((None, "."), (",", "."), (";", "."), ("|", "."), (None, ","), (";", ","), ("|", ","), (",", ","))
_PLAIN_ROW = re.compile(r"[ \t+.-]*\d[\d \t,;eE+.-]*", re.ASCII)
_COMMENT = re.compile(r"(?:^|(?<=[\s;,\"]))(?:[%!]|//)|#(?!N/A|[A-Z]+[!?/])")
_HEADER_ROWS = 4  # lines above the data among which the names of the columns are looked for


class Table(NamedTuple):
    path: Path
    values: Array  # (rows, columns)
    lines: Sequence[int] = ()  # of the rows, in the file
    above: Sequence[str] = ()  # the lines above the rows, comments too

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.path}" if self.lines else f"row {row + 1} of {self.path}"


class Header(NamedTuple):
    names: list[str]
    is_comment: bool  # it may then be prose that happens to have as many words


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
        if not _PLAIN_ROW.fullmatch(line):
            line = _COMMENT.split(line, maxsplit=1)[0].rstrip()
            if not line.strip(' \t,;|"') or re.fullmatch(r"\"?sep=.?\"?|[-=_\s|+:]{3,}", line):
                continue
        lines.append((number, line))
    return lines


def headers(above: Sequence[str], width: int) -> list[Header]:
    """The lines just above the data that have `width` fields, the nearest first. A field may be empty."""
    found = []
    for line in [line for line in above if re.search(r"\w", line)][: -_HEADER_ROWS - 1 : -1]:
        bare = re.sub(r"(?i)^\s*(?:[#%!]+|//) *(?:columns?: *)?", "", line)
        splits = [_fields(bare, delimiter) for delimiter in ",;|\t" if delimiter in bare]
        words = re.findall(r"\S+(?: +[(\[].*?[)\]]| +(?:in|/) +\S+)?", bare.replace('"', " "))
        for names in [
            *splits,
            re.split(r" {2,}", bare.strip()),
            *([] if splits and "\t" not in bare else [words]),
        ]:
            while len(names) > width and not names[0]:
                del names[0]
            if len(names) == width and (width > 1 or not splits):
                found.append(Header(names, bare != line))
                break
    return found


def parse_table(
    path: Path,
    text: str,
    columns: Sequence[int] | None,
    decimal: str | None,
    complex_allowed: bool = False,
    lines: Lines | None = None,
) -> Table:
    """`columns` are the widths allowed where no header names the columns. `lines` picks part of `text`."""
    lines = content_lines(text) if lines is None else lines
    tables, failures = [], []
    body = "\n".join(line for _, line in lines)
    for delimiter, mark in _LAYOUTS:
        if decimal in (None, mark) and (delimiter or "") in body and (mark == "." or "," in body or decimal):
            try:
                layout = _Layout(delimiter, mark, decimal is not None, complex_allowed)
                tables.append(layout.parse(path, text, lines, columns))
            except _Misfit as misfit:
                failures.append(misfit)
    # A layout that takes rows of data for titles has not understood the file.
    first = min((table.lines[0] for table in tables), default=np.inf)
    tables = [table for table in tables if table.lines[0] == first]
    if not tables:
        cause = max(failures, key=lambda misfit: misfit.progress).cause if failures else "it holds no numbers"
        raise InputError(f"Cannot read {path}: {cause}.")
    if not _agree(tables):
        tables = [table for table in tables if _is_named(table.above, table.values.shape[1])]
        if not _agree(tables):
            raise InputError(
                f"{path} is ambiguous: its commas may part columns or mark decimals. "
                'Set decimal = "," or ".".'
            )
    return tables[0]


def _agree(tables: list[Table]) -> bool:
    return bool(tables) and all(np.array_equal(table.values, tables[0].values) for table in tables)


def _is_named(above: Sequence[str], width: int) -> bool:
    return width > 1 and bool(headers(above, width))


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        parts = line.split()
    elif '"' in line:
        try:
            parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            parts = [line]
    else:
        parts = line.split(delimiter)
    fields = [part.strip().strip("\"'").strip() for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _is_title(fields: list[str]) -> bool:
    """A word first, so that a mistyped number is never skipped as a title."""
    first = next(filter(None, fields), "")
    numeric = re.match(r"(?i)[(+-]*((nan|inf|infinity|n/?a|null)\b|#|[\d.,oOlI]*\d(?!:[a-z])|[.,])", first)
    words = [word for word in re.findall(r"[^\W\d_]{3,}", " ".join(fields)) if word.lower() != "nan"]
    return not numeric or len(words) > 1


def _counts_columns(line: str, following: str) -> bool:
    """pandas heads an unnamed index with nothing, and unnamed columns with 0, 1, …."""
    if line[:1] not in ",;\t" or following[:1] == line[:1]:
        return False
    names = _fields(line, line[0])[1:]
    return names == [str(k) for k in range(len(names))] and (len(names) > 1 or following[:2] == "0" + line[0])


class _Layout(NamedTuple):
    delimiter: str | None
    mark: str
    told: bool  # the user has named the decimal mark
    complex_allowed: bool

    def number(self, field: str) -> complex | None:
        return (complex_field if self.complex_allowed else real_field)(field, self.mark)

    def parse(self, path: Path, text: str, lines: Lines, columns: Sequence[int] | None) -> Table:
        start, title = self._first_row(lines)
        rows = lines[start:]
        above = plain_symbols("\n".join(text.split("\n", rows[0][0])[: rows[0][0] - 1])).split("\n")
        fields = _fields(rows[0][1], self.delimiter)
        indent = next(k for k, field in enumerate(fields) if field)
        width = len(self._numbers(*rows[0], indent))
        if columns is not None and width not in columns and not _is_named(above, width):
            needed = " or ".join(map(str, columns))
            raise _Misfit(rows[0][0], width, f"{width} values, but this table needs {needed} a row")
        values = self._plain_values(rows)
        if values is None:
            values = self._values(rows, indent, width)
        numeric = [bool(REAL[self.mark].fullmatch(field)) for field in title]
        if (
            any(numeric[:width])
            and (len(title) == width or sum(numeric) >= width > 1)
            and not _is_setting(title)
        ):
            raise _Ambiguous(
                lines[start - 1][0], "it may be a title or a damaged row; mend it, or start it with #"
            )
        for k in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            raise _Misfit(rows[k][0], width, "a number is too large")
        return Table(path, values, [number for number, _ in rows], above)

    def _first_row(self, lines: Lines) -> tuple[int, list[str]]:
        """Its place in `lines`, and the fields of the title before it."""
        title: list[str] = []
        for k, (_, line) in enumerate(lines):
            fields = list(filter(None, _fields(line, self.delimiter)))
            if k == 0 and len(lines) > 1 and _counts_columns(line, lines[1][1]):
                continue
            if _is_title(fields) and not (fields and None not in map(self.number, fields)):
                title = fields
            else:
                return k, title
        raise _Misfit(0, 0, "it holds no numbers")

    def _plain_values(self, rows: Lines) -> Array | None:
        """The quick way, for large files of nothing but real numbers."""
        if self.mark == "." and all(_PLAIN_ROW.fullmatch(line) for _, line in rows):
            with suppress(ValueError):
                return np.loadtxt([line for _, line in rows], delimiter=self.delimiter, ndmin=2)
        return None

    def _numbers(self, number: int, line: str, indent: int) -> list[complex | None]:
        fields = _fields(line, self.delimiter)
        fields = fields if any(fields[:indent]) else fields[indent:]
        row = [self.number(field) for field in fields]
        if None in row:
            field = fields[k := row.index(None)]
            raise _Misfit(
                number, k, f"{field[:40]!r} is not a finite number" if field else "a value is missing"
            )
        return row

    def _values(self, rows: Lines, indent: int, width: int) -> Array:
        values = []
        for number, line in rows:
            values.append(row := self._numbers(number, line, indent))
            if len(row) != width:
                raise _Misfit(number, len(row), f"{len(row)} values, but the rows before have {width}")
        if self.mark == "," and not self.told:
            commas = [
                (n, field) for n, line in rows for field in _fields(line, self.delimiter) if "," in field
            ]
            if commas and all(_THOUSANDS.fullmatch(field) for _, field in commas):
                number, field = commas[0]
                raise _Ambiguous(
                    number, f'{field} is ambiguous; if its comma is a decimal mark, set decimal = ","'
                )
        return np.array(values)


def _is_setting(title: list[str]) -> bool:
    """An instrument's line such as "Record Length,1000"."""
    return bool(re.search(r"(?i)increment|interval|rate|length|points|scale|offset|start", title[0]))
