"""Systems built in Kwant, against Kwant's own solvers."""

import os
import warnings

import numpy as np
import pytest
from helpers.devices import values
from helpers.launch import python

import swpa_petsc as swpa

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Kwant misses MUMPS and the like
    kwant = __import__("kwant") if os.environ.get("CI") else pytest.importorskip("kwant")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::RuntimeWarning")
ONE, SIGMA_X, SIGMA_Y, SIGMA_Z = np.array(
    [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
)


def with_leads(device, lead):
    device.attach_lead(lead)
    device.attach_lead(lead.reversed())
    return device.finalized()


def hall_bar():
    lattice = kwant.lattice.square(norbs=1)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
    device[(lattice(x, y) for x in range(4) for y in range(3))] = lambda site, height: (
        height * np.sin(np.dot(site.pos, [3.1, 7.1]))
    )
    lead[(lattice(0, y) for y in range(3))] = 0
    for builder in (device, lead):
        builder[lattice.neighbors()] = lambda a, b, flux: (
            -np.exp(1j * flux * (a.pos[0] - b.pos[0]) * a.pos[1])
        )
    return with_leads(device, lead), {"flux": 0.5, "height": 0.8}


def graphene():
    lattice = kwant.lattice.honeycomb(norbs=1)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry(lattice.vec((-1, 0))))
    device[lattice.shape(lambda r: 0 <= r[0] < 4 and 0 <= r[1] < 1.6, (0, 0))] = lambda site: (
        0.3 * np.cos(5 * site.pos[0])
    )
    lead[lattice.shape(lambda r: 0 <= r[1] < 1.6, (0, 0))] = 0
    for builder in (device, lead):
        builder[lattice.neighbors()] = -1
    return with_leads(device, lead), {}


def rashba_wire(onsite=lambda site: 0.2 * SIGMA_Z + 0.4 * (site.tag[0] == 1) * SIGMA_X):
    lattice = kwant.lattice.chain(norbs=2)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1,)))
    device[(lattice(x) for x in range(3))] = onsite
    lead[lattice(0)] = 0.2 * SIGMA_Z
    for builder in (device, lead):
        builder[kwant.builder.HoppingKind((1,), lattice)] = -ONE + 0.3j * SIGMA_Y
    return with_leads(device, lead), {}


@pytest.mark.parametrize("build", [hall_bar, graphene, rashba_wire])
def test_transmissions_bands_and_stationary_currents(build):
    built, params = build()
    theory = swpa.Stationary(swpa.from_kwant(built, params=params))
    for energy in (-1.93, -0.41, 0.27, 1.3):
        scattering = kwant.smatrix(built, energy, params=params)
        for source, drain in ((0, 1), (1, 0), (0, 0)):
            expected = scattering.transmission(drain, source)
            assert theory.transmission(energy, source, drain) == pytest.approx(expected, abs=1e-8)
    momenta = np.linspace(-3, 3, 7)
    for k, lead in enumerate(built.leads):
        bands = kwant.physics.Bands(lead, params=params)
        assert theory.bands(k, momenta) == pytest.approx(np.array([bands(own) for own in momenta]), abs=1e-12)

    bonds = [(built.sites[i], built.sites[j]) for i, j in built.graph if i < j][:6]
    current = kwant.operator.Current(built, where=[(b, a) for a, b in bonds])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    expected = sum(
        weight * 0.05 / (2 * np.pi) * current(psi, params=params)
        for node, weight in zip(nodes, weights)
        for psi in kwant.wave_function(built, 1.15 + 0.05 * node, params=params)(0)
    )
    biased, resting = (
        swpa.Stationary(swpa.from_kwant(built, params, mu={0: mu}, spin=1), mu=1.1).currents(bonds)
        for mu in (1.2, 1.1)
    )
    assert np.abs(expected).max() > 1e-3
    assert biased - resting == pytest.approx(expected, abs=1e-8)


def test_spin_current_has_kwants_meaning():
    built, _ = rashba_wire()
    a, b = built.sites[:2]
    observables = {"flow": swpa.OperatorCurrent(SIGMA_Y, [a], [b]), "spin": swpa.Operator(SIGMA_Y, on=[b])}
    operators = [
        kwant.operator.Current(built, SIGMA_Y, where=[(b, a)]),
        kwant.operator.Density(built, SIGMA_Y, where=[b]),
    ]
    biased, resting = (
        swpa.Stationary(swpa.from_kwant(built, mu={0: mu})).measure(observables) for mu in (1e-3, 0)
    )
    for name, operator in zip(observables, operators):
        expected = sum(operator(psi)[0] for psi in kwant.wave_function(built, 5e-4)(0)) * 1e-3 / (2 * np.pi)
        assert biased[name] - resting[name] == pytest.approx(expected, rel=1e-4)


