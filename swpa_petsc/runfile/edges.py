"""Matrices as lists of their entries."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..numerics.arrays import Array, Sparse
from .binary import MOST_ORBITALS
from .column_units import in_plain_units, stated_unit
from .document import Section
from .headers import (
    Column,
    is_count,
    is_whole,
    named_columns,
    unclear,
    with_role,
    without_counters,
)
from .table import Table

Shape = tuple[int, int]
_OF = r"(part)?(of)?(t|h|v|hij|tij|val|value|hop|hopping)?"
_ROLES = {
    "i": r"i|rows?|rowindex|from|source|src|(site|node|orbital|orb|atom|index|i|n)(1|i|a|from)",
    "j": r"j|cols?|columns?|(col|column)index|to|target|dst|(site|node|orbital|orb|atom|index|i|n)(2|j|b|to)",
    "value": r"values?|val|data|entry|weight|w|energy|hop(ping)?|coupling|[thv](ij)?|amplitude|amp",
    "real": rf"re(al)?{_OF}|{_OF}re(al)?",
    "imag": rf"im(ag(inary)?)?{_OF}|{_OF}im(ag(inary)?)?",
    "abs": rf"(abs|absolute|mod|modulus|mag|magnitude|norm){_OF}|{_OF}(abs|mod|mag)|\|\w+\||r|rho",
    "phase": rf"(phase|arg|argument|angle){_OF}|{_OF}(phase|arg|angle)|phi|theta|φ|ϕ|θ",
}
_EXAMPLE = ["i", "j", "real", "imag"]


def names_entries(table: Table, section: Section) -> bool:
    """Whether the header says that the table is a list of entries."""
    roles = {column.role for column in named_columns(table, section, _ROLES)}
    return {"i", "j"} <= roles or "columns" in section


def entries_in(table: Table, section: Section) -> tuple[Array, Array]:
    """The indices (entries, 2) and the values (entries,), by the header or else as i, j, real, imaginary."""
    columns = without_counters(named_columns(table, section, _ROLES), 3)
    rows, cols = with_role(columns, "i"), with_role(columns, "j")
    if len(rows) == len(cols) == 1:
        ends, rest = [*rows, *cols], [column for column in columns if column.role not in ("i", "j")]
    else:
        ends, rest = columns[:2], columns[2:]
        if (
            with_role(rest, "i")
            or with_role(rest, "j")
            or any(c.role in ("real", "imag", "value") for c in ends)
        ):
            raise unclear(table, columns, "it is not clear which two are the indices", _EXAMPLE)
    if columns[0].name is None and len(rest) == 2 and _has_index(table.values):
        raise unclear(table, columns, "its first column may only count the rows", ["skip", "i", "j", "value"])
    return np.column_stack([end.values for end in ends]), _values(table, section, columns, rest)


def _has_index(values: Array) -> bool:
    third = values[:, 2].real
    return is_count(values[:, 0]) and is_whole(third) and third.min() >= 0 and len(set(third)) > 2


def _values(table: Table, section: Section, columns: list[Column], parts: list[Column]) -> Array:
    def energy(column: Column) -> Array:
        # A unit in the run file takes the place of the header's, and is applied later.
        if isinstance(section.get("unit", None), str):
            return column.values
        return in_plain_units(column, "energy", section, table)

    if len(parts) == 1 and parts[0].role not in ("imag", "phase"):
        return energy(parts[0])
    if len(parts) == 2 and not any(part.values.imag.any() for part in parts):
        first, second = sorted(parts, key=lambda part: part.role in ("imag", "phase"))
        if second.name is None or second.role == "imag" and first.role in ("real", "value", None):
            return energy(first) + 1j * energy(second)
        if second.role == "phase" and first.role in ("abs", "value"):
            unit = stated_unit(second, "angle", table)
            if unit is None and np.abs(second.values).max() > 2 * np.pi + 1e-3:
                example = ["i", "j", "abs", "phase (deg)"]
                raise unclear(table, columns, "its phases exceed 2π, so they may be in deg or rad", example)
            radians = unit.size(section.units) if unit else 1.0
            return energy(first) * np.exp(1j * radians * second.values)
    cause = "an entry is two indices with a value, with real and imag, or with abs and phase"
    raise unclear(table, columns, cause, _EXAMPLE)


def assemble(
    section: Section,
    indices: Array,
    values: Array,
    place: Callable[[int], str],
    shape: Shape | None,
    hermitian: bool,
    one_based: bool,
) -> Sparse:
    """In a Hermitian matrix a bond may be listed in one direction or in both. `place` names an entry."""
    first = whole_number(section.get("first_index", 0), section.path("first_index"), most=1)
    bounds = shape or (MOST_ORBITALS, MOST_ORBITALS)
    whole = np.rint(indices.real) - first
    for k in np.flatnonzero(((whole < 0) | (whole >= bounds) | (whole + first != indices)).any(axis=1))[:1]:
        raise InputError(
            f"In {place(k)}, the indices must be whole numbers from {first} to {bounds[0] - 1 + first} "
            f"and to {bounds[1] - 1 + first}."
        )
    if "first_index" not in section and len(whole) and whole.min() > 0 and (shape is None or one_based):
        raise InputError(f"The indices of {section.name} may count from 0 or from 1; set first_index.")
    i, j = whole.astype(np.int64).T
    flat = i * MOST_ORBITALS + j
    for k in np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])[:1]:
        raise InputError(
            f"In {place(k)}, [{i[k] + first}, {j[k] + first}] is listed again; is it a sum or a mistake?"
        )
    if shape is None and not len(flat):
        raise InputError(f"{section.name} has no entries, so it needs a shape.")
    shape = shape or (int(whole.max()) + 1,) * 2
    if hermitian:
        if shape[0] != shape[1]:
            raise InputError(f"{section.path('shape')} must be square.")
        single = ~np.isin(j * MOST_ORBITALS + i, flat)
        i, j, values = (
            np.append(i, j[single]),
            np.append(j, i[single]),
            np.append(values, values[single].conj()),
        )
    return sparse.coo_matrix((values, (i, j)), shape, complex)
