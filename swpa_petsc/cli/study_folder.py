"""The folder of `swpa converge` or `swpa sweep`, which holds the finished points, a table and a picture."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..linalg.ranks import on_root
from ..results.files import check_writable, write_bytes
from ..results.result import Result
from .invocation import Invocation
from .messages import note
from .overwriting import digest_of, existing_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGESTS = ".written.json"  # holds a digest for each file that a command has written into the folder


class StudyFolder:
    """The folder at `path`, with the files NAME.csv and NAME.png.

    A study goes on when its command is repeated, so it needs no --overwrite for its own unchanged files.
    `identity` is a text that two commands must share to count as the same study.
    """

    def __init__(self, command: Invocation, name: str, identity: str = "") -> None:
        self.path = Path(command.options.out or command.default_name())
        self._command = command
        self._identity = identity.encode()
        self._table = self.path / f"{name}.csv"
        self._picture = self.path / f"{name}.png"

    @contextmanager
    def running(self) -> Iterator[None]:
        """Check the table and the picture before the points run, and tell after Ctrl-C that none is lost."""
        on_root(self._command.world, self._check_files)
        try:
            yield
        except KeyboardInterrupt:
            note(f"the finished points are kept in {self.path}; the same command goes on from them.")
            raise

    def _check_files(self) -> None:
        """Refuse a table or a picture that cannot or must not be replaced."""
        for path in filter(Path.exists, (self._table, self._picture)):
            check_writable(path, True)
            if self._command.options.overwrite:
                continue
            if self._digests().get(path.name) != digest_of(self._identity + path.read_bytes()):
                raise existing_file(path, "this study", "folder with --out")

    def report(self, results: list[Result], table: bytes, figure: "Figure", text: str) -> None:
        """Write the table and the picture, and print `text`. The files come first, since a pipe may close."""
        from ..plots.figures import rendered

        self._write(self._table, table)
        self._write(self._picture, rendered(figure, "png"))
        reused = sum(result.info.get("reused", False) for result in results)
        print(text)
        print(
            f"{len(results) - reused} points run, {reused} skipped as finished; wrote {self._table} and .png"
        )

    def _write(self, path: Path, content: bytes) -> None:
        """Write a file, and record its digest."""
        write_bytes(path, content)
        digests = {**self._digests(), path.name: digest_of(self._identity + content)}
        write_bytes(self.path / _DIGESTS, json.dumps(digests).encode())

    def _digests(self) -> dict[str, str]:
        """Return the recorded digests by the names of their files. A damaged record counts as empty."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.path / _DIGESTS).read_bytes()))
        return {}
