"""Runs many independent simulations over the ranks, and skips those already on disk."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..bases.basis import Estimate
from ..bases.problem import Problem, output_times
from ..errors import InputError, ToleranceWarning
from ..linalg import runtime
from ..linalg.ranks import (
    Communicator,
    agreed,
    collected,
    communicator,
    on_root,
    shared_out,
    split_into_teams,
    together,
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


def sweep(
    points: Iterable[Mapping[str, Any]],
    *,
    folder: PathLike | None = None,
    comm: Any = None,
    finish: Callable[[int, Result], Result] | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """`simulate(**point)` for each point. All ranks get all results.

    The points are spread over the ranks; spare ranks help with a point. Each result is stored in
    `folder` as soon as it is done, and is loaded, with `info["reused"]` set, when the same input
    comes again. `finish(index, result)` may change a result before it is stored. `progress` is
    that of `simulate`, for the whole sweep.

    >>> from swpa_petsc import Ring
    >>> points = [dict(system=Ring(16, 7, bias=u), times=[300], currents=[(1, 2)]) for u in (0.2, 0.5)]
    >>> len(sweep(points))
    2
    """
    world, points = communicator(comm), list(points)
    runtime.start(world)
    places = [Place(world.rank, world.size) for _ in points]
    checked = [_checked(point, world) for point in points]

    def path_of(k: int) -> Path | None:
        if folder is None:
            return None
        return Path(folder, f"point-{fingerprint(points[k], checked[k].problem, checked[k].times)}.h5")

    paths = shared_out(world, [partial(path_of, k) for k in range(len(points))])
    seconds = agreed(world, [point.estimate.seconds for point in checked])
    results = on_root(world, lambda: _stored(folder, paths))
    results |= {k: results[k].with_units(points[k]["units"]) for k in results if "units" in points[k]}
    left = sorted((k for k in range(len(points)) if k not in results), key=lambda k: -seconds[k])
    if left:
        teams = min(world.size, len(left))
        loads, turns, finished = np.zeros(teams), [], {}
        for k in left:  # the longest first, each to the team with the least to do
            chosen = int(loads.argmin())
            loads[chosen] += seconds[k]
            turns += [k] * (chosen == world.rank % teams)
        load, done = loads[world.rank % teams], 0.0
        with (
            split_into_teams(world, teams) as team,
            Progress(progress, world.rank, load / team.size) as bar,
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", ToleranceWarning)  # repeated below, once
            for turn, k in enumerate(turns):
                bar.part(done / load, seconds[k] / load, f"point {turn + 1} of {len(turns)}")
                result = simulate(**points[k], comm=team)
                finished[k], done = (
                    call_user(finish, "finish", k, result) if finish else result,
                    done + seconds[k],
                )
                if (path := paths[k]) and team.rank == 0:
                    replace(finished[k], place=Place()).save(path, overwrite=True)
        for part in collected(world, finished if world.rank < teams else {}):
            results |= part
    with together(world):
        for message in dict.fromkeys(
            text for k in sorted(results) for text in results[k].warnings if world.rank == 0
        ):
            warnings.warn(message, ToleranceWarning, stacklevel=2)
    return [replace(results[k], place=place) for k, place in enumerate(places)]


class _Point(NamedTuple):
    problem: Problem
    estimate: Estimate
    times: Array


def _checked(point: Mapping[str, Any], world: Communicator) -> _Point:
    settings = {key: value for key, value in point.items() if key != "progress"}
    require_keywords(list(point), [key for key in signature(simulate).parameters if key != "comm"], "A point")
    times = output_times(settings.pop("times", []), "The times of a point")
    problem = Problem(**settings, comm=world, end=times[-1], outputs=len(times), ranks=1)
    return _Point(*choose(problem), times)


def _stored(folder: PathLike | None, paths: list[Path | None]) -> dict[int, Result]:
    if folder is None:
        return {}
    from ..results.storage import DamagedFile

    if not Path(folder).is_dir():
        require_suffix(folder, "a folder")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    check_writable(Path(folder, "point.h5"), True)
    found = {}
    for k, path in enumerate(paths):
        try:
            if path and path.exists():
                found[k] = load(path)
                found[k].info["reused"] = True
        except DamagedFile:
            continue
    return found
