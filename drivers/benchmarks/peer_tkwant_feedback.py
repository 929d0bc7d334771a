"""The reference RC circuit in tkwant's self-consistent solver. It prints JSON.

Usage: peer_tkwant_feedback.py CASE.json INTERVALS ORDER ONEBODY_TOL STEP_TOL

The energy integral is a Gauss rule of ORDER on INTERVALS parts of each band. The current is extrapolated
over adaptive steps, to the tolerance STEP_TOL. To be fair to tkwant, the bias is a phase on the contact, the
circuit is solved in closed form, and one sparse matrix serves all calls.
"""

import cmath
import functools
import json
import math
import sys
import time
from pathlib import Path

import numpy as np
from peer_tkwant import build, kwantspectrum, manybody, onebody, tkwant
from scipy import sparse


class Circuit:
    """C dV/dt = (source − V)/R + I with I linear over a step, and its phase on the contact."""

    def __init__(self, elements, hopping, outer, inner, size):
        self.source, self.resistance = elements["source"], elements["resistance"]
        self.delay, self.hopping = self.resistance * elements["capacitance"], hopping
        self.matrix = sparse.csr_matrix(([1j, 2j], ([outer, inner], [inner, outer])), (size, size))
        self.order = np.argsort(self.matrix.data.imag)
        self.start = self.end = self.level = self.slope = self.excess = self.phase = 0.0

    def at(self, time):
        """V and its integral."""
        elapsed = time - self.start
        fading = math.exp(-elapsed / self.delay)
        phase = (self.level + self.slope * elapsed / 2) * elapsed + self.excess * self.delay * (1 - fading)
        return self.level + self.slope * elapsed + self.excess * fading, self.phase + phase

    def prepare(self, current, end):
        voltage, self.phase = self.at(self.end)
        self.start, self.end = self.end, end
        first, last = (self.source + 2 * self.resistance * current(t).item() for t in (self.start, end))
        self.slope = (last - first) / (end - self.start)
        self.level = first - self.slope * self.delay
        self.excess = voltage - self.level

    def evaluate(self, time):
        change = self.hopping * (cmath.exp(1j * self.at(time)[1]) - 1)
        self.matrix.data[self.order] = change, change.conjugate()
        return self.matrix


def main(path, intervals, order, tol, step_tol):
    began, tol, step_tol = time.process_time(), float(tol), float(step_tol)
    case = json.loads(Path(path).read_text())
    system, site = build({**case, "drives": []}, [1, 1])
    contacts = [lead["contact"]["entries"][0] for lead in case["leads"]]
    bonds = [
        (system.id_by_site[site((k, 0, 0))], system.id_by_site[site(c[1])]) for k, c in enumerate(contacts)
    ]
    circuit = Circuit(case["circuit"], contacts[0][2], *bonds[0], len(system.sites))

    spectra, occupations = kwantspectrum.spectra(system.leads), manybody.lead_occupation(case["mu"])
    # With the plain end time, the foot of the first echo would reach the device.
    boundaries = tkwant.leads.automatic_boundary(spectra, 1.25 * case["times"][-1], refl_max=tol * 10)
    integrator = functools.partial(onebody.solvers.default, rtol=tol, atol=tol)
    one = functools.partial(onebody.WaveFunction.from_kwant, solver_type=integrator)
    rule = functools.partial(manybody.Interval, order=int(order), quadrature="gausslegendre")
    parts = manybody.split_intervals(manybody.calc_intervals(spectra, occupations, rule), int(intervals))
    tasks = manybody.calc_tasks(parts, spectra, occupations)
    states = functools.partial(onebody.ScatteringStates, wavefunction_type=one)
    sea = manybody.WaveFunction(
        manybody.calc_initial_state(system, tasks, boundaries, scattering_state_type=states), tasks
    )

    class Current:
        """For one spin, into lead k. Kwant's operator would not know of the phase."""

        def __init__(self, k):
            self.k = k

        def __call__(self, psi, params=None):
            (outer, inner), phase = bonds[self.k], circuit.at(sea.time)[1] * (self.k == 0)
            flow = psi[outer].conjugate() * contacts[self.k][2] * cmath.exp(1j * phase) * psi[inner]
            return np.array([2 * flow.imag])

    state = tkwant.interaction.SelfConsistentState(sea, Current(0), circuit, atol=step_tol, rtol=step_tol)
    currents = []
    for t in case["times"]:
        state.evolve(t)
        currents.append([2 * state.evaluate(Current(k)).item() for k in (0, 1)])
    error = np.abs(np.subtract(currents, case["expected"]["lead_currents"])).max()
    print(json.dumps({"seconds": time.process_time() - began, "error": error, "steps": state.steps}))


if __name__ == "__main__":
    main(*sys.argv[1:])
