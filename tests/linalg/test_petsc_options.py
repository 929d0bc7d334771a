"""PETSc's options either work or are refused by name."""

import pytest
from helpers import launch

import swpa_petsc as swpa

LEVEL = swpa.System(0.3, [swpa.Lead(0, -1, -0.6, bias=0.5)])


def density():
    return swpa.simulate(LEVEL, [1.0, 4.0], densities=[0], tol=1e-3).densities


@pytest.mark.parametrize(
    "option",
    [
        "ts_exact_final_time stepover",
        "ts_exact_final_time interpolate",
        "ts_adapt_dt_min 0.9",
        "ts_max_time 2",
        "ts_max_steps 3",
        "ts_init_time 1",
        "ts_type pseudo",
        "ts_rk_type none",
        "ts_mistyped 1",
    ],
)
def test_an_option_that_would_change_the_answer_is_refused_by_name(petsc_options, option):
    petsc_options(f"-{option}")
    with pytest.raises(swpa.InputError, match=f"-{option}"):
        density()


@pytest.mark.parametrize("option", ["ts_exact_final_time matchstep", "ts_adapt_dt_max 0.3", "ts_rk_type 5dp"])
def test_other_options_leave_the_answer(petsc_options, option):
    expected = density()
    petsc_options(f"-{option}")
    assert density() == pytest.approx(expected, abs=1e-4)


def test_petscs_own_switches_are_accepted(tmp_path):
    (tmp_path / "run.toml").write_text(
        "bias = 0.5\ntol = 1e-3\nring = { size = 5, drain = 3 }\n"
        "observe = { currents = [[1, 2]] }\ntime = { end = 4, step = 2 }"
    )
    done = launch.swpa_command("-fp_trap", "run", "-on_error_abort", "run.toml", cwd=tmp_path)
    assert "at t = 4" in done.stdout


def test_no_end_time_has_a_special_meaning_to_petsc():
    """From PETSc 3.22 on, the end times −1, −2 and −3 stand for its defaults."""

    def current(times):
        basis = swpa.PaperBasis(4, equilibration=4)
        return swpa.simulate(swpa.Ring(5, 3, bias=0.5), times, [(0, 1)], basis=basis).currents[-1]

    assert current([-3.0, -2.0, -1.0, 2.0]) == pytest.approx(current([2.0]), abs=1e-6)
