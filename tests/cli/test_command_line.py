"""The `swpa` command, from run file to CSV, picture and result."""

import csv
import os
import pty
import re
import signal
import subprocess
import termios
from pathlib import Path

import numpy as np
import pytest
from helpers import cases, launch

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


def test_a_terminal_gets_the_time_left_and_an_answer_to_ctrl_c():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    Path("long.toml").write_text(SMALL.replace("300", "1e6").replace('"step"', '"sine"\nomega = 0.3'))
    command = launch.command(["-m", "swpa_petsc", "run", "long.toml"], None)
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.PIPE, env=launch.environment()
    ) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb"% \|.*t = [1-9].* of 1e\+06.* about \d+ \w+ left", shown):
            shown += os.read(reader, 65536)
        process.send_signal(signal.SIGINT)
        while b"saving after this update" not in shown:
            shown += os.read(reader, 65536)
        assert b"--out long.h5 --resume" in process.communicate(timeout=60)[0]
    assert process.returncode == 130
    assert len(swpa.load("long.h5").times) > 1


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
        (["run", "small.toml", "--out", "r.CSV"], "promises CSV"),
        (["run", "small.toml", "--csv", "r.h5"], "promises HDF5"),
        (["run", "small.toml", "--csv", "r.csv.gz"], "promises another format"),
        (["iv", "small.toml", "--csv", "r.png"], "promises a picture"),
        (["bands", "small.toml", "--csv", "r.xlsx"], "End it in .csv"),
        (["green", "green.toml", "--out", "g.npz"], "End it in .h5"),
        (["green", "green.toml", "--checkpoint", "g.txt"], "End it in .h5"),
        (["converge", "small.toml", "--out", "table.csv"], "would be a folder"),
        (["converge", "small.toml", "--out", "."], "--overwrite"),
        (["converge", "small.toml", "--exact", "half"], "--exact takes"),
        (["sweep", "small.toml", "--vary", "tol", "--values", "0.1", "--out", "."], "--overwrite"),
        (["run", "huge.toml"], "GB of memory"),
        (["run", "dense.toml"], "output times"),
        (["iv", "hartree.toml"], "mean field"),
        (["transmission", "hartree.toml", "--time", "5"], "mean field"),
        (["transmission", "small.toml", "--source", "2"], "--source must be between 0 and 1"),
        (["transmission", "small.toml", "--values", "1,2meV"], "energy_unit"),
        (["bands", "closed.toml"], "has no leads"),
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
    (folder / "dense.toml").write_text(SMALL.replace("step = 1", "step = 2e-5"))
    (folder / "hartree.toml").write_text(SMALL + "[mean_field]\nstrength = 1")
    (folder / "green.toml").write_text(SMALL + "green = [1]")
    (folder / "tol.csv").write_text("precious")
    (folder / "closed.toml").write_text("device.matrix = 1")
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
    assert re.search(r"(?s)160004.*time +about \d+", capsys.readouterr().out)


def test_iv():
    assert main(["iv", str(EXAMPLE), "--values", "-0.5,0,0.2,1.8"]) == 0
    expected = [
        [0, 0, 0, 0],
        [0.2, 0.062326714, 0.038825334, 0.023501380],
        [1.8, 0.317546620, 0.234532634, 0.083013986],
    ]
    assert table("ring-iv.csv")[1:] == pytest.approx(np.array(expected), abs=1e-7)


def test_ctrl_c_keeps_the_biases_so_far(monkeypatch):
    answers = iter([[0.0, 0.25], [0.0, 0.5]])

    def lead_currents(theory):
        return next(answers, None) or signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(swpa.Stationary, "lead_currents", lead_currents)
    Path("level.toml").write_text(LEVEL)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        assert main(["iv", "level.toml", "--values", "1,2,3"]) == 130
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert table("level-iv.csv").tolist() == [[1, 0.25], [2, 0.5]]


def test_iv_keeps_the_oscillating_part_of_a_bias():
    text = """tol = 1e-5
    device.matrix = 0.1
    leads = [{cell = 0, hop = -1, contact = -0.2, bias = BIAS}, {cell = 0, hop = -1, contact = -0.2}]
    """
    Path("ac.toml").write_text(text.replace("BIAS", '[1, {kind = "sine", amplitude = 0.3, omega = 0.2}]'))
    assert main(["iv", "ac.toml", "--values", "0.05"]) == 0
    run = swpa.RunFile("ac.toml").changed({"leads.0.bias.0": 0.05})
    late = swpa.simulate(
        run.system, [200, 200 + 10 * np.pi], observables={"q": swpa.ChargePassed(1)}, tol=1e-4
    )
    assert table("ac-iv.csv")[0, 1] == pytest.approx(
        np.diff(late.observables["q"])[0] / (10 * np.pi), abs=1e-4
    )


def test_iv_of_an_andreev_contact_is_twice_the_normal_one():
    leads = "[{cell = 0, hop = -1, contact = -1}, {cell = 0, hop = -1, contact = -1, gap = 0.05}]"
    Path("ns.toml").write_text(f"mu = 0.3\ntol = 1e-7\ndevice.matrix = 0\nleads = {leads}")
    assert main(["iv", "ns.toml", "--values", "0.01"]) == 0
    assert table("ns-iv.csv")[0, 1] == pytest.approx(2 * 0.01 / np.pi, rel=2e-3)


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
    assert main(["converge", "small.toml"]) == 0
    assert "0 points run" in capsys.readouterr().out
    fewer = ["converge", "small.toml", "--values", "1e-2,1e-3"]
    assert (main(fewer), len(table("small-converge/tol.csv"))) == (2, 5)
    assert (main([*fewer, "--overwrite"]), len(table("small-converge/tol.csv"))) == (0, 2)


