"""The exact state at any time, however late, after a sudden change of the device at t = 0.

With G₀ and G the Green functions before and after the change V, G₀ = G + G T G, where T = V G₀ V − V lives on
the device. The initial ρ is a sum of G₀(z) over heights z, so all that is needed is F = U(t) G(z) there:

    F(z, t) = (i/2π) ∫ dω exp(−iωt) (G(ω) − G(z))/(z − ω).

The path runs 1/t above the real axis, so bound states and narrow levels need no care of their own. On each
panel the integrand is a Legendre series, whose product with exp(−iωt) is integrated exactly (Filon's rule).
"""

import numpy as np
from scipy.special import spherical_jn

from .exact import fermi_heights

_ORDER = 20  # of the series on a panel
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_POLYNOMIALS = np.polynomial.legendre.legvander(_NODES, _ORDER - 1)
_TO_SERIES = (_POLYNOMIALS * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)).T  # from the values at the nodes


def surface_greens(lead, z):
    """Return g on the first cell of a lead for many z above the real axis, from the waves λⁿ that decay."""
    size, shift = len(lead.cell), 0.3 + 0.2j
    if size == 1:
        offset, edge = z[:, None, None] - lead.cell, 2 * np.abs(lead.hop)
        return 2 / (offset + np.sqrt(offset - edge) * np.sqrt(offset + edge))
    one, back = np.eye(size), lead.hop.conj().T
    left, right = np.zeros((len(z), 2 * size, 2 * size), complex), np.eye(2 * size, dtype=complex)
    left[:, :size, size:], left[:, size:, :size], right[size:, size:] = one, -lead.hop, back
    left[:, size:, size:] = z[:, None, None] * one - lead.cell
    # The hop may be singular, so the eigenvalues are taken as 1/(λ − shift).
    values, vectors = np.linalg.eig(np.linalg.solve(left - shift * right, right[None]))
    decaying = np.argsort(np.abs(shift * values + 1) / (np.abs(values) + 1e-300), axis=1)[:, None, :size]
    first, second = np.split(np.take_along_axis(vectors, decaying, axis=2), 2, axis=1)
    return first @ np.linalg.inv(left[:, size:, size:] @ first - back @ second)


def self_energies(case, z):
    """Return the self-energy of each lead, as (z, device, device)."""
    return [lead.contact.conj().T @ surface_greens(lead, z) @ lead.contact for lead in case.leads]


def resolved(function, edges, accuracy, finest):
    """Return panels (n, 2) on which `function` is a Legendre series, and its values (n, nodes, …) there.

    The last terms of a series are below `accuracy` times its largest value, or the panel is `finest` wide.
    """
    pending, panels, samples = np.column_stack([edges[:-1], edges[1:]]), [], []
    while len(pending):
        middles, halves = pending.mean(axis=1), np.diff(pending)[:, 0] / 2
        values = function((middles[:, None] + halves[:, None] * _NODES).ravel())
        values = values.reshape(len(pending), _ORDER, *values.shape[1:])
        flat = np.abs(_TO_SERIES[-2:] @ values.reshape(len(pending), _ORDER, -1)).max(axis=(1, 2))
        peaks = np.abs(values).reshape(len(pending), -1).max(axis=1)
        good = (flat <= (accuracy + 1e-13 / halves) * np.maximum(peaks, 1)) | (halves < finest)
        panels.append(pending[good])
        samples.append(values[good])
        (starts, ends), middles = pending[~good].T, middles[~good]
        pending = np.column_stack([np.r_[starts, middles], np.r_[middles, ends]])
    return np.concatenate(panels), np.concatenate(samples)


def integral(function, edges, accuracy):
    """Return the integral of `function` from the first of the `edges` to the last, by adaptive panels."""
    panels, values = resolved(function, edges, accuracy, 1e-11)
    return np.tensordot(np.diff(panels) / 2 * _WEIGHTS, values, 2)


class Quench:
    """The exact solution up to the time `end`, if `change` is added at t = 0 to an undriven case's device."""

    def __init__(self, case, change, end):
        self._case, self._after, self._height = case, case.device + change, 1 / end
        reach = sum(np.linalg.norm(x, 2) for x in (case.device, change)) + abs(case.mu)
        reach += sum(
            np.linalg.norm(x, 2) for lead in case.leads for x in (lead.cell, 2 * lead.hop, lead.contact)
        )
        heights, self._weights = fermi_heights(case.kT, reach)
        self._z = case.mu + 1j * heights
        self._at_heights = self.green(self._z)
        self._scattering = change @ self.green(self._z, case.device) @ change - change
        # The poles of 1/(z* − ω) lie below mu, so the panels close in on it.
        offsets = np.geomspace(self._height, reach + 1, 2 + int(np.log2(end * reach)))
        self._edges = case.mu + np.r_[-offsets[::-1], offsets]
        self._panels, self._on_path = resolved(
            lambda energies: self.green(energies + 1j * self._height), self._edges, 1e-10, self._height / 4
        )

    def green(self, z, device=None):
        """Return G (z, device, device) after the change, or for another `device`."""
        device, upper = self._after if device is None else device, z.real + 1j * np.abs(z.imag)
        green = np.linalg.inv(
            upper[:, None, None] * np.eye(len(device)) - device - sum(self_energies(self._case, upper))
        )
        return np.where(z.imag[:, None, None] < 0, _adjoint(green), green)

    def _moved(self, time):
        """Return U(t), and F(z, t) for the heights and their mirror images. `time` must be 0 or above 1."""
        if not time:
            return np.eye(len(self._after)), self._at_heights, _adjoint(self._at_heights)
        middles, halves = self._panels.mean(axis=1)[:, None], np.diff(self._panels) / 2
        degrees = np.arange(_ORDER)
        moments = 2 * (-1j) ** degrees * spherical_jn(degrees, halves * time)
        points = (middles + halves * _NODES + 1j * self._height).ravel()
        steps = (halves * np.exp(-1j * (middles + 1j * self._height) * time) * (moments @ _TO_SERIES)).ravel()
        # Beyond the spectrum the path turns straight down.
        depths, weights = np.polynomial.laguerre.laggauss(60)
        corners = self._edges[[0, -1], None] + 1j * self._height
        down = (corners - 1j * depths / time).ravel()
        steps = (
            np.r_[steps, ([[1j], [-1j]] * np.exp(-1j * corners * time) * weights / time).ravel()]
            * 0.5j
            / np.pi
        )
        green = np.concatenate([self._on_path.reshape(-1, *self._after.shape), self.green(down)])
        found = [np.tensordot(steps, green, 1)]
        for z, at_z in ((self._z, self._at_heights), (self._z.conj(), _adjoint(self._at_heights))):
            kernel = steps / (z[:, None] - np.r_[points, down])
            found.append(np.tensordot(kernel, green, 1) - kernel.sum(axis=1)[:, None, None] * at_z)
        return found

    def correlation(self, later, earlier):
        """Return U(t) ρ U†(t′) and U(t) U†(t′) on the device, for t = `later` and t′ = `earlier`."""
        first, second = self._moved(later), self._moved(earlier)
        motion, above, below = self._moved(later - earlier)
        above = above + first[1] @ self._scattering @ _adjoint(second[2])
        below = below + first[2] @ _adjoint(self._scattering) @ _adjoint(second[1])
        return motion / 2 + np.tensordot(self._weights, above + below, 1), motion


def _adjoint(matrices):
    """Return the adjoint of each matrix in a stack."""
    return matrices.conj().swapaxes(1, 2)
