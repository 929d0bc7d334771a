"""The paper's largest run, with its rows spread over the ranks.

mpirun -n 8 python mpi_examples/large_mmax.py [MMAX] [-log_view]
"""

import sys

import numpy as np
from mpi4py import MPI

import swpa_petsc as swpa

mmax = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 1200
ring = swpa.Ring(18, 5, bias=0.694)
result = swpa.simulate(
    ring,
    np.arange(0, 500.1, 0.25),
    currents=[ring.bond(120)],
    observables=ring.branches(),
    basis=swpa.PaperBasis(mmax),
)
result.save(f"large_mmax_{mmax}.h5")  # the first rank writes
if MPI.COMM_WORLD.rank == 0:
    info, exact = result.info, swpa.Stationary(ring).lead_currents()[1]
    print(f"{info['modes']} modes on {info['ranks']} ranks in {info['seconds']:.1f} s")
    print(f"late current {result.currents[-400:].mean():.5f}, Landauer {exact:.5f}")
