"""Tables of numbers in text.

A file does not say which delimiter and which decimal mark it uses. So every usual pair, here called a syntax,
is tried on the whole file. If several fit and give different numbers, the file is refused. If none fits, the
error is that of the syntax that got furthest. Lines above the first row of numbers are titles or headers.
"""

import csv
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from .spelling import complex_field, real_field
from .text import plain_symbols

# The delimiter, None for any white space, and the decimal mark.
_SYNTAXES = ((None, "."), (",", "."), (";", "."), ("|", "."), (None, ","), (";", ","), ("|", ","), (",", ","))
_HEADER_ROWS = 4  # lines above the data among which the names of the columns are looked for
_QUOTED_LENGTH = 40  # characters of a bad field that an error shows

_PLAIN_ROW = re.compile(r"[ \t+.-]*\d[\d \t,;eE+.-]*", re.ASCII)  # nothing but real numbers
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # as 1,000, whose comma may group digits
# Where a comment starts. A spreadsheet's #N/A and #DIV/0! are bad values, not comments.
_COMMENT = re.compile(r"(?:^|(?<=[\s;,\"]))(?:[%!]|//)|#(?!N/A|[A-Z]+[!?/])")
_DECORATION = re.compile(r"\"?sep=.?\"?|[-=_\s|+:]{3,}")  # Excel's "sep=;", or a ruled line
_BEFORE_NAMES = re.compile(r"(?i)^\s*(?:[#%!]+|//) *(?:columns?: *)?")  # as "# columns: " in a header
_NAME_WITH_UNIT = re.compile(r"\S+(?: +[(\[].*?[)\]]| +(?:in|/) +\S+)?")  # as "t (ps)" and "t in ps"
# The start of a number, also of a missing one, and of one with O for 0 or l for 1. "1:time" is a name.
_LIKE_A_NUMBER = re.compile(r"(?i)[(+-]*((nan|inf|infinity|n/?a|null)\b|#|[\d.,oOlI]*\d(?!:[a-z])|[.,])")
# A word that marks an instrument's setting, as in "Record Length,1000".
_SETTING = re.compile(r"(?i)increment|interval|rate|length|points|scale|offset|start")


NumberedLines = list[tuple[int, str]]  # lines of a file, each after its number counted from 1


class Table(NamedTuple):
    """The numbers in a file, with what is needed to name their columns and to point at their rows."""

    path: Path
    values: Array  # (rows, columns)
    line_numbers: Sequence[int] = ()  # of the rows, if the file is text
    above: Sequence[str] = ()  # the lines above the rows, comments too

    def place(self, row: int) -> str:
        """Return where a row stands, for an error message."""
        where = f"line {self.line_numbers[row]}" if self.line_numbers else f"row {row + 1}"
        return f"{where} of {self.path}"


class HeaderRow(NamedTuple):
    """A line above the numbers that has one field for each column. A field may be empty."""

    names: list[str]
    is_comment: bool  # it may then be prose that happens to have as many words


def is_whole(values: Array) -> bool:
    """Return whether all values are real whole numbers."""
    return bool((values == np.rint(values.real)).all())


