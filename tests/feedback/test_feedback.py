"""Feedback against exact values, closed forms and dense calculations."""

import numpy as np
import pytest
from helpers import cases
from helpers.loops import LEAD_CURRENTS, PAULI, DenseLoop, spinful_site, wire
from scipy import sparse
from scipy.integrate import quad

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")


def by_hand(source, resistance, capacitance):
    return swpa.Feedback(
        watch=[swpa.LeadCurrent(0)],
        state=[0.0],
        rate=lambda t, state, measured: [((source - state[0]) / resistance + measured[0]) / capacitance],
        biases={0: lambda t, state, measured: state[0]},
        drives=[],
    )


@pytest.mark.parametrize("circuit", [by_hand, lambda **elements: swpa.RC(0, **elements)])
def test_the_reference_circuit(circuit):
    case = cases.read("beyond/circuit")
    feedback, expected = circuit(**case["circuit"]), case["expected"]
    result = swpa.simulate(
        cases.system_of(case), case["times"], observables=LEAD_CURRENTS, feedback=feedback, tol=1e-6
    )
    assert np.abs(result.columns() - expected["lead_currents"]).max() < 1e-6
    assert np.abs(result.feedback[:, 0] - expected["voltage"]).max() < 1e-5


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


@pytest.mark.parametrize(
    "circuit",
    [swpa.RC(0, 0.1, 2.0, 0.5), swpa.RLC(0, 0.1, 2.0, 1.0, 1.0), swpa.RC(0, swpa.Ramp(0.1, 5), 2.0)],
)
def test_a_perfect_wire_behind_a_resistor_is_a_voltage_divider(circuit):
    result = swpa.simulate(wire([0.0]), [50], observables=LEAD_CURRENTS, feedback=circuit, tol=1e-4)
    current = 0.1 / (2.0 + np.pi)  # the wire's resistance is h/2e²
    assert result.observables["right"][0] == pytest.approx(current, abs=2e-5)
    assert result.feedback[0] == pytest.approx(
        [np.pi * current, current][: result.feedback.shape[1]], abs=5e-5
    )


@pytest.mark.parametrize("parallel", [False, True])
def test_a_circuit_and_a_coulomb_kernel_against_long_leads(parallel):
    system = wire([0.3, -0.2, 0.1], contact=-0.8, positions=[0, 1, 3])
    source, times = swpa.Gaussian(0.9, 2, 1.5) + swpa.Sine(0.3, 0.9), [0, 2.5, 9, 17]
    distances = np.abs(np.subtract.outer([3, 0], [3, 0]))
    kernel, dense = 1.2 * np.exp(-distances / 4) / np.hypot(1, distances / 2), DenseLoop(system, 0.25)
    before = 2 * (np.abs(dense.psi[[2, 0]]) ** 2).sum(axis=1)

    def equations(time, z, psi):
        acted, (voltage, coil) = dense.static @ psi, z
        acted[dense.lead(0)] += voltage * psi[dense.lead(0)]
        acted[[2, 0]] += (kernel @ (2 * (np.abs(psi[[2, 0]]) ** 2).sum(axis=1) - before))[:, None] * psi[
            [2, 0]
        ]
        current, drop = -3.2 * np.vdot(psi[dense.first[0]], psi[0]).imag, source(time) - voltage
        slope = (coil + current + parallel * drop / 3) / 0.7, (drop - (not parallel) * 3 * coil) / 2
        return acted, slope, current

    variables, currents = dense.solve(equations, [0.1, -0.05], times)
    result = swpa.simulate(
        system,
        times,
        observables=LEAD_CURRENTS,
        kT=0.25,
        tol=1e-6,
        feedback=swpa.RLC(0, source, 3, 2, 0.7, parallel=parallel, voltage=0.1, current=-0.05),
        mean_field=swpa.Hartree(1.2, [2, 0], kernel=swpa.screened_coulomb(4, core=2)),
    )
    assert np.abs(result.observables["left"] - currents).max() < 1e-6
    assert np.abs(result.feedback - variables).max() < 1e-6
    assert result.feedback_labels == ["V(0)", "J(0)"]


