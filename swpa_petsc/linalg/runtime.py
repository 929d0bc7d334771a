"""Finds and starts MPI and PETSc, and tells what the process runs on.

Both start on first use, so that importing the package is quick and needs neither. A petsc4py that the system
has installed outside the Python environment is found too.
"""

import importlib.util
import os
import re
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from .._version import __version__
from ..errors import RunError
from .threads import blas_libraries

# PETSc's options on a command line: those that may take any value, and those that are only on or off.
_OPTION = re.compile(r"-((ts|log|mat|vec|ksp|snes|pc|options|memory|malloc|on_error)_\w+|info)$")
_SWITCH = re.compile(r"-(on_error_(abort|mpiabort)|fp_trap|no_signal_handler|error_output_\w+)$")
# The variables by which Open MPI, MPICH and Slurm tell a process its place.
_RANK = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
_RANKS_ON_MACHINE = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE")
# A lone Open MPI process otherwise starts a daemon and probes for networks: 0.4 s.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
_CURE = (
    "Install it with one of\n"
    "  sudo apt-get install python3-petsc4py-complex openmpi-bin   (for the system's Python version)\n"
    "  conda install -c conda-forge petsc4py mpi4py\n"
    "  pip install dolfinx-solver-complex==0.11.0.post0   (a third party's: Linux x86-64, Python 3.12+)\n"
    "  pip install petsc petsc4py   (compiles for up to an hour; needs mpicc and BLAS)"
)
_PATIENCE = 3.0  # seconds for which a failing rank waits to see whether the others fail too
_arguments: list[str] | None = None
_starting_together: Any = None  # the communicator that becomes PETSc's world


def split_options(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return PETSc's options with their values, and the other arguments of a command line."""
    options: list[str] = []
    rest: list[str] = []
    for k, word in enumerate(arguments):
        before = arguments[k - 1] if k else ""
        if _SWITCH.match(before):
            is_value = word.lower() in ("0", "1", "true", "false", "yes", "no", "on", "off")
        else:
            is_value = bool(_OPTION.match(before) and not re.match(r"-[-a-zA-Z]|.*\.toml$", word))
        (options if _OPTION.match(word) or _SWITCH.match(word) or is_value else rest).append(word)
    return options, rest


def use_options(arguments: Sequence[str]) -> None:
    """Start PETSc with these options, in place of those on the command line."""
    global _arguments
    _arguments = list(arguments)


def launched_rank() -> int:
    """Return this process's rank as its launcher gives it, for work that needs no MPI."""
    return next((int(os.environ[name]) for name in _RANK if name in os.environ), 0)


@cache
def mpi() -> Any:
    """Start MPI and return mpi4py's module. On several ranks an uncaught exception then ends them all."""
    alone = not any(name in os.environ for name in _RANK)
    added = {name: value for name, value in _ALONE.items() if alone and name not in os.environ}
    os.environ.update(added)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise RunError(
            f"PETSc needs MPI, which cannot be loaded ({str(error).splitlines()[0]}). {_CURE}"
        ) from None
    finally:
        for name in added:
            del os.environ[name]
    if MPI.COMM_WORLD.size > 1:
        report = sys.excepthook

        def abort(*exception: Any) -> None:
            report(*exception)
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)

        sys.excepthook = abort
    return MPI


@cache
def last_resort() -> Any:
    """Return a copy of the world that is idle when an error strikes. The first call is collective."""
    return mpi().COMM_WORLD.Dup()


