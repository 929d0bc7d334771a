"""The state of a run, stored beside its result, in a form that does not depend on the ranks."""

import copy
import re
from typing import Any, NamedTuple

import numpy as np

from ..bases.problem import Problem
from ..engine.electrons import PANEL, Electrons
from ..engine.engine import Engine
from ..errors import InputError
from ..leads.wires import restored_ports, stored_ports
from ..linalg.ranks import Ranks, share, together
from ..model.matrices import described_matrix
from ..model.region import Region
from ..model.system import System
from ..numerics.arrays import Array, Tree
from ..results import layout, storage
from ..results.comparison import ROUNDING, are_close, first_difference
from ..results.files import PathLike
from ..results.result import Result
from ..results.tree import member, read_part, read_tree, write_tree
from .choice import CANDIDATES, described_basis

_SAMPLES_PER_TIME = 4  # of each function, in 1/hopping: about two for a radian of the fastest electrons
_FEWEST_SAMPLES = 64
_MOST_VALUES = 2**16  # of all functions together, since each checkpoint calls them anew
_OFFSET = 0.618  # of a sample within its interval; it keeps them off the round times at which functions jump
_LAST_BITS = 2e-15  # the relative change that is forgiven however long the run
_ENERGIES = re.compile(r"(system\.(device|leads\[\d+\]\.(cell|hop|contact|mu))|mu)$")


class Saved(NamedTuple):
    path: PathLike
    result: Result
    input: Tree  # the description of the run, as it was first given
    problem: Problem  # in the basis of the stored amplitudes
    state: Tree
    companion_values: Array  # (the result's times, the companions' numbers)


def _sample_count(problem: Problem, time: float) -> int:
    """At how many times the functions of a run that has reached `time` are stored."""
    wanted = min(
        _SAMPLES_PER_TIME * time * problem.system.energy_unit, _MOST_VALUES / max(problem.region.driven, 1)
    )
    return max(int(wanted), _FEWEST_SAMPLES)


def _waveform_samples(region: Region, time: float, count: int) -> Array:
    """Functions cannot be stored, but their values so far can be compared."""
    return region.coefficients(max(time, 0) * (np.arange(count) + _OFFSET) / count - (time <= 0))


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
        state["waveforms"] = _waveform_samples(
            problem.region, engine.time, _sample_count(problem, engine.time)
        )
    panels = modes.ranks.blocks_on_root((panel.amplitudes, panel.weights) for panel in electrons.panels)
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


def read(path: PathLike, problem: Problem) -> Saved:
    """All but the amplitudes. Refuses a file whose input differs."""
    with together(problem.world):
        with storage.reading(path) as file:
            result = layout.read_result(file, Result)
            if "restart" not in file:
                raise InputError(f"{path} holds a result but no state, so its run cannot be resumed.")
            state = read_tree(member(file, "restart"), "state")
        first = result.input.get("basis")
        chosen = (basis for basis in CANDIDATES if first_difference(first, basis.describe()) is None)
        description = problem.in_basis(problem.basis or next(chosen, CANDIDATES[0])).describe()
        changed = _changed_input(result.input, description, problem)
        if not changed:
            description["system"] = result.input["system"]
            system = _with_matrices(problem.system, description["system"])
            if problem.loop:  # the stored device is the user's, without the exchange field of a spin
                system.device = sum(problem.loop.static_terms, system.device)
            problem = problem.with_system(system)
            if "ports" in state:
                problem.agree_on_ports(restored_ports(state["ports"]))
            problem = problem.in_basis(described_basis(state.get("settings", first)), state["basis"])
            problem = problem.until(state.get("end", problem.end), state["horizon"])
            changed = None if _has_same_functions(state, problem) else "a function of time"
        if changed:
            raise InputError(f"Cannot resume {path}: the input has changed, in {changed}.")
    values = state.get("companion_values", np.empty((len(result.times), 0)))
    return Saved(path, result, description, problem, state, values)


def _changed_input(stored: Tree, description: Tree, problem: Problem) -> str | None:
    """Where the input differs from the stored one by more than another processor's rounding."""
    unit = problem.system.energy_unit
    # An error in an energy turns a phase for the whole run, and may use a hundredth of tol.
    rounding = min(max(problem.asked_tol / (100 * problem.horizon * unit), _LAST_BITS), ROUNDING)
    # Energies are measured against the hopping, since a hard wall would hide every change beside it.
    return first_difference(
        {key: stored.get(key) for key in description},
        description,
        rounding,
        lambda where: unit if _ENERGIES.match(where) else None,
    )


def _with_matrices(system: System, stored: Tree) -> System:
    """A copy with the stored matrices. An entry of 1e-17 in place of a zero could change the basis."""

    def restored(part: Any, described: Tree, *names: str) -> Any:
        part = copy.copy(part)
        for name in described.keys() & names:
            setattr(part, name, described_matrix(described[name]))
        return part

    system = restored(system, stored, "device")
    system.leads = [restored(*pair, "cell", "hop", "contact") for pair in zip(system.leads, stored["leads"])]
    own = [restored(*pair, "matrix") for pair in zip(system.drives, stored["drives"])]
    system.drives = own + system.drives[len(own) :]  # feedback adds the others
    return system


def _has_same_functions(state: Tree, problem: Problem) -> bool:
    """Each coefficient is measured against the value at which its term is as large as the hopping."""
    stored, region = state["waveforms"], problem.region
    columns = slice(stored.shape[1])  # format 1 has none for a mean field, which come last
    samples = _waveform_samples(region, state["time"], len(stored))[:, columns]
    strengths = region.strengths()[: region.driven][columns]
    scales = problem.system.energy_unit / np.where(strengths > 0, strengths, np.inf)
    # The last bit of a frequency turns a phase by more, the longer the run has lasted.
    drift = _LAST_BITS * max(state["time"], 0) * problem.system.energy_unit
    return are_close(stored, samples, max(ROUNDING, min(drift, problem.asked_tol / 100)), scales)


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
            blocks.append((read_part(amplitudes, columns, ranks.own(modes)).T, weights[columns]))
    return Electrons(ranks, (blocks.pop() for _ in range(len(blocks))))
