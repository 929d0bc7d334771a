"""MATLAB's binary .mat files. SciPy reads them up to version 7, and h5py reads version 7.3, which is HDF5."""

import io
import math
import warnings

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...numerics.arrays import Array, Sparse
from .data_file import BINARY_LIMIT, DataFile
from .matlab_elements import BYTE_ORDER, check_elements
from .text import require_size

_INTEGER_CLASSES = [f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)]
_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", *_INTEGER_CLASSES)
_LEVEL_5, _HDF5 = 1, 2  # the major versions that SciPy reports for MATLAB 5 to 7, and for 7.3
_BYTES_PER_DOUBLE = 8


def is_matlab(file: DataFile) -> bool:
    """Return whether a file is a binary MAT-file.

    Version 4 has no header, and Octave also saves text under the suffix .mat. Zero bytes tell the two apart.
    """
    has_header = file.signature.startswith(b"MATLAB") and file.signature[BYTE_ORDER] in (b"IM", b"MI")
    return has_header or (file.suffix == ".mat" and b"\0\0" in file.signature[4:])


def read_matlab(file: DataFile) -> Array | Sparse:
    """Return the numeric variable of a MAT-file that `file.key` names, or its only one."""
    from scipy.io.matlab import matfile_version

    content = file.open_binary()
    try:
        version, _ = matfile_version(content)
        if version == _LEVEL_5:
            check_elements(content.getbuffer(), BINARY_LIMIT)
        return file.checked(_read_hdf5(file, content) if version == _HDF5 else _read_by_scipy(file, content))
    except InputError:
        raise
    except Exception as error:  # on damaged bytes, the libraries raise errors of a dozen kinds
        raise InputError(f"{file.path} is not a whole MATLAB file ({error}).") from None


def _read_by_scipy(file: DataFile, content: io.BytesIO) -> Array | Sparse:
    """Return a variable of a file up to version 7, after a check of the size that the file announces."""
    from scipy.io import loadmat, whosmat

    variables = {name: (shape, kind) for name, shape, kind in whosmat(content) if kind in _NUMERIC_CLASSES}
    name = file.choose([name for name in variables if not name.startswith("__")])
    shape, kind = variables[name]
    if kind == "sparse":
        file.require_shape(shape)
    elif kind != "logical":  # a logical array may be sparse too
        require_size(file.path, _BYTES_PER_DOUBLE * math.prod(shape), BINARY_LIMIT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # newer SciPy announces sparse arrays, which serve as well
        value = loadmat(content, variable_names=[name])[name]
    return value if sparse.issparse(value) else np.asarray(value)


def _read_hdf5(file: DataFile, content: io.BytesIO) -> Array | Sparse:
    """Return a variable of a file of version 7.3. Links to other files are not followed.

    A dense array is stored transposed. A sparse one is a group in compressed-column form, with the values in
    `data`, their rows in `ir` and the starts of the columns in `jc`.
    """
    import h5py

    def is_inside(group: h5py.Group, name: str) -> bool:
        """Return whether a member of a group is more than a link."""
        return isinstance(group.get(name, getlink=True), h5py.HardLink)

    def numbers(group: h5py.Group, name: str) -> Array:
        """Return a data set, whose complex numbers are stored as records of two parts."""
        data = group[name]
        if not is_inside(group, name) or data.is_virtual or data.external:
            raise ValueError(f"{name} lies in another file")
        require_size(file.path, data.nbytes, BINARY_LIMIT)
        values = data[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(content, "r") as root:
        classes = {name: root[name].attrs.get("MATLAB_class", b"") for name in root if is_inside(root, name)}
        name = file.choose(
            [name for name in classes if np.bytes_(classes[name]).decode() in _NUMERIC_CLASSES]
        )
        node = root[name]
        if "MATLAB_sparse" not in node.attrs:
            return np.empty((0, 0)) if node.attrs.get("MATLAB_empty") else numbers(root, name).T
        starts = numbers(node, "jc").astype(np.int64)
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        file.require_shape(shape)
        if "data" not in node:
            return sparse.csc_matrix(shape)
        return sparse.csc_matrix((numbers(node, "data"), numbers(node, "ir").astype(np.int64), starts), shape)
