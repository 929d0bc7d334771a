"""Bad input, and functions that fail during a run."""

import math
import re

import numpy as np
import pytest
from helpers.loops import LEAD_CURRENTS, wire

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")


LEVELS = swpa.System([[0, -1], [-1, 0]])


GATE = np.diag([1.0, 0.0])


def still(t, state, measured):
    return 0.0


def after(time, late):
    return lambda t, state, measured: late() if t > time else [1.0]


def with_rate(rate, start=0.0):
    return swpa.Feedback(state=[start], rate=rate)


GROWING = swpa.Feedback(state=[1.0], rate=lambda t, y, _: 2 * y, drives=[(lambda t, y, _: y[0], GATE)])


@pytest.mark.parametrize(
    ("feedback", "kind", "words", "time"),
    [
        (with_rate(after(2.6, lambda: {}["key"])), KeyError, "rate.*KeyError", 2.6),
        (with_rate(after(2.6, lambda: math.sqrt(-1))), swpa.InputError, "rate.*ValueError", 2.6),
        (with_rate(after(2.6, lambda: [1.0, 2.0])), swpa.InputError, "rate.*wrong shape", 2.6),
        (with_rate(after(2.6, lambda: None)), swpa.InputError, "rate.*gave None", 2.6),
        (swpa.Feedback(drives=[(after(2.6, lambda: 1j), GATE)]), swpa.InputError, r"drives\[0\].*real", 2.6),
        (swpa.Feedback(drives=[(after(2.6, lambda: np.nan), GATE)]), swpa.InputError, "drives.*NaN", 2.6),
        (with_rate(lambda t, y, _: y**2, 1 / 2.6), swpa.RunError, "rate runs away", 2.6),
        (GROWING, swpa.RunError, r"drives\[0\] runs away.*rate", np.log(100) / 2),
        (with_rate(lambda t, y, _: -np.sign(y), 2.6), swpa.RunError, "rate.*chatters", 2.6),
    ],
)
def test_a_bad_function_is_named_with_the_time_and_nothing_is_lost(feedback, kind, words, time):
    with pytest.raises(kind, match=words) as caught:
        swpa.simulate(LEVELS, np.arange(6), densities=[0], feedback=feedback, tol=1e-3)
    assert time - 0.01 < float(re.search(r"at t = ([\d.]+\d)", str(caught.value))[1]) < time + 0.4
    kept = caught.value.result
    whole = swpa.simulate(LEVELS, [0, 1, 2], densities=[0], feedback=feedback, tol=1e-3)
    assert kept.times.tolist() == [0, 1, 2]
    assert kept.table().values == pytest.approx(whole.table().values, abs=1e-5)


def test_a_run_goes_on_once_its_function_is_mended(tmp_path):
    late = [None]
    feedback = swpa.Feedback(state=[0.0], rate=after(1.5, lambda: late), biases={0: lambda t, y, _: y[0] / 9})
    keywords = {"observables": LEAD_CURRENTS, "feedback": feedback, "tol": 1e-3}
    run = swpa.Simulation(wire([0.0]), **keywords)
    with pytest.raises(swpa.InputError, match="rate"):
        run.advance([1, 2, 3])
    run.save(tmp_path / "state.h5")
    late[0] = 1.0
    assert run.time == 1 and run.advance([2, 3]).feedback[:, 0] == pytest.approx([2, 3])
    whole = swpa.simulate(wire([0.0]), [1, 2, 3], **keywords)
    assert run.result().columns() == pytest.approx(whole.columns(), abs=1e-6)


def test_a_late_failure_is_found_after_many_periods_without_ts():
    def rate(t, state, measured):
        return (0.5 - state) / 4 + measured if t < 21.5 else np.inf

    circuit = swpa.Feedback([swpa.LeadCurrent(0)], [0.0], rate, {0: lambda t, state, _: state})
    with pytest.raises(swpa.InputError, match=r"rate returned NaN or infinity at t = 21\.5") as caught:
        swpa.simulate(wire([0.0]), [5, 21, 22, 40], feedback=circuit, tol=1e-3)
    assert caught.value.result.feedback[1:, 0] == pytest.approx([0.5 * np.pi / (4 + np.pi)], abs=2e-3)


def test_a_trial_step_may_leave_a_functions_domain():
    draining = with_rate(lambda t, y, _: -200 * math.sqrt(y[0]) ** 2, 1.0)
    result = swpa.simulate(LEVELS, [0.05], feedback=draining)
    assert result.feedback[0, 0] == pytest.approx(np.exp(-10), abs=1e-8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: swpa.Feedback(state=[0.0]), "needs a rate"),
        (lambda: swpa.Feedback(watch=[0]), "watch must list observables"),
        (lambda: swpa.Feedback(watch=[swpa.ChargeVariance(0)]), "cannot watch a variance"),
        (lambda: swpa.Feedback(state=[np.nan], rate=still), "NaN"),
        (lambda: swpa.Feedback(biases={0: 0.5}), r"biases\[0\] must be a function"),
        (lambda: swpa.Feedback(biases=[still]), "must map leads"),
        (lambda: swpa.Feedback(biases={2: still}), "lead"),
        (lambda: swpa.Feedback(drives=[(still, np.eye(3))]), "shape"),
        (lambda: swpa.Feedback(drives=[(still, [[0, 1], [0, 0]])]), "not Hermitian"),
        (lambda: swpa.Feedback(state=[0.0], rate=still, labels=["a", "b"]), "2 labels"),
        (lambda: swpa.Feedback(rates=still), "did you mean 'rate'"),
        (lambda: swpa.Feedback(biases={0: lambda t: t}), r"biases\[0\] at t = 0 failed.*TypeError"),
        (lambda: still, "must be a Feedback"),
        (lambda: swpa.RC(0, 1, 0, 1), "resistance must be greater than 0"),
        (lambda: swpa.RC(0, 1, np.inf), "needs a capacitance"),
        (lambda: swpa.RLC(0, 1, 1, -1, 1), "inductance"),
        (lambda: swpa.ClassicalSpin([0, 1], 1, [0, 0, 1]), "spin=1"),
        (lambda: swpa.ClassicalSpin([0, 1], 1, [0, 0, 0]), "not zero"),
        (lambda: swpa.Hartree(kernel=np.eye(3)), "kernel has shape"),
        (lambda: swpa.Hartree(kernel=swpa.screened_coulomb()), "positions"),
        (lambda: swpa.Hartree(sites=[0, 0], kernel=np.eye(2)), "twice"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(swpa.InputError, match=words):
        swpa.simulate(wire([0.0, 0.0]), [1], feedback=make(), tol=0.1)
