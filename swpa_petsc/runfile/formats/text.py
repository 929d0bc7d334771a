"""Reads the bytes or the text of a file, however it was packed or encoded, up to a limit of size."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from ...errors import InputError

_MIB = 2**20
_TEXT_LIMIT = 32 * _MIB  # parsing takes many times the memory of the text
_READ_AT_ONCE = 16 * _MIB  # a single read would reserve the whole limit, even for a small file
_ENCODING_SAMPLE = 200  # bytes from which UTF-16 without a byte-order mark is recognised

UNKNOWN_CHARACTER = "\ufffd"  # stands in the text for a byte of a legacy code page

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# How to open a packed file, by the bytes that it starts with.
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# The minus sign and the en dash; the no-break, narrow and thin spaces; the space of zero width.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\u200b")


def require_size(path: Path, size: int, limit: int) -> None:
    """Refuse a file whose content takes `size` bytes, if that is more than `limit`."""
    if size > limit:
        raise InputError(
            f"{path} holds {size / _MIB:.0f} MiB; the limit for its kind is {limit // _MIB} MiB."
        )


def _open_unpacked(path: Path) -> IO[bytes]:
    """Open a file so that it reads as its unpacked content."""
    if not path.is_file():
        raise InputError(f"{path} is not a regular file." if path.exists() else f"There is no file {path}.")
    with path.open("rb") as file:
        start = file.read(max(map(len, _UNPACKERS)))
    opener = next((unpack for mark, unpack in _UNPACKERS.items() if start.startswith(mark)), open)
    return opener(path, "rb")


def first_bytes(path: Path, count: int) -> bytes:
    """Return up to `count` bytes of a file's content, unpacked if it is in gzip, bzip2 or xz."""
    content = bytearray()
    try:
        with _open_unpacked(path) as file:
            while piece := file.read(min(count - len(content), _READ_AT_ONCE)):
                content += piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return bytes(content)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the unpacked content of a file, which must not exceed `limit` bytes."""
    if os.path.isfile(path):
        require_size(path, path.stat().st_size, limit)
    content = first_bytes(path, limit + 1)
    if len(content) > limit:
        raise InputError(f"{path} unpacks to more than {limit // _MIB} MiB, the limit for its kind.")
    return content


def read_text(path: Path) -> str:
    """Return the text of a file, with "\\n" for every line end and without byte-order marks."""
    content = read_bytes(path, _TEXT_LIMIT)
    text = content.decode(_encoding(content), "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _encoding(content: bytes) -> str:
    """Return the encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_ENCODING_SAMPLE]
    if b"\0" not in sample:
        return "utf-8"
    # In UTF-16, every other byte of a Latin text is zero.
    return "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"


def plain_symbols(text: str) -> str:
    """Replace typographic minus signs and spaces by plain ones."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)