def is_count(values: Array) -> bool:
    """Return whether the values are 0, 1, 2, … or 1, 2, 3, …."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def content_lines(text: str) -> NumberedLines:
    """Return the lines of a text without their comments, leaving out those that hold nothing else."""
    lines = []
    for number, line in enumerate(plain_symbols(text).split("\n"), 1):
        if not _PLAIN_ROW.fullmatch(line):
            line = _COMMENT.split(line, maxsplit=1)[0].rstrip()
            if not line.strip(' \t,;|"') or _DECORATION.fullmatch(line):
                continue
        lines.append((number, line))
    return lines


def header_rows(above: Sequence[str], width: int) -> list[HeaderRow]:
    """Return the lines just above the numbers that could name `width` columns, the nearest first."""
    found = []
    with_words = [line for line in above if re.search(r"\w", line)]
    for line in reversed(with_words[-_HEADER_ROWS:]):
        bare = _BEFORE_NAMES.sub("", line)
        if names := _split_names(bare, width):
            found.append(HeaderRow(names, is_comment=bare != line))
    return found


def _split_names(line: str, width: int) -> list[str] | None:
    """Split a line into `width` names: at a delimiter, else at wide gaps, else between words.

    A header need not use the delimiter of the numbers. Returns None if no way gives so many names.
    """
    delimited = [_fields(line, delimiter) for delimiter in ",;|\t" if delimiter in line]
    if delimited and width == 1:
        return None
    splits = [*delimited, re.split(r" {2,}", line.strip())]
    if not delimited or "\t" in line:
        splits.append(_NAME_WITH_UNIT.findall(line.replace('"', " ")))
    for names in splits:
        while len(names) > width and not names[0]:
            del names[0]
        if len(names) == width:
            return names
    return None


def parse_table(
    path: Path,
    text: str,
    widths: Sequence[int] | None,
    decimal: str | None,
    *,
    complex_allowed: bool = False,
    lines: NumberedLines | None = None,
) -> Table:
    """Return the table in the `text` of the file `path`.

    `widths` are the numbers of columns that are allowed unless a header names the columns; None allows any.
    `decimal` is the decimal mark, if the user has named it. `lines` takes the place of the text's own lines.
    """
    lines = content_lines(text) if lines is None else lines
    body = "\n".join(line for _, line in lines)
    marks = decimal or (".," if "," in body else ".")
    tables, mismatches = [], []
    for delimiter, mark in _SYNTAXES:
        if mark in marks and (delimiter is None or delimiter in body):
            syntax = _TableSyntax(delimiter, mark, decimal is not None, complex_allowed)
            try:
                tables.append(syntax.parse(path, text, lines, widths))
            except _SyntaxMismatch as mismatch:
                mismatches.append(mismatch)
    if not tables:
        raise InputError(f"Cannot read {path}: {max(mismatches, key=lambda mismatch: mismatch.progress)}.")

    # A syntax that takes rows of data for titles has not understood the file.
    first_line = min(table.line_numbers[0] for table in tables)
    tables = [table for table in tables if table.line_numbers[0] == first_line]
    if not _agree(tables):
        tables = [table for table in tables if _has_header(table.above, table.values.shape[1])]
    if not _agree(tables):
        raise InputError(
            f'{path} is ambiguous: its commas may part columns or mark decimals. Set decimal = "," or ".".'
        )
    return tables[0]


def _agree(tables: list[Table]) -> bool:
    """Return whether there is a table, and all have the same numbers."""
    return bool(tables) and all(np.array_equal(table.values, tables[0].values) for table in tables)


def _has_header(above: Sequence[str], width: int) -> bool:
    """Return whether a header confirms this number of columns. Any title would confirm a single one."""
    return width > 1 and bool(header_rows(above, width))


def _fields(line: str, delimiter: str | None) -> list[str]:
    """Split a line into fields without their quotes and spaces. Empty fields at its end are dropped."""
    parts = line.split(delimiter)
    if delimiter and '"' in line:
        try:
            parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            parts = [line]
    fields = [part.strip().strip("\"'").strip() for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _looks_like_title(fields: list[str]) -> bool:
    """Return whether a line starts with a word, or has several. A mistyped number is no title."""
    words = [word for word in re.findall(r"[^\W\d_]{3,}", " ".join(fields)) if word.lower() != "nan"]
    return not fields or not _LIKE_A_NUMBER.match(fields[0]) or len(words) > 1


def _starts_with_numbering(lines: NumberedLines) -> bool:
    """Return whether the first line is the header ",0,1,…" that pandas gives to columns without names."""
    if len(lines) < 2:
        return False
    (_, line), (_, following) = lines[:2]
    delimiter = line[0]
    if delimiter not in ",;\t" or following.startswith(delimiter):
        return False
    names = _fields(line, delimiter)[1:]
    is_numbering = names == [str(k) for k in range(len(names))]
    return is_numbering and (len(names) > 1 or following.startswith("0" + delimiter))


class _SyntaxMismatch(Exception):
    """A syntax fails at line number `line`, after `good_fields` of that line. Line 0 is the whole file."""

    def __init__(self, line: int, good_fields: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)
        self.progress = (line, good_fields)


class _AmbiguousTable(_SyntaxMismatch):
    """A syntax fits every row but leaves a question open, which outranks the failures of the others."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, 0, cause)
        self.progress = (sys.maxsize, 0)


