"""The names under which the points of a sweep are stored."""

import numpy as np

import swpa_petsc as swpa
from swpa_petsc.bases.problem import Problem
from swpa_petsc.studies.fingerprint import fingerprint


def test_points_that_differ_between_all_samples_are_stored_apart():
    def name(height):
        dot = swpa.System(0, [swpa.Lead(0, -1, -1, bias=lambda t: height * (1e6 + 7 < t < 1e6 + 9))])
        return fingerprint({"system": dot}, Problem(dot), np.array([1e7]))

    assert name(0.1) == name(0.1) != name(0.2)
