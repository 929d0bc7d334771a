"""Each way in which the window reduces a system, against exact values and the closed basis."""

import numpy as np
import pytest
from bases.window.cases import PULSE, WINDOW, difference, wire
from helpers import lattices, ribbons
from helpers.devices import random_hermitian, random_matrix
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc import costs
from swpa_petsc.bases.window import projection

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")
INTO_LEADS = {f"I{k}": swpa.LeadCurrent(k) for k in (0, 1)}


@pytest.mark.parametrize("name", ["small_hall_bar", "small_graphene"])
def test_reference_devices_take_the_window_unasked(name):
    case, system = ribbons.read(name)
    result = swpa.simulate(
        system, case["times"], case["currents"], case["densities"], mu=case["mu"], tol=1e-6
    )
    assert result.info["basis"] == "window"
    assert result.info["modes"] < system.size and 0.1 < result.info["window"] < 1
    for key, expected in case["expected"].items():
        assert np.abs(getattr(result, key) - expected).max() < 1e-6


def with_mu_on(kind, seed):
    """Return a random driven device, and a mu that lies on or just beside a singular energy of this kind."""
    rng = np.random.default_rng(seed)
    size, mu, amplitude = 4, rng.uniform(-1, 1), rng.choice([-0.05, 0.03])
    device, contacts = random_hermitian(rng, size), [random_matrix(rng, 1, size) for _ in range(3)]
    pulse, ramp = swpa.Gaussian(amplitude, 27, 6), swpa.Ramp(amplitude, 40)
    drives = [(ramp, np.diag(rng.random(size)))]
    cell, hop = 0, -1
    if kind == "threshold":
        cell = 2 + mu
    elif kind == "dirac point":
        hop, mu = np.array([[0, -1.0], [0, 0]]), 0
        cell, contacts[0] = hop + hop.T, np.vstack([contacts[0], np.zeros(size)])
    elif kind == "narrow resonance":
        contacts, mu = [0.08 * contact for contact in contacts], np.linalg.eigvalsh(device)[2]
    elif kind == "bound state":
        device[0, 0] -= 2.5
        leads = [swpa.Lead(0, -1, contact) for contact in contacts]
        mu = swpa.Stationary(swpa.System(device, leads)).bound_states()[0] + 0.003
    leads = [swpa.Lead(cell, hop, contacts[0], pulse), swpa.Lead(0, -1, contacts[1])]
    leads.append(swpa.Lead(0, -1, contacts[2], -0.5 * ramp))
    return swpa.System(device, leads, drives), mu


@pytest.mark.parametrize(
    ("seed", "kind"), [(1, "threshold"), (2, "dirac point"), (3, "narrow resonance"), (4, "bound state")]
)
def test_mu_on_a_singular_energy(seed, kind):
    system, mu = with_mu_on(kind, seed)
    # Without a lead's cell among the observed orbitals, the levels meet the gated sites directly.
    observables = {**INTO_LEADS, "heat": swpa.EnergyCurrent(1)} if seed % 2 == 0 else {}
    wanted = {"currents": [(0, 1)], "densities": range(4), "observables": observables}
    assert difference(system, np.linspace(0, 70, 11), **wanted, mu=mu)[1] < 1


SITES = np.arange(70)
SAMPLED = {
    "bias": wire(70, PULSE),
    "even gate": wire(70, drives=[(PULSE, sparse.diags(1.0 * (abs(SITES - 35) < 15)))]),
    "uneven gate": wire(70, 0.5 * PULSE, [(PULSE, sparse.diags(np.exp(-(((SITES - 30) / 12) ** 2))))]),
    "unlike leads": wire(70, PULSE, mu=0.35),
}


@pytest.mark.parametrize("name", SAMPLED)
def test_each_way_to_reduce_a_large_device(name, monkeypatch):
    monkeypatch.setattr(costs.window, "LARGE_PART", 10)
    monkeypatch.setattr(costs.window, "MANY_GATED", 10)
    wanted = {"currents": [(3, 4), (50, 51)], "densities": [30, 60], "mu": 0.3}
    result, error = difference(SAMPLED[name], np.linspace(0, 75, 6), **wanted)
    assert error < 1
    assert result.info["shifts"] > 20


