"""`swpa info`."""

from argparse import Namespace
from pathlib import Path

from ..linalg import runtime
from ..linalg.ranks import cores_per_rank
from ..run.job import machine_memory


def info(options: Namespace) -> int:
    facts, world = dict(runtime.versions()), runtime.mpi().COMM_WORLD
    facts["petsc4py"] = str(Path(runtime.petsc().__file__).parent.parent)
    facts["ranks"] = f"{world.size}, with up to {cores_per_rank()} BLAS thread(s) each"
    facts["memory"] = f"{machine_memory() / 1e9:.1f} GB"
    if world.rank == 0:
        print("\n".join(f"{name:<11} {value}" for name, value in facts.items()))
    return 0
