"""The text formats that state a matrix's size: Matrix Market, and Octave's."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .binary import MOST_ORBITALS, chosen, require_orbitals
from .headers import is_whole
from .spelling import compact_numbers
from .table import content_lines, parse_table

_BANNER = re.compile(r"(?im)^[ \t\"]*%+ *matrixmarket(.*)")
_WIDTHS = {"pattern": 0, "real": 1, "complex": 2}  # numbers for each value
_MIRRORS: dict[str, np.ufunc] = {
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}
_OCTAVE_NAME = re.compile(r"(?m)^[#%] name: *(\S+)\s*\n(?=[#%] type:)")


def is_market(text: str) -> bool:
    return bool(_BANNER.search(text[:1000]))


def read_market(path: Path, text: str, decimal: str | None) -> Sparse:
    """A matrix or vector in NIST's Matrix Market format, in any spelling of numbers. Repeated entries add."""
    banner, lines = _BANNER.search(text), content_lines(text)
    words = re.findall(r"[a-z-]+", banner[1].lower()) if banner else []
    if len(words) < 3 or words[0] not in ("matrix", "vector") or not lines:
        raise InputError(
            f"{path} must start like '%%MatrixMarket matrix coordinate real general' and its size."
        )
    layout, field, symmetry = [*words, "general"][1:4]
    field = "real" if field in ("integer", "unsigned-integer", "double", "float") else field
    if (
        layout not in ("coordinate", "array")
        or field not in _WIDTHS
        or symmetry not in ("general", *_MIRRORS)
    ):
        raise InputError(f"{path} is not valid Matrix Market: it has no kind '{layout} {field} {symmetry}'.")
    listed, indices = layout == "coordinate", 2 if words[0] == "matrix" else 1
    while len(lines) > 1 and lines[0][1].lstrip('" ')[:1].isalpha():
        del lines[0]
    size = parse_table(path, "", (indices + listed,), ".", lines=lines[:1]).values[0]
    if not is_whole(size) or size.min() < 0 or size[:indices].max() > MOST_ORBITALS:
        raise InputError(f"In {path}, the sizes must be whole numbers, of at most {MOST_ORBITALS} orbitals.")
    width = indices * listed + _WIDTHS[field]
    rows = np.empty((0, width))
    if lines[1:]:
        rows = parse_table(path, "", (width,), decimal, lines=lines[1:]).values
    if indices == 1:  # a vector is one column
        size, rows = np.insert(size, 1, 1), np.insert(rows, 1, 1, axis=1) if listed else rows
    triangle = size[0] * (size[0] + (-1 if symmetry == "skew-symmetric" else 1)) / 2
    announced = size[2] if listed else size[0] * size[1] if symmetry == "general" else triangle
    if len(rows) != announced:
        raise InputError(f"{path} announces {announced:.0f} entries, but has {len(rows)}.")
    if symmetry != "general" and size[0] != size[1]:
        raise InputError(f"{path} is said to be {symmetry}, but is not square.")
    if listed:
        _check_indices(path, rows[:, :2], size[:2], symmetry)
    return _assembled(rows, int(size[0]), int(size[1]), listed, symmetry)


def _assembled(rows: Array, height: int, width: int, listed: bool, symmetry: str) -> Sparse:
    """The matrix of these rows. Unless they are `listed` with their indices, they run down its columns."""
    if listed:
        (i, j), rows = rows[:, :2].astype(np.int64).T - 1, rows[:, 2:]
    elif symmetry == "general":
        j, i = np.indices((width, height)).reshape(2, -1)
    else:
        j, i = np.triu_indices(height, symmetry == "skew-symmetric")
    values = rows @ np.array([1, 1j])[: rows.shape[1]] if rows.shape[1] else np.ones(len(rows))
    if symmetry != "general":
        off = i != j
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, _MIRRORS[symmetry](values[off])]
    return sparse.coo_matrix((values, (i, j)), (height, width))


def _check_indices(path: Path, indices: Array, shape: Array, symmetry: str) -> None:
    if not is_whole(indices) or (indices < 1).any() or (indices > shape).any():
        raise InputError(
            f"In {path}, the indices must be whole numbers from 1 up to the size that it states."
        )
    i, j = indices.T
    if symmetry != "general" and np.isin((i * shape[0] + j)[i < j], (j * shape[0] + i)[i > j]).any():
        raise InputError(
            f"{path} gives a bond twice, once in each triangle. A {symmetry} file lists one triangle only; "
            'if it holds the whole matrix, write "general" in its first line.'
        )


def is_octave(text: str) -> bool:
    return bool(_OCTAVE_NAME.search(text[:2000]))


def read_octave(path: Path, text: str, key: str | None) -> Array | Sparse:
    """What Octave's `save` writes: each variable has comments with its name, type and size."""
    _, *parts = _OCTAVE_NAME.split(text)
    variables = dict(zip(parts[::2], parts[1::2]))
    name = chosen(path, [name for name in variables if "string" not in variables[name].split("\n")[0]], key)
    facts = dict(re.findall(r"(?m)^[#%] (\w+): *(.*\S)", variables[name]))
    kind, sizes = (
        facts.get("type", "variable without a type"),
        [facts.get(side, "1") for side in ("rows", "columns")],
    )
    known = re.fullmatch(r"(global |sparse |float |complex |diagonal |bool )*(matrix|scalar)", kind)
    if not known or "ndims" in facts or not all(size.isdecimal() for size in sizes):
        raise InputError(f"{name} in {path} is an Octave {kind}, but a matrix of two dimensions is needed.")
    shape = int(sizes[0]), int(sizes[1])
    require_orbitals(path, shape)
    if facts.get("nnz", "").strip("0") == "" and "sparse" in kind:
        return sparse.coo_matrix(shape)
    before = "\n" * text.count("\n", 0, text.index(variables[name]))  # so that errors name the right line
    values = parse_table(path, before + compact_numbers(variables[name]), None, ".", True).values
    expected = (int(facts["nnz"]), 3) if facts.get("nnz", "").isdecimal() else shape
    expected = (min(shape), 1) if "diagonal" in kind else expected
    if values.shape != expected:
        raise InputError(f"{path} announces a table of shape {expected} for {name}, but has {values.shape}.")
    if "sparse" in kind:
        _check_indices(path, values[:, :2].real, np.array(shape), "general")
        return sparse.coo_matrix((values[:, 2], values[:, :2].real.astype(int).T - 1), shape)
    return sparse.diags(values[:, 0], shape=shape) if "diagonal" in kind else values
