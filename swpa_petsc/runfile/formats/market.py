"""NIST's Matrix Market format (Boisvert, Pozo and Remington, NISTIR 5935, 1996).

A banner such as "%%MatrixMarket matrix coordinate real general" is followed by comments, a line of sizes and
one line for each entry. SciPy's reader is not used, because this one takes numbers in any spelling and names
the cause when it refuses a file.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...numerics.arrays import Array, Sparse
from .data_file import MOST_ORBITALS, DataFile
from .table import NumberedLines, content_lines, is_whole, parse_table

_BANNER = re.compile(r"(?im)^[ \t\"]*%+ *matrixmarket(.*)")
_BANNER_REACH = 1000  # characters within which the banner must stand; it may follow a few other lines
_NUMBERS_PER_VALUE = {"pattern": 0, "real": 1, "complex": 2}
_OTHER_REAL_FIELDS = ("integer", "unsigned-integer", "double", "float")
# How the entry [j, i] follows from the entry [i, j], if only one triangle is stored.
_MIRRORS: dict[str, np.ufunc] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}


class _Banner(NamedTuple):
    """What the first line says about the rest of the file."""

    dimensions: int  # 2 for a matrix, 1 for a vector
    has_indices: bool  # each entry is listed with its indices; otherwise the values run down the columns
    field: str  # a key of _NUMBERS_PER_VALUE
    symmetry: str  # "general", or a key of _MIRRORS


def is_market(file: DataFile) -> bool:
    """Return whether a text file starts with the banner of Matrix Market."""
    return bool(_BANNER.search(file.text[:_BANNER_REACH]))


def read_market(file: DataFile) -> Sparse:
    """Return the matrix in a Matrix Market file. Repeated entries add, and a vector becomes one column."""
    path, lines = file.path, content_lines(file.text)
    banner = _read_banner(file, lines)
    for _, line in lines[:-1]:  # drop the comments that lack their %
        if not line.lstrip('" ')[:1].isalpha():
            break
        del lines[0]
    shape, announced = _read_sizes(path, lines[:1], banner)

    index_columns = banner.dimensions if banner.has_indices else 0
    width = index_columns + _NUMBERS_PER_VALUE[banner.field]
    rows = np.empty((0, width))
    if lines[1:]:
        rows = parse_table(path, "", [width], file.decimal, lines=lines[1:]).values
    if len(rows) != announced:
        raise InputError(f"{path} announces {announced:.0f} entries, but has {len(rows)}.")
    if banner.symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"{path} is said to be {banner.symmetry}, but is not square.")

    i, j = _places(path, rows[:, :index_columns], shape, banner)
    parts = rows[:, index_columns:]
    values = np.ones(len(rows)) if banner.field == "pattern" else parts @ np.array([1, 1j])[: parts.shape[1]]
    if banner.symmetry != "general":
        off_diagonal = i != j
        values = np.append(values, _MIRRORS[banner.symmetry](values[off_diagonal]))
        i, j = np.append(i, j[off_diagonal]), np.append(j, i[off_diagonal])
    return sparse.coo_matrix((values, (i, j)), shape)


def _read_banner(file: DataFile, lines: NumberedLines) -> _Banner:
    """Return what the banner says. `lines` are the file's other lines, of which there must be some."""
    found = _BANNER.search(file.text)
    words = re.findall(r"[a-z-]+", found[1].lower()) if found else []
    if len(words) < 3 or words[0] not in ("matrix", "vector") or not lines:
        raise InputError(
            f"{file.path} must start like '%%MatrixMarket matrix coordinate real general' and its size."
        )
    kind, layout, field, symmetry = [*words, "general"][:4]
    if field in _OTHER_REAL_FIELDS:
        field = "real"
    is_known = field in _NUMBERS_PER_VALUE and symmetry in ("general", *_MIRRORS)
    if not is_known or layout not in ("coordinate", "array"):
        raise InputError(
            f"{file.path} is not valid Matrix Market: it has no kind '{layout} {field} {symmetry}'."
        )
    return _Banner(2 if kind == "matrix" else 1, layout == "coordinate", field, symmetry)


def _read_sizes(path: Path, line: NumberedLines, banner: _Banner) -> tuple[tuple[int, int], float]:
    """Return the shape of the matrix, and the number of entries that must follow the line of sizes."""
    width = banner.dimensions + 1 if banner.has_indices else banner.dimensions
    [sizes] = parse_table(path, "", [width], ".", lines=line).values
    if not is_whole(sizes) or sizes.min() < 0 or sizes[: banner.dimensions].max() > MOST_ORBITALS:
        raise InputError(f"In {path}, the sizes must be whole numbers, of at most {MOST_ORBITALS} orbitals.")
    rows = int(sizes[0])
    columns = int(sizes[1]) if banner.dimensions == 2 else 1
    if banner.has_indices:
        entries = sizes[-1]
    elif banner.symmetry == "general":
        entries = rows * columns
    elif banner.symmetry == "skew-symmetric":  # its diagonal is zero, and is left out
        entries = rows * (rows - 1) / 2
    else:
        entries = rows * (rows + 1) / 2
    return (rows, columns), entries


def _places(path: Path, indices: Array, shape: tuple[int, int], banner: _Banner) -> tuple[Array, Array]:
    """Return the row and the column of each entry, from 0. `indices` are those in the file, if any."""
    if not banner.has_indices:
        if banner.symmetry == "general":
            j, i = np.indices(shape[::-1]).reshape(2, -1)
        else:  # down the columns of the lower triangle
            j, i = np.triu_indices(shape[0], 1 if banner.symmetry == "skew-symmetric" else 0)
        return i, j
    if banner.dimensions == 1:
        indices = np.column_stack([indices, np.ones(len(indices))])
    i, j = counted_from_zero(path, indices, shape)
    upper, mirrored_lower = (i * shape[0] + j)[i < j], (j * shape[0] + i)[i > j]
    if banner.symmetry != "general" and np.isin(upper, mirrored_lower).any():
        raise InputError(
            f"{path} gives a bond twice, once in each triangle. A {banner.symmetry} file lists one triangle "
            'only; if it holds the whole matrix, write "general" in its first line.'
        )
    return i, j


def counted_from_zero(path: Path, indices: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Check indices (entries, 2) that count from 1, and return their rows and columns counted from 0."""
    if not is_whole(indices) or (indices < 1).any() or (indices > shape).any():
        raise InputError(
            f"In {path}, the indices must be whole numbers from 1 up to the size that it states."
        )
    i, j = indices.astype(np.int64).T - 1
    return i, j
