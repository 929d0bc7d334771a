"""The surface Green function of a wire: its two general solvers, and its closed forms."""

import numpy as np
import pytest
from helpers.lattices import rotated, strip, zigzag

import swpa_petsc as swpa
from swpa_petsc.leads import surface
from swpa_petsc.leads.wires import Chain, PairedChain, Wire, split_lead

PAIRED = np.array([[0.45, 0.2j], [-0.2j, -0.35]]), np.diag([-0.8, 0.8])


@pytest.mark.parametrize(
    ("matrices", "kind"),
    [
        (([[0.3]], [[-0.8]]), Chain),
        (PAIRED, PairedChain),
        (rotated(PAIRED, np.random.default_rng(0)), PairedChain),
    ],
)
def test_closed_forms_are_special_cases_of_the_general_wire(matrices, kind):
    [(wire, _)] = split_lead(swpa.Lead(*matrices, np.ones((len(matrices[0]), 1))))
    assert type(wire) is kind
    general, energies = Wire(wire.cell, wire.hop, wire.surface), np.array([-3, -1.5, 0.1, 0.4, 1.7])
    for z in (energies, energies + 0.3j):
        assert wire.green(z) == pytest.approx(general.green(z), abs=1e-10)
    waves = wire.standing_waves_from_green(energies, wire.green(energies))
    amplitude = general.amplitude(energies)
    assert waves @ waves.conj().swapaxes(1, 2) == pytest.approx(amplitude @ amplitude, abs=1e-10)


def test_doubling_agrees_with_the_qz_decomposition(monkeypatch):
    wire, z = Wire(*rotated(zigzag(4), np.random.default_rng(6))), np.array([1e-6j, 1 + 1e-6j, 0.3, 5j])
    direct = wire.reflection(z)
    monkeypatch.setattr("swpa_petsc.costs.scattering.DOUBLING_ORBITALS", 1)
    assert np.abs(wire.reflection(z) - direct).max() < 1e-9


def test_a_failure_of_lapack_names_the_lead_and_the_energy(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(surface, "_decaying_waves", fail)
    with pytest.raises(swpa.RunError, match=r"E = 0.25, lead 0 .* Move mu or the energy"):
        swpa.Stationary(strip(zigzag(2))).transmission(0.25)
