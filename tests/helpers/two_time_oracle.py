"""Green functions and charge fluctuations on a finite lattice, from their definitions."""

import numpy as np
from scipy import sparse
from scipy.special import expit

from helpers.oracle import evolve


class TwoTimes:
    """Takes an `oracle.FiniteLeads`, and is exact at kT > 0 until a wave comes back from an end."""

    def __init__(self, lattice, times, mu, kT):
        self.lattice = lattice
        energies, states = np.linalg.eigh(lattice.static)
        self.filling = expit((mu - energies) / kT)
        static = sparse.csr_matrix(lattice.static)

        def derivative(time, psi):
            return -1j * (static @ psi + sum(f(time) * (matrix @ psi) for f, matrix in lattice.terms))

        self.initial, self.states = states, []
        for start, end in zip([0, *times], times):
            states = evolve(derivative, states, start, end)
            self.states.append(states)

    def green(self, orbitals):
        """G< and G>."""
        psi = np.array(self.states)[:, [self.lattice.index(orbital) for orbital in orbitals]]
        return [
            factor * np.einsum("sai,tbi->stab", psi * weights, psi.conj())
            for factor, weights in ((1j, self.filling), (-1j, 1 - self.filling))
        ]

    def covariance(self, lead, other):
        """For two spins. The charge passed is the lead's charge now, less that at the start."""

        def passed(k, states):
            now, before = (
                side[self.lattice.first[k] : self.lattice.first[k + 1]] for side in (states, self.initial)
            )
            return now.conj().T @ now - before.conj().T @ before

        pairs = np.outer(self.filling, 1 - self.filling)
        return np.array([2 * np.vdot(passed(lead, u), pairs * passed(other, u)).real for u in self.states])
