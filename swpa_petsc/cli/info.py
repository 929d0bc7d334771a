"""`swpa info`: the libraries and the resources that a run would use."""

from argparse import Namespace
from pathlib import Path

from ..linalg import runtime
from ..numerics.memory import machine_memory
from .invocation import start_ranks
from .summary import GIGABYTE


def info(options: Namespace) -> int:
    """Carry out `swpa info`."""
    world = start_ranks()
    facts = {
        **dict(runtime.versions()),
        "petsc4py": str(Path(runtime.petsc().__file__).parent.parent),
        "ranks": f"{world.size}, with up to {runtime.cores_per_rank()} BLAS thread(s) each",
        "memory": f"{machine_memory() / GIGABYTE:.1f} GB",
    }
    if world.rank == 0:
        print("\n".join(f"{name:<11} {value}" for name, value in facts.items()))
    return 0