def test_a_map_conserves_charge():
    system = ribbons.biased(ribbons.hall_bar(6, 60, 0.08, 0.1, 0.1), swpa.Gaussian(0.05, 36, 8))
    passed = {f"Q{k}": swpa.ChargePassed(k) for k in (0, 1)}
    wanted = {"currents": system.bonds(), "densities": range(system.size), "observables": passed}
    result = swpa.simulate(system, [0, 30, 45, 80], **wanted, mu=-3.0, tol=1e-5)
    assert result.info["basis"] == "window" and result.info["shifts"]
    inside = result.densities.sum(axis=1)
    assert np.ptp(inside) > 0.1
    assert np.ptp(inside + sum(result.observables.values())) < 1e-4
    case = swpa.Stationary(system, mu=-3.0)
    assert result.currents[0, :40] == pytest.approx(case.currents(system.bonds()[:40]), abs=1e-5)


def test_biased_superconductors():
    normal = swpa.System([[0.7]], [swpa.Lead(0, -1, -1, swpa.Ramp(0.06, 50)), swpa.Lead(0, -1, -1)])
    junction = swpa.superconducting(normal, leads={0: (0.1, 1.0), 1: 0.1})
    wanted = {"densities": [0, (0, 0, 0)], "observables": INTO_LEADS}
    assert difference(junction, np.linspace(0, 240, 9), tol=2e-4, **wanted)[1] < 1


def test_zigzag_edge_bands_at_mu_are_warned_of_and_avoided():
    system = lattices.strip(lattices.zigzag(4), 2, left={"bias": swpa.Gaussian(0.1, 12, 3)})
    wanted = {"times": [0, 12, 20], "densities": range(system.size), "tol": 1e-4}
    with pytest.warns(swpa.ToleranceWarning, match="flattens out") as said:
        window = swpa.simulate(system, basis=WINDOW, **wanted)
    chosen = swpa.simulate(system, **wanted)
    assert chosen.info["basis"] == "closed"
    figure = float(str(said[0].message).split()[-1].rstrip("."))
    assert np.abs(window.densities - chosen.densities).max() < figure


@pytest.mark.parametrize("length", [3, 400])
def test_an_undriven_system_rests(length):
    result = swpa.simulate(wire(length), [0, 30], densities=[0, 2], mu=0.3, basis=WINDOW)
    expected = swpa.Stationary(wire(length), mu=0.3).densities([0, 2])
    assert np.abs(result.densities - expected).max() < 1e-5


def test_lead_currents_start_from_zero_beside_a_persistent_current():
    system = ribbons.biased(ribbons.hall_bar(3, 4, 0.15, 0, 0.2), PULSE)
    for bonds in ([(0, 3)], [(0, (0, 0, 0))]):  # the second is part of a lead's current
        result = swpa.simulate(system, [0], bonds, observables=INTO_LEADS, mu=-1.5, basis=WINDOW, tol=1e-4)
        [persistent] = swpa.Stationary(system, mu=-1.5, time=-1).currents(bonds)
        assert abs(persistent) > 0.01
        assert result.columns()[0] == pytest.approx([persistent, 0, 0], abs=1e-4)


def test_a_gate_at_the_contact_of_a_long_wire_sends_waves_into_both(monkeypatch):
    monkeypatch.setattr(costs.window, "LARGE_PART", 10)
    sources, sampler = [], projection.KrylovSampler
    monkeypatch.setattr(
        projection, "KrylovSampler", lambda *given: sources.append(given[4].tolist()) or sampler(*given)
    )
    system = wire(40, drives=[(swpa.Gaussian(0.1, 20, 5), sparse.diags(1.0 * (np.arange(40) == 39)))])
    assert difference(system, [0, 20, 30], densities=[39])[1] < 1
    assert sources == [[38, 39]]
