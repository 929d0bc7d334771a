"""Energies of the states that do not reach to infinity."""

import numpy as np

from ..errors import RunError
from ..leads.spectrum import surface_spectrum
from ..numerics.arrays import Array
from ..numerics.panels import between, graded
from .resolvent import Resolvent

_MARGIN = 1e-10  # in energy units: states closer than this to a band are not looked for
_NODES = 12  # on a half circle
_POWERS = 4  # of H that are applied to each probe
_PROBES = 24
_DENSEST = 2000  # orbitals up to which states inside the bands are looked for


def bound_energies(resolvent: Resolvent, embedded: bool) -> Array:
    """The poles of G in the gaps common to all leads; with `embedded` also in and on their bands."""
    low, high = resolvent.bounds()
    margin, found = max(_MARGIN * resolvent.unit, 1e5 * resolvent.lead_noise), []
    edges = _gap_edges(resolvent)
    for start, end in between(np.r_[low - resolvent.unit, edges, high + resolvent.unit]):
        if end - start > 4 * margin and not resolvent.open_channels(np.array([(start + end) / 2]))[0]:
            towards = [(edge, 0.0) for edge in (start, end) if edge in edges]
            found += _in_gap(resolvent, graded(start + margin, end - margin, towards, np.inf))
    return np.sort(found + (_embedded(resolvent, margin) if embedded else []))


def _gap_edges(resolvent: Resolvent) -> Array:
    """The thresholds next to which no channel is open. Only they are located to rounding."""
    edges = [np.empty(0)]
    for _, wire, bias, _ in resolvent.contacts:
        rough = wire.bands_between([], [])
        shut = rough.thresholds[rough.channels[1:] * rough.channels[:-1] == 0]
        bands = wire.bands_between(shut - 0.02 * wire.scale, shut + 0.02 * wire.scale)
        edges.append(bands.thresholds[bands.channels[1:] * bands.channels[:-1] == 0] + bias)
    return np.unique(np.concatenate(edges))


def _in_gap(resolvent: Resolvent, slices: Array) -> list[float]:
    """Halve each slice until the probes outnumber its states; if those are degenerate, take more probes."""
    pending = [(start, end, min(_PROBES, resolvent.size)) for start, end in slices]
    found: list[float] = []
    while pending:
        start, end, probes = pending.pop()
        levels, crowded = _ritz_values(resolvent, (start + end) / 2, (end - start) / 2, probes)
        if not crowded or (probes == resolvent.size and end - start < 1e-9 * resolvent.unit):
            # A level on the border belongs to the slice above, wherever rounding puts it.
            shifted = levels + 1e-13 * resolvent.unit * np.pi
            found += list(levels[(shifted >= start) & (shifted < end)])
        elif probes < resolvent.size and (
            end - start < 1e-6 * resolvent.unit or _largest_cluster(levels, 1e-6 * (end - start)) >= probes
        ):
            pending.append((start, end, min(4 * probes, resolvent.size)))
        else:
            middle = start + 0.4871 * (end - start)
            pending += [(start, middle, probes), (middle, end, probes)]
    return found


