"""Matrices in a run file: inline, Matrix Market, NumPy files, edge lists and plain tables."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, whole_number
from ..numerics.arrays import Array, Sparse
from .document import Section
from .table import content_lines, parse_table, read_table
from .text import read_text, require_file, require_size

BINARY_LIMIT = 2**30
MOST_ORBITALS = 2**21
_KEYS = ("file", "format", "key", "entries", "shape", "first_index", "decimal")
_INDEX_NAMES = ("i", "j", "row", "col", "column", "from", "to", "source", "target")
Shape = tuple[int, int]


def read_matrix(
    parent: Section, key: str, shape: Shape | None, hermitian: bool, one_based: bool = False
) -> Any:
    """`shape` is the one required, if known. `one_based` says that the device's list counts from 1."""
    value = parent.get(key)
    if not isinstance(value, (str, dict)):
        return _inline(value, parent.path(key))
    section = parent.table({"file": value} if isinstance(value, str) else value, parent.path(key), _KEYS)
    if "shape" in section:
        given = section.get("shape", kind=list)
        if len(given) != 2:
            raise InputError(f"{section.path('shape')} must be [rows, columns].")
        rows, columns = (whole_number(n, section.path("shape"), least=1, most=MOST_ORBITALS) for n in given)
        shape = rows, columns
    if ("file" in section) == ("entries" in section):
        raise InputError(f"{section.name} needs either a file or entries.")
    if "entries" in section:
        entries = section.get("entries", kind=list)
        if not all(isinstance(row, list) and len(row) in (3, 4) for row in entries):
            raise InputError(
                f"Each of {section.path('entries')} must be [i, j, value] or [i, j, real, imaginary]."
            )
        table = _inline([[*row, 0][:4] for row in entries], section.path("entries")).reshape(-1, 4)
        return _edges(
            section,
            table,
            [f"entry {k} of {section.name}" for k in range(len(table))],
            shape,
            hermitian,
            one_based,
        )

    path, decimal = section.file("file"), section.choice("decimal", (".", ","), None)
    by_suffix = {
        ".mtx": "market",
        ".mm": "market",
        ".npy": "numpy",
        ".npz": "numpy",
        ".edges": "edges",
        ".edgelist": "edges",
    }
    kind = section.choice("format", ("edges", "dense", "market", "numpy"), by_suffix.get(path.suffix.lower()))
    if kind == "numpy":
        return _numpy(path, section.get("key", None, str))
    text = read_text(path)
    if kind == "market" or "%%matrixmarket" in text[:200].lower():
        return _market(path, text, decimal)
    values, lines, header = parse_table(
        path, content_lines(text), (3, 4) if kind == "edges" else None, decimal
    )
    if any(word.lower() in _INDEX_NAMES for word in header[2:4]) and len(header) == values.shape[1]:
        raise InputError(
            f"The columns of {path} are {', '.join(header)}, but the two indices must come first."
        )
    if kind is None:
        indices = values[:, :2]
        listed = values.shape[1] in (3, 4) and bool(((indices >= 0) & (indices == np.rint(indices))).all())
        if listed and values.shape == (shape or (len(values),) * 2):
            raise InputError(
                f'{path} may be an edge list or a dense matrix; set format = "edges" or "dense".'
            )
        kind = "edges" if listed else "dense"
    if kind == "dense":
        return values
    return _edges(section, values, [f"line {line} of {path}" for line in lines], shape, hermitian, one_based)


def read_positions(section: Section) -> Any:
    value = section.get("positions", None)
    if isinstance(value, str):
        path = section.file("positions")
        return (
            _numpy(path, None)
            if path.suffix in (".npy", ".npz")
            else read_table(path, (1, 2, 3), None).values
        )
    return None if value is None else _inline(value, section.path("positions")).real


def _inline(value: Any, name: str) -> Array:
    def number(item: Any) -> Any:
        if isinstance(item, list):
            return [number(inner) for inner in item]
        try:
            if not isinstance(item, bool):
                return complex(item.replace(" ", "").replace("i", "j") if isinstance(item, str) else item)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f'{name} holds {item!r}, which is no number; a complex one is written "1+2j".')

    numbers = number(value)
    try:
        return np.array(numbers, complex)
    except (ValueError, TypeError):
        raise InputError(f"The rows of {name} differ in length.") from None


