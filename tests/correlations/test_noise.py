"""The fluctuations of the charge passed, in time and in the steady state."""

import numpy as np
import pytest
from helpers import cases, devices
from scipy.integrate import quad
from scipy.special import expit

import swpa_petsc as swpa

COUNTED = {"0": swpa.ChargeVariance(0), "1": swpa.ChargeVariance(1), "01": swpa.ChargeCovariance(0, 1)}


def barrier(height=1.0, bias=None, drives=(), **first_lead):
    """One site in a uniform chain."""
    return swpa.System([[height]], [swpa.Lead(0, -1, -1, bias, **first_lead), swpa.Lead(0, -1, -1)], drives)


def transmission(energy, height=1.0):
    return (4 - energy**2) / (4 - energy**2 + height**2)


def counted(system, times, observables=COUNTED, **settings):
    return swpa.simulate(system, times, observables=observables, **settings).table().values


def test_the_reference_values():
    case = cases.read("beyond/correlations")
    values = counted(cases.system_of(case), case["times"], mu=case["mu"], tol=1e-6)
    assert np.abs(values[:, :2] - case["expected"]["charge_variance"]).max() < 1e-6


def test_the_variance_of_a_clean_chain_grows_as_the_logarithm():
    """(ln t + const)/π² for each spin, after Levitov and Lesovik."""
    times = np.array([1e4, 1e5])
    result = swpa.simulate(barrier(0.0), times, observables={"v": swpa.ChargeVariance(0)}, tol=1e-5)
    assert "square" in result.info["ways"]
    assert np.diff(result.observables["v"]) == pytest.approx(2 * np.log(10) / np.pi**2, abs=1e-4)


@pytest.mark.parametrize("kT", [0.0, 0.05])
def test_shot_and_thermal_noise(kT):
    """Against the formula of Lesovik and Büttiker, with T(E) in closed form."""
    system, mu = barrier(mu=0.5), -0.1

    def spectrum(energy):
        left, right = (expit((level - energy) / (kT or 1e-30)) for level in (0.5, mu))
        passing = transmission(energy)
        thermal = left * (1 - left) + right * (1 - right)
        return (passing * thermal + passing * (1 - passing) * (left - right) ** 2) / np.pi

    exact = quad(spectrum, -2, 2, points=[mu, 0.5], epsabs=1e-12)[0]
    assert swpa.Stationary(system, mu=mu, kT=kT).noise() == pytest.approx(
        exact * (2 * np.eye(2) - 1), abs=1e-9
    )
    values = counted(system, [1000, 2000, 4000], {"": swpa.ChargeVariance(0)}, mu=mu, kT=kT, tol=1e-4)
    rates = (values[2] - 2 * values[1] + values[0]) / 1000  # this removes the logarithm
    assert rates == pytest.approx([exact], abs=3e-6)


def test_thermal_noise_follows_from_the_conductances():
    rng = np.random.default_rng(1)
    device, kT, step = devices.random_hermitian(rng, 4), 0.07, 1e-4
    leads = [devices.random_lead(rng, width, 4)[:3] for width in (2, 1, 1)]

    def theory(shifts):
        lifted = [swpa.Lead(*lead, mu=shift) for lead, shift in zip(leads, shifts)]
        return swpa.Stationary(swpa.System(device, lifted), kT=kT)

    slopes = [theory(shift).lead_currents() - theory(-shift).lead_currents() for shift in step * np.eye(3)]
    conductances = -np.array(slopes) / (2 * step)
    assert theory(np.zeros(3)).noise() == pytest.approx(kT * (conductances + conductances.T), abs=1e-7)


def test_the_fano_factor():
    mu = 0.7
    assert swpa.Stationary(barrier(), mu=mu).fano_factor() == pytest.approx(1 - transmission(mu), abs=1e-9)
    biased = swpa.Stationary(barrier(bias=1e-5), mu=mu)
    assert biased.fano_factor(1) == pytest.approx(1 - transmission(mu), abs=1e-5)
    tunnel = swpa.Stationary(barrier(300.0, bias=2e-3), kT=1e-3)
    assert tunnel.fano_factor() == pytest.approx(1 / np.tanh(1), abs=1e-4)
    for closed in (swpa.Stationary(barrier(), kT=0.1), swpa.Stationary(barrier(), mu=3.0)):
        with pytest.raises(swpa.InputError, match="No current flows into lead 0"):
            closed.fano_factor()


def test_a_lorentzian_of_whole_charge_adds_only_the_noise_of_its_charge():
    """After Levitov, Lee and Lesovik: each electron adds T(1 − T), and other pulses add pairs with holes."""
    period, width, bond = 16 * np.pi, 5.0, 0.4
    passing = 4 * bond**2 / (1 + bond**2) ** 2

    def pairs(pulses, charge):
        system = swpa.System([[0.0]], [swpa.Lead(0, -1, -bond, pulses), swpa.Lead(0, -1, -1)])
        noise = counted(
            system, period * np.array([40, 80]), {"": swpa.ChargeVariance(1, excess=True)}, tol=1e-3
        )
        return (np.diff(noise[:, 0])[0] / 40 / (2 * passing * (1 - passing)) - charge) / 2

    assert abs(pairs(swpa.Lorentzian(2 / width, 0, width, period), 1)) < 2e-3
    assert pairs(swpa.Lorentzian(1 / width, 0, width, period), 0.5) > 0.02


