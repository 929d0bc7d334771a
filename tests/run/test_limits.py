"""What cannot fit is refused at once, PETSc's options work or are refused, and estimates are fair."""

import json
import resource
import subprocess
import sys

import numpy as np
import pytest
from helpers import launch
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.linalg import runtime
from swpa_petsc.numerics import memory
from swpa_petsc.numerics.memory import machine_memory

LEVEL = swpa.System(0.3, [swpa.Lead(0, -1, -0.6, bias=0.5)])


def density():
    return swpa.simulate(LEVEL, [1.0, 4.0], densities=[0], tol=1e-3).densities


@pytest.fixture
def options():
    """Sets PETSc's options for one test."""
    database, names = runtime.petsc().Options(), []

    def put(name, value):
        names.append(name)
        database.setValue(name, value)

    yield put
    for name in names:
        database.delValue(name)


@pytest.mark.parametrize(
    "option",
    [
        "ts_exact_final_time stepover",
        "ts_exact_final_time interpolate",
        "ts_adapt_dt_min 0.9",
        "ts_max_time 2",
        "ts_max_steps 3",
        "ts_init_time 1",
        "ts_type pseudo",
        "ts_rk_type none",
        "ts_mistyped 1",
    ],
)
def test_an_option_that_would_change_the_answer_is_refused_by_name(options, option):
    options(*option.split())
    with pytest.raises(swpa.InputError, match=f"-{option}"):
        density()


@pytest.mark.parametrize("option", ["ts_exact_final_time matchstep", "ts_adapt_dt_max 0.3", "ts_rk_type 5dp"])
def test_other_options_leave_the_answer(options, option):
    expected = density()
    options(*option.split())
    assert density() == pytest.approx(expected, abs=1e-4)


def test_petscs_own_switches_are_accepted(tmp_path):
    (tmp_path / "run.toml").write_text(
        "bias = 0.5\ntol = 1e-3\nring = { size = 5, drain = 3 }\n"
        "observe = { currents = [[1, 2]] }\ntime = { end = 4, step = 2 }"
    )
    done = launch.swpa_command("-fp_trap", "run", "-on_error_abort", "run.toml", cwd=tmp_path)
    assert "at t = 4" in done.stdout


def test_no_end_time_has_a_special_meaning_to_petsc():
    """From PETSc 3.22 on, the end times −1, −2 and −3 stand for its defaults."""

    def current(times):
        basis = swpa.PaperBasis(4, equilibration=4)
        return swpa.simulate(swpa.Ring(5, 3, bias=0.5), times, [(0, 1)], basis=basis).currents[-1]

    assert current([-3.0, -2.0, -1.0, 2.0]) == pytest.approx(current([2.0]), abs=1e-6)


