"""The grid of MPI ranks, and all that keeps them in step.

The ranks form *groups*. Each group has its own electrons, and within a group the rows of the amplitudes are
split among the ranks.

All ranks run the same program, and would wait for ever if one took another branch. That can happen in two
ways, and each has its cure here. An error on one rank becomes one on all, by `together`. A decision that
rounding could sway is taken by one rank for all, by `on_root` or `agreed`. Every function that takes a
communicator must be called by all of its ranks.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .. import costs
from ..errors import InputError, RunError, whole_number
from ..numerics.arrays import Array
from .runtime import mpi, neighbours

T = TypeVar("T")
_PIECE = 2**24  # numbers in one sum; MPI counts in 32 bits, and copies what it sums
Communicator: TypeAlias = Any  # mpi4py's, which is loaded only on first use


def communicator(comm: Any = None) -> Communicator:
    """Return a communicator from mpi4py's, PETSc's or None (all ranks), that can send arrays of any size."""
    comm = mpi().COMM_WORLD if comm is None else comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not isinstance(comm, mpi().Intracomm):
        raise InputError(f"comm must be an MPI communicator, not {type(comm).__name__}.")
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def share(count: int, part: int, parts: int) -> slice:
    """Return the items of the given `part`, if `count` items are dealt out in even, consecutive `parts`."""
    return slice(count * part // parts, count * (part + 1) // parts)


def default_groups(ranks: int, rows: int) -> int:
    """Return the fewest groups into which the ranks divide, such that each rank has enough of the rows."""
    divisors = (groups for groups in range(1, ranks) if ranks % groups == 0)
    return next(
        (groups for groups in divisors if rows * groups >= costs.machine.ROWS_PER_RANK * ranks), ranks
    )


@contextmanager
def together(comm: Communicator) -> Iterator[None]:
    """If the block raises on any rank, raise that error on all. The block must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size > 1 and comm.allreduce(failure is not None):
        first = next(error for error in comm.allgather(_portable(failure)) if error is not None)
        failure = failure or first
    if failure is not None:
        raise failure


