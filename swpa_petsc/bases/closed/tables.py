"""The tables that are kept of a wire's modes: all that stepping needs, and what a checkpoint stores.

Within a period τ the modes couple to the wire's surface orbitals through the contact c(t), and at its end the
remap B moves their amplitudes on. Over a period, c(t) reaches only a few combinations of the modes. Those are
the wire's part of the active space.
"""

from typing import TypedDict

import numpy as np

from ...numerics import chebyshev
from ...numerics.arrays import Array
from .wire_modes import WireModes


class WireTables(TypedDict):
    """The tables of one wire. Their keys and shapes are those of the checkpoint files."""

    remap: Array  # B, (modes, modes)
    fresh: Array  # the electrons that enter at a remap, (modes, electrons)
    active: Array  # an orthonormal basis of the active space, (modes, active)
    relevance: Array  # the root mean square of c(t) on each of those columns
    contact: Array  # c(t) as a Chebyshev series over the period, (degree, surface orbitals, active)
    quality: Array  # `filling_error`, `missing`, `defect` and `longest_tail` of the `WireModes`


def tabulate(modes: WireModes, contact: Array, weakest: float) -> WireTables:
    """Return the tables, from the `contact` (Chebyshev nodes of a period, surface orbitals, modes).

    The directions in which the contact is below `weakest` are left out of the active space.
    """
    rows = contact.reshape(-1, modes.size) / np.sqrt(len(contact))
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    coupled = strengths > weakest
    active = directions[coupled].conj().T
    remap, fresh = modes.remap()
    return WireTables(
        remap=remap,
        fresh=fresh,
        active=active,
        relevance=strengths[coupled],
        contact=chebyshev.fit(contact @ active),
        quality=np.array([modes.filling_error, modes.missing, modes.defect, modes.longest_tail]),
    )


def tabulated_green(tables: WireTables, period: float, z: Array) -> Array:
    """Return the surface Green function (z, orbitals, orbitals) of the wire that the tables describe.

    It is their answer on the surface to a source exp(−izt) there, averaged over a period, with z counted
    from the centre. The answer at t + nτ to a kick at t′ is −i c(t) Bⁿ c(t′)†. The sum over n ≥ 0 is a
    geometric series, from which the times t < t′ of the term n = 0 must be taken out again.
    """
    from scipy.linalg import solve_triangular

    rounding = float(np.finfo(float).eps)
    count = len(tables["contact"]) + chebyshev.nodes_needed(np.abs(z).max() * period, rounding)
    times, weights = chebyshev.nodes(count, 0, period), chebyshev.weights(count, 0, period)
    contact = chebyshev.evaluate(tables["contact"], times, 0, period)
    waves = np.exp(1j * np.outer(z, times))

    # The weights (t, t′) of ∫dt ∫dt′ over t′ > t, where the kick would come after the answer.
    primitives = chebyshev.integral(chebyshev.fit(np.eye(count)), 0, period)
    acausal = weights[:, None] * (weights - chebyshev.evaluate(primitives, times, 0, period))
    kernel = np.tensordot(contact, contact.conj(), (2, 2)).swapaxes(1, 2) * acausal[:, :, None, None]
    green = -np.einsum("zt,ztab->zab", 1 / waves, np.tensordot(waves, kernel, 1))

    out_of = np.tensordot(weights * waves, contact, 1)
    into = np.tensordot(weights / waves, contact.conj().swapaxes(1, 2), 1)
    expand, reduce = tables["active"], tables["active"].conj().T
    # ζ − B is lower triangular, since amplitudes only move down a train.
    shifted = np.asfortranarray(-tables["remap"])
    for k, zeta in enumerate(np.exp(-1j * z * period)):
        np.fill_diagonal(shifted, zeta - tables["remap"].diagonal())
        summed = solve_triangular(shifted, expand @ into[k], lower=True, check_finite=False)
        green[k] += zeta * out_of[k] @ (reduce @ summed)
    return -1j * green / period
