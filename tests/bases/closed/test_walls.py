"""Hard walls cost no steps, and act as they would if they were resolved. Where not, they are resolved."""

import numpy as np
import pytest
from helpers.oracle import FiniteLeads
from scipy.special import expit

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem

TIMES, MU, KT, BIAS = [0.0, 2.0, 7.0], 0.3, 0.15, 0.5
ACROSS = -np.eye(3, k=1) - np.eye(3, k=-1)
LEAD, FAR = (np.zeros((1, 1)), -np.ones((1, 1))), 110.0  # a chain's cell and hop, and the lowest of walls
FLIP, BOND = np.array([[0.0, 1], [1, 0]]), np.array([[0.0, 0, 1], [0, 0, 0], [1, 0, 0]])
ALL_BONDS = [(0, 1), (1, 4), (4, 5), (3, 6), (7, 8)]


def strip(walls):
    """Three rows of three sites in a field; orbitals 0 to 2 and 6 to 8 touch the leads."""
    forward = np.kron(np.eye(3, k=-1), -np.diag(np.exp([-0.4j, 0, 0.4j])))
    device = np.kron(np.eye(3), ACROSS) + forward + forward.conj().T
    device[list(walls), list(walls)] = list(walls.values())
    return device, [(ACROSS, -np.eye(3), -np.eye(3, 9, k=first)) for first in (0, 6)]


def system_of(walls, drives=(), bias=BIAS):
    device, (left, right) = strip(walls)
    return swpa.System(device, [swpa.Lead(*left, bias), swpa.Lead(*right)], drives)


def after_a_step(walls, gate):
    """Densities and bond currents, from two dense diagonalisations."""
    device, (left, right) = strip(walls)
    finite = FiniteLeads(device, [(*left, lambda t: BIAS), (*right, None)], [(lambda t: 1, gate)], cells=50)
    energies, states = np.linalg.eigh(finite.static)
    later, turned = np.linalg.eigh(matrix := finite.hamiltonian(1))
    start = turned.conj().T @ states * np.sqrt(expit((MU - energies) / KT))
    found = []
    for time in TIMES:
        psi = turned[:9] * np.exp(-1j * later * time) @ start
        rho = psi @ psi.conj().T
        found.append([*(4 * (matrix[b, a] * rho[a, b]).imag for a, b in ALL_BONDS), *2 * rho.diagonal().real])
    return np.array(found)


@pytest.mark.parametrize(
    "walls", [{4: 1e4}, {0: 1e7, 1: 2e3, 5: 3e5, 8: 1e4}, {1: -1e4, 4: 1e4, 5: 1e4, 6: -1e6}], ids=str
)
def test_walls_of_any_height_and_sign_also_at_a_contact(walls):
    gate = np.diag(np.linspace(0.3, -0.2, 9))
    result = swpa.simulate(system_of(walls, [(1, gate)]), TIMES, ALL_BONDS, range(9), mu=MU, kT=KT, tol=1e-5)
    assert np.abs(result.columns() - after_a_step(walls, gate)).max() < 1e-5
    assert result.info["walls"].tolist() == sorted(walls)
    assert result.info["ts_steps"] < 150


def chain_device(wall):
    """A wall hangs on the first of two sites, and on the second by a weaker bond."""
    return np.array([[0.2, -1, -1], [-1, 0, -0.5j], [-1, 0.5j, wall]])


def chain(wall, drives):
    return swpa.System(chain_device(wall), [swpa.Lead(*LEAD, -np.eye(1, 3, k)) for k in (0, 1)], drives)


def test_a_driven_bond_to_a_wall_keeps_its_second_order_effect():
    bond, wall = np.zeros((3, 3)), 3e4
    bond[0, 2] = bond[2, 0] = -1
    drive = swpa.Sine(3.0, 0.4)
    found = swpa.simulate(chain(wall, [(drive, bond)]), TIMES, densities=[0, 1], tol=2e-5)
    # Second-order perturbation theory removes the wall: H − h h†/W, with h = (−1 − drive, −0.5i).
    plain = np.array([[0.2 - 1 / wall, -1 + 0.5j / wall], [-1 - 0.5j / wall, -0.25 / wall]])
    terms = [
        (lambda t: -(2 * drive(t) + drive(t) ** 2) / wall, np.diag([1, 0])),
        (drive, np.array([[0, 0.5j], [-0.5j, 0]]) / wall),
    ]
    removed = swpa.System(plain, [swpa.Lead(0, -1, [[-1, 0]]), swpa.Lead(0, -1, [[0, -1]])], terms)
    expected = swpa.simulate(removed, TIMES, densities=[0, 1], tol=1e-6).densities
    assert np.ptp(expected[:, 0]) > 1e-4
    assert np.abs(found.densities - expected).max() < 2e-5
    assert found.info["walls"].tolist() == [2]


