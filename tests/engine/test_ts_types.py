"""Every basis takes both kinds of TS type, and the stiff one follows PETSc's options."""

import numpy as np
import pytest
from helpers.launch import python
from scipy.linalg import expm

import swpa_petsc as swpa

PULSE = swpa.Gaussian(0.03, 40, 10)
WINDOW = swpa.WindowBasis()


def dot(bias):
    return swpa.System(0.1, [swpa.Lead(0, -1, -0.6, bias=bias), swpa.Lead(0, -1, -0.6)])


def in_window(**keywords):
    return swpa.simulate(dot(PULSE), [50.0], densities=[0], basis=WINDOW, tol=1e-4, **keywords)


@pytest.fixture(scope="module")
def closed():
    return swpa.simulate(dot(PULSE), [50.0], densities=[0], basis=swpa.ClosedBasis(), tol=1e-6).densities


@pytest.mark.parametrize("basis", [swpa.ClosedBasis(), swpa.PaperBasis(3, equilibration=2)])
def test_a_basis_of_trains_takes_the_stiff_steps(basis):
    ring = swpa.Ring(5, 3, bias=swpa.Ramp(0.5, 2.0))
    wanted = {"currents": [(0, 1)], "densities": [2], "basis": basis}
    if isinstance(basis, swpa.ClosedBasis):
        wanted["observables"] = {"passed": swpa.ChargePassed(1)}
    stiff = swpa.simulate(ring, [0.7, 4.0], **wanted, tol=1e-3, method="magnus")
    plain = swpa.simulate(ring, [0.7, 4.0], **wanted, tol=1e-3)
    assert stiff.info["ts_type"] == "filon-magnus"
    assert np.abs(np.diff(plain.currents[:, 0])) > 0.01
    assert stiff.columns() == pytest.approx(plain.columns(), abs=1e-4)


def test_a_far_level_costs_the_stiff_steps_nothing():
    """A closed system after a quench, whose propagator is one exponential."""
    device = np.array([[-0.5, 0.3, 1], [0.3, 0.4, 2], [1, 2, 50]])
    quench = np.diag([0.7, 0, 0])
    with pytest.warns(swpa.InputWarning):
        result = swpa.simulate(
            swpa.System(device, drives=[(swpa.Step(1.0), quench)]), [9.0], densities=[0], method="magnus"
        )
    filled = np.linalg.eigh(device)[1][:, 0]
    assert result.densities[0, 0] == pytest.approx(2 * abs(expm(-9j * (device + quench))[0] @ filled) ** 2)
    assert result.info["ts_steps"] <= sum(result.info["ways"].values()) + 1


@pytest.mark.parametrize(
    ("method", "option"), [("5dp", ""), ("8vr", "-ts_type rk"), ("magnus", "-ts_type rk")]
)
def test_the_window_takes_runge_kutta_steps(petsc_options, closed, method, option):
    petsc_options(option)
    result = in_window(method=method)
    assert result.info["ts_type"].startswith("rk")
    assert result.densities == pytest.approx(closed, abs=1e-4)


def test_the_window_checks_its_electrons_under_runge_kutta_steps_too(monkeypatch):
    seen = []
    monkeypatch.setattr(
        "swpa_petsc.bases.window.modes.WindowModes.review",
        lambda modes, pieces, changed, fillings: seen.append(fillings(0.1)),
    )
    in_window()
    stiff = seen[-1]
    in_window(method="5dp")
    assert seen[-1][1].sum() == pytest.approx(stiff[1].sum(), abs=1e-4)
    assert seen[-1][1][seen[-1][0] > 0.3].sum() < 1e-3


def test_an_option_names_the_stiff_type(petsc_options):
    petsc_options("-ts_type magnus")
    result = swpa.simulate(dot(0.3), [0.5], densities=[0], tol=1e-3, basis=swpa.ClosedBasis())
    assert result.info["ts_type"] == "filon-magnus"


@pytest.mark.parametrize(
    "option",
    ["-ts_adapt_dt_max 0.5", "-ts_adapt_safety 0.2", "-ts_dt 0.01", "-ts_dt 1 -ts_adapt_clip 0.1,1.05"],
)
def test_options_shorten_the_stiff_steps(petsc_options, closed, option):
    usual = in_window().info["ts_steps"]
    petsc_options(option)
    result = in_window()
    assert result.info["ts_steps"] > 2 * usual
    assert result.densities == pytest.approx(closed, abs=1e-4)


def test_options_replace_the_control_of_the_stiff_steps(petsc_options):
    usual = in_window().info["ts_steps"]
    petsc_options("-ts_atol 1e-8")
    with pytest.warns(swpa.ToleranceWarning, match="not tied to tol"):
        assert in_window().info["ts_steps"] > 3 * usual
    petsc_options("-ts_adapt_type none -ts_dt 5")
    with pytest.warns(swpa.ToleranceWarning, match="not tied to tol"):
        assert in_window().info["ts_steps"] == 10


@pytest.mark.parametrize(
    "option", ["-ts_adapt_reject_safety 0.3", "-ts_adapt_type dsp", "-ts_adapt_safety 0"]
)
def test_options_without_a_meaning_for_the_stiff_steps_are_refused_by_name(petsc_options, option):
    petsc_options(option)
    with pytest.raises(swpa.InputError, match=option.split()[0]):
        in_window()


ON_RANKS = """
import swpa_petsc as swpa
def run(bias, time, basis, **keywords):
    dot = swpa.System(0.1, [swpa.Lead(0, -1, -0.6, bias=bias), swpa.Lead(0, -1, -0.6)])
    return swpa.simulate(dot, [time], densities=[0], basis=basis, **keywords).densities[0, 0]
for groups in (1, 2):
    found = run(swpa.Gaussian(0.03, 40, 10), 50.0, swpa.WindowBasis(), tol=1e-4, groups=groups)
    assert abs(found - {closed}) < 1e-4
    found = run(0.4, 2.0, swpa.ClosedBasis(), tol=1e-2, groups=groups, method="magnus")
    assert abs(found - {stepped}) < 2e-3
"""


def test_the_stiff_type_spans_all_ranks(closed):
    stepped = swpa.simulate(dot(0.4), [2.0], densities=[0], basis=swpa.ClosedBasis()).densities[0, 0]
    script = ON_RANKS.format(closed=closed[0, 0], stepped=stepped)
    printed = python("-c", script, "-ts_view", "-ts_monitor", "-ts_adapt_monitor", "-fp_trap", ranks=2).stdout
    assert "TS Object: 2 MPI processes" in printed and "TS Object: 1 MPI" not in printed
    assert "TS dt" in printed and "TSAdapt filon-magnus step" in printed
