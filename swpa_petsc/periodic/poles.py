"""Narrow resonances and bound states: where they lie, and their share of an integral in closed form."""

from typing import NamedTuple

import numpy as np

from ..leads.fermi import Fermi
from ..numerics.arrays import Array
from .ladder import Ladder
from .readings import Waves

# Widths, in units of the hopping times the state's weight in the region.
_TOO_NARROW = 3e-10  # for sampling: rounding would distort the peak
_NEVER = 1e-22  # a state that leaks more slowly counts as bound
_HARDLY = 1e-16  # and up to here its filling is not quite that by the leads


class Pole(NamedTuple):
    """G ≈ weight · u u† / (E − energy + i · width), with |u| = 1 in the region."""

    energy: float
    width: float
    weight: float
    hole: float  # the energies this close are not sampled, but summed by `states_in_hole`

    @property
    def reach(self) -> float:
        return max(self.width, self.hole)


def locate(ladder: Ladder, guess: float, distance: float) -> Pole | None:
    """The pole within about `distance` of `guess`, by the secant method on 1/(u† G u) above the real axis."""
    z, height, vector = complex(guess), distance / 30, ladder.generic(1)
    for _ in range(10):
        factors = ladder.factorise(z.real + 1j * height)
        for _ in range(2):
            vector = factors.solve(vector)
            vector /= np.linalg.norm(vector)
        near = 1 / np.vdot(vector, factors.solve(vector))
        far = 1 / np.vdot(vector, ladder.factorise(z.real + 2j * height).solve(vector))
        slope = complex(far - near) / (1j * height)
        if not slope:
            return None
        before, z = z, z.real + 1j * height - complex(near) / slope
        if not abs(z - guess) < distance:
            return None
        scale, moved = ladder.unit * min(1 / abs(slope), 1), abs(z - before)
        if moved < max(-z.imag / 20, 1e-12 * scale, 1e-15 * abs(z)):
            width = max(-z.imag, 0)
            hole = max(300 * width, 1e-9 * scale) if width < _TOO_NARROW * scale else 0.0
            return Pole(z.real, width, scale / ladder.unit, hole)
        height = max(min(moved / 30, height), -z.imag / 3, 1e-11 * scale)
    return None


class Trapped(NamedTuple):
    """The states of a hole, apart from the continuum."""

    psi: Array  # (rungs, sites, states)
    widths: Array  # 0 if bound, or hardly leaking
    fillings: Array


def states_in_hole(
    ladder: Ladder, pole: Pole, sites: Array, counted: Array, base: Fermi
) -> tuple[list[Waves], Trapped]:
    """Weighted states that add up to the integral over the hole, for sources on the `counted` rungs.

    There ψ^α = U (E − K)⁻¹ W^α + a constant, with Im K = −π W W†. The first part holds the density N that
    solves i(K N − N K†) = 2π W f W†, whatever the width. A leak of `_NEVER` into a bath that is filled
    by `base` decides N where the leads do not.
    """
    from scipy.linalg import solve_continuous_lyapunov

    right, left, levels = _resonant_states(ladder, pole)
    sources, rungs, fillings = ladder.incoming(pole.energy)
    fed = (sources.T @ left.conj()).T  # W
    filling = ladder.filling(base, pole.energy)
    by_rung = right.reshape(ladder.count, ladder.orbitals, -1)
    shares = by_rung.conj().swapaxes(1, 2) @ by_rung * (_NEVER * ladder.unit / np.pi)
    damping = np.pi * (fed @ fed.conj().T + shares.sum(axis=0))

    def density(of_channels: Array, of_rungs: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of N, less the tails outside the hole."""
        feeding = (fed * of_channels) @ fed.conj().T
        source, size = (
            feeding + np.tensordot(of_rungs, shares, 1),
            np.abs(damping).max() + np.abs(levels).max(),
        )
        whole = solve_continuous_lyapunov((1j * levels + damping) / size, 2 * np.pi * source / size)
        return np.linalg.eigh(whole - 2 * feeding / pole.hole)

    used, psi = counted[rungs], by_rung[:, sites]
    electrons, natural = density(fillings * used, filling * counted)
    weights, complete = density(1.0 * used, 1.0 * counted)
    waves = [
        Waves(psi @ natural, 0 * electrons, electrons, filling),
        Waves(psi @ complete, weights, 0 * weights, filling),
    ]

    sides = []
    for energy in (pole.energy - pole.hole, pole.energy + pole.hole):
        ladder.factorise(energy)
        sides.append(ladder.solve(sources, sites))
    tails = psi @ damping @ fed / pole.hole
    constant, peak = (sides[0] + sides[1]) / 2 + 1j * tails / pole.hole, 2j * tails - 1j * np.pi * psi @ fed
    weights = 2 * pole.hole * used
    waves.append(Waves(constant, weights, weights * fillings, filling, 1 - fillings))
    for sign in (1, -1):  # peak · constant† and its adjoint, as a difference of squares
        waves.append(Waves(peak + sign * constant, sign * used / 2, sign * used * fillings / 2, filling))

    electrons, natural = density(fillings, filling)
    widths = np.pi * (np.abs(natural.conj().T @ fed) ** 2).sum(axis=1)
    return waves, Trapped(psi @ natural, widths * (widths > _HARDLY * ladder.unit * pole.weight), electrons)


def _resonant_states(ladder: Ladder, pole: Pole) -> tuple[Array, Array, Array]:
    """U, V (rungs · orbitals, states) and Re K − energy, with G ≈ U (E − K)⁻¹ V† in the hole."""
    scale = pole.weight * ladder.unit
    factors, count = ladder.factorise(pole.energy + 1e-13j * scale + 1j * pole.width), 4
    while True:
        right, _ = np.linalg.qr(factors.solve(ladder.generic(min(count, ladder.size))))
        right, gains, _ = np.linalg.svd(factors.solve(right), full_matrices=False)
        inside = max(int((gains > pole.weight / pole.hole).sum()), 1)
        if inside < count:
            break
        count *= 2
    right = left = right[:, :inside]
    for _ in range(2):
        right, left = (
            np.linalg.qr(factors.solve(right))[0],
            np.linalg.qr(factors.solve(left, adjoint=True))[0],
        )
    left = left @ np.linalg.inv(right.conj().T @ left)

    # (V† G U)⁻¹ = (z − K) times the states' overlap, which counts their tails in the leads too.
    height = 10 * max(pole.width, 1e-9 * scale)
    near, far = (
        np.linalg.inv(left.conj().T @ ladder.factorise(pole.energy + 1j * n * height).solve(right))
        for n in (1, 2)
    )
    slope = (far - near) / (1j * height)
    norms, rotation = np.linalg.eigh((slope + slope.conj().T) / 2)
    normalise = rotation / np.sqrt(np.abs(norms))
    levels = -normalise.conj().T @ (near + near.conj().T) @ normalise / 2
    levels -= np.trace(levels) / inside * np.eye(inside)
    return right @ normalise, left @ normalise, levels * (np.abs(levels).max() > 1e-13 * ladder.unit)
