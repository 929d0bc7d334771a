"""The table and the picture of `swpa converge` and `swpa sweep`, and when they may replace earlier ones."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..results.files import check_writable, write_bytes
from .outputs import digest_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECORD = ".written.json"  # in the study's folder: a digest for each file that a command has written there


class StudyFiles:
    """NAME.csv and NAME.png in the folder of a study.

    A study goes on when its command is repeated. So it needs no --overwrite for files that it wrote itself
    and that are unchanged. `study` is a text that two commands must share to count as the same study.
    """

    def __init__(self, folder: Path, name: str, study: str) -> None:
        self.folder, self._study = folder, study.encode()
        self.table, self.picture = folder / f"{name}.csv", folder / f"{name}.png"

    def require_replaceable(self, overwrite: bool) -> None:
        """Refuse, before any work is done, files that cannot or must not be replaced."""
        for path in filter(Path.exists, (self.table, self.picture)):
            check_writable(path, True)
            if not overwrite and self._record().get(path.name) != digest_of(self._study + path.read_bytes()):
                raise InputError(
                    f"{path} exists, and is not as this study wrote it; choose another folder with --out, "
                    "or pass --overwrite."
                )

    def write(self, table: bytes, figure: "Figure") -> None:
        from ..plots.figures import rendered

        self._write(self.table, table)
        self._write(self.picture, rendered(figure, "png"))

    def _write(self, path: Path, content: bytes) -> None:
        write_bytes(path, content)
        record = {**self._record(), path.name: digest_of(self._study + content)}
        write_bytes(self.folder / _RECORD, json.dumps(record).encode())

    def _record(self) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.folder / _RECORD).read_bytes()))
        return {}
