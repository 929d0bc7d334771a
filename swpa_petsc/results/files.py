"""Writes files whole or not at all.

The content goes into a hidden *partial file* in the same folder, which is flushed to the disk and then
renamed. A rename is atomic, so a crash or a full disk leaves any earlier file as it was.
"""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, RunError
from ..linalg.runtime import launched_rank

PathLike = str | os.PathLike[str]

_PROCESS_IDS = 2**22  # Linux gives out no larger one
# The suffixes that promise a format. Any other, such as .dat or none, may name any file.
_PROMISED = {
    "HDF5": ".h5 .hdf5 .hdf .he5 .nc",
    "CSV": ".csv .txt",
    "a picture": ".png .jpg .jpeg .gif .svg .svgz .pdf .eps .ps .tif .tiff .webp .avif .bmp .mp4",
    "another format": ".npy .npz .mat .mtx .pkl .pickle .json .toml .yaml .yml .xml .html .tsv .xls .xlsx "
    ".ods .parquet .feather .py .ipynb .gz .bz2 .xz .zip .tar",
}


def require_suffix(path: PathLike, kind: str) -> None:
    """Refuse a name that promises something other than `kind`, which is "HDF5", "CSV" or "a folder"."""
    suffix = Path(path).suffix.lower()
    for promised, suffixes in _PROMISED.items():
        if suffix in suffixes.split() and promised != kind:
            cure = f"End it in {_PROMISED[kind].split()[0]}" if kind in _PROMISED else f"Leave out {suffix}"
            raise InputError(
                f"Cannot write {path}: it would be {kind}, but its name promises {promised}. {cure}."
            )


def _partial(path: Path) -> Path:
    """Return this process's partial file for `path`. Ranks on two machines may have the same process id."""
    return path.with_name(f".{path.name}.{launched_rank() * _PROCESS_IDS + os.getpid()}.partial")


def is_stream(path: PathLike) -> bool:
    """Tell whether the path is a pipe or a device such as /dev/stdout, which is written to, not replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def check_writable(path: PathLike, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written, so that this is known before a long run."""
    path = Path(path)
    try:
        if is_stream(path):
            return
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass overwrite=True.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        _partial(path.resolve()).touch()
        _partial(path.resolve()).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def partial_files(path: PathLike) -> list[Path]:
    """Return the partial files for `path`: those being written, and those that a killed run has left."""
    path = Path(path).resolve()
    pattern = re.compile(rf"\.{re.escape(path.name)}\.\d+\.partial")
    return [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)]


def remove_leftovers(path: PathLike) -> None:
    """Delete the partial files for `path`. No one may be writing to it."""
    for leftover in partial_files(path):
        leftover.unlink(missing_ok=True)


class _ErrorDeferringFile(io.FileIO):
    """A file that keeps its first write error in `error` and feigns success, since HDF5 survives no error."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def atomic(path: PathLike, overwrite: bool = True) -> Iterator[io.FileIO]:
    """Give a binary file that takes the place of `path` once the block has ended and all is on the disk."""
    check_writable(path, overwrite)
    if is_stream(path):
        with io.FileIO(path, "a") as stream:
            yield stream
        return
    target = Path(path).resolve()
    partial = _partial(target)
    try:
        with _ErrorDeferringFile(partial, "w+") as file:
            try:
                yield file
            finally:
                if file.error:
                    raise file.error
            os.fsync(file.fileno())
        os.replace(partial, target)
        with suppress(OSError):  # some network file systems cannot sync a folder
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: PathLike, content: bytes, overwrite: bool = True) -> None:
    """Write a file with this content, atomically."""
    with atomic(path, overwrite) as file:
        file.write(content)
