"""The state of a run, stored beside its result, in a form that does not depend on the ranks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..bases.modes import Modes
from ..engine.electrons import PANEL, Electrons
from ..errors import InputError
from ..linalg.ranks import Ranks, share, together
from ..model.region import Region
from ..numerics.arrays import Array
from . import layout, storage
from .files import PathLike
from .result import Result
from .tree import first_difference, member, read_tree, write_tree


class Saved(NamedTuple):
    path: PathLike
    result: Result
    state: dict[str, Any]


def _waveform_samples(region: Region, time: float) -> Array:
    """Functions cannot be stored, but their values so far can be compared."""
    return region.coefficients(max(time, 0) * (np.arange(64) + 0.618) / 64 - (time <= 0))


def write(
    path: PathLike,
    overwrite: bool,
    result: Result,
    state: dict[str, Any],
    region: Region,
    electrons: Electrons,
    modes: Modes,
) -> None:
    """Rank 0 writes, one panel at a time."""
    world = modes.ranks.world
    with together(world):
        state = {**state, "waveforms": _waveform_samples(region, state["time"])}
    panels = _panels_on_root(modes.ranks, electrons)
    with together(world):
        try:
            if world.rank == 0:
                with storage.creating(path, overwrite) as file:
                    layout.write_result(file, result)
                    group = file.create_group("restart")
                    write_tree(group, "state", state)
                    shape = (electrons.count, modes.size)
                    chunks = (
                        {"chunks": (min(64, shape[0]), min(1024, shape[1])), "fletcher32": True}
                        if shape[0]
                        else {}
                    )
                    amplitudes = group.create_dataset("amplitudes", shape, complex, **chunks)
                    weights: list[float] = []
                    for block, own in panels:
                        amplitudes[len(weights) : len(weights) + len(own)] = block.T
                        weights.extend(own)
                    write_tree(group, "weights", np.array(weights))
        finally:
            for _ in panels:  # the other ranks send theirs whatever happened
                pass


def _panels_on_root(ranks: Ranks, electrons: Electrons) -> Iterator[tuple[Array, Array]]:
    for panel in electrons.panels:
        parts = ranks.rows.gather(panel.amplitudes)
        if ranks.world.rank == 0:
            yield np.concatenate(parts), panel.weights
        elif parts:
            ranks.across.ssend((np.concatenate(parts), panel.weights), 0)
    if ranks.world.rank == 0:
        for group in range(1, ranks.groups):
            while (message := ranks.across.recv(source=group)) is not None:
                yield message
    elif ranks.rows.rank == 0:
        ranks.across.send(None, 0)


def read(path: PathLike, world: Any, description: dict[str, Any], region: Region) -> Saved:
    """All but the amplitudes. Refuses a file whose input differs."""
    with together(world):
        with storage.reading(path) as file:
            result = layout.read_result(file, Result)
            if "restart" not in file:
                raise InputError(f"{path} holds a result but no state, so its run cannot be resumed.")
            state = read_tree(member(file, "restart"), "state")
        changed = first_difference({key: result.input.get(key) for key in description}, description)
        if not changed:
            samples = _waveform_samples(region, state["time"])
            close = np.allclose(
                state["waveforms"], samples, rtol=0, atol=1e-12 * np.abs(samples).max(initial=0)
            )
            changed = None if close else "a function of time"
        if changed:
            raise InputError(f"Cannot resume {path}: the input has changed, in {changed}.")
    return Saved(path, result, state)


def electrons(saved: Saved, ranks: Ranks, modes: int) -> Electrons:
    """Each rank reads its own rows of its group's electrons."""
    blocks = []
    with together(ranks.world), storage.reading(saved.path) as file:
        group = member(file, "restart")
        weights, amplitudes = read_tree(group, "weights"), member(group, "amplitudes")
        if amplitudes.shape != (len(weights), modes):
            raise ValueError("the amplitudes have the wrong shape")
        own = share(len(weights), ranks.group, ranks.groups)
        for k in range(own.start, own.stop, PANEL):
            columns = slice(k, min(k + PANEL, own.stop))
            blocks.append((amplitudes[columns, ranks.own(modes)].T, weights[columns]))
    return Electrons(ranks, (blocks.pop() for _ in range(len(blocks))))
