"""The window basis: a small Hermitian model of the energies near mu, for large devices."""
