"""Which files a command may write.

No file is replaced without --overwrite, with one exception: a command that goes on with earlier work may
replace what that work wrote, if the file is unchanged. Such a file is recognised by a digest of its content.
`swpa run --resume` keeps the digests in its result file, and a study keeps them in its folder.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..results.files import check_writable, is_stream, require_suffix
from ..results.result import Result

_DIGEST_LENGTH = 32  # hexadecimal digits; stored digests have this length


def digest_of(content: bytes) -> str:
    """Return the short text by which the content of a file is recognised later."""
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def existing_file(path: str | Path, writer: str = "", other: str = "name") -> InputError:
    """Return the refusal to replace a file.

    `writer` is the work whose own file it would have to be, and `other` is what else the user may choose.
    """
    changed = f", and is not as {writer} wrote it" if writer else ""
    return InputError(f"{path} exists{changed}; choose another {other}, or pass --overwrite.")


def check_outputs(
    source: str,
    overwrite: bool,
    *,
    result: str | None = None,
    table: str | None = None,
    picture: str | None = None,
    film: str | None = None,
) -> None:
    """Refuse outputs that cannot or must not be written. `source` is the file that the command reads."""
    outputs = [path for path in (result, table, picture, film) if path is not None]
    places = [Path(path).resolve() for path in (source, *outputs) if not is_stream(path)]
    if len(set(places)) < len(places):
        raise InputError("The input and each output need different file names.")
    for path, kind in ((result, "HDF5"), (table, "CSV")):
        if path is not None:
            require_suffix(path, kind)
    for path in outputs:
        check_writable(path, True)
        if Path(path).is_file() and not overwrite:
            raise existing_file(path)
    if picture is not None:
        from ..plots.figures import picture_format

        picture_format(picture)


def was_written_from(path: Path, result: Result) -> bool:
    """Return whether a table or a picture is as the run that stored `result` wrote it."""
    with suppress(OSError, InputError):
        content = path.read_bytes()
        # A result of format 1 lists no digests, but its table can be made again.
        return (
            digest_of(content) in result.info.get("written", [])
            or content == result.table().csv()
            or content == result.smoothed().table().csv()
        )
    return False
