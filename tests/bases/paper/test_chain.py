"""The systems that the paper's basis refuses."""

import numpy as np
import pytest

import swpa_petsc as swpa

CHAIN = swpa.Lead(0, -1, -1)


@pytest.mark.parametrize(
    ("leads", "kT", "cause"),
    [
        ([CHAIN] * 3, 0, "3 leads"),
        ([CHAIN, swpa.Lead(0, -2, -1)], 0, "differ"),
        ([CHAIN, swpa.Lead(np.eye(2), np.eye(2), [[1], [0]])], 0, "several orbitals"),
        ([CHAIN, swpa.Lead(0, -1, -1, mu=0.3)], 0, "own mu"),
        ([CHAIN] * 2, 0.1, "kT > 0"),
    ],
)
def test_anything_but_one_chain_is_sent_to_the_closed_basis(leads, kT, cause):
    with pytest.raises(swpa.InputError, match=f"{cause}.*closed basis"):
        swpa.simulate(swpa.System(0, leads), [1], kT=kT, basis=swpa.PaperBasis(4))
