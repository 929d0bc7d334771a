"""A run whose basis is outgrown starts again, but only with the drives that it has had."""

import numpy as np
import pytest

import swpa_petsc as swpa


def test_a_run_is_not_repeated_with_a_function_that_has_changed():
    """A wall that is taken down makes the run start again, which needs the past as it was."""
    gate = [0.2]
    device, drives = np.array([[0, -1], [-1, 80.0]]), [(lambda t: gate[0], np.diag([0, 1]))]
    run = swpa.Simulation(swpa.System(device, [swpa.Lead(0, -1, [[-1, 0]])], drives), densities=[0], tol=1e-2)
    run.advance(1)
    gate[0] = -80
    with pytest.raises(swpa.RunError, match="no longer gives"):
        run.advance(2)
    assert run.result().times.tolist() == [1]
