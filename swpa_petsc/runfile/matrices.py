"""Matrices in a run file: inline, as a list of entries, or in a data file.

A file in one of the `FORMATS` states its own shape. A plain table may be arranged in three ways: as an edge
list ("edges"), as the matrix itself ("dense"), or with each real part followed by its imaginary part
("pairs"). The key `format`, the suffix, the header or the shape must leave only one of them.
"""

import re
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..model.units import is_quantity
from ..numerics.arrays import Array, Sparse
from .column_units import warn_of_unused_unit
from .document import Section, Toml
from .edges import ExpectedMatrix, assemble, names_entries, read_edge_list
from .formats.data_file import MOST_ORBITALS
from .formats.detection import FORMATS, format_of
from .formats.spelling import compact_numbers, complex_field, unbracketed
from .formats.table import Table, header_rows, is_count, is_whole, parse_table
from .formats.text import plain_symbols

_KEYS = ("file", "format", "key", "entries", "shape", "first_index", "decimal", "columns", "unit")
_FORMAT_NAMES = ("edges", "dense", "pairs", *(form.name for form in FORMATS if form.name))
_FORMAT_BY_SUFFIX = {".mtx": "market", ".mm": "market", ".edges": "edges", ".edgelist": "edges"}
_ENTRY_WIDTHS = (3, 4)  # i, j and a value, or i, j and its two parts
_HERMITIAN_ROUNDING = 1e-12  # mirrored entries are printed alike, so they differ by rounding at most


def read_matrix(parent: Section, key: str, expected: ExpectedMatrix) -> Array | Sparse:
    """Return the matrix under a key, in the units of the run file. The library checks it further."""
    value, name = parent.get(key), parent.path(key)
    if not isinstance(value, (str, dict)) or _is_number(parent, value):
        return inline_array(parent, value, name)
    section = parent.table_or_file(value, name, _KEYS)
    if "shape" in section:
        expected = expected._replace(shape=_stated_shape(section))
    if ("file" in section) == ("entries" in section):
        raise InputError(f"{name} needs either a file or entries.")
    matrix = _from_entries(section, expected) if "entries" in section else _from_file(section, expected)
    shape = expected.shape
    if shape and 1 in shape and matrix.shape == shape[::-1]:  # files keep a single row as a column
        matrix = matrix.T
    return matrix * section.factor("unit", "energy") if "unit" in section else matrix


def _is_number(section: Section, value: Toml) -> bool:
    """Return whether a value is a text that spells a number, such as "1+2j" or "3 meV", and names no file."""
    if not isinstance(value, str):
        return False
    return (is_quantity(value) or _spelt_number(value) is not None) and not section.has_file(value)


def _spelt_number(text: str) -> complex | None:
    """Return the number that a text spells in the manner of any data file, or None."""
    return complex_field(compact_numbers(plain_symbols(text)).replace(" ", ""))


def _stated_shape(section: Section) -> tuple[int, int]:
    """Return the value of the key `shape`."""
    given, name = section.get("shape", kind=list), section.path("shape")
    if len(given) != 2:
        raise InputError(f"{name} must be [rows, columns].")
    rows, columns = (whole_number(size, name, least=1, most=MOST_ORBITALS) for size in given)
    return rows, columns


def inline_array(section: Section, value: Toml, name: str) -> Array:
    """Return the complex array for a number or nested lists in the run file. Errors call it `name`."""
    numbers = _inline_numbers(section, value, name)
    try:
        return np.array(numbers, complex)
    except (ValueError, TypeError):
        raise InputError(f"The rows of {name} differ in length.") from None


def _inline_numbers(section: Section, item: Toml, name: str) -> Toml:
    """Return nested lists with every item as a plain number. A text is a complex number or an energy."""
    if isinstance(item, list):
        return [_inline_numbers(section, inner, name) for inner in item]
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(item, str):
            spelt = _spelt_number(item)
            return complex(item.replace(" ", "").replace("i", "j")) if spelt is None else spelt
        if not isinstance(item, bool):
            return complex(item)
    if is_quantity(item):
        return section.plain(item, name, "energy")
    raise InputError(f'{name} holds {item!r}, which is no number; a complex one is written "1+2j".')


def _from_entries(section: Section, expected: ExpectedMatrix) -> Sparse:
    """Return the matrix that the key `entries` lists."""
    entries, name = section.get("entries", kind=list), section.path("entries")
    if not all(isinstance(entry, list) and len(entry) in _ENTRY_WIDTHS for entry in entries):
        raise InputError(f"Each of {name} must be [i, j, value] or [i, j, real, imaginary].")
    with_imaginary_parts = [[*entry, 0][:4] for entry in entries]
    rows = inline_array(section, with_imaginary_parts, name).reshape(-1, 4)
    values = rows[:, 2] + 1j * rows[:, 3]
    return assemble(section, rows[:, :2], values, lambda k: f"entry {k} of {section.name}", expected)