def test_a_josephson_junction_in_a_circuit_against_long_leads():
    own, times = 0.15, [0, 2, 8]
    system = swpa.superconducting(wire([0.5], own), leads={0: (0.6, 0.8), 1: 0.6})
    dense, charge = DenseLoop(system, 0.25, cells=30), np.array([1, -1])
    first, contact = dense.first[0] + np.arange(2), -charge

    def equations(time, z, psi):
        acted, turned = dense.static @ psi, contact * np.exp(1j * charge * z[1])
        acted[first] += (turned - contact)[:, None] * psi[:2]
        acted[:2] += (turned - contact).conj()[:, None] * psi[first]
        excess = (np.abs(psi[:2]) ** 2 - np.abs(dense.psi[:2]) ** 2).sum(axis=1) @ charge
        acted[:2] += 0.8 * excess * charge[:, None] * psi[:2]
        current = 2 * (charge * turned * (psi[first].conj() * psi[:2]).sum(axis=1)).imag.sum()
        return acted, [((0.5 - z[0]) / 2 + current) / 1.5, z[0] + own], current

    variables, currents = dense.solve(equations, [0.0, 0.0], times)
    keywords = {"feedback": swpa.RC(0, 0.5, 2, 1.5), "mean_field": swpa.Hartree(0.8), "kT": 0.25, "tol": 1e-4}
    result = swpa.simulate(system, times, observables=LEAD_CURRENTS, **keywords)
    assert np.abs(result.observables["left"] - currents).max() < 1e-4 < 0.02 < abs(currents[0])
    assert np.abs(result.feedback[:, 0] - variables[:, 0]).max() < 1e-4


def test_a_precessing_spin_pumps_the_known_spin_current():
    """In the frame that turns with it, the two spins have chemical potentials that differ by ω."""
    exchange, omega, angle = 0.6, 0.3, 1.0
    direction = np.array([np.sin(angle), 0, np.cos(angle)])

    def flipped(energy):
        # m turns clockwise, so ↑ is lifted by ω/2 in that frame.
        speeds = np.sqrt(4 - (energy - np.array([1, -1]) * omega / 2) ** 2)
        green = np.linalg.inv(1j * np.diag(speeds) + exchange * np.tensordot(direction, PAULI, 1))
        return 4 * speeds.prod() * abs(green[0, 1]) ** 2

    pumped = quad(flipped, -omega / 2, omega / 2)[0] / (2 * np.pi)
    spin = swpa.ClassicalSpin([0, 1], exchange, direction, field=[0, 0, omega], length=np.inf)
    flow = swpa.OperatorCurrent(PAULI[2], [0, 1], [(0, 0, 0), (0, 0, 1)])
    times = np.linspace(40, 60, 101)
    result = swpa.simulate(spinful_site(), times, observables={"z": flow}, feedback=spin, tol=1e-4)
    turned = np.sin(angle) * np.exp(-1j * omega * times)
    assert np.abs(result.feedback @ [1, 1j, 0] - turned).max() < 1e-7
    # Each flip carries σ_z = 2, of which each lead takes half. The spin gives up its tilt.
    mean = np.average(result.observables["z"], weights=np.hanning(len(times)))
    assert mean == pytest.approx(-pumped, rel=3e-3)


def test_a_spin_and_the_electrons_conserve_their_angular_momentum():
    hopping = np.kron(-np.eye(4, k=1) - np.eye(4, k=-1), np.eye(2))
    system = swpa.System(hopping + np.kron(np.eye(4), 0.5 * PAULI[2]), spin=1)
    spin = swpa.ClassicalSpin([2, 3], 0.9, [1, 0, 0.3], length=1.5, anisotropy=0.2, field=[0, 0, 0.1])
    total = {"z": swpa.Operator(np.kron(np.eye(4), PAULI[2] / 2))}
    result = swpa.simulate(system, np.arange(9), observables=total, feedback=spin, mu=0.5, tol=1e-7)
    assert np.ptp(result.observables["z"] + 1.5 * result.feedback[:, 2]) < 1e-7
    assert np.ptp(result.feedback[:, 2]) > 5e-3


