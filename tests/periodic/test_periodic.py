"""The periodic state against Floquet theory's closed forms, exact values and long runs."""

import numpy as np
import pytest
from helpers import cases
from helpers.junctions import junction, point_contact
from helpers.lattices import strip, zigzag
from helpers.launch import python
from scipy.special import jv

import swpa_petsc as swpa
from swpa_petsc import Density, Lead, LeadCurrent, Lorentzian, Periodic, Sine, System

ORDERS = np.arange(-30, 31)


def test_pump():
    case = cases.read("beyond/pump")
    state = Periodic(cases.system_of(case), mu=case["mu"], kT=case["kT"], tol=1e-6)
    assert state.period == pytest.approx(8 * np.pi)
    assert state.lead_currents() == pytest.approx(case["expected"]["mean_lead_currents"], abs=1e-9)


def test_a_long_run_ends_in_the_periodic_state():
    device, hopping = np.array([[0.2, -0.8j], [0.8j, -0.1]]), np.array([[0, 1], [1, 0]])
    leads = [
        Lead(0, -1, [-0.8, 0], swpa.Ramp(0.2, 10) + Sine(0.3, 0.6, start=2)),
        Lead(0, -1, [0, -0.8], mu=-0.1),
    ]
    system = System(device, leads, [(Sine(0.15, 0.9, start=1), hopping)])
    watched = {
        "out": LeadCurrent(0),
        "inside": swpa.Current([(0, 1)]),
        "in the lead": Density([(0, 1, 0)]),
        "energy": swpa.EnergyCurrent(0),
        "across": swpa.Operator([[0, 1], [1, 0]], on=[0, (0, 0, 0)]),
    }
    state = Periodic(system, mu=0.1, kT=0.05)
    assert state.omega == pytest.approx(0.3)
    times = 250 + state.period * np.arange(24) / 24
    run = swpa.simulate(system, times, observables=watched, mu=0.1, kT=0.05, tol=1e-6)
    found, harmonics = state.over_period(watched, times), state.harmonics(watched, 40)
    for name, values in run.observables.items():
        assert found[name] == pytest.approx(values, abs=1e-5)
        series = 2 * (np.exp(-1j * state.omega * np.outer(times, range(41))) @ harmonics[name]).real
        assert series - harmonics[name][0].real == pytest.approx(found[name], abs=1e-7)
    assert state.lead_currents()[0] == pytest.approx(harmonics["out"][0], abs=1e-7)


@pytest.mark.parametrize("width", [1e-1, 1e-4, 1e-7, 1e-11])
def test_tien_gordon_for_a_driven_level_of_any_width(width):
    """In leads with wide bands, each sideband of the level is a Lorentzian of weight J_n²."""
    band, level, amplitude, omega, mus = 1e3, 0.3, 0.4, 0.25, (0.2, -0.1)
    leads = [Lead(0, -band, np.sqrt(width * band / 2), mu=mu) for mu in mus]
    state = Periodic(System([[level]], leads, [(Sine(amplitude, omega), [[1]])]), tol=1e-8)
    weights = jv(ORDERS, amplitude / omega) ** 2
    left, right = (weights @ (0.5 + np.arctan((mu - level - ORDERS * omega) / width) / np.pi) for mu in mus)
    slack = 2e-6 + width / band * 3  # the bands are not infinitely wide
    assert state.lead_currents()[1] / width == pytest.approx(left - right, abs=slack + 1e-14 / width)
    assert state.info["energies"] < 700
    assert state.densities([0])[0] == pytest.approx(left + right, abs=slack)


def photon_assisted_noise(weights, omega, voltage, transparency):
    """Lesovik and Levitov's, for both spins at kT = 0."""
    return transparency * (1 - transparency) * weights @ np.abs(voltage + ORDERS * omega) / np.pi


def test_photon_assisted_noise():
    omega, voltage = 1e-4, 0.6e-4
    noise = Periodic(point_contact(0.7, voltage + Sine(1.3 * omega, omega))).noise()
    expected = photon_assisted_noise(jv(ORDERS, 1.3) ** 2, omega, voltage, 0.7)
    assert noise == pytest.approx(expected * np.array([[1, -1], [-1, 1]]), rel=2e-4)


def test_a_train_of_levitons_has_only_the_noise_of_its_charge():
    period = 2e4
    state = Periodic(point_contact(0.5, Lorentzian(2 / 2500, 0, 2500, period)))
    assert state.lead_currents()[1] * period == pytest.approx(2 * 0.5, rel=1e-3)
    assert state.noise()[1, 1] * period == pytest.approx(2 * 0.25, rel=1e-4)


def test_thermal_noise_of_a_constant_system():
    assert Periodic(point_contact(0.5), kT=1e-3).noise()[0, 0] == pytest.approx(
        2 * 1e-3 * 0.5 / np.pi, rel=1e-5
    )


def test_a_constant_system_is_stationary():
    ring = swpa.Ring(6, 3, bias=swpa.Ramp(0.4, 5), gate=Lorentzian(1, 3, 2), coupling=-0.2)
    state, stationary = Periodic(ring), swpa.Stationary(ring)
    assert state.period == np.inf
    assert state.lead_currents() == pytest.approx(stationary.lead_currents(), abs=1e-7)
    assert state.densities(range(6)) == pytest.approx(stationary.densities(range(6)), abs=1e-6)


