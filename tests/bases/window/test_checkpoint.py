"""A run in the window is resumed in the very same model, on any number of ranks."""

import numpy as np
import pytest
from bases.window.cases import CLOSED, PULSE, WHOLE_BAND, WINDOW, dot, wire
from helpers.launch import python

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")


def test_going_past_the_horizon_and_resuming(tmp_path):
    system, wanted = (
        wire(5, swpa.Ramp(0.04, 40)),
        {"densities": [2], "observables": {"Q": swpa.ChargePassed(1)}},
    )
    truth = swpa.simulate(system, [20, 35, 120], basis=CLOSED, tol=1e-6, **wanted)
    run = swpa.Simulation(system, basis=WINDOW, end=40, **wanted)
    run.advance([20])
    run.save(tmp_path / "state.h5")
    resumed = swpa.Simulation(system, basis=WINDOW, resume=tmp_path / "state.h5", **wanted)
    for simulation in (run, resumed):
        simulation.advance([35])
        assert not simulation.result().info["rebuilds"]
        simulation.advance([120])
        result = simulation.result()
        assert "planned up to t = 40" in result.info["rebuilds"][0]
        assert np.abs(result.densities - truth.densities).max() < 1e-5
        assert np.abs(result.observables["Q"] - truth.observables["Q"]).max() < 1e-4


def test_a_window_that_was_chosen_unasked_is_resumed_unasked(tmp_path, monkeypatch):
    monkeypatch.setattr(costs.choice, "QUICK", 0.0)
    monkeypatch.setattr(costs.choice, "CAUTION", 1e-6)
    system, wanted = dot(swpa.Gaussian(0.03, 18, 4)), {"densities": [0], "tol": 1e-4, "end": 30}
    run = swpa.Simulation(system, **wanted)
    assert run.advance(18).info["basis"] == "window"
    run.save(tmp_path / "state.h5")
    resumed = swpa.Simulation(system, **wanted, resume=tmp_path / "state.h5")
    assert resumed.advance(22).densities == pytest.approx(run.advance(22).densities, abs=1e-5)


def test_the_stored_keys_are_those_of_the_file_format():
    stored = WHOLE_BAND.build(Problem(dot(PULSE), densities=[0], tol=1e-3, end=20, basis=WHOLE_BAND)).stored()
    assert {name: " ".join(sorted(group)) for name, group in stored.items()} == {
        "model": "charges directions doubt energies hamiltonian misfit offset overlap shifts terms unrest "
        "weights",
        "demand": "bounds distances excess high horizon kT low mu unit",
        "facts": "allowed escaped history last past shift two_time",
    }


ON_RANKS = """
import sys, numpy as np, swpa_petsc as swpa
from helpers import ribbons
swpa.costs.window.LARGE_PART = 10
system = ribbons.biased(ribbons.graphene(4, 12, 0.1, 0.1), swpa.Gaussian(0.05, 27, 6))
wanted = dict(currents=system.bonds()[:1], densities=[1, 9], mu=0.3, tol=2e-5, end=45)
wanted["basis"] = swpa.WindowBasis()
run = swpa.Simulation(system, **wanted, groups=int(sys.argv[1]), resume=sys.argv[2] or None)
if not sys.argv[2]:
    run.advance([0, 30])
    run.save("state.h5", overwrite=True)
assert run.advance([45]).info["shifts"]
np.save(f"columns-{sys.argv[3]}.npy", run.result().columns())
"""


def test_ranks_share_the_work_and_a_checkpoint(tmp_path):
    for name, ranks, groups, resume in (("one", None, 1, ""), ("two", 2, 2, ""), ("on", 3, 1, "state.h5")):
        python("-c", ON_RANKS, groups, resume, name, ranks=ranks, cwd=tmp_path)
    one, two, resumed = (np.load(tmp_path / f"columns-{name}.npy") for name in ("one", "two", "on"))
    assert np.ptp(one, axis=0).max() > 1e-3
    assert max(np.abs(two - one).max(), np.abs(resumed - one).max()) < 2e-5