def test_too_many_output_times_are_refused_before_they_are_read():
    with pytest.raises(swpa.InputError, match="output times"):
        swpa.simulate(LEVEL, range(10**8), densities=[0])


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 3e8, "slurm/job_7/step_0/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/slurm/uid_1/job_7", {"memory/slurm/uid_1/job_7/memory.limit_in_bytes": 3e8}),
        ("0::/outside/the/container", {"memory.max": 3e8, "another_job/memory.max": 1e8}),
    ],
)
def test_the_limit_of_this_processs_control_group_counts(tmp_path, membership, files):
    texts = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, text in {**texts, "proc/self/cgroup": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory(tmp_path) == 3e8


def test_a_run_beyond_ulimit_is_refused():
    def limited():
        resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)

    script = "import swpa_petsc as s; s.simulate(s.Ring(16, 7), [1], [(0, 1)], basis=s.PaperBasis(2000))"
    done = launch.python("-c", script, preexec_fn=limited, check=False, env={"OPENBLAS_NUM_THREADS": "1"})
    assert "ulimit" in done.stderr.splitlines()[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_memory_estimate_counts_the_table_of_psi():
    script = """
import json, re, numpy as np, swpa_petsc as swpa
from helpers import ribbons
from swpa_petsc.bases.problem import Problem
from swpa_petsc.run.runner import Runner
system = ribbons.biased(ribbons.hall_bar(2, 200, 0, 0.3, 0), 0.3)
problem = Problem(system, densities=range(400), tol=1e-3, basis=swpa.ClosedBasis(), end=20, outputs=5)
runner = Runner(problem)
list(runner.steps(np.linspace(4, 20, 5)))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps([runner.estimate.memory, peak]))
"""
    estimate, peak = json.loads(launch.python("-c", script, env={"OPENBLAS_NUM_THREADS": "1"}).stdout)
    assert estimate == pytest.approx(peak, rel=0.3)


def test_ranks_are_counted_by_mpi_and_arrays_travel_as_buffers():
    script = """
import numpy as np
from mpi4py.util import pkl5
from swpa_petsc.linalg.ranks import Ranks, communicator, ranks_on_machine
world = communicator()
assert ranks_on_machine(world) == 2
pkl5._bigmpi.blocksize = 1024  # stands in for the 2 GiB at which a message is cut
array = np.arange(10_000) * (1j + world.rank)
assert np.array_equal(Ranks(world, 2).across.allgather(array)[1], np.arange(10_000) * (1j + 1))
assert isinstance(Ranks(world, 2).across, pkl5.Intracomm)
"""
    misleading = ["env", "-u", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_NTASKS_PER_NODE=1", sys.executable]
    subprocess.run(
        ["mpirun", "-n", "2", *misleading, "-c", script], env=launch.environment(), check=True, timeout=120
    )


def test_a_run_is_not_repeated_with_a_function_that_has_changed():
    """A wall that is taken down makes the run start again, which needs the past as it was."""
    gate = [0.2]
    device, drives = np.array([[0, -1], [-1, 80.0]]), [(lambda t: gate[0], np.diag([0, 1]))]
    run = swpa.Simulation(swpa.System(device, [swpa.Lead(0, -1, [[-1, 0]])], drives), densities=[0], tol=1e-2)
    run.advance(1)
    gate[0] = -80
    with pytest.raises(swpa.RunError, match="no longer gives"):
        run.advance(2)
    assert run.result().times.tolist() == [1]


@pytest.fixture(scope="module")
def computed():
    ring = swpa.Ring(4, 3, bias=0.5)
    result = swpa.simulate(ring, np.linspace(0, 1, 60), densities=range(4), tol=1e-2)
    return result, swpa.green(ring, np.linspace(0, 1, 30), [0], tol=1e-2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda result, green: green.spectral_function(range(10**10)), "too many"),
        (lambda result, green: green.occupation(np.zeros(10**6)), "GB of memory"),
        (lambda result, green: swpa.plots.animate(result, frames=10**12, dpi=600), "60 frames.*GB of memory"),
        (
            lambda result, green: swpa.plots.save(swpa.plots.draw_result(result), "r.png", 5000),
            "GB of memory",
        ),
        (lambda result, green: swpa.plots.animate(result, dpi=10**5), "cannot be drawn"),
        (lambda result, green: swpa.plots.draw_system(LEVEL, cells=10**9), "cells must be"),
        (lambda result, green: swpa.Ring(10**10, 3), "GB of memory"),
        (lambda result, green: swpa.System(sparse.coo_matrix((10**10, 10**10))), "GB of memory"),
        (lambda result, green: swpa.Lead(*[sparse.eye(10**5)] * 3), "orbitals a cell"),
        (lambda result, green: swpa.simulate(LEVEL, [1], densities=range(10**10)), "densities: a list"),
        (lambda result, green: swpa.Stationary(LEVEL).bands(0, range(10**10)), "GB of memory"),
        (lambda result, green: swpa.simulate(LEVEL, [1], dt=1e-15), "never end"),
        (
            lambda result, green: swpa.simulate(
                swpa.Ring(4, 3), [1], basis=swpa.PaperBasis(2, equilibration=1e17)
            ),
            "years",
        ),
    ],
)
def test_sizes_beyond_all_memory_or_time_are_refused(computed, monkeypatch, call, cause):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e9 + memory.resident_memory())
    with pytest.raises(swpa.InputError, match=cause):
        call(*computed)
