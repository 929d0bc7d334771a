"""Small dense calculations that share no code with the package."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import expit


def evolve(derivative, state, start, end):
    if end <= start:
        return state
    solution = solve_ivp(
        lambda t, y: derivative(t, y.reshape(state.shape)).ravel(),
        (start, end),
        state.ravel(),
        method="DOP853",
        t_eval=[end],
        rtol=1e-10,
        atol=1e-11,
    )
    return solution.y[:, -1].reshape(state.shape)


class FiniteLeads:
    """A device with leads of `cells` cells: exact at kT > 0 until a wave comes back from an end.

    A lead is (cell, hop, contact, bias function or None); a drive is (function, matrix).
    """

    def __init__(self, device, leads, drives=(), cells=70):
        self.first = np.cumsum([len(device)] + [cells * len(lead[0]) for lead in leads])
        self.widths = [len(lead[0]) for lead in leads]
        size, inside = self.first[-1], slice(len(device))
        self.static = np.zeros((size, size), complex)
        self.static[inside, inside] = device
        self.terms = []
        for (cell, hop, contact, bias), start, stop in zip(leads, self.first, self.first[1:]):
            hops = np.kron(np.eye(cells, k=-1), hop)
            self.static[start:stop, start:stop] = np.kron(np.eye(cells), cell) + hops + hops.conj().T
            self.static[start : start + len(cell), inside] = contact
            self.static[inside, start : start + len(cell)] = np.conj(contact).T
            if bias is not None:
                self.terms.append((bias, sparse.diags(1.0 * np.isin(np.arange(size), range(start, stop)))))
        for function, matrix in drives:
            self.terms.append((function, sparse.csr_matrix(np.pad(matrix, (0, size - len(device))))))

    def index(self, orbital):
        if np.ndim(orbital) == 0:
            return orbital
        lead, cell, within = orbital
        return self.first[lead] + cell * self.widths[lead] + within

    def hamiltonian(self, time):
        return self.static + sum(function(time) * matrix.toarray() for function, matrix in self.terms)

    def density_matrices(self, times, mu, kT, kinks=(), hartree=None):
        """ρ at each time. `hartree` is (strength, orbitals)."""
        energies, states = np.linalg.eigh(self.static)
        filling = expit((mu - energies) / kT)
        psi = (states * np.sqrt(filling))[:, filling > 1e-12]
        strength, charged = hartree or (0, [])
        before = 2 * (np.abs(psi[charged]) ** 2).sum(axis=1)
        static = sparse.csr_matrix(self.static)

        def derivative(time, psi):
            time = np.clip(time, now + 1e-12, stop - 1e-12)
            out = static @ psi + sum(function(time) * (matrix @ psi) for function, matrix in self.terms)
            shift = strength * (2 * (np.abs(psi[charged]) ** 2).sum(axis=1) - before)
            out[charged] += shift[:, None] * psi[charged]
            return -1j * out

        found, now = [], 0.0
        for stop in sorted({*times, *kinks}):
            psi, now = evolve(derivative, psi, now, stop), stop
            if stop in times:
                found.append(psi @ psi.conj().T)
        return found

    def measure(self, times, currents, densities, **state):
        """Times × (currents, then densities)."""
        rows = []
        for time, rho in zip(times, self.density_matrices(list(times), **state)):
            h = self.hamiltonian(time)
            pairs = [(self.index(a), self.index(b)) for a, b in currents]
            flows = [4 * (h[b, a] * rho[a, b]).imag for a, b in pairs]
            rows.append(flows + [2 * rho[self.index(a), self.index(a)].real for a in densities])
        return np.array(rows)


def packet_overlaps(sites, low, high, direction, elapsed, hopping=-1.0, onsite=0.0, nodes=500):
    """The paper's integral for ⟨l|n, α, m; t⟩, as (sites, elapsed) with elapsed = mτ + t."""
    start, end = np.sort(np.arccos(np.clip((np.array([low, high]) - onsite) / (2 * hopping), -1, 1)))
    x, w = np.polynomial.legendre.leggauss(nodes)
    momenta = start + (end - start) * np.sin(np.pi * (x + 1) / 4) ** 2  # smooths the root of sin K
    w = w * (end - start) * np.pi / 4 * np.sin(np.pi * (x + 1) / 2) * np.sqrt(np.sin(momenta))
    waves = (
        np.exp(1j * direction * np.outer(sites, momenta)) * w * np.sqrt(abs(hopping) / np.pi / (high - low))
    )
    energies = onsite + 2 * hopping * np.cos(momenta)
    return waves @ np.exp(-1j * np.outer(energies, elapsed)), waves, energies


