"""Parses the command line, and turns warnings and errors into one message each and an exit code."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..errors import InputError, RunError, ToleranceWarning
from ..linalg import runtime
from ..run.advice import InputWarning
from ..studies.convergence import PARAMETERS
from .messages import say
from .signals import exit_code

_RUN_FAILED, _WRONG_INPUT = 1, 2  # exit codes; argparse uses the second too
_MODULES = {"transmission": "spectra", "bands": "spectra"}  # every other command has a module of its own name
_MAY_BE_NEGATIVE = ("--values", "--time", "--map", "--exact")
_VALUES = "a list such as 1,2,4, or FIRST:LAST:COUNT, perhaps with a unit as in 1,2,4mV"
_GREEN_CHECKPOINTS = 600.0  # seconds between them by default, which is the most work that a crash loses


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default those of the process, and return its exit code."""
    try:
        try:
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
        finally:
            sys.stdout.flush()  # a closed pipe must show here, and not when Python exits
    except InputError as error:
        return _fail(str(error), _WRONG_INPUT)
    except RunError as error:
        return _fail(str(error), _RUN_FAILED)
    except MemoryError:
        return _fail(
            "Out of memory; see swpa run --dry-run, and use more ranks or a larger tol.", _RUN_FAILED
        )
    except KeyboardInterrupt:
        return _fail("Interrupted.", exit_code(signal.SIGINT))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for Python's own last flush
        return exit_code(signal.SIGPIPE)


