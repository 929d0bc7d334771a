"""The `swpa` command, from run file to CSV, picture and result."""

import csv
import os
import pty
import subprocess
import termios

import cases
import h5py
import launch
import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.cli.main import main

EXAMPLE = launch.ROOT / "drivers/run_files/ring.toml"
SMALL = """tol = 1e-3
[ring]
size = 6
drain = 4
[bias]
kind = "step"
amplitude = 0.5
[time]
end = 300
step = 1
[observe]
currents = [{from = 7, to = 8, label = '=$\\bad{$, "x"'}]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_main_job(folder, ranks):
    done = launch.swpa_command(
        "run", EXAMPLE, "--out", "r.h5", "--csv", "r.csv", "--plot", "r.png", ranks=ranks
    )
    assert done.stdout.count("closed basis") == 1
    assert not done.stderr
    case, rows = cases.read("ring16_7"), table("r.csv")
    assert rows.shape == (2001, 2)
    expected = np.array(case["expected"]["currents"])[:, 0]
    assert np.abs(np.interp(case["times"], *rows.T) - expected).max() < 1e-5
    assert (folder / "r.csv").read_text().startswith("time,I(120->121)\n")
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")
    assert swpa.load("r.h5").currents[:, 0] == pytest.approx(rows[:, 1], abs=1e-11)


def test_a_terminal_gets_a_progress_bar():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = launch.command(["-m", "swpa_petsc", "run", "small.toml"], None)
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=launch.environment(), check=True)
    assert b"% |" in os.read(reader, 65536)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_user_error_is_one_line_and_code_2(folder, ranks):
    (folder / "bad.toml").write_text(SMALL.replace("drain", "dain"))
    done = launch.swpa_command("run", "bad.toml", ranks=ranks, check=False)
    assert done.returncode == 2
    assert done.stderr.count("did you mean 'drain'") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "none.toml"], "no file none.toml"),
        (["run", "small.toml", "--csv", "old.csv"], "--overwrite"),
        (["run", "small.toml", "--out", "no/r.h5"], "no folder"),
        (["run", "small.toml", "--out", "."], "is a folder"),
        (["run", "small.toml", "--plot", "r.doc"], "must end in"),
        (["run", "small.toml", "--csv", "small.toml", "--overwrite"], "different file names"),
        (["run", "small.toml", "--resume"], "need --out"),
        (["run", "huge.toml"], "GB of memory"),
        (["plot", "old.csv"], "not a result file"),
        (["sweep", "small.toml", "--vary", "bias.amplitde", "--values", "1,2"], "did you mean 'amplitude'"),
        (["sweep", "small.toml", "--vary", "mu", "--values", "a,b"], "--values takes"),
        (["converge", "small.toml", "--vary", "lmax"], "has no lmax"),
    ],
)
def test_refusals_come_before_any_work(folder, capsys, monkeypatch, arguments, cause):
    monkeypatch.setattr(swpa.Simulation, "steps", lambda *_: pytest.fail("the run started"))
    (folder / "old.csv").write_text("precious")
    (folder / "huge.toml").write_text(SMALL + '[basis]\nkind = "paper"\nmmax = 200000\n')
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err
    assert (folder / "old.csv").read_text() == "precious"


def test_a_label_stays_text(folder):
    assert main(["run", "small.toml", "--csv", "r.csv", "--out", "r.h5", "--smooth"]) == 0
    assert next(csv.reader((folder / "r.csv").read_text().splitlines())) == ["time", '\'=$\\bad{$, "x"']
    assert main(["plot", "r.h5", "--out", "r.svg"]) == 0
    assert "bad{$" in (folder / "r.svg").read_text()


def test_info_and_dry_run(folder, capsys):
    assert main(["info"]) == 0
    assert {"PETSc", "MPI", "BLAS"} <= set(capsys.readouterr().out.split())
    (folder / "big.toml").write_text(SMALL + '[basis]\nkind = "paper"\nmmax = 20000\n')
    assert main(["run", "big.toml", "--dry-run", "--ranks", "256"]) == 0
    assert "160004" in capsys.readouterr().out


def test_iv():
    assert main(["iv", str(EXAMPLE), "--values", "-0.5,0,0.2,1.8"]) == 0
    expected = [
        [0, 0, 0, 0],
        [0.2, 0.062326714, 0.038825334, 0.023501380],
        [1.8, 0.317546620, 0.234532634, 0.083013986],
    ]
    assert table("ring-iv.csv")[1:] == pytest.approx(np.array(expected), abs=1e-7)


def test_sweep_spreads_over_ranks_and_skips_what_is_done(folder, capsys):
    sweep = ["sweep", "small.toml", "--vary", "bias.amplitude", "--values"]
    assert "3 points run, 0 skipped" in launch.swpa_command(*sweep, "0.1:0.3:3", ranks=2).stdout
    next(folder.glob("small-sweep/point-*.h5")).write_bytes(b"damaged")
    assert main([*sweep, "0.1,0.2,0.3,0.4"]) == 0
    assert "2 points run, 2 skipped" in capsys.readouterr().out
    for bias, current in table("small-sweep/bias.amplitude.csv"):
        assert current == pytest.approx(
            swpa.Stationary(swpa.Ring(6, 4, bias=bias)).lead_currents()[1], abs=1e-3
        )
    assert "1 points run" in launch.swpa_command(*sweep, "0.4,0.5", ranks=2).stdout


def test_converge(folder, capsys):
    assert main(["converge", "small.toml"]) == 0
    assert "Extrapolated" in capsys.readouterr().out
    assert table("small-converge/tol.csv").shape == (5, 5)
    assert (folder / "small-converge/tol.png").exists()


def test_result_file_is_whole_and_self_describing():
    ring = swpa.Ring(5, 3, bias=swpa.Sampled([0, 1], [0, 0.5]) + np.sin)
    result = swpa.simulate(
        ring, [0, 1, 2], [(0, 1)], [2], observables={"a/ü": swpa.EnergyCurrent(0)}, tol=1e-3
    )
    result.save("r.h5")
    with pytest.raises(swpa.InputError, match="exists"):
        result.save("r.h5")
    loaded = swpa.load("r.h5")
    for name, value in vars(result).items():
        if name != "_comm":
            np.testing.assert_equal(getattr(loaded, name), value, name)
    with h5py.File("r.h5", "r+") as file:
        assert [axis.label for axis in file["currents"].dims] == ["time", "bond"]
        assert file["currents"].attrs["units"] == "energy/ħ"
        file.attrs["format_version"] = 3
    with pytest.raises(swpa.InputError, match="format version 3"):
        swpa.load("r.h5")
