"""`swpa plot`."""

from argparse import Namespace
from pathlib import Path

from .. import plots
from ..correlations.functions import Green
from ..correlations.loading import load
from ..errors import InputError
from ..linalg import runtime
from ..plots.correlations import draw_green
from .shared import check_outputs, note, parse_time


def plot(options: Namespace) -> int:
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
    result = result.smoothed() if options.smooth else result
    if options.animate:
        plots.animate(result, target, options.change)
    elif isinstance(result, Green):
        plots.save(draw_green(result), target)
    elif time is not None:
        plots.save(plots.draw_map(result, time, options.change), target)
    else:
        plots.save(plots.draw_result(result), target)
    if options.csv:
        result.table().save(options.csv, overwrite=True)
    print("wrote", ", ".join(filter(None, [target, options.csv])))
    return 0


def _default_name(options: Namespace) -> str:
    """Each kind of picture has its own."""
    stem = str(Path(options.file).with_suffix(""))
    if options.animate:
        return f"{stem}{'-change' * options.change}.gif"
    if options.map is None:
        return f"{stem}.png"
    return f"{stem}-{'change' if options.change else 'map'}-{options.map.replace(' ', '')}.png"
