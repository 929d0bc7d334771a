"""Leads with singular energies, as (cell, hop), and clean strips of them."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import swpa_petsc as swpa
from helpers.devices import random_hermitian, random_matrix


def _bonds(atoms, period, around=0):
    """Unit hoppings between atoms at unit distance; positions are complex numbers."""
    images = {-around, 0, around}
    gaps = np.subtract.outer(atoms, atoms)
    return tuple(-sum(1.0 * (abs(abs(gaps + s + i) - 1) < 1e-9) for i in images) for s in (0, period))


def armchair(width, tube=False, missing=()):
    rows = np.repeat(np.arange(width), 2)
    atoms = np.tile([0, 1], width) + 1.5 * (rows % 2) + 1j * rows * np.sqrt(0.75)
    return _bonds(np.delete(atoms, list(missing)), 3, 1j * width * np.sqrt(0.75) * tube)


def zigzag(chains, slanted=True, tube=False):
    rows, upper = np.repeat(np.arange(chains), 2), np.tile([0, 1], chains)
    steps = rows + upper if slanted else (rows + upper) % 2
    return _bonds(steps * np.sqrt(0.75) + 1j * (1.5 * rows + 0.5 * upper), np.sqrt(3), 1.5j * chains * tube)


def lieb(plaquettes=1):
    rails = [x + 2j * row for row in range(plaquettes + 1) for x in (0, 1)]
    return _bonds(np.array(rails + [1j + 2j * row for row in range(plaquettes)]), 2)


def magnetic(width, flux):
    return -(np.eye(width, k=1) + np.eye(width, k=-1)), -np.diag(np.exp(1j * flux * (np.arange(width) - 1)))


def rashba(width, coupling=0.3, field=0.1):
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    across = np.kron(np.eye(width, k=-1), -np.eye(2) - 1j * coupling * x)
    cell = across + across.conj().T + field * np.kron(np.eye(width), z)
    return cell, np.kron(np.eye(width), -np.eye(2) + 1j * coupling * y)


def random_kind(kind, rng):
    """Singular energies lie at 0, except for the kinds "generic" and "singular hop"."""
    if kind in ("bipartite", "flat band"):
        first, second = (2, 2) if kind == "bipartite" else (2, 1)
        cell, hop = np.zeros((2, first + second, first + second), complex)
        cell[:first, first:], hop[:first, first:] = (random_matrix(rng, first, second) for _ in range(2))
        return cell + cell.conj().T, hop / abs(hop).max()
    cell, hop = random_hermitian(rng, 2), random_matrix(rng, 2, 2)
    if kind != "generic":
        hop[:, 0] = 0
    if kind == "degenerate":
        return rotated((np.kron(cell, np.eye(2)), np.kron(hop / abs(hop).max(), np.eye(2))), rng)
    return cell, hop / abs(hop).max()


def rotated(lead, rng):
    unitary = unitary_group.rvs(len(lead[0]), random_state=rng)
    return tuple(unitary @ matrix @ unitary.conj().T for matrix in lead)


def piece(lead, cells):
    hops = np.kron(np.eye(cells, k=-1), lead[1])
    return np.kron(np.eye(cells), lead[0]) + hops + hops.conj().T


def doubled(lead):
    """The same lead, cut into cells twice as long."""
    return piece(lead, 2), np.kron(np.eye(2, k=1), lead[1])


def strip(lead, cells=2, potential=0, unit=1, rng=None, left=None, right=None):
    """The infinite lead with `potential` on a device of `cells` cells. `rng` rotates the leads' orbitals."""
    cell, hop = (unit * matrix for matrix in lead)
    size = len(cell)
    sites, leads = np.eye(cells * size), []
    for outwards, end, keywords in ((hop.conj().T, sites[:size], left), (hop, sites[-size:], right)):
        turn = np.eye(size) if rng is None else unitary_group.rvs(size, random_state=rng)
        matrices = (turn @ matrix @ turn.conj().T for matrix in (cell, outwards))
        leads.append(swpa.Lead(*matrices, turn @ outwards @ end, **(keywords or {})))
    return swpa.System(piece((cell, hop), cells) + unit * potential * sites, leads, spin=1)


def with_trains(system, times, **keywords):
    """A `Simulation` does not know its end, so it never settles for the light cone."""
    result = swpa.Simulation(system, basis=swpa.ClosedBasis(), **keywords).advance(times)
    assert "lead_cells" not in result.info
    return result


def in_light_cone(system, times, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(swpa.ClosedBasis, "_wire_modes", lambda *_: 10**4)
        result = swpa.simulate(system, times, basis=swpa.ClosedBasis(), **keywords)
    assert "lead_cells" in result.info
    return result
