"""`swpa plot`."""

import sys
from argparse import Namespace
from pathlib import Path

from .. import plots
from ..linalg import runtime
from ..results.result import load
from .shared import check_outputs, write_result_csv


def plot(options: Namespace) -> int:
    if runtime.launched_rank():
        return 0
    result = load(options.file)
    target = options.out or str(Path(options.file).with_suffix(".gif" if options.animate else ".png"))
    files, picture = ([target, options.csv], None) if options.animate else ([options.csv], target)
    check_outputs(options.file, files, picture, options.overwrite)
    for message in result.warnings + ["This is a checkpoint of an unfinished run."] * (
        not result.info.get("finished", True)
    ):
        print(f"swpa: warning: {message}", file=sys.stderr)
    result = result.smoothed() if options.smooth else result
    if options.animate:
        plots.animate(result, target, options.change)
    elif options.map is not None:
        plots.save(plots.draw_map(result, options.map, options.change), target)
    else:
        plots.save(plots.draw_result(result), target)
    if options.csv:
        write_result_csv(options.csv, result)
    print("wrote", ", ".join(filter(None, [target, options.csv])))
    return 0
