"""Errors of the steps and the ways that are small in one period, but that a bound state would collect."""

import numpy as np
import pytest
from helpers.oracle import evolve
from scipy.linalg import block_diag

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem
from swpa_petsc.engine.ways import Integrate, Respond, ReusePeriod
from swpa_petsc.run.runner import Runner

FLIP, SPLIT = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def beside_a_lead(molecule, drives, unit=1.0):
    """Two orbitals that no lead touches, so that two amplitudes solve them exactly, and a site on a lead."""
    drives = [(waveform, block_diag(matrix, 0)) for waveform, matrix in drives]
    return swpa.System(unit * block_diag(molecule, 0), [swpa.Lead(0, -unit, [[0, 0, -unit]])], drives)


def exact_density(molecule, drives, times):
    """Of orbital 0, with the lower level filled."""

    def derivative(time, psi):
        return -1j * (molecule + sum(waveform(time) * matrix for waveform, matrix in drives)) @ psi

    psi, found = np.linalg.eigh(molecule)[1][:, 0] + 0j, []
    for start, end in zip([0, *times], times):
        psi = evolve(derivative, psi, start, end)
        found.append(2 * abs(psi[0]) ** 2)
    return np.array(found)


def density_by(way, system, times, tol):
    """Of orbital 0, with `way` wherever it bids."""
    runner = Runner(Problem(system, densities=[0], tol=tol, basis=swpa.ClosedBasis()))
    engine = runner.engine
    engine.ways = [each for each in engine.ways if isinstance(each, way | Integrate)]
    bid = engine.ways[-1].bid
    engine.ways[-1].bid = lambda outlook: (offer := bid(outlook)) and offer._replace(cost=0, investment=0)
    list(runner.steps(times))
    assert engine.updates[way.name] > 3
    return runner.result().densities[:, 0]


def test_far_levels_keep_their_beat_although_they_take_more_steps():
    molecule, gate, times = 24 * SPLIT + 0.5 * FLIP, 24 * FLIP, 5000 - 0.01 * np.arange(8)[::-1]
    found = swpa.simulate(beside_a_lead(molecule, [(1.0, gate)]), times, densities=[0], tol=1e-4)
    energies, states = np.linalg.eigh(molecule + gate)
    psi = states[0] * np.exp(-1j * np.outer(times, energies)) @ states.T @ np.linalg.eigh(molecule)[1][:, 0]
    assert found.densities[:, 0] == pytest.approx(2 * np.abs(psi) ** 2, abs=1e-4)


def test_the_first_step_after_a_large_jump_leaves_no_rounding():
    molecule, gate = 0.3 * SPLIT + 0.3 * FLIP, 200 * FLIP
    system = beside_a_lead(molecule, [(swpa.Step(1.0, start=2), gate)])
    found = swpa.simulate(system, [3], densities=[0], tol=1e-3, basis=swpa.ClosedBasis()).densities
    energies, states = np.linalg.eigh(molecule + gate)
    psi = states[0] * np.exp(-1j * energies) @ states.T @ np.linalg.eigh(molecule)[1][:, 0]
    assert found == pytest.approx(2 * abs(psi) ** 2, abs=1e-3)


@pytest.mark.parametrize("harmonic", [8, 10])
def test_a_high_harmonic_does_not_pass_for_a_low_one(harmonic):
    molecule, times = 0.5 * SPLIT + 0.2 * FLIP, [100.0, 150.0]
    drives = [(swpa.Sine(1e-3, 0.13) + swpa.Sine(5e-3, 0.13 * harmonic), FLIP)]
    found = density_by(ReusePeriod, beside_a_lead(molecule, drives), times, 1e-3)
    assert found == pytest.approx(exact_density(molecule, drives, times), abs=1e-3)


def test_a_weak_fast_tone_is_not_taken_for_a_slow_one():
    """The accuracy is planned up to t = 5000, so this run may spend only its share of tol."""
    molecule, times, drives = 0.3 * SPLIT + 0.3 * FLIP, [20.0, 40.0], [(swpa.Sine(5e-4, 14), SPLIT)]
    found = density_by(Respond, beside_a_lead(molecule, drives), times, 3e-3)
    assert found == pytest.approx(exact_density(molecule, drives, times), abs=3e-3 * 40 / 5000)


@pytest.mark.parametrize("unit", [1e-21, 1e15])
def test_the_unit_may_be_in_the_waveform(unit):
    """The second term of the drive is a millionth of the first, and still acts."""
    molecule, times, matrix = 0.3 * SPLIT + 0.3 * FLIP, np.array([10.0, 40.0]), np.diag([2e-6, 0.0])
    drive = swpa.Sine(0.5 * unit, 0.85 * unit), block_diag(matrix, 1)
    system = beside_a_lead(molecule, [], unit)
    found = density_by(Respond, swpa.System(system.device, system.leads, [drive]), times / unit, 1e-7)
    assert found == pytest.approx(exact_density(molecule, [(swpa.Sine(0.5, 0.85), matrix)], times), abs=1e-7)


def test_the_response_to_a_bias_in_joules():
    def densities(way, unit):
        device = unit * (np.diag([0.3, -0.2, 0.5]) - np.eye(3, k=1) - np.eye(3, k=-1))
        lead = swpa.Lead(0, -unit, unit * np.array([[-1, 0.4, 0.3j]]), swpa.Ramp(0.05 * unit, 30 / unit))
        return density_by(way, swpa.System(device, [lead]), np.array([10, 25]) / unit, 1e-6)

    assert densities(Respond, 4e-21) == pytest.approx(densities(Integrate, 1.0), abs=1e-6)


def test_many_drives_on_one_site_count_together():
    molecule, times = 0.3 * SPLIT + 2 * FLIP, [8.0, 20.0]
    drives = [(swpa.Sine(0.25, 1.2), SPLIT)] * 40
    found = density_by(Respond, beside_a_lead(molecule, drives), times, 1e-5)
    assert found == pytest.approx(exact_density(molecule, [(swpa.Sine(10, 1.2), SPLIT)], times), abs=1e-5)
