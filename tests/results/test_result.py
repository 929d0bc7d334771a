"""The labels, averages and copies of a result."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.results.one_writer import Place

RING = swpa.Ring(4, 3, bias=0.5)


@pytest.fixture(scope="module")
def result():
    return swpa.simulate(RING, [0], [(1, 2), RING.bond(5)], [RING.site(0)], tol=1e-2)


def test_the_labels_of_a_ring_give_the_papers_sites_too(result):
    assert result.labels() == ["I(1->2) = sites 2->3", "I(1:0:0->1:1:0) = sites 5->6", "n(0:0:0) = site 0"]


def test_a_file_is_replaced_only_on_request(result, tmp_path):
    result.save(tmp_path / "r.h5")
    with pytest.raises(swpa.InputError, match="overwrite=True"):
        result.save(tmp_path / "r.h5")


def test_smoothing_keeps_straight_lines_each_in_its_column(result):
    times = np.arange(9.0)
    lines = np.outer(times, [1, 2, 3, 4, 5])
    straight = replace(
        result,
        times=times,
        currents=lines[:, :2],
        densities=lines[:, 2:3],
        observables={"named": lines[:, 3]},
        units={"named": "1"},
        feedback=lines[:, 4:],
    )
    assert straight.smoothed(3.5).table().values == pytest.approx(lines)


def test_whoever_unpickles_a_result_holds_it_alone(result):
    shared = replace(result, place=Place(1, 2))
    for thing in (shared, shared.table()):
        assert pickle.loads(pickle.dumps(thing)).place == Place(0, 1)
