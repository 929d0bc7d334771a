"""`swpa green`: two-time Green functions on the sites that a run file lists under `green`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .. import plots
from ..correlations.green import green as green_functions
from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..results.labels import label
from ..results.one_writer import Place
from ..runfile.run import RunFile
from ..runfile.sites import orbital
from .invocation import Invocation

_ONLY_FOR_SIMULATE = ("currents", "densities", "observables")


def green(options: Namespace) -> int:
    """Carry out `swpa green`."""
    command = Invocation(options)
    file = command.file
    out = options.out or command.default_name(".h5")
    with together(command.world):
        times = file.times
        if not file.green_sites:
            raise InputError(
                "The run file names no sites for a Green function: list them as green under [observe]."
            )
        labels = _orbital_labels(file)
        if options.plot and len(times) < 2:
            raise InputError("--plot needs a Green function at more than one time.")
        if options.checkpoint and Path(options.checkpoint).resolve() == Path(out).resolve():
            raise InputError("--checkpoint and --out need different file names.")
    command.check_outputs(result=out, picture=options.plot)
    functions = green_functions(
        file.system,
        times,
        [orbital(file.system, site) for site in file.green_sites],
        **{key: value for key, value in file.settings.items() if key not in _ONLY_FOR_SIMULATE},
        progress=options.progress,
        checkpoint=options.checkpoint,
        checkpoint_every=options.checkpoint_every,
    )

    def write() -> None:
        """Write the functions from this rank alone, which a fresh `Place` allows."""
        labelled = replace(functions, labels=labels, place=Place())
        labelled.save(out, overwrite=True)
        if options.plot:
            plots.save(plots.draw_green(labelled), options.plot)
        written = ", ".join(filter(None, (out, options.plot)))
        print(f"{len(times)} × {len(times)} times, {len(labels)} × {len(labels)} orbitals; wrote {written}")

    on_root(command.world, write)
    return 0


def _orbital_labels(file: RunFile) -> list[str]:
    """Return a label for each orbital: that of its site, with an index if the site has several orbitals."""
    labels = []
    for site in file.green_sites:
        count = len(file.system.orbitals(orbital(file.system, site)))
        labels += [f"{label(site)}[{k}]" if count > 1 else label(site) for k in range(count)]
    return labels
