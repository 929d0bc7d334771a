"""Laws and closed forms that any correct transient obeys."""

import numpy as np
import pytest
from helpers.devices import values
from scipy.integrate import simpson

import swpa_petsc as swpa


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
