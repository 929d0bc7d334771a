"""The ranks of a run write its pictures once."""

from helpers import launch

SCRIPT = """
import os, time, swpa_petsc as swpa
from swpa_petsc.linalg.runtime import mpi
comm, ring = mpi().COMM_WORLD, swpa.Ring(4, 3, bias=0.5)
result = swpa.simulate(ring, [0, 1], densities=range(4), tol=1e-1)
rename = os.replace
os.replace = lambda old, new: (print(comm.rank, os.path.basename(new), flush=True), rename(old, new))
figure = swpa.plots.draw_result(result)
for name in ("r.png", "r.pdf", "r.svg", "r.gif"):
    if comm.rank == 1:
        comm.Barrier()  # so that it comes late
    if name == "r.gif":
        swpa.plots.animate(result, name, dpi=30)
    else:
        swpa.plots.save(figure, name, dpi=30)
    if comm.rank == 0:
        comm.Barrier()
if comm.rank == 1:
    swpa.plots.save(swpa.plots.draw_system(ring), "own.png", dpi=30)
"""


def test_the_picture_of_a_result_is_written_once_and_any_rank_may_save_its_own(tmp_path):
    done = launch.python("-W", "error::RuntimeWarning", "-c", SCRIPT, ranks=2, cwd=tmp_path)
    assert sorted(done.stdout.splitlines()) == ["0 r.gif", "0 r.pdf", "0 r.png", "0 r.svg", "1 own.png"]
