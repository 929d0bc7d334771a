"""Writes and reads checkpoints: result files that also hold the state of their run.

The state is stored in a form that does not depend on the ranks, so any number of them can resume it. Stored
amplitudes have a meaning only in the very modes in which they were written. So a resumed run must have the
same input, and it takes the stored matrices, channels and tables even where its own differ only by rounding.
docs/results.md lists the members of the file.
"""

import copy
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..bases.modes import Modes
from ..bases.problem import Problem
from ..engine.electrons import PANEL, Electrons
from ..engine.engine import Engine
from ..errors import InputError
from ..leads.wires import restored_ports, stored_ports
from ..linalg.ranks import share, together
from ..model.matrices import described_matrix
from ..model.region import Region
from ..numerics.arrays import Array, Tree
from ..results import layout, storage
from ..results.comparison import ROUNDING, are_close, first_difference
from ..results.files import PathLike
from ..results.result import Result
from ..results.tree import member, read_part, read_tree, write_tree
from .choice import CANDIDATES, described_basis

_CHUNK = (64, 1024)  # electrons and modes in an HDF5 chunk: 1 MiB, so that a rank reads little but its share

_SAMPLES_PER_TIME = 4  # of each function, in 1/hopping: about two for a radian of the fastest electrons
_FEWEST_SAMPLES = 64  # however short the run, and however many the drives
_MOST_VALUES = 2**16  # of all functions together, since each checkpoint calls them anew
_OFFSET = 0.618  # of a sample within its interval; it keeps them off the round times at which functions jump

_LAST_BITS = 2e-15  # the relative change that is forgiven however long the run
_TOL_SHARE = 0.01  # of tol, by which a forgiven change of the input may change the results
# The paths, in the description of a run, of the numbers that are energies.
_ENERGIES = re.compile(r"(system\.(device|leads\[\d+\]\.(cell|hop|contact|mu))|mu)$")


class SavedRun(NamedTuple):
    """All that a checkpoint holds, except the electrons."""

    result: Result
    input: Tree  # the description of the run, as it was first given
    problem: Problem  # in the basis of the stored amplitudes
    state: Tree  # for `Engine.restore`
    companion_values: Array  # (the result's times, the companions' numbers)


def write(path: PathLike, overwrite: bool, result: Result, engine: Engine, companion_values: Array) -> None:
    """Write a result together with the state of the engine. All ranks must call this.

    Rank 0 writes, and receives one panel of electrons at a time, so that it never holds them all.
    """
    problem, modes, electrons = engine.problem, engine.modes, engine.electrons
    state = {
        **engine.state(),
        "end": problem.end,
        "horizon": problem.horizon,
        "settings": problem.basis and problem.basis.describe(),
        "basis": modes.stored(),
        "ports": stored_ports(problem.ports),
        "companion_values": companion_values,
    }
    with together(problem.world):
        count = _sample_count(problem, engine.time)
        state["waveforms"] = _waveform_samples(problem.region, engine.time, count)
    panels = modes.ranks.blocks_on_root((panel.amplitudes, panel.weights) for panel in electrons.panels)
    with together(problem.world):
        try:
            if problem.world.rank == 0:
                with storage.creating(path, overwrite) as file:
                    layout.write_result(file, result)
                    group = file.create_group("restart")
                    write_tree(group, "state", state)
                    _write_electrons(group, panels, (electrons.count, modes.size))
        finally:
            for _ in panels:  # the other ranks send theirs whatever happened
                pass


def _write_electrons(
    group: h5py.Group, panels: Iterable[tuple[Array, Array]], shape: tuple[int, int]
) -> None:
    """Write panels of amplitudes (modes, electrons) and weights. `shape` is (all electrons, modes)."""
    # A checksum needs chunks, which an empty dataset cannot have.
    checked = {"chunks": tuple(map(min, _CHUNK, shape)), "fletcher32": True} if all(shape) else {}
    stored = group.create_dataset("amplitudes", shape, complex, **checked)
    all_weights: list[float] = []
    for amplitudes, weights in panels:
        stored[len(all_weights) : len(all_weights) + len(weights)] = amplitudes.T
        all_weights.extend(weights)
    write_tree(group, "weights", np.array(all_weights))


def read_electrons(path: PathLike, modes: Modes) -> Electrons:
    """Return the electrons of a checkpoint. Each rank reads its own rows of its group's electrons."""
    ranks, panels = modes.ranks, []
    with together(ranks.world), storage.reading(path) as file:
        group = member(file, "restart")
        weights, amplitudes = read_tree(group, "weights"), member(group, "amplitudes")
        if amplitudes.shape != (len(weights), modes.size):
            raise ValueError("the amplitudes have the wrong shape")
        taken = share(len(weights), ranks.group, ranks.groups)
        for first in range(taken.start, taken.stop, PANEL):
            columns = slice(first, min(first + PANEL, taken.stop))
            panels.append((read_part(amplitudes, columns, ranks.own(modes.size)).T, weights[columns]))
    # Each panel leaves the list as it is taken over, so that the amplitudes are never held twice.
    return Electrons(ranks, (panels.pop() for _ in range(len(panels))))


