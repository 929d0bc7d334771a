"""Input that is valid but seldom meant gets a message that says what to write."""

import pytest

import swpa_petsc as swpa

RING = swpa.Ring(4, 3, bias=0.5)

GAPPED = swpa.System(0, [swpa.Lead([[0, -1], [-1, 0]], [[0, -0.5], [0, 0]], [[-1], [0]])])


@pytest.mark.parametrize(
    ("system", "keywords", "advice"),
    [
        (swpa.System(-1.0), {}, "no leads"),
        (RING, {"mu": 5}, "outside every band.*-2 to 2"),
        (GAPPED, {"mu": 0.1}, "outside every band.*0.5 to 1.5"),
        (RING, {"kT": 300}, "kelvins"),
        (RING, {"end": 1e-12}, '"1000 fs"'),
    ],
)
def test_the_library_doubts_what_is_seldom_meant(system, keywords, advice):
    with pytest.warns(swpa.InputWarning, match=advice):
        swpa.Simulation(system, tol=1e-2, **keywords)


def test_the_library_says_what_to_write():
    with pytest.raises(swpa.InputError, match='in Hz.*"5 GHz"'):
        swpa.simulate(swpa.Ring(4, 3, bias=0.1 + swpa.Sine(0.1, 5e9)), [100], densities=[0])
    with pytest.raises(TypeError, match="did you mean 'kT'"):
        swpa.simulate(RING, [0], temperature=4)
