"""Parses the command line, and turns errors into one message and an exit code."""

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
from .shared import say

_MODULES = {"converge": "study", "sweep": "study", "transmission": "spectra", "bands": "spectra"}
_VALUES = "a list such as 1,2,4, or FIRST:LAST:COUNT, perhaps with a unit as in 1,2,4mV"


class Parser(argparse.ArgumentParser):
    def print_help(self, file: Any = None) -> None:
        """Recent versions of argparse ignore a closed pipe, which must show in the exit code."""
        print(self.format_help(), end="", file=file)


def _parser() -> Parser:
    parser = Parser(
        prog="swpa",
        description="Time-dependent quantum transport with stroboscopic wave packets.",
        epilog="PETSc options such as -ts_monitor or -log_view may follow any command.",
    )
    parser.add_argument("--version", action="version", version=f"swpa-petsc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, file: str | None = "FILE.toml") -> Parser:
        sub = commands.add_parser(name, help=text, description=text)
        if file:
            sub.add_argument("file", metavar=file)
        return sub

    def overwrite(sub: Parser) -> None:
        sub.add_argument("--overwrite", "--force", action="store_true", help="replace files that exist")

    def progress(sub: Parser) -> None:
        text = "show no progress (by default, long runs in a terminal do)"
        sub.add_argument(
            "--quiet", "--no-progress", "-q", dest="progress", action="store_false", default=None, help=text
        )
        sub.add_argument("--progress", action="store_true", default=None, help="show it, even in a pipe")

    def curves(name: str, text: str, values: str) -> Parser:
        sub = command(name, text)
        sub.add_argument("--values", metavar="VALUES", help=values)
        sub.add_argument("--csv", metavar="FILE.csv", help=f"default: FILE-{name}.csv")
        sub.add_argument("--plot", metavar="FILE.png", help=f"default: FILE-{name}.png")
        overwrite(sub)
        return sub

    run = command("run", "run a simulation")
    run.add_argument("--out", metavar="RESULT.h5", help="the whole result, and the place of checkpoints")
    run.add_argument("--csv", metavar="FILE.csv", help="time, then one column for each observable")
    run.add_argument("--plot", metavar="FILE.png", help="a picture of the observables in time")
    run.add_argument("--smooth", action="store_true", help="average the CSV and the plot over one period")
    run.add_argument(
        "--checkpoint-every", metavar="SECONDS", type=float, help="save the state to --out this often"
    )
    run.add_argument("--resume", action="store_true", help="go on from the state in --out")
    run.add_argument("--dry-run", action="store_true", help="only estimate sizes, time and memory")
    run.add_argument("--ranks", type=int, help="with --dry-run: the number of ranks to plan for")
    overwrite(run)

    plot = command("plot", "draw a stored result", "RESULT.h5")
    plot.add_argument("--out", "--plot", "-o", metavar="FILE.png", help="default: named after the result")
    plot.add_argument("--csv", metavar="FILE.csv", help="also write the numbers")
    plot.add_argument("--smooth", action="store_true", help="average over one period")
    plot.add_argument("--map", metavar="TIME", help="draw densities and currents on the sites")
    plot.add_argument("--animate", action="store_true", help="write such maps as a GIF")
    plot.add_argument("--change", action="store_true", help="in maps, count densities from the first time")
    overwrite(plot)

    transmission = curves(
        "transmission", "T(E) between the leads", f"the energies: {_VALUES} (default: all bands)"
    )
    transmission.add_argument(
        "--source", metavar="LEAD", type=int, default=0, help="the lead that waves come from"
    )
    bands = curves("bands", "the band structure of the leads", "the momenta (default: 201 from -pi to pi)")
    for sub in (transmission, bands):
        sub.add_argument("--time", help="freeze biases and drives at this time (default: before they act)")
    iv = curves(
        "iv", "mean currents against bias", f"the biases: {_VALUES} (default: 41 up to twice the hopping)"
    )

    green = command("green", "two-time Green functions on the sites in observe.green")
    green.add_argument("--out", metavar="GREEN.h5", help="default: FILE-green.h5")
    green.add_argument("--plot", metavar="FILE.png", help="the spectral function and the occupation in time")
    green.add_argument(
        "--checkpoint", metavar="STATE.h5", help="save the state there; go on from it if it exists"
    )
    green.add_argument(
        "--checkpoint-every", metavar="SECONDS", type=float, default=600.0, help="default: 600"
    )
    overwrite(green)

    converge = command("converge", "vary a numerical setting and extrapolate")
    converge.add_argument("--vary", choices=PARAMETERS, help="default: tol, or mmax in the paper's basis")
    converge.add_argument("--values", metavar="VALUES", help=_VALUES)
    converge.add_argument(
        "--exact", help="the known value of the quantity, perhaps with a unit, to measure errors against"
    )
    converge.add_argument("--out", metavar="FOLDER", help="default: FILE-converge")
    overwrite(converge)

    sweep = command("sweep", "vary any number of the run file")
    sweep.add_argument("--vary", metavar="KEY", required=True, help="such as bias.amplitude or leads.0.mu")
    sweep.add_argument("--values", metavar="VALUES", required=True, help=_VALUES)
    sweep.add_argument("--out", metavar="FOLDER", help="default: FILE-sweep")
    overwrite(sweep)

    for sub in (run, transmission, bands, iv, green, converge, sweep):
        progress(sub)
    command("info", "show the PETSc, MPI and BLAS in use", None)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        try:
            return _command(sys.argv[1:] if arguments is None else arguments)
        finally:
            sys.stdout.flush()  # a closed pipe must show here, and not when Python exits
    except InputError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("Out of memory; see swpa run --dry-run, and use more ranks or a larger tol.", 1)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE


def _command(arguments: Sequence[str]) -> int:
    options, words = runtime.split_options(arguments)
    runtime.use_options(options)
    for k in range(len(words) - 2, -1, -1):  # argparse would take the values -1:1:5 for an option
        if words[k] in ("--values", "--time", "--map", "--exact"):
            words[k : k + 2] = [f"{words[k]}={words[k + 1]}"]
    parsed = _parser().parse_args(words)
    module = importlib.import_module(f".{_MODULES.get(parsed.command, parsed.command)}", __package__)
    said: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *details: object, **more: object) -> None:
        # Every rank reads the same input, but each has doubts of its own about its numbers.
        if str(message) not in said and not (category is InputWarning and runtime.launched_rank()):
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        for category in (ToleranceWarning, InputWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        return int(getattr(module, parsed.command)(parsed))


def _fail(message: str, code: int) -> int:
    """If all ranks fail, one says so. If only some do, they say so and end the others."""
    runtime.fail_on_all_ranks(lambda: say(f"error: {message}"), code)
    return code
