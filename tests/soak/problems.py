"""Draws small problems as plain dense matrices, in units of the leads' smallest hopping."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from helpers import lattices
from scipy.linalg import block_diag

from .signals import ABRUPT, Signal, draw_signal, log_uniform

DEVICES = (
    "generic",
    "clean",
    "symmetric",
    "zero modes",
    "narrow levels",
    "close levels",
    "bound state",
    "wall",
    "isolated part",
    "wire with dots",
)
CHAINS = ("chain", "chain", "unlike chains")
NORMAL = (*CHAINS, *CHAINS, "wide", "spin-orbit", "dimerised", "graphene")
LEADS = (*NORMAL, "s-wave", "s-wave", "p-wave")
_WALL_RADIANS = 1500  # that a wall's phase may turn in a run; the oracle must resolve them all


@dataclass(frozen=True, eq=False)
class Terminal:
    """The arguments of a `Lead`."""

    cell: np.ndarray
    hop: np.ndarray
    contact: np.ndarray
    bias: Signal | None = None
    mu: float | None = None
    kT: float | None = None


@dataclass(frozen=True, eq=False)
class Case:
    """If `charged`, every even orbital is a particle and every odd one its hole."""

    device: np.ndarray
    leads: tuple[Terminal, ...]
    drives: tuple[tuple[Signal, np.ndarray], ...]
    mu: float
    kT: float
    tol: float
    times: np.ndarray
    kinds: tuple[str, ...]
    spin: float = 2
    charged: bool = False

    def charge(self, size):
        """Of the orbitals of the device, or of a cell, that has so many."""
        return np.resize([1, -1] if self.charged else [1], size)

    @property
    def unlike(self):
        """Whether a lead has its own mu or kT."""
        return any(lead.mu is not None or lead.kT is not None for lead in self.leads)

    def changed(self, **fields: Any):
        return replace(self, **fields)

    def __str__(self):
        leads = [
            ", ".join(
                [f"{len(lead.cell)} wide"]
                + [f"{name} {value}" for name in ("bias", "mu", "kT") if (value := getattr(lead, name))]
            )
            for lead in self.leads
        ]
        return (
            f"{' / '.join(self.kinds)}: {len(self.device)} orbitals, mu {self.mu:.3g}, kT {self.kT:.3g}, "
            f"tol {self.tol:.1e}, to t = {self.times[-1]:.4g}; leads {leads}; "
            f"drives {[signal for signal, _ in self.drives]}"
        )


def draw_case(
    random,
    *,
    devices=DEVICES,
    leads=LEADS,
    signals=ABRUPT,
    ends=(2, 30),
    amplitudes=(0.02, 1.5),
    tols=(1e-8, 1e-2),
    unlike=0.2,
    wires=(24, 48),
):
    """A problem of one of the kinds given. `ends`, `amplitudes` and `tols` are ranges.

    `wires` is the range of the orbitals of a wire with dots.
    `unlike` is the chance that a lead has its own mu or kT. Without `signals` nothing is driven.
    """
    device_kind, lead_kind = str(random.choice(devices)), str(random.choice(leads))
    cells = _draw_cells(random, lead_kind)
    mu = float(random.choice([0, 0, random.uniform(-1.5, 1.5)]))
    device, contacts = _draw_device(random, device_kind, cells, mu, wires)
    end, tol = log_uniform(random, *ends), log_uniform(random, *tols)
    end = min(end, _WALL_RADIANS / np.abs(device).max(initial=1))
    terminals = [Terminal(cell, hop, contact) for (cell, hop), contact in zip(cells, contacts)]
    kT = float(random.choice([0, 0, log_uniform(random, 1e-4, 0.3)]))
    if random.random() < unlike:
        k, own_mu = random.integers(len(terminals)), random.random() < 0.7 and "wave" not in lead_kind
        own = {"mu": mu + random.uniform(-0.2, 0.2)} if own_mu else {"kT": log_uniform(random, 3e-3, 0.03)}
        terminals[k], kT = replace(terminals[k], **own), min(kT, 0.02)
    times = np.unique([end, *random.choice([0, *random.uniform(0, end, 3)], 2)])
    case = Case(device, tuple(terminals), (), mu, kT, tol, times, (device_kind, lead_kind))
    case = case.changed(spin=int(random.choice([1, 2])))
    for _ in range(random.integers(1, 3) if signals else 0):
        case = _driven(random, case, str(random.choice(signals)), amplitudes)
    return _superconducting(random, case, lead_kind) if "wave" in lead_kind else case


def _random_matrix(random, rows, columns):
    return (random.uniform(-1, 1, (rows, columns, 2)) @ [1, 1j]) / np.sqrt(2)


def _random_hermitian(random, size):
    matrix = _random_matrix(random, size, size)
    return (matrix + matrix.conj().T) * 0.7


def _chain(size):
    return -np.eye(size, k=1) - np.eye(size, k=-1)


def _draw_cells(random, kind):
    """(cell, hop) of each lead."""
    plain = np.zeros((1, 1)), -np.ones((1, 1))
    if kind == "unlike chains":
        others = random.uniform([-1, 1], [2, 1.5], (random.integers(1, 4), 2))
        others[0] = others[0] if random.random() < 0.7 else [2, 1]  # a band edge at the default mu
        return [plain, *((np.array([[level]]), np.array([[-hopping]])) for level, hopping in others)]
    if kind == "chain":
        return [plain] * int(random.choice([1, 2, 2, 2, 3, 4]))
    bond = random.uniform(0.5, 1)
    cell, hop = {
        "wide": (_chain(width := random.integers(2, 4)), -np.eye(width)),
        "spin-orbit": lattices.rashba(1),
        "dimerised": (bond * _chain(2), -np.eye(2, k=1)),  # has an end state
        "graphene": lattices.zigzag(2) if random.random() < 0.5 else lattices.armchair(2),
    }.get(kind, plain)
    return [(cell, hop.conj().T), (cell, hop)][: random.choice([1, 2, 2])]


def _draw_device(random, kind, cells, mu, wires):
    """The device, and the contact of each lead."""
    size, width = int(random.integers(1, 6)), len(cells[0][0])
    if kind in ("clean", "wire with dots"):
        length = int(random.integers(1, 4) if kind == "clean" else random.integers(*wires) // width)
        device = lattices.piece((cells[0][0], cells[0][1].conj().T), length).astype(complex)
        places = [0, length - 1, length // 2, length // 3]
        contacts = [hop @ np.eye(width, len(device), width * k) for (_, hop), k in zip(cells, places)]
        if kind == "clean":
            return device, contacts
        device += np.diag(random.choice([0, 0.03, 0.3]) * random.uniform(-1, 1, len(device)))
        dots = np.diag(mu + random.choice([1e-3, 0.03, 0.2]) * random.uniform(-1, 1, 2))
        device = block_diag(device, dots + log_uniform(random, 3e-3, 0.2) * _chain(2))
        site = random.integers(len(device) - 2)
        device[site, -2] = device[-2, site] = log_uniform(random, 0.01, 0.3)
        return device, [np.pad(contact, ((0, 0), (0, 2))) for contact in contacts]
    if kind == "symmetric":
        size = int(random.choice([4, 6, 8]))
        device = -np.roll(np.eye(size), 1, axis=0) - np.roll(np.eye(size), -1, axis=0)
        places, strength = [0, size // 2, 1, size // 2 + 1], random.choice([1, 0.5])
        return device, [-strength * np.eye(width, size, k) for k in places[: len(cells)]]
    size = max(size, 3) if kind != "generic" else size
    device = _random_hermitian(random, size)
    contacts = [_random_matrix(random, width, size) * (random.random(size) < 0.6) for _ in cells]
    for k, contact in enumerate(contacts):
        contact[0, k % 2 % size] = -random.uniform(0.4, 1)
    if kind == "zero modes":  # one sublattice outnumbers the other, and the leads meet the smaller
        device[1:, 1:], device[0, 0] = 0, 0
        contacts = [-np.eye(width, size) * np.eye(1, size) for _ in cells]
    elif kind in ("narrow levels", "close levels"):
        levels = mu + random.choice([1e-3, 0.1, 0.5]) * random.uniform(-1, 1, size)
        if kind == "close levels":
            levels[1] = levels[0] + random.choice([0, log_uniform(random, 1e-9, 1e-2)])
        device, weakness = np.diag(levels), log_uniform(random, 1e-4, 0.1)
        contacts = [weakness * _random_matrix(random, width, size) for _ in cells]
    elif kind == "bound state":
        device += np.diag([-3.5, 3, *np.zeros(size - 2)]) * random.uniform(0.6, 1.5)
    elif kind == "wall":
        device[1, 1] = random.choice([-1, 1]) * log_uniform(random, 30, 1000)
    elif kind == "isolated part":
        apart = int(random.integers(1, 6))
        device = block_diag(device, random.choice([1, 0.3]) * _chain(apart))
        contacts = [np.pad(contact, ((0, 0), (0, apart))) for contact in contacts]
    return device, contacts


def _driven(random, case, kind, amplitudes):
    """The case with one more bias or drive."""
    size, end, omega = len(case.device), case.times[-1], None
    amplitude = random.choice([-1, 1]) * log_uniform(random, *amplitudes)
    target = random.choice(["bias", "bias", "site", "even gate", "uneven gate", "hoppings", "resonance"])
    last, levels = size - 1 - random.integers(min(size, 2)), np.linalg.eigh(case.device)
    matrix = np.diag(1.0 * (np.arange(size) == last))
    if target == "resonance" and size > 1:
        pair = np.argsort(np.abs(levels[1][last]))[-1], random.integers(size)
        omega = abs(np.subtract(*levels[0][list(pair)])) or None
        matrix = np.outer(levels[1][:, pair[0]], levels[1][:, pair[1]].conj())
        matrix, kind = matrix + matrix.conj().T, "sine"
        matrix *= np.abs(matrix) > 0.1 * np.abs(matrix).max()
        amplitude = min(case.tol * log_uniform(random, 0.3, 30), amplitudes[1], 1 / end)
    elif target == "even gate":
        matrix = np.diag(1.0 * (np.abs(np.arange(size) - size / 2) <= size / 3))
    elif target == "uneven gate":
        matrix = np.diag(np.exp(-((4 * np.arange(size) / size - 2) ** 2)))
    elif target == "hoppings":
        near = np.arange(size) >= size - 4
        matrix = _random_hermitian(random, size) * np.outer(near, near)
    signal = draw_signal(random, kind, amplitude, end, omega)
    if target != "bias":
        return case.changed(drives=(*case.drives, (signal, matrix)))
    leads, k = list(case.leads), random.integers(len(case.leads))
    leads[k] = replace(leads[k], bias=signal)
    return case.changed(leads=tuple(leads))


def _superconducting(random, case, kind):
    """The Bogoliubov–de Gennes form, with a gap in lead 0 and perhaps in the others or the device."""

    def doubled(matrix, pairing=0.0):
        """`pairing` joins particles and holes along each hopping, as in Kitaev's wire."""
        upper = np.kron(matrix, [[1, -pairing], [0, 0]])
        return upper + np.kron(matrix.conj(), [[0, 0], [np.conj(pairing), -1]])

    def on_site(matrix, gap):
        one, singlet = np.eye(len(matrix)), np.array([[0, gap], [np.conj(gap), 0]]) * (kind == "s-wave")
        return doubled(matrix - case.mu * one) + np.kron(one, singlet)

    def draw_gap(chance):
        phase = random.choice([0, random.uniform(0, 2 * np.pi)])
        return log_uniform(random, 0.05, 0.8) * np.exp(1j * phase) * (random.random() < chance)

    leads = []
    for k, lead in enumerate(case.leads):
        gap = draw_gap(0.5 if k else 1)
        along = gap * (kind == "p-wave")
        contact = doubled(lead.contact, along * (random.random() < 0.7))  # Kwant attaches by a lead's bond
        leads.append(
            replace(lead, cell=on_site(lead.cell, gap), hop=doubled(lead.hop, along), contact=contact)
        )
    return case.changed(
        device=on_site(case.device, draw_gap(0.2)),
        leads=tuple(leads),
        drives=tuple((signal, doubled(matrix)) for signal, matrix in case.drives),
        mu=0.0,
        spin=1 if kind == "s-wave" else 0.5,
        charged=True,
    )
