"""The window basis against the closed one, exact values, and its own checks."""

import numpy as np
import pytest
from helpers import lattices, ribbons
from helpers.devices import random_hermitian, random_matrix
from helpers.launch import python
from scipy import sparse

import swpa_petsc as swpa
from swpa_petsc.bases.window import model, parts

pytestmark = pytest.mark.filterwarnings("ignore::swpa_petsc.InputWarning")
WINDOW, CLOSED = swpa.WindowBasis(), swpa.ClosedBasis()
INTO_LEADS = {f"I{k}": swpa.LeadCurrent(k) for k in (0, 1)}


def difference(system, times, tol=1e-5, window=WINDOW, **wanted):
    """The window's result, and its largest error in units of tol. The run must show a signal."""
    found = swpa.simulate(system, times, tol=tol, basis=window, **wanted)
    truth = swpa.simulate(system, times, tol=tol / 5, basis=CLOSED, **wanted).columns()
    assert np.ptp(truth, axis=0).max() > 10 * tol
    return found, np.abs(found.columns() - truth).max() / tol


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


def random_case(kind, seed):
    rng = np.random.default_rng(seed)
    size, mu, amplitude = 4, rng.uniform(-1, 1), rng.choice([-0.05, 0.03])
    device, contacts = random_hermitian(rng, size), [random_matrix(rng, 1, size) for _ in range(3)]
    pulse, ramp = swpa.Gaussian(amplitude, 27, 6), swpa.Ramp(amplitude, 40)
    drives, own, state = [(ramp, np.diag(rng.random(size)))], {}, {}
    cell, hop = 0, -1
    if kind == "threshold":
        cell, mu = 2 + mu, mu
    elif kind == "dirac point":
        hop, mu = np.array([[0, -1.0], [0, 0]]), 0
        cell, contacts[0] = hop + hop.T, np.vstack([contacts[0], np.zeros(size)])
    elif kind == "narrow resonance":
        contacts, mu = [0.08 * contact for contact in contacts], np.linalg.eigvalsh(device)[2]
    elif kind == "bound state":
        device[0, 0] -= 2.5
        leads = [swpa.Lead(0, -1, contact) for contact in contacts]
        mu = swpa.Stationary(swpa.System(device, leads)).bound_states()[0] + 0.003
    elif kind == "warm":
        state = {"kT": 0.02}
    elif kind == "unlike leads":
        own = {"mu": mu + 0.05, "kT": 0.005}
    elif kind == "driven hoppings":
        drives = [(ramp, random_hermitian(rng, size))]
    leads = [swpa.Lead(cell, hop, contacts[0], pulse, **own), swpa.Lead(0, -1, contacts[1])]
    leads.append(swpa.Lead(0, -1, contacts[2], -0.5 * ramp))
    return swpa.System(device, leads, drives), {"mu": mu, **state}


KINDS = "generic,threshold,dirac point,narrow resonance,bound state,warm,unlike leads,driven hoppings"


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS.split(","))))
def test_random_devices_against_the_closed_basis(seed, kind):
    system, state = random_case(kind, seed)
    # Without a lead's cell among the observed orbitals, the levels meet the gated sites directly.
    observables = {**INTO_LEADS, "heat": swpa.EnergyCurrent(1)} if seed % 2 == 0 else {}
    wanted = {"currents": [(0, 1)], "densities": range(4), "observables": observables}
    assert difference(system, np.linspace(0, 70, 11), **wanted, **state)[1] < 1


def wire(length, bias=None, drives=(), **own):
    rough = 0.3 * np.random.default_rng(1).normal(size=length)
    device = sparse.diags([-1, rough, -1], [-1, 0, 1], (length, length))
    leads = [
        swpa.Lead(0, -1, -sparse.eye(1, length), bias, **own),
        swpa.Lead(0, -1, -sparse.eye(1, length, length - 1)),
    ]
    return swpa.System(device, leads, drives)


PULSE = swpa.Gaussian(0.05, 27, 6)
SITES = np.arange(70)
SAMPLED = {
    "bias": wire(70, PULSE),
    "even gate": wire(70, drives=[(PULSE, sparse.diags(1.0 * (abs(SITES - 35) < 15)))]),
    "uneven gate": wire(70, 0.5 * PULSE, [(PULSE, sparse.diags(np.exp(-(((SITES - 30) / 12) ** 2))))]),
    "unlike leads": wire(70, PULSE, mu=0.35),
}


@pytest.mark.parametrize("name", SAMPLED)
def test_each_way_to_reduce_a_large_device(name, monkeypatch):
    monkeypatch.setattr(model, "WHOLE", 10)
    monkeypatch.setattr(parts, "_MANY", 10)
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


def test_a_jump_widens_the_window_and_a_fixed_width_warns_of_it():
    system, times, wanted = wire(4, 0.01), [0, 3, 10, 25], {"currents": [(0, 1)], "densities": [1], "mu": 0.2}
    result, error = difference(system, times, **wanted)
    assert error < 1 and result.info["window"] > 2
    with pytest.warns(swpa.ToleranceWarning, match="beyond the window") as said:
        narrow = swpa.simulate(system, times, basis=swpa.WindowBasis(width=0.3), **wanted)
    figure = float(str(said[0].message).split()[-1].rstrip("."))
    assert 1e-5 < np.abs(narrow.columns() - result.columns()).max() < figure


