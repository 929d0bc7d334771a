"""Which results were saved under a file's name before the one that it holds now.

A rank that comes late to a save finds a later result in the file. The history tells it that its own has been
there already. It is kept in an extended attribute, so it serves for every format and is no part of the
content. A file system without such attributes gives an empty history.
"""

import hashlib
import os
import struct
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_ATTRIBUTE = "user.swpa-petsc.saves"
_DIGEST_BYTES = 8  # ample to tell apart the few results that are saved under one name
_PACKED = struct.Struct(f"<q{_DIGEST_BYTES}s")  # one `Save` in the attribute
_MOST_SAVES = 128  # ext4 has about 4 kB for all attributes of a file


class Save(NamedTuple):
    """One save: its time in nanoseconds by the writer's clock, and the `digest` of what was saved."""

    time: int
    digest: bytes


# The histories that this process wrote, since another program may replace a file and its history with it.
_made_here: dict[Path, list[Save]] = {}


def digest(content: list[Any]) -> bytes:
    """Return a short hash of a list of arrays and texts."""
    total = hashlib.sha256()
    for part in content:
        total.update(np.ascontiguousarray(part).data.cast("B") if np.size(part) else b"")
    return total.digest()[:_DIGEST_BYTES]


def saves_of(path: Path) -> list[Save]:
    """Return the saves that are known to the file or to this process, the oldest first."""
    stored = []
    with suppress(OSError, AttributeError, struct.error):  # only Linux has getxattr
        stored = [Save(*fields) for fields in _PACKED.iter_unpack(os.getxattr(path, _ATTRIBUTE))]
    return sorted({*stored, *_made_here.get(path, [])})


def record(path: Path, earlier: list[Save], content: bytes) -> Save:
    """Note that `path` now holds the result with the digest `content`, after the `earlier` saves."""
    # The times must increase even if the clocks of two machines disagree.
    save = Save(max([time.time_ns(), *(before.time + 1 for before in earlier)]), content)
    _made_here[path] = saves = [*earlier, save][-_MOST_SAVES:]
    with suppress(OSError, AttributeError):
        os.setxattr(path, _ATTRIBUTE, b"".join(_PACKED.pack(*entry) for entry in saves))
    return save


def is_recorded(path: Path) -> bool:
    """Tell whether the file itself carries a history."""
    with suppress(OSError, AttributeError):
        return bool(os.getxattr(path, _ATTRIBUTE))
    return False
