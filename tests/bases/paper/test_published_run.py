"""The paper's own run shows the artefacts that it reports."""

import numpy as np
import pytest

import swpa_petsc as swpa


@pytest.fixture(scope="module")
def published():
    ring = swpa.Ring(16, 7, bias=0.5)
    times = np.arange(1, 601 * 4) / 4
    return swpa.simulate(ring, times, [ring.bond(120)], basis=swpa.PaperBasis(352), tol=1e-3)


def test_published_run_falls_short_of_landauer_with_a_dip(published):
    share = published.smoothed(8 * np.pi).currents[:, 0] / 0.141911470
    times = published.times
    late = share[(times > 350) & (times < 585)]
    assert 0.935 - 0.015 < late.min() < late.max() < 0.942 + 0.015
    middle = (times > 100) & (times < 350)
    assert share[middle].min() == pytest.approx(0.90, abs=0.015)
    assert times[middle][share[middle].argmin()] == pytest.approx(190, abs=30)


def test_published_run_ripples_with_the_period(published):
    late = (published.times > 300) & (published.times < 580)
    ripple = (published.currents - published.smoothed().currents)[late, 0]
    frequencies = 2 * np.pi * np.fft.rfftfreq(len(ripple), 1 / 4)
    assert frequencies[np.abs(np.fft.rfft(ripple)).argmax()] == pytest.approx(2, abs=0.03)
    assert "smoothed" not in published.info
