"""One Filon–Magnus step, whose length follows the drive alone however wide the spectrum of H is.

On a step, H(s) = H̄ + Σ_k p_k(s) V_k with a frozen matrix H̄ and small polynomials p_k. Let E and Φ be the
eigenvalues and eigenvectors of H̄, and W_k = Φ† V_k Φ. The propagator from the step's start is then

    U(s) = Φ exp(−iEs) exp(Ω(s)) Φ†,    Ω_ab(s) = −i Σ_k W_k,ab ∫₀ˢ p_k(σ) exp(i(E_a − E_b)σ) dσ.

Ω is the first term of the Magnus series in the interaction picture. Its oscillating integrals are done
exactly, as in Filon's quadrature, so only the square of the slow remainder is missed, and U is unitary.
This is the modified Magnus method of A. Iserles, BIT 42, 561 (2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval

from .. import costs
from ..errors import RunError
from ..numerics import chebyshev
from ..numerics.arrays import Array
from ..numerics.panels import gauss
from .operators import adjoint, product
from .runtime import petsc

_STABLE_RADIANS = 16.0  # from this phase on, integration by parts is stable for polynomials of degree 12
_RADIANS_PER_NODE = 3.0  # Gauss's rule converges once it has a node for every four radians
_SPARE_NODES = 16  # beyond that, they take its error down to rounding
_NODE_BLOCK = 8  # node counts are multiples of this, so that few rules need computing
_MOST_TAYLOR_TERMS = 60  # enough for an exponent of norm 15, where a controlled step has less than 1


@dataclass(frozen=True, eq=False)
class MagnusStep:
    """All that a step needs of H. It does not depend on the amplitudes, so it can be taken many times."""

    start: float
    end: float
    energies: Array  # E, rising
    states: Array  # Φ
    terms: Sequence[Array]  # the W_k; none if H is constant
    series: Array  # the Chebyshev series of the p_k over the step, (degree, k)
    crossing: Array | None = None  # U Φ at the end, kept for a step that a periodic drive repeats

    def moved_to(self, start: float, end: float) -> "MagnusStep":
        """Return the same step in a later period of the drive."""
        return replace(self, start=start, end=end)

    def with_crossing(self, accuracy: float) -> "MagnusStep":
        """Return the step with its whole propagator, so that taking it again costs two products."""
        identity = np.eye(len(self.energies), dtype=complex, order="F")
        return replace(self, crossing=MovingBlock(self, identity, accuracy).at(self.end))

    def to_eigenbasis(self, block: Array) -> Array:
        """Return Φ† · block, without forming the adjoint of Φ."""
        return adjoint(product(adjoint(block), self.states))

    def exponent(self, time: float) -> Array | None:
        """Return Ω at a time within the step, or None if H is constant.

        Pairs of near levels are integrated by Gauss's rule. If the spectrum is wide, the far pairs are
        integrated by parts, which is exact for a polynomial.
        """
        if not self.terms:
            return None
        length = time - self.start
        energies = self.energies - (self.energies[0] + self.energies[-1]) / 2
        widest_phase = 2 * energies[-1] * length
        by_parts = widest_phase > costs.stepping.BY_PARTS_RADIANS
        exponent = self._by_quadrature(energies, length, _STABLE_RADIANS if by_parts else widest_phase)
        if by_parts:
            inverse_gaps, at_start = self._far_pairs
            turn = np.exp(1j * energies * length)
            at_time = self._adiabatic_part(time, inverse_gaps)
            at_time *= turn[:, None]
            at_time *= turn.conj()
            np.subtract(at_time, at_start, out=exponent, where=inverse_gaps != 0)
        return exponent

    def _by_quadrature(self, energies: Array, length: float, radians: float) -> Array:
        """Return Ω after the time `length`, right for the pairs whose phase turns by up to `radians`."""
        count = radians / _RADIANS_PER_NODE + len(self.series) / 2 + _SPARE_NODES
        nodes, weights = gauss(np.array([[0, length]]), _NODE_BLOCK * int(count / _NODE_BLOCK))
        waves = np.exp(1j * np.outer(energies, nodes))
        values = chebyshev.evaluate(self.series, self.start + nodes, self.start, self.end) * weights[:, None]
        exponent = np.zeros(self.states.shape, complex, "F")
        for term, value in zip(self.terms, values.T):
            exponent += product(waves * (-1j * value), adjoint(waves)) * term
        return exponent

    @cached_property
    def _far_pairs(self) -> tuple[Array, Array]:
        """The inverse gaps of the pairs that are integrated by parts, and their term at the start."""
        inverse_gaps = self._inverse_gaps(_STABLE_RADIANS / (self.end - self.start))
        return inverse_gaps, self._adiabatic_part(self.start, inverse_gaps)

    def _inverse_gaps(self, least: float) -> Array:
        """Return 1/ω for ω = E_a − E_b, and 0 where |ω| is below `least`."""
        omega = (self.energies - self.energies[:, None]).T
        return np.asarray(np.divide(1, omega, out=np.zeros_like(omega), where=np.abs(omega) > least))

    def _adiabatic_part(self, time: float, inverse_gaps: Array, orders: int | None = None) -> Array:
        """Return −Σ_k W_k Σ_j i^j p_k^(j)(time)/ω^(j+1), with the first `orders` derivatives or with all.

        This is the boundary term of the integration by parts, without its phase exp(iω time). In physical
        terms it is the admixture by which a level follows the drive adiabatically.
        """
        half = (self.end - self.start) / 2
        inverse_squares = inverse_gaps * inverse_gaps
        total, factor = np.zeros((2, *inverse_gaps.shape), complex).transpose(0, 2, 1)
        for term, series in zip(self.terms, self.series.T):
            # Even orders are real and odd ones imaginary. Each sum is done by Horner's rule in 1/ω².
            even, odd = np.zeros_like(inverse_gaps), np.zeros_like(inverse_gaps)
            for j in reversed(range(min(orders or len(series), len(series)))):
                derivative = chebval((time - self.start) / half - 1, chebder(series, j, 1 / half))
                part = odd if j % 2 else even
                part *= inverse_squares
                part -= (-1) ** (j // 2) * derivative
            factor.real, factor.imag = even * inverse_gaps, odd * inverse_squares
            factor *= term
            total += factor
        return total

    def undressed(self, block: Array, gap: float, accuracy: float) -> Array:
        """Return a block at the step's end in the eigenbasis, without its adiabatic admixtures.

        Those between levels more than `gap` apart are removed, so that what remains there is truly excited.
        """
        dressing = -self._adiabatic_part(self.end, self._inverse_gaps(gap), 2) if self.terms else None
        return _exponential(dressing, self.to_eigenbasis(block), accuracy)


def eigenbasis(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a Hermitian matrix, which is overwritten."""
    from scipy.linalg import eigh

    # The faster routine divides by zero on purpose, to learn how the processor takes that.
    if petsc().Options().hasName("fp_trap"):
        return np.linalg.eigh(matrix)
    energies, states = eigh(matrix, driver="evr", overwrite_a=True, check_finite=False)
    return energies, states


