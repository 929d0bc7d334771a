"""Chebyshev series against closed forms, both by matrices and by the fast cosine transform."""

import numpy as np
import pytest

from swpa_petsc.numerics import chebyshev


def wave(times):
    return np.exp(1j * np.multiply.outer(times, [1.0, -7.0]))


@pytest.mark.parametrize("count", [40, 600])
def test_values_and_integrals_of_a_wave(count):
    times, nodes = np.linspace(0, 2, 7), chebyshev.nodes(count, 0, 2)
    series = chebyshev.fit(wave(nodes))
    for fitted in (series, chebyshev.fit_extrema(wave(chebyshev.extrema(count, 2)))):
        assert chebyshev.evaluate(fitted, times, 0, 2) == pytest.approx(wave(times), abs=1e-11)
        assert chebyshev.evaluate(fitted, 0.3, 0, 2) == pytest.approx(wave(0.3), abs=1e-11)
    integrals = (wave(times) - 1) / np.array([1j, -7j])
    assert chebyshev.evaluate(chebyshev.integral(series, 0, 2), times, 0, 2) == pytest.approx(integrals)
    assert chebyshev.weights(count, 0, 2) @ wave(nodes) == pytest.approx(integrals[-1], abs=1e-12)
    assert chebyshev.moments(count, 0, 2) @ series == pytest.approx(integrals[-1], abs=1e-12)


@pytest.mark.parametrize("phase", [0.1, 3, 200])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-10])
def test_the_nodes_that_are_said_to_be_needed_suffice(phase, accuracy):
    nodes, times = chebyshev.nodes(chebyshev.nodes_needed(phase, accuracy), 0, 1), np.linspace(0, 1, 999)
    found = chebyshev.evaluate(chebyshev.fit(np.exp(1j * phase * nodes)), times, 0, 1)
    assert np.abs(found - np.exp(1j * phase * times)).max() < accuracy