@pytest.mark.parametrize("unit", [1e-21, 1e15])
@pytest.mark.parametrize("in_matrix", [0, 1])
def test_the_second_order_effect_in_any_unit(unit, in_matrix):
    def density(unit):
        drive = swpa.Sine(3.0 * unit ** (1 - in_matrix), 0.4 * unit), BOND * unit**in_matrix
        system = swpa.System(unit * chain_device(3e4), [swpa.Lead(0, -unit, [[-unit, 0, 0]])], [drive])
        return swpa.simulate(system, [4 / unit], densities=[0], tol=2e-5).densities

    assert density(unit) == pytest.approx(density(1.0), abs=1e-6)


def test_a_bond_driven_too_hard_for_tol_warns_where_the_wall_cannot_be_resolved():
    """After a step the electrons swing into the wall, too fast for anything but a diagonalisation."""
    wall, times = 1e6, 5 + np.arange(4) * 1e-6
    with pytest.warns(swpa.ToleranceWarning, match="hard wall") as caught:
        found = swpa.simulate(chain(wall, [(5.0, BOND)]), times, currents=[(0, 2)], kT=KT, tol=4e-6)
    finite = FiniteLeads(chain_device(wall), [(*LEAD, np.eye(1, 3, k) * -1, None) for k in (0, 1)], cells=40)
    energies, states = np.linalg.eigh(finite.static)
    later, turned = np.linalg.eigh(finite.static + np.pad(5 * BOND, (0, 80)))
    start = turned.conj().T @ states * np.sqrt(expit(-energies / KT))
    psi = [turned[:3] * np.exp(-1j * later * time) @ start for time in times]
    error = np.abs(found.currents[:, 0] - [16 * np.vdot(part[2], part[0]).imag for part in psi]).max()
    assert 4e-6 < error < float(str(caught[-1].message).split()[-1].rstrip(".")) < 1e-3


def tone(time):
    return 0.02 * np.sin(FAR * time)


@pytest.mark.parametrize(
    ("drives", "feedback"),
    [
        ([(swpa.Sine(0.02, FAR), FLIP)], None),
        ([(tone, FLIP)], None),
        (
            [],
            swpa.Feedback(state=[0], rate=lambda *_: 1, drives=[(lambda t, clock, _: tone(clock[0]), FLIP)]),
        ),
    ],
    ids=["waveform", "function", "fed back"],
)
def test_a_weak_tone_in_resonance_empties_a_far_level(drives, feedback):
    system = swpa.System(np.diag([0, -FAR]), [swpa.Lead(*LEAD, [[-0.3, 0]])], drives)
    found = swpa.simulate(system, [3], densities=[0, 1], kT=0.5, tol=1e-4, feedback=feedback)
    finite = FiniteLeads(np.diag([0, -FAR]), [(*LEAD, [[-0.3, 0]], None)], [(tone, FLIP)], cells=12)
    expected = finite.measure([3], [], [0, 1], mu=0, kT=0.5)
    assert expected[0, 1] < 2 - 5e-4 and found.densities == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("levels", "bias", "drive", "kT"),
    [
        ([0, FAR, 0], 0, np.zeros((3, 3)), 20.0),
        ([0, FAR, 0], 0, np.diag([0, 0, FAR]), 0.5),
        ([0, FAR, 0], 0, np.diag([0, -FAR, 0]), 0.5),
        ([FAR, 0, 0], FAR, np.zeros((3, 3)), 0.5),
        ([0, FAR, -FAR], 0, np.pad(20 * FLIP, (1, 0)), 0.5),
    ],
    ids=["heat", "a gate lifts a site", "a gate lowers the wall", "a bias", "a bond between two walls"],
)
def test_a_wall_that_something_reaches_is_resolved(levels, bias, drive, kT):
    device, lead = np.diag(levels) + ACROSS, (*LEAD, [[-1, 0, 0]])
    system = swpa.System(device, [swpa.Lead(*lead, bias)], [(1, drive)])
    found = swpa.simulate(system, [0.7], densities=range(3), kT=kT, tol=1e-3)
    finite = FiniteLeads(device, [(*lead, lambda t: bias)], [(lambda t: 1, drive)], cells=12)
    assert found.densities == pytest.approx(finite.measure([0.7], [], range(3), mu=0, kT=kT), abs=1e-3)


