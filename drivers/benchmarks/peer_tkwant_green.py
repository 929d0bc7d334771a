"""G< and G> of a reference case in tkwant. It runs in tkwant's own environment and prints JSON.

Usage: peer_tkwant_green.py CASE.json EXACT.npz INTERVALS ORDER ONEBODY_TOL

tkwant's `GreenFunction` only goes forward in both times, so a table takes a new evolution for each row.
To be fair to tkwant, every state is evolved once here and kept at all times. The gauge and the bound
states are those of peer_tkwant.py.
"""

import functools
import json
import sys
import time
from pathlib import Path

import numpy as np
from peer_tkwant import bound_states, build, dense, integral, kwantspectrum, manybody, onebody, tkwant


def main(path, exact, intervals, order, tol):
    began = time.process_time()
    case, exact = json.loads(Path(path).read_text()), np.load(exact)
    times, orbitals, mu = exact["times"], exact["orbitals"].tolist(), case["mu"]
    system, site = build(case, [36] * len(case["leads"]))
    rows = [system.id_by_site[site(orbital)] for orbital in orbitals]
    spectra = kwantspectrum.spectra(system.leads)
    boundaries = tkwant.leads.automatic_boundary(spectra, times[-1], refl_max=float(tol) * 10)
    integrator = functools.partial(onebody.solvers.default, rtol=float(tol), atol=float(tol))
    one = functools.partial(onebody.WaveFunction.from_kwant, solver_type=integrator)
    scattering = functools.partial(onebody.ScatteringStates, wavefunction_type=one)
    rule = functools.partial(manybody.Interval, order=int(order), quadrature="gausslegendre")
    bound = bound_states({**case, "mu": np.inf}, system)
    phases = sum(
        np.outer([integral(drive["waveform"], t) for t in times], dense(drive["matrix"]).diagonal()[orbitals])
        for drive in case["drives"]
    )

    def outer(state):
        psi = []
        for t in times:
            state.evolve(t)
            psi.append(state.psi()[rows])
        psi = np.exp(-1j * phases) * psi
        return np.einsum("sa,tb->stab", psi, psi.conj())

    errors = []
    for name, factor, energies, side in (("lesser", 1j, (None, mu), 1), ("greater", -1j, (mu, None), -1)):
        occupations = manybody.Occupation(lambda energy: 1, [energies])
        parts = manybody.split_intervals(manybody.calc_intervals(spectra, occupations, rule), int(intervals))
        tasks = manybody.calc_tasks(parts, spectra, occupations)
        states = manybody.calc_initial_state(system, tasks, boundaries, scattering_state_type=scattering)
        total = sum(np.squeeze(tasks[key].weight) * outer(state) for key, state in states.items())
        for energy, _, psi in bound:
            if filling := np.heaviside(side * np.round(mu - energy, 10), 0.5):
                total += filling * outer(one(system, psi + 0j, boundaries, energy))
        errors.append(np.abs(factor * total - exact[name]).max())
    print(json.dumps({"seconds": time.process_time() - began, "error": max(errors)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
