"""Two-time Green functions."""

import numpy as np
import pytest
from helpers import cases
from scipy.special import jv

import swpa_petsc as swpa

LEVEL = swpa.System([[0.3]], [swpa.Lead(0, -1, -0.5, bias=0.2), swpa.Lead(0, -1, -0.5)])


@pytest.fixture(scope="module")
def reference():
    case = cases.read("beyond/correlations")
    functions = swpa.green(cases.system_of(case), case["times"], case["orbitals"], mu=case["mu"], tol=1e-6)
    return functions, {key: np.array(case["expected"][key]) @ [1, 1j] for key in ("lesser", "greater")}


def test_the_reference_values(reference):
    functions, expected = reference
    assert np.abs(functions.lesser - expected["lesser"]).max() < 1e-6
    assert np.abs(functions.greater - expected["greater"]).max() < 1e-6
    causal = np.tril(np.ones((5, 5)))[:, :, None, None]
    assert np.abs(functions.retarded - causal * (expected["greater"] - expected["lesser"])).max() < 1e-6


def test_the_anticommutator_at_equal_times(reference):
    functions, _ = reference
    difference = np.einsum("ttab->tab", functions.greater - functions.lesser)
    assert np.abs(difference + 1j * np.eye(2)).max() < 1e-6


def test_a_uniform_chain_over_short_and_long_gaps():
    mu, sites = 0.4, np.array([0, 1, 4])
    times = np.array([2.0, 2.5, 11, 60, 1500, 1503])
    chain = swpa.System([[0, -1], [-1, 0]], [swpa.Lead(0, -1, [[-1, 0]]), swpa.Lead(0, -1, [[0, -1]])])
    functions = swpa.green(chain, times, [0, 1, (1, 2, 0)], mu=mu, tol=1e-4)
    assert "square" in functions.info["ways"]
    delay, distance = np.subtract.outer(times, times)[:, :, None, None], np.subtract.outer(sites, sites)
    evolution = 1j**distance * jv(distance, 2 * delay)
    assert np.abs(functions.greater - functions.lesser + 1j * evolution).max() < 1e-4
    fermi = np.arccos(-mu / 2)
    k = ((np.arange(20000) + 0.5) / 20000 * fermi)[:, None, None, None, None]
    filled = np.einsum("kstxy,kpqab->stab", np.exp(2j * np.cos(k) * delay), np.cos(k * distance))
    assert np.abs(functions.lesser - 1j * filled * fermi / (np.pi * len(k))).max() < 1e-4


def test_the_labels_name_the_orbitals_in_their_order():
    assert swpa.green(LEVEL, [0], [(1, 2, 0), 0], tol=0.1).labels == ["1:2:0", "0"]


def test_the_spectrum_of_a_level_that_a_gate_lifts():
    kT, gate = 0.1, swpa.Ramp(0.8, 10, start=70)
    level = swpa.System([[-0.4]], [swpa.Lead(0, -1, -0.4)] * 2, [(gate, [[1.0]])])
    functions = swpa.green(level, np.arange(0, 190.0), [0], kT=kT, tol=1e-4)
    energies, width = np.linspace(-1.5, 1.5, 61), 7.0
    spectral, filling = (
        functions.spectral_function(energies, 0, width),
        functions.occupation(energies, 0, width),
    )
    band = np.linspace(-2, 2, 4001)
    self_energy = 0.16 * (band - 1j * np.sqrt(4 - band**2))
    blur = np.exp(-((np.subtract.outer(energies, band) * width) ** 2)) * width / np.sqrt(np.pi) * 1e-3
    for time, height in ((35, -0.4), (154, 0.4)):
        density = -(1 / (band - height - self_energy)).imag / np.pi
        assert spectral[time] == pytest.approx(blur @ density, abs=3e-4)
        filled = blur @ (density / (1 + np.exp(band / kT)))
        assert (filling * spectral)[time] == pytest.approx(filled, abs=3e-4)
    upper, lower = swpa.plots.draw_green(functions, energies=energies, width=width).axes[:2]
    assert np.allclose(upper.collections[0].get_array().reshape(61, -1), spectral.T)
    assert np.allclose(lower.collections[0].get_array().reshape(61, -1), filling.T)


def test_times_too_far_apart_for_a_spectrum_are_warned_of(reference):
    with pytest.warns(swpa.ToleranceWarning, match="false images"):
        reference[0].spectral_function([0.0])


def test_saving_and_loading(reference, tmp_path):
    functions, path = reference[0], tmp_path / "g.h5"
    functions.save(path)
    with pytest.raises(swpa.InputError, match="exists"):
        functions.save(path)
    for stored in (swpa.Green.load(path), swpa.load(path)):
        for name in ("times", "lesser", "greater", "retarded", "labels", "spectrum"):
            assert np.array_equal(getattr(stored, name), getattr(functions, name))
        assert stored.info["tol"] == 1e-6


def test_a_checkpoint_goes_on_to_further_times(tmp_path):
    times, path = [1.0, 4, 30, 31, 80], tmp_path / "state.h5"
    settings = {"orbitals": [0, (1, 0, 0)], "tol": 1e-3}
    whole = swpa.green(LEVEL, times, **settings)
    swpa.green(LEVEL, times[:3], checkpoint=path, **settings)
    with pytest.raises(swpa.InputError, match="times up to its t = 30 have changed"):
        swpa.green(LEVEL, [1.0, 5, 30, 80], checkpoint=path, **settings)
    for _ in range(2):  # the second finds all done
        resumed = swpa.green(LEVEL, times, checkpoint=path, **settings)
        assert np.abs(resumed.lesser - whole.lesser).max() < 1e-5
        assert np.abs(resumed.greater - whole.greater).max() < 1e-5


def test_hard_walls_are_never_left_out_in_silence():
    device = np.diag([0.2, 1e3]) - np.eye(2)[::-1]
    walled = swpa.System(device, [swpa.Lead(0, -1, [[-1, 0]])])
    with pytest.raises(swpa.InputError, match="Orbital 1 is a hard wall"):
        swpa.green(walled, [0, 1], [0, 1], tol=1e-2)
    with pytest.warns(swpa.ToleranceWarning, match="fast terms of up to 2e-06"):
        swpa.green(walled, [0, 1], [0], tol=5e-7)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"times": np.arange(1e6)}, r"1000000 × 1000000 times and 1 × 1 orbitals needs about 4.8e\+04 GB"),
        ({"times": [-1, 2]}, "start at 0 or later"),
        ({"times": [2, 1]}, "increasing"),
        ({"orbitals": []}, "at least one orbital"),
        ({"orbitals": [7]}, "Unknown orbital 7"),
        ({"mean_field": swpa.Hartree(0.5)}, "mean field: the field would answer"),
        ({"system": swpa.Ring(6, 3), "basis": swpa.PaperBasis(mmax=4)}, "paper's basis: its packets"),
        ({"temperature": 0.1}, "kT"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(swpa.InputError, match=reason):
        swpa.green(**{"system": LEVEL, "times": [0, 1], "orbitals": [0], **changes})
