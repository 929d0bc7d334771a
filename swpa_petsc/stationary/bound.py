"""Energies of the states that do not reach to infinity."""

import numpy as np

from ..leads.spectrum import surface_spectrum
from ..numerics.arrays import Array
from ..numerics.panels import between
from .resolvent import Resolvent


def bound_energies(resolvent: Resolvent, embedded: bool) -> Array:
    """Roots of E − H − Σ(E), on the orbitals that no open channel can leave.

    Between thresholds and poles of Σ its eigenvalues rise with E, so each sign change is one root.
    """
    low, high = resolvent.bounds()
    cuts = [low - resolvent.unit, high + resolvent.unit, *resolvent.thresholds()]
    poles = []
    for _, wire, bias, _ in resolvent.contacts:
        poles += list(surface_spectrum(wire, [], wire.scale, 12).levels + bias)
    margin = 1e-10 * resolvent.unit
    found = []
    for start, end in between(np.unique(cuts + poles)):
        middle = np.array([(start + end) / 2])
        leaks = sum(int(c.wire.open_channels(middle - c.bias)[0]) for c in resolvent.contacts)
        if end - start > 4 * margin and (embedded or not leaks):
            found += _roots(resolvent, start + margin, end - margin)
    # The search skips the cuts themselves, where symmetry likes to put a state.
    special = np.unique(poles)
    for energy in special[np.diff(special, prepend=-np.inf) > margin]:
        if embedded or not any(
            c.wire.open_channels(np.array([energy - c.bias]))[0] for c in resolvent.contacts
        ):
            found += [energy] * _states_at(resolvent, energy)
    return np.sort(found)


def _confined(resolvent: Resolvent, energy: float) -> tuple[Array, Array]:
    """E − H − Σ, and a basis of the orbitals that no open channel couples to."""
    z = np.array([energy])
    green = resolvent.surface_green(z)
    exits = np.zeros((len(resolvent.border), resolvent.size), complex)
    for _, wire, bias, rows in resolvent.contacts:
        roots, vectors = wire.eigenchannels(z - bias, green[:, rows, rows])
        exits[rows] = (vectors[0] * (roots[0] > 0)).conj().T @ resolvent.coupling[rows].toarray()
    _, sizes, right = np.linalg.svd(exits)
    rank = int((sizes > 1e-10 * resolvent.unit).sum())
    return resolvent.dense_inverse_green(z, green)[0], right[rank:].conj().T


def _roots(resolvent: Resolvent, start: float, end: float) -> list[float]:
    from scipy.optimize import brentq

    def levels(energy: float) -> Array:
        matrix, basis = _confined(resolvent, energy)
        return np.linalg.eigvalsh(basis.conj().T @ matrix @ basis)

    roots = [
        brentq(lambda energy, k=k: levels(energy)[k], start, end, xtol=1e-14 * resolvent.unit)
        for k in np.flatnonzero(levels(start) * levels(end) < 0)
    ]
    found: list[float] = []
    for k, energy in enumerate(sorted(roots)):
        if k == 0 or energy - sorted(roots)[k - 1] > 1e-9 * resolvent.unit:
            matrix, basis = _confined(resolvent, energy)
            sizes = np.linalg.svd(matrix @ basis, compute_uv=False)
            close = int((np.abs(np.array(roots) - energy) < 1e-8 * resolvent.unit).sum())
            leakless = basis.shape[1] == resolvent.size
            found += [energy] * (
                close if leakless else min(close, int((sizes < 1e-8 * resolvent.unit).sum()))
            )
    return found


def _states_at(resolvent: Resolvent, energy: float) -> int:
    """The number of poles of G at `energy`."""
    height = 1e-9 * resolvent.unit
    [green] = resolvent.rows_of_green(np.array([energy + 1j * height]), np.eye(resolvent.size, dtype=complex))
    return int((np.linalg.svd(height * green, compute_uv=False) > 1e-3).sum())
