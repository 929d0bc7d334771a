"""What every command on a run file starts with: the ranks, the file, and the names of its outputs."""

import signal
from argparse import Namespace

from ..errors import InputError
from ..linalg import runtime
from ..linalg.ranks import Communicator, on_root, together
from ..runfile.run import RunFile
from .overwriting import check_outputs


def start_ranks() -> Communicator:
    """Start MPI and PETSc, and return the communicator of all ranks."""
    runtime.start(runtime.mpi().COMM_WORLD)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would take a closed pipe for a crash
    runtime.last_resort()
    return runtime.mpi().COMM_WORLD


class Invocation:
    """One call of a command, with its parsed `options`, all ranks as `world`, and its run `file`."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.world = start_ranks()
        with together(self.world):
            self.file = RunFile(options.file)

    def default_name(self, suffix: str = "") -> str:
        """Return the name of an output that the user has not named, such as ring-iv.csv for ring.toml."""
        return f"{self.file.path.stem}-{self.options.command}{suffix}"

    def check_outputs(self, replacing: bool = False, **paths: str | None) -> None:
        """Refuse on all ranks the outputs that rank 0 cannot or must not write.

        `paths` are the keywords of `overwriting.check_outputs`. `replacing` has the effect of --overwrite.
        """
        overwrite = replacing or self.options.overwrite
        on_root(self.world, lambda: check_outputs(self.options.file, overwrite, **paths))

    def refuse_feedback(self, command: str, instead: str) -> None:
        """Refuse terms that follow the electrons, since scattering theory cannot include them."""
        for key in ("mean_field", "feedback"):
            if key in self.file.settings:
                raise InputError(
                    f"{command} cannot include the run file's {key.replace('_', ' ')}, which would change "
                    f"its answer. {instead}"
                )
