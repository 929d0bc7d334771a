"""Moves a few columns by the engine's ways, apart from the electrons."""

from collections.abc import Sequence

import numpy as np

from ..engine.electrons import Electrons, Panel, Samples
from ..engine.engine import Engine
from ..engine.span import Span
from ..engine.way import Outlook, cheapest
from ..numerics.arrays import Array


def carry(engine: Engine, block: Array, span: Span, times: Array) -> tuple[Array, Array]:
    """`block` (this rank's modes, columns) at the span's end, and its ψ (times, watched, columns).

    Every group of ranks must bring the same columns.
    """
    panel, samples = Panel(np.array(block, complex, order="F"), np.zeros(block.shape[1])), Samples()
    nobody = Electrons(engine.modes.ranks, [], shared=False)
    nobody.passengers = [panel]
    way, _ = cheapest(engine.ways, Outlook(span, block.shape[1], len(times)))
    way.advance(nobody, [span], [times], samples)
    return panel.amplitudes, samples[0]


def sample(engine: Engine, block: Array) -> Array:
    """ψ (watched, columns) of `block` (this rank's modes, columns) at the engine's present time."""
    return engine.parts.flow.sample(engine.modes.reduce.apply(np.asfortranarray(block)), engine.phases)


def by_span(spans: Sequence[Span], times: Array) -> list[Array]:
    return np.split(times, np.searchsorted(times, [span.end for span in spans[:-1]], "right"))
