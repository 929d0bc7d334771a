"""The text that Octave's `save` writes.

Each variable starts with comments such as "# name: H", "# type: sparse matrix" and "# rows: 3". A dense
matrix follows row by row, a diagonal one as a column, and a sparse one as rows of i, j and value.
"""

import re

from scipy import sparse

from ...errors import InputError
from ...numerics.arrays import Array, Sparse
from .data_file import DataFile
from .market import counted_from_zero
from .spelling import compact_numbers
from .table import parse_table

_NAME = re.compile(r"(?m)^[#%] name: *(\S+)\s*\n(?=[#%] type:)")
_NAME_REACH = 2000  # characters within which the first name must stand; a line or two come before it
_ATTRIBUTE = re.compile(r"(?m)^[#%] (\w+): *(.*\S)")
_MATRIX_TYPE = re.compile(r"(global |sparse |float |complex |diagonal |bool )*(matrix|scalar)")


def is_octave(file: DataFile) -> bool:
    """Return whether a text file starts with a variable in Octave's format."""
    return bool(_NAME.search(file.text[:_NAME_REACH]))


def read_octave(file: DataFile) -> Array | Sparse:
    """Return the variable that `file.key` names, or the only one that is not a string."""
    path = file.path
    _, *parts = _NAME.split(file.text)
    bodies = dict(zip(parts[::2], parts[1::2]))
    name = file.choose([name for name, body in bodies.items() if "string" not in body.partition("\n")[0]])

    attributes = dict(_ATTRIBUTE.findall(bodies[name]))
    kind = attributes.get("type", "variable without a type")
    rows, columns = attributes.get("rows", "1"), attributes.get("columns", "1")
    if not _MATRIX_TYPE.fullmatch(kind) or "ndims" in attributes or not (rows + columns).isdecimal():
        raise InputError(f"{name} in {path} is an Octave {kind}, but a matrix of two dimensions is needed.")
    shape = int(rows), int(columns)
    file.require_shape(shape)
    nonzeros = attributes.get("nnz", "")
    if "sparse" in kind and not nonzeros.strip("0"):
        return sparse.coo_matrix(shape)

    # Blank lines stand for what precedes the variable, so that errors name the right line.
    padding = "\n" * file.text.count("\n", 0, file.text.index(bodies[name]))
    values = parse_table(
        path, padding + compact_numbers(bodies[name]), None, ".", complex_allowed=True
    ).values
    if "diagonal" in kind:
        expected = (min(shape), 1)
    else:
        expected = (int(nonzeros), 3) if nonzeros.isdecimal() else shape
    if values.shape != expected:
        raise InputError(f"{path} announces a table of shape {expected} for {name}, but has {values.shape}.")
    if "sparse" in kind:
        return sparse.coo_matrix((values[:, 2], counted_from_zero(path, values[:, :2].real, shape)), shape)
    return sparse.diags(values[:, 0], shape=shape) if "diagonal" in kind else values
