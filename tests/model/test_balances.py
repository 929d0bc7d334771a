"""The observables of a run against the balances and sums that they must obey."""

import numpy as np
import pytest
from helpers.devices import build, random_hermitian, random_lead, values
from scipy.integrate import simpson

import swpa_petsc as swpa

SIGMA_Z = np.diag([1.0, -1.0])


def test_charge_and_energy_balance():
    rng = np.random.default_rng(7)
    device, gate, drive = random_hermitian(rng, 3), random_hermitian(rng, 3), swpa.Sine(0.6, 0.8)
    leads = [random_lead(rng, 2, 3, True, swpa.Ramp(0.7, 2.0)), random_lead(rng, 1, 3)]
    # The device with its contacts, on the device and the first cell of each lead.
    names = [0, 1, 2, (0, 0, 0), (0, 0, 1), (1, 0, 0)]
    contacts = np.pad(np.vstack([lead[2] for lead in leads]), ((3, 0), (0, 3)))
    observables = {
        "charge": swpa.Density(range(3)),
        "energy": swpa.Operator(np.pad(device, (0, 3)) + contacts + contacts.conj().T, on=names),
        "gate": swpa.Operator(gate),
        **{f"Q{k}": swpa.ChargePassed(k) for k in (0, 1)},
        **{f"I{k}": swpa.LeadCurrent(k) for k in (0, 1)},
        **{f"J{k}": swpa.EnergyCurrent(k) for k in (0, 1)},
    }
    times = np.linspace(0, 10, 801)
    system = build(device, leads, [(drive, gate)], spin=1)
    found = swpa.simulate(system, times, observables=observables, mu=0.2, tol=1e-6).observables
    assert abs(found["Q0"][-1]) > 0.05
    assert np.ptp(found["charge"] + found["Q0"] + found["Q1"]) < 1e-5
    assert simpson(found["I0"], x=times) == pytest.approx(found["Q0"][-1], abs=1e-6)
    work = simpson(0.6 * 0.8 * np.cos(0.8 * times) * found["gate"], x=times)
    inside = found["energy"] + drive(times) * found["gate"]
    assert abs(work) > 0.05
    assert inside[-1] - inside[0] + simpson(found["J0"] + found["J1"], x=times) == pytest.approx(
        work, abs=1e-5
    )


def test_charge_passed_needs_no_dense_output():
    ring = swpa.Ring(16, 7, bias=0.5)
    charge = swpa.simulate(ring, [0, 600, 900], observables={"Q": swpa.ChargePassed(1)}).observables["Q"]
    assert charge[0] == 0
    assert (charge[2] - charge[1]) / 300 == pytest.approx(0.141911470, abs=3e-5)


def test_spin_density_and_spin_current_are_differences_of_two_spinless_runs():
    def chain(onsite, spins):
        one = np.eye(spins)
        leads = [
            swpa.Lead(0 * one, -one, -np.eye(spins, 2 * spins, k), u) for k, u in ((0, 0.5), (spins, None))
        ]
        device = np.kron([[0, -1], [-1, 0]], one) + np.kron([[1, 0], [0, 0]], onsite)
        return swpa.System(device, leads, spin=1, sites={"a": range(spins), "b": range(spins, 2 * spins)})

    observables = {
        "density": swpa.Operator(SIGMA_Z, on=["a"]),
        "current": swpa.OperatorCurrent(SIGMA_Z, ["a"], ["b"]),
    }
    both = swpa.simulate(chain(np.diag([0.9, -0.1]), 2), [0, 7], [("a", "b")], ["a"], observables=observables)
    up, down = (values(swpa.simulate(chain([[energy]], 1), [0, 7], [(0, 1)], [0])) for energy in (0.9, -0.1))
    assert np.abs(values(both) - (up + down)).max() < 1e-5
    assert (
        np.abs(np.column_stack([both.observables[key] for key in ("current", "density")]) - (up - down)).max()
        < 1e-5
    )
