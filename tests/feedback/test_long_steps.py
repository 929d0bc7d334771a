"""Feedback in the window, against the closed basis."""

import numpy as np
import pytest
from helpers.loops import LEAD_CURRENTS, spinful_site, wire

import swpa_petsc as swpa

TIMES, TOL = np.linspace(0, 70, 15), 1e-4
PULSE = swpa.Gaussian(0.05, 36, 11)
OBSERVED = {**LEAD_CURRENTS, "passed": swpa.ChargePassed(1)}


def both(system, times=TIMES, **keywords):
    """The result in the window, and its largest error in a current or a variable."""
    window, closed = (
        swpa.simulate(system, times, observables=OBSERVED, basis=basis, tol=TOL, **keywords)
        for basis in (swpa.WindowBasis(), swpa.ClosedBasis())
    )
    errors = np.abs(window.table().values - closed.table().values).max(axis=0)
    assert np.abs(closed.observables["left"]).max() > 30 * TOL
    assert errors[2] < 5 * TOL  # the charge collects the error of the current over some 50 time units
    return window, np.delete(errors, 2).max()


def test_a_circuit_far_faster_than_the_steps_and_a_mean_field():
    window, error = both(wire([0.3, -0.2]), feedback=swpa.RC(0, PULSE, 3, 0.3), mean_field=swpa.Hartree(1.0))
    assert error < TOL and window.info["ts_steps"] < 80


def test_a_junction_in_a_circuit():
    junction = swpa.superconducting(wire([0.5]), leads={0: 0.1, 1: 0.1})
    _, error = both(junction, TIMES[:9], feedback=swpa.RC(0, PULSE, 2, 5))
    assert error < TOL


def test_a_spin_under_a_current():
    spin = swpa.ClassicalSpin([0, 1], 0.03, [0, 0, 1], field=[PULSE, 0, 0.02], damping=0.1, length=0.1)
    window, error = both(spinful_site(0.2, PULSE), TIMES[:11], feedback=spin)
    assert error < TOL and np.ptp(window.feedback[:, 2]) > 0.1


def test_the_window_widens_for_a_drive_that_no_guess_foresaw():
    """The gate swings with the charge passed, which the guess takes as 0."""
    system = wire([0.3], 0.2 * PULSE)
    gate = swpa.Feedback(
        [swpa.ChargePassed(1)], drives=[(lambda t, _, m: 0.3 * m[0] * np.sin(0.8 * t), [[1.0]])]
    )
    window, closed = (
        swpa.simulate(system, TIMES, densities=[0], basis=basis, tol=TOL, feedback=gate)
        for basis in (swpa.WindowBasis(), swpa.ClosedBasis())
    )
    assert window.info["rebuilds"] and np.abs(window.densities - closed.densities).max() < TOL
    with pytest.warns(swpa.ToleranceWarning, match="window"):
        swpa.simulate(system, TIMES, densities=[0], basis=swpa.WindowBasis(0.5), tol=TOL, feedback=gate)


@pytest.mark.parametrize("basis", [swpa.WindowBasis(), swpa.ClosedBasis()])
def test_a_feedback_that_watches_or_sets_nothing(basis):
    def run(bias, feedback):
        keywords = {"observables": LEAD_CURRENTS, "basis": basis, "tol": 1e-3, "feedback": feedback}
        return swpa.simulate(wire([0.3], bias), TIMES[:9], **keywords).columns()

    plain = run(PULSE, None)
    assert run(None, swpa.Feedback(biases={0: lambda t, *_: PULSE(t)})) == pytest.approx(plain, abs=2e-4)
    assert run(PULSE, swpa.Feedback()) == pytest.approx(plain, abs=2e-4)


def test_a_run_in_the_window_keeps_its_outputs_and_resumes(tmp_path):
    last = [np.inf]
    circuit = swpa.Feedback(
        [swpa.LeadCurrent(0)],
        [0.0],
        lambda t, y, m: ((PULSE(t) - y) / 4 + m) / 5 if t < last[0] else None,
        {0: lambda t, y, m: y[0]},
    )
    keywords = {"observables": OBSERVED, "feedback": circuit, "basis": swpa.WindowBasis(), "tol": TOL}
    whole = swpa.simulate(wire([0.3]), TIMES, **keywords)
    run, last[0] = swpa.Simulation(wire([0.3]), end=70, **keywords), 48.0
    with pytest.raises(swpa.InputError, match="rate.*t = (48|49|5)") as caught:
        run.advance(TIMES)
    assert caught.value.result.times.tolist() == TIMES[:10].tolist()
    run.save(tmp_path / "state.h5")
    last[0] = np.inf
    resumed = swpa.Simulation(wire([0.3]), resume=tmp_path / "state.h5", **keywords)
    resumed.advance(TIMES[10:])
    assert resumed.result().table().values == pytest.approx(whole.table().values, abs=TOL)
