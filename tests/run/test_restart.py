"""Checkpoints lose nothing."""

import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from helpers import cases, launch, ribbons

import swpa_petsc as swpa
from swpa_petsc.cli.main import main

RUN = """tol = 1e-4
[ring]
size = 6
drain = 3
[bias]
kind = "sine"
amplitude = 0.5
omega = 0.3
[time]
end = 120
step = 0.7
[observe]
currents = [[8, 9]]
charge_passed = [1]
"""
SAVING = ["run", "run.toml", "--out", "r.h5", "--checkpoint-every", "0"]
RESUMING = ["run", "run.toml", "--out", "r.h5", "--resume"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(RUN)
    return tmp_path


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    (path := tmp_path_factory.mktemp("whole") / "run.toml").write_text(RUN)
    run = swpa.RunFile(path)
    return swpa.simulate(run.system, run.times, **run.settings).columns()


def assert_whole(unbroken):
    assert np.abs(swpa.load("r.h5").columns() - unbroken).max() < 1e-5


def start_and_wait(folder, arguments, ranks=None):
    """Returns once the process has written a checkpoint of its own."""
    path = folder / "r.h5"
    before = path.stat().st_mtime_ns if path.exists() else None
    command = launch.command(["-m", "swpa_petsc", *arguments], ranks)
    process = subprocess.Popen(
        command, env=launch.environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while process.poll() is None and (not path.exists() or path.stat().st_mtime_ns == before):
        time.sleep(0.005)
    return process


@pytest.mark.parametrize(
    ("number", "ranks", "then"),
    [(signal.SIGTERM, None, 2), (signal.SIGINT, None, 3), (signal.SIGUSR1, 2, None)],
)
def test_a_signal_saves_and_any_number_of_ranks_resumes(folder, unbroken, number, ranks, then):
    process = start_and_wait(folder, SAVING, ranks)
    process.send_signal(number)
    out, errors = process.communicate(timeout=60)
    assert process.returncode == 128 + number
    assert "--resume" in out
    assert "Traceback" not in errors
    assert not swpa.load("r.h5").info["finished"]
    launch.swpa_command(*RESUMING, ranks=then)
    assert_whole(unbroken)
    assert sorted(path.name for path in folder.iterdir()) == ["r.h5", "run.toml"]


def test_kill_at_random_moments(folder, unbroken):
    reached = [0]
    for delay in np.random.default_rng(0).uniform(0, 0.15, 5):
        process = start_and_wait(folder, [*SAVING, "--resume"])
        time.sleep(delay)
        process.kill()
        process.communicate()
        reached.append(len(swpa.load("r.h5").times))
    assert reached == sorted(reached)
    assert 0 < reached[1] < len(unbroken)
    assert main(RESUMING) == 0
    assert_whole(unbroken)
    assert not list(folder.glob(".*partial"))


def test_a_later_end_continues_a_finished_run(folder, unbroken):
    (folder / "run.toml").write_text(RUN.replace("120", "40"))
    assert main(SAVING[:4]) == 0
    (folder / "run.toml").write_text(RUN)
    assert main(RESUMING) == 0
    assert_whole(unbroken)


@pytest.fixture
def half_done(folder):
    (folder / "run.toml").write_text(RUN.replace("120", "10"))
    assert main(SAVING) == 0
    (folder / "run.toml").write_text(RUN)
    return (folder / "r.h5").read_bytes()


def test_a_full_disk_leaves_the_last_good_state(folder, half_done):
    # The limit is set once MPI has started, since MPICH keeps its shared memory in files.
    script = (
        "import resource, sys; from swpa_petsc.linalg import runtime; from swpa_petsc.cli.main import main; "
        "runtime.mpi(); resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)); sys.exit(main())"
    )
    arguments = [*RESUMING, "--checkpoint-every", "0.2", "--csv", "r.csv"]
    done = launch.python("-c", script, *arguments, check=False)
    assert done.returncode == 1
    assert "Cannot write r.h5" in done.stderr
    assert "Traceback" not in done.stderr
    assert (folder / "r.h5").read_bytes() == half_done
    assert len((folder / "r.csv").read_text().splitlines()) == 173
    assert not list(folder.glob(".*partial"))


def test_a_damaged_file_is_refused_or_replaced_by_the_one_before(folder, half_done, unbroken, capsys):
    middle = len(half_done) * 3 // 4
    for damaged in (half_done[:middle], half_done[:middle] + bytes(5000) + half_done[middle + 5000 :]):
        (folder / "r.h5").write_bytes(damaged)
        assert main(RESUMING) == 2
        assert "truncated, damaged" in capsys.readouterr().err
    (folder / "r.h5.previous").write_bytes(half_done)
    assert main(RESUMING) == 0
    assert_whole(unbroken)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.3", "0.31", "omega"),
        ("1e-4", "1e-5", "tol"),
        ("0.7", "0.6", "output times"),
        ("[8, 9]", "[7, 8]", "currents"),
    ],
)
def test_a_changed_input_is_refused(folder, half_done, capsys, old, new, cause):
    (folder / "run.toml").write_text(RUN.replace(old, new))
    assert main(RESUMING) == 2
    assert cause in capsys.readouterr().err
    assert (folder / "r.h5").read_bytes() == half_done