def test_electrons_that_climb_a_ladder_of_levels_widen_the_window(monkeypatch):
    """Each rung absorbs one quantum, so the drive's spectrum does not show how far they get."""
    monkeypatch.setattr(model, "farthest_level", lambda *_: (0.0, 0.0))  # it would find the first rungs
    rungs, omega = 9, 0.25
    device = np.diag(omega * (np.arange(rungs) - 0.5))
    envelope, dipole = swpa.Ramp(0.04, 60), np.eye(rungs, k=1) + np.eye(rungs, k=-1)
    drive = (lambda t: envelope(t) * np.sin(omega * t), dipole)
    system = swpa.System(device, [swpa.Lead(0, -1, np.full(rungs, 0.03))], [drive])
    result, error = difference(system, [0, 100, 180], tol=2e-4, densities=range(rungs))
    assert error < 1
    assert "have left the window" in result.info["rebuilds"][0]


def test_going_past_the_horizon_and_resuming(tmp_path):
    system, wanted = (
        wire(5, swpa.Ramp(0.04, 40)),
        {"densities": [2], "observables": {"Q": swpa.ChargePassed(1)}},
    )
    truth = swpa.simulate(system, [20, 35, 120], basis=CLOSED, tol=1e-6, **wanted)
    run = swpa.Simulation(system, basis=WINDOW, end=40, **wanted)
    run.advance([20])
    run.save(tmp_path / "state.h5")
    resumed = swpa.Simulation(system, basis=WINDOW, resume=tmp_path / "state.h5", **wanted)
    for simulation in (run, resumed):
        simulation.advance([35])
        assert not simulation.result().info["rebuilds"]
        simulation.advance([120])
        result = simulation.result()
        assert "planned up to t = 40" in result.info["rebuilds"][0]
        assert np.abs(result.densities - truth.densities).max() < 1e-5
        assert np.abs(result.observables["Q"] - truth.observables["Q"]).max() < 1e-4


def test_a_past_that_has_changed_is_not_repeated():
    height = [0.04]
    run = swpa.Simulation(wire(3, lambda t: height[0] * PULSE(t)), densities=[0], basis=WINDOW, end=60)
    run.advance([60])
    height[0] = 1.0
    with pytest.raises(swpa.RunError, match="other values for the past"):
        run.advance([200])
    assert run.result().times.tolist() == [60]


def test_a_function_that_ends_with_the_run():
    def bias(time):
        assert time <= 60
        return PULSE(time)

    assert difference(wire(3, bias), [0, 30, 60], densities=[0])[1] < 1


def test_what_the_window_cannot_do_is_said():
    large = ribbons.biased(ribbons.hall_bar(30, 3000, 0.02, 0.1, 0.05), 0.02)
    with pytest.raises(swpa.InputError, match="A jump or a kink.*memory"):
        swpa.simulate(large, [0, 3000], densities=[0], mu=-3.5)
    with pytest.raises(swpa.InputError, match="whole band.*insist on the window.*memory"):
        swpa.simulate(large, [0, 2], densities=[0], mu=-3.5)
    with pytest.raises(swpa.InputError, match="mean field"):
        swpa.simulate(wire(60, PULSE), [9], densities=[0], mean_field=swpa.Hartree(0.1), basis=WINDOW)


SCRIPT = """
import sys, numpy as np, swpa_petsc as swpa
from helpers import ribbons
system = ribbons.biased(ribbons.graphene(8, 45, 0.1, 0.1), swpa.Gaussian(0.05, 45, 10))
wanted = dict(currents=[(9, 16)], densities=[9, 300], mu=0.3, tol=2e-5, basis=swpa.WindowBasis(), end=90)
run = swpa.Simulation(system, **wanted, groups=int(sys.argv[1]), resume=sys.argv[2] or None)
if not sys.argv[2]:
    run.advance([0, 50])
    run.save("state.h5", overwrite=True)
run.advance([90])
np.save(f"columns-{sys.argv[3]}.npy", run.result().columns())
"""


def test_ranks_share_the_work_and_a_checkpoint(tmp_path):
    for name, ranks, groups, resume in (("one", None, 1, ""), ("two", 2, 2, ""), ("on", 3, 1, "state.h5")):
        python("-c", SCRIPT, groups, resume, name, ranks=ranks, cwd=tmp_path)
    one, two, resumed = (np.load(tmp_path / f"columns-{name}.npy") for name in ("one", "two", "on"))
    assert np.ptp(one, axis=0).max() > 1e-3
    assert max(np.abs(two - one).max(), np.abs(resumed - one).max()) < 2e-5


@pytest.mark.parametrize("mu", [0, 1e-9, -3e-8])
def test_a_bound_state_at_or_barely_off_mu(mu):
    device, gate = [[0, -1, -1], [-1, 0, 0], [-1, 0, 0]], (swpa.Gaussian(0.1, 12, 3), np.diag([0, 1, 0]))
    system = swpa.System(device, [swpa.Lead(0, -1, [-1, 0, 0])] * 2, [gate])
    assert difference(system, [0, 12, 20], tol=1e-4, densities=range(3), mu=mu)[1] < 1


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
