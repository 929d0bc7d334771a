"""The number of ranks must not matter: a case of another check is judged under mpirun."""

import pickle
import sys
import tempfile
from pathlib import Path

from helpers.launch import python

from .trial import judge

_SHARED = ("any_drive", "window_any_drive", "window_smooth_drive", "conserved_charge")


def several_ranks(trial):
    name, ranks = str(trial.random.choice(_SHARED)), int(trial.random.choice([2, 2, 3]))
    trial.notes.append(f"{name}:{trial.seed} on {ranks} ranks")
    with tempfile.TemporaryDirectory() as folder:
        python("-m", __name__, name, trial.seed, folder, ranks=ranks)
        trial.adopt(pickle.loads((Path(folder) / "verdict").read_bytes()))


CHECKS = {several_ranks: 0.5}

if __name__ == "__main__":
    from mpi4py import MPI

    verdict = judge(sys.argv[1], int(sys.argv[2]), folder=Path(sys.argv[3]))
    if MPI.COMM_WORLD.rank == 0:  # it alone gets the warnings
        (Path(sys.argv[3]) / "verdict").write_bytes(pickle.dumps(verdict))
