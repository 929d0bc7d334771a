"""Carries out a run: chooses the basis, builds the engine, steps it, and saves and resumes its state.

`simulation.py` is what users call. It hands a `Problem` to the `Runner` of `runner.py`, which uses the
other files.
"""
