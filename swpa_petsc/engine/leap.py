"""Takes many periods in one update of the electrons.

Over p periods at constant bias the electrons feel the device only through a space Z, the active
space and its preimages under the free remap B. So the map is B^p + L Z†. Stepping the few columns
of Z in place of the electrons gives L, and while the Hamiltonian is constant L is reused.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..bases.modes import Modes
from ..linalg.factorise import orthonormal_range, project_out
from ..linalg.operators import DENSE_COST, PASS_COST, DenseMap, LinearMap, WideMap, adjoint, linear_map
from ..linalg.runtime import logged
from ..numerics import chebyshev
from ..numerics.arrays import Array, Sparse, unit_rows
from .electrons import PANEL, Electrons
from .flow import Flow
from .mover import Mover
from .propagator import read_out
from .span import Sink, Span

LONGEST = 16  # periods; longer leaps gain a few per cent, and make long runs need more memory than short ones
_OVERHEAD = 1e6  # nanoseconds of Python for each update
_TABLE = 2**22  # entries of the largest table of ψ


class _Map(NamedTuple):
    periods: int
    coefficients: Array
    free: LinearMap | None  # B^p, or None if Z is everything
    project: LinearMap | None  # Z†
    change: DenseMap  # L
    entered: Array  # where the electrons that enter on the way end up
    seen: list[Array]  # for each period, ψ (times, watched orbitals, columns of Z and entered)


class _Samples(list[Array]):
    """A sink that keeps ψ of each panel."""

    needed = None

    def add(self, psi: Array, weights: Array) -> None:
        self.append(psi)


class Leaper:
    def __init__(self, modes: Modes, flow: Flow, mover: Mover, resolution: Array, accuracy: float) -> None:
        self._modes, self._flow, self._mover, self._ranks = modes, flow, mover, modes.ranks
        self._resolution, self._accuracy = resolution, accuracy
        self._kept: _Map | None = None
        self._frame: tuple[Array, Array, list[int]] | None = None  # bias phases, Z, its width for each p
        self._entering: int = modes.clocks[0].fresh.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The periods and the columns of Z of the map in use; without one, those of a plain update."""
        kept = self._kept
        return (kept.periods, kept.change.own_rows.shape[1]) if kept else (1, self._modes.active)

    def _width(self, periods: int) -> int:
        """An estimate of the columns of Z."""
        modes = self._modes
        width = modes.active + 8 * max(self._entering, 2) * (periods - 1)
        return width if 2 * width < modes.size else modes.size

    def _reusable(self, coefficients: Array) -> _Map | None:
        kept = self._kept
        return kept if kept and (np.abs(kept.coefficients - coefficients) <= self._resolution).all() else None

    def choose(self, span: Span, free: int, constant: int, most: int, electrons: int, samples: float) -> int:
        """The cheapest number of periods for the next update, at most `most`.

        The biases hold for `free` periods and everything for `constant`; a period has `samples` outputs.
        """
        kept = self._reusable(span.steady)
        if kept and kept.periods <= min(constant, most):
            return kept.periods
        modes, watched = self._modes, self._flow.watched
        most = min(most, free, LONGEST)
        best, lowest = (
            1,
            electrons * (self._mover.cost + DENSE_COST * samples * watched * modes.active) + _OVERHEAD,
        )
        for periods in sorted({2, 4, 8, most}):
            width = self._width(periods)
            # Z and L must stay small beside the electrons, or the memory would grow.
            lean = width == modes.size or width * modes.size < max(0.08 * electrons * modes.size, 2**21)
            if 2 <= periods <= most and lean and periods * max(samples, 20) * watched * width < _TABLE:
                jump = (
                    DENSE_COST * modes.size * width * (1 if width == modes.size else 2)
                    + 4 * PASS_COST * modes.size
                )
                uses = max(constant // periods, 1)
                cost = (width * self._mover.cost + _OVERHEAD) / uses + (
                    electrons * jump + _OVERHEAD
                ) / periods
                cost += electrons * DENSE_COST * samples * watched * width
                best, lowest = (periods, cost) if cost < lowest else (best, lowest)
        return best

    def leap(self, electrons: Electrons, spans: Sequence[Span], times: Sequence[Array], sink: Sink) -> None:
        """Move over whole periods, with the wanted `times` of each."""
        first = spans[0]
        constant = 0 if first.varying.any() else first.repeats
        kept = self._reusable(first.steady) if constant >= len(spans) else None
        if not (kept and kept.periods == len(spans)):
            self._kept = kept = None  # frees it before the next is built
            if constant < 2 * len(spans):
                once = self._probe(spans, times)
                self._apply(once, np.concatenate(once.seen), electrons, sink)
                return
            kept = self._probe(spans, [self._flow.nodes(span.pieces[0]) for span in spans])
            for table in kept.seen:
                table[...] = chebyshev.fit(table)
            self._kept = kept
        seen = [
            chebyshev.evaluate(series, own, span.start, span.end)
            for series, own, span in zip(kept.seen, times, spans)
        ]
        self._apply(kept, np.concatenate(seen), electrons, sink)

    def _apply(self, leap: _Map, readout: Array, electrons: Electrons, sink: Sink) -> None:
        width = leap.change.own_rows.shape[1]
        own_readout = np.ascontiguousarray(readout[:, :, self._ranks.own(width)])
        with logged("SWPALeap"):
            for panel in electrons.panels:
                felt = leap.project.apply(panel.amplitudes) if leap.project else panel.amplitudes
                sink.add(read_out(self._ranks, own_readout, felt, sink.needed), panel.weights)
                moved = leap.change.apply(felt)
                if leap.free:
                    moved += leap.free.apply(panel.amplitudes)
                panel.amplitudes = moved
        psi = readout[:, :, width:][:, :, electrons.own_share(leap.entered.shape[1])]
        sink.add(psi, np.ones(psi.shape[2]))
        electrons.insert(leap.entered)

    def _probe(self, spans: Sequence[Span], times: Sequence[Array]) -> _Map:
        """Step the columns of Z as if they were electrons."""
        modes, ranks, periods = self._modes, self._ranks, len(spans)
        free = project = None
        if self._width(periods) == modes.size:
            frame = unit_rows(np.arange(modes.size)[ranks.own(modes.size)], modes.size)
        else:
            factors = spans[0].phase_factors(modes.lead_of_mode)
            remap = modes.clocks[0].remap @ sparse.diags(factors)
            frame = self._felt_space(remap, factors, periods)
            free, project = linear_map(ranks, remap**periods), WideMap(ranks, adjoint(frame), modes.size)
        width = frame.shape[1]
        probes = Electrons(ranks, [(frame, np.ones(width))], shared=False)
        seen: list[Array] = []
        for span, own in zip(spans, times):
            parts = _Samples()
            self._mover.move(probes, span, own, parts, self._width(periods))
            later = width + periods * self._entering - sum(part.shape[2] for part in parts)
            seen.append(np.concatenate([*parts, np.zeros((len(own), self._flow.watched, later))], axis=2))
        moved = np.concatenate([panel.amplitudes.T for panel in probes.panels]).T
        del probes
        if free:
            for columns in (slice(k, min(k + PANEL, width)) for k in range(0, width, PANEL)):
                moved[:, columns] -= free.apply(frame[:, columns])
        change = DenseMap(ranks, moved[:, :width], modes.size)
        return _Map(periods, spans[0].steady, free, project, change, moved[:, width:], seen)

    def _felt_space(self, remap: Sparse, factors: Array, periods: int) -> Array:
        """Z, by block Krylov from Q."""
        modes, ranks = self._modes, self._ranks
        if self._frame and len(self._frame[2]) >= periods and np.abs(self._frame[0] - factors).max() < 1e-11:
            return self._frame[1][:, : self._frame[2][periods - 1]]
        self._frame = None
        back = linear_map(ranks, remap.conj().T)
        frame = modes.expand.apply(unit_rows(np.arange(modes.active)[ranks.own(modes.active)], modes.active))
        earlier, widths = frame * modes.relevance, [modes.active]
        for _ in range(periods - 1):
            earlier = back.apply(earlier)
            added = orthonormal_range(ranks, project_out(ranks, frame, earlier), self._accuracy)[0]
            if added.shape[1]:  # weak directions have magnified the rounding, so once more
                added = orthonormal_range(ranks, project_out(ranks, frame, added), 0.5)[0]
            frame = np.asfortranarray(np.hstack([frame, added]))
            widths.append(frame.shape[1])
        self._frame = factors, frame, widths
        return frame
