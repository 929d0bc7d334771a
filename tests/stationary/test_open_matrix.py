"""The operator z − H − Σ(z) against its definition, however its terminals enter and it is factorised."""

import numpy as np
import pytest
from helpers.devices import random_hermitian, random_lead, random_matrix
from scipy import linalg, sparse

import swpa_petsc as swpa
from swpa_petsc.leads.wires import Chain, Wire, split_leads
from swpa_petsc.model.region import Region
from swpa_petsc.stationary.channels import Channels
from swpa_petsc.stationary.open_system import OpenSystem
from swpa_petsc.stationary.terminals import terminals_of

SIZE, OMEGA, BIASES = 3, 0.4, np.array([0.2, -0.1])


def open_system(folded, rungs):
    """A general lead and one of two chains, on rungs that a random Hamiltonian joins."""
    rng = np.random.default_rng(0)
    chains = swpa.Lead(np.diag([0.5, -0.2]), -np.eye(2), random_matrix(rng, 2, SIZE))
    system = swpa.System(np.zeros((SIZE, SIZE)), [swpa.Lead(*random_lead(rng, 2, SIZE)[:3]), chains])
    region = Region(system, [0, 0])
    terminals = terminals_of(region, split_leads(system), BIASES, folded)
    return OpenSystem(region, sparse.csr_matrix(random_hermitian(rng, rungs * SIZE)), terminals, -1, OMEGA)


def green_by_definition(system, z):
    blocks = []
    for energy in z + OMEGA * (np.arange(system.count) - 1):
        block = energy * np.eye(SIZE, dtype=complex)
        for terminal in system.terminals:
            [green] = terminal.wire.green(np.array([energy - BIASES[terminal.lead]]))
            block -= terminal.coupling.conj().T @ green @ terminal.coupling
        blocks.append(block)
    return np.linalg.inv(linalg.block_diag(*blocks) - system.hamiltonian.toarray())


@pytest.mark.parametrize("dense_rows", [0, 150])
@pytest.mark.parametrize("rungs", [1, 4])
@pytest.mark.parametrize("folded", [(), (Wire,)], ids=["bordered", "folded"])
def test_the_green_function_and_the_states_that_make_it_up(folded, rungs, dense_rows, monkeypatch):
    monkeypatch.setattr("swpa_petsc.costs.scattering.DENSE_ROWS", dense_rows)
    system, z, energy = open_system(folded, rungs), 0.3 + 0.2j, 0.3
    [solve] = system.solvers(np.array([z]))
    assert solve(np.eye(system.size), False) == pytest.approx(green_by_definition(system, z), abs=1e-12)

    energies = np.array([energy])
    [(_, solve)] = system.solvers_on_axis(system.values(energies))
    states = solve(Channels(system, energies).sources.dense(), False)[0, : system.size]
    green = green_by_definition(system, energy)
    assert states @ states.conj().T == pytest.approx(1j * (green - green.conj().T) / (2 * np.pi), abs=1e-10)


def test_a_folded_chain_has_the_scattering_states_of_a_bordering_one():
    found, energies = [], np.array([-0.7, 0.3, 2.1])
    for folded in ((), (Chain,)):
        system = open_system(folded, 1)
        channels = Channels(system, energies)
        [(_, solve)] = system.solvers_on_axis(system.values(energies))
        states = solve(channels.sources.dense(), False)
        across = channels.reservoirs[:, None] != channels.reservoirs
        found.append((states[:, :SIZE], channels.standing_waves(), channels.probabilities(states)[:, across]))
    for bordered, folded in zip(*found):
        assert folded == pytest.approx(bordered, abs=1e-12)
