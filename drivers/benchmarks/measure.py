"""Runs a workload in a fresh process with one thread a rank, and reports against targets."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
REFERENCE = ROOT / "tests/reference"
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),  # tests/ reads the reference files
    "PYTHONDONTWRITEBYTECODE": "",  # an installed package is not compiled at every import either
    # Open MPI refuses root, and more ranks than cores, unless told otherwise.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
STORED = ROOT / ".venv/peer-timings.json"
missed = []
# run_all.py sets the variables BENCHMARK_*, which the processes inherit.
clock = time.process_time if os.environ.get("BENCHMARK_CPU_TIME") else time.perf_counter


def _process_clock():
    return sum(os.times()[2:4]) if os.environ.get("BENCHMARK_CPU_TIME") else time.perf_counter()


def process(script, *arguments, ranks=1, python=sys.executable):
    """The JSON that the script prints last, with the seconds of the whole process."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    began = _process_clock()
    done = subprocess.run(
        [*launcher, python, HERE / script, *map(str, arguments)],
        env={**os.environ, **_ENVIRONMENT},
        stdout=subprocess.PIPE,
        check=True,
    )
    return {**json.loads(done.stdout.splitlines()[-1]), "process": _process_clock() - began}


def peer(name, run):
    """What `run()` measures of a slow peer. It is stored under `name`, and reused if that was asked for."""
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    if name in stored and os.environ.get("BENCHMARK_STORED_PEERS"):
        print(f"({name}: timed on {stored[name]['date']}, not in this run)", file=sys.stderr)
        return stored[name]
    stored[name] = {**run(), "date": time.strftime("%Y-%m-%d")}
    STORED.parent.mkdir(exist_ok=True)
    STORED.write_text(json.dumps(stored, indent=1))
    return stored[name]


def engine(workload, ranks=1, repeats=1, **keywords):
    """The fastest of `repeats` runs of a function in workloads.py."""
    runs = [process("workloads.py", workload, json.dumps(keywords), ranks=ranks) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def at_equal_error(error, workload, **keywords):
    """The engine at the loosest `tol` whose measured error is no larger than `error`."""
    for tol in (1e-1, 5e-2, 3e-2, 2e-2, 1e-2, 5e-3, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7):
        if engine(workload, tol=tol, **keywords)["error"] <= error:
            return {**engine(workload, repeats=3, tol=tol, **keywords), "tol": tol}
    raise SystemExit(f"No tol brings the error of {workload} {keywords} down to {error:g}.")


def row(*cells):
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def verdict(name, value, least=None, most=None):
    met = value >= least if most is None else value <= most
    if not met:
        missed.append(name)
    target = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(f"{'met   ' if met else 'MISSED'} {name}: {value:.3g} ({target})", flush=True)
