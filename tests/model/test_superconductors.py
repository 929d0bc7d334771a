"""Bogoliubov–de Gennes systems: in time, at rest and in the periodic state."""

import numpy as np
import pytest
from helpers import cases
from helpers.junctions import averin_bardas, beenakker, blonder_tinkham_klapwijk, junction, point_contact
from helpers.oracle import FiniteLeads

import swpa_petsc as swpa
from swpa_petsc import Density, Lead, LeadCurrent, Periodic, Sine, Stationary, System, superconducting

TAU = np.diag([1.0, -1.0])
PAIR = [1, -1]


def test_josephson_reference():
    case = cases.read("beyond/josephson")
    leads = [
        Lead(
            *(cases.matrix(x[key]) for key in ("cell", "hop", "contact")),
            cases.waveform(x["bias"]),
            charge=x["charge"],
        )
        for x in case["leads"]
    ]
    system = System(cases.matrix(case["device"]), leads, charge=case["charge"])
    result = swpa.simulate(
        system, case["times"], observables={"0": LeadCurrent(0), "1": LeadCurrent(1)}, tol=1e-6
    )
    found = np.column_stack(list(result.observables.values()))
    assert np.abs(found - case["expected"]["lead_currents"]).max() < 1e-6


def test_without_a_gap_the_block_is_the_normal_system():
    """Here the bias lifts the lead, and there it turns the contact."""
    device, mu = np.array([[0.3, -0.7j], [0.7j, 0]]), 0.2
    leads = [Lead(0, -1, [-0.8, 0], lambda t: 0.3 * (t > 1.5)), Lead(0, -1, [0, -1])]
    normal = System(device, leads, [(Sine(0.2, 1), np.diag([0, 1]))], sites={"a": [0], "b": [1]})
    watched = {
        "out": LeadCurrent(0),
        "passed": swpa.ChargePassed(0),
        "bond": swpa.Current([("a", "b")]),
        "density": Density(["a"]),
        "energy": swpa.EnergyCurrent(0),
    }
    times = np.array([0, 3, 8])
    plain = swpa.simulate(normal, times, observables=watched, mu=mu).observables
    block = swpa.simulate(superconducting(normal, mu=mu), times, observables=watched).observables
    heat = plain["energy"] - (mu + 0.3 * (times > 1.5)) * plain["out"]
    for name, values in {**plain, "energy": heat}.items():
        assert block[name] == pytest.approx(values, abs=2e-5)


