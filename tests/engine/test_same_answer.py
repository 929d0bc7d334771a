"""The answer does not depend on the output times, the rule of the steps, or the reuse of a period."""

import numpy as np
import pytest
from helpers import cases
from helpers.devices import build, values
from helpers.oracle import FiniteLeads
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.engine.ways import respond, reuse


def test_a_local_drive_in_a_long_device_against_long_leads():
    """Only the columns of the propagator near the gate are integrated anew."""
    size = 90
    device = -(np.eye(size, k=1) + np.eye(size, k=-1))
    leads = [
        ([[0]], np.array([[-1]]), -np.eye(1, size, k), bias)
        for k, bias in ((0, swpa.Step(0.3)), (size - 1, None))
    ]
    drives = [(swpa.Sine(0.8, 0.6), np.diag(1.0 * (np.arange(size) == 40)))]
    times, wanted = [3.0, 17.0, 31.0], {"currents": [(44, 45), (80, 81)], "densities": [40]}
    expected = FiniteLeads(device, leads, drives, cells=50).measure(times, **wanted, mu=0, kT=0.2)
    system = build(sparse.csr_array(device), leads, drives)
    assert np.abs(values(swpa.simulate(system, times, **wanted, kT=0.2)) - expected).max() < 1e-5


def test_stepping_gives_what_one_call_gives():
    ring = swpa.Ring(8, 3, bias=0.5, gate=swpa.Sine(0.3, 0.5, start=4))
    times = [0, 0.1, 3.0, np.pi, 9.5, 10, 30]
    simulation = swpa.Simulation(ring, currents=[(1, 2)], densities=[4])
    looks = [values(simulation.advance(time)) for time in times]
    assert simulation.time == 30
    assert np.array_equal(np.vstack(looks), values(simulation.result()))
    assert np.abs(np.vstack(looks) - values(swpa.simulate(ring, times, [(1, 2)], [4]))).max() < 1e-6


def test_dense_output_agrees_with_sparse_output():
    ring = swpa.Ring(6, 3, bias=swpa.Sine(0.5, 1.0))
    times = np.linspace(0, 8, 4001)
    dense, few = (swpa.simulate(ring, own, [(0, 1)]).currents for own in (times, times[::500]))
    assert np.abs(dense[::500] - few).max() < 1e-7


@pytest.mark.parametrize("method", ["5dp", "6vr"])
def test_other_adaptive_methods_keep_the_tolerance(method):
    result, error = cases.run("bound_state", method=method)
    assert error < 1e-5
    assert result.info["ts_type"] == f"rk {method}"


@pytest.mark.parametrize("basis", [None, swpa.PaperBasis(8, equilibration=0)])
def test_reusing_a_periodic_drive_changes_nothing(monkeypatch, basis):
    """A plain function hides its period, so every step is integrated."""
    learnt, learn = [], reuse.learn
    monkeypatch.setattr(reuse, "learn", lambda *a: learnt.append(learn(*a)) or learnt[-1])
    wave = swpa.Sine(0.3, 0.21, start=2) + swpa.Sine(0.01, 0.42) + swpa.Step(0.1, start=9)

    def run(drive):
        ring = swpa.Ring(6, 3, bias=drive, gate=swpa.Step(0.4, start=390))
        return values(swpa.simulate(ring, np.arange(0, 400, 7.0), [ring.bond(8)], [4], basis=basis, tol=1e-4))

    with monkeypatch.context() as patch:  # it would outbid the reuse on so small a ring
        patch.setattr(respond.Respond, "bid", lambda *_: None)
        fast = run(wave)
    assert any(learnt)
    learnt.clear()
    assert np.abs(fast - run(lambda time: wave(time))).max() < 1e-5
    assert not learnt