def _exponential(exponent: Array | None, block: Array, accuracy: float) -> Array:
    """Return exp(exponent) · block by the Taylor series, to within `accuracy` in each column."""
    if exponent is None or not block.size:
        return block
    total, term = block.copy("F"), block
    for order in range(1, _MOST_TAYLOR_TERMS):
        before = np.linalg.norm(term, axis=0).max()
        term = product(exponent, term)
        term /= order
        total += term
        size = np.linalg.norm(term, axis=0).max()
        if size * min(2 * size, before) <= accuracy * before:  # the next term is about size²/before
            return total
    raise RunError("The amplitudes overflowed: the time step is too long.")


class MovingBlock(NamedTuple):
    """A block of amplitudes on its way through one step. It can be read at any time within the step."""

    step: MagnusStep
    initial: Array  # Φ† · the block at the step's start
    accuracy: float  # at which the Taylor series of exp(Ω) ends

    def at(self, time: float) -> Array:
        """Return the block (modes, columns)."""
        if time == self.step.end and self.step.crossing is not None:
            return product(self.step.crossing, self.initial)
        moved = _exponential(self.step.exponent(time), self.initial, self.accuracy)
        return product(self.step.states, self._free_phases(time) * moved)

    def rows_at(self, time: float, rows: Array) -> Array:
        """Return rows · Φ† · the block. The few rows go through the exponential, in the block's place."""
        exponent = self.step.exponent(time)
        turned = self._free_phases(time).conj() * adjoint(rows)
        back = _exponential(None if exponent is None else -exponent, turned, self.accuracy)
        return product(adjoint(back), self.initial)

    def _free_phases(self, time: float) -> Array:
        """Return exp(−iEs) as a column."""
        return np.exp(-1j * (time - self.step.start) * self.step.energies)[:, None]
