"""A data file as the readers of all formats see it, and the checks that they share."""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...numerics.arrays import Array, Sparse
from .text import first_bytes, read_bytes, read_text

# A few bytes of a file can announce any size. These limits keep a damaged one from filling the memory.
BINARY_LIMIT = 2**30  # bytes
MOST_ORBITALS = 2**21

_SIGNATURE = 128  # bytes that tell a binary format; MATLAB's header is the longest


@dataclass
class DataFile:
    """A file, and what the user has said about it.

    `key` names the array to take if the file holds several, and `decimal` is its decimal mark.
    """

    path: Path
    key: str | None = None
    decimal: str | None = None

    @property
    def suffix(self) -> str:
        """The suffix in lower case, without that of a packer: ".mtx" for h.mtx and for h.MTX.gz."""
        return Path(re.sub(r"\.(gz|bz2|xz)$", "", self.path.name.lower())).suffix

    @cached_property
    def signature(self) -> bytes:
        """The first bytes of the content, by which a binary format is recognised."""
        return first_bytes(self.path, _SIGNATURE)

    @cached_property
    def text(self) -> str:
        """The whole content of a text file."""
        return read_text(self.path)

    def open_binary(self) -> io.BytesIO:
        """Return the whole content of a binary file as a stream."""
        return io.BytesIO(read_bytes(self.path, BINARY_LIMIT))

    def choose(self, names: Collection[str]) -> str:
        """Return which of the file's arrays to read: the one that `key` names, or the only one."""
        if not names:
            raise InputError(f"{self.path} holds no array of numbers.")
        if self.key is None and len(names) == 1:
            return next(iter(names))
        if self.key is None or self.key not in names:
            raise InputError(
                f"{self.path} holds the arrays {', '.join(names)}; "
                f'name one, as in {{ file = "{self.path.name}", key = "…" }}.'
            )
        return self.key

    def require_shape(self, shape: Collection[float]) -> None:
        """Refuse a sparse matrix of this shape, if it has too many rows or columns."""
        if max(shape, default=0) > MOST_ORBITALS:
            raise InputError(
                f"{self.path} has more than the {MOST_ORBITALS} orbitals that a run file may have."
            )

    def checked(self, array: Array | Sparse) -> Array | Sparse:
        """Return an array that a library has loaded from the file, once it is known to be safe to use.

        SciPy trusts the indices of a stored sparse matrix, so wrong ones raise a ValueError here.
        """
        if hasattr(array, "check_format") and hasattr(array, "indptr"):
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():  # SciPy skips this check if the last pointer is 0
                raise ValueError("its index pointers do not increase")
        if array.dtype.kind not in "biufc" and not array.dtype.names:
            raise InputError(f"{self.path} does not hold plain numbers.")
        if sparse.issparse(array):
            self.require_shape(array.shape)
        return array
