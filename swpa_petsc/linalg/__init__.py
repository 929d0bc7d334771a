"""The only layer that touches petsc4py and MPI: ranks, products, factorisations and the TS types."""
