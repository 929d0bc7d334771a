"""A few seeded cases of every check of the soak, and whether the soak can fail at all."""

import numpy as np
import pytest
from soak import exact, trial
from soak.problems import Case, Terminal
from soak.readings import Reading, exact_values

import swpa_petsc as swpa

# Quick ones. The last of any_drive, at_rest and two_time_green have each shown a fault.
SEEDS = {
    "any_drive": [1043, 1072, 2010, 2014, 2068, 1038, 1073, 1136, 507, 556, 1100],
    "window_any_drive": [1047, 1057, 1063, 1148, 2039],
    "window_smooth_drive": [1020, 1028, 2091, 2089, 1121, 1149],
    "window_slow_drive": [1009, 1019],
    "long_wire": [1],
    "conserved_charge": [1123, 1006, 2026, 2097],
    "several_ranks": [2046],
    "at_rest": [1059, 1064, 2036, 2090, 1003, 1107, 1122, 1157],
    "narrow_levels": [1018, 2034, 2083, 1061, 1145],
    "filled_alike": [1113, 1078, 1138, 2020],
    "periodic_in_disguise": [1170, 2078],
    "periodic_against_floquet": [1132, 1168, 2098, 2023],
    "periodic_against_run": [1029, 2054, 1094],
    "two_time_green": [2038, 1117, 1010, 1037, 527],
    "charge_fluctuations": [1068, 1011, 2012, 1172],
    "far_beats": [1035, 1027, 1106],
    "far_green": [1153, 1026],
    "far_charge": [1124],
    "stiff_steps_on_trains": [1, 6, 11],
    "runge_kutta_in_window": [2, 3],
    "forced_way": [1151, 2000, 1000, 1101, 2045, 2061],
    "long_run": [1146],
    "reached_wall": [1086, 2013],
    "paper_basis": [1014, 1165],
    "feedback_any_drive": [1077, 2032, 2052, 1125],
    "feedback_in_window": [1098],
}


@pytest.mark.parametrize(("name", "seed"), [(name, seed) for name in SEEDS for seed in SEEDS[name]])
def test_seeded_case(name, seed):
    verdict = trial.judge(name, seed)
    assert verdict.outcome == "right", f"{verdict}\n{verdict.story}"


def test_every_check_has_seeded_cases():
    assert set(SEEDS) == set(trial.checks())


@pytest.mark.parametrize(
    ("warning", "outcome"),
    [(None, "WRONG"), ("errors may reach 2e-03", "WRONG"), ("errors may reach 4e-03", "warned")],
)
def test_only_a_figure_above_the_error_excuses_it(monkeypatch, warning, outcome):
    def check(attempt):
        with attempt.product():
            if warning:
                swpa.errors.warn(f"tol = 1e-02 may be missed: {warning}.", swpa.ToleranceWarning)
        attempt.compare("a number", 1.003, 1.0, tol=1e-3)

    monkeypatch.setattr(trial, "checks", lambda: {"check": (check, 1)})
    assert trial.judge("check", 0).outcome == outcome


@pytest.mark.parametrize("kT", [0, 1e-5, 0.3])
def test_the_oracles_fermi_function(kT):
    heights, weights = exact.fermi_heights(kT, 5.0)
    energies = np.r_[-np.geomspace(5, 1e-2, 20), np.geomspace(1e-2, 5, 20)]
    summed = 0.5 + 2 * (weights / (1j * heights - energies[:, None])).real.sum(axis=1)
    assert summed == pytest.approx(exact.fermi(energies, 0, kT), abs=1e-9)


def test_the_oracle_gives_a_clean_chain_its_density_and_its_conductance():
    one = np.ones((1, 1))
    leads = Terminal(0 * one, -one, -one, mu=0.5), Terminal(0 * one, -one, -one)
    case = Case(0 * one, leads, (), 0.3, 0.0, 1e-7, np.array([0.0, 2.0]), ())
    readings = [Reading("density", 0), Reading("lead", 1)]
    values, _ = exact_values(exact.Lattice(case, 2.0), readings, case.times)
    density = (np.arccos(-0.5 / 2) + np.arccos(-0.3 / 2)) / np.pi
    assert values == pytest.approx(np.array([[density, 0.2 / np.pi]] * 2), abs=1e-8)
