"""Opens a stored file of either kind."""

from typing import Any

from ..results import result
from ..results.files import PathLike
from .functions import KIND, Green

__all__ = ["load"]


def load(path: PathLike) -> Any:
    """Read a `Result`, the part of one that a checkpoint holds, or a `Green`."""
    from ..results import storage  # h5py loads late

    with storage.reading(path, None) as file:
        kind = file.attrs["format"]
    return Green.load(path) if kind == KIND else result.load(path)
