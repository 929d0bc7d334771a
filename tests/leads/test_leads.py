"""Leads with several orbitals a cell or their own occupation: their spectra, and runs with them."""

import numpy as np
import pytest
from helpers import cases, launch
from helpers.devices import build, random_hermitian, random_lead, values
from helpers.lattices import in_light_cone, magnetic, rashba, strip, with_trains
from helpers.oracle import FiniteLeads

import swpa_petsc as swpa
from swpa_petsc.leads.spectrum import surface_spectrum
from swpa_petsc.leads.wires import Chain, split_lead


def dimerised(inner, outer=-1.0):
    return np.array([[0, inner], [inner, 0]]), np.array([[0, outer], [0, 0]])


SPECIAL = {
    "end state": dimerised(-0.6),
    "weakly bound end state": dimerised(-0.99),
    "bands that cross": dimerised(-1.0),
    "magnetic field": magnetic(3, 0.7),
    "flat band": (np.array([[0, -(2**0.5)], [-(2**0.5), 0]]), np.array([[-1, -(2**0.5)], [0, 0]])),
    "spin copies": tuple(np.kron(matrix, np.eye(2)) for matrix in dimerised(-0.5)),
    "an orbital that hangs loose": (np.diag([0, 0.4]), np.diag([-1, 0])),
}


