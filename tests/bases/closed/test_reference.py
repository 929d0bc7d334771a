"""The closed basis against exact transients."""

import pytest
from helpers import cases

import swpa_petsc as swpa


@pytest.mark.parametrize("tol", [1e-5, 1e-7])
@pytest.mark.parametrize("name", cases.CHAINS)
def test_chain_leads(name, tol):
    assert cases.run(name, tol=tol)[1] < tol


@pytest.mark.parametrize("name", cases.WIDE)
def test_leads_with_several_orbitals(name):
    assert cases.run(name, tol=1e-5)[1] < 1e-5


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_loose_tolerances_hold_too(tol):
    assert cases.run("flux_three_leads", tol=tol)[1] < tol


def test_the_cut_without_tails_is_inexact_and_says_so():
    with pytest.warns(swpa.ToleranceWarning, match="Tails of 0"):
        result, error = cases.run("ring16_7", basis=swpa.ClosedBasis(mmax=44, tail=0))
    assert 1e-3 < error < 3e-2
    assert result.warnings
    assert (result.info["mmax"], result.info["tail"], result.info["modes"]) == (44, 0, 121 + 4 * 89)