def test_a_slow_pump_follows_brouwer():
    """Warm and slow, so that the window is hundreds of sidebands wide."""
    omega, kT = 1e-5, 0.03
    drives = [(Sine(0.2, omega), np.diag([1, 0])), (Sine(0.2, omega, np.pi / 2 / omega), np.diag([0, 1]))]
    device = np.array([[0.2, -0.3], [-0.3, -0.1]])
    state = Periodic(System(device, [Lead(0, -1, [-0.6, 0]), Lead(0, -1, [0, -0.6])], drives), kT=kT)

    energies, angles = np.linspace(-0.6, 0.6, 81)[:, None, None, None], np.arange(64) * np.pi / 32
    sigma = 0.36 * (energies - 1j * np.sqrt(4 - energies**2)) / 2
    frozen = device + 0.2 * np.eye(2) * np.column_stack([np.sin(angles), -np.cos(angles)])[:, None]
    scattering = np.eye(2) + 2j * sigma.imag * np.linalg.inv((energies - sigma) * np.eye(2) - frozen)
    windings = (np.abs(np.fft.ifft(scattering[:, :, 0], axis=1)) ** 2).sum(axis=2) @ np.fft.fftfreq(
        64, 1 / 64
    )
    charge = 2 * np.average(windings, weights=np.cosh(energies.ravel() / 2 / kT) ** -2)
    assert state.lead_currents()[0] * state.period == pytest.approx(charge, rel=1e-4)
    assert state.info["sidebands"] < 100


def test_a_function_with_its_period_equals_the_waveform():
    exact = Periodic(point_contact(0.5, 0.1 + Sine(0.3, 0.5)))
    function = point_contact(0.5, lambda t: 0.1 * np.tanh(t / 30) + 0.3 * np.sin(0.5 * t))
    watched = {"out": LeadCurrent(1)}
    found = Periodic(function, period=4 * np.pi).over_period(watched)
    assert found["out"] == pytest.approx(exact.over_period(watched)["out"], abs=1e-8)


def test_dark_states_have_the_mean_filling_of_their_sidebands():
    """Of three equal levels on one lead, two mixtures never see it."""

    def levels(count):
        lead = Lead(0, -1, np.full(count, -0.5 / np.sqrt(count)))
        return Periodic(System(0.1 * np.eye(count), [lead], [(Sine(0.3, 0.25), np.eye(count))]))

    dark = 2 * (jv(ORDERS, 0.3 / 0.25) ** 2)[0.1 + 0.25 * ORDERS < 0].sum()
    with pytest.warns(swpa.ToleranceWarning, match="depends on the switch-on"):
        total = levels(3).densities(range(3)).sum()
    assert total == pytest.approx(levels(1).densities([0])[0] + 2 * dark, abs=1e-6)


def test_a_state_outside_the_band_is_filled_by_its_only_exit():
    """It lies below mu, but needs a quantum to reach the band, and arrives above mu."""
    system = System([[-2.2]], [Lead(0, -1, -1e-3)], [(Sine(1e-3, 1.0), [[1]])])
    assert Periodic(system, mu=-1.5).densities([0])[0] == pytest.approx(0, abs=1e-5)
    assert Periodic(system, mu=-1.0).densities([0])[0] == pytest.approx(2, abs=1e-5)


def test_a_narrow_level_at_mu_is_half_full():
    for coupling in (1e-2, 1e-4, 1e-6):
        system = System([[0.0]], [Lead(0, -1, coupling)], [(Sine(0.1, 0.3), [[1]])])
        assert Periodic(system).densities([0])[0] == pytest.approx(1, abs=2e-6)


def test_a_square_wave_says_what_it_leaves_out():
    system = System([[0.0]], [Lead(0, -1, -0.7)], [(lambda t: 0.1 * np.sign(np.sin(2 * t)), [[1]])])
    with pytest.warns(swpa.ToleranceWarning, match="rough"):
        Periodic(system, period=np.pi, tol=1e-5).over_period({"n": Density([0])})


BAD = {
    "no common period.*bias of lead 1": lambda: Periodic(point_contact(0.5, Sine(1, 1), Sine(1, 2**0.5))),
    "bias of lead 0 is not known.*period=": lambda: Periodic(point_contact(0.5, np.sin)),
    "does not repeat with period=6": lambda: Periodic(point_contact(0.5, np.sin), period=6),
    "no multiple of the period": lambda: Periodic(point_contact(0.5, Sine(1, 1)), period=np.pi),
    "period must be greater than 0": lambda: Periodic(point_contact(0.5), period=0),
    "without leads": lambda: Periodic(System([[0]])),
    "no periodic value": lambda: Periodic(point_contact(0.5)).measure({"q": swpa.ChargePassed(0)}),
    "noise.. for its rate": lambda: Periodic(point_contact(0.5)).measure({"v": swpa.ChargeVariance(0)}),
    "must map names": lambda: Periodic(point_contact(0.5)).measure([LeadCurrent(0)]),
}


@pytest.mark.parametrize("cause", BAD)
def test_refusals(cause):
    with pytest.raises(swpa.InputError, match=cause):
        BAD[cause]()


def test_ranks_share_the_energies():
    script = (
        "import swpa_petsc as swpa; from helpers.junctions import junction\n"
        "state = swpa.Periodic(junction(0.7, 0.1, 1.0, swpa.Sine(0.01, 0.07)))\n"
        "print(f'{state.lead_currents()[0]} ', end='')"
    )
    shared = np.array(python("-c", script, ranks=3).stdout.split(), float)
    alone = Periodic(junction(0.7, 0.1, 1.0, Sine(0.01, 0.07))).lead_currents()[0]
    assert shared == pytest.approx([alone] * 3, abs=1e-12)


def test_the_periodic_state_fills_a_flat_edge_band_as_the_stationary_one():
    system = strip(zigzag(4), 1, 0.3 * np.eye(8)[2])
    found = Periodic(system, tol=1e-4).densities(range(8))
    assert found == pytest.approx(swpa.Stationary(system).densities(range(8)), abs=1e-5)
