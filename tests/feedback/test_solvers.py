"""The two solvers of a feedback agree, and follow PETSc's options."""

import re

import numpy as np
import pytest
from helpers import launch
from helpers.loops import LEAD_CURRENTS, wire

import swpa_petsc as swpa

ALTERNATING = swpa.Sine(0.3, 0.4)


def in_circuit(circuit, **keywords):
    return swpa.simulate(wire([0.2]), [4, 30], observables=LEAD_CURRENTS, feedback=circuit, **keywords)


@pytest.mark.parametrize("circuit", [swpa.RLC(0, ALTERNATING, 1, 10, 5), swpa.RC(0, ALTERNATING, 4)])
def test_relaxation_agrees_with_the_joint_vector(petsc_options, circuit):
    """The bare resistor is a loop so strong that relaxation needs the measured response."""
    relaxed = in_circuit(circuit, tol=1e-5)
    petsc_options("-ts_adapt_dt_max 2")  # less than a period, which relaxation cannot divide
    joint = in_circuit(circuit, tol=1e-5)
    assert relaxed.info["ts_steps"] < joint.info["ts_steps"] / 2
    assert relaxed.table().values == pytest.approx(joint.table().values, abs=1e-6)


@pytest.mark.parametrize("basis", [swpa.ClosedBasis(), swpa.PaperBasis(2, equilibration=1)])
def test_the_stiff_steps_are_refused_in_a_basis_of_trains(basis):
    with pytest.raises(swpa.InputError, match="magnus.*window basis"):
        swpa.simulate(
            wire([0.2]), [1], densities=[0], mean_field=swpa.Hartree(), basis=basis, method="magnus", tol=0.1
        )


@pytest.mark.filterwarnings("ignore:.*not tied to tol")
def test_an_implicit_type_is_refused(petsc_options):
    petsc_options("-ts_type cn")
    with pytest.raises(swpa.InputError, match="explicit method, not -ts_type cn"):
        in_circuit(swpa.RC(0, 0.1, 1, 1), tol=0.1)


@pytest.mark.filterwarnings("ignore:.*not tied to tol")
def test_a_failure_leaves_a_fixed_step_as_it_is():
    late = [np.nan]
    clock = swpa.Feedback(state=[0.0], rate=lambda t, *_: late[0] if t > 1.5 else 1.0)
    run = swpa.Simulation(wire([0.2]), feedback=clock, dt=0.25, tol=0.1, basis=swpa.ClosedBasis())
    with pytest.raises(swpa.InputError, match="NaN"):
        run.advance([1, 2])
    late[0], before = 1.0, run.result().info["ts_steps"]
    assert run.advance(2).info["ts_steps"] - before == 4


IN_WINDOW = """
import swpa_petsc as swpa
from helpers.loops import wire
circuit = swpa.RC(0, swpa.Gaussian(0.02, 40, 15), 1, 20)
result = swpa.simulate(wire([0.2]), [50], feedback=circuit, basis=swpa.WindowBasis(), tol=1e-4)
print("voltage", result.feedback[0, 0])
"""


def test_the_collocation_steps_follow_the_options():
    options = ["-ts_adapt_dt_max", "6", "-ts_adapt_monitor", "-ts_monitor", "-ts_view"]
    printed = launch.python("-c", IN_WINDOW, *options, ranks=2).stdout
    lengths = [float(word) for word in re.findall(r"radau-collocation.*accepted.*\+ +(\S+)", printed)]
    assert max(lengths) <= 6 and sum(lengths) == pytest.approx(50, abs=0.1)
    assert "RadauCollocation" in printed and "1 TS dt 6. time 6." in printed
    closed = swpa.simulate(
        wire([0.2]), [50], feedback=swpa.RC(0, swpa.Gaussian(0.02, 40, 15), 1, 20), tol=1e-4
    )
    assert float(re.search(r"voltage (\S+)", printed)[1]) == pytest.approx(closed.feedback[0, 0], abs=1e-4)
