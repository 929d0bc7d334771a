"""Circuits against exact values, closed forms and dense calculations."""

import numpy as np
import pytest
from helpers import cases
from helpers.loops import LEAD_CURRENTS, DenseLoop, wire

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem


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


def test_a_circuit_answers_a_short_pulse_of_its_source():
    box = swpa.Step(3.0, 7.85) - swpa.Step(3.0, 7.91)
    known, opaque = (
        swpa.simulate(wire([0.3]), [10], feedback=swpa.RC(0, source, 2.0, 3.0), tol=1e-4).feedback
        for source in (box, lambda t: box(t))
    )
    assert known > 0.01 and opaque == pytest.approx(known, abs=1e-4)


def test_the_guess_solves_the_circuit_without_its_device():
    junction = swpa.superconducting(wire([0.0], 0.2), leads={0: 0.5})
    times = np.linspace(0, 9, 50)
    voltage = 0.4 * (1 - np.exp(-times / 2))
    phase = 0.6 * times - 2 * voltage
    for system, expected in (
        (wire([0.0], 0.2), [0.2 + voltage]),
        (junction, [np.cos(phase) - 1, np.sin(phase)]),
    ):
        problem = Problem(system, feedback=swpa.RC(0, 0.4, 1.0, 2.0), end=4)
        guessed = problem.forecast(times)[:, problem.live_terms]
        assert np.abs(guessed.T - expected).max() < 1e-8
