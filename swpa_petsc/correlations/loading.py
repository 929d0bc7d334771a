"""Opens a stored file, whether it holds a result or Green functions."""

from typing import Any

from ..results import result
from ..results.files import PathLike
from .functions import KIND, Green

__all__ = ["load"]


def load(path: PathLike) -> Any:
    """Read a stored result, the result so far in a checkpoint, or stored Green functions.

    Parameters
    ----------
    path : str or path-like
        An HDF5 file that `Result.save`, `Simulation.save`, `Green.save` or the command `swpa` has written.

    Returns
    -------
    Result or Green
        Whichever the file holds.

    Examples
    --------
    >>> import tempfile
    >>> from swpa_petsc import Lead, System, simulate
    >>> level = System([[0.0]], [Lead(0, -1, -0.5)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     simulate(level, [0, 1], densities=[0], tol=1e-2).save(f"{folder}/level.h5")
    ...     stored = load(f"{folder}/level.h5")
    >>> stored.times.tolist()
    [0.0, 1.0]
    """
    from ..results import storage  # h5py is slow to import

    with storage.reading(path, None) as file:
        kind = file.attrs["format"]
    return Green.load(path) if kind == KIND else result.load(path)
