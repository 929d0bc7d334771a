"""Feedback finds the short pulses of its functions, and works and resumes in any energy unit."""

import numpy as np
import pytest
from helpers.loops import spinful_site, wire

import swpa_petsc as swpa


def dot(unit):
    return swpa.System([[0.3 * unit]], [swpa.Lead(0, -unit, -unit), swpa.Lead(0, -unit, -0.8 * unit)])


@pytest.mark.parametrize("basis", [swpa.ClosedBasis(), swpa.WindowBasis()])
def test_a_short_pulse_of_a_function_is_not_stepped_over(basis):
    """A capacitor that nothing discharges keeps the pulse's area."""
    counter = swpa.Feedback(state=[0.0], rate=lambda t, *_: 5.0 * (4.7 < t < 4.76))
    assert swpa.simulate(
        wire([0.3]), [12], feedback=counter, tol=1e-3, basis=basis
    ).feedback == pytest.approx(0.3, abs=1e-4)


def test_a_circuit_answers_a_short_pulse_of_its_source():
    box = swpa.Step(3.0, 7.85) - swpa.Step(3.0, 7.91)
    known, opaque = (
        swpa.simulate(wire([0.3]), [10], feedback=swpa.RC(0, source, 2.0, 3.0), tol=1e-4).feedback
        for source in (box, lambda t: box(t))
    )
    assert known > 0.01 and opaque == pytest.approx(known, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-21, 1e15])
def test_a_variable_may_be_a_number_or_an_energy_in_any_unit(unit):
    def variables(unit):
        feedback = swpa.Feedback(
            [swpa.LeadCurrent(0)],
            [0.0, 0.0],
            lambda t, y, current: [unit * (0.5 * unit - y[0] + current[0]), y[0]],
            {0: lambda t, y, _: y[0]},
        )
        return swpa.simulate(dot(unit), [3 / unit], feedback=feedback, tol=1e-4).feedback / [unit, 1]

    assert variables(unit) == pytest.approx(variables(1.0), abs=1e-4)


def test_a_setting_that_changes_its_own_reading_in_joules():
    def current(unit):
        device = unit * np.array([[0.2, -1], [-1, 0]])
        leads = [swpa.Lead(0, -unit, [[-unit, 0]], 0.8 * unit), swpa.Lead(0, -unit, [[0, -unit]])]
        bond = swpa.Feedback([swpa.Current([(0, 1)])], drives=[(lambda t, _, m: m[0], [[0, 1], [1, 0]])])
        system = swpa.System(device, leads)
        return swpa.simulate(system, [2 / unit], [(0, 1)], feedback=bond, tol=1e-3).currents / unit

    assert current(1e-21) == pytest.approx(current(1.0), abs=1e-3)


def test_a_changed_function_is_refused_in_joules(tmp_path):
    def begin(voltage, **more):
        gate = swpa.Feedback(biases={0: lambda *_: voltage})
        return swpa.Simulation(dot(1e-21), feedback=gate, tol=1e-2, **more)

    first = begin(1e-22)
    first.advance(1e21)
    first.save(tmp_path / "state.h5")
    with pytest.raises(swpa.InputError, match="a function of the feedback"):
        begin(2e-22, resume=tmp_path / "state.h5")


def test_a_resumed_spin_keeps_its_exchange_field(tmp_path):
    def begin(**more):
        spin = swpa.ClassicalSpin([0, 1], 0.8, [1, 0, 0], field=[0, 0, 0.5])
        return swpa.Simulation(spinful_site(0.2), densities=[0], feedback=spin, tol=1e-2, **more)

    first = begin()
    first.advance(1)
    first.save(tmp_path / "state.h5")
    resumed = begin(resume=tmp_path / "state.h5").advance(3).table().values
    assert resumed == pytest.approx(first.advance(3).table().values, abs=1e-3)
