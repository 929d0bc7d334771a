"""Starts other Python processes, alone or under mpirun."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Open MPI refuses root, and more ranks than cores, unless told otherwise.
_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def command(arguments, ranks):
    return [*(["mpirun", "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def environment(**extra):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    modules = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    return {**os.environ, **_MPI, "PATH": path, "PYTHONPATH": modules, **extra}


def python(*arguments, ranks=None, env=None, check=True, **keywords):
    done = subprocess.run(
        command(arguments, ranks),
        env=environment(**env or {}),
        capture_output=True,
        text=True,
        timeout=240,
        **keywords,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def swpa_command(*arguments, **keywords):
    return python("-m", "swpa_petsc", *arguments, **keywords)
