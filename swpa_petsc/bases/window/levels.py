"""A few Hermitian levels that stand for a semi-infinite wire until the horizon.

They are the Ritz vectors of the wire in the span of X_k = (z_k − H)⁻¹|surface⟩ u_k. Overlap and
Hamiltonian follow from the surface Green function alone (Nevanlinna–Pick interpolation):

    N_kl = u_k† (g(z_k)† − g(z_l)) u_l / (z_l − conj z_k),    H_kl = z_l N_kl − u_k† g(z_k)† u_l.

No z lies on the real axis, so thresholds, end states and flat bands need no care.
"""

from typing import NamedTuple

import numpy as np

from ...leads.wires import Wire
from ...numerics.arrays import Array
from .demand import Demand

_HEIGHT = 7.0  # of the shifts along the window, in 1/horizon; the overlaps lose exp(this) in accuracy
_RATIO = 1.8  # between neighbouring heights above mu
_TOLERATED = 4.0  # misfit; it counts the truncated closed channels as if they were late echoes
_PREFILTER = 600  # vectors from which the shifts along the window keep their new directions only


class _Vectors(NamedTuple):
    """The X_k, scaled by √|Im z| so that an open channel has a norm near 1."""

    z: Array  # counted from mu
    directions: Array  # u_k as columns
    surface: Array  # g(z_k) u_k

    def overlap(self, other: "_Vectors") -> Array:
        mixed: Array = self.surface.conj().T @ other.directions - self.directions.conj().T @ other.surface
        return mixed / (other.z - self.z.conj()[:, None])

    def taken(self, which: Array) -> "_Vectors":
        return _Vectors(self.z[which], self.directions[:, which], self.surface[:, which])


class Levels(NamedTuple):
    """g(z) ≈ couplings · diag(1/(z − energies)) · couplings†. Energies count from mu."""

    energies: Array
    couplings: Array  # (surface orbitals, levels)
    vectors: _Vectors
    root: Array  # L, with N = L L†
    rotation: Array  # the levels, in the orthonormal vectors X L⁻†

    def of_wave(self, energy: float, on_surface: list[Array], source: list[Array], gap: float) -> Array:
        """⟨level|ψ⟩ (levels, waves) for waves with (energy − H) ψ = |surface⟩ source.

        With a `gap` the wire is paired with its mirror image −H, whose part comes second in both lists.
        The overlaps with the X_k follow from ⟨X_k|H = conj(z_k) ⟨X_k| − u_k† ⟨surface|.
        """
        z, directions, surface = self.vectors
        below = z.conj()[:, None]
        ends = [
            sign * directions.conj().T @ amplitudes - surface.conj().T @ fed
            for sign, amplitudes, fed in zip((1, -1), on_surface, source)
        ]
        if gap:
            determinant = below**2 + gap**2 - energy**2
            overlaps = [
                ((energy + below) * ends[0] + gap * ends[1]) / determinant,
                ((energy - below) * ends[1] + gap * ends[0]) / determinant,
            ]
        else:
            overlaps = [ends[0] / (below - energy)]
        return np.vstack([self.rotation.conj().T @ _forward(self.root, side) for side in overlaps])


def _forward(root: Array, matrix: Array) -> Array:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(root, matrix, lower=True, check_finite=False))


def _joined(parts: list[_Vectors]) -> _Vectors:
    return _Vectors(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts)))


def _shifts(demand: Demand) -> tuple[Array, Array]:
    """Those that serve the whole band, and those along the window; all above the real axis."""
    height = _HEIGHT / demand.horizon
    grid, count = demand.delay_count(height, 3)
    along = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, grid) + 1j * height
    around = np.linspace(*demand.edges, 6) + 1j * max(0.5 * demand.half_width, 2.3 * height)
    above = demand.mu + 1j * demand.heights(_RATIO)[0]
    broad = above.imag > demand.half_width
    return np.r_[above[broad], around], np.r_[along, above[~broad]]


