"""`swpa plot`: a picture, a map or a film of a stored result. It needs neither PETSc nor MPI."""

from argparse import Namespace
from pathlib import Path

from .. import plots
from ..correlations.functions import Green
from ..correlations.loading import load
from ..errors import InputError
from ..linalg import runtime
from .messages import note
from .overwriting import check_outputs
from .values import parse_time


def plot(options: Namespace) -> int:
    """Carry out `swpa plot`. Under mpirun, rank 0 does so alone."""
    if runtime.launched_rank():
        return 0
    if options.animate and options.map is not None:
        raise InputError("Give either --map or --animate: a film shows all times.")
    if options.change and not options.animate and options.map is None:
        raise InputError("--change goes with --map or --animate.")
    result = load(options.file)
    if isinstance(result, Green) and (options.animate or options.map or options.csv or options.smooth):
        raise InputError(f"{options.file} holds Green functions, which take only --out and --overwrite.")
    time = None if options.map is None else parse_time(options.map, "--map", result.physical_units)
    target = options.out or _default_name(options)
    picture, film = (None, target) if options.animate else (target, None)
    check_outputs(options.file, options.overwrite, table=options.csv, picture=picture, film=film)

    for message in result.warnings:
        note(f"warning: {message}")
    if not result.info.get("finished", True):
        note("warning: This is a checkpoint of an unfinished run.")
    if options.smooth:
        result = result.smoothed()
    if options.animate:
        plots.animate(result, target, options.change)
    elif isinstance(result, Green):
        plots.save(plots.draw_green(result), target)
    elif time is not None:
        plots.save(plots.draw_map(result, time, options.change), target)
    else:
        plots.save(plots.draw_result(result), target)
    if options.csv:
        result.table().save(options.csv, overwrite=True)
    print("wrote", ", ".join(filter(None, [target, options.csv])))
    return 0


def _default_name(options: Namespace) -> str:
    """Return a name beside the result's. Each kind of picture has its own, so that none replaces another."""
    stem = Path(options.file).with_suffix("")
    if options.animate:
        return f"{stem}-change.gif" if options.change else f"{stem}.gif"
    if options.map is None:
        return f"{stem}.png"
    kind = "change" if options.change else "map"
    return f"{stem}-{kind}-{options.map.replace(' ', '')}.png"
