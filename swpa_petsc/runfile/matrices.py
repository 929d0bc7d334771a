"""Matrices in a run file: inline, or in a file of any of the usual kinds."""

import re

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..model.units import is_quantity
from ..numerics.arrays import Array, Sparse
from .binary import MOST_ORBITALS, binary_kind, read_binary
from .column_units import warn_of_unused_unit
from .document import Section, Toml
from .edges import Shape, assemble, entries_in, names_entries
from .headers import is_count, is_whole
from .market import is_market, is_octave, read_market, read_octave
from .spelling import compact_numbers, complex_field, unbracketed
from .table import Table, headers, parse_table
from .text import plain_suffix, plain_symbols, read_text

_KEYS = ("file", "format", "key", "entries", "shape", "first_index", "decimal", "columns", "unit")
_FORMATS = ("edges", "dense", "pairs", "market", "numpy", "matlab")
_BY_SUFFIX = {".mtx": "market", ".mm": "market", ".edges": "edges", ".edgelist": "edges"}


def read_matrix(
    parent: Section, key: str, shape: Shape | None, hermitian: bool, one_based: bool = False
) -> Array | Sparse:
    """`shape` is the one required, if known. `one_based` says that the device's list counts from 1."""
    value = parent.get(key)
    if not isinstance(value, (str, dict)) or isinstance(value, str) and _is_number(parent, value):
        return inline(parent, value, parent.path(key))
    section = parent.table({"file": value} if isinstance(value, str) else value, parent.path(key), _KEYS)
    if "shape" in section:
        given = section.get("shape", kind=list)
        if len(given) != 2:
            raise InputError(f"{section.path('shape')} must be [rows, columns].")
        rows, columns = (whole_number(n, section.path("shape"), least=1, most=MOST_ORBITALS) for n in given)
        shape = rows, columns
    if ("file" in section) == ("entries" in section):
        raise InputError(f"{section.name} needs either a file or entries.")
    matrix = (_listed if "entries" in section else _stored)(section, shape, hermitian, one_based)
    if shape and matrix.shape == shape[::-1] and 1 in shape:  # files keep a single row as a column
        matrix = matrix.T
    return matrix * section.unit("unit", "energy") if "unit" in section else matrix


def _is_number(section: Section, text: str) -> bool:
    return (is_quantity(text) or _spelt(text) is not None) and not (section.folder / text).is_file()


def _spelt(text: str) -> complex | None:
    return complex_field(compact_numbers(plain_symbols(text)).replace(" ", ""))


def inline(section: Section, value: Toml, name: str) -> Array:
    def number(item: Toml) -> Toml:
        if isinstance(item, list):
            return [number(inner) for inner in item]
        if is_quantity(item) and _spelt(item) is None:
            return section.plain(item, name, "energy")
        try:
            if isinstance(item, str):
                return (
                    complex(item.replace(" ", "").replace("i", "j")) if _spelt(item) is None else _spelt(item)
                )
            if not isinstance(item, bool):
                return complex(item)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f'{name} holds {item!r}, which is no number; a complex one is written "1+2j".')

    numbers = number(value)
    try:
        return np.array(numbers, complex)
    except (ValueError, TypeError):
        raise InputError(f"The rows of {name} differ in length.") from None


def _listed(section: Section, shape: Shape | None, hermitian: bool, one_based: bool) -> Sparse:
    entries, name = section.get("entries", kind=list), section.path("entries")
    if not all(isinstance(row, list) and len(row) in (3, 4) for row in entries):
        raise InputError(f"Each of {name} must be [i, j, value] or [i, j, real, imaginary].")
    rows = inline(section, [[*row, 0][:4] for row in entries], name).reshape(-1, 4)
    values = rows[:, 2] + 1j * rows[:, 3]
    return assemble(
        section, rows[:, :2], values, lambda k: f"entry {k} of {section.name}", shape, hermitian, one_based
    )


