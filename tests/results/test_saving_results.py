"""A result is saved whole, by any or all ranks, and the last one saved stays."""

import os
import time
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import launch

import swpa_petsc as swpa
from swpa_petsc.results import one_writer, save_history


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_result_file_is_whole_and_self_describing():
    ring = swpa.Ring(5, 3, bias=swpa.Sampled([0, 1], [0, 0.5]) + np.sin)
    result = swpa.simulate(
        ring, [0, 1, 2], [(0, 1)], [2], observables={"a/ü": swpa.EnergyCurrent(0)}, tol=1e-3
    )
    result.save("r.h5")
    with pytest.raises(swpa.InputError, match="exists"):
        result.save("r.h5")
    for save, name in ((result.save, "r.csv"), (result.table().save, "table.h5")):
        with pytest.raises(swpa.InputError, match="its name promises"):
            save(name)
    loaded = swpa.load("r.h5")
    for name, value in vars(result).items():
        if name != "place":
            np.testing.assert_equal(getattr(loaded, name), value, name)
    with h5py.File("r.h5", "r+") as file:
        assert [axis.label for axis in file["currents"].dims] == ["time", "bond"]
        assert file["currents"].attrs["units"] == "energy/ħ"
        file.attrs["format_version"] = 3
    with pytest.raises(swpa.InputError, match="format version 3"):
        swpa.load("r.h5")


SAVING_RANKS = """
import time, swpa_petsc as swpa
from swpa_petsc.linalg.runtime import mpi
comm = mpi().COMM_WORLD.Dup()
rank, result = comm.rank, swpa.simulate(swpa.Ring(4, 3, bias=0.5), [0, 1], densities=[0], tol=1e-2, comm=comm)
comm.Free()
time.sleep(0.3 * (rank == 0))
result.save("all.h5")
result.table().save("all.csv")
assert (swpa.load("all.h5").densities == result.densities).all()
try:
    result.save("all.h5")
except swpa.InputError:
    print("refused")
if rank == 0:
    result.save("one.h5")
"""


def test_any_or_all_ranks_may_save():
    assert launch.python("-c", SAVING_RANKS, ranks=2).stdout.count("refused") == 2
    assert len(swpa.load("one.h5").times) == 2


@pytest.fixture(scope="module")
def results():
    """Three results that differ only in their currents, which are tiny in this unit of energy."""
    wire = swpa.System(0, [swpa.Lead(0, -1e-21, -1e-21, bias=2e-22), swpa.Lead(0, -1e-21, -1e-21)])
    result = swpa.simulate(wire, [0, 1e21], [(0, (1, 0, 0))], tol=1e-2)
    return {name: replace(result, currents=result.currents * k) for k, name in enumerate("ABC", 1)}


@pytest.mark.parametrize("has_history", [True, False])
@pytest.mark.parametrize("name", ["r.h5", "r.csv"])
@pytest.mark.parametrize(
    ("saves", "last"),
    [("0A 0B 1A", "B"), ("0A 0B 0C 1A 1B", "C"), ("0A 1A 1B", "B"), ("0A 1B", "B"), ("1A 1B 0A", "B")],
)
def test_the_last_result_stays_however_late_a_rank_comes(
    results, monkeypatch, saves, last, name, has_history
):
    """`saves` lists, in the order of time, which rank saves which result."""
    monkeypatch.setattr(one_writer, "_PATIENCE", 0.01)
    places = [one_writer.Place(rank, 2, since=time.time_ns() - 10**9) for rank in (0, 1)]
    memories = [{}, {}]
    if not has_history:
        monkeypatch.delattr(os, "setxattr", raising=False)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for rank, which in saves.split():
            monkeypatch.setattr(save_history, "_made_here", memories[int(rank)])
            result = replace(results[which], place=places[int(rank)])
            (result if name == "r.h5" else result.table()).save(name, overwrite=True)
    if save_history.is_recorded(Path(name)):
        assert not said
    else:  # the order cannot be told, so rank 0's file stays and the other rank says so
        assert bool(said) == (saves not in ("0A 1A 1B", "1A 1B 0A"))
        last = {"0A 1B": "A", "1A 1B 0A": "A"}.get(saves, last)
    stored = (
        swpa.load(name).currents[1, 0]
        if name == "r.h5"
        else np.loadtxt(name, delimiter=",", skiprows=1)[1, 1]
    )
    assert stored / results[last].currents[1, 0] == pytest.approx(1)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_result_loads_while_h5py_has_it_open(mode):
    swpa.simulate(swpa.Ring(4, 3), [0], densities=[0], tol=1e-2).save("r.h5")
    with h5py.File("r.h5", mode):
        assert swpa.load("r.h5").densities[0, 0] == pytest.approx(1, abs=1e-2)