def _edges(
    section: Section, table: Array, places: list[str], shape: Shape | None, hermitian: bool, one_based: bool
) -> Sparse:
    """Rows i, j, value. In a Hermitian matrix a bond may be listed in one direction or in both."""
    first = whole_number(section.get("first_index", 0), section.path("first_index"), most=1)
    indices = table[:, :2].real - first
    bounds = shape or (MOST_ORBITALS, MOST_ORBITALS)
    for k in np.flatnonzero(
        ((indices < 0) | (indices >= bounds) | (indices != np.rint(indices))).any(axis=1)
    )[:1]:
        raise InputError(
            f"In {places[k]}, the indices must be whole numbers from {first} to {bounds[0] - 1 + first} "
            f"and to {bounds[1] - 1 + first}."
        )
    if "first_index" not in section and len(table) and indices.min() > 0 and (shape is None or one_based):
        raise InputError(f"The indices of {section.name} may count from 0 or from 1; set first_index.")
    values = table[:, 2] + (1j * table[:, 3] if table.shape[1] == 4 else 0)
    entries: dict[tuple[int, int], complex] = {}
    for (i, j), value, place in zip(indices.astype(int).tolist(), values.tolist(), places):
        if (i, j) in entries:
            raise InputError(
                f"In {place}, [{i + first}, {j + first}] is listed again; is it a sum or a mistake?"
            )
        entries[i, j] = value
    if hermitian:
        entries = {(j, i): value.conjugate() for (i, j), value in entries.items()} | entries
    if shape is None and not entries:
        raise InputError(f"{section.name} has no entries, so it needs a shape.")
    shape = shape or (int(indices.max()) + 1,) * 2
    if hermitian and shape[0] != shape[1]:
        raise InputError(f"{section.path('shape')} must be square.")
    return sparse.coo_matrix(
        (list(entries.values()), np.array(list(entries), int).reshape(-1, 2).T), shape, complex
    )


def _market(path: Path, text: str, decimal: str | None) -> Any:
    """SciPy reads the format, once the file's spelling is made standard."""
    from scipy.io import mmread

    banner = next((line for line in text.lower().split("\n") if "%%matrixmarket" in line), "")
    words, lines = banner.translate(str.maketrans(',;"', "   ")).split(), content_lines(text)
    if len(words) != 5 or not lines:
        raise InputError(
            f"{path} must start like '%%MatrixMarket matrix coordinate real general' and its size."
        )
    listed = words[2] == "coordinate"
    while len(lines) > 1 and lines[0][1].lstrip('" ')[:1].isalpha():
        del lines[0]
    size = parse_table(path, lines[:1], (2 + listed,), ".").values[0]
    if (size != np.rint(size)).any() or size.min() < 0 or size[:2].max() > MOST_ORBITALS:
        raise InputError(f"In {path}, the sizes must be whole numbers, of at most {MOST_ORBITALS} orbitals.")
    width = 2 * listed + {"pattern": 0, "complex": 2}.get(words[3], 1)
    rows = parse_table(path, lines[1:], (width,), decimal).values if lines[1:] else np.empty((0, width))
    triangle = size[0] * (size[0] + (-1 if words[4] == "skew-symmetric" else 1)) / 2
    announced = size[2] if listed else size[0] * size[1] if words[4] == "general" else triangle
    if len(rows) != announced:
        raise InputError(f"{path} announces {announced:.0f} entries, but has {len(rows)}.")
    clean = io.BytesIO()
    field = "real" if words[3] == "integer" else words[3]
    header = f"%%MatrixMarket matrix {words[2]} {field} {words[4]}\n" + " ".join(f"{n:.0f}" for n in size)
    np.savetxt(clean, rows, "%.17g", header=header, comments="")
    try:
        matrix = mmread(io.BytesIO(clean.getvalue()))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(
            f"{path} is not valid Matrix Market, whose indices count from 1 ({error})."
        ) from None
    if listed and len(set(zip(matrix.row.tolist(), matrix.col.tolist()))) < matrix.nnz:
        raise InputError(
            f"{path} gives an entry twice; a symmetric or Hermitian file lists one triangle only."
        )
    return matrix


def _numpy(path: Path, key: str | None) -> Any:
    require_file(path, BINARY_LIMIT)
    try:
        if not zipfile.is_zipfile(path):
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        with zipfile.ZipFile(path) as archive:
            require_size(path, sum(item.file_size for item in archive.infolist()), BINARY_LIMIT)
        with np.load(path, allow_pickle=False) as arrays:
            if key is None and {"format", "shape", "data"} <= set(arrays):
                if arrays["shape"].max() > MOST_ORBITALS:
                    raise InputError(
                        f"{path} has more than the {MOST_ORBITALS} orbitals that a run file may have."
                    )
                matrix = sparse.load_npz(path)
                if hasattr(matrix, "check_format"):
                    matrix.check_format(full_check=True)
                return matrix
            if key not in arrays and (key is not None or len(arrays) != 1):
                raise InputError(f"{path} holds the arrays {', '.join(arrays)}; name one with key.")
            return arrays[key or next(iter(arrays))]
    except InputError:
        raise
    except (ValueError, OSError, EOFError, KeyError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not a whole NumPy file of plain numbers; pickled objects are never loaded."
        ) from None
