"""A short run in the leads' own cells resumes, and warns as a run with trains does."""

import numpy as np
import pytest
from helpers.lattices import in_light_cone, rashba, strip

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem
from swpa_petsc.run.runner import Runner


def test_a_checkpoint_resumes_in_the_same_cells(tmp_path):
    def problem():
        system = strip(rashba(1), potential=0.2, left={"bias": 0.3})
        return Problem(system, densities=[0], tol=1e-4, basis=swpa.ClosedBasis(), end=3, outputs=2)

    first = Runner(problem())
    list(first.steps([1.5]))
    first.save(tmp_path / "state.h5")
    second = Runner(problem(), resume=tmp_path / "state.h5")
    for runner in (first, second):
        list(runner.steps([3.0]))
    assert np.array_equal(second.result().info["lead_cells"], first.result().info["lead_cells"])
    assert not second.result().info["rebuilds"]
    assert second.result().densities == pytest.approx(first.result().densities, abs=1e-6)


def test_a_strong_bond_warns_of_the_rounding_in_its_current():
    cell, hop = rashba(1)
    system = swpa.System([[0, -24], [-24, 0]], [swpa.Lead(cell, hop, -np.eye(2), bias=0.3)])
    with pytest.warns(swpa.ToleranceWarning, match="strong bond"):
        in_light_cone(system, [0.1], currents=[(0, 1)], kT=0.3, tol=1e-9)
