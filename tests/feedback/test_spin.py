"""The classical spin against closed forms and conservation laws."""

import numpy as np
import pytest
from helpers.loops import PAULI, spinful_site
from scipy import sparse
from scipy.integrate import quad

import swpa_petsc as swpa

pytestmark = pytest.mark.filterwarnings("ignore:The system has no leads")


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