def wire_levels(wire: Wire, demand: Demand) -> tuple[Levels, float]:
    """The levels, and their error at fresh energies in units of what is allowed."""
    lowest, highest = wire.band_range
    demand = demand._replace(bounds=(lowest - wire.scale / 10, highest + wire.scale / 10))
    attempts = []
    for strictness in (1, 10, 100):
        attempts.append(_attempt(wire, demand, strictness))
        if attempts[-1][1] < _TOLERATED:
            break
    levels, misfit = min(attempts, key=lambda attempt: attempt[1])  # near rounding, stricter can be worse
    return levels, misfit / _TOLERATED


def _attempt(wire: Wire, asked: Demand, strictness: float) -> tuple[Levels, float]:
    demand = asked._replace(excess=asked.excess * np.where(asked.excess > 1, strictness, 1))
    z = _shifts(demand)
    levels = _interpolating(z, wire.green(np.concatenate(z)), demand, wire.noise)
    along = z[1][z[1].imag == z[1][0].imag]
    fresh = ((along[1:] + along[:-1]) / 2)[:: max(len(along) // 8, 1)]
    exact = wire.green(fresh)
    model = (
        levels.couplings / (fresh[:, None, None] - demand.mu - levels.energies)
    ) @ levels.couplings.conj().T
    errors = np.abs(model - exact).max(axis=(1, 2)) / np.maximum(
        np.abs(exact).max(axis=(1, 2)), 1 / demand.unit
    )
    return levels, float((errors * asked.at(fresh.real)).max() * np.exp(_HEIGHT))


def _interpolating(z: tuple[Array, Array], green: Array, demand: Demand, noise: float) -> Levels:
    """From the shifts, and g at each in turn (shifts, surface orbitals, surface orbitals).

    Rounding moves the wire's energies by `noise`, and so g by noise · g². Next to an end state that is much,
    and those vectors are scaled down until it cannot pass for a new direction.
    """
    weakest = min(np.exp(-_HEIGHT), _HEIGHT / (demand.horizon * demand.unit))
    drop = max(weakest / demand.peak / 10, 1e-13)
    blocks = []
    for k, (point, values) in enumerate(zip(np.concatenate(z) - demand.mu, green)):
        blur = noise * demand.unit * np.linalg.norm(values, 2) ** 2
        scale = np.sqrt(point.imag * demand.unit * drop / max(blur, drop))
        # Both half planes square the error. A point and its mirror image would need dg/dz.
        point, values = (point.conjugate(), values.conj().T) if k % 2 else (point, values)
        blocks.append(_Vectors(np.full(len(values), point), scale * np.eye(len(values)), scale * values))
    broad, narrow = blocks[: len(z[0])], blocks[len(z[0]) :]
    if green.shape[0] * green.shape[1] > _PREFILTER:
        known, root = _independent(_joined(broad), drop)
        broad, narrow = [known], [_new_directions(known, root, block, drop) for block in narrow]
    vectors, root = _independent(_joined(broad + narrow), drop)
    contact = _forward(root, vectors.surface.conj().T)
    hamiltonian = _forward(root, (root.conj().T * vectors.z - contact @ vectors.directions).conj().T)
    energies, rotation = np.linalg.eigh((hamiltonian + hamiltonian.conj().T) / 2)
    return Levels(energies, contact.conj().T @ rotation, vectors, root, rotation)


def _independent(vectors: _Vectors, drop: float) -> tuple[_Vectors, Array]:
    """Those that span the rest to √drop, and the Cholesky factor of their overlaps."""
    from scipy.linalg.lapack import zpstrf

    root, order, rank, _ = zpstrf(vectors.overlap(vectors), tol=drop, lower=1)
    return vectors.taken(order[:rank] - 1), np.tril(root[:rank, :rank])


def _new_directions(known: _Vectors, root: Array, block: _Vectors, drop: float) -> _Vectors:
    inside = _forward(root, known.overlap(block))
    sizes, mixtures = np.linalg.eigh(block.overlap(block) - inside.conj().T @ inside)
    mixtures = mixtures[:, sizes > drop]
    return _Vectors(block.z[: mixtures.shape[1]], block.directions @ mixtures, block.surface @ mixtures)
