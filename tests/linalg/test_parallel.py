"""Ranks, groups, builds of PETSc and its options change the route but not the answer."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import workload
from helpers.launch import python

from swpa_petsc.linalg import runtime


@pytest.fixture(scope="module")
def alone():
    return workload.run()[0]


def assert_same(path, alone):
    with np.load(path) as found:
        for name, expected in alone.items():
            assert np.abs(found[name] - expected).max() < 1e-6 * max(1, np.abs(expected).max()), name
        return dict(found)


@pytest.mark.parametrize(("ranks", "groups"), [(2, 1), (2, 2), (3, 1), (4, 2)])
def test_same_answer_on_any_grid_of_ranks(alone, tmp_path, ranks, groups):
    python(workload.__file__, tmp_path / "out.npz", groups, ranks=ranks)
    assert assert_same(tmp_path / "out.npz", alone)["groups"] == groups


@pytest.mark.parametrize("ranks", [None, 2])
def test_same_answer_with_real_scalars(alone, tmp_path, ranks):
    builds = sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    if not builds or not runtime.petsc().__file__.startswith("/usr/lib/"):  # others ignore PETSC_DIR
        pytest.skip("needs Debian's python3-petsc4py-real")
    python(workload.__file__, tmp_path / "out.npz", 1, ranks=ranks, env={"PETSC_DIR": str(builds[-1])})
    assert "float64" in str(assert_same(tmp_path / "out.npz", alone)["petsc"])


SCRIPT = """
import swpa_petsc as swpa
result = swpa.simulate(swpa.System(0.3, [swpa.Lead(0, -1, -0.6, bias=0.5)]), [1.0], densities=[0], tol=1e-4)
print("answer", result.densities[0, 0], result.info["ts_type"])
"""


def answer(done):
    return float(done.stdout.split("answer")[1].split()[0])


def test_petsc_options_reach_the_engine(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    plain = python(script, "-ts_monitor", "-log_view")
    for expected in ("TS dt", "TSStep", "MatMatMult", "SWPAMove"):
        assert expected in plain.stdout
    assert not plain.stderr
    for options in (["-ts_type", "cn", "-ts_dt", "0.01"], ["-ts_rk_type", "4"]):
        other = python(script, *options)
        assert other.stdout.strip().endswith(options[1])
        assert "is not tied to tol" in other.stderr
        assert answer(other) == pytest.approx(answer(plain), abs=1e-4)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "swpa.simulate(swpa.Ring(5, 3, bias=lambda t: 1 / (rank - 1 or t < 5)), [20], [(0, 1)])",
            "division by zero",
        ),
        ("s = swpa.Simulation(swpa.Ring(5, 3)); assert rank != 1, 'only here'; s.advance(20)", "only here"),
    ],
)
def test_an_error_on_one_rank_ends_them_all(body, message):
    setup = "import swpa_petsc as swpa; from mpi4py import MPI; rank = MPI.COMM_WORLD.rank; "
    done = python("-c", setup + body, ranks=2, check=False)
    assert done.returncode != 0
    assert message in done.stderr


def test_a_caller_can_pass_a_communicator():
    script = """
