"""Hard walls cost no steps, and act as they would if they were resolved."""

import numpy as np
import pytest
from oracle import FiniteLeads
from scipy.special import expit

import swpa_petsc as swpa

TIMES, MU, KT, BIAS = [0.0, 2.0, 7.0], 0.3, 0.15, 0.5
ACROSS = -np.eye(3, k=1) - np.eye(3, k=-1)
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


def chain(wall, drives):
    """A wall hangs on the first of two sites, and on the second by a weaker bond."""
    device = np.array([[0.2, -1, -1], [-1, 0, -0.5j], [-1, 0.5j, wall]])
    return swpa.System(device, [swpa.Lead(0, -1, [[-1, 0, 0]]), swpa.Lead(0, -1, [[0, -1, 0]])], drives)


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


def test_a_bond_driven_too_hard_for_tol_warns_instead_of_hanging():
    bond = np.zeros((3, 3))
    bond[0, 2] = bond[2, 0] = 1
    with pytest.warns(swpa.ToleranceWarning, match="hard wall"):
        swpa.simulate(chain(1e4, [(1.0, bond)]), [1], currents=[(0, 2)], tol=1e-5)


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
