"""Matrices as lists of their entries, or edge lists: rows of two indices i and j and the value H[i, j].

The value takes one column, or two as its real and imaginary parts or as its modulus and phase.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..numerics.arrays import Array, Sparse
from .column_units import converted_by_header, stated_unit
from .document import Section
from .formats.data_file import MOST_ORBITALS
from .formats.table import Table, is_count, is_whole
from .headers import Column, named_columns, unclear_columns, with_role, without_counters

_OF_H = r"(part)?(of)?(t|h|v|hij|tij|val|value|hop|hopping)?"  # the rest of a name such as "real part of H"
_ROLES = {
    "i": r"i|rows?|rowindex|from|source|src|(site|node|orbital|orb|atom|index|i|n)(1|i|a|from)",
    "j": r"j|cols?|columns?|(col|column)index|to|target|dst|(site|node|orbital|orb|atom|index|i|n)(2|j|b|to)",
    "value": r"values?|val|data|entry|weight|w|energy|hop(ping)?|coupling|[thv](ij)?|amplitude|amp",
    "real": rf"re(al)?{_OF_H}|{_OF_H}re(al)?",
    "imag": rf"im(ag(inary)?)?{_OF_H}|{_OF_H}im(ag(inary)?)?",
    "abs": rf"(abs|absolute|mod|modulus|mag|magnitude|norm){_OF_H}|{_OF_H}(abs|mod|mag)|\|\w+\||r|rho",
    "phase": rf"(phase|arg|argument|angle){_OF_H}|{_OF_H}(phase|arg|angle)|phi|theta|φ|ϕ|θ",
}
_EXAMPLE = ["i", "j", "real", "imag"]
_LARGEST_RADIANS = 2 * np.pi + 1e-3  # a full turn, which a file may have rounded up to 6.284


class ExpectedMatrix(NamedTuple):
    """What is known about a matrix before it is read."""

    shape: tuple[int, int] | None = None
    hermitian: bool = False
    # The device's own list counts from 1, so a list that lacks the index 0 may do so too.
    may_count_from_one: bool = False


def names_entries(table: Table, section: Section) -> bool:
    """Return whether the header, or the key `columns`, says that a table is a list of entries."""
    roles = {column.role for column in named_columns(table, section, _ROLES)}
    return {"i", "j"} <= roles or "columns" in section


def read_edge_list(table: Table, section: Section, expected: ExpectedMatrix) -> Sparse:
    """Return the matrix whose entries a table lists: by its header, or else as i, j, real, imaginary."""
    columns = without_counters(named_columns(table, section, _ROLES), needed=3)
    i, j = with_role(columns, "i"), with_role(columns, "j")
    if len(i) == len(j) == 1:
        ends = [*i, *j]
        parts = [column for column in columns if column.role not in ("i", "j")]
    else:
        ends, parts = columns[:2], columns[2:]
        if with_role(parts, "i", "j") or with_role(ends, "real", "imag", "value"):
            raise unclear_columns(table, columns, "it is not clear which two are the indices", _EXAMPLE)
    if columns[0].name is None and len(parts) == 2 and _may_start_with_counter(table.values):
        cause = "its first column may only count the rows"
        raise unclear_columns(table, columns, cause, ["skip", "i", "j", "value"])
    indices = np.column_stack([end.values for end in ends])
    return assemble(section, indices, _values(table, section, columns, parts), table.place, expected)


def _may_start_with_counter(values: Array) -> bool:
    """Return whether four columns without names could also be a row number, i, j and a real value."""
    third = values[:, 2].real
    return is_count(values[:, 0]) and is_whole(third) and third.min() >= 0 and len(set(third)) > 2


def _values(table: Table, section: Section, columns: list[Column], parts: list[Column]) -> Array:
    """Return the value of each entry. `parts` are those of the `columns` that are not indices."""

    def energy(column: Column) -> Array:
        """Convert a column, unless a unit in the run file, which is applied later, replaces the header's."""
        if isinstance(section.get("unit", None), str):
            return column.values
        return converted_by_header(column, "energy", section, table)

    if len(parts) == 1 and not with_role(parts, "imag", "phase"):
        return energy(parts[0])
    if len(parts) == 2 and not any(part.values.imag.any() for part in parts):
        first, second = sorted(parts, key=lambda part: part.role in ("imag", "phase"))
        if second.name is None or (second.role == "imag" and first.role in ("real", "value", None)):
            return energy(first) + 1j * energy(second)
        if second.role == "phase" and first.role in ("abs", "value"):
            unit = stated_unit(second, "angle", table)
            if unit is None and np.abs(second.values).max() > _LARGEST_RADIANS:
                cause = "its phases exceed 2π, so they may be in deg or rad"
                raise unclear_columns(table, columns, cause, ["i", "j", "abs", "phase (deg)"])
            radians = unit.size(section.units) if unit else 1.0
            return energy(first) * np.exp(1j * radians * second.values)
    cause = "an entry is two indices with a value, with real and imag, or with abs and phase"
    raise unclear_columns(table, columns, cause, _EXAMPLE)


def assemble(
    section: Section, indices: Array, values: Array, place: Callable[[int], str], expected: ExpectedMatrix
) -> Sparse:
    """Return the matrix with these `indices` (entries, 2), as they are written, and `values` (entries,).

    A Hermitian matrix may list a bond in one direction or in both. `place(k)` says where entry k stands.
    """
    i, j = _counted_from_zero(section, indices, place, expected)
    if expected.shape is None and not len(values):
        raise InputError(f"{section.name} has no entries, so it needs a shape.")
    rows, columns = expected.shape or (int(max(i.max(), j.max())) + 1,) * 2
    if expected.hermitian:
        if rows != columns:
            raise InputError(f"{section.path('shape')} must be square.")
        lacks_mirror = ~np.isin(j * rows + i, i * rows + j)
        values = np.append(values, values[lacks_mirror].conj())
        i, j = np.append(i, j[lacks_mirror]), np.append(j, i[lacks_mirror])
    return sparse.coo_matrix((values, (i, j)), (rows, columns), complex)


def _counted_from_zero(
    section: Section, indices: Array, place: Callable[[int], str], expected: ExpectedMatrix
) -> tuple[Array, Array]:
    """Return the rows and columns of the entries from 0, and refuse any that are out of range or repeated."""
    first = whole_number(section.get("first_index", 0), section.path("first_index"), most=1)
    rows, columns = expected.shape or (MOST_ORBITALS, MOST_ORBITALS)
    whole = np.rint(indices.real) - first
    is_wrong = ((whole < 0) | (whole >= (rows, columns)) | (whole + first != indices)).any(axis=1)
    if is_wrong.any():
        raise InputError(
            f"In {place(int(np.argmax(is_wrong)))}, the indices must be whole numbers from {first} to "
            f"{rows - 1 + first} and to {columns - 1 + first}."
        )
    lacks_zero = len(whole) > 0 and whole.min() > 0
    if lacks_zero and "first_index" not in section and (not expected.shape or expected.may_count_from_one):
        raise InputError(f"The indices of {section.name} may count from 0 or from 1; set first_index.")
    i, j = whole.astype(np.int64).T
    _, first_listings = np.unique(i * columns + j, return_index=True)
    repeats = np.setdiff1d(np.arange(len(i)), first_listings)
    if len(repeats):
        k = repeats[0]
        raise InputError(
            f"In {place(k)}, [{i[k] + first}, {j[k] + first}] is listed again; is it a sum or a mistake?"
        )
    return i, j
