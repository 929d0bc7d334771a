"""The files that a finished `swpa run` writes, and those that it may replace."""

import hashlib
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import InputError, RunError
from ..linalg.ranks import Communicator, on_root
from ..results.files import write_bytes
from ..results.result import Result
from ..run.simulation import Simulation
from .checkpoints import Checkpoints, previous

_SMALL_STATE = 2**26  # bytes of amplitudes that a finished result keeps unasked, so that it can be extended


def require_replaceable(options: Namespace, resumed: Result) -> None:
    """--resume replaces only what this run wrote before."""
    for path in filter(None, (options.csv, options.plot)):
        if Path(path).is_file() and not options.overwrite and not _is_from(Path(path), resumed):
            raise InputError(
                f"{path} exists, and is not as the run in {options.out} wrote it; "
                "choose another name, or pass --overwrite."
            )


def _is_from(path: Path, result: Result) -> bool:
    with suppress(OSError, InputError):
        content = path.read_bytes()
        # A file of format 1 lists nothing, but its table can be made again.
        return (
            digest_of(content) in result.info.get("written", [])
            or content == result.table().csv()
            or content == result.smoothed().table().csv()
        )
    return False


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def deliver(
    world: Communicator, simulation: Simulation, checkpoints: Checkpoints, options: Namespace
) -> tuple[list[str], list[str]]:
    """The files written, and the failures. One that fails does not take the others with it."""
    result = checkpoints.result(simulation)
    contents: dict[str, bytes] = {}
    written, failures = [], []

    def render(path: str) -> str:
        shown = result.smoothed() if options.smooth else result
        contents[path] = shown.table().csv() if path == options.csv else _picture(shown, path)
        return digest_of(contents[path])

    def write(path: str) -> None:
        with suppress(BrokenPipeError):  # the reader has seen enough
            write_bytes(path, contents[path])

    ready = []
    for path in filter(None, (options.csv, options.plot)):
        try:
            checkpoints.digests = [*checkpoints.digests[-7:], on_root(world, partial(render, path))]
            ready.append(path)
        except Exception as error:  # whatever stops a picture, the result is still stored
            failures.append(f"Cannot make {path}: {error}")

    asked = options.resume or options.checkpoint_every is not None
    columns = result.electrons[-1]
    if result.info["basis"] == "window":  # its model is stored too, with its values on the observed orbitals
        columns += 2 * result.info["modes"] + len(result.labels())
    with_state = asked or 16 * result.info["modes"] * columns < _SMALL_STATE
    for path in [options.out] * bool(options.out) + ready:
        try:
            if path in ready:
                on_root(world, partial(write, path))
            else:
                checkpoints.save(simulation, with_state)
                on_root(world, partial(previous(path).unlink, missing_ok=True))
            written.append(path)
        except (RunError, InputError) as error:
            failures.append(str(error))
    if (
        failures
        and options.out not in written
        and (place := checkpoints.save_elsewhere(simulation, with_state))
    ):
        failures.append(f"The result is in {place} instead.")
    return written, failures


def _picture(result: Result, path: str) -> bytes:
    from ..plots import draw_result
    from ..plots.figures import picture_format, rendered

    return rendered(draw_result(result), picture_format(path))