def _from_file(section: Section, expected: ExpectedMatrix) -> Array | Sparse:
    """Return the matrix in the file that the key `file` names."""
    file = section.data_file()
    stated = section.choice("format", _FORMAT_NAMES, None)
    implied = stated or _FORMAT_BY_SUFFIX.get(file.suffix)
    form = format_of(file, implied)
    if form is None:
        text = compact_numbers(unbracketed(plain_symbols(file.text)))
        widths = _ENTRY_WIDTHS if implied == "edges" and "columns" not in section else None
        table = parse_table(file.path, text, widths, file.decimal, complex_allowed=True)
        return _from_table(section, table, implied, expected)
    if form.name == "market":
        warn_of_unused_unit(file.path, re.findall(r"(?m)^%.*", file.text), "energy", section)
    array = form.read(file)
    arrangement = stated if form.is_binary else implied
    if arrangement in ("edges", "pairs") and array.ndim == 2 and not sparse.issparse(array):
        return _from_table(section, Table(file.path, array), arrangement, expected)
    return array


def _from_table(
    section: Section, table: Table, arrangement: str | None, expected: ExpectedMatrix
) -> Array | Sparse:
    """Return the matrix in a table. `arrangement` is "edges", "dense" or "pairs", or None to find it out."""
    if arrangement == "edges" or (arrangement is None and names_entries(table, section)):
        return read_edge_list(table, section, expected)
    values = _without_labels(table, expected.shape)
    rows, columns = expected.shape or (len(values), len(values))
    if arrangement is None and values.shape == table.values.shape and _starts_with_indices(values):
        if values.shape == (rows, columns):
            raise InputError(
                f'{table.path} may be an edge list or a dense matrix; set format = "edges" or "dense".'
            )
        return read_edge_list(table, section, expected)

    warn_of_unused_unit(table.path, table.above, "energy", section)
    if arrangement == "pairs":
        return _joined_pairs(table, values)
    if arrangement is None and values.shape == (rows, 2 * columns) and np.isrealobj(values):
        return _unannounced_pairs(table, values, expected.hermitian)
    if (expected.hermitian or expected.shape) and values.shape not in ((rows, columns), (columns, rows)):
        needed = f"have shape {expected.shape}" if expected.shape else "be square"
        raise InputError(
            f"{table.path} holds a table of shape {values.shape}, but {section.name} must {needed}."
        )
    return values


def _starts_with_indices(values: Array) -> bool:
    """Return whether a table has the width of an edge list, and could have indices in its first columns."""
    return values.shape[1] in _ENTRY_WIDTHS and is_whole(values[:, :2]) and values[:, :2].real.min() >= 0


def _without_labels(table: Table, shape: tuple[int, int] | None) -> Array:
    """Return a dense table without the numbers of its rows or its columns, which pandas and R add."""
    values = table.values
    rows, columns = values.shape
    first_column, first_row = values[:, 0], values[0]

    first_is_unnamed = any(not header.names[0] for header in header_rows(table.above, columns))
    has_extra_column = columns - 1 == (shape[1] if shape else rows) and columns > max(_ENTRY_WIDTHS)
    if (first_is_unnamed and is_whole(first_column)) or (has_extra_column and is_count(first_column)):
        return values[:, 1:]

    has_extra_row = (rows - 1, columns) == (shape or (columns, columns))
    may_be_edge_list = is_whole(values[1:, :2])
    if has_extra_row and first_row[0] == 0 and is_count(first_row) and not may_be_edge_list:
        return values[1:]
    return values


def _joined_pairs(table: Table, values: Array) -> Array:
    """Return the complex matrix whose real and imaginary parts alternate in a row, as Fortran writes them."""
    if values.shape[1] % 2:
        raise InputError(f"{table.path} has an odd number of columns, so they are no pairs.")
    return values[:, ::2] + 1j * values[:, 1::2]


def _unannounced_pairs(table: Table, values: Array, hermitian: bool) -> Array:
    """Read a real table that has twice the columns needed as pairs, if no other reading is possible.

    The table could also hold all real parts and then all imaginary parts. Only a matrix that must be
    Hermitian can tell the two apart.
    """
    paired = _joined_pairs(table, values)
    real, imaginary = np.hsplit(values, 2)
    side_by_side = real + 1j * imaginary
    if (
        hermitian
        and _is_hermitian(paired)
        and (not _is_hermitian(side_by_side) or (paired == side_by_side).all())
    ):
        return paired
    raise InputError(
        f"{table.path} has twice the columns needed. If each real part is followed by its imaginary "
        'part, set format = "pairs".'
    )


def _is_hermitian(matrix: Array) -> bool:
    """Return whether a square matrix equals its adjoint, up to rounding."""
    return np.allclose(matrix, matrix.conj().T, rtol=_HERMITIAN_ROUNDING, atol=0)
