"""Runs all studies, or those named. Under mpirun their runs are spread over the ranks."""

import importlib.util
import runpy
import sys
import time
from pathlib import Path

from mpi4py import MPI
from study import parser

OF_THE_PAPER = (
    "ring_and_packets",
    "transmission",
    "current_against_bias",
    "fronts",
    "drain_vertex",
    "potential_profile",
    "circulation",
    "abrupt_gate",
    "harmonic_gate",
    "weak_coupling",
    "error_against_cost",
)
SOURCES = {path.stem: path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))}
# Every script here that makes a Study is one.
BEYOND = [name for name, text in SOURCES.items() if "\nstudy = Study(" in text and name not in OF_THE_PAPER]
STUDIES = [*OF_THE_PAPER, *BEYOND]


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


command_line = parser(__doc__)
command_line.add_argument("names", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
options = command_line.parse_intermixed_args()
for name in set(options.names) - set(STUDIES):
    command_line.error(f"there is no study {name!r}; choose from {', '.join(STUDIES)}")
for name in options.names or STUDIES:
    say(f"== {name}")
    if not options.names and name in BEYOND and options.basis == "paper":
        say("skipped: it goes beyond the paper's basis")
        continue
    if not options.names and "import kwant" in SOURCES[name] and not importlib.util.find_spec("kwant"):
        say("skipped: it needs Kwant")
        continue
    script, began = str(Path(__file__).with_name(f"{name}.py")), time.perf_counter()
    sys.argv = [script, f"--basis={options.basis}", f"--mmax={options.mmax}", f"--out={options.out}"]
    runpy.run_path(script, run_name="__main__")
    say(f"{time.perf_counter() - began:.0f} s")
