"""The examples in the README and the docs, the drivers and the MPI examples all run."""

import re
import shlex

import nbclient
import nbformat
import numpy as np
import pytest
from helpers import launch
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager

import swpa_petsc as swpa
from swpa_petsc.cli.main import main

PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]


def examples(page):
    """A `toml` block starts with its file's name. Blocks marked `py` or `text` are for other programs."""
    return re.findall(r"(?ms)^```(python|toml|sh)\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "import kwant" in page.read_text():
        pytest.importorskip("kwant")
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        else:
            for line in re.findall(r"(?m)^swpa (.*)", text):
                assert main(shlex.split(line)) == 0


def test_the_notebook_runs_and_shows_its_pictures(tmp_path):
    pytest.importorskip("kwant")
    notebook = nbformat.read(launch.ROOT / "docs/tutorial.ipynb", 4)
    environment = launch.environment(IPYTHONDIR=str(tmp_path))
    environment.pop("MPLBACKEND", None)
    # Without a folder to search, the kernel is this Python, whatever kernels the user has installed.
    kernels = KernelSpecManager(kernel_dirs=[])
    client = nbclient.NotebookClient(notebook, AsyncKernelManager(kernel_spec_manager=kernels), timeout=600)
    client.execute(cwd=tmp_path, env=environment, cleanup_kc=True)

    def pictures(cell):
        shown = [output.get("data", {}) for output in cell.outputs]
        return sum("image/png" in data or "<img" in data.get("text/html", "") for data in shown)

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [pictures(cell) for cell in cells] == [0, 1, 2, 1, 0, 1, 1]
    passed, expected = map(float, re.findall(r"\d\.\d+", cells[4].outputs[0].text))
    assert passed == pytest.approx(expected, rel=0.08) and passed > 0.01
    assert (tmp_path / "hall_bar.gif").stat().st_size < 5e5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("basis", ["closed", "paper"])
def test_drivers_write_data_and_figures(tmp_path, basis):
    names = ["ring_and_packets", "transmission", "weak_coupling"]
    launch.python(
        launch.ROOT / "drivers/run_all.py", *names, "--basis", basis, "--mmax", 20, "--out", tmp_path, ranks=2
    )
    assert all(
        (tmp_path / basis / f"{name}.{kind}").exists() for name in names for kind in ("png", "pdf", "csv")
    )
    late = np.loadtxt(tmp_path / basis / "weak_coupling.csv", delimiter=",", skiprows=1)[-200:, 1].mean()
    assert (abs(late - 0.141911) < 1e-4) == (basis == "closed")


def test_mpi_examples(tmp_path):
    def example(name, *arguments):
        return launch.python(launch.ROOT / "mpi_examples" / name, *arguments, ranks=2, cwd=tmp_path).stdout

    assert "on 2 ranks" in example("large_mmax.py", 10)
    assert "electrons passed" in example("large_device.py", 2, 6)
    table = np.loadtxt(example("sweep_on_subcommunicators.py").splitlines(), skiprows=1)
    assert np.abs(table[:, 1] - table[:, 2]).max() < 1e-4
    assert swpa.RunFile(launch.ROOT / "mpi_examples/large_mmax.toml").settings["basis"].mmax == 5000