def _ritz_values(resolvent: Resolvent, centre: float, radius: float, count: int) -> tuple[Array, bool]:
    """Rayleigh–Ritz in x^p √φ(x) · probes, with x = (H − centre)/radius and φ = 1/(1 + x^2n).

    The overlaps are sums over the poles of φ. Also says whether the probes may have missed a state.
    """
    rng = np.random.default_rng(0)
    probes = np.linalg.qr(rng.normal(size=(resolvent.size, count, 2)) @ [1, 1j])[0]
    x = np.exp(1j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    greens = np.array(
        [probes.conj().T @ solve(probes, False) for solve in resolvent.solvers(centre + radius * x)]
    )
    half = np.tensordot(x ** np.arange(1, 2 * _POWERS + 2)[:, None], greens, 1) * radius / (2 * _NODES)
    moments = half + half.conj().swapaxes(1, 2)
    overlap, position, square = (
        np.block([[moments[p + q + k] for q in range(_POWERS)] for p in range(_POWERS)]) for k in range(3)
    )
    norms, vectors = np.linalg.eigh(overlap)
    noise = max(
        (1e-13 * radius + 30 * resolvent.lead_noise + 1e-14 * resolvent.unit) * np.abs(greens).max(),
        -10 * norms[0],
    )
    frame = vectors[:, norms > noise] / np.sqrt(norms[norms > noise])
    values, rotation = np.linalg.eigh(frame.conj().T @ position @ frame)
    states = frame @ rotation
    weights = (np.abs(overlap[:count] @ states) ** 2).sum(axis=0)
    variances = (states.conj() * (square @ states)).sum(axis=0).real - values**2  # large for a mere mixture
    values = values[(np.abs(values) < 1.05) & (weights > 100 * noise) & (np.abs(variances) < 1e-3)]
    exhausted = frame.shape[1] > (_POWERS - 1) * count
    crowded = exhausted or (count < resolvent.size and _largest_cluster(values, 0.2) >= count)
    return centre + radius * values, crowded


def _largest_cluster(values: Array, width: float) -> int:
    return int((np.searchsorted(values, values + width) - np.arange(len(values))).max(initial=0))


def _embedded(resolvent: Resolvent, margin: float) -> list[float]:
    """Roots of E − H − Σ(E), on the orbitals that no open channel can leave.

    Between thresholds and poles of Σ its eigenvalues rise with E, so each sign change is one root.
    """
    if resolvent.size > _DENSEST:
        raise RunError(
            f"States inside the bands are found with dense matrices, for up to {_DENSEST} orbitals; "
            f"this device has {resolvent.size}. Use embedded=False."
        )
    cuts = [*resolvent.thresholds()]
    for _, wire, bias, _ in resolvent.contacts:
        cuts += list(surface_spectrum(wire, [], wire.scale, 12).levels + bias)
    points = np.unique(cuts)
    found = []
    for start, end in between(points):
        if end - start > 4 * margin and resolvent.open_channels(np.array([(start + end) / 2]))[0]:
            found += _roots(resolvent, start + 2 * margin, end - 2 * margin)
    # The search skips the cuts themselves, where symmetry likes to put a state.
    thresholds = resolvent.thresholds()
    for energy in points[np.diff(points, prepend=-np.inf) > 4 * margin]:
        if resolvent.open_channels(np.array([energy]))[0] or np.abs(thresholds - energy).min() < margin:
            found += [energy] * _states_at(resolvent, energy)
    return found


def _confined(resolvent: Resolvent, energy: float) -> tuple[Array, Array]:
    """E − H − Σ, and a basis of the orbitals that no open channel couples to."""
    z = np.array([energy])
    exits = np.zeros((len(resolvent.border), resolvent.size), complex)
    for _, wire, bias, rows in resolvent.contacts:
        roots, vectors = wire.eigenchannels(z - bias)
        exits[rows] = (vectors[0] * (roots[0] > 0)).conj().T @ resolvent.coupling[rows].toarray()
    _, sizes, right = np.linalg.svd(exits)
    rank = int((sizes > 1e-10 * resolvent.unit).sum())
    matrix = energy * np.eye(resolvent.size) - resolvent.matrix.toarray().astype(complex)
    matrix[np.ix_(resolvent.touched, resolvent.touched)] -= resolvent.self_energy(resolvent.surface_green(z))[
        0
    ]
    return matrix, right[rank:].conj().T


def _roots(resolvent: Resolvent, start: float, end: float) -> list[float]:
    from scipy.optimize import brentq

    def levels(energy: float) -> Array:
        matrix, basis = _confined(resolvent, energy)
        values = np.linalg.eigvalsh(basis.conj().T @ matrix @ basis)
        return np.pad(values, (0, resolvent.size - len(values)), constant_values=np.inf)

    first, last = levels(start), levels(end)
    roots = np.sort(
        [
            brentq(lambda energy, k=k: levels(energy)[k], start, end, xtol=1e-14 * resolvent.unit, disp=False)
            for k in np.flatnonzero((first < 0) & (last > 0) & np.isfinite(last))
        ]
    )
    found: list[float] = []
    for energy in roots[np.diff(roots, prepend=-np.inf) > 1e-9 * resolvent.unit]:
        matrix, basis = _confined(resolvent, energy)
        sizes = np.linalg.svd(matrix @ basis, compute_uv=False)
        close = int((np.abs(roots - energy) < 1e-8 * resolvent.unit).sum())
        leakless = basis.shape[1] == resolvent.size
        found += [energy] * (close if leakless else min(close, int((sizes < 1e-8 * resolvent.unit).sum())))
    return found


def _states_at(resolvent: Resolvent, energy: float) -> int:
    """The number of poles of G at `energy`."""
    height = 1e-9 * resolvent.unit
    [green] = resolvent.rows_of_green(np.array([energy + 1j * height]), np.eye(resolvent.size, dtype=complex))
    return int((np.linalg.svd(height * green, compute_uv=False) > 1e-3).sum())