def test_gilbert_damping_turns_a_free_spin_into_its_field():
    spin = swpa.ClassicalSpin([0, 1], 0.0, [1, 0, 0], field=[0, 0, swpa.Step(0.8, start=1)], damping=0.5)
    result = swpa.simulate(swpa.System(np.eye(2), spin=1), [1, 3, 6], feedback=spin)
    turned = 0.8 * np.array([0, 2, 5]) / 1.25
    assert result.feedback[:, 2] == pytest.approx(np.tanh(0.5 * turned), abs=1e-7)
    assert result.feedback @ [1, 1j, 0] == pytest.approx(
        np.exp(-1j * turned) / np.cosh(0.5 * turned), abs=1e-7
    )


def test_holes_change_nothing_without_a_gap():
    hopping = np.kron(-np.eye(2, k=1) - np.eye(2, k=-1), np.eye(2)) + np.kron(
        np.diag([1, 0]), 0.4 * PAULI[1] + 0.7 * np.eye(2)
    )
    normal = swpa.System(hopping, spin=1, sites={"a": [0, 1], "b": [2, 3]})
    keywords = {
        "densities": ["a"],
        "feedback": swpa.ClassicalSpin(["b"], 1.1, [1, 1, 0], field=[0, 0.2, 0.5]),
        "mean_field": swpa.Hartree(sites=["a", "b"], kernel=sparse.csr_matrix([[2, 0.5], [0.5, 1]])),
        "kT": 0.3,
    }
    plain, doubled = (
        swpa.simulate(system, [0, 3, 6], **keywords).table().values
        for system in (normal, swpa.superconducting(normal, doubled=True))
    )
    assert np.abs(plain - doubled).max() < 1e-5 < 1e-3 < np.ptp(plain, axis=0).min()


def test_a_watched_charge_is_a_capacitor():
    """Three ways to say that a floating lead is lifted by the charge that it has taken."""
    system, times = wire([0.2], drives=[(0.8, [[1.0]])]), [0, 2, 5]
    counted = swpa.Feedback([swpa.ChargePassed(0)], biases={0: lambda t, _, measured: measured[0] / 0.5})
    first, second = (
        swpa.simulate(system, times, observables={"q": swpa.ChargePassed(0)}, feedback=feedback, tol=1e-4)
        for feedback in (counted, swpa.RC(0, 0, np.inf, 0.5))
    )
    assert first.observables["q"] == pytest.approx(second.observables["q"], abs=1e-7)
    assert second.feedback[:, 0] == pytest.approx(second.observables["q"] / 0.5, abs=1e-9)
    assert second.feedback[1, 0] > 0.02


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


def test_other_units_give_the_same_circuit():
    def run(unit):
        leads = [swpa.Lead(0, -unit, -unit), swpa.Lead(0, -unit, -unit)]
        circuit = swpa.RLC(0, 0.5 * unit, 0.3, 0.2 / unit, 0.1 / unit)
        result = swpa.simulate(swpa.System(0.2 * unit, leads), [3 / unit], feedback=circuit, tol=1e-3)
        return result.feedback / unit

    assert run(1e-6) == pytest.approx(run(1.0), abs=1e-5)


def test_a_fast_circuit_follows_its_resistor():
    """Trial steps overshoot by far here, and must leave no trace."""
    system, source = wire([0.0]), swpa.Ramp(0.5, 1.0)
    fast, instant = (
        swpa.simulate(system, [1.5], observables=LEAD_CURRENTS, feedback=swpa.RC(0, source, 1.0, c), tol=1e-3)
        for c in (1e-3, 0.0)
    )
    assert fast.columns() == pytest.approx(instant.columns(), abs=2e-4)
