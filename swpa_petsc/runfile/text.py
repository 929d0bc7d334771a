"""Reads a file as text, however it was saved."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

TEXT_LIMIT = 32 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNKNOWN = "\ufffd"  # stands for a byte of a legacy code page


def require_file(path: Path, limit: int) -> None:
    try:
        if not path.is_file():
            raise InputError(
                f"{path} is not a regular file." if path.exists() else f"There is no file {path}."
            )
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    require_size(path, size, limit)


def require_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {size / 2**20:.0f} MiB; the limit for its kind is {limit // 2**20} MiB."
        )


def read_text(path: Path) -> str:
    """With "\\n" for every line end, and no byte-order mark."""
    require_file(path, TEXT_LIMIT)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:  # UTF-16 without a mark has a zero in every other byte
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def plain_symbols(text: str) -> str:
    """Typographic minus signs and spaces become plain ones."""
    return text.translate({0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None})