class _TableSyntax(NamedTuple):
    """One way to read the lines of a table."""

    delimiter: str | None
    mark: str
    mark_is_given: bool  # by the user
    complex_allowed: bool

    def parse(self, path: Path, text: str, lines: NumberedLines, widths: Sequence[int] | None) -> Table:
        """Return the table as this syntax reads it, or raise a `_SyntaxMismatch`. See `parse_table`."""
        start, title = self._find_first_row(lines)
        rows = lines[start:]
        first_number, first_line = rows[0]
        *lines_above, _ = text.split("\n", first_number - 1)
        above = [plain_symbols(line) for line in lines_above]

        # A spreadsheet may leave columns empty at the left.
        indent = next(k for k, field in enumerate(_fields(first_line, self.delimiter)) if field)
        width = len(self._row(first_number, first_line, indent))
        if widths is not None and width not in widths and not _has_header(above, width):
            needed = " or ".join(map(str, widths))
            raise _SyntaxMismatch(first_number, width, f"{width} values, but this table needs {needed} a row")
        values = self._plain_values(rows)
        if values is None:
            values = self._values(rows, indent, width)
        if self._may_be_row(title, width):
            number, _ = lines[start - 1]
            raise _AmbiguousTable(number, "it may be a title or a damaged row; mend it, or start it with #")
        numbers = [number for number, _ in rows]
        is_finite = np.isfinite(values).all(axis=1)
        if not is_finite.all():
            raise _SyntaxMismatch(numbers[np.argmin(is_finite)], width, "a number is too large")
        return Table(path, values, numbers, above)

    def _number(self, field: str) -> complex | None:
        """Return the number that a field spells, or None."""
        return complex_field(field, self.mark) if self.complex_allowed else real_field(field, self.mark)

    def _find_first_row(self, lines: NumberedLines) -> tuple[int, list[str]]:
        """Return the place in `lines` of the first row of numbers, and the fields of the title before it."""
        title: list[str] = []
        for k, (_, line) in enumerate(lines):
            if k == 0 and _starts_with_numbering(lines):
                continue
            fields = [field for field in _fields(line, self.delimiter) if field]
            is_numeric = bool(fields) and None not in map(self._number, fields)
            if is_numeric or not _looks_like_title(fields):
                return k, title
            title = fields
        raise _SyntaxMismatch(0, 0, "it holds no numbers")

    def _may_be_row(self, title: list[str], width: int) -> bool:
        """Return whether the fields of the last title could be a damaged row of `width` numbers."""
        is_number = [real_field(field, self.mark) is not None for field in title]
        has_room = len(title) == width or sum(is_number) >= width > 1
        return any(is_number[:width]) and has_room and not _SETTING.search(title[0])

    def _plain_values(self, rows: NumberedLines) -> Array | None:
        """Return the values by NumPy's quick reader if the rows hold only plain real numbers, else None."""
        if self.mark == "." and all(_PLAIN_ROW.fullmatch(line) for _, line in rows):
            with suppress(ValueError):
                return np.loadtxt([line for _, line in rows], delimiter=self.delimiter, ndmin=2)
        return None

    def _row(self, number: int, line: str, indent: int) -> list[complex | None]:
        """Return the values in line `number`, whose first `indent` fields may be empty."""
        fields = _fields(line, self.delimiter)
        if not any(fields[:indent]):
            fields = fields[indent:]
        row = [self._number(field) for field in fields]
        if None in row:
            k = row.index(None)
            shown = fields[k][:_QUOTED_LENGTH]
            cause = f"{shown!r} is not a finite number" if shown else "a value is missing"
            raise _SyntaxMismatch(number, k, cause)
        return row

    def _values(self, rows: NumberedLines, indent: int, width: int) -> Array:
        """Return the values (rows, width) field by field, which takes any spelling and finds any fault."""
        values = []
        for number, line in rows:
            row = self._row(number, line, indent)
            if len(row) != width:
                cause = f"{len(row)} values, but the rows before have {width}"
                raise _SyntaxMismatch(number, len(row), cause)
            values.append(row)
        if self.mark == "," and not self.mark_is_given:
            self._require_decimal_commas(rows)
        return np.array(values)

    def _require_decimal_commas(self, rows: NumberedLines) -> None:
        """Refuse rows in which every comma could just as well group thousands."""
        with_comma = [
            (number, field)
            for number, line in rows
            for field in _fields(line, self.delimiter)
            if "," in field
        ]
        if with_comma and all(_THOUSANDS.fullmatch(field) for _, field in with_comma):
            number, field = with_comma[0]
            cause = f'{field} is ambiguous; if its comma is a decimal mark, set decimal = ","'
            raise _AmbiguousTable(number, cause)
