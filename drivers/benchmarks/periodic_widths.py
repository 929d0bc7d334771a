"""The cost of the periodic state of a driven level as the level narrows, beside that of a short run."""

import json

import numpy as np
from measure import clock, header, process, row


def periodic():
    """Print the table, which a fresh process measures."""
    header("half width", "energies", "s", "over a run of five periods")
    for cells in process("periodic_widths.py")["rows"][1:]:
        row(*cells)


def _timed(width):
    """Return one row: the width, the energies solved, the seconds, and their ratio to those of a run."""
    leads = [swpa.Lead(0, -1, np.sqrt(width / 2), bias) for bias in (0.2, None)]
    system = swpa.System([[0.3]], leads, [(swpa.Sine(0.2, omega=0.25), [[1]])])
    began = clock()
    state = swpa.Periodic(system, tol=1e-6)
    state.lead_currents()
    between = clock()
    swpa.simulate(system, [5 * state.period], observables={"out": swpa.LeadCurrent(1)}, tol=1e-6)
    return width, int(state.info["energies"]), between - began, (between - began) / (clock() - between)


if __name__ == "__main__":
    import swpa_petsc as swpa

    widths = 1e-1, 1e-1, 1e-3, 1e-6, 1e-9, 1e-12  # the first loads the libraries
    print(json.dumps({"rows": [_timed(width) for width in widths]}))
