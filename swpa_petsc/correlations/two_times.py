"""Records the lesser and greater Green functions while the electrons move.

With ψ the frame on the orbitals and n its fillings (`frame.py`),

    G<_ab(t, t′) =  i Σ_i ψ_ai(t) n_i conj(ψ_bi(t′)),
    G>_ab(t, t′) = −i Σ_i ψ_ai(t) (1 − n_i) conj(ψ_bi(t′)).

For each past time t′ and orbital b, the two vectors n conj(ψ_b(t′)) and (1 − n) conj(ψ_b(t′)) are kept. They
are the states ρ|b⟩ and (1 − ρ)|b⟩ of that time in the frame's coordinates, so they stay the same until the
frame is renewed. A later time t then needs only its own ψ, and gives G(t, t′) for all t′ ≤ t. The other half
follows from G(t′, t) = −G(t, t′)†.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..costs.correlations import GREEN_ROWS, green_matrices
from ..engine.companion import Companion
from ..engine.electrons import Panel
from ..engine.engine import Engine
from ..engine.span import Span
from ..errors import InputError
from ..linalg.operators import adjoint, product
from ..model.system import Orbital
from ..numerics.arrays import Array, Tree
from ..stationary.sea import rounded_up
from .frame import MovingFrame

_ON_A_WALL = 1 / 2  # an orbital of which the modes lack more than this is itself a hard wall


class GreenTables:
    """G< and G> as `lesser` and `greater` [t, t′, a, b], which a run with the outputs `times` fills in.

    It is one of the `extras` of a `Runner`, and outlives the engine if the run must be repeated.
    """

    all_energies = True

    def __init__(self, times: Array, orbitals: Sequence[Orbital]) -> None:
        self.times, self.orbitals = times, orbitals
        shape = (len(times), len(times), len(orbitals), len(orbitals))
        self.lesser, self.greater = np.zeros(shape, complex), np.zeros(shape, complex)

    def companion(self, engine: Engine) -> Companion:
        """Return the companion that fills in these tables while `engine` runs."""
        return _GreenRecorder(engine, self)


class _GreenRecorder(Companion):
    """Fills in the tables, time by time. Until the first of the times it has no frame, and costs nothing."""

    may_wait = True

    def __init__(self, engine: Engine, tables: GreenTables) -> None:
        self._engine, self._tables = engine, tables
        watched = np.searchsorted(engine.problem.watched, engine.problem.region.index(tables.orbitals))
        matrices = green_matrices(len(tables.times), len(tables.orbitals), engine.modes.size)
        self._frame = MovingFrame(engine, watched, matrices, "A Green function")
        self._done = 0  # the number of times that are recorded
        # The kept vectors. The columns run over t′, within that over filled and empty, and within that over
        # b. The rows are the frame's columns, but for packets that have joined since the last t′.
        self._past = np.empty((0, 0), complex)

    def next_stop(self, time: float) -> float:
        """Stop at the first of the times, where the frame is set up."""
        return math.inf if self._done else float(self._tables.times[0])

    def panels(self) -> list[Panel]:
        """Return the frame's columns."""
        return self._frame.panels

    def begin(self, spans: Sequence[Span], outputs: Array) -> Array:
        """Ask for the frame's ψ at the outputs."""
        return self._frame.begin(outputs)

    def finish(self, spans: Sequence[Span], outputs: Array, values: Array) -> None:
        """Record the update's outputs, and renew the frame if it is crowded or has been through a wait."""
        if not self._done:
            if len(outputs):
                self._frame.renew()
                self._check_walls()
                self._record(outputs, self._frame.present_psi()[None])
            return
        waited = not spans[0].pieces
        if not waited:
            self._record(outputs, self._frame.finish(spans))
        if waited or self._frame.crowded:
            self._past = product(self._frame.renew_with_overlap()[:, : len(self._past)], self._past)

    def _check_walls(self) -> None:
        """Refuse an orbital that is a hard wall, and warn if the far level of a wall shows on another."""
        missing = self._frame.missing_weight()
        if missing.max() > _ON_A_WALL:
            wall = self._tables.orbitals[int(missing.argmax())].within
            raise InputError(
                f"Orbital {wall} is a hard wall, whose Green function turns too fast to be followed. "
                "Leave it out of the orbitals."
            )
        if missing.max() > self._engine.problem.asked_tol:
            self._engine.modes.doubts.append(
                f"A hard wall adds fast terms of up to {rounded_up(missing.max())}, which are left out."
            )

    def _record(self, times: Array, psi: Array) -> None:
        """Record the next `times`, from the engine's ψ (times, orbitals, columns), a few at a time."""
        psi = psi * np.exp(-1j * self._engine.modes.origin * times)[:, None, None]  # cancels only in ρ
        step = max(GREEN_ROWS // len(self._tables.orbitals), 1)
        for k in range(0, len(psi), step):
            self._add_times(psi[k : k + step])

    def _add_times(self, psi: Array) -> None:
        """Keep the vectors of some new times, and fill in G between those and all times so far."""
        new_times, orbitals, columns = psi.shape
        new = slice(self._done, self._done + new_times)
        self._done += new_times
        fillings = self._frame.fillings
        vectors = adjoint(np.stack([psi * fillings, psi * (1 - fillings)], axis=1).reshape(-1, columns))
        old_rows, old_columns = self._past.shape
        past = np.zeros((columns, old_columns + vectors.shape[1]), complex, "F")
        past[:old_rows, :old_columns] = self._past
        past[:, old_columns:] = vectors
        self._past = past
        sums = product(psi.reshape(-1, columns), past).reshape(new_times, orbitals, self._done, 2, orbitals)
        filled, empty = sums.transpose(3, 0, 2, 1, 4)  # each is [t, t′, a, b]
        for table, values in ((self._tables.lesser, 1j * filled), (self._tables.greater, -1j * empty)):
            table[: self._done, new] = -values.conj().transpose(1, 0, 3, 2)
            table[new, : self._done] = values

    def state(self) -> Tree:
        """Return the tables so far, and the kept vectors on the modes, since the frame is not stored."""
        done = slice(self._done)
        state = {
            "past": product(self._frame.amplitudes()[:, : len(self._past)], self._past),
            "lesser": self._tables.lesser[done, done],
            "greater": self._tables.greater[done, done],
        }
        return {"green": state}

    def restore(self, state: Tree) -> None:
        """Go on from a stored `state`. If that has more times than are asked for, `green` refuses it."""
        if "green" not in state:
            raise InputError("Cannot resume: that checkpoint is of a plain run, not of a Green function.")
        state, tables = state["green"], self._tables
        self._done = done = len(state["lesser"])
        if 0 < done <= len(tables.times):
            tables.lesser[:done, :done], tables.greater[:done, :done] = state["lesser"], state["greater"]
            self._past = product(adjoint(self._frame.renew()), state["past"])
