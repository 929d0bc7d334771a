"""A few Hermitian levels that stand for a semi-infinite wire until the horizon.

Let H be the wire's Hamiltonian, g(z) its surface Green function, and u_k vectors on its surface orbitals. The
levels are the Ritz vectors of H in the span of the infinitely long vectors

    X_k = (z_k − H)⁻¹|surface⟩ u_k.

By the resolvent identity, their overlaps N and their Hamiltonian follow from g alone:

    N_kl = u_k† (g(z_k)† − g(z_l)) u_l / (z_l − conj z_k),    H_kl = z_l N_kl − u_k† g(z_k)† u_l.

These are the Loewner matrices of rational interpolation (Mayo and Antoulas, Linear Algebra Appl. 425, 634
(2007)), in the Hermitian form of Nevanlinna and Pick. So the surface Green function of the levels equals g
along u_k at each shift z_k. No shift is real, so thresholds, end states and flat bands need no care.
"""

from typing import NamedTuple

import numpy as np

from ... import costs
from ...leads.wires import Wire
from ...numerics.arrays import Array
from .demand import Demand

# The shifts. All these values are empirical.
_HEIGHT = 7.0  # of those along the window, in 1/horizon; the overlaps lose exp(this) in precision
_PRECISION_FACTOR = 3.0  # a safety factor on the precision for which they are spaced
_SEA_RATIO = 1.8  # between neighbouring heights above mu
_COARSE_SHIFTS = 6  # across the window, half its half width above it, for what varies slowly with energy
_COARSE_CLEARANCE = 2.3  # the least ratio of their height to that of the shifts along the window
_BAND_MARGIN = 0.1  # of the wire's hopping: shifts go on that far beyond its bands

# The check at fresh energies.
_CHECKED_GAPS = 8  # between neighbouring shifts, about
_TOLERATED_MISFIT = 4.0  # the check counts the truncated closed channels as if they were late echoes
_TIGHTENINGS = (1, 10, 100)  # the factors on the precision that are tried in turn

_DROPPED_SHARE = 0.1  # of the allowed error, that a vector which is left out may cause; a safety factor
_ROUNDING = 1e-13  # of overlaps near 1: a smaller squared norm is noise


class _ResolventVectors(NamedTuple):
    """Some of the X_k. Each u_k is scaled by √|Im z_k|, so that an open channel has a norm near 1."""

    z: Array  # counted from mu
    directions: Array  # the u_k, as columns
    on_surface: Array  # the g(z_k) u_k, as columns

    def overlap(self, other: "_ResolventVectors") -> Array:
        """Return N between these vectors (rows) and the others (columns)."""
        differences: Array = (
            self.on_surface.conj().T @ other.directions - self.directions.conj().T @ other.on_surface
        )
        return differences / (other.z - self.z.conj()[:, None])


class Levels(NamedTuple):
    """Levels with g(z) ≈ couplings · diag(1/(z − energies)) · couplings†. Energies count from mu."""

    energies: Array
    couplings: Array  # (surface orbitals, levels)
    vectors: _ResolventVectors  # those that span the levels
    cholesky: Array  # the lower triangular L with N = L L†
    rotation: Array  # the levels as columns, in the orthonormal vectors X L⁻†

    def of_wave(self, energy: float, on_surface: list[Array], source: list[Array], gap: float) -> Array:
        """Return ⟨level|ψ⟩ (levels, waves) for waves in the wire with (energy − H) ψ = |surface⟩ source.

        `on_surface` is ψ on the surface orbitals. With a `gap` the wire is paired with its mirror image −H.
        The image's part then comes second in both lists, and its levels follow those of the wire.

        The wave equation, multiplied by ⟨X_k|H = conj(z_k) ⟨X_k| − u_k† ⟨surface|, is an equation for
        ⟨X_k|ψ⟩ alone. With a gap it couples the wire to its image, in a system of two equations.
        """
        z, directions, vectors_on_surface = self.vectors
        conjugates = z.conj()[:, None]
        right_sides = [
            sign * directions.conj().T @ amplitudes - vectors_on_surface.conj().T @ incoming
            for sign, amplitudes, incoming in zip((1, -1), on_surface, source)
        ]
        if gap:
            particles, holes = right_sides
            determinant = conjugates**2 + gap**2 - energy**2
            overlaps = [
                ((energy + conjugates) * particles + gap * holes) / determinant,
                ((energy - conjugates) * holes + gap * particles) / determinant,
            ]
        else:
            overlaps = [right_sides[0] / (conjugates - energy)]
        return np.vstack([self.rotation.conj().T @ _solve_lower(self.cholesky, side) for side in overlaps])


def wire_levels(wire: Wire, window: Demand) -> tuple[Levels, float]:
    """Return the wire's levels for this window, and their error at fresh energies over the tolerated one."""
    (bottom, top), beyond = wire.band_range, _BAND_MARGIN * wire.scale
    window = window._replace(bounds=(bottom - beyond, top + beyond))
    attempts = []
    for tightening in _TIGHTENINGS:
        factors = np.where(window.precisions > 1, tightening, 1)
        tighter = window._replace(precisions=window.precisions * factors)
        coarse, along, near_mu = _shifts(tighter)
        levels = _interpolating_levels(wire, coarse, np.r_[along, near_mu], tighter)
        misfit = _misfit(wire, levels, along, window)
        attempts.append((levels, misfit))
        if misfit < 1:
            break
    return min(attempts, key=lambda attempt: attempt[1])  # near rounding, tighter can be worse


