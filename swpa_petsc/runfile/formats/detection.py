"""The formats that state the shape of their array, and how a file's format is found.

To add a format, write a function that recognises it and one that reads it, and list them in `FORMATS`.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...numerics.arrays import Array, Sparse
from .data_file import DataFile
from .market import is_market, read_market
from .matlab import is_matlab, read_matlab
from .numpy_files import is_numpy, read_numpy
from .octave import is_octave, read_octave


class FileFormat(NamedTuple):
    """A format of data files. `name` is the value of the key `format` that asks for it, if there is one."""

    name: str | None
    recognises: Callable[[DataFile], bool]
    read: Callable[[DataFile], Array | Sparse]
    is_binary: bool


FORMATS = (
    FileFormat("market", is_market, read_market, is_binary=False),
    FileFormat("numpy", is_numpy, read_numpy, is_binary=True),
    FileFormat("matlab", is_matlab, read_matlab, is_binary=True),
    FileFormat(None, is_octave, read_octave, is_binary=False),
)


def format_of(file: DataFile, expected: str | None = None) -> FileFormat | None:
    """Return the format of a file, or None if it is a plain table in text.

    Binary formats come first, since a binary file cannot be decoded in order to look for the others. Within
    each of the two groups, the format with the `expected` name goes before one that is recognised.
    """
    for is_binary in (True, False):
        group = [form for form in FORMATS if form.is_binary == is_binary]
        named = [form for form in group if expected and form.name == expected]
        if found := named or [form for form in group if form.recognises(file)]:
            return found[0]
    return None
