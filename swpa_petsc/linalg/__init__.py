"""The only layer that touches petsc4py and MPI."""
