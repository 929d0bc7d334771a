"""What earlier versions stored still opens whole, and resumes.

Each folder of tests/formats has run files, their checkpoints after six outputs, and the tables of
the unbroken runs, all written by the release that had that format.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.cli.main import main
from swpa_petsc.results.storage import FORMAT_VERSION

FORMATS = Path(__file__).parents[1] / "formats"
STORED = sorted(FORMATS.glob("version-*/*.h5"))
each_file = pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")


def unbroken(path):
    return np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1)


@each_file
def test_it_opens_whole_and_survives_saving(path, tmp_path):
    result, run = swpa.load(path), swpa.RunFile(path.with_suffix(".toml"))
    table = result.table()
    assert table.csv().splitlines()[0] == path.with_suffix(".csv").read_bytes().splitlines()[0]
    assert np.column_stack([table.x, table.values]) == pytest.approx(
        unbroken(path)[:6], abs=run.settings["tol"]
    )
    assert result.input["run_file"].splitlines()[0] == path.with_suffix(".toml").read_text().splitlines()[0]
    result.save(tmp_path / "again.h5")
    np.testing.assert_equal(vars(swpa.load(tmp_path / "again.h5")), vars(result))


@each_file
def test_it_resumes(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(path, "r.h5")
    swpa.load(path).table().save("r.csv")  # as the first part of the run left it
    assert main(["run", str(path.with_suffix(".toml")), "--out", "r.h5", "--resume", "--csv", "r.csv"]) == 0
    found = np.loadtxt("r.csv", delimiter=",", skiprows=1)
    assert found == pytest.approx(unbroken(path), abs=swpa.load(path).info["tol"])
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


def test_a_flipped_bit_is_noticed_where_hdf5_has_no_checksum(tmp_path):
    """Those places are the index of an array's chunks, and single numbers outside a header."""
    path = tmp_path / "r.h5"
    swpa.simulate(swpa.Ring(4, 3), [1, 2], densities=[0], mu=0.123, tol=1e-1).save(path)
    whole = path.read_bytes()
    index = whole.index(b"TREE")  # that of the times
    count, corner, mu = index + 6, index + 33, whole.index(np.float64(0.123).tobytes())
    for place in (count, corner, mu):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(swpa.InputError, match="damaged"):
            swpa.load(path)
