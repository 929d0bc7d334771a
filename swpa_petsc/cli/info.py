"""`swpa info`."""

from argparse import Namespace
from pathlib import Path

from ..linalg import runtime
from ..numerics.memory import machine_memory
from .shared import start_ranks


def info(options: Namespace) -> int:
    world, facts = start_ranks(), dict(runtime.versions())
    facts["petsc4py"] = str(Path(runtime.petsc().__file__).parent.parent)
    facts["ranks"] = f"{world.size}, with up to {runtime.cores_per_rank()} BLAS thread(s) each"
    facts["memory"] = f"{machine_memory() / 1e9:.1f} GB"
    if world.rank == 0:
        print("\n".join(f"{name:<11} {value}" for name, value in facts.items()))
    return 0
