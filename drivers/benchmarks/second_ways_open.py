"""What scattering theory gains by two shortcuts: a search made for bound states, and folded s-wave leads.

Each stays only as long as it is at least twice as fast as the general way that it bypasses.
"""

import json
import sys
from unittest import mock

import numpy as np
from measure import clock, header, process, row, verdict


def bound_states():
    """The 40 levels of a rough well, by `bound_states` and by the pole finder of the real-axis integral."""
    _compare("bound_states", "the pole finder against the search for bound states")


def folded_superconductors():
    """The mean current of a biased Josephson junction, with its leads folded or bordering the ladder."""
    _compare("folded_superconductors", "bordering s-wave leads against folded ones")


def _compare(name, what):
    """Print the times of the shortcut and of the general way, and how far their results differ."""
    shortcut, general = process("second_ways_open.py", name)["ways"]
    header("way", "s")
    row("shortcut", shortcut["seconds"])
    row("general", general["seconds"])
    verdict(f"time of {what}", general["seconds"] / shortcut["seconds"], least=2)
    verdict(
        "difference of their results",
        np.abs(np.subtract(shortcut["values"], general["values"])).max(),
        most=1e-6,
    )


def _timed(function):
    """Return the seconds that `function` takes, and the values that it gives."""
    began = clock()
    values = function()
    return {"seconds": clock() - began, "values": list(values)}


def _bound_states():
    """Return both ways for `bound_states`."""
    from swpa_petsc.leads.fermi import Fermi
    from swpa_petsc.leads.wires import split_leads
    from swpa_petsc.model.region import Region
    from swpa_petsc.stationary.real_axis import RealAxis
    from swpa_petsc.stationary.resolvent import Resolvent
    from swpa_petsc.stationary.terminals import Occupations

    sites = 40
    well = np.diag(np.random.default_rng(0).uniform(-6, -5, sites)) - np.eye(sites, k=1) - np.eye(sites, k=-1)
    system = swpa.System(well, [swpa.Lead(0, -1, -np.eye(1, sites))])

    def by_pole_finder():
        resolvent, fermi = Resolvent(Region(system, [0]), split_leads(system)), Fermi(0.0, 0.0)
        below_band = np.array([[resolvent.bounds()[0], -2.0]])
        axis = RealAxis(resolvent, below_band, Occupations(fermi, [fermi]), 1e-8, every_bound_state=True)
        return sorted(pole.energy for pole in axis.search())

    return [_timed(swpa.Stationary(system).bound_states), _timed(by_pole_finder)]


def _folded_superconductors():
    """Return both ways for `folded_superconductors`."""
    from swpa_petsc.leads.wires import Chain

    contact = swpa.System([[1.0]], [swpa.Lead(0, -1, -1, 0.04), swpa.Lead(0, -1, -1)])
    junction = swpa.superconducting(contact, leads={0: 0.1, 1: 0.1})
    folded = _timed(swpa.Periodic(junction).lead_currents)
    with mock.patch("swpa_petsc.periodic.solver.PairedChain", Chain):
        return [folded, _timed(swpa.Periodic(junction).lead_currents)]


if __name__ == "__main__":
    import swpa_petsc as swpa

    swpa.Periodic(swpa.Ring(5, 3, bias=swpa.Sine(0.1, 0.5))).lead_currents()  # loads the libraries
    print(json.dumps({"ways": globals()[f"_{sys.argv[1]}"]()}))