@pytest.mark.filterwarnings("ignore:kT = 600:swpa_petsc.InputWarning")
def test_stiff_steps_resolve_a_wall_that_the_heat_reaches():
    """The contacts must not turn with the wall's height, or the steps would have to follow it."""
    wall, kT, gate = 3000.0, 600.0, np.diag([2.0, 0, 0])
    found = swpa.simulate(
        chain(wall, [(1, gate)]),
        [1],
        densities=range(3),
        kT=kT,
        tol=1e-4,
        basis=swpa.ClosedBasis(),
        method="magnus",
    )
    finite = FiniteLeads(chain_device(wall), [(*LEAD, -np.eye(1, 3, k), None) for k in (0, 1)], cells=12)
    energies, states = np.linalg.eigh(finite.static)
    later, turned = np.linalg.eigh(finite.static + np.pad(gate, (0, 24)))
    psi = turned[:3] * np.exp(-1j * later) @ turned.conj().T @ states
    assert found.densities[0] == pytest.approx(2 * np.abs(psi) ** 2 @ expit(-energies / kT), abs=1e-4)
    assert not len(found.info["walls"]) and found.info["ts_steps"] < 300


def test_a_wall_beside_leads_that_keep_their_cells():
    lead = 0.3 * np.diag([1, -1]), np.array([[-1, 0.4], [-0.4, -1]]), -np.eye(2)
    system = swpa.System(np.diag([0.1, 800]), [swpa.Lead(*lead, 0.5), swpa.Lead(*lead)])
    found = swpa.simulate(system, [2], densities=[0], kT=0.5)
    finite = FiniteLeads(np.diag([0.1, 800]), [(*lead, lambda t: 0.5), (*lead, None)], cells=14)
    energies, states = np.linalg.eigh(finite.static)
    later, turned = np.linalg.eigh(finite.hamiltonian(1))
    psi = turned[0] * np.exp(-2j * later) @ turned.conj().T @ states
    assert found.densities[0, 0] == pytest.approx(2 * np.abs(psi) ** 2 @ expit(-energies / 0.5), abs=1e-5)
    assert found.info["walls"].tolist() == [1] and "lead_cells" in found.info


def test_the_estimate_knows_which_walls_are_lowered():
    def seconds(kT):
        problem = Problem(
            chain(1e4, [(swpa.Ramp(0.3, 5), np.eye(3))]), densities=[2], kT=kT, end=5, outputs=1
        )
        return swpa.ClosedBasis().estimate(problem).seconds

    assert seconds(1e3) > 100 * seconds(0.1)


@pytest.mark.parametrize("mean_field", [None, swpa.Hartree(0.5)])
def test_a_high_wall_stays_lowered_under_ordinary_drives(mean_field):
    system, end = chain(1e7, [(swpa.Sine(0.5, np.pi), np.diag([1, 0, 0]))]), 5 if mean_field else 1e5
    found = swpa.simulate(system, [end], currents=[(0, 2)], mean_field=mean_field, tol=1e-4)
    assert found.info["walls"].tolist() == [2] and not found.info["rebuilds"]


def test_a_wall_that_a_later_drive_takes_down_is_resolved_after_all():
    system = chain(80.0, [(swpa.Step(-80.0, start=0.5), np.diag([0, 0, 1]))])
    run = swpa.Simulation(system, densities=[2], tol=1e-2)
    assert run.advance([0.3]).info["walls"].tolist() == [2]
    found = run.advance([1.5])
    assert found.info["rebuilds"]
    assert run.result().times.tolist() == [0.3, 1.5]
    expected = swpa.simulate(system, [1.5], densities=[2], tol=1e-3).densities
    assert expected > 0.3
    assert found.densities == pytest.approx(expected, abs=1e-2)


def test_a_run_with_walls_resumes(tmp_path):
    def begin(**more):
        return swpa.Simulation(chain(-1e6, [(0.4, np.diag([1, 0, 1]))]), densities=range(3), tol=1e-4, **more)

    first = begin()
    first.advance(2)
    first.save(tmp_path / "state.h5")
    later = begin(resume=tmp_path / "state.h5").advance(6).densities
    assert later == pytest.approx(first.advance(6).densities, abs=1e-6)
    assert later[0, 2] == pytest.approx(2, abs=1e-4)
