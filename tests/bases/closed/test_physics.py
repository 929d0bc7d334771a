"""Laws that any correct transient obeys, and an independent calculation with long leads."""

import numpy as np
import pytest
from helpers.devices import build, random_hermitian, random_lead, values
from helpers.oracle import FiniteLeads
from scipy import sparse
from scipy.integrate import simpson

import swpa_petsc as swpa
from swpa_petsc.engine.ways import respond, reuse


def test_continuity_at_every_site():
    ring = swpa.Ring(7, 4, bias=swpa.Ramp(0.6, 3.0), gate=swpa.Sine(0.4, 0.9))
    bonds = [ring.bond(0), ring.bond(4, 8), *ring.bonds()]
    times = np.linspace(0, 12, 961)
    result = swpa.simulate(ring, times, bonds, range(7), mu=0.2, tol=1e-7)
    inflow = result.currents @ [[(b == site) - (a == site) for site in range(7)] for a, b in bonds]
    change = result.densities[-1] - result.densities[0]
    assert np.abs(change).max() > 0.01
    assert simpson(inflow, x=times, axis=0) == pytest.approx(change, abs=1e-6)


@pytest.mark.parametrize(
    ("mu", "kT"), [(0, 0), (0.4, 1e-4), (-0.3, 2.0), (-2, 0), (2.05, 0), (-9, 0), (9, 0)]
)
def test_nothing_changes_without_a_drive(mu, kT):
    ring = swpa.Ring(16, 7)
    found = values(swpa.simulate(ring, [-5, 0, 1, 30, 700], [(1, 2)], [0, 3], mu=mu, kT=kT))
    theory = swpa.Stationary(ring, mu=mu, kT=kT)
    assert np.abs(found - [0, *theory.densities([0, 3])]).max() < 1e-5


@pytest.mark.parametrize(("offset", "density"), [(0, 1), (1e-9, 0), (-1e-9, 2), (1e-5, 0)])
def test_a_bound_state_at_mu_is_half_full(offset, density):
    system = swpa.System(np.diag([0, 0.3 + offset]), [swpa.Lead(0, -1, [-1, 0])])
    assert swpa.simulate(system, [0, 9], densities=[1], mu=0.3).densities == pytest.approx(density, abs=1e-5)


def test_gauge_invariance():
    """A bias on a lead is a phase on its contact."""
    device, bond, times = (
        np.array([[0, -0.8], [-0.8, 0.3]]),
        np.array([[0, -0.8], [0, 0]]),
        np.linspace(0, 40, 9),
    )
    bias = swpa.Sine(0.5, 0.4)
    right = swpa.Lead(0, -1, [0, -1])
    lifted = swpa.System(device, [swpa.Lead(0, -1, [-1, 0], bias), right], [(bias, np.diag([1, 0]))])

    def phase(time):
        return 0.5 / 0.4 * (1 - np.cos(0.4 * time))

    drives = [
        (lambda t: np.cos(phase(t)) - 1, bond + bond.T),
        (lambda t: np.sin(phase(t)), 1j * (bond - bond.T)),
    ]
    turned = swpa.System(device, [swpa.Lead(0, -1, [-1, 0]), right], drives)
    first, second = (
        values(swpa.simulate(s, times, [(0, 1)], [0, 1], mu=-0.4, tol=1e-6)) for s in (lifted, turned)
    )
    assert np.ptp(first[:, 0]) > 0.1
    assert np.abs(first - second).max() < 2e-6


@pytest.mark.parametrize(("unit", "origin"), [(2.7, 5.0), (1.6e-19, 0.0), (3e12, -1e13)])
def test_other_energy_units(unit, origin):
    def run(unit, origin):
        bias, gate = swpa.Step(0.5 * unit, 1 / unit), swpa.Gaussian(0.4 * unit, 9 / unit, 2 / unit)
        ring = swpa.Ring(8, 3, bias=bias, gate=gate, hopping=-unit, onsite=origin)
        return values(swpa.simulate(ring, np.arange(0, 60, 7) / unit, [ring.bond(12)], [1], mu=origin)) / [
            unit,
            1,
        ]

    assert np.abs(run(unit, origin) - run(1, 0)).max() < 1e-5


def test_late_current_is_landauers_and_electrons_stay_bounded():
    ring = swpa.Ring(16, 7, bias=0.5)
    result = swpa.simulate(ring, np.arange(0, 5001, 50), [ring.bond(120)])
    assert np.abs(result.currents[result.times > 3000] - 0.141911470).max() < 1e-5
    assert result.electrons[50:].max() <= 1.1 * result.electrons[:20].max()


def test_a_very_narrow_level_next_to_mu():
    system = swpa.System(0.001, [swpa.Lead(0, -1, -0.03, bias=0.5), swpa.Lead(0, -1, -0.03)])
    result = swpa.simulate(system, [0, 4500, 5000], [(0, (1, 0, 0))], [0])
    before, after = swpa.Stationary(system, time=-1), swpa.Stationary(system)
    assert result.densities[:, 0] == pytest.approx(
        [*before.densities([0]), *after.densities([0, 0])], abs=1e-5
    )


def test_a_device_without_leads_is_a_rabi_problem():
    times = np.linspace(0, 50, 11)
    system = swpa.System(np.diag([-1.0, 1.0]), drives=[(0.5, [[0, 1], [1, 0]])])
    expected = 2 * 0.2 * np.sin(np.sqrt(1.25) * times) ** 2
    assert swpa.simulate(system, times, densities=[1]).densities[:, 0] == pytest.approx(expected, abs=1e-5)


