"""What cannot fit in memory or time is refused at once, and the estimate of memory is fair."""

import json
import resource
import sys

import numpy as np
import pytest
from helpers import launch
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.numerics import memory

LEVEL = swpa.System(0.3, [swpa.Lead(0, -1, -0.6, bias=0.5)])


def test_too_many_output_times_are_refused_before_they_are_read():
    with pytest.raises(swpa.InputError, match="output times"):
        swpa.simulate(LEVEL, range(10**8), densities=[0])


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
