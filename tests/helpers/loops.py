"""Devices with feedback, and a dense solver for them that shares no code with the package.

As a script it runs `on_any_ranks` and writes the numbers to the file that is named.
"""

import sys

import numpy as np
from scipy import sparse
from scipy.special import expit

import swpa_petsc as swpa
from helpers.oracle import FiniteLeads, evolve

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LEAD_CURRENTS = {"left": swpa.LeadCurrent(0), "right": swpa.LeadCurrent(1)}


def wire(onsite, bias=None, drives=(), contact=-1.0, **keywords):
    """A chain with these on-site energies, between two leads."""
    size = len(onsite)
    device = np.diag(onsite) - np.eye(size, k=1) - np.eye(size, k=-1)
    ends = contact * np.eye(size)[[0]], contact * np.eye(size)[[-1]]
    return swpa.System(
        device, [swpa.Lead(0, -1, ends[0], bias), swpa.Lead(0, -1, ends[1])], drives, **keywords
    )


def spinful_site(energy=0.0, bias=None):
    one = np.eye(2)
    leads = [swpa.Lead(0 * one, -one, -one, bias), swpa.Lead(0 * one, -one, -one)]
    return swpa.System(energy * one, leads, spin=1)


class DenseLoop:
    """A system's static part on finite leads: exact at kT > 0 until a wave comes back from an end."""

    def __init__(self, system, kT, cells=36, extra=0):
        blocks = [
            (lead.cell.toarray(), lead.hop.toarray(), lead.contact.toarray(), None) for lead in system.leads
        ]
        lattice = FiniteLeads(system.device.toarray() + extra, blocks, cells=cells)
        self.static, self.first = sparse.csr_matrix(lattice.static), lattice.first
        energies, states = np.linalg.eigh(lattice.static)
        self.psi = (states * np.sqrt(expit(-energies / kT))).astype(complex)

    def lead(self, k):
        return slice(self.first[k], self.first[k + 1])

    def solve(self, equations, start, times):
        """`equations(t, z, ψ)` gives H ψ, dz/dt and the outputs. Returns z and the outputs at `times`."""
        count, rows = len(start), []

        def derivative(time, y):
            acted, slope, _ = equations(time, y[:count].real, y[count:].reshape(self.psi.shape))
            return np.r_[slope, -1j * acted.ravel()]

        y, now = np.r_[start, self.psi.ravel()], 0.0
        for time in times:
            y, now = evolve(derivative, y, now, time), time
            rows.append(
                (y[:count].real, equations(time, y[:count].real, y[count:].reshape(self.psi.shape))[2])
            )
        return tuple(map(np.array, zip(*rows)))


def on_any_ranks(groups=None, resume=None, save=None):
    """Takes each kind of columns: a short device those of the propagator, a long one the light cone's."""
    numbers = []
    for size, end in ((2, 5), (40, 19)):
        system = wire(0.3 * np.cos(np.arange(size)))
        feedback = [swpa.RLC(0, swpa.Ramp(0.6, 2), 1.0, 2.0, 1.5)]
        keywords = {"observables": {**LEAD_CURRENTS, "passed": swpa.ChargePassed(0)}, "groups": groups}
        keywords |= {"feedback": feedback, "mean_field": swpa.Hartree(0.7, [0, 1]), "tol": 1e-3}
        run = swpa.Simulation(system, **keywords, resume=resume if size == 2 else None)
        if not run.time:
            run.advance([0, 2])
        if save and size == 2:
            run.save(save)
        run.advance([4, end])
        numbers.append(run.result().table().values)
    closed = swpa.System(-np.eye(9, k=1) - np.eye(9, k=-1), drives=[(0.5, np.diag(np.arange(9) / 9))])
    field = swpa.Hartree(1.0)
    result = swpa.simulate(closed, [0, 2, 4, 5], densities=range(5), mu=-0.9, mean_field=field, groups=groups)
    return np.array([*numbers, result.densities])


def failing(groups):
    broken = swpa.Feedback(state=[0.0], rate=lambda t, state, _: [1 / (t < 1.5)])
    try:
        swpa.simulate(wire([0.0]), [0, 1, 2], feedback=broken, tol=1e-2, groups=groups)
    except swpa.InputError as error:
        return str(error), len(error.result.times)


if __name__ == "__main__":
    from mpi4py import MPI

    found = [on_any_ranks(1, resume=sys.argv[2]), on_any_ranks(2)]
    failures = MPI.COMM_WORLD.gather(failing(2))
    if failures:
        np.savez(sys.argv[1], numbers=found, messages=[m for m, _ in failures], kept=[n for _, n in failures])
