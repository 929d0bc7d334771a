"""Steps as long as the drive allows, whatever the spectrum: a Filon–Magnus rule, as a TS type.

On a step H(s) = H̄ + Σ_k p_k(s) V_k, with polynomials p_k. In the eigenbasis Φ of H̄, with W = Φ† V Φ,

    U(s) = Φ exp(−iEs) exp(Ω(s)) Φ†,    Ω_ab(s) = −i Σ_k W_k,ab ∫₀ˢ p_k(σ) exp(i(E_a − E_b)σ) dσ.

The integrals are exact, so only the square of the slow remainder is missed. U is unitary.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev as series_of

from ..errors import RunError
from ..numerics import chebyshev
from ..numerics.arrays import Array
from ..numerics.panels import gauss
from . import scalars
from .operators import adjoint, product
from .options import blamed, defaults
from .runtime import petsc

_BY_PARTS = 300.0  # radians in a step, from which integration by parts is cheaper than quadrature
_STABLE = 16.0  # radians from which it is also stable, for polynomials up to degree 12
_MOST_TERMS = 60  # of the exponential's Taylor series


@dataclass(frozen=True, eq=False)
class Step:
    start: float
    end: float
    energies: Array  # E
    states: Array  # Φ
    terms: Sequence[Array]  # the W_k
    series: Array  # the Chebyshev series of the p_k over the step, (degree, k)
    crossing: Array | None = None  # U Φ at the end, for a step that is taken many times

    def moved_to(self, start: float, end: float) -> "Step":
        return replace(self, start=start, end=end)

    def with_crossing(self, accuracy: float) -> "Step":
        identity = np.eye(len(self.energies), dtype=complex, order="F")
        return replace(self, crossing=Within(self, identity, accuracy).at(self.end))

    def exponent(self, time: float) -> Array | None:
        """Ω, or None if there is no remainder."""
        if not self.terms:
            return None
        length, energies = time - self.start, self.energies - (self.energies[0] + self.energies[-1]) / 2
        by_parts = 2 * energies[-1] * length > _BY_PARTS
        radians = _STABLE if by_parts else 2 * energies[-1] * length
        nodes, weights = gauss(np.array([[0, length]]), 8 * int(radians / 24 + len(self.series) / 16 + 2))
        waves = np.exp(1j * np.outer(energies, nodes))
        values = chebyshev.evaluate(self.series, self.start + nodes, self.start, self.end) * weights[:, None]
        total = np.zeros(self.states.shape, complex, "F")
        for term, value in zip(self.terms, values.T):
            total += product(waves * (-1j * value), adjoint(waves)) * term
        if by_parts:
            inverse, at_start = self._far
            turn = np.exp(1j * energies * length)
            far = self._following(time, inverse)
            far *= turn[:, None]
            far *= turn.conj()
            np.subtract(far, at_start, out=total, where=inverse != 0)
        return total

    @cached_property
    def _far(self) -> tuple[Array, Array]:
        inverse = self._inverse_gaps(_STABLE / (self.end - self.start))
        return inverse, self._following(self.start, inverse)

    def _inverse_gaps(self, least: float) -> Array:
        """1/ω for ω = E_a − E_b, and 0 where |ω| is below `least`."""
        omega = (self.energies - self.energies[:, None]).T
        return np.asarray(np.divide(1, omega, out=np.zeros_like(omega), where=np.abs(omega) > least))

    def _following(self, time: float, inverse: Array, orders: int | None = None) -> Array:
        """−Σ_k W_k Σ_j i^j p_k^(j)(time)/ω^(j+1): the integral in Ω, less its phase exp(iω time)."""
        half, square = (self.end - self.start) / 2, inverse * inverse
        total, factor = np.zeros((2, *inverse.shape), complex).transpose(0, 2, 1)
        for term, series in zip(self.terms, self.series.T):
            parts = np.zeros_like(inverse), np.zeros_like(inverse)  # real and imaginary
            for j in reversed(range(min(orders or len(series), len(series)))):
                slope = series_of.chebval(
                    (time - self.start) / half - 1, series_of.chebder(series, j, 1 / half)
                )
                part = parts[j % 2]
                part *= square
                part -= (-1) ** (j // 2) * slope
            factor.real, factor.imag = parts[0] * inverse, parts[1] * square
            factor *= term
            total += factor
        return total

    def undressed(self, block: Array, gap: float, accuracy: float) -> Array:
        """A block at the step's end in the eigenbasis, less what only follows the drive across `gap`."""
        rotated = adjoint(product(adjoint(block), self.states))
        dressing = -self._following(self.end, self._inverse_gaps(gap), 2) if self.terms else None
        return _exponential(dressing, rotated, accuracy)