def read(path: PathLike, problem: Problem) -> SavedRun:
    """Read a checkpoint of `problem`, and refuse one whose input differs. All ranks must call this."""
    with together(problem.world):
        with storage.reading(path) as file:
            result = layout.read_result(file, Result)
            if "restart" not in file:
                raise InputError(f"{path} holds a result but no state, so its run cannot be resumed.")
            state = read_tree(member(file, "restart"), "state")
        description = _description(problem, result.input)
        changed = _changed_input(result.input, description, problem)
        if not changed:
            description["system"] = result.input["system"]
            problem = _as_stored(problem, result.input, state)
            changed = None if _has_same_functions(state, problem) else "a function of time"
        if changed:
            raise InputError(f"Cannot resume {path}: the input has changed, in {changed}.")
    companion_values = state.get("companion_values", np.empty((len(result.times), 0)))
    return SavedRun(result, description, problem, state, companion_values)


def _description(problem: Problem, stored: Tree) -> Tree:
    """Describe the problem. If it names no basis, it gets the candidate that the stored run has chosen."""
    alike = (basis for basis in CANDIDATES if first_difference(stored.get("basis"), basis.describe()) is None)
    return problem.in_basis(problem.basis or next(alike, CANDIDATES[0])).describe()


def _changed_input(stored: Tree, description: Tree, problem: Problem) -> str | None:
    """Return where the input differs from the stored one by more than another processor's rounding."""
    unit = problem.system.energy_unit
    harmless = _TOL_SHARE * problem.asked_tol / (problem.horizon * unit)  # it turns a phase for the whole run
    # Energies are measured against the hopping, since a hard wall would hide every change beside it.
    return first_difference(
        {key: stored.get(key) for key in description},
        description,
        min(max(harmless, _LAST_BITS), ROUNDING),
        lambda where: unit if _ENERGIES.match(where) else None,
    )


def _as_stored(problem: Problem, stored: Tree, state: Tree) -> Problem:
    """Return the problem with the matrices, channels, basis and planned times of the stored run.

    Format version 1 lacks the channels, the end, and the settings of a basis that replaced the first.
    """
    problem = _with_stored_matrices(problem, stored["system"])
    if "ports" in state:
        problem.agree_on_ports(restored_ports(state["ports"]))
    settings: Tree = state.get("settings") or stored["basis"]
    problem = problem.in_basis(described_basis(settings), state["basis"])
    return problem.until(state.get("end", problem.end), state["horizon"])


def _with_stored_matrices(problem: Problem, stored: Tree) -> Problem:
    """Return the problem on the `stored` system. Even 1e-17 in the place of a zero could change the basis."""

    def restored(part: Any, described: Tree, *names: str) -> Any:
        """Return a copy of a system, lead or drive, with the described matrices of these names."""
        part = copy.copy(part)
        for name in described.keys() & names:
            setattr(part, name, described_matrix(described[name]))
        return part

    system = restored(problem.system, stored, "device")
    system.leads = [restored(*pair, "cell", "hop", "contact") for pair in zip(system.leads, stored["leads"])]
    # The stored system is the user's. It lacks the drives and static terms that the problem has added.
    drives = [restored(*pair, "matrix") for pair in zip(system.drives, stored["drives"])]
    system.drives = drives + system.drives[len(drives) :]
    if problem.loop:
        system.device = sum(problem.loop.static_terms, system.device)
    return problem.with_system(system)


def _sample_count(problem: Problem, time: float) -> int:
    """Return at how many times the waveforms of a run that has reached `time` are stored."""
    wanted = _SAMPLES_PER_TIME * time * problem.system.energy_unit
    affordable = _MOST_VALUES / max(problem.region.driven, 1)
    return max(int(min(wanted, affordable)), _FEWEST_SAMPLES)


def _waveform_samples(region: Region, time: float, count: int) -> Array:
    """Return the coefficients of H, shape (count, driven terms), at times spread from 0 to `time`.

    A Python function cannot be stored, but its values so far can be compared. A run that has not passed
    t = 0 is sampled before that, where nothing acts yet.
    """
    times = time * (np.arange(count) + _OFFSET) / count if time > 0 else np.full(count, -1.0)
    return region.coefficients(times)


def _has_same_functions(state: Tree, problem: Problem) -> bool:
    """Tell whether the waveforms still give the stored samples, within rounding.

    Each coefficient is measured against the value at which its term is as large as the hopping.
    """
    stored, region, unit = state["waveforms"], problem.region, problem.system.energy_unit
    count, terms = stored.shape  # format version 1 has no columns for a mean field, which come last
    samples = _waveform_samples(region, state["time"], count)[:, :terms]
    strengths = region.strengths()[: region.driven][:terms]
    scales = unit / np.where(strengths > 0, strengths, np.inf)
    # The last bit of a frequency turns a phase by more, the longer the run has lasted.
    drift = _LAST_BITS * max(state["time"], 0) * unit
    return are_close(stored, samples, max(ROUNDING, min(drift, _TOL_SHARE * problem.asked_tol)), scales)