def _stored(section: Section, shape: Shape | None, hermitian: bool, one_based: bool) -> Array | Sparse:
    path, decimal = section.file("file"), section.choice("decimal", (".", ","), None)
    kind, key = section.choice("format", _FORMATS, None), section.get("key", None, str)
    if binary := kind if kind in ("numpy", "matlab") else binary_kind(path):
        matrix = read_binary(path, binary, key)
    else:
        text, kind = read_text(path), kind or _BY_SUFFIX.get(plain_suffix(path))
        if kind == "market" or is_market(text):
            warn_of_unused_unit(path, re.findall(r"(?m)^%.*", text), "energy", section)
            return read_market(path, text, decimal)
        if not is_octave(text):
            text = compact_numbers(unbracketed(plain_symbols(text)))
            widths = (3, 4) if kind == "edges" and "columns" not in section else None
            table = parse_table(path, text, widths, decimal, complex_allowed=True)
            return _tabled(section, table, kind, shape, hermitian, one_based)
        matrix = read_octave(path, text, key)
    if kind in ("edges", "pairs") and matrix.ndim == 2 and not sparse.issparse(matrix):
        return _tabled(section, Table(path, matrix), kind, shape, hermitian, one_based)
    return matrix


def _tabled(
    section: Section, table: Table, kind: str | None, shape: Shape | None, hermitian: bool, one_based: bool
) -> Array | Sparse:
    if kind is None and names_entries(table, section):
        kind = "edges"
    values = _without_labels(table, shape)
    indexed = values.shape[1] in (3, 4) and is_whole(values[:, :2]) and values[:, :2].real.min() >= 0
    if kind is None and indexed and values.shape == table.values.shape:
        if values.shape == (shape or (len(values),) * 2):
            raise InputError(
                f'{table.path} may be an edge list or a dense matrix; set format = "edges" or "dense".'
            )
        kind = "edges"
    if kind == "edges":
        return assemble(section, *entries_in(table, section), table.place, shape, hermitian, one_based)
    warn_of_unused_unit(table.path, table.above, "energy", section)
    rows, columns = shape or (len(values),) * 2
    if kind == "pairs" or kind is None and values.shape == (rows, 2 * columns) and np.isrealobj(values):
        return _paired(table, values, hermitian, kind == "pairs")
    if (hermitian or shape) and values.shape not in ((rows, columns), (columns, rows)):
        raise InputError(
            f"{table.path} holds a table of shape {values.shape}, but {section.name} must "
            + (f"have shape {shape}." if shape else "be square.")
        )
    return values


def _without_labels(table: Table, shape: Shape | None) -> Array:
    """Takes off the numbers of the rows and of the columns, which pandas and R add to a dense matrix."""
    values = table.values
    rows, columns = values.shape
    unnamed_first = any(not header.names[0] for header in headers(table.above, columns))
    if (
        is_whole(values[:, 0])
        and unnamed_first
        or columns - 1 == (shape[1] if shape else rows)
        and columns > 4
        and is_count(values[:, 0])
    ):
        return values[:, 1:]
    numbered = values[0, 0] == 0 and is_count(values[0]) and not is_whole(values[1:, :2])
    return values[1:] if numbered and (rows - 1, columns) == (shape or (columns, columns)) else values


def _paired(table: Table, values: Array, hermitian: bool, told: bool) -> Array:
    """Fortran's formats write each real part and then its imaginary part."""
    if values.shape[1] % 2:
        raise InputError(f"{table.path} has an odd number of columns, so they are no pairs.")
    paired, halves = values[:, ::2] + 1j * values[:, 1::2], np.hsplit(values, 2)
    side_by_side = halves[0] + 1j * halves[1]

    def fits(matrix: Array) -> bool:
        return np.allclose(matrix, matrix.conj().T, rtol=1e-12, atol=0)

    if told or hermitian and fits(paired) and (not fits(side_by_side) or (paired == side_by_side).all()):
        return paired
    raise InputError(
        f"{table.path} has twice the columns needed. If each real part is followed by its imaginary "
        'part, set format = "pairs".'
    )
