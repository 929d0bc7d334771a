"""Runs the independent points of a sweep on teams of ranks, and skips those that are already on disk."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..bases.problem import Problem, output_times
from ..errors import InputError, ToleranceWarning, warn
from ..linalg import runtime
from ..linalg.ranks import (
    Communicator,
    agreed,
    collected,
    communicator,
    on_root,
    shared_out,
    split_into_teams,
)
from ..model.functions import call_user
from ..model.keywords import require_keywords
from ..numerics.arrays import Array
from ..results.files import PathLike, check_writable, require_suffix
from ..results.one_writer import Place
from ..results.result import Result, load
from ..run.choice import choose
from ..run.progress import Progress
from ..run.simulation import simulate
from .fingerprint import fingerprint

__all__ = ["sweep"]


class _SweepPoint(NamedTuple):
    """The checked input of one point."""

    keywords: Mapping[str, Any]  # of `simulate`
    problem: Problem  # in the basis that one rank would choose
    times: Array
    seconds: float  # the estimate for one rank


def sweep(
    points: Iterable[Mapping[str, Any]],
    *,
    folder: PathLike | None = None,
    comm: Any = None,
    finish: Callable[[int, Result], Result] | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """Run `simulate` for many independent inputs, such as the biases of a current–voltage curve.

    All points are checked before the first is run. Under MPI they are spread over the ranks by their
    estimated times, and if there are more ranks than points, several ranks share a point. Every rank must
    make the same call, and gets all results.

    Parameters
    ----------
    points : iterable of dict
        For each point the arguments of `simulate` by name, with "system" and "times" but without "comm".
    folder : str or path, optional
        Where each result is stored as soon as it is done; the folder is made if need be. The file is named by
        a hash of the point's input and of this package's version. A point that is found there is loaded
        instead of run, and has ``info["reused"]`` set. So a sweep can be resumed, or extended by more points.
    comm : MPI communicator of mpi4py or petsc4py, optional
        The ranks that take part; by default all.
    finish : callable, optional
        ``finish(index, result)`` returns the `Result` to keep and store in the place of one that has just
        been computed. It is not called for a point that is loaded.
    progress : bool, optional
        Whether to show the progress of the whole sweep, as in `simulate`.

    Returns
    -------
    list of Result
        One for each point, in their order.

    Warns
    -----
    ToleranceWarning
        At the end, once for each different message of the results, loaded ones included.

    Examples
    --------
    The current through a level at t = 10, for two biases:

    >>> import swpa_petsc as swpa
    >>> def point(bias):
    ...     level = swpa.System([[0.0]], [swpa.Lead(0, -1, -0.5, bias=bias), swpa.Lead(0, -1, -0.5)])
    ...     return dict(system=level, times=[10], observables={"drain": swpa.LeadCurrent(1)}, tol=1e-3)
    >>> results = swpa.sweep([point(0.1), point(0.5)])
    >>> [round(float(result.observables["drain"][-1]), 2) for result in results]
    [0.03, 0.13]
    """
    world = communicator(comm)
    runtime.start(world)
    given = list(points)
    places = [Place(world.rank, world.size) for _ in given]
    checked = [_checked(keywords, world) for keywords in given]
    paths = shared_out(world, [partial(_path, point, folder) for point in checked])
    results = on_root(world, partial(_stored, folder, paths))
    results |= {k: results[k].with_units(given[k]["units"]) for k in results if "units" in given[k]}

    def run(k: int, team: Communicator) -> Result:
        """Run point k on the ranks of a team, and store its result."""
        result = simulate(**given[k], comm=team)
        if finish:
            result = call_user(finish, "finish", k, result)
        if (path := paths[k]) and team.rank == 0:
            replace(result, place=Place()).save(path, overwrite=True)
        return result

    seconds = agreed(world, {k: point.seconds for k, point in enumerate(checked) if k not in results})
    if seconds:
        results |= _run_in_teams(world, run, seconds, progress)
    ordered = [replace(results[k], place=place) for k, place in enumerate(places)]
    on_root(world, partial(_repeat_warnings, ordered))
    return ordered


def _checked(keywords: Mapping[str, Any], world: Communicator) -> _SweepPoint:
    """Check the input of a point, and estimate its time."""
    valid = [key for key in signature(simulate).parameters if key != "comm"]
    require_keywords(list(keywords), valid, "A point")
    settings = {key: value for key, value in keywords.items() if key != "progress"}
    times = output_times(settings.pop("times", []), "The times of a point")
    problem, estimate = choose(Problem(**settings, comm=world, end=times[-1], outputs=len(times), ranks=1))
    return _SweepPoint(keywords, problem, times, estimate.seconds)


def _path(point: _SweepPoint, folder: PathLike | None) -> Path | None:
    """Return the file for the result of a point, or None if results are not stored."""
    if folder is None:
        return None
    return Path(folder, f"point-{fingerprint(point.keywords, point.problem, point.times)}.h5")


def _stored(folder: PathLike | None, paths: list[Path | None]) -> dict[int, Result]:
    """Make sure that the folder can be written to, and return the results in it by their points' indices."""
    if folder is None:
        return {}
    from ..results.storage import DamagedFile  # h5py is slow to import

    if not Path(folder).is_dir():
        require_suffix(folder, "a folder")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    check_writable(Path(folder, "point.h5"), True)
    found = {}
    for k, path in enumerate(paths):
        if path and path.exists():
            with suppress(DamagedFile):  # the point is then run again
                found[k] = load(path)
                found[k].info["reused"] = True
    return found


def _run_in_teams(
    world: Communicator,
    run: Callable[[int, Communicator], Result],
    seconds: dict[int, float],
    progress: bool | None,
) -> dict[int, Result]:
    """Call `run(k, team)` for each point k that `seconds` has an estimate for. All ranks get all results."""
    teams = min(world.size, len(seconds))
    own = _balanced_shares(seconds, teams)[world.rank % teams]
    whole, done = sum(seconds[k] for k in own), 0.0
    results = {}
    with (
        split_into_teams(world, teams) as team,
        Progress(progress, world.rank, whole / team.size) as bar,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ToleranceWarning)  # `sweep` repeats each once
        for turn, k in enumerate(own, start=1):
            bar.part(done / whole, seconds[k] / whole, f"point {turn} of {len(own)}")
            results[k] = run(k, team)
            done += seconds[k]
    leads_team = world.rank < teams
    return {
        k: result for part in collected(world, results if leads_team else {}) for k, result in part.items()
    }


def _balanced_shares(seconds: dict[int, float], teams: int) -> list[list[int]]:
    """Return the points of each team: the longest point first, each to the team with the least to do."""
    shares: list[list[int]] = [[] for _ in range(teams)]
    loads = np.zeros(teams)
    for k in sorted(seconds, key=lambda k: -seconds[k]):
        idlest = int(loads.argmin())
        shares[idlest].append(k)
        loads[idlest] += seconds[k]
    return shares


def _repeat_warnings(results: list[Result]) -> None:
    """Issue each different warning of the results once."""
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warn(message, ToleranceWarning)
