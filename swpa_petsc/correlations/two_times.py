"""Records G< and G> while the electrons move.

For each past time t′ it keeps ρ|b⟩ and (1 − ρ)|b⟩ as coordinates in the frame, which stay the same
until the frame is renewed. A later time then needs only the frame's ψ.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.companion import Companion
from ..engine.electrons import Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..errors import InputError
from ..linalg.operators import adjoint, product
from ..model.system import Orbital
from ..numerics.arrays import Array, Tree
from ..stationary.sea import rounded_up
from .frame import Frame

_ROWS = 512  # of G, filled at once


class TwoTimes:
    """An extra of a run, whose outputs must be `times`. `lesser` and `greater` are [t, t′, a, b]."""

    all_energies = True

    def __init__(self, times: Array, orbitals: Sequence[Orbital]) -> None:
        self.times, self.orbitals = times, orbitals
        shape = (len(times), len(times), len(orbitals), len(orbitals))
        self.lesser, self.greater = np.zeros(shape, complex), np.zeros(shape, complex)

    def companion(self, engine: Engine) -> Companion:
        return _Recording(engine, self)


class _Recording(Companion):
    """Until the first time it has no frame, and costs nothing."""

    may_wait = True

    def __init__(self, engine: Engine, record: TwoTimes) -> None:
        problem = engine.problem
        self._engine, self._record, self._count = engine, record, len(record.orbitals)
        watched = np.searchsorted(problem.watched, problem.region.index(record.orbitals))
        columns = 2 * len(record.times) * self._count
        self._frame = Frame(engine, watched, 3 * columns / engine.modes.size, "A Green function")
        self._done = 0  # times
        self._past = np.empty((0, 0), complex)  # (the frame's columns, [t′, filled or empty, b])

    def next_stop(self, time: float) -> float:
        return math.inf if self._done else float(self._record.times[0])

    def panels(self) -> list[Panel]:
        return self._frame.panels

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        return self._frame.begin(outputs)

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        if self._done and not spans[0].pieces:
            self._renew()
            return
        if self._done:
            psi = self._frame.finish(spans)
        elif len(outputs):
            self._frame.renew()
            self._check_walls()
            psi = self._frame.present()[None]
        else:
            return
        psi = psi * np.exp(-1j * self._engine.modes.origin * outputs)[:, None, None]
        step = max(_ROWS // self._count, 1)
        for k in range(0, len(psi), step):
            self._add(psi[k : k + step])
        if self._frame.crowded:
            self._renew()

    def _check_walls(self) -> None:
        omitted = self._frame.omitted()
        if omitted.max() > 0.5:
            wall = self._record.orbitals[int(omitted.argmax())].within
            raise InputError(
                f"Orbital {wall} is a hard wall, whose Green function turns too fast to be followed. "
                "Leave it out of the orbitals."
            )
        if omitted.max() > self._engine.problem.asked_tol:
            self._engine.modes.doubts.append(
                f"A hard wall adds fast terms of up to {rounded_up(omitted.max())}, which are left out."
            )

    def _renew(self) -> None:
        old = self._frame.amplitudes()[:, : len(self._past)]
        self._past = product(product(adjoint(self._frame.renew()), old), self._past)

    def _add(self, psi: Array) -> None:
        """G< = i ψ(t) n ψ†(t′) and G> = −i ψ(t) (1 − n) ψ†(t′), from ψ (new times, orbitals, columns)."""
        fillings, count = self._frame.fillings, self._count
        first, self._done = self._done, self._done + len(psi)
        past = np.zeros((len(fillings), 2 * count * self._done), complex, "F")
        past[: len(self._past), : 2 * count * first] = self._past
        sides = np.stack([psi * fillings, psi * (1 - fillings)], axis=1)
        past[:, 2 * count * first :] = adjoint(sides.reshape(-1, len(fillings)))
        self._past = past
        rows = product(psi.reshape(-1, len(fillings)), past).reshape(len(psi), count, self._done, 2, count)
        lesser, greater = rows.transpose(3, 0, 2, 1, 4)
        for table, values in ((self._record.lesser, 1j * lesser), (self._record.greater, -1j * greater)):
            table[: self._done, first : self._done] = -values.conj().transpose(1, 0, 3, 2)
            table[first : self._done, : self._done] = values

    def state(self) -> Tree:
        done, record = slice(self._done), self._record
        past = product(self._frame.amplitudes()[:, : len(self._past)], self._past)
        return {
            "green": {
                "past": past,
                "lesser": record.lesser[done, done],
                "greater": record.greater[done, done],
            }
        }

    def restore(self, state: Tree) -> None:
        if "green" not in state:
            raise InputError("Cannot resume: that checkpoint is of a plain run, not of a Green function.")
        state, record = state["green"], self._record
        self._done = done = len(state["lesser"])
        if 0 < done <= len(record.times):
            record.lesser[:done, :done], record.greater[:done, :done] = state["lesser"], state["greater"]
            self._past = product(adjoint(self._frame.renew()), state["past"])