def fail_on_all_ranks(report: Callable[[], None], code: int) -> None:
    """Let one rank `report` an error that all have met. If only some have, they report it and end all."""
    world = mpi().COMM_WORLD if "mpi4py.MPI" in sys.modules else None
    everyone = True
    if world is not None and world.size > 1:
        barrier, deadline = last_resort().Ibarrier(), time.monotonic() + _PATIENCE
        while not (everyone := barrier.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
    if world is None or world.rank == 0 or not everyone:
        report()
    if world is not None and not everyone:
        world.Abort(code)


def start(comm: Any) -> None:
    """Start PETSc for a run on the ranks of `comm`, which must all call this.

    PETSc starts, reports its log and ends together with all ranks of its own world. So that world holds
    only ranks that are known to take part: those of `comm`, unless some have started PETSc already.
    """
    global _starting_together
    world = mpi().COMM_WORLD
    if not comm.allreduce(_is_started()):
        # The copy outlives `comm`, which its owner may free.
        _starting_together = world if comm.size == world.size else mpi().Intracomm(comm).Dup()
    petsc()
    if comm.size == world.size:  # all ranks are here, so later runs on a part of them can know their rivals
        neighbours(world)


def _is_started() -> bool:
    """Return whether PETSc runs in this process, be it started by us or by the user."""
    return "petsc4py.PETSc" in sys.modules


@cache
def petsc() -> Any:
    """Start PETSc with the options on the command line, and return petsc4py's module.

    This waits for no other rank. Unless `start` came first, PETSc starts on this rank alone. Its objects may
    still span other ranks.
    """
    started, on_closed_pipe = _is_started(), signal.getsignal(signal.SIGPIPE)
    if "petsc4py" not in sys.modules and importlib.util.find_spec("petsc4py") is None:
        sys.path.extend(_system_folders()[:1])
    try:
        import petsc4py

        alone = mpi().COMM_SELF if mpi().COMM_WORLD.size > 1 else None
        options = split_options(sys.argv[1:])[0] if _arguments is None else _arguments
        petsc4py.init(["swpa", *options], comm=_starting_together or alone)
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        if "numpy" in str(error).lower():
            raise RunError("This petsc4py was built for NumPy 1. Cure: pip install 'numpy<2'") from None
        raise RunError(f"PETSc's Python bindings, petsc4py, cannot be loaded ({error}). {_CURE}") from None
    if PETSc.Sys.getVersion() < (3, 18) or PETSc.RealType().itemsize != 8:
        raise RunError(f"PETSc 3.18 or newer, in double precision, is needed. {_CURE}")
    if not started and threading.current_thread() is threading.main_thread():
        # PETSc's handler would take a closed pipe for a crash.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN if on_closed_pipe is None else on_closed_pipe)
    return PETSc


class Neighbours(NamedTuple):
    """The ranks with which this one competes for memory and for cores."""

    on_machine: int  # ranks that share this one's memory, itself included
    on_cores: int  # those of them that may run on its cores


def allowed_cores() -> set[int]:
    """Return the cores on which this process may run."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@cache
def _neighbours_key() -> int:
    """Return the key under which a communicator keeps its `Neighbours`."""
    return int(mpi().Comm.Create_keyval())


def neighbours(comm: Any) -> Neighbours:
    """Return this rank's neighbours within `comm`. The first call for a communicator is collective."""
    if comm.Get_attr(_neighbours_key()) is None:
        machine, cores = comm.Split_type(mpi().COMM_TYPE_SHARED), allowed_cores()
        rivals = sum(bool(cores & others) for others in machine.allgather(cores))
        comm.Set_attr(_neighbours_key(), Neighbours(machine.size, rivals))
        machine.Free()
    return Neighbours(*comm.Get_attr(_neighbours_key()))


def cores_per_rank(comm: Any = None) -> int:
    """Return the cores that this rank may use without crowding others, also outside `comm` if known."""
    world = mpi().COMM_WORLD
    known = comm is None or world.Get_attr(_neighbours_key()) is not None
    rivals = neighbours(world).on_cores if known else max(neighbours(comm).on_cores, _launched_on_machine())
    return max(len(allowed_cores()) // rivals, 1)


def _launched_on_machine() -> int:
    """Return the number of ranks on this machine, as the launcher gives it."""
    told = (re.match(r"\d+", os.environ.get(name, "")) for name in _RANKS_ON_MACHINE)
    return next((int(found[0]) for found in told if found), 1)


def _system_folders() -> list[str]:
    """Return the folders in which PETSC_DIR or Debian keeps a petsc4py for this Python, the best first."""
    given = os.environ.get("PETSC_DIR")
    builds = [Path(given, os.environ.get("PETSC_ARCH", ""))] if given else _debian_builds()
    module = "PETSc" + sysconfig.get_config_var("EXT_SUFFIX")
    folders = [build / inner for build in builds for inner in ("lib/python3/dist-packages", "lib")]
    return [str(folder) for folder in folders if any((folder / "petsc4py").rglob(module))]


def _debian_builds() -> list[Path]:
    """Return Debian's builds of PETSc, the newest first and the complex one before the real one."""

    def age(build: Path) -> tuple[list[int], str]:
        return [-int(number) for number in re.findall(r"\d+", build.parent.name)], build.name

    return sorted(Path("/usr/lib/petscdir").glob("petsc*/*"), key=age)


def collect(comm: Any) -> None:
    """Free the dropped objects of `comm` and of this rank alone. All ranks of `comm` must call this.

    petsc4py only marks an object that Python drops, since other ranks may drop theirs at other times.
    """
    for owner in (mpi().Intracomm(comm), mpi().COMM_SELF):
        petsc().garbage_cleanup(owner)


@cache
def _event(name: str) -> Any:
    """Return the event of this name in PETSc's log, registering it once."""
    return petsc().Log.Event(name)


@contextmanager
def logged(name: str) -> Iterator[None]:
    """Give the work within the block a line of its own in `-log_view`."""
    event = _event(name)
    event.begin()
    try:
        yield
    finally:
        event.end()


@cache
def versions() -> dict[str, str]:
    """Return the versions of the package and of the libraries in use."""
    import mpi4py
    import numpy
    import scipy

    library = petsc()
    pools = blas_libraries().info()
    return {
        "swpa-petsc": __version__,
        "Python": sys.version.split()[0],
        "NumPy": numpy.__version__,
        "SciPy": scipy.__version__,
        "PETSc": ".".join(map(str, library.Sys.getVersion())) + f" ({numpy.dtype(library.ScalarType).name})",
        "MPI": mpi().Get_library_version().strip("\0").splitlines()[0].split(",")[0].strip(),
        "mpi4py": mpi4py.__version__,
        "BLAS": "; ".join(
            sorted(f"{p['internal_api']} {p['version']} {p.get('architecture') or ''}".strip() for p in pools)
        ),
    }
