"""A run misses no jump, kink or needle of a waveform, as an independent calculation with long leads shows."""

import numpy as np
import pytest
from helpers.devices import build, random_hermitian, random_lead, values
from helpers.oracle import FiniteLeads

import swpa_petsc as swpa

WAVEFORMS = {
    "jump in a function": (lambda t: 0.7 * (t > 2.123), [2.123]),
    "short pulse in a function": (lambda t: 3.0 * (4.0 < t < 4.15), [4.0, 4.15]),
    "kink in a function": (lambda t: 0.3 * abs(t - 3.3), [3.3]),
    "fast function": (lambda t: np.sin(25 * t), []),
    "sampled": (swpa.Sampled([1, 2.5, 2.6, 7], [0, 0.8, -0.3, 0.4]), [1, 2.5, 2.6, 7]),
    "needle": (swpa.Gaussian(50, 5.01, 0.004), [4.98, 5.01, 5.04]),
    "sum": (swpa.Step(0.4, 1) - 2 * swpa.Ramp(0.3, 2, start=-1) + np.cos, [1]),
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_waveforms_against_long_leads(name):
    waveform, kinks = WAVEFORMS[name]
    rng = np.random.default_rng(1)
    model = (
        random_hermitian(rng, 3),
        [random_lead(rng, 1, 3, bias=waveform), random_lead(rng, 1, 3)],
        [(waveform, random_hermitian(rng, 3))],
    )
    times, wanted = [0.0, 2.2, 5.0, 9.0], {"currents": [(0, 1), (2, (0, 0, 0))], "densities": [1, (0, 2, 0)]}
    expected = FiniteLeads(*model, cells=35).measure(times, **wanted, mu=0.1, kT=0.3, kinks=kinks)
    found = swpa.simulate(build(*model), times, **wanted, mu=0.1, kT=0.3, tol=1e-6)
    assert np.abs(values(found) - expected).max() < 1e-6