import swpa_petsc as swpa
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
system = swpa.System(0, [swpa.Lead(0, -1, -1, mu=0.2 * (1 + rank // 2)), swpa.Lead(0, -1, -1)])
team = MPI.COMM_WORLD.Split(rank // 2)
team = team.Create_cart([team.size])
result = swpa.simulate(system, [5], [(0, (1, 0, 0))], tol=1e-4, comm=team)
found = MPI.COMM_WORLD.gather(float(result.currents[0, 0]))
if rank == 0: print(*found)
"""
    found = [float(word) for word in python("-c", script, ranks=3).stdout.split()]
    assert found == pytest.approx(np.array([0.2, 0.2, 0.4]) / np.pi, abs=1e-4)


IDLE_RANKS = """
from mpi4py import MPI
import swpa_petsc as swpa
from helpers import ribbons
world, found = MPI.COMM_WORLD, []
wire = swpa.System(0, [swpa.Lead(0, -1, -1, mu=0.2), swpa.Lead(0, -1, -1)])
run = dict(system=wire, times=[2], currents=[(0, (1, 0, 0))], tol=1e-3)
if world.rank == 0:
    strip = ribbons.biased(ribbons.hall_bar(4, 100, 0, 0, 0), None)
    assert abs(swpa.Stationary(strip).transmission(0.1) - 4) < 1e-6
team = world.Split(int(world.rank < 2))
if world.rank < 2:
    found.append(swpa.sweep([run], comm=team)[0].currents[0, 0])
team.Free()
world.Barrier()
found.append(swpa.simulate(**run, groups=1).currents[0, 0])
found = world.reduce(found)
if world.rank == 0:
    print(*found)
"""


def test_idle_ranks_are_not_waited_for_and_may_join_later():
    found = [float(word) for word in python("-c", IDLE_RANKS, ranks=3).stdout.split()]
    assert found == pytest.approx([0.2 / np.pi] * 5, abs=1e-3)


def test_a_run_on_all_ranks_has_one_log():
    assert python("-c", SCRIPT, "-log_view", ranks=2).stdout.count("PETSc Performance Summary") == 1


FREED = """
import gc, swpa_petsc as swpa
from helpers import ribbons
from swpa_petsc.linalg import runtime
gc.disable()
ring = swpa.Ring(5, 3, bias=0.5)
strip = ribbons.biased(ribbons.hall_bar(4, 100, 0, 0.3, 0), swpa.Ramp(0.01, 300))
for system, end, settings in [
    (ring, 1, {}),
    (ring, 1, {"mean_field": swpa.Hartree(0.3)}),
    (strip, 400, {"mu": -2.5, "basis": swpa.WindowBasis()}),
]:
    comm = runtime.mpi().COMM_WORLD.Dup()
    swpa.simulate(system, [end], [(0, 1)], tol=1e-2, comm=comm, **settings)
    comm.Free()
swpa.Stationary(strip).transmission(0.3)
runtime.petsc().Log.view()
"""


def test_finished_calls_leave_no_petsc_object_behind():
    """PETSc's log counts the objects made and destroyed. It is read before the exit, which frees some."""
    log = python("-c", FREED, "-log_view", ":/dev/null").stdout
    counts = re.findall(r"(?m)^ *(Matrix|Preconditioner|TS) +(\d+) +(\d+)", log)
    assert {"Matrix", "TS"} <= {kind for kind, _, _ in counts}
    assert [(kind, made) for kind, made, _ in counts] == [(kind, freed) for kind, _, freed in counts]


def test_finished_runs_give_their_memory_back():
    script = """
import resource
import swpa_petsc as swpa
ring = swpa.Ring(16, 7, bias=0.5)
for _ in range(9):
    swpa.simulate(ring, [1], [ring.bond(120)], tol=1e-2)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    peaks = [int(word) for word in python("-c", script).stdout.split()]
    assert peaks[-1] < 1.15 * peaks[2]


def test_ranks_times_threads_stay_within_the_cores():
    script = """
import os, threadpoolctl, swpa_petsc as swpa
seen = set()
def bias(t):
    seen.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
    return 0.1
swpa.simulate(swpa.Ring(5, 3, bias=bias), [0.01], basis=swpa.PaperBasis(130, equilibration=0), tol=1e-2)
assert max(seen) <= max(os.cpu_count() // 2, 1), seen
"""
    python("-c", script, ranks=2, env={"OMPI_MCA_hwloc_base_binding_policy": "none"})


def test_a_missing_petsc_names_the_cure(tmp_path):
    script = (
        "import sys; sys.modules['petsc4py'] = None; import swpa_petsc as s; s.simulate(s.Ring(4, 3), [1])"
    )
    assert "apt-get install python3-petsc4py-complex" in python("-c", script, check=False).stderr
