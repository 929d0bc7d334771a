"""The `swpa` command.

`main.py` parses the command line and calls the function that has the command's name. That function takes the
parsed options, and returns the exit code. A command on a run file goes through the same steps as the others:
it starts an `Invocation`, checks its input, checks its outputs by the rules of `overwriting.py`, works, and
has rank 0 write and print. So a mistake is refused before any time is spent.

Matplotlib and h5py are slow to load, so the modules that need them are imported where they are first used.
"""
