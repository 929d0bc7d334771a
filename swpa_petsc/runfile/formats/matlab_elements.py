"""Checks the framing of a MAT-file of level 5, because SciPy's reader crashes Python on a wrong type code.

Such a file is a header and a list of elements, each with a tag in front that gives its type and length. A
variable is an element that holds further ones: its flags, its shape, its name, and then its numbers. The
codes below are those of MathWorks' manual "MAT-File Format".
"""

import struct
import zlib
from collections.abc import Iterator

_HEADER = 128  # bytes
BYTE_ORDER = slice(_HEADER - 2, _HEADER)  # holds "IM" in a little-endian file, and "MI" in a big-endian one
_TAG = 8  # bytes of a tag; the data that follow are padded to a multiple of this
_SHORT_RANGE = 2**16  # a short tag packs its length and its type into one word, in this base

# Types of elements.
_VARIABLE, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}

# The flags of a variable.
_FLAGS = 8  # bytes
_CLASS_BITS, _COMPLEX_BIT = 0xFF, 0x800
_SPARSE, _LAST_NUMERIC = 5, 15  # the classes of arrays from the one to the other hold numbers


def check_elements(content: memoryview, limit: int) -> None:
    """Raise a ValueError unless each array of numbers has all its parts, in known types.

    No variable is unpacked to more than `limit` bytes.
    """
    order = "<" if content[BYTE_ORDER] == b"IM" else ">"
    for kind, data in _elements(content[_HEADER:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, limit)
            kind, data = next(_elements(memoryview(unpacked), order))
        if kind == _VARIABLE and data:
            _check_variable(data, order)


def _check_variable(variable: memoryview, order: str) -> None:
    """Raise a ValueError if the parts of a numeric variable are not those that its flags announce."""
    [flags] = struct.unpack_from(f"{order}I", variable, _TAG)
    array_class = flags & _CLASS_BITS
    if not _SPARSE <= array_class <= _LAST_NUMERIC:
        return
    expected = 2 if flags & _COMPLEX_BIT else 1
    if array_class == _SPARSE:
        expected += 2  # the rows of the entries, and the starts of the columns
    kinds, contents = zip(*_elements(variable, order))
    types = kinds[3:]  # after the flags, the shape and the name
    if len(contents[0]) != _FLAGS or len(types) != expected or not _NUMBER_TYPES.issuperset(types):
        raise ValueError("an array has parts of the wrong type or number")


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the data of each element. `order` is the byte order, as `struct` writes it."""
    start = 0
    while start + _TAG <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        short_size, short_kind = divmod(kind, _SHORT_RANGE)
        if short_size:  # up to four bytes of data lie in the second half of the tag
            yield short_kind, content[start + _TAG // 2 :][:short_size]
            start += _TAG
        else:
            yield kind, content[start + _TAG :][:size]
            padding = 0 if kind == _COMPRESSED else -size % _TAG
            start += _TAG + size + padding
