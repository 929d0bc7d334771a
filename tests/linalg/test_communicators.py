"""What the package learns from MPI, and how its arrays travel."""

import subprocess
import sys

from helpers import launch


def test_ranks_are_counted_by_mpi_and_arrays_travel_as_buffers():
    script = """
import numpy as np
from mpi4py.util import pkl5
from swpa_petsc.linalg.ranks import Ranks, communicator, ranks_on_machine
world = communicator()
assert ranks_on_machine(world) == 2
pkl5._bigmpi.blocksize = 1024  # stands in for the 2 GiB at which a message is cut
array = np.arange(10_000) * (1j + world.rank)
assert np.array_equal(Ranks(world, 2).across.allgather(array)[1], np.arange(10_000) * (1j + 1))
assert isinstance(Ranks(world, 2).across, pkl5.Intracomm)
"""
    misleading = ["env", "-u", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_NTASKS_PER_NODE=1", sys.executable]
    subprocess.run(
        ["mpirun", "-n", "2", *misleading, "-c", script], env=launch.environment(), check=True, timeout=120
    )
