"""NumPy's .npy and .npz files, and the sparse matrices that SciPy saves as .npz."""

import io
import zipfile

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...numerics.arrays import Array, Sparse
from .data_file import BINARY_LIMIT, DataFile
from .text import require_size


def is_numpy(file: DataFile) -> bool:
    """Return whether the first bytes or the suffix mark a file as NumPy's."""
    return file.signature.startswith(b"\x93NUMPY") or file.suffix in (".npy", ".npz")


def read_numpy(file: DataFile) -> Array | Sparse:
    """Return the array in a NumPy file. Pickled objects are refused, since loading them could run code."""
    content = file.open_binary()
    try:
        is_archive = file.signature.startswith(b"PK")
        return file.checked(_read_npz(file, content) if is_archive else np.load(content, allow_pickle=False))
    except InputError:
        raise
    except Exception:  # on damaged bytes, the libraries raise errors of a dozen kinds
        raise InputError(
            f"{file.path} is not a whole NumPy file of plain numbers; pickled objects are never loaded."
        ) from None


def _read_npz(file: DataFile, content: io.BytesIO) -> Array | Sparse:
    """Return the sparse matrix whose parts a zip archive holds, or else one of the archive's arrays."""
    with zipfile.ZipFile(content) as archive:
        require_size(file.path, sum(item.file_size for item in archive.infolist()), BINARY_LIMIT)
    content.seek(0)
    arrays = np.load(content, allow_pickle=False)
    if file.key is None and {"format", "shape", "data"} <= set(arrays):
        file.require_shape(arrays["shape"])
        content.seek(0)
        return sparse.load_npz(content)
    return np.asarray(arrays[file.choose(list(arrays))])
