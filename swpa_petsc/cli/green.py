"""`swpa green`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..correlations.green import green as green_functions
from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..results.labels import label
from ..results.one_writer import Place
from ..runfile.observe import orbital
from .shared import check_outputs, start

_OBSERVED = ("currents", "densities", "observables")


def green(options: Namespace) -> int:
    world, file = start(options.file)
    out = options.out or f"{file.path.stem}-green.h5"
    with together(world):
        times, sites = file.times, file.green_sites
        if not sites:
            raise InputError(
                "The run file names no sites for a Green function: list them as green under [observe]."
            )
        orbitals = [orbital(file.system, site) for site in sites]
        sizes = [len(file.system.orbitals(name)) for name in orbitals]
        if options.plot and len(times) < 2:
            raise InputError("--plot needs a Green function at more than one time.")
        if options.checkpoint and Path(options.checkpoint).resolve() == Path(out).resolve():
            raise InputError("--checkpoint and --out need different file names.")
    on_root(world, lambda: check_outputs(options.file, options.overwrite, result=out, picture=options.plot))
    functions = green_functions(
        file.system,
        times,
        orbitals,
        **{key: value for key, value in file.settings.items() if key not in _OBSERVED},
        progress=options.progress,
        checkpoint=options.checkpoint,
        checkpoint_every=options.checkpoint_every,
    )
    labels = [label(site) + f"[{k}]" * (size > 1) for site, size in zip(sites, sizes) for k in range(size)]

    def write() -> None:
        labelled = replace(functions, labels=labels, place=Place())
        labelled.save(out, overwrite=True)
        if options.plot:
            from ..plots import correlations, save

            save(correlations.draw_green(labelled), options.plot)
        written = ", ".join(filter(None, (out, options.plot)))
        print(f"{len(times)} × {len(times)} times, {len(labels)} × {len(labels)} orbitals; wrote {written}")

    on_root(world, write)
    return 0