class LiteralPaper:
    """The paper's equation of motion, as printed: dense, with every electron kept.

    `change(t)` is H − H⁰ on the sites `local`, and `biases[side](t)` lifts all sites l ≤ 0 (side 0) or
    l > size (side 1) up to lmax.
    """

    def __init__(self, edges, mu, mmax, lmax, size, local, change, biases, hopping=-1.0, onsite=0.0):
        self.sites = np.arange(-lmax, lmax + 1)
        self.local, self.change, self.biases, self.size = np.asarray(local) + lmax, change, biases, size
        self.lmax, self.count = lmax, 2 * mmax + 1
        self.trains = []
        for low, high in zip(edges, edges[1:]):
            for direction in (1, -1):
                _, waves, energies = packet_overlaps(
                    self.sites, low, high, direction, [0], hopping, onsite, 260
                )
                period = 2 * np.pi / (high - low)
                shifts = np.exp(-1j * np.outer(energies, period * np.arange(-mmax, mmax + 1)))
                self.trains.append((waves, energies, shifts, period, high <= mu))

    def overlaps(self, phases):
        parts = zip(self.trains, phases)
        return np.hstack([w @ (np.exp(-1j * e * s)[:, None] * shifts) for (w, e, shifts, _, _), s in parts])

    def run(self, start, times, kinks=(), hartree=None):
        """ρ on the sites at each time."""
        periods = np.array([train[3] for train in self.trains])
        filled = np.repeat([train[4] for train in self.trains], self.count)
        amplitudes = np.eye(len(filled), dtype=complex)[:, filled]
        last, now, found = np.full(len(periods), float(start)), start, []
        strength, charged = hartree or (0, [])
        charged, before = np.array(charged, int) + self.lmax, None

        def derivative(time, amplitudes):
            overlaps = self.overlaps(time - last)
            time = np.clip(time, now + 1e-12, stop - 1e-12)
            psi = overlaps @ amplitudes
            out = np.zeros_like(psi)
            for bias, sites in zip(self.biases, (self.sites <= 0, self.sites > self.size)):
                out[sites] = (bias(time) if bias and time >= 0 else 0) * psi[sites]
            out[self.local] += self.change(time) @ psi[self.local]
            if before is not None:
                shift = strength * (2 * (np.abs(psi[charged]) ** 2).sum(axis=1) - before)
                out[charged] += shift[:, None] * psi[charged]
            return -1j * overlaps.conj().T @ out

        stops = sorted({0.0, *times, *kinks})
        while stops:
            stop = min(stops[0], (last + periods).min())
            amplitudes, now = evolve(derivative, amplitudes, now, stop), stop
            psi = self.overlaps(now - last) @ amplitudes
            if stop == 0:
                before = 2 * (np.abs(psi[charged]) ** 2).sum(axis=1)
            if stop == stops[0] and stops.pop(0) in times:
                found.append(psi @ psi.conj().T)
            for k in np.flatnonzero(last + periods <= now + 1e-11):
                own = slice(k * self.count, (k + 1) * self.count)
                amplitudes[own] = np.vstack([0 * amplitudes[:1], amplitudes[own][:-1]])
                last[k] += periods[k]
                if self.trains[k][4]:
                    amplitudes = np.column_stack([amplitudes, np.arange(len(filled)) == own.start])
        return found
