"""Reads a file, however it was saved or packed."""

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

from ..errors import InputError

TEXT_LIMIT = 32 * 2**20
UNKNOWN = "\ufffd"  # stands for a byte of a legacy code page
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def plain_suffix(path: Path) -> str:
    """ ".mtx" for h.mtx and for h.MTX.gz."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def require_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {size / 2**20:.0f} MiB; the limit for its kind is {limit // 2**20} MiB."
        )


def _opened(path: Path) -> IO[bytes]:
    if not path.is_file():
        raise InputError(f"{path} is not a regular file." if path.exists() else f"There is no file {path}.")
    with path.open("rb") as file:
        start = file.read(6)
    return next((unpack for mark, unpack in _PACKERS.items() if start.startswith(mark)), open)(path, "rb")


def first_bytes(path: Path, count: int) -> bytes:
    """Of the content, unpacked if it is in gzip, bzip2 or xz."""
    content = bytearray()
    try:
        with _opened(path) as file:
            while piece := file.read(min(count - len(content), 2**24)):
                content += piece
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return bytes(content)


def read_bytes(path: Path, limit: int) -> bytes:
    if os.path.isfile(path):
        require_size(path, path.stat().st_size, limit)
    content = first_bytes(path, limit + 1)
    if len(content) > limit:
        raise InputError(f"{path} unpacks to more than {limit // 2**20} MiB, the limit for its kind.")
    return content


def read_text(path: Path) -> str:
    """With "\\n" for every line end, and no byte-order mark."""
    data = read_bytes(path, TEXT_LIMIT)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:  # UTF-16 without a mark has a zero in every other byte
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def plain_symbols(text: str) -> str:
    """Typographic minus signs and spaces become plain ones."""
    if text.isascii():
        return text
    return text.translate({0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None})
