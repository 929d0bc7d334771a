"""The cost of the periodic state of a driven level as the level narrows, beside that of a short run."""

import time

import numpy as np

import swpa_petsc as swpa

print("half width   energies   CPU seconds   over a run of five periods")
for width in (1e-1, 1e-1, 1e-3, 1e-6, 1e-9, 1e-12):  # the first loads the libraries
    leads = [swpa.Lead(0, -1, np.sqrt(width / 2), bias) for bias in (0.2, None)]
    system = swpa.System([[0.3]], leads, [(swpa.Sine(0.2, omega=0.25), [[1]])])
    began = time.process_time()
    state = swpa.Periodic(system, tol=1e-6)
    state.lead_currents()
    between = time.process_time()
    swpa.simulate(system, [5 * state.period], observables={"out": swpa.LeadCurrent(1)}, tol=1e-6)
    seconds, run = between - began, time.process_time() - between
    print(f"{width:10.0e} {state.info['energies']:10d} {seconds:13.2f} {seconds / run:12.2f}")