WAVEFORMS = {
    "jump in a function": (lambda t: 0.7 * (t > 2.123), [2.123]),
    "short pulse in a function": (lambda t: 3.0 * (4.0 < t < 4.15), [4.0, 4.15]),
    "kink in a function": (lambda t: 0.3 * abs(t - 3.3), [3.3]),
    "fast function": (lambda t: np.sin(25 * t), []),
    "sampled": (swpa.Sampled([1, 2.5, 2.6, 7], [0, 0.8, -0.3, 0.4]), [1, 2.5, 2.6, 7]),
    "needle": (swpa.Gaussian(50, 5.01, 0.004), [4.98, 5.01, 5.04]),
    "sum": (swpa.Step(0.4, 1) - 2 * swpa.Ramp(0.3, 2, start=-1) + np.cos, [1]),
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_waveforms_against_long_leads(name):
    waveform, kinks = WAVEFORMS[name]
    rng = np.random.default_rng(1)
    model = (
        random_hermitian(rng, 3),
        [random_lead(rng, 1, 3, bias=waveform), random_lead(rng, 1, 3)],
        [(waveform, random_hermitian(rng, 3))],
    )
    times, wanted = [0.0, 2.2, 5.0, 9.0], {"currents": [(0, 1), (2, (0, 0, 0))], "densities": [1, (0, 2, 0)]}
    expected = FiniteLeads(*model, cells=35).measure(times, **wanted, mu=0.1, kT=0.3, kinks=kinks)
    found = swpa.simulate(build(*model), times, **wanted, mu=0.1, kT=0.3, tol=1e-6)
    assert np.abs(values(found) - expected).max() < 1e-6


def test_a_local_drive_in_a_long_device_against_long_leads():
    """Only the columns of the propagator near the gate are integrated anew."""
    size = 90
    device = -(np.eye(size, k=1) + np.eye(size, k=-1))
    leads = [
        ([[0]], np.array([[-1]]), -np.eye(1, size, k), bias)
        for k, bias in ((0, swpa.Step(0.3)), (size - 1, None))
    ]
    drives = [(swpa.Sine(0.8, 0.6), np.diag(1.0 * (np.arange(size) == 40)))]
    times, wanted = [3.0, 17.0, 31.0], {"currents": [(44, 45), (80, 81)], "densities": [40]}
    expected = FiniteLeads(device, leads, drives, cells=50).measure(times, **wanted, mu=0, kT=0.2)
    system = build(sparse.csr_array(device), leads, drives)
    assert np.abs(values(swpa.simulate(system, times, **wanted, kT=0.2)) - expected).max() < 1e-5


def test_mean_field_against_long_leads():
    rng = np.random.default_rng(2)
    model = random_hermitian(rng, 4), [random_lead(rng, 1, 4, bias=swpa.Step(0.9)), random_lead(rng, 1, 4)]
    times, wanted = [0.0, 3.0, 10.0], {"currents": [(0, 1)], "densities": [0, 2]}
    oracle = FiniteLeads(*model, cells=45)
    expected, free = (
        oracle.measure(times, **wanted, mu=0, kT=0.2, hartree=term) for term in ((1.5, [0, 2]), None)
    )
    found = swpa.simulate(
        build(*model), times, **wanted, kT=0.2, mean_field=swpa.Hartree(1.5, [0, 2]), tol=1e-6
    )
    assert np.abs(expected - free).max() > 0.01
    assert np.abs(values(found) - expected).max() < 1e-6


def test_stepping_gives_what_one_call_gives():
    ring = swpa.Ring(8, 3, bias=0.5, gate=swpa.Sine(0.3, 0.5, start=4))
    times = [0, 0.1, 3.0, np.pi, 9.5, 10, 30]
    simulation = swpa.Simulation(ring, currents=[(1, 2)], densities=[4])
    looks = [values(simulation.advance(time)) for time in times]
    assert simulation.time == 30
    assert np.array_equal(np.vstack(looks), values(simulation.result()))
    assert np.abs(np.vstack(looks) - values(swpa.simulate(ring, times, [(1, 2)], [4]))).max() < 1e-6


def test_dense_output_agrees_with_sparse_output():
    ring = swpa.Ring(6, 3, bias=swpa.Sine(0.5, 1.0))
    times = np.linspace(0, 8, 4001)
    dense, few = (swpa.simulate(ring, own, [(0, 1)]).currents for own in (times, times[::500]))
    assert np.abs(dense[::500] - few).max() < 1e-7


@pytest.mark.parametrize("method", ["5dp", "6vr"])
def test_other_adaptive_methods_keep_the_tolerance(method):
    from helpers import cases

    result, error = cases.run("bound_state", method=method)
    assert error < 1e-5
    assert result.info["ts_type"] == f"rk {method}"


@pytest.mark.parametrize("basis", [None, swpa.PaperBasis(8, equilibration=0)])
def test_reusing_a_periodic_drive_changes_nothing(monkeypatch, basis):
    """A plain function hides its period, so every step is integrated."""
    learnt, learn = [], reuse.learn
    monkeypatch.setattr(reuse, "learn", lambda *a: learnt.append(learn(*a)) or learnt[-1])
    wave = swpa.Sine(0.3, 0.21, start=2) + swpa.Sine(0.01, 0.42) + swpa.Step(0.1, start=9)

    def run(drive):
        ring = swpa.Ring(6, 3, bias=drive, gate=swpa.Step(0.4, start=390))
        return values(swpa.simulate(ring, np.arange(0, 400, 7.0), [ring.bond(8)], [4], basis=basis, tol=1e-4))

    with monkeypatch.context() as patch:  # it would outbid the reuse on so small a ring
        patch.setattr(respond.Respond, "bid", lambda *_: None)
        fast = run(wave)
    assert any(learnt)
    learnt.clear()
    assert np.abs(fast - run(lambda time: wave(time))).max() < 1e-5
    assert not learnt
