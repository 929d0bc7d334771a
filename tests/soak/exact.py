"""The exact solution of a case at any temperature. It shares no code with the package.

Each lead keeps the cells that a signal can reach by the last time. An observed orbital is moved back to t = 0
on that lattice, and there it is weighed with the density matrix of the infinite system: an integral of the
Green function along mu + iy, and one along the real axis for each lead with its own mu or kT.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import quad, solve_ivp
from scipy.sparse.linalg import splu
from scipy.special import erfc, expit

_LOWEST = 1e-12  # height above mu at kT = 0; rounding takes over below
_LOWEST_BY_END_STATE = 1e-7  # where a lead has one at mu, whose pole at the cut must cancel


def surface_green(cell, hop, z):
    """g(z) on the first cell of a lead, from the waves that decay outwards."""
    if len(cell) == 1:
        offset, edge = z - cell, 2 * np.abs(hop)
        return 2 / (offset + np.sqrt(offset - edge) * np.sqrt(offset + edge))
    size, one, none = len(cell), np.eye(len(cell)), np.zeros(cell.shape)
    pencil = np.block([[none, one], [-hop, z * one - cell]]), np.block([[one, none], [none, hop.conj().T]])
    waves = linalg.ordqz(*pencil, sort="iuc", output="complex")[-1][:, :size]
    return waves[:size] @ np.linalg.inv((z * one - cell) @ waves[:size] - hop.conj().T @ waves[size:])


def fermi(energy, mu, kT):
    return expit((mu - energy) / kT) if kT else np.heaviside(mu - energy, 0.5)


def band_energies(lead, momenta):
    hops = lead.hop * np.exp(-1j * np.asarray(momenta))[:, None, None]
    return np.linalg.eigvalsh(lead.cell + hops + hops.conj().swapaxes(1, 2))


def _gauss(edges, order):
    x, w = np.polynomial.legendre.leggauss(order)
    widths = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + widths * (x + 1)).ravel(), (widths * w).ravel()


def fermi_heights(kT, reach, lowest=_LOWEST):
    """Rising y and w with f(E) = ½ + Σ w · 2 Re 1/(mu + iy − E), for |E − mu| up to `reach`.

    The Matsubara sum passes smoothly into its integral, which is all there is at kT = 0.
    """
    step, heights, weights = 2 * np.pi * kT, [], []
    if kT:
        lowest, counts = 20 * step, np.arange(20) + 0.5
        y, w = _gauss([0, 5, 8, 10, 12, 15, 20], 10)
        heights += [step * counts, step * y]
        weights += [step * erfc((counts - 10) / 1.7) / 2, step * w * erfc((10 - y) / 1.7) / 2]
    top = max(3 * reach, 2 * lowest)
    logs, w = _gauss(np.linspace(np.log(lowest), np.log(top), 2 + int(np.log(top / lowest) / 1.5)), 8)
    x, v = _gauss([0, 1], 8)
    heights += [np.exp(logs), top / x[::-1]]
    weights += [np.exp(logs) * w, (top * v / x**2)[::-1]]
    return np.concatenate(heights), np.concatenate(weights) / (2 * np.pi)


class Lattice:
    """The device and the cells of each lead up to `margin` beyond the light cone of the time `end`."""

    def __init__(self, case, end, margin=3):
        self.case, self.end = case, end
        counts, momenta = [], np.linspace(0, 2 * np.pi, 200)
        for lead in case.leads:
            front = 1.02 * end * np.abs(np.diff(band_energies(lead, momenta), axis=0)).max() / momenta[1]
            # A gap slows the waves, but a turning condensate or a sudden change can outrun them.
            front = max(front, end * np.linalg.norm(lead.hop, 2) * (2 if case.charged else 1))
            counts.append(int(front + 7 * front ** (1 / 3)) + 8 + margin)
        widths = [len(lead.cell) for lead in case.leads]
        self.first = np.cumsum([len(case.device), *np.multiply(counts, widths)])
        self.size, self.owner = (
            self.first[-1],
            np.repeat(np.arange(-1, len(counts)), np.diff([0, *self.first])),
        )
        self.charge = case.charge(self.size)
        blocks, contacts = [sparse.csr_matrix(case.device)], [sparse.csr_matrix(case.device.shape)]
        for lead, count in zip(case.leads, counts):
            hops = sparse.kron(sparse.eye(count, k=-1), lead.hop)
            blocks.append(sparse.kron(sparse.eye(count), lead.cell) + hops + hops.conj().T)
            contacts.append(sparse.kron(sparse.eye(count, 1), lead.contact))
        border = sparse.vstack(contacts, "csr")
        border.resize(self.size, self.size)
        self.static = (sparse.block_diag(blocks) + border + border.conj().T).tocsc().astype(complex)
        self.static.eliminate_zeros()
        self._biased = [k for k, lead in enumerate(case.leads) if lead.bias]
        self._signals = [case.leads[k].bias for k in self._biased] + [signal for signal, _ in case.drives]
        self._tabulate_terms()

    def _tabulate_terms(self):
        """A bias lifts particles and holes oppositely, and its lead's pairing turns, on the contact too."""
        terms = [self.static, *(sparse.diags(1.0 * self.charge * (self.owner == k)) for k in self._biased)]
        for _, matrix in self.case.drives:
            terms.append(sparse.csr_matrix(matrix))
            terms[-1].resize(self.size, self.size)
        self._matrix = sparse.csr_matrix(sum(abs(term) for term in terms), dtype=complex)
        self._matrix.sort_indices()
        rows, columns = self._matrix.nonzero()
        self._table = np.array([np.asarray(sparse.csr_matrix(term)[rows, columns]).ravel() for term in terms])
        lead, jump = (
            np.maximum(self.owner[rows], self.owner[columns]),
            self.charge[rows] - self.charge[columns],
        )
        self._turns = np.reshape([jump * (lead == k) for k in self._biased], (-1, len(rows)))

    def index(self, name):
        if np.ndim(name) == 0:
            return int(name)
        lead, cell, within = name
        return int(self.first[lead] + cell * len(self.case.leads[lead].cell) + within)

    def _marks(self):
        return sorted({time for signal in self._signals for time in signal.marks(self.end)})

    def phases(self, time):
        """∫U dt of each biased lead."""
        edges = [0, *(mark for mark in self._marks() if mark < time), time]
        return np.array(
            [
                sum(
                    quad(bias, a, b, epsabs=1e-12, epsrel=1e-12, limit=500)[0]
                    for a, b in zip(edges, edges[1:])
                )
                for bias in self._signals[: len(self._biased)]
            ]
        )

    def hamiltonian(self, time, phases=None):
        """H(t), valid until the next call."""
        self._matrix.data = np.array([1, *(signal(time) for signal in self._signals)]) @ self._table
        if self.case.charged and self._biased:
            self._matrix.data *= np.exp(
                -1j * ((self.phases(time) if phases is None else phases) @ self._turns)
            )
        return self._matrix

    def moved_back(self, orbitals, times, accuracy):
        """U†(t)|a⟩ as (lattice, times, orbitals), so that ρ_ab(t) = ⟨column a|ρ(0)|column b⟩."""
        block, count = np.zeros((self.size, 0), complex), len(self._biased)
        stops = sorted({0.0, *times, *(mark for mark in self._marks() if mark < times[-1])}, reverse=True)
        phases = self.phases(stops[0]) + 0j
        radians = self.end * max(abs(self.static).max(), 1)  # a wall's level collects the error of each step

        def slope(time, state):
            time = min(max(time, earlier + 1e-12), later - 1e-12)
            moved = self.hamiltonian(time, state[:count].real) @ state[count:].reshape(self.size, -1)
            return np.concatenate([[bias(time) for bias in self._signals[:count]], -1j * moved.ravel()])

        for later, earlier in zip(stops, [*stops[1:], 0.0]):
            if later in times:
                block = np.hstack([np.arange(self.size)[:, None] == np.asarray(orbitals), block])
            if earlier < later:
                # Empty sites would slow the arithmetic down with subnormal numbers.
                start, allowed = np.r_[phases, block.ravel() + 1e-100], accuracy / self.size**0.5 / radians
                state = solve_ivp(
                    slope, (later, earlier), start, "DOP853", [earlier], rtol=1e-13, atol=max(allowed, 1e-14)
                ).y[:, 0]
                phases, block = state[:count], state[count:].reshape(self.size, -1)
        return block.reshape(self.size, len(times), len(orbitals))

    def _self_energies(self, z):
        return [
            lead.hop.conj().T @ surface_green(lead.cell, lead.hop, z) @ lead.hop for lead in self.case.leads
        ]

    def _last_cell(self, k):
        return np.arange(self.first[k + 1] - len(self.case.leads[k].cell), self.first[k + 1])

    def _factors(self, z, sigmas):
        """Of z − H − Σ, with the rest of each lead folded onto its last cell."""
        if not hasattr(self, "_entries"):
            static, cells = self.static.tocoo(), [self._last_cell(k) for k in range(len(sigmas))]
            rows = np.concatenate([static.row, np.arange(self.size), *(np.repeat(c, len(c)) for c in cells)])
            columns = np.concatenate([static.col, np.arange(self.size), *(np.tile(c, len(c)) for c in cells)])
            self._entries = static.data, (rows, columns)
        values = np.concatenate([-self._entries[0], np.full(self.size, z), *(-s.ravel() for s in sigmas)])
        # With the default order of the columns, the factors of a gapped lead grow exponentially.
        return splu(sparse.csc_matrix((values, self._entries[1]), self.static.shape), "MMD_AT_PLUS_A")

    def weighed(self, block, accuracy):
        """block† ρ(0) block for a block (lattice, columns), and how far it may be off."""
        case = self.case
        reach = abs(self.static).sum(axis=1).max() + abs(case.mu)
        half, lowest = np.zeros((block.shape[1],) * 2, complex), []
        largest = max(np.abs(sigma).max() for sigma in self._self_energies(case.mu + 1e-9j))
        floor = _LOWEST_BY_END_STATE if largest > 1e6 else _LOWEST
        for height, weight in zip(*fermi_heights(case.kT, reach, floor)):
            z = case.mu + 1j * height
            green = block.conj().T @ self._factors(z, self._self_energies(z)).solve(block)
            half += weight * green
            if not case.kT and height < 5 * floor:
                lowest.append(height * np.abs(green + green.conj().T).max())
        rho = block.conj().T @ block / 2 + half + half.conj().T
        if case.unlike:
            rho += self._excess(block, accuracy)
        # What lies below the lowest height falls off as y^(1/N), with N at most about 4.
        return rho, max(lowest, default=0.0) + 1e-10

    def _excess(self, block, accuracy):
        """Σ_leads ∫dE (f_lead − f) G Γ G†/2π, between the columns of the block."""
        case, cuts = self.case, []
        states = [(case.mu if x.mu is None else x.mu, case.kT if x.kT is None else x.kT) for x in case.leads]
        for mu, kT in {*states, (case.mu, case.kT)}:
            cuts += [mu + kT * x for x in (np.log(accuracy), -4, 0, 4, -np.log(accuracy))]
        low, high = min(cuts), max(cuts)
        cuts += [*np.linspace(low, high, 2 + int((high - low) * self.end / 4)), *self._sharp_energies()]
        edges = np.unique(np.clip(cuts, low, high))

        def integrand(energy):
            z = energy + 1e-15j
            sigmas = self._self_energies(energy + 1e-13j)
            waves, total = self._factors(z, sigmas).solve(block, "H"), 0
            for k, (sigma, state) in enumerate(zip(sigmas, states)):
                if excess := fermi(energy, *state) - fermi(energy, case.mu, case.kT):
                    inside = waves[self._last_cell(k)]
                    total = total + excess * inside.conj().T @ (1j * (sigma - sigma.conj().T)) @ inside
            return total / (2 * np.pi) + np.zeros((block.shape[1],) * 2)

        x, w = _gauss([0, 1], 16)
        last_terms = (np.polynomial.legendre.legvander(2 * x - 1, 15) * w[:, None]).T[-2:]
        total, pending = 0, [(a, b, 0.0, 1.0) for a, b in zip(edges, edges[1:])]
        while pending:
            a, b, start, stop = pending.pop()
            angles = np.pi / 2 * (start + (stop - start) * x)  # E runs as sin², which smooths band edges
            slopes = (b - a) * np.pi / 2 * np.sin(2 * angles) * (stop - start)
            values = np.array([integrand(e) * s for e, s in zip(a + (b - a) * np.sin(angles) ** 2, slopes)])
            error = np.abs(np.tensordot(last_terms, values, 1)).max()
            if error < max(accuracy, 1e-6 * np.abs(values).max() * 1e-9 / (w @ slopes)) or w @ slopes < 1e-11:
                total = total + np.tensordot(w, values, 1)
            else:
                pending += [(a, b, start, (start + stop) / 2), (a, b, (start + stop) / 2, stop)]
        return total

    def _sharp_energies(self):
        """Band edges, and points that close in on each narrow resonance of the device."""
        case = self.case
        points = [edge for lead in case.leads for edge in band_energies(lead, [0, np.pi]).ravel()]
        for level in np.linalg.eigvalsh(case.device) + 0j:
            for _ in range(6):
                z = level.real + 1e-10j
                sigma = sum(
                    x.contact.conj().T @ surface_green(x.cell, x.hop, z) @ x.contact for x in case.leads
                )
                poles = np.linalg.eigvals(case.device + sigma)
                level = poles[np.abs(poles - level).argmin()]
            if 1e-14 < (width := -level.imag) < 1e-3:
                offsets = width * 8.0 ** np.arange(np.log(0.05 / width) / np.log(8))
                points += [*(level.real + offsets), *(level.real - offsets)]
        return points