def leads_under_test():
    for name, (cell, hop) in SPECIAL.items():
        yield pytest.param(cell, hop, id=name)
    for seed in range(4):
        yield pytest.param(
            *random_lead(np.random.default_rng(seed), 2 + seed // 2, 1, seed % 2)[:2], id=f"seed {seed}"
        )


@pytest.mark.parametrize(("cell", "hop"), list(leads_under_test()))
def test_sum_rule_and_moments(cell, hop):
    for wire, orbitals in split_lead(swpa.Lead(cell, hop, np.ones((len(cell), 1)))):
        spectrum = surface_spectrum(wire, [], 0.5, 16)
        short = FiniteLeads(np.zeros((1, 1)), [(cell, hop, np.zeros((len(cell), 1)), None)], cells=4).static[
            1:, 1:
        ]
        for power in range(4):
            moment = np.einsum(
                "e,eij,ejk->ik", spectrum.weights * spectrum.energies**power, *[spectrum.amplitude] * 2
            )
            moment += (spectrum.states * spectrum.levels**power) @ spectrum.states.conj().T
            exact = np.linalg.matrix_power(short, power)[: len(cell), : len(cell)]
            assert np.abs(moment - orbitals.conj().T @ exact @ orbitals).max() < 1e-6


@pytest.mark.parametrize(("cell", "hop"), SPECIAL.values(), ids=SPECIAL)
def test_transient_against_long_leads(cell, hop):
    rng = np.random.default_rng(5)
    lead = (cell, hop, random_lead(rng, len(cell), 3)[2], swpa.Step(0.6))
    model = random_hermitian(rng, 3), [lead, random_lead(rng, 1, 3)]
    times, wanted = [0.0, 2.0, 6.0], {"currents": [(0, 1)], "densities": [2, (0, 0, 1)]}
    expected = FiniteLeads(*model, cells=28).measure(times, **wanted, mu=0.15, kT=0.3)
    found = with_trains(build(*model), times, **wanted, mu=0.15, kT=0.3, tol=1e-4)
    assert np.abs(values(found) - expected).max() < 1e-4


def test_unlike_occupations_start_in_their_steady_state():
    rng = np.random.default_rng(1)
    device, lead = random_hermitian(rng, 2) * 0.5 + [[0, 1], [1, 0]], random_lead(rng, 2, 2, True)
    wide = swpa.Lead(0, -2.5, np.array([-2.2, 0]), mu=-0.4, kT=0.1)  # it covers all bands of the other
    system = swpa.System(device, [swpa.Lead(*lead), wide])
    theory = swpa.Stationary(system, mu=0.1)
    result = swpa.simulate(system, [0, 3, 40, 300], [(0, (1, 0, 0))], [0, 1], mu=0.1, tol=1e-4)
    assert abs(theory.lead_currents()[1]) > 1e-3
    assert np.abs(values(result) - [theory.lead_currents()[1], *theory.densities([0, 1])]).max() < 1e-4


def test_bound_states_follow_the_mu_of_the_run():
    leads = [swpa.Lead(0, -1, [-1, 0], mu=0.5), swpa.Lead(0, -1, [-1, 0], mu=-0.5)]
    system = swpa.System(np.diag([0, 0.2]), leads)
    for mu, filled in ((0.0, 0), (0.3, 2)):
        result = swpa.simulate(system, [0, 50], [(0, (1, 0, 0))], [0, 1], mu=mu, tol=1e-6)
        assert np.abs(values(result) - [1 / np.pi, 1, filled]).max() < 1e-6


@pytest.mark.filterwarnings("ignore:mu is outside")
def test_end_states_exactly_at_mu_are_half_full():
    cell, hop = dimerised(-0.6)
    system = swpa.System([[0, -0.7], [-0.7, 0]], [swpa.Lead(cell, hop, [[0, -0.3], [0, 0]])])
    result = with_trains(system, [0, 30], densities=[0, 1, (0, 0, 0)])
    assert result.densities == pytest.approx(np.ones((2, 3)), abs=1e-5)  # by sublattice symmetry


def test_a_lead_that_splits_costs_what_its_chains_cost():
    lead = cases.system_of(cases.read("point_contact")).leads[0]
    assert [type(port.wire) for port in split_lead(lead)] == [Chain] * 6
    ladder = swpa.System(0, [swpa.Lead([[0, -0.5], [-0.5, 0]], -np.eye(2), [[-1], [0]], bias=0.3)])
    chains = swpa.System(0, [swpa.Lead(energy, -1, -(0.5**0.5), bias=0.3) for energy in (-0.5, 0.5)])
    first, second = (swpa.simulate(system, [4], densities=[0], tol=1e-4) for system in (ladder, chains))
    assert first.info["modes"] == pytest.approx(second.info["modes"], rel=0.02)
    assert first.densities == pytest.approx(second.densities, abs=1e-4)


def test_a_short_run_keeps_the_cells_of_a_lead_that_does_not_split():
    lead, times = rashba(2), [0.0, 2.0, 4.0]
    system = strip(lead, 1, 0.3, left={"bias": swpa.Step(0.5)})
    leads = [
        (*(m.toarray() for m in (each.cell, each.hop, each.contact)), each.bias) for each in system.leads
    ]
    wanted = {"currents": [(0, (1, 0, 0))], "densities": [1], "mu": -1, "kT": 0.3}
    expected = FiniteLeads(system.device.toarray(), leads, cells=24).measure(times, **wanted) / 2
    found = swpa.simulate(system, times, **wanted)
    assert found.info["basis"] == "closed"
    assert found.info["modes"] < 240
    assert np.abs(values(found) - expected).max() < 1e-6


def test_unlike_occupations_rest_in_the_light_cone():
    system = strip(rashba(1), 1, 0.3, left={"mu": -1.7}, right={"mu": -2.2, "kT": 0.05})
    theory = swpa.Stationary(system, mu=-2)
    found = in_light_cone(system, [0, 3], densities=[0, 1], observables={"out": swpa.LeadCurrent(1)}, mu=-2)
    assert np.abs(found.columns() - [*theory.densities([0, 1]), theory.lead_currents()[1]]).max() < 1e-6


# A wire of square cross-section has two equal channels, and LAPACK may return any rotation of them.
SQUARE_WIRE = """
import numpy as np, swpa_petsc as swpa
def rotate_degenerate_vectors(angle, eigh=np.linalg.eigh):
    def turned(matrix):
        values, vectors = eigh(matrix)
        for k in np.flatnonzero(np.diff(values) < 1e-14) if vectors.ndim == 2 else ():
            cos, sin = np.cos(angle), np.sin(angle)
            vectors[:, k : k + 2] = vectors[:, k : k + 2] @ [[cos, sin], [-sin, cos]]
        return values, vectors
    return turned
ring, one = np.roll(np.eye(4), 1, 0), np.eye(4)
leads = [swpa.Lead(-ring - ring.T, -one, -one, bias=0.4)]
def start(**keywords):
    system = swpa.System(np.diag([0.7, 0.2, -0.1, -0.5]), leads)
    return swpa.Simulation(system, densities=range(4), mu=0.2, tol=1e-3, basis=swpa.ClosedBasis(), **keywords)
"""


def test_degenerate_channels_keep_their_rotation_on_resume_and_on_every_rank(tmp_path, monkeypatch):
    names = {}
    exec(SQUARE_WIRE, names)
    run = names["start"]()
    run.advance([2])
    run.save(tmp_path / "state.h5")
    expected = run.advance([5]).densities
    monkeypatch.setattr(np.linalg, "eigh", names["rotate_degenerate_vectors"](0.9))
    assert names["start"](resume=tmp_path / "state.h5").advance([5]).densities == pytest.approx(
        expected, abs=1e-6
    )
    script = (
        SQUARE_WIRE
        + """
from mpi4py.MPI import COMM_WORLD as world
np.linalg.eigh = rotate_degenerate_vectors(0.9 * world.rank)
densities = start(groups=1).advance([5]).densities
if world.rank == 0:
    print(*densities[0])
"""
    )
    found = launch.python("-c", script, ranks=2).stdout.split()
    assert np.array(found, float) == pytest.approx(expected[0], abs=1e-4)
