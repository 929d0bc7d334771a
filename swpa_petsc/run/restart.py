"""The state of a run, stored beside its result, in a form that does not depend on the ranks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..bases.problem import Problem
from ..engine.electrons import PANEL, Electrons
from ..engine.engine import Engine
from ..errors import InputError
from ..leads.wires import restored_ports, stored_ports
from ..linalg.ranks import Ranks, communicator, share, together
from ..model.region import Region
from ..numerics.arrays import Array, Tree
from ..results import layout, storage
from ..results.files import PathLike
from ..results.result import Result
from ..results.tree import first_difference, member, read_tree, write_tree
from .choice import CANDIDATES, described_basis


class Saved(NamedTuple):
    path: PathLike
    result: Result
    input: Tree  # the description of the run, as it was first given
    problem: Problem  # in the basis of the stored amplitudes
    state: Tree
    companion_values: Array  # (the result's times, the companions' numbers)


def _waveform_samples(region: Region, time: float) -> Array:
    """Functions cannot be stored, but their values so far can be compared."""
    return region.coefficients(max(time, 0) * (np.arange(64) + 0.618) / 64 - (time <= 0))


def write(path: PathLike, overwrite: bool, result: Result, engine: Engine, companion_values: Array) -> None:
    """Rank 0 writes, one panel at a time."""
    problem, modes, electrons, world = engine.problem, engine.modes, engine.electrons, engine.problem.world
    state = {
        **engine.state(),
        "end": problem.end,
        "horizon": problem.horizon,
        "settings": problem.basis and problem.basis.describe(),
        "basis": modes.stored(),
        "ports": stored_ports(problem.ports),
        "companion_values": companion_values,
    }
    with together(world):
        state["waveforms"] = _waveform_samples(problem.region, engine.time)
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
                    for block, filling in panels:
                        amplitudes[len(weights) : len(weights) + len(filling)] = block.T
                        weights.extend(filling)
                    write_tree(group, "weights", np.array(weights))
        finally:
            for _ in panels:  # the other ranks send theirs whatever happened
                pass


def _panels_on_root(ranks: Ranks, electrons: Electrons) -> Iterator[tuple[Array, Array]]:
    rows = communicator(ranks.rows)
    for panel in electrons.panels:
        parts = rows.gather(panel.amplitudes)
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


def read(path: PathLike, problem: Problem) -> Saved:
    """All but the amplitudes. Refuses a file whose input differs."""
    with together(problem.world):
        with storage.reading(path) as file:
            result = layout.read_result(file, Result)
            if "restart" not in file:
                raise InputError(f"{path} holds a result but no state, so its run cannot be resumed.")
            state = read_tree(member(file, "restart"), "state")
        first = result.input.get("basis")
        chosen = (basis for basis in CANDIDATES if not first_difference(first, basis.describe()))
        description = problem.in_basis(problem.basis or next(chosen, CANDIDATES[0])).describe()
        changed = first_difference({key: result.input.get(key) for key in description}, description)
        if not changed:
            if "ports" in state:
                problem.agree_on_ports(restored_ports(state["ports"]))
            problem = problem.in_basis(described_basis(state.get("settings", first)), state["basis"])
            problem = problem.until(state.get("end", problem.end), state["horizon"])
            samples = _waveform_samples(problem.region, state["time"])
            stored = state["waveforms"]  # format 1 has no columns for a mean field, which come last
            close = np.allclose(
                stored, samples[:, : stored.shape[1]], rtol=0, atol=1e-12 * np.abs(samples).max(initial=0)
            )
            changed = None if close else "a function of time"
        if changed:
            raise InputError(f"Cannot resume {path}: the input has changed, in {changed}.")
    values = state.get("companion_values", np.empty((len(result.times), 0)))
    return Saved(path, result, description, problem, state, values)


def electrons(saved: Saved, ranks: Ranks, modes: int) -> Electrons:
    """Each rank reads its own rows of its group's electrons."""
    blocks = []
    with together(ranks.world), storage.reading(saved.path) as file:
        group = member(file, "restart")
        weights, amplitudes = read_tree(group, "weights"), member(group, "amplitudes")
        if amplitudes.shape != (len(weights), modes):
            raise ValueError("the amplitudes have the wrong shape")
        taken = share(len(weights), ranks.group, ranks.groups)
        for k in range(taken.start, taken.stop, PANEL):
            columns = slice(k, min(k + PANEL, taken.stop))
            blocks.append((amplitudes[columns, ranks.own(modes)].T, weights[columns]))
    return Electrons(ranks, (blocks.pop() for _ in range(len(blocks))))