def _portable(error: Exception | None) -> Exception | None:
    """Return the error in a form that can be sent to other ranks."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")


def on_root(comm: Communicator, function: Callable[[], T]) -> T:
    """Call a function on rank 0 alone, and give all ranks its result or its error."""
    return shared_out(comm, [function])[0]


def shared_out(comm: Communicator, tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run each task on one rank, and return all results on all ranks, bit for bit the same."""
    with together(comm):
        results = [task() for task in tasks[comm.rank :: comm.size]]
    parts = collected(comm, results)
    return [parts[k % comm.size][k // comm.size] for k in range(len(tasks))]


def agreed(comm: Communicator, value: T) -> T:
    """Return rank 0's `value` on all ranks.

    Ranks may round differently. Whatever decides which collective call comes next must pass through here.
    """
    if comm.size == 1:
        return value
    shared: T = comm.bcast(value)
    return value if comm.rank == 0 else shared


def collected(comm: Communicator, value: T) -> list[T]:
    """Return the `value` of each rank, in their order, on all ranks."""
    return comm.allgather(value) if comm.size > 1 else [value]


def total(comm: Communicator, value: T) -> T:
    """Return the sum of a number or a small array over the ranks. `summed` is for large arrays."""
    return comm.allreduce(value) if comm.size > 1 else value


def largest(comm: Communicator, value: T) -> T:
    """Return the largest `value` that any rank has."""
    return comm.allreduce(value, mpi().MAX) if comm.size > 1 else value


@contextmanager
def split_into_teams(comm: Communicator, teams: int) -> Iterator[Communicator]:
    """Give each rank the communicator of team number `rank % teams`, and free it afterwards."""
    team = comm.Split(comm.rank % teams, comm.rank)
    yield team
    team.Free()  # not after an error, which the other ranks of the team may not have met


def ranks_on_machine(comm: Communicator) -> int:
    """Return how many ranks of `comm` share this machine. Only the first call is collective."""
    return neighbours(comm).on_machine


@cache
def _grids_key() -> int:
    """Return the key under which a communicator keeps the grids that were split from it."""
    return int(mpi().Comm.Create_keyval())


class Ranks:
    """A grid of so many `groups`, in which this rank belongs to the one with the number `group`.

    The communicator `rows` connects the ranks of one group, `across` those that hold the same rows in all
    groups, and `world` all of them.
    """

    def __init__(self, world: Communicator, groups: int) -> None:
        self.world = communicator(world)
        self.groups = whole_number(groups, "groups", least=1, most=world.size)
        if world.size % groups:
            raise InputError(f"groups must divide the number of ranks, {world.size}, but is {groups}.")
        self.group, place = divmod(world.rank, world.size // groups)
        if groups in (1, world.size):
            alone = mpi().COMM_SELF
            self._connect(*((world, alone) if groups == 1 else (alone, world)))
            return
        # Kept on the communicator, so that a sweep does not use up MPI's contexts.
        known = world.Get_attr(_grids_key()) or {}
        if groups not in known:
            known[groups] = world.Split(self.group, place), world.Split(place, self.group)
            world.Set_attr(_grids_key(), known)
        self._connect(*known[groups])

    def _connect(self, rows: Communicator, across: Communicator) -> None:
        """Keep the two communicators of the grid."""
        self.rows = mpi().Intracomm(rows)  # petsc4py takes no subclass
        self.across = communicator(across)

    def own(self, count: int) -> slice:
        """Return this rank's part of `count` rows."""
        return share(count, self.rows.rank, self.rows.size)

    def own_count(self, count: int) -> int:
        """Return how many of `count` rows this rank holds."""
        rows = self.own(count)
        return int(rows.stop - rows.start)

    def gather(self, block: Array, count: int) -> Array:
        """Return all `count` rows of a block, on every rank of the group."""
        parts, width = self.rows.size, block.shape[1]
        if parts == 1:
            return block
        edges = count * np.arange(parts + 1) // parts
        flat = np.empty(count * width, complex)
        self.rows.Allgatherv(np.asarray(block, complex).ravel("F"), (flat, np.diff(edges) * width))
        whole = np.empty((count, width), complex, "F")
        for start, end in zip(edges, edges[1:]):
            whole[start:end] = flat[start * width : end * width].reshape((end - start, width), order="F")
        return whole

    def to_columns(self, block: Array, count: int) -> Array:
        """Trade this rank's rows of a block for its share of the columns, with all `count` rows."""
        return self.gather(block, count)[:, self.own(block.shape[1])]

    def all_columns(self, part: Array) -> Array:
        """Join the ranks' parts of an array along its last axis, on every rank of the group."""
        if self.rows.size == 1:
            return part
        return np.concatenate(collected(communicator(self.rows), part), axis=-1)

    def to_rows(self, block: Array) -> Array:
        """Undo `to_columns`."""
        return np.asfortranarray(self.all_columns(block)[self.own(len(block))])

    def blocks_on_root(self, blocks: Iterable[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
        """Hand rank 0 the (block, weights) of all groups, one at a time and with all their rows.

        The other ranks get nothing, but must exhaust the iterator too.
        """
        rows = communicator(self.rows)
        for block, weights in blocks:
            parts = rows.gather(block)
            if self.world.rank == 0:
                yield np.concatenate(parts), weights
            elif parts:
                self.across.ssend((np.concatenate(parts), weights), 0)
        if self.world.rank == 0:
            for group in range(1, self.groups):
                while (message := self.across.recv(source=group)) is not None:
                    yield message
        elif self.rows.rank == 0:
            self.across.send(None, 0)


def summed(comm: Communicator, array: Array) -> Array:
    """Sum a contiguous array over the ranks in place, and return it."""
    if comm.size > 1:
        flat = array.ravel("K")
        for k in range(0, len(flat), _PIECE):
            comm.Allreduce(mpi().IN_PLACE, flat[k : k + _PIECE])
    return array
