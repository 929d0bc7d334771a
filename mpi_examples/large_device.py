"""A voltage pulse through a disordered strip, with the electrons shared between groups of ranks.

mpirun -n 8 python mpi_examples/large_device.py [WIDTH LENGTH]
"""

import sys

import numpy as np
from mpi4py import MPI
from scipy import sparse

import swpa_petsc as swpa

width, length = map(int, sys.argv[1:3]) if sys.argv[2:] else (8, 250)
size = width * length
across = -sparse.eye(width, k=1) - sparse.eye(width, k=-1)
disorder = np.random.default_rng(1).uniform(-0.1, 0.1, size)  # seeded: all ranks need the same device
device = sparse.block_diag([across] * length) + sparse.diags(
    [-1, disorder, -1], [-width, 0, width], (size, size)
)
leads = [
    swpa.Lead(across, -np.eye(width), -sparse.eye(width, size), bias=swpa.Gaussian(0.3, centre=20, width=5)),
    swpa.Lead(across, -np.eye(width), -sparse.eye(width, size, k=size - width)),
]
result = swpa.simulate(
    swpa.System(device, leads),
    np.linspace(0, 50 + length, 101),
    observables={"current": swpa.LeadCurrent(1), "charge": swpa.ChargePassed(1)},
    mu=-2.0,
    tol=1e-4,
    groups=MPI.COMM_WORLD.size,  # TS then needs no messages; fewer groups need less memory
)
result.save("large_device.h5")
if MPI.COMM_WORLD.rank == 0:
    print(f"{result.observables['charge'][-1]:.4f} electrons passed; {result.info['seconds']:.1f} s")
