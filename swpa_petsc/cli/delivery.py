"""Writes the files of a finished `swpa run`. One that fails does not take the others with it.

The table and the picture are first made in memory, because the result file stores their digests. The result
file is then written before them, since the other two can be made again from it.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from .. import plots
from ..costs.files import SMALL_STATE
from ..errors import InputError, RunError
from ..linalg.ranks import on_root
from ..results.files import write_bytes
from ..results.result import Result
from .checkpoints import CheckpointedRun, previous
from .invocation import Invocation
from .overwriting import digest_of

_KEPT_DIGESTS = (
    8  # those of the latest tables and pictures, so that the list does not grow with each --resume
)


def deliver(command: Invocation, job: CheckpointedRun) -> list[str]:
    """Write the files of --out, --csv and --plot, and return their names.

    If any fails, a RunError tells afterwards what was written, and where the result is instead.
    """
    options, world = command.options, command.world
    result = job.result()
    contents: dict[str, bytes] = {}  # on rank 0 only
    rendered, written, failures = [], [], []

    def render(path: str) -> str:
        """Make the content of the table or the picture, and return its digest."""
        shown = result.smoothed() if options.smooth else result
        contents[path] = shown.table().csv() if path == options.csv else _picture(shown, path)
        return digest_of(contents[path])

    def write(path: str) -> None:
        """Write what `render` has made."""
        with suppress(BrokenPipeError):  # the reader has seen enough
            write_bytes(path, contents[path])

    for path in filter(None, (options.csv, options.plot)):
        try:
            digest = on_root(world, partial(render, path))
            job.digests = [*job.digests, digest][-_KEPT_DIGESTS:]
            rendered.append(path)
        except Exception as error:  # whatever stops a picture, the result is still stored
            failures.append(f"Cannot make {path}: {error}")

    state_is_wanted = options.resume or options.checkpoint_every is not None
    with_state = state_is_wanted or _state_bytes(result) < SMALL_STATE
    for path in filter(None, (options.out, *rendered)):
        try:
            if path in rendered:
                on_root(world, partial(write, path))
            else:
                job.save(with_state)
                on_root(world, partial(previous(path).unlink, missing_ok=True))
            written.append(path)
        except (RunError, InputError) as error:
            failures.append(str(error))

    if not failures:
        return written
    if options.out not in written and (place := job.save_elsewhere(with_state)):
        failures.append(f"The result is in {place} instead.")
    if written:
        failures.append(f"Wrote {', '.join(written)}.")
    raise RunError(" ".join(failures))


def _state_bytes(result: Result) -> int:
    """Estimate the size of the state from which the run of a result could go on."""
    modes, columns = result.info["modes"], result.electrons[-1]
    if result.info["basis"] == "window":  # its model is stored too, with its values on the observed orbitals
        columns += 2 * modes + len(result.labels())
    return np.dtype(complex).itemsize * modes * columns


def _picture(result: Result, path: str) -> bytes:
    """Return the content of a picture of the result, in the format that the suffix of `path` names."""
    from ..plots.figures import picture_format, rendered

    return rendered(plots.draw_result(result), picture_format(path))
