"""Families of runs: sweeps over any input, and convergence studies, which are sweeps over one setting."""