def test_the_doubled_matrix_counts_each_state_once():
    def wire(spins):
        one = np.eye(spins)
        leads = [Lead(0 * one, -one, -0.8 * one, bias) for bias in (0.15, None)]
        normal = System(0.4 * one, leads, spin=2 // spins, sites={"dot": range(spins)})
        return Periodic(superconducting(normal, leads={0: (0.2, 1.0), 1: 0.2}, doubled=spins == 2), tol=1e-4)

    block, doubled = wire(1), wire(2)
    watched = {"out": LeadCurrent(1), "dot": Density(["dot"])}
    for name, values in doubled.over_period(watched).items():
        assert values == pytest.approx(block.over_period(watched)[name], abs=1e-6)
    assert doubled.noise() == pytest.approx(block.noise(), abs=1e-6)


@pytest.mark.parametrize("transparency", [1.0, 0.6, 0.1])
def test_blonder_tinkham_klapwijk(transparency):
    gap, energies = 1e-4, np.array([0, 0.3, 0.9, 1.2, 3])
    theory = Stationary(superconducting(point_contact(transparency), leads={1: gap}))
    expected = blonder_tinkham_klapwijk(transparency, energies)
    assert theory.conductance(gap * energies) == pytest.approx(2 * expected, rel=3e-3)
    assert theory.andreev(gap * energies[:3]) == pytest.approx(expected[:3] / 2, rel=3e-3)
    assert theory.transmission(0.5 * gap, 0, 0) == pytest.approx(2)


def test_andreev_current_of_a_biased_normal_lead():
    gap = 1e-4
    x, w = np.polynomial.legendre.leggauss(20)
    expected = gap / np.pi * 0.4 * w @ blonder_tinkham_klapwijk(0.6, 0.4 * (x + 1))
    system = superconducting(point_contact(0.6, 0.8 * gap), leads={1: gap})
    currents = Stationary(system).lead_currents()
    assert currents == pytest.approx([-expected, expected], rel=1e-3)
    # Only the difference of the voltages counts.
    moved = Periodic(superconducting(point_contact(0.6, 0.3 * gap, -0.5 * gap), leads={1: gap}))
    assert moved.period == np.inf
    assert moved.lead_currents() == pytest.approx(currents, rel=1e-3)


def test_andreev_reflection_doubles_the_shot_noise():
    state = Periodic(superconducting(point_contact(0.05, 1e-6), leads={1: 1e-3}))
    assert state.noise()[0, 0] / state.lead_currents()[1] == pytest.approx(2, rel=2e-3)


def test_the_fano_factor_of_an_andreev_contact_at_rest():
    """Charge passes in pairs, with the probability that the site's Green function at zero energy gives."""
    theory = Stationary(superconducting(point_contact(0.8), leads={1: 0.1}))
    pairing = (np.sqrt(0.1**2 + 4) - 0.1) / 2
    andreev = (2 * pairing / (2 + pairing**2)) ** 2
    assert [theory.fano_factor(0), theory.fano_factor(1)] == pytest.approx([2 * (1 - andreev)] * 2, abs=1e-6)


@pytest.mark.parametrize(("transparency", "phase"), [(1.0, 2.0), (0.8, 1.0), (0.3, -2.5)])
def test_beenakker(transparency, phase):
    gap = 1e-4
    theory = Stationary(junction(transparency, gap, phase))
    assert theory.lead_currents() / gap == pytest.approx(
        beenakker(transparency, phase) * np.array([1, -1]), rel=1e-3
    )
    level = gap * np.sqrt(1 - transparency * np.sin(phase / 2) ** 2)
    levels = theory.bound_states()
    assert levels[np.abs(levels) < 0.999 * gap] == pytest.approx([-level, level], rel=1e-3)


def test_a_voltage_pulse_leaves_its_phase():
    pulse = swpa.Lorentzian(0.05, 0, 4)  # half of it acts
    expected = Stationary(junction(0.8, 0.1, 2 * 0.05 * 4 * np.pi / 2)).lead_currents()
    for theory in (Stationary, Periodic):
        assert theory(junction(0.8, 0.1, bias=pulse)).lead_currents() == pytest.approx(-expected, abs=1e-7)


@pytest.mark.parametrize(("transparency", "voltage"), [(0.99, 0.11), (0.3, 1.0)])
def test_averin_bardas(transparency, voltage):
    gap = 1e-4
    state = Periodic(junction(transparency, gap, bias=voltage * gap))
    assert state.period == pytest.approx(np.pi / (voltage * gap))
    assert state.lead_currents()[1] / gap == pytest.approx(averin_bardas(transparency, voltage, 24), rel=3e-4)


def test_a_long_josephson_run_ends_in_the_periodic_state():
    system = junction(0.9, 0.5, 1.0, swpa.Ramp(0.4, 10))
    watched = {"out": LeadCurrent(0), "dot": Density([("site", 0)])}
    times = np.linspace(150, 158, 9)
    run = swpa.simulate(system, times, observables=watched, tol=1e-4)
    for name, values in Periodic(system).over_period(watched, times).items():
        assert values == pytest.approx(run.observables[name], abs=1e-3)
        assert np.ptp(values) > 0.01


def test_a_majorana_state_reflects_perfectly_and_takes_a_drive():
    wire = Lead(0.1 * TAU, [[-1, 0.3], [-0.3, 1]], -0.5 * TAU, charge=PAIR)
    probe = Lead(0 * TAU, -TAU, -0.3 * TAU, charge=PAIR)
    assert Stationary(System(0.2 * TAU, [probe, wire], charge=PAIR, doubled=True)).conductance(
        0
    ) == pytest.approx(2)
    # With no probe the state is bound, just where the lead's own Green function is infinite.
    weak = System(0.2 * TAU, [wire], [(Sine(1e-4, 0.9), TAU)], charge=PAIR, doubled=True)
    at_rest = Stationary(weak, time=0).densities([0, 1])
    assert Periodic(weak, tol=1e-4).densities([0, 1]) == pytest.approx(at_rest, abs=1e-4)


def kitaev_junction(bias=None, phase=0.0):
    """Two p-wave wires, each attached by one of its own bonds. The left end site is lifted with its wire."""
    hop, link = np.array([[-1, 0.5], [-0.5, 1]]), -0.6 * TAU * np.exp(0.5j * phase * TAU)
    device, sites = np.block([[-0.5 * TAU, link.conj().T], [link, -0.5 * TAU]]), np.eye(4)
    leads = [
        Lead(-0.5 * TAU, hop.T, hop.T @ sites[:2], bias, charge=PAIR),
        Lead(-0.5 * TAU, hop, hop @ sites[2:], charge=PAIR),
    ]
    gates = [(bias, np.diag([1, -1, 0, 0]))] if bias else []
    return System(device, leads, gates, charge=PAIR * 2, doubled=True)


def test_all_the_supercurrent_enters_a_p_wave_lead():
    def ground_energy(phase):
        wires = kitaev_junction(phase=phase)
        leads = [(x.cell.toarray(), x.hop.toarray(), x.contact.toarray(), None) for x in wires.leads]
        return (
            -np.abs(np.linalg.eigvalsh(FiniteLeads(wires.device.toarray(), leads, cells=40).static)).sum() / 4
        )

    expected = abs(ground_energy(1.0001) - ground_energy(0.9999)) / 1e-4
    for theory in (Stationary, Periodic):
        currents = theory(kitaev_junction(phase=1.0)).lead_currents()
        assert np.sort(currents) == pytest.approx([-expected, expected], abs=1e-6)


def test_a_pulse_on_a_p_wave_lead_leaves_its_phase_on_the_weak_link():
    pulsed = Stationary(kitaev_junction(swpa.Gaussian(0.5 / np.sqrt(np.pi), 10, 1))).lead_currents()
    assert pulsed == pytest.approx(Stationary(kitaev_junction(phase=-1.0)).lead_currents(), abs=1e-7)


def test_a_biased_p_wave_junction_conserves_charge():
    state = Periodic(kitaev_junction(1.5), tol=1e-2)
    link = state.currents([(0, 2), (1, 3)]).sum()
    assert link > 0.1
    assert state.lead_currents() == pytest.approx([-link, link], abs=1e-3)


NORMAL = Lead(0 * TAU, -TAU, -TAU, charge=PAIR)
BAD = {
    "length 3, but must have one value for each of 2": lambda: Lead(TAU, -TAU, TAU, charge=[1, -1, 1]),
    "is 0 for orbital 1": lambda: System(TAU, charge=[1, 0]),
    "must be a list": lambda: System(TAU, charge="+-"),
    "hop contradicts.*sign opposite": lambda: Lead(TAU, -np.eye(2), TAU, charge=PAIR),
    "only with holes": lambda: Lead(TAU, [[0, 1], [1, 0]], TAU, charge=PAIR),
    r"contact of lead 0 contradicts.*\[0, 0\]": lambda: System(TAU, [NORMAL], charge=[-1, 1]),
    "device contradicts": lambda: System(np.kron([[0, 1], [1, 0]], np.eye(2)), charge=PAIR * 2),
    "drive 0 contradicts": lambda: System(TAU, drives=[(1.0, np.eye(2))], charge=PAIR, doubled=True),
    "the system needs one too": lambda: System(TAU, [NORMAL]),
    "lead 0 needs one too": lambda: System(TAU, [Lead(TAU, -TAU, TAU)], charge=PAIR),
    "give its charge": lambda: System(TAU, doubled=True),
    "mu must be 0, not 0.1": lambda: swpa.simulate(junction(1, 0.1), [1], mu=0.1),
    "mu must be 0, not 0.2": lambda: Stationary(junction(1, 0.1), mu=0.2),
    "give it a bias instead": lambda: Lead(TAU, -TAU, TAU, mu=0.1, charge=PAIR),
    "condensate turns.*Periodic": lambda: Stationary(junction(1, 0.1, bias=0.01)),
    "has the bias 0.02": lambda: Stationary(junction(1, 0.1, bias=swpa.Gaussian(0.02, 5, 1)), time=5),
    "against another": lambda: Stationary(junction(1, 0.1)).fano_factor(0),
    "no Fano factor": lambda: Stationary(
        superconducting(point_contact(0.8), leads={1: 0.1}), kT=0.1
    ).fano_factor(),
    "no separate particles": lambda: Stationary(junction(1, 0.1)).conductance(0),
    "no common period.*Josephson": lambda: Periodic(junction(1, 0.1, bias=0.1 + Sine(0.1, 0.1 * np.e))),
    "turns with the phase": lambda: Periodic(
        superconducting(point_contact(1, 0, 0.03), leads={1: 0.1})
    ).measure({"pairs": swpa.Operator([[0, 1], [1, 0]])}),
    "has a charge already": lambda: superconducting(NORMAL, 0.1),
    "2 values, but there are 1": lambda: superconducting(point_contact(1), [0.1, 0.2]),
    "needs doubled=True": lambda: superconducting(System(np.eye(2), spin=1), 0.1),
}


@pytest.mark.parametrize("cause", BAD)
def test_refusals(cause):
    with pytest.raises(swpa.InputError, match=cause):
        BAD[cause]()
