"""Opens the package's HDF5 files, whatever they hold. docs/results.md describes the layout."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .files import PathLike, atomic, require_suffix
from .tree import read_tree, write_tree

RESULT = "swpa-petsc result"
FORMAT_VERSION = 2
# What h5py, or the code that interprets the data, may raise on a damaged file.
_SIGNS_OF_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError)


class DamagedFile(InputError):
    """A file cannot be read because it is cut short or corrupt. An earlier copy or a new run may serve."""


@contextmanager
def creating(path: PathLike, overwrite: bool, kind: str = RESULT) -> Iterator[h5py.File]:
    """Give a new HDF5 file of this `kind`, which appears at `path` only once the block has ended."""
    require_suffix(path, "HDF5")
    # The format of HDF5 1.8 is the oldest whose headers have checksums.
    with atomic(path, overwrite) as raw, h5py.File(raw, "w", libver=("v108", "v110")) as file:
        file.attrs.update(format=kind, format_version=FORMAT_VERSION)
        yield file


@contextmanager
def reading(path: PathLike, kind: str | None = RESULT) -> Iterator[h5py.File]:
    """Give an open file of this `kind`, or of any kind that the package writes if `kind` is None.

    Whatever goes wrong in opening it, or in the block, becomes an InputError that names the file.
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        raw = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        # Given a name, HDF5 would heed the locks and modes of others who have the file open.
        with raw, h5py.File(raw, "r") as file:
            found = str(file.attrs.get("format"))
            if not found.startswith("swpa-petsc "):
                raise InputError(f"{path} is not a result of swpa-petsc.")
            if kind not in (None, found):
                raise InputError(f"{path} holds a {found}, not a {kind}.")
            if not 1 <= file.attrs["format_version"] <= FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, but this release reads "
                    f"up to version {FORMAT_VERSION}; upgrade swpa-petsc."
                )
            yield file
    except InputError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        if "already open for write" in str(error):
            raise InputError(f"Another program has {path} open for writing; close it there.") from None
        raise DamagedFile(f"{path} is truncated, damaged or not a result file ({error}).") from None


def write_texts(group: h5py.Group, name: str, texts: Sequence[str]) -> h5py.Dataset:
    """Write a list of texts as one dataset of UTF-8 strings, and return the dataset."""
    return write_tree(group, name, np.array([text.encode() for text in texts], "S"))


def read_texts(group: h5py.Group, name: str) -> list[str]:
    """Read what `write_texts` wrote."""
    return [text.decode() for text in read_tree(group, name)]


def write_series(
    group: h5py.Group, name: str, values: Array, unit: str, axis: str = "", labels: Sequence[str] = ()
) -> None:
    """Write values against time, with the unit and the dimension scales by which HDF5 tools label them.

    `values` has the shape (times,), or (times, labels) if its second `axis` is named. The series "times" must
    be the first that is written to a group.
    """
    data = write_tree(group, name, values)
    data.attrs["units"] = unit
    if name == "times":
        data.make_scale("time")
        return
    data.dims[0].label = "time"
    data.dims[0].attach_scale(group["times"])
    if axis:
        scale = write_texts(group, f"{axis}_labels", labels)
        scale.make_scale(axis)
        data.dims[1].label = axis
        data.dims[1].attach_scale(scale)
