"""A bias sweep in which teams of two ranks take the points in turn.

    mpirun -n 8 python mpi_examples/sweep_on_subcommunicators.py

`swpa.sweep` does this for you. Split the world yourself when a point is more than one `simulate`.
"""

from mpi4py import MPI

import swpa_petsc as swpa

world = MPI.COMM_WORLD
teams = max(world.size // 2, 1)
team = world.Split(world.rank % teams)

rows = []
for bias in [0.25, 0.5, 0.75, 1.0][world.rank % teams :: teams]:
    ring = swpa.Ring(16, 7, bias=bias)
    result = swpa.simulate(ring, [1000], currents=[ring.bond(120)], comm=team)
    if team.rank == 0:
        rows.append((bias, result.currents[0, 0], swpa.Stationary(ring).lead_currents()[1]))

gathered = world.gather(rows)
if world.rank == 0:
    print("bias  current  Landauer")
    for row in sorted(sum(gathered, [])):
        print("{:4.2f}  {:.5f}  {:.5f}".format(*row))
