"""The window's flow and its way to advance: long steps, with the output read inside them."""

from collections.abc import Callable, Sequence

import numpy as np

from ... import costs
from ...engine.electrons import Electrons, Sink
from ...engine.flow import Flow
from ...engine.recorder import Recorder
from ...engine.schedule import Piece
from ...engine.span import Span
from ...engine.way import Bid, Outlook, Parts, Way
from ...linalg.filon import FilonMagnus, Step, Within
from ...linalg.operators import product
from ...linalg.runtime import logged
from ...numerics import chebyshev
from ...numerics.arrays import Array
from ..modes import Modes
from ..problem import Problem
from .demand import Demand
from .filling import Start, density_on
from .model import Model
from .steps import StepMaker

Reader = Callable[[int, Within, Array], None]  # the number of a time, the step it is in, and the gauge


class LongFlow(Flow):
    joins_panels = True

    def __init__(self, modes: Modes, problem: Problem, model: Model, demand: Demand, whole: bool) -> None:
        """`whole` says that all frequencies in ψ count, and not only those of the window."""
        super().__init__(modes, problem)
        self.model, self._demand, self._whole = model, demand, whole
        self._maker = StepMaker(problem, model, demand)
        self.stepper: FilonMagnus = FilonMagnus(problem.tol * 1e-3, problem.dt is None)
        self.last: Step | None = None
        self._on_rows: tuple[Array, Array, Array] = (
            np.empty(0),
        ) * 3  # Φ, some watched orbitals, S Φ on those

    def cost(self, span: Span) -> float:
        return costs.machine.dense(self.modes.size, self.modes.size, 10)

    def nodes(self, piece: Piece, factor: int = 1) -> Array:
        if factor == 1 or self._whole:
            return super().nodes(piece, factor)
        phase = min(2 * self._demand.half_width, 2 * self.frequency(piece)) * (piece.end - piece.start)
        count = chebyshev.nodes_needed(phase, 0.1 / self._demand.peak) + 2
        return chebyshev.nodes(count, piece.start, piece.end)

    def integrate(self, block: Array, span: Span, times: Array) -> tuple[Array, Array]:
        ranks, psi = self.modes.ranks, np.empty((len(times), self.watched, block.shape[1]), complex)

        def read(k: int, motion: Within, gauge: Array) -> None:
            psi[k] = self.psi(motion, times[k], gauge)

        final = self.through(ranks.gather(block, self.modes.size), span, times, read)
        return np.asfortranarray(final[ranks.own(self.modes.size)]), psi

    def through(self, block: Array, span: Span, times: Array, read: Reader) -> Array:
        """A block with all its rows, at the span's end. `read` is called for each of `times`."""
        maker, done = self._maker, 0

        def inside(motion: Within) -> None:
            nonlocal done
            self.last = motion.step
            upto = (
                len(times)
                if motion.step.end >= span.end
                else np.searchsorted(times, motion.step.end, "right")
            )
            for k in range(done, upto):
                read(k, motion, maker.gauge(span.pieces, float(times[k])))
            done = int(upto)

        with logged("SWPAIntegrate"):
            block = block * maker.gauge(span.pieces, span.start).conj()
            block = self.stepper.advance(
                block, span.start, span.end, maker.steps(span.pieces, self.stepper.accuracy), inside
            )
        return block * maker.gauge(span.pieces, span.end)

    def in_steps_gauge(self, block: Array, span: Span) -> Array:
        return block * self._maker.gauge(span.pieces, span.end).conj()

    def psi(self, motion: Within, time: float, gauge: Array, rows: Array | slice = slice(None)) -> Array:
        """ψ (the watched orbitals `rows`, columns), by whichever of the two is the thinner."""
        step, wanted = motion.step, np.arange(self.watched)[rows]
        if len(wanted) > (motion.rotated.shape[1] if step.terms else self.modes.size):
            return product(self.model.overlap[rows], gauge * motion.at(time))
        if len(self.model.charges):
            return motion.rows_at(time, product(self.model.overlap[rows] * gauge.T, step.states))
        states, known, values = self._on_rows
        if states is not step.states or not np.array_equal(known, wanted):
            values = product(self.model.overlap[rows], step.states)
            self._on_rows = step.states, wanted, values
        return motion.rows_at(time, values)


class LongSteps(Way):
    """Moves all columns at once. `check` sees the electrons after each span."""

    name = "long steps"

    def __init__(
        self, parts: Parts, flow: LongFlow, check: Callable[[Span, Step, Array, Array], None] | None
    ) -> None:
        super().__init__(parts)
        self._flow, self._check = flow, check

    def bid(self, outlook: Outlook) -> Bid:
        return Bid(outlook.columns * self._flow.cost(outlook.span))

    def advance(
        self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink
    ) -> None:
        problem, modes, flow, [span], [wanted] = (
            self.parts.problem,
            self.parts.modes,
            self._flow,
            spans,
            times,
        )
        ranks, panels = modes.ranks, electrons.moving
        own = np.hstack([np.empty((ranks.own_count(modes.size), 0)), *(p.amplitudes for p in panels)])
        block, edges = ranks.gather(own, modes.size), np.cumsum([0, *(len(p.weights) for p in panels)])
        if isinstance(sink, Recorder) and not any(panel.reader for panel in panels):
            # ρ is summed as it comes, since ψ of a whole map at all times would not fit.
            share = ranks.own(block.shape[1])
            weights = np.concatenate([np.empty(0), *(panel.weights for panel in panels)])[share]
            meter = problem.meter

            def read(k: int, motion: Within, gauge: Array) -> None:
                motion = motion._replace(rotated=motion.rotated[:, share])
                whole = sink.needed is None or sink.needed[k].all()
                if whole and flow.watched > modes.size:
                    moved = Start(gauge * motion.at(wanted[k]), weights)
                    sink.rho[k] += density_on(problem, flow.model.overlap, moved)
                    return
                rows, pairs = np.arange(flow.watched), np.arange(len(meter.pairs[0]))
                if sink.needed is not None and not whole:
                    rows, pairs = np.flatnonzero(sink.needed[k]), meter.integrated
                psi = flow.psi(motion, wanted[k], gauge, rows)
                a, b = (np.searchsorted(rows, side[pairs]) for side in meter.pairs)
                sink.rho[k, pairs] += (psi[a] * psi[b].conj()) @ weights

            final = flow.through(block, span, wanted, read)
        else:
            final, psi = flow.integrate(own, span, wanted)
            final = ranks.gather(final, modes.size)
            for panel, part in zip(panels, np.split(psi, edges[1:-1], axis=2)):
                sink.add(part, panel)
        for panel, part in zip(panels, np.split(final[ranks.own(modes.size)], edges[1:-1], axis=1)):
            panel.amplitudes = np.asfortranarray(part)
        if self._check and flow.last:
            count = edges[len(electrons.panels)]
            weights = np.concatenate([np.empty(0), *(panel.weights for panel in electrons.panels)])
            self._check(span, flow.last, flow.in_steps_gauge(final[:, :count], span), weights)
