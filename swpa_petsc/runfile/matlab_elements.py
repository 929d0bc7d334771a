"""Checks the framing of a MAT-file of level 5, because SciPy's reader crashes Python on a wrong type code.

Such a file is a list of elements, each with its type and length in front. A variable is an element that
holds further ones: its flags, its shape, its name, and then its numbers.
"""

import struct
import zlib
from collections.abc import Iterator

_HEADER = 128  # bytes, of which the last two tell the byte order
_VARIABLE, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE, _LAST_NUMERIC = 5, 15  # the classes of arrays from the one to the other hold numbers
_COMPLEX = 0x800  # among the flags


def check_elements(content: memoryview, limit: int) -> None:
    """Raise a ValueError unless each array of numbers has all its parts, in known types.

    No variable is unpacked to more than `limit` bytes.
    """
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    for kind, data in _elements(content[_HEADER:], order):
        if kind == _COMPRESSED:
            kind, data = next(_elements(memoryview(zlib.decompressobj().decompress(data, limit)), order))
        if kind != _VARIABLE or not data:
            continue
        parts = list(_elements(data, order))
        [flags] = struct.unpack_from(f"{order}I", data, 8)
        if _SPARSE <= (array_class := flags & 0xFF) <= _LAST_NUMERIC:
            # A sparse array has its rows and column starts before its real and imaginary parts.
            count = 1 + 2 * (array_class == _SPARSE) + bool(flags & _COMPLEX)
            types = [kind for kind, _ in parts[3:]]
            if len(parts[0][1]) != 8 or len(types) != count or not _NUMBER_TYPES.issuperset(types):
                raise ValueError("an array has parts of the wrong type or number")


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the data of each element."""
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # up to four bytes of data lie within the tag
            yield kind & 0xFFFF, content[start + 4 : start + 4 + (kind >> 16)]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + size]
            start += 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
