"""Composite Gauss quadrature against closed forms."""

import numpy as np
import pytest

from swpa_petsc.numerics import panels


def test_graded_panels_integrate_a_logarithm():
    nodes, weights = panels.gauss(panels.graded(-1, 2, [(0, 1e-14)], 0.5), 12)
    assert weights @ np.log(np.abs(nodes)) == pytest.approx(2 * np.log(2) - 3, abs=1e-12)


def test_refined_panels_resolve_a_narrow_peak():
    def peak(x):
        return (1e-4 / ((x - 0.3) ** 2 + 1e-8))[:, None]

    found, values = panels.refine(peak, np.array([[0.0, 1.0]]), 16, lambda _, tail, top: tail[:, 0] < 1e-8)
    assert panels.gauss(found, 16)[1] @ values[:, 0] == pytest.approx(np.arctan(7e3) + np.arctan(3e3))
    points = np.array([0.1, 0.30005, 1.5])
    assert panels.interpolate(found, values, points)[:, 0] == pytest.approx([*peak(points[:2])[:, 0], 0])


def test_an_integrand_that_is_never_resolved_is_an_error():
    with pytest.raises(panels.TooRough, match="too rough"):
        panels.refine(lambda x: x[:, None], np.array([[0.0, 1.0]]), 4, lambda _, tail, top: top[:, 0] < 0)