def test_each_kind_of_picture_has_its_own_name(folder):
    Path("map.toml").write_text(
        SMALL.split("[time]")[0] + '[time]\nvalues = [0, 2]\n[observe]\ncurrents = "all"\ndensities = "all"'
    )
    assert main(["run", "map.toml", "--out", "r.h5", "--plot", "r.png"]) == 0
    for words in (["--map", "2"], ["--map", "2", "--change"], ["--animate"]):
        assert main(["plot", "r.h5", *words]) == 0
    assert {path.name for path in folder.glob("r*")} == {
        "r.h5",
        "r.png",
        "r-map-2.png",
        "r-change-2.png",
        "r.gif",
    }
    assert swpa.load("r.h5").current_labels[:2] == ["I(1->2)", "I(1->6)"]


LEVEL = """mu = 0.3
device.matrix = 0.5
leads = [{cell = 0, hop = -1, contact = -1}, {cell = 0, hop = -1, contact = -1}]
drives = [{waveform = 0.25, sites = 0}]
"""


@pytest.mark.parametrize(("words", "height"), [([], 0.5), (["--time", "1"], 0.75)])
def test_transmission_of_an_impurity(capsys, words, height):
    Path("level.toml").write_text(LEVEL)
    assert main(["transmission", "level.toml", *words]) == 0
    energies, found = table("level-transmission.csv").T
    speeds = np.maximum(4 - energies**2, 0)
    assert found == pytest.approx(speeds / (speeds + height**2), abs=1e-9)
    assert f"T(0->1) = {3.91 / (3.91 + height**2):.6g} at mu = 0.3" in capsys.readouterr().out
    assert Path("level-transmission.png").exists()


def test_transmission_includes_the_exchange_of_a_spin():
    lead = "{cell = [[0, 0], [0, 0]], hop = [[-1, 0], [0, -1]], contact = [[-1, 0], [0, -1]]}"
    Path("spin.toml").write_text(
        f"device = {{matrix = [[0.5, 0], [0, 0.5]], spin = 1}}\nleads = [{lead}, {lead}]\n"
        "spins = [{sites = [0, 1], exchange = 0.25, direction = [1, 0, 0]}]"
    )
    assert main(["transmission", "spin.toml", "--values", "0"]) == 0
    assert table("spin-transmission.csv")[0, 1] == pytest.approx(4 / (4 + 0.25**2) + 4 / (4 + 0.75**2))


def test_bands_of_a_chain():
    Path("level.toml").write_text('energy_unit = "2.5 meV"\n' + LEVEL)
    assert main(["bands", "level.toml", "--plot", "b.svg"]) == 0
    momenta, first, _ = table("level-bands.csv").T
    assert first == pytest.approx(-5 * np.cos(momenta), abs=1e-10)
    assert Path("level-bands.csv").read_text().startswith("momentum,lead 0 band 0 (meV),")
    assert "μ = 0.75" in Path("b.svg").read_text()


def test_resume_replaces_only_its_own_files(folder, capsys):
    words = ["run", "small.toml", "--out", "r.h5", "--resume"]
    assert main([*words, "--csv", "r.csv", "--plot", "r.png"]) == 0
    Path("small.toml").write_text(SMALL.replace("300", "310"))
    for option, name in (("--csv", "other.csv"), ("--plot", "other.png")):
        Path(name).write_text("precious")
        assert main([*words, option, name]) == 2
        assert name in capsys.readouterr().err
        assert Path(name).read_text() == "precious"
    assert main([*words, "--csv", "r.csv", "--plot", "r.png"]) == 0
    assert len(table("r.csv")) == 311


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_run_outlives_its_checkpoint_folder(folder, monkeypatch, capsys, comes_back):
    steps = swpa.Simulation.steps

    def disturbed(simulation, times):
        Path("states").rename("gone")
        yield from steps(simulation, times[:1])
        if comes_back:
            Path("gone").rename("states")
        yield from steps(simulation, times[1:])

    monkeypatch.setattr(swpa.Simulation, "steps", disturbed)
    Path("states").mkdir()
    Path("small.toml").write_text(SMALL.replace("300", "10"))
    code = main(["run", "small.toml", "--out", "states/r.h5", "--checkpoint-every", "0", "--csv", "r.csv"])
    said = capsys.readouterr().err
    assert "no checkpoint was saved" in said
    assert (code, "is in small.h5" in said) == ((0, False) if comes_back else (1, True))
    stored = swpa.load("states/r.h5" if comes_back else "small.h5")
    assert stored.currents[:, 0] == pytest.approx(table("r.csv")[:, 1], abs=1e-11)


def test_a_run_that_fails_keeps_its_outputs(monkeypatch, capsys):
    steps = swpa.Simulation.steps

    def failing(simulation, times):
        yield from steps(simulation, times[:4])
        raise swpa.RunError("It broke.")

    monkeypatch.setattr(swpa.Simulation, "steps", failing)
    assert main(["run", "small.toml", "--out", "r.h5"]) == 1
    assert "outputs so far are in r.h5" in capsys.readouterr().err
    assert swpa.load("r.h5").times.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "words", [["--help"], ["run", "small.toml", "--csv", "/dev/stdout", "--out", "r.h5"]]
)
def test_a_closed_pipe_ends_it_quietly_and_loses_nothing(words):
    reader, writer = os.pipe()
    os.close(reader)
    command = launch.command(["-m", "swpa_petsc", *words], None)
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=launch.environment())
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert Path("r.h5").exists() == ("r.h5" in words)
