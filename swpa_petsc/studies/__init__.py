"""Families of runs: sweeps and convergence studies."""