def _shifts(window: Demand) -> tuple[Array, Array, Array]:
    """Return the shifts that serve the whole band, those along the window, and those for the Fermi edge."""
    height = _HEIGHT / window.horizon
    energies, counts = window.shift_counts(height, _PRECISION_FACTOR)
    along = np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, energies) + 1j * height
    coarse_height = max(window.half_width / 2, _COARSE_CLEARANCE * height)
    coarse = np.linspace(*window.edges, _COARSE_SHIFTS) + 1j * coarse_height
    heights, _ = window.sea_heights(_SEA_RATIO)
    sea, is_high = window.mu + 1j * heights, heights > window.half_width
    return np.r_[sea[is_high], coarse], along, sea[~is_high]


def _misfit(wire: Wire, levels: Levels, along: Array, window: Demand) -> float:
    """Return the error of the levels' g midway between the shifts `along` the window, over the tolerated one.

    An error at the time t shows there damped by exp(−t Im z). It is taken to come as late as the horizon.
    """
    fresh = ((along[1:] + along[:-1]) / 2)[:: max(len(along) // _CHECKED_GAPS, 1)]
    exact = wire.green(fresh)
    denominators = fresh[:, None, None] - window.mu - levels.energies
    approximate = (levels.couplings / denominators) @ levels.couplings.conj().T
    scales = np.maximum(np.abs(exact).max(axis=(1, 2)), 1 / window.unit)
    errors = np.abs(approximate - exact).max(axis=(1, 2)) / scales
    return float((errors * window.precision(fresh.real)).max() * np.exp(_HEIGHT) / _TOLERATED_MISFIT)


def _interpolating_levels(wire: Wire, coarse: Array, fine: Array, window: Demand) -> Levels:
    """Return the Ritz vectors in the span of the X at all these shifts."""
    weakest = min(np.exp(-_HEIGHT), _HEIGHT / (window.horizon * window.unit))
    negligible = max(_DROPPED_SHARE * weakest / window.peak, _ROUNDING)  # the squared norm of a vector
    blocks = _vectors_at(wire, np.r_[coarse, fine], window, negligible)
    if len(blocks) * wire.size > costs.window.MANY_LEAD_VECTORS:
        # The coarse shifts already hold the closed channels, which are most of a wide wire.
        known, cholesky = _independent(blocks[: len(coarse)], negligible)
        blocks = [known, *(_lacking(known, cholesky, block, negligible) for block in blocks[len(coarse) :])]
    vectors, cholesky = _independent(blocks, negligible)

    # In the orthonormal vectors X L⁻†, the surface is L⁻¹ X†|surface⟩ and the Hamiltonian is L⁻¹ H L⁻†.
    surface = _solve_lower(cholesky, vectors.on_surface.conj().T)
    half_transformed: Array = cholesky.conj().T * vectors.z - surface @ vectors.directions
    hamiltonian = _solve_lower(cholesky, half_transformed.conj().T)
    energies, rotation = np.linalg.eigh((hamiltonian + hamiltonian.conj().T) / 2)
    return Levels(energies, surface.conj().T @ rotation, vectors, cholesky, rotation)


def _vectors_at(wire: Wire, shifts: Array, window: Demand, negligible: float) -> list[_ResolventVectors]:
    """Return for each shift the vectors X of all surface orbitals.

    Rounding moves the wire's energies by its `noise`, and so g by noise · g². Next to an end state that is
    much. Those vectors are scaled down until their noise is `negligible`, and cannot pass for a new vector.
    """
    blocks = []
    for k, (z, green) in enumerate(zip(shifts - window.mu, wire.green(shifts))):
        noise = wire.noise * window.unit * np.linalg.norm(green, 2) ** 2
        scale = np.sqrt(z.imag * window.unit * negligible / max(noise, negligible))
        # Shifts in both half planes square the error. They alternate, since a mirror pair would need dg/dz.
        if k % 2:
            z, green = z.conjugate(), green.conj().T
        blocks.append(_ResolventVectors(np.full(len(green), z), scale * np.eye(len(green)), scale * green))
    return blocks


def _independent(blocks: list[_ResolventVectors], negligible: float) -> tuple[_ResolventVectors, Array]:
    """Return those vectors that span all others but for a `negligible` squared norm, and their factor L.

    A Cholesky factorisation with pivoting picks them.
    """
    from scipy.linalg.lapack import zpstrf

    vectors = _ResolventVectors(*(np.concatenate(arrays, axis=-1) for arrays in zip(*blocks)))
    cholesky, pivots, rank, _ = zpstrf(vectors.overlap(vectors), tol=negligible, lower=1)
    chosen = pivots[:rank] - 1  # LAPACK counts from 1
    return _ResolventVectors(*(array[..., chosen] for array in vectors)), np.tril(cholesky[:rank, :rank])


def _lacking(
    known: _ResolventVectors, cholesky: Array, block: _ResolventVectors, negligible: float
) -> _ResolventVectors:
    """Return the mixtures of one shift's vectors that the `known` ones, with the factor L, do not span."""
    spanned = _solve_lower(cholesky, known.overlap(block))
    squared_norms, mixtures = np.linalg.eigh(block.overlap(block) - spanned.conj().T @ spanned)
    mixtures = mixtures[:, squared_norms > negligible]
    z = block.z[: mixtures.shape[1]]
    return _ResolventVectors(z, block.directions @ mixtures, block.on_surface @ mixtures)


def _solve_lower(triangle: Array, matrix: Array) -> Array:
    """Return triangle⁻¹ · matrix, for a lower triangular matrix."""
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(triangle, matrix, lower=True, check_finite=False))