def _dispatch(arguments: Sequence[str]) -> int:
    """Hand PETSc its options, parse the others, and call the function of the command."""
    petsc_options, words = runtime.split_options(arguments)
    runtime.use_options(petsc_options)
    for k in reversed(range(len(words) - 1)):
        if words[k] in _MAY_BE_NEGATIVE:  # argparse would take a value such as -1:1:5 for an option
            words[k : k + 2] = [f"{words[k]}={words[k + 1]}"]
    options = _parser().parse_args(words)
    module = importlib.import_module(f".{_MODULES.get(options.command, options.command)}", __package__)
    said: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *details: object, **more: object) -> None:
        """Say a warning once. All ranks read the same input, but each may find its own numbers inaccurate."""
        is_left_to_root = category is InputWarning and runtime.launched_rank()
        if str(message) not in said and not is_left_to_root:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        for category in (ToleranceWarning, InputWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        return int(getattr(module, options.command)(options))


def _fail(message: str, code: int) -> int:
    """Report an error. If all ranks fail, one says so. If only some do, they say so and end the others."""
    runtime.fail_on_all_ranks(lambda: say(f"error: {message}"), code)
    return code


class CommandParser(argparse.ArgumentParser):
    """The parser of `swpa`, or of one of its commands."""

    def print_help(self, file: Any = None) -> None:
        """Print the help. Recent argparse would ignore a closed pipe, which must show in the exit code."""
        print(self.format_help(), end="", file=file)

    def add_flag(self, name: str, text: str) -> None:
        """Add an option that takes no value."""
        self.add_argument(name, action="store_true", help=text)


def _parser() -> CommandParser:
    """Return the parser of all commands and their options."""
    parser = CommandParser(
        prog="swpa",
        description="Time-dependent quantum transport with stroboscopic wave packets.",
        epilog="PETSc options such as -ts_monitor or -log_view may follow any command.",
    )
    parser.add_argument("--version", action="version", version=f"swpa-petsc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, file: str | None = "FILE.toml") -> CommandParser:
        """Add a command, with the kind of file that it reads."""
        sub = commands.add_parser(name, help=text, description=text)
        if file:
            sub.add_argument("file", metavar=file)
        return sub

    def add_overwrite(sub: CommandParser) -> None:
        """Add the option that every command with outputs has."""
        sub.add_argument("--overwrite", "--force", action="store_true", help="replace files that exist")

    def curve_command(name: str, text: str, values: str) -> CommandParser:
        """Add a command that writes a table and a picture. `values` is the help for its --values."""
        sub = command(name, text)
        sub.add_argument("--values", metavar="VALUES", help=values)
        sub.add_argument("--csv", metavar="FILE.csv", help=f"default: FILE-{name}.csv")
        sub.add_argument("--plot", metavar="FILE.png", help=f"default: FILE-{name}.png")
        add_overwrite(sub)
        return sub

    run = command("run", "run a simulation")
    run.add_argument("--out", metavar="RESULT.h5", help="the whole result, and the place of checkpoints")
    run.add_argument("--csv", metavar="FILE.csv", help="time, then one column for each observable")
    run.add_argument("--plot", metavar="FILE.png", help="a picture of the observables in time")
    run.add_flag("--smooth", "average the CSV and the plot over one period")
    run.add_argument(
        "--checkpoint-every", metavar="SECONDS", type=float, help="save the state to --out this often"
    )
    run.add_flag("--resume", "go on from the state in --out")
    run.add_flag("--dry-run", "only estimate sizes, time and memory")
    run.add_argument("--ranks", type=int, help="with --dry-run: the number of ranks to plan for")

    plot = command("plot", "draw a stored result", "RESULT.h5")
    plot.add_argument("--out", "--plot", "-o", metavar="FILE.png", help="default: named after the result")
    plot.add_argument("--csv", metavar="FILE.csv", help="also write the numbers")
    plot.add_flag("--smooth", "average over one period")
    plot.add_argument("--map", metavar="TIME", help="draw densities and currents on the sites")
    plot.add_flag("--animate", "write such maps as a GIF")
    plot.add_flag("--change", "in maps, count densities from the first time")

    transmission = curve_command(
        "transmission", "T(E) between the leads", f"the energies: {_VALUES} (default: all bands)"
    )
    transmission.add_argument(
        "--source", metavar="LEAD", type=int, default=0, help="the lead that waves come from"
    )
    bands = curve_command(
        "bands", "the band structure of the leads", "the momenta (default: 201 from -pi to pi)"
    )
    for sub in (transmission, bands):
        sub.add_argument("--time", help="freeze biases and drives at this time (default: before they act)")
    iv = curve_command(
        "iv", "mean currents against bias", f"the biases: {_VALUES} (default: 41 up to twice the hopping)"
    )

    green = command("green", "two-time Green functions on the sites in observe.green")
    green.add_argument("--out", metavar="GREEN.h5", help="default: FILE-green.h5")
    green.add_argument("--plot", metavar="FILE.png", help="the spectral function and the occupation in time")
    green.add_argument(
        "--checkpoint", metavar="STATE.h5", help="save the state there; go on from it if it exists"
    )
    green.add_argument(
        "--checkpoint-every",
        metavar="SECONDS",
        type=float,
        default=_GREEN_CHECKPOINTS,
        help="default: %(default)g",
    )

    converge = command("converge", "vary a numerical setting and extrapolate")
    converge.add_argument("--vary", choices=PARAMETERS, help="default: tol, or mmax in the paper's basis")
    converge.add_argument("--values", metavar="VALUES", help=_VALUES)
    converge.add_argument(
        "--exact", help="the known value of the quantity, perhaps with a unit, to measure errors against"
    )
    converge.add_argument("--out", metavar="FOLDER", help="default: FILE-converge")

    sweep = command("sweep", "vary any number of the run file")
    sweep.add_argument("--vary", metavar="KEY", required=True, help="such as bias.amplitude or leads.0.mu")
    sweep.add_argument("--values", metavar="VALUES", required=True, help=_VALUES)
    sweep.add_argument("--out", metavar="FOLDER", help="default: FILE-sweep")

    for sub in (run, plot, green, converge, sweep):
        add_overwrite(sub)
    for sub in (run, transmission, bands, iv, green, converge, sweep):
        text = "show no progress (by default, long runs in a terminal do)"
        sub.add_argument(
            "--quiet", "--no-progress", "-q", dest="progress", action="store_false", default=None, help=text
        )
        sub.add_argument("--progress", action="store_true", default=None, help="show it, even in a pipe")
    command("info", "show the PETSc, MPI and BLAS in use", None)
    return parser
