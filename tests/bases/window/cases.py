"""Small systems for the tests of the window, and its comparison with the closed basis."""

import numpy as np
from scipy import sparse

import swpa_petsc as swpa

WINDOW, CLOSED = swpa.WindowBasis(), swpa.ClosedBasis()
WHOLE_BAND = swpa.WindowBasis(at_least=5.0)  # no level lies beyond it, so it is built at the first attempt
PULSE = swpa.Gaussian(0.05, 27, 6)


def difference(system, times, tol=1e-5, window=WINDOW, **wanted):
    """Return the window's result, and its largest error in units of tol. The run must show a signal."""
    found = swpa.simulate(system, times, tol=tol, basis=window, **wanted)
    truth = swpa.simulate(system, times, tol=tol / 5, basis=CLOSED, **wanted).columns()
    assert np.ptp(truth, axis=0).max() > 10 * tol
    return found, np.abs(found.columns() - truth).max() / tol


def wire(length, bias=None, drives=(), **own):
    """Return a disordered chain between two leads; the first has the bias, and perhaps its own mu or kT."""
    rough = 0.3 * np.random.default_rng(1).normal(size=length)
    device = sparse.diags([-1, rough, -1], [-1, 0, 1], (length, length))
    leads = [
        swpa.Lead(0, -1, -sparse.eye(1, length), bias, **own),
        swpa.Lead(0, -1, -sparse.eye(1, length, length - 1)),
    ]
    return swpa.System(device, leads, drives)


def dot(bias=None, drives=(), unit=1.0):
    """Return one orbital between two chains, with all energies in this unit."""
    leads = [swpa.Lead(0, -unit, -0.6 * unit, bias), swpa.Lead(0, -unit, -0.6 * unit)]
    return swpa.System(0.1 * unit, leads, drives)
