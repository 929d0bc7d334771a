"""Arrays in the files of NumPy, SciPy and MATLAB. Nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..numerics.arrays import Array, Sparse
from .matlab_elements import check_elements
from .text import first_bytes, plain_suffix, read_bytes, require_size

BINARY_LIMIT = 2**30
MOST_ORBITALS = 2**21
_NUMERIC = (
    "double",
    "single",
    "logical",
    "sparse",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)


def binary_kind(path: Path) -> str | None:
    """ "numpy", "matlab", or None for text. Octave saves text under the suffix .mat."""
    start, suffix = first_bytes(path, 128), plain_suffix(path)
    if start.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        return "numpy"
    if (
        start.startswith(b"MATLAB")
        and start[126:] in (b"IM", b"MI")
        or suffix == ".mat"
        and b"\0\0" in start[4:]
    ):
        return "matlab"
    return None


def read_binary(path: Path, kind: str, key: str | None) -> Array | Sparse:
    content = io.BytesIO(read_bytes(path, BINARY_LIMIT))
    array = (_numpy if kind == "numpy" else _matlab)(path, content, key)
    if array.dtype.kind not in "biufc" and not array.dtype.names:
        raise InputError(f"{path} does not hold plain numbers.")
    require_orbitals(path, array.shape if sparse.issparse(array) else ())
    return array


def require_orbitals(path: Path, shape: Collection[float]) -> None:
    if max(shape, default=0) > MOST_ORBITALS:
        raise InputError(f"{path} has more than the {MOST_ORBITALS} orbitals that a run file may have.")


def chosen(path: Path, names: Collection[str], key: str | None) -> str:
    """The variable that `key` names, or the only one."""
    if not names:
        raise InputError(f"{path} holds no array of numbers.")
    if key not in names and (key is not None or len(names) != 1):
        raise InputError(
            f"{path} holds the arrays {', '.join(names)}; "
            f'name one, as in {{ file = "{path.name}", key = "…" }}.'
        )
    return key or next(iter(names))


def _checked(matrix: Array | Sparse) -> Array | Sparse:
    """SciPy trusts the indices of a stored sparse matrix."""
    if hasattr(matrix, "check_format") and hasattr(matrix, "indptr"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # which that skips if the last pointer is 0
            raise ValueError("its index pointers do not increase")
    return matrix


def _numpy(path: Path, content: io.BytesIO, key: str | None) -> Array | Sparse:
    try:
        if content.getbuffer()[:2] != b"PK":
            return np.load(content, allow_pickle=False)
        with zipfile.ZipFile(content) as archive:
            require_size(path, sum(item.file_size for item in archive.infolist()), BINARY_LIMIT)
        content.seek(0)
        arrays = np.load(content, allow_pickle=False)
        if key is None and {"format", "shape", "data"} <= set(arrays):
            require_orbitals(path, arrays["shape"])
            content.seek(0)
            return _checked(sparse.load_npz(content))
        return np.asarray(arrays[chosen(path, list(arrays), key)])
    except InputError:
        raise
    except Exception:  # on damaged bytes, the libraries raise errors of a dozen kinds
        raise InputError(
            f"{path} is not a whole NumPy file of plain numbers; pickled objects are never loaded."
        ) from None


def _matlab(path: Path, content: io.BytesIO, key: str | None) -> Array | Sparse:
    from scipy.io import loadmat, matlab, whosmat

    try:
        version = matlab.matfile_version(content)[0]
        if version == 2:
            return _matlab_hdf5(path, content, key)
        if version == 1:
            check_elements(content.getbuffer(), BINARY_LIMIT)
        listed = {name: (shape, kind) for name, shape, kind in whosmat(content) if kind in _NUMERIC}
        name = chosen(path, [name for name in listed if not name.startswith("__")], key)
        shape, kind = listed[name]
        require_orbitals(path, shape if kind == "sparse" else ())
        require_size(path, 0 if kind in ("sparse", "logical") else 8 * math.prod(shape), BINARY_LIMIT)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # newer SciPy announces sparse arrays, which serve as well
            value = loadmat(content, variable_names=[name])[name]
        return _checked(value if sparse.issparse(value) else np.asarray(value))
    except InputError:
        raise
    except Exception as error:  # as for NumPy's files
        raise InputError(f"{path} is not a whole MATLAB file ({error}).") from None


def _matlab_hdf5(path: Path, content: io.BytesIO, key: str | None) -> Array | Sparse:
    """Version 7.3, which SciPy leaves to h5py. MATLAB's columns are HDF5's rows."""
    import h5py

    def numbers(group: h5py.Group, name: str) -> Array:
        data = group[name]
        if not isinstance(group.get(name, getlink=True), h5py.HardLink) or data.is_virtual or data.external:
            raise ValueError(f"{name} lies in another file")
        require_size(path, data.nbytes, BINARY_LIMIT)
        values = data[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(content, "r") as file:
        inside = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        numeric = [
            name
            for name in inside
            if np.bytes_(file[name].attrs.get("MATLAB_class", b"")).decode() in _NUMERIC
        ]
        name = chosen(path, numeric, key)
        node = file[name]
        if "MATLAB_sparse" not in node.attrs:
            return np.empty((0, 0)) if node.attrs.get("MATLAB_empty") else numbers(file, name).T
        starts = numbers(node, "jc").astype(np.int64)
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        require_orbitals(path, shape)
        if "data" not in node:
            return sparse.csc_matrix(shape)
        return _checked(
            sparse.csc_matrix((numbers(node, "data"), numbers(node, "ir").astype(np.int64), starts), shape)
        )