@pytest.mark.parametrize("basis", [None, swpa.PaperBasis(5, bands=[0.8], equilibration=7)])
def test_the_library_resumes_with_functions_and_a_mean_field(basis):
    def begin(slope, **more):
        ring = swpa.Ring(5, 3, bias=lambda t: slope * t)
        return swpa.Simulation(
            ring, currents=[(0, 1)], basis=basis, mean_field=swpa.Hartree(0.5), tol=1e-4, **more
        )

    first = begin(0.1)
    first.advance([1, 4])
    first.save("s.h5")
    assert np.abs(begin(0.1, resume="s.h5").advance(9).currents - first.advance(9).currents).max() < 1e-6
    with pytest.raises(swpa.InputError, match="a function of time"):
        begin(0.11, resume="s.h5")


def test_a_file_of_format_version_1_still_resumes(folder, unbroken):
    shutil.copy(cases.FOLDER.parent / "formats/version-1.h5", "r.h5")
    assert len(swpa.load("r.h5").times) == 15
    assert main(RESUMING) == 0
    assert np.abs(swpa.load("r.h5").columns() - unbroken)[:, 0].max() < 1e-4


def strip(unit, rounded, basis, change=0.0, pulse=0.2, **more):
    """A clean strip with a hard wall, whose equal channels could turn into each other with the last bit."""
    noise = np.random.default_rng(0).uniform(-2e-16, 2e-16, (8, 8)) * rounded
    device = ribbons.hall_bar(2, 4, 0, 0, 0)[0].toarray().real + noise + noise.T
    device += np.diag([0, 0, 0, 0.3 + change, 0, 0, 0, 0]) + np.diag(
        [0, 0, 1e12 * (basis is None), 0, 0, 0, 0, 0]
    )
    last_bit = 1 + 2e-16 * rounded
    ramp = swpa.Ramp(0.02 * unit * last_bit, 40 / unit)
    leads = [
        swpa.Lead(0 * np.eye(2), -unit * np.eye(2), -unit * last_bit * np.eye(2, 8, k), bias)
        for k, bias in ((0, ramp), (6, None))
    ]

    def gate(time):
        return pulse * last_bit * np.exp(-(((time * unit - 20.0) / 0.1) ** 2))

    drives = [] if basis else [(gate, unit * np.diag(np.arange(8) == 4))]
    system = swpa.System(unit * device, leads, drives, positions=np.arange(8) * last_bit)
    return swpa.Simulation(
        system, densities=[0, 4], mu=1e-17 * unit * rounded, tol=1e-3, basis=basis, end=60 / unit, **more
    )


@pytest.mark.parametrize(("unit", "basis"), [(1e-21, None), (1e15, swpa.WindowBasis())])
def test_rounding_is_no_change_of_the_input_but_anything_more_is(unit, basis):
    first = strip(unit, False, basis)
    first.advance(49 / unit)
    first.save("s.h5")
    resumed = strip(unit, True, basis, resume="s.h5").advance(60 / unit)
    assert resumed.densities == pytest.approx(first.advance(60 / unit).densities, abs=1e-4)
    with pytest.raises(swpa.InputError, match="system.device"):
        strip(unit, False, basis, change=1e-9, resume="s.h5")
    if basis is None:
        with pytest.raises(swpa.InputError, match="a function of time"):
            strip(unit, False, basis, pulse=0.3, resume="s.h5")


def test_a_green_function_resumes_at_times_that_differ_by_rounding():
    ring, times = swpa.Ring(4, 3, bias=0.5), np.array([0, 1.1, 2.3])
    first = swpa.green(ring, times, [0], tol=1e-2, checkpoint="g.h5")
    again = swpa.green(ring, [*np.nextafter(times, 0), 3], [0], tol=1e-2, checkpoint="g.h5")
    assert (again.lesser[:3, :3] == first.lesser).all()
    with pytest.raises(swpa.InputError, match="times"):
        swpa.green(ring, [0, 1.1, 2.2, 2.3, 3], [0], tol=1e-2, checkpoint="g.h5")
