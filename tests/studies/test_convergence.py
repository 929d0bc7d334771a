"""Convergence studies: orders, limits and error bars against known values."""

import numpy as np
import pytest

import swpa_petsc as swpa
from swpa_petsc.studies.extrapolation import extrapolate

RING = swpa.Ring(6, 4, bias=0.5)

TIMES = np.linspace(0, 1500, 601)


def study(vary, values, **settings):
    return swpa.converge(RING, TIMES, vary, values, observables={"I": swpa.LeadCurrent(1)}, **settings)


@pytest.mark.parametrize(
    ("vary", "values", "settings"),
    [
        ("tol", [1e-1, 1e-2, 1e-3, 1e-4], {}),
        ("tail", [2, 4, 8, 14], {"tol": 1e-6}),
        ("mmax", [16, 32, 64, 128], {"basis": swpa.ClosedBasis(tail=0)}),
    ],
)
def test_the_error_bar_holds_landauers_current(vary, values, settings):
    exact = swpa.Stationary(RING).lead_currents()[1]
    found = study(vary, values, **settings)
    assert abs(found.limit - exact) < found.error_bar < 0.05 * exact


@pytest.mark.parametrize("bias", [0.2, 0.5, 1.8])
def test_the_papers_basis_gets_no_error_bar_that_misses_landauer(bias):
    ring = swpa.Ring(16, 7, bias=bias)
    times, basis = np.linspace(0, 500, 1001), swpa.PaperBasis(equilibration=32 * np.pi)
    found = swpa.converge(
        ring, times, "mmax", [6, 11, 22, 44], currents=[ring.bond(20)], basis=basis, tol=1e-3
    )
    if found.limit is None:
        assert "not yet support" in found.note
    else:
        assert abs(found.limit - swpa.Stationary(ring).lead_currents()[1]) < found.error_bar


def test_error_bars_hold_on_random_series_with_two_powers():
    rng, h, given = np.random.default_rng(0), 0.5 ** np.arange(5), 0
    for _ in range(300):
        order = rng.uniform(0.4, 4)
        q = 1 + rng.normal() * h**order + rng.normal() * h ** (order + rng.uniform(0.5, 2))
        limit = extrapolate(h, q, np.abs(np.diff(q)), 0)
        if limit.value is not None:
            given += 1
            assert abs(limit.value - 1) < limit.error
    assert given > 150


@pytest.mark.parametrize("q", [[1, 2, 3], [1, 2, 1, 2, 1], [1, 2, 3, 4, 5]])
def test_a_series_that_does_not_converge_says_so(q):
    limit = extrapolate(0.5 ** np.arange(len(q)), np.array(q, float), np.abs(np.diff(q)), 0)
    assert limit.value is None
    assert "does not yet support" in limit.note


def test_the_observed_order_of_the_midpoint_rule():
    found = swpa.converge(
        RING, [0, 3], "dt", [0.1, 0.05, 0.025, 0.0125], currents=[(0, 1)], method="midpoint"
    )
    assert found.order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("quantity", [None, lambda result: result.densities[-1, 0]])
def test_a_study_does_not_depend_on_the_unit_of_energy(quantity):
    def in_hoppings(unit):
        dot = swpa.System(0.1 * unit, [swpa.Lead(0, -unit, -0.6 * unit, bias=0.3 * unit)])
        settings = {"currents": [(0, (0, 0, 0))], "densities": [0], "method": "midpoint", "tol": 1e-3}
        steps = np.array([0.2, 0.1, 0.05, 0.025]) / unit
        found = swpa.converge(dot, [1 / unit], "dt", steps, quantity=quantity, **settings)
        return [*found.errors[:-1], *np.array([found.limit, found.error_bar]) / (1 if quantity else unit)]

    assert in_hoppings(1e-21) == pytest.approx(in_hoppings(1e15), rel=1e-3)