def eigenbasis(matrix: Array) -> tuple[Array, Array]:
    """E and Φ of a Hermitian matrix, which is overwritten."""
    from scipy.linalg import eigh

    # The faster routine divides by zero on purpose, to learn how the processor takes that.
    if petsc().Options().hasName("fp_trap"):
        return np.linalg.eigh(matrix)
    energies, states = eigh(matrix, driver="evr", overwrite_a=True, check_finite=False)
    return energies, states


def _exponential(exponent: Array | None, block: Array, accuracy: float) -> Array:
    """exp(exponent) · block."""
    if exponent is None or not block.size:
        return block
    total, term = block.copy("F"), block
    for order in range(1, _MOST_TERMS):
        before, term = np.linalg.norm(term, axis=0).max(), product(exponent, term)
        term /= order
        total += term
        size = np.linalg.norm(term, axis=0).max()
        if size * min(2 * size, before) <= accuracy * before:  # the next term would be smaller still
            return total
    raise RunError("The amplitudes overflowed: the time step is too long.")


class Within(NamedTuple):
    """The motion of a block inside a step."""

    step: Step
    rotated: Array  # Φ† · the block at the step's start
    accuracy: float

    def at(self, time: float) -> Array:
        """The block (modes, columns)."""
        if time == self.step.end and self.step.crossing is not None:
            return product(self.step.crossing, self.rotated)
        moved = _exponential(self.step.exponent(time), self.rotated, self.accuracy)
        return product(self.step.states, self._turn(time) * moved)

    def rows_at(self, time: float, rows: Array) -> Array:
        """rows · Φ† · the block, for a few rows; they go through the exponential in its place."""
        exponent, turned = self.step.exponent(time), self._turn(time).conj() * adjoint(rows)
        back = _exponential(None if exponent is None else -exponent, turned, self.accuracy)
        return product(adjoint(back), self.rotated)

    def _turn(self, time: float) -> Array:
        return np.exp(-1j * (time - self.step.start) * self.step.energies)[:, None]


class FilonMagnus:
    """The TS. Each rank has its own, with all rows of its columns. `accuracy` ends the Taylor series."""

    name = "filon-magnus"

    def __init__(self, accuracy: float, controlled: bool) -> None:
        self.accuracy, self.controlled, self.steps = accuracy, controlled, 0

    def advance(
        self, block: Array, start: float, end: float, steps: Iterator[Step], read: Callable[[Within], None]
    ) -> Array:
        """The block (modes, columns) at `end`. `steps` cover the time, and `read` may look into each."""
        library, state = petsc(), np.array(block, complex, order="F")
        vector = library.Vec().createWithArray(scalars.native(state), comm=library.COMM_SELF)
        rule = _Rule(state, steps, read, self.accuracy)
        ts = library.TS().createPython(rule, comm=library.COMM_SELF)
        try:
            ts.setSolution(vector)
            ts.setTime(start)
            ts.setMaxTime(end)
            ts.setTimeStep(end - start)
            ts.setMaxSteps(2**31 - 2)
            ts.setExactFinalTime(library.TS.ExactFinalTime.STEPOVER)  # the steps end there by themselves
            with defaults({"ts_adapt_type": "none"}):
                ts.setFromOptions()
            ts.solve(vector)
            self.steps += ts.getStepNumber()
        except library.Error as error:
            raise blamed(error) from None
        finally:
            ts.destroy()
            vector.destroy()
        if rule.failure:
            raise rule.failure
        return state


class _Rule:
    """What PETSc calls. An error waits in `failure`, since PETSc would wrap it in its own."""

    def __init__(
        self, state: Array, steps: Iterator[Step], read: Callable[[Within], None], accuracy: float
    ) -> None:
        self._state, self._steps, self._read, self._accuracy = state, steps, read, accuracy
        self.failure: BaseException | None = None

    def step(self, ts: Any) -> None:
        try:
            step = next(self._steps)
            motion = Within(step, adjoint(product(adjoint(self._state), step.states)), self._accuracy)
            self._read(motion)
            self._state[...] = motion.at(step.end)
        except BaseException as error:
            self.failure = error
            ts.setTime(ts.getMaxTime())
            return
        ts.getSolution().stateIncrease()
        ts.setTimeStep(step.end - step.start)
        ts.setTime(step.end)
