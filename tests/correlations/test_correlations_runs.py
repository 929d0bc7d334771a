"""Green functions and noise in the window basis, on several ranks, and from run files."""

import numpy as np
import pytest
from helpers import cases
from helpers.launch import python

import swpa_petsc as swpa
from swpa_petsc.cli.main import main

RUN = """
tol = 1e-3
mu = 0.3
kT = 0.05
[ring]
size = 6
drain = 3
[bias]
kind = "gaussian"
amplitude = 0.5
centre = 4
width = 2
[time]
end = 12
step = 1
[observe]
charge_variance = [1]
excess_covariance = [[0, 1]]
green = [1, 8]
"""
RANKS = """
import sys
import numpy as np
import swpa_petsc as swpa
from mpi4py import MPI

system = swpa.System([[0.4]], [swpa.Lead(0, -1, -0.7, 0.3), swpa.Lead(0, -1, -1)])
observables = {"a": swpa.ChargeCovariance(0, 1), "b": swpa.ChargeVariance(1, excess=True)}
times, found = [0.0, 2, 50, 51, 3000], []
for k, ranks in enumerate([{"comm": MPI.COMM_SELF}, {"groups": 1}, {"groups": 2}]):
    settings = {"tol": 1e-2, "basis": swpa.ClosedBasis(), **ranks}
    run, path = swpa.Simulation(system, observables=observables, **settings), f"{k}.h5"
    run.advance(times[:3])
    if k:
        run.save(path)
        run = swpa.Simulation(system, observables=observables, resume=path, **settings)
    run.advance(times[3:])
    functions = swpa.green(system, times, [0], **settings)
    parts = run.result().table().values, functions.lesser, functions.greater
    found.append(np.concatenate(parts, axis=None))
functions.save("green.h5")
assert np.array_equal(swpa.load("green.h5").times, times)
differences = MPI.COMM_WORLD.gather(np.abs(np.array(found) - found[0]).max())
if differences:
    print(max(differences), np.abs(found[0]).max())
"""


def test_the_reference_values_in_the_window():
    case = cases.read("beyond/correlations")
    system, settings = cases.system_of(case), {"mu": case["mu"], "tol": 1e-5, "basis": swpa.WindowBasis()}
    times, expected = (
        case["times"][:3],
        {key: np.array(values)[:3] for key, values in case["expected"].items()},
    )
    functions = swpa.green(system, times, case["orbitals"], **settings)
    for key in ("lesser", "greater"):
        assert np.abs(getattr(functions, key) - expected[key][:, :3] @ [1, 1j]).max() < 1e-5
    observables = {"0": swpa.ChargeVariance(0), "1": swpa.ChargeVariance(1)}
    result = swpa.simulate(system, times, observables=observables, **settings)
    assert result.info["basis"] == functions.info["basis"] == "window"
    assert np.abs(result.table().values - expected["charge_variance"]).max() < 1e-5


def test_a_warm_window_that_is_resumed_and_outgrown(tmp_path):
    system = swpa.Ring(6, 3, bias=swpa.Gaussian(0.05, 12, 4))
    observables = {"a": swpa.ChargeCovariance(0, 1), "b": swpa.ChargeVariance(1, excess=True)}
    settings, times = {"observables": observables, "mu": -0.4, "kT": 0.02, "tol": 1e-4}, [5, 15, 20, 45]
    closed = swpa.simulate(system, times, basis=swpa.ClosedBasis(), **settings)
    settings["basis"] = swpa.WindowBasis(horizon=25)
    run = swpa.Simulation(system, end=25, **settings)
    run.advance(times[:2])
    run.save(tmp_path / "state.h5")
    run = swpa.Simulation(system, resume=tmp_path / "state.h5", **settings)
    assert run.advance(times[2]).table().values == pytest.approx(closed.table().values[2:3], abs=1e-4)
    run.advance(times[3])
    assert run.result().table().values == pytest.approx(closed.table().values, abs=1e-4)


def test_two_ranks_give_the_numbers_of_one(tmp_path):
    difference, size = map(float, python("-c", RANKS, ranks=2, cwd=tmp_path).stdout.split())
    assert difference < 1e-4 * size


def test_from_a_run_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ring.toml").write_text(RUN)
    assert main(["run", "ring.toml", "--out", "noise.h5"]) == 0
    assert main(["green", "ring.toml", "--checkpoint", "state.h5"]) == 0
    ring, times = swpa.Ring(6, 3, bias=swpa.Gaussian(0.5, 4, 2)), np.arange(13.0)
    settings = {"mu": 0.3, "kT": 0.05, "tol": 1e-3}
    observables = {
        "charge_variance_1": swpa.ChargeVariance(1),
        "excess_covariance_0_1": swpa.ChargeCovariance(0, 1, excess=True),
    }
    for name, values in swpa.simulate(ring, times, observables=observables, **settings).observables.items():
        assert swpa.load("noise.h5").observables[name] == pytest.approx(values, abs=1e-9)
    stored = swpa.load("ring-green.h5")
    assert stored.labels == ["1", "8"]
    assert stored.lesser == pytest.approx(
        swpa.green(ring, times, [0, (1, 1, 0)], **settings).lesser, abs=1e-9
    )
    (tmp_path / "bad.toml").write_text(RUN.replace("[[0, 1]]", "[0, 1]"))
    with pytest.raises(swpa.InputError, match="must list pairs of leads"):
        swpa.RunFile("bad.toml")
