"""A user's own functions: their jumps and pulses, their units, and settings that change their own reading."""

import numpy as np
import pytest
from helpers.loops import PAULI, wire

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")


def dot(unit):
    return swpa.System([[0.3 * unit]], [swpa.Lead(0, -unit, -unit), swpa.Lead(0, -unit, -0.8 * unit)])


def ignoring(function):
    return lambda t, state, measured: function(t)


@pytest.mark.parametrize(
    ("size", "times", "basis"),
    [
        (3, [-1, 0, 1.7, 2, 2.5, 7], None),  # an output at the jump
        (3, np.arange(0, 7, 0.04), None),  # read from interpolants, except around the jump
        (50, [0, 15, 25], None),  # only the columns within the light cone move
        (3, [-2, 0.5, 2.2], swpa.PaperBasis(4, equilibration=np.pi)),
    ],
)
def test_ignoring_what_is_measured_gives_the_plain_drive(size, times, basis):
    bond = np.zeros((size, size), complex)
    bond[0, 1], bond[1, 0] = 1j, -1j
    bias, flux, onsite = lambda t: 0.4 * np.sin(t) + 0.3 * (t >= 2), swpa.Sine(0.3, 0.7), np.zeros(size)
    observables = {"heat": swpa.EnergyCurrent(0), "passed": swpa.ChargePassed(1)}
    wanted = {"currents": [(0, 1)], "densities": [size // 2], "observables": observables, "basis": basis}
    feedback = swpa.Feedback([swpa.Density([0])], biases={0: ignoring(bias)}, drives=[(ignoring(flux), bond)])
    fed = swpa.simulate(wire(onsite, 0.2), times, **wanted, feedback=feedback)
    plain = swpa.simulate(wire(onsite, swpa.Step(0.2) + bias, [(flux, bond)]), times, **wanted)
    assert fed.feedback.shape == (len(times), 0)
    assert np.abs(fed.columns() - plain.columns()).max() < 2e-6 < 1e-3 < np.ptp(plain.currents)


@pytest.mark.parametrize("basis", [swpa.ClosedBasis(), swpa.WindowBasis()])
def test_a_short_pulse_of_a_function_is_not_stepped_over(basis):
    """A capacitor that nothing discharges keeps the pulse's area."""
    counter = swpa.Feedback(state=[0.0], rate=lambda t, *_: 5.0 * (4.7 < t < 4.76))
    assert swpa.simulate(
        wire([0.3]), [12], feedback=counter, tol=1e-3, basis=basis
    ).feedback == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize("gain", [0.5, -6.0])
def test_a_drive_may_change_the_current_that_it_measures(gain):
    """c = gain · I, where I = (1 − c) J with the J of the undriven bond; so c = gain J/(1 + gain J)."""
    system = swpa.System([[0, -1], [-1, 0]], drives=[(0.3, np.diag([1, -1]))])
    feedback = swpa.Feedback([swpa.Current([(0, 1)])], drives=[(lambda t, _, m: gain * m[0] / 3, PAULI[0])])
    undriven = {"J": swpa.Operator(2 * PAULI[1])}
    result = swpa.simulate(system, [0.1, 0.3, 0.5], [(0, 1)], observables=undriven, feedback=feedback)
    bare = result.observables["J"]
    assert result.currents[:, 0] == pytest.approx(bare / (1 + gain * bare / 3), abs=1e-9)
    assert np.abs(bare).max() > 0.1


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
