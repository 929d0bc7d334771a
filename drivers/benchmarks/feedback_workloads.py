"""The engine's side of the feedback benchmarks: feedback_workloads.py NAME KEYWORDS_AS_JSON. Prints JSON."""

import json
import sys
import time

import numpy as np
from helpers import cases
from scipy import sparse
from scipy.interpolate import make_interp_spline

import swpa_petsc as swpa
from swpa_petsc.model.drives import EntryDrive

CURRENTS = {"left": swpa.LeadCurrent(0), "right": swpa.LeadCurrent(1)}
PULSE = swpa.Gaussian(0.02, 100, 30)


def timed(system, times, **settings):
    """Return the result of a run, and its seconds of CPU."""
    began = time.process_time()
    result = swpa.simulate(system, times, observables=CURRENTS, **settings)
    return result, time.process_time() - began


def reference_circuit(tol):
    """Return the time and the error on the RC circuit whose exact currents are known."""
    case = cases.read("beyond/circuit")
    circuit = swpa.RC(0, **case["circuit"])
    result, seconds = min(
        (timed(cases.system_of(case), case["times"], feedback=circuit, tol=tol) for _ in range(2)),
        key=lambda run: run[1],  # the first one imports
    )
    return {"seconds": seconds, "error": np.abs(result.columns() - case["expected"]["lead_currents"]).max()}


def strip(length, width=1, bias=None, drives=(), spin=False):
    """A disordered strip of the square lattice between two clean leads."""
    one = sparse.identity(width * (1 + spin))
    cell = -sparse.kron(sparse.eye(width, k=1) + sparse.eye(width, k=-1), sparse.identity(1 + spin))
    device = sparse.kron(sparse.identity(length), cell) - sparse.kron(
        sparse.eye(length, k=1) + sparse.eye(length, k=-1), one
    )
    device += sparse.diags(np.random.default_rng(0).uniform(-0.2, 0.2, device.shape[0]))
    ends = [-sparse.kron(sparse.eye(1, length, k), one) for k in (0, length - 1)]
    leads = [swpa.Lead(cell, -one, ends[0], bias), swpa.Lead(cell, -one, ends[1])]
    positions = np.repeat(np.argwhere(np.ones((length, width))), 1 + spin, axis=0)
    return swpa.System(device, leads, drives, spin=2 - spin, positions=positions)


def smooth(times, values):
    """Return a waveform through these values."""
    spline = make_interp_spline(times, values, k=9)
    # The window looks beyond the end if it can, and would find the spline's last polynomial running away.
    return lambda t: spline(t) if t <= times[-1] * (1 + 1e-9) else np.nan


def in_circuit(make, circuit):
    """The system with feedback, its keywords, and how the same drive is made from a dense result."""
    return make(None), {"feedback": circuit}, lambda dense: make(smooth(dense.times, dense.feedback[:, 0]))


def screened(length):
    """Return the same three as `in_circuit`, for a biased chain with a screened Coulomb law."""
    system, sites = strip(length, bias=swpa.Ramp(0.5, 10)), np.arange(length)
    kernel = swpa.screened_coulomb(3.0)(np.abs(sites[:, None] - sites))

    def given(dense):
        potentials = smooth(dense.times, (dense.densities - dense.densities[0]) @ kernel)
        return strip(length, bias=system.leads[0].bias, drives=[EntryDrive(sites, sites, potentials)])

    return system, {"mean_field": swpa.Hartree(kernel=kernel), "densities": sites}, given


def magnet():
    """Return the same three as `in_circuit`, for a chain with a classical spin on its middle site."""
    system, spin = (
        strip(3, spin=True),
        swpa.ClassicalSpin([2, 3], 0.5, [1, 0, 0], field=[0, 0, 0.2], length=5),
    )

    def given(dense):
        entries = smooth(
            dense.times, -0.5 * (dense.feedback - [1, 0, 0]) @ [[0, 0, 1], [0, 0, -1j], [1, -1, 0]]
        )
        drive = EntryDrive(np.array([2, 3, 2]), np.array([2, 3, 3]), entries)
        exchange = sparse.csr_matrix(([-0.5, -0.5], ([2, 3], [3, 2])), (6, 6))
        return swpa.System(system.device + exchange, system.leads, [drive], spin=1)

    return system, {"feedback": spin}, given


def junction(bias):
    return swpa.superconducting(strip(1, bias=bias), leads={0: 0.5, 1: 0.5})


RC, RLC = swpa.RC(0, 0.8, 4, 1.5), swpa.RLC(0, swpa.Ramp(0.3, 10), 1, 10, 5)
SWINGING = swpa.RLC(0, swpa.Sine(0.3, 0.4), 1, 10, 5)
# Each with its end.
LOOPS = {
    "RC, 2 sites": (lambda: in_circuit(lambda bias: strip(2, bias=bias), RC), 40),
    "RLC, 2 sites, driven at 0.4": (lambda: in_circuit(lambda bias: strip(2, bias=bias), SWINGING), 500),
    "RC, 300 sites": (lambda: in_circuit(lambda bias: strip(300, bias=bias), RC), 100),
    "RLC, 10 × 3 sites": (lambda: in_circuit(lambda bias: strip(10, 3, bias), RLC), 40),
    "RLC, Josephson junction": (lambda: in_circuit(junction, RLC), 40),
    "screened Coulomb law, 80 sites": (lambda: screened(80), 40),
    "classical spin": (magnet, 100),
    "RC, 30 × 4 sites, window": (
        lambda: in_circuit(lambda bias: strip(30, 4, bias), swpa.RC(0, PULSE, 1, 20)),
        230,
    ),
}


def ends():
    return {"ends": {name: end for name, (_, end) in LOOPS.items()}}


def against_given_drive(name):
    """Return the seconds of a loop and of its drive given beforehand, and how far their currents differ."""
    (make, end), window = LOOPS[name], name.endswith("window")
    system, feedback, given = make()
    settings = {"basis": swpa.WindowBasis() if window else swpa.ClosedBasis(), "tol": 1e-5}
    dense, _ = timed(system, np.linspace(0, end, 61 if window else 8 * end + 1), **feedback, **settings)
    times, observed = np.linspace(0, end, 11), {"densities": feedback.pop("densities", ())}
    fed, seconds = timed(system, times, **feedback, **observed, **settings)
    plain, plain_seconds = timed(given(dense), times, **observed, **settings)
    return {
        "seconds": seconds,
        "given": plain_seconds,
        "difference": np.abs(fed.columns() - plain.columns()).max(),
    }


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