def test_values_that_depend_on_time_match_drives():
    def onsite(site, time, strength):
        return 0.2 * SIGMA_Z + strength * np.sin(time) * (site.tag[0] == 1) * SIGMA_Y

    built, _ = rashba_wire(onsite)
    converted = swpa.from_kwant(built, {"strength": 0.7}, biases={0: 0.3})
    middle = np.kron(np.diag([site.tag[0] == 1 for site in built.sites]), SIGMA_Y)
    by_hand = swpa.System(converted.device, converted.leads, [(swpa.Sine(0.7, 1), middle)])
    a, b = built.sites[:2]
    found = swpa.simulate(converted, [0, 2, 5], [(a, b)], [b], mu=-1, tol=1e-3)
    parts = values(
        swpa.simulate(by_hand, [0, 2, 5], [(0, 2), (0, 3), (1, 2), (1, 3)], [2, 3], mu=-1, tol=1e-3)
    )
    assert np.ptp(found.currents) > 0.01
    assert (
        np.abs(values(found) - np.column_stack([parts[:, :4].sum(axis=1), parts[:, 4:].sum(axis=1)])).max()
        < 1e-5
    )


def chain(hopping=-1, lead_onsite=0):
    lattice = kwant.lattice.chain(norbs=1)
    device = kwant.Builder()
    device[(lattice(x) for x in range(4))] = lambda site: 0.5 * (site.tag[0] == 2)
    device[lattice.neighbors()] = -1
    device[lattice(0), lattice(1)] = hopping
    if callable(lead_onsite):
        device[lattice(0)] = lead_onsite
    for direction, onsite in ((-1, lead_onsite), (1, 0)):
        lead = kwant.Builder(kwant.TranslationalSymmetry((direction,)))
        lead[lattice(0)] = onsite
        lead[lattice.neighbors()] = -1
        device.attach_lead(lead)
    return device.finalized(), [(lattice(0), lattice(1)), (lattice(2), lattice(3))]


def test_a_voltage_as_a_phase_on_a_hopping_is_a_shift_of_the_lead():
    """The first is how tkwant's users write it."""
    phase = chain(hopping=lambda a, b, time: -np.exp(0.4j * max(time - 1, 0)))
    shift = chain(lead_onsite=lambda site, time: 0.4 * (time > 1))
    first, second = (
        swpa.simulate(swpa.from_kwant(built), [0, 3, 12], bonds).currents for built, bonds in (phase, shift)
    )
    assert first[-1, 0] > 0.1
    assert np.abs(first - second).max() < 2e-5


def test_what_cannot_be_converted_is_named():
    with pytest.raises(swpa.InputError, match="finalized"):
        swpa.from_kwant(kwant.Builder())
    with pytest.raises(swpa.InputError, match="needs more params.*(flux|height)"):
        swpa.from_kwant(hall_bar()[0])
    lattice = kwant.lattice.chain(norbs=1)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((1,)))
    device[lattice(0)] = lead[lattice(0)] = 0
    lead[lattice.neighbors()] = lambda a, b, time: -1 - time
    with pytest.raises(swpa.InputError, match="more than a common shift"):
        swpa.from_kwant(with_leads(device, lead))


def test_the_package_does_not_import_kwant():
    script = "import sys, swpa_petsc as s; s.simulate(s.Ring(4, 3), [1]); print('kwant' in sys.modules)"
    assert python("-c", script).stdout.strip() == "False"


def gated_chain(values, lead_value=0, **renamed):
    lattice = kwant.lattice.chain(norbs=1)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1,)))
    for x, value in enumerate(values):
        device[lattice(x)] = value
    lead[lattice(0)] = lead_value
    device[lattice.neighbors()] = lead[lattice.neighbors()] = -1
    return with_leads(device.substituted(**renamed), lead.substituted(**renamed) if lead_value else lead)


def test_time_goes_by_the_name_that_kwant_knows():
    def gate(site, t):
        return 0.3 * t

    system = swpa.from_kwant(gated_chain([0, gate, 0], gate, t="time"))
    assert system.drives[0].coefficients(np.array([2.0])).tolist() == [[0.6]]
    assert system.leads[0].bias(2.0) == 0.6
    frozen = swpa.from_kwant(gated_chain([0, lambda site, time: time], time="height"), {"height": 0.7})
    assert (frozen.drives, frozen.device[1, 1]) == ([], 0.7)


def test_values_may_mix_numbers_and_matrices():
    values = [
        lambda s, time: time,
        lambda s, time: [[2 * time]],
        lambda s, time: np.eye(1) * 3 if time else 0,
    ]
    [drive] = swpa.from_kwant(gated_chain(values)).drives
    assert drive.coefficients(np.array([1.0])).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("charge", [[1, -1], SIGMA_Z, lambda site: [1, -1]])
def test_charge_marks_particles_and_holes(charge):
    lattice = kwant.lattice.chain(norbs=2)
    device, lead = kwant.Builder(), kwant.Builder(kwant.TranslationalSymmetry((-1,)))
    device[lattice(0)] = device[lattice(1)] = 0.2 * SIGMA_Z
    lead[lattice(0)] = 0.1 * SIGMA_X
    device[lattice.neighbors()] = lead[lattice.neighbors()] = -SIGMA_Z
    finalized = with_leads(device, lead)
    system = swpa.from_kwant(finalized, charge=charge)
    assert (system.charge.tolist(), system.leads[1].charge.tolist()) == ([1, -1, 1, -1], [1, -1])
    with pytest.raises(swpa.InputError, match="2 orbitals"):
        swpa.from_kwant(finalized, charge=[1, 1, -1, -1])
