"""Steps as long as the drive allows, whatever the spectrum: a Filon–Magnus rule, as a TS type.

On a step H(s) = H̄ + Σ_k p_k(s) V_k, with polynomials p_k. In the eigenbasis Φ of H̄, with W = Φ† V Φ,

    U(s) = Φ exp(−iEs) exp(Ω(s)) Φ†,    Ω_ab(s) = −i Σ_k W_k,ab ∫₀ˢ p_k(σ) exp(i(E_a − E_b)σ) dσ.

The integrals are exact, so only the square of the slow remainder is missed. U is unitary.
"""

from collections.abc import Callable, Iterator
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


class Step(NamedTuple):
    start: float
    end: float
    energies: Array  # E
    states: Array  # Φ
    terms: Array  # W (k, modes, modes)
    series: Array  # the Chebyshev series of the p_k over the step, (degree, k)

    def exponent(self, time: float) -> Array | None:
        """Ω, or None if there is no remainder."""
        if not len(self.terms):
            return None
        length, energies = time - self.start, self.energies - (self.energies[0] + self.energies[-1]) / 2
        radians = 2 * energies[-1] * length
        resolved = radians if radians < _BY_PARTS else _STABLE
        nodes, weights = gauss(np.array([[0, length]]), 8 * int(resolved / 24 + len(self.series) / 16 + 2))
        waves = np.exp(1j * np.outer(energies, nodes))
        values = chebyshev.evaluate(self.series, self.start + nodes, self.start, self.end) * weights[:, None]
        total = np.zeros(self.terms.shape[1:], complex, "F")
        for k, term in enumerate(self.terms):
            moments = product(waves * (-1j * values[:, k]), adjoint(waves))
            if radians >= _BY_PARTS:
                turn, gap = np.exp(1j * energies * length), _STABLE / length
                far = self._following(k, time, gap) * np.outer(turn, turn.conj())
                far = far - self._following(k, self.start, gap)
                np.copyto(moments, far, where=np.abs(energies[:, None] - energies) > gap)
            total += moments * term
        return total

    def _following(self, k: int, time: float, gap: float, orders: int | None = None) -> Array:
        """−Σ_j i^j p_k^(j)(time)/ω^(j+1) where |ω| = |E_a − E_b| exceeds `gap`, and else 0."""
        omega = self.energies[:, None] - self.energies
        inverse = np.divide(1, omega, out=np.zeros_like(omega), where=np.abs(omega) > gap)
        half = (self.end - self.start) / 2
        parts = [np.zeros_like(omega), np.zeros_like(omega)]  # real and imaginary
        square = inverse * inverse
        for j in reversed(range(min(orders or len(self.series), len(self.series)))):
            slope = series_of.chebder(self.series[:, k], j, 1 / half)
            parts[j % 2] *= square
            parts[j % 2] -= (-1) ** (j // 2) * series_of.chebval((time - self.start) / half - 1, slope)
        return parts[0] * inverse + 1j * (parts[1] * square)

    def undressed(self, block: Array, gap: float, accuracy: float) -> Array:
        """A block at the step's end in the eigenbasis, less what only follows the drive across `gap`."""
        rotated = adjoint(product(adjoint(block), self.states))
        dressing = [term * -self._following(k, self.end, gap, 2) for k, term in enumerate(self.terms)]
        return _exponential(np.sum(dressing, axis=0) if dressing else None, rotated, accuracy)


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