def test_under_a_periodic_drive_it_grows_at_the_periodic_rate():
    period = 2 * np.pi / 1.1
    system = barrier(0.0, swpa.Sine(0.5, 1.1), [(swpa.Sine(0.4, 1.1), [[1.0]])])
    result = swpa.simulate(system, period * np.array([400, 800, 1600]), observables=COUNTED, mu=0.2, tol=1e-4)
    assert "square" in result.info["ways"]
    rates = np.diff(result.table().values, 2, axis=0)[0] / (400 * period)
    assert rates == pytest.approx(swpa.Periodic(system, mu=0.2).noise()[[0, 1, 0], [0, 1, 1]], abs=2e-6)


def test_waiting_gives_what_stepping_gives():
    system, times = barrier(bias=0.4), np.array([30.0, 2900, 2901])
    waited = swpa.simulate(system, times, observables=COUNTED, kT=0.02, tol=1e-2)
    dense = np.union1d(times, np.arange(0, 2901, 41.0))
    stepped = swpa.simulate(system, dense, observables=COUNTED, kT=0.02, tol=1e-2)
    assert "square" in waited.info["ways"] and "square" not in stepped.info["ways"]
    assert waited.table().values == pytest.approx(stepped.table().values[np.isin(dense, times)], abs=1e-2)


def test_without_a_drive_there_is_no_excess():
    observables = {"": swpa.ChargeVariance(0, excess=True)}
    assert np.abs(counted(barrier(2.0), [-1, 0, 7, 8, 3000], observables, tol=1e-3)).max() < 1e-4


def test_holes_count_as_the_other_spin_did():
    """Without a gap, the Bogoliubov–de Gennes form is the same system, though its bias turns the contact."""
    normal, times = barrier(bias=swpa.Gaussian(0.7, 5, 2)), [1, 6, 14]
    observables = {**COUNTED, "excess": swpa.ChargeVariance(0, excess=True)}
    paired = counted(swpa.superconducting(normal, mu=0.3), times, observables, kT=0.1, tol=1e-3)
    assert paired == pytest.approx(counted(normal, times, observables, mu=0.3, kT=0.1, tol=1e-3), abs=1e-3)


def test_andreev_reflection_doubles_the_charge():
    """Below the gap S = 2 (1 − R) |I|, with R = T²/(2 − T)² (Khlus; de Jong and Beenakker)."""
    weak = swpa.superconducting(barrier(2.0, 1e-6), leads={1: 1e-3})
    strong = swpa.superconducting(barrier(2.0, 0.25), leads={1: 0.6})
    reflected = (0.5 / (2 - 0.5)) ** 2
    assert swpa.Stationary(weak).fano_factor() == pytest.approx(2 * (1 - reflected), abs=1e-3)
    values = counted(strong, 800 * np.pi * np.array([1, 2, 4]), {"": swpa.ChargeVariance(1)}, tol=1e-3)
    rate = np.diff(values[:, 0], 2)[0] / (800 * np.pi)
    assert rate == pytest.approx(swpa.Stationary(strong).noise()[1, 1], abs=2e-5)


def test_a_restart_goes_on_with_the_same_numbers(tmp_path):
    system, path = barrier(bias=swpa.Sine(0.4, 0.3)), tmp_path / "state.h5"
    settings = {"observables": {**COUNTED, "excess": swpa.ChargeVariance(1, excess=True)}, "tol": 1e-3}
    run = swpa.Simulation(system, **settings)
    run.advance([3.0, 20.5])
    run.save(path)
    resumed = swpa.Simulation(system, resume=path, **settings)
    assert resumed.advance([21, 40]).table().values == pytest.approx(
        run.advance([21, 40]).table().values, abs=1e-5
    )
    with pytest.raises(swpa.InputError, match="input has changed"):
        swpa.Simulation(
            system, resume=path, observables={**COUNTED, "excess": swpa.ChargeVariance(1)}, tol=1e-3
        )


def test_theories_of_the_steady_state_point_to_their_noise():
    for theory in (swpa.Stationary(barrier()), swpa.Periodic(barrier(bias=swpa.Sine(0.1, 0.5)))):
        with pytest.raises(swpa.InputError, match=r"noise\(\)"):
            theory.measure({"v": swpa.ChargeVariance(0)})


def test_a_hard_wall_at_the_contact_is_warned_of():
    with pytest.warns(swpa.ToleranceWarning, match="hard wall at a contact"):
        counted(barrier(700.0), [0.5], tol=1e-6)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"mean_field": swpa.Hartree(0.5)}, "mean field: the field would answer"),
        ({"feedback": swpa.RC(0, resistance=1.0, capacitance=1.0, source=0.1)}, "feedback: a circuit"),
        ({"basis": swpa.PaperBasis(mmax=4)}, "paper's basis: its packets"),
        ({"observables": {"v": swpa.ChargeVariance(2)}}, "number of a lead"),
    ],
)
def test_refusals(settings, reason):
    with pytest.raises(swpa.InputError, match=reason):
        counted(swpa.Ring(6, 3), [1.0], tol=1e-2, **settings)
