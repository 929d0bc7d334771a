"""A small result for the tests of pictures."""

import pytest

import swpa_petsc as swpa

RING = swpa.Ring(6, 4, bias=0.5)


@pytest.fixture(scope="session")
def result():
    observables = {"in": swpa.LeadCurrent(1), "charge": swpa.ChargePassed(1)}
    currents = [*RING.bonds(), RING.bond(7)]
    return swpa.simulate(RING, [0, 2, 4], currents, range(6), observables=observables, tol=1e-3)
