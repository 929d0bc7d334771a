"""`swpa converge`: varies a numerical setting of a run file, and extrapolates its first output."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from .. import plots
from ..bases.paper.basis import PaperBasis
from ..errors import InputError
from ..linalg.ranks import on_root, together
from ..model.units import ENERGY, TIME
from ..results.csv_file import csv_bytes
from ..runfile.run import BASIS_DIMENSIONS, RunFile
from ..studies import convergence
from ..studies.convergence import Convergence
from .invocation import Invocation
from .study_folder import StudyFolder
from .values import parse_quantity, parse_values

_DIMENSIONS = {**BASIS_DIMENSIONS, "dt": "time"}  # of the settings that have a unit
_UNITS = {"energy": ENERGY, "time": TIME}

# The values that are tried without --values. They are empirical: a few points that span the useful range.
_USUAL_VALUES: dict[str, list[float]] = {
    "tol": [1e-2, 1e-3, 1e-4, 1e-5, 1e-6],
    "mmax": [1, 2, 4, 8, 16],
    "tail": [4, 8, 14, 22, 32],
    "refine": [1, 4, 16, 64],
}
# For other settings, these are the multiples of a value that depends on the run.
_USUAL_FACTORS: dict[str, list[float]] = {
    "mmax": [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16],  # of the mmax of the paper's basis
    "lmax": [1, 2, 4, 8],  # of the sites that the packets cover
    "horizon": [1, 1.5, 2, 3],  # of the run's length
    "width": [0.5, 0.7, 1, 1.4, 2],  # of the width under [basis]
    "dt": [0.08, 0.04, 0.02, 0.01, 0.005],  # of ħ over the lead hopping
}
_TAIL_PACKETS = 25  # an empirical allowance for the packets' tails; each packet spans about 2π sites


def converge(options: Namespace) -> int:
    """Carry out `swpa converge`."""
    command = Invocation(options)
    file = command.file
    vary = options.vary or ("mmax" if isinstance(file.settings.get("basis"), PaperBasis) else "tol")
    with together(command.world):
        times = file.times
        values = _given_values(options.values, file, vary) if options.values else _usual_values(file, vary)
        exact = None if options.exact is None else parse_quantity(options.exact, "--exact", file.units)
    if vary == "dt":  # at such steps the default method would show nothing but rounding
        file.settings.setdefault("method", "midpoint")
    folder = StudyFolder(command, vary, identity=repr((file.text, sorted(map(float, values)), exact)))
    with folder.running():
        study = convergence.converge(
            file.system,
            times,
            vary,
            values,
            exact=exact,
            folder=folder.path,
            progress=options.progress,
            **file.settings,
        )
    on_root(command.world, lambda: _report(study, file, folder, has_exact=exact is not None))
    return 0


def _given_values(text: str, file: RunFile, vary: str) -> list[float]:
    """Return the values of --values in the units of the run file."""
    given = parse_values(text)
    if given.unit and vary not in _DIMENSIONS:
        raise InputError(f"{vary} has no unit.")
    return given.plain(file.units, _DIMENSIONS[vary]) if given.unit else given.numbers


def _usual_values(file: RunFile, vary: str) -> list[float]:
    """Return the values of a setting that are tried if the user names none."""
    basis, factors = file.settings.get("basis"), _USUAL_FACTORS.get(vary, [])
    if vary == "mmax" and isinstance(basis, PaperBasis):
        return [max(int(basis.mmax * factor), 1) for factor in factors]
    if vary == "lmax":
        covered = 2 * np.pi * (getattr(basis, "mmax", 1) + _TAIL_PACKETS)
        return [int(covered * factor) for factor in factors]
    if vary == "horizon":
        return [float(file.times[-1] * factor) for factor in factors]
    if vary == "dt":
        return [factor / file.system.energy_unit for factor in factors]
    if vary == "width":
        if not (width := getattr(basis, "width", None)):
            raise InputError(
                "--vary width needs --values, or a width under [basis]; swpa run prints the usual one."
            )
        return [width * factor for factor in factors]
    return _USUAL_VALUES[vary]


def _report(study: Convergence, file: RunFile, folder: StudyFolder, has_exact: bool) -> None:
    """Write and print a study in the run file's physical units, under a heading that explains its columns.

    The errors have the unit of the quantity if its exact value is known, and else no unit.
    """
    outputs = file.labelled(study.results[0]).with_units(None).table()  # the first is the quantity
    factor, unit = file.units.shown(1.0, outputs.units[0])
    dimension = _DIMENSIONS.get(study.parameter)
    values, varied_unit = file.units.shown(study.values, _UNITS[dimension] if dimension else "1")
    shown = replace(
        study,
        values=values,
        quantities=study.quantities * factor,
        errors=study.errors * factor if has_exact else study.errors,
        limit=None if study.limit is None else float(study.limit * factor),
        error_bar=None if study.error_bar is None else float(study.error_bar * factor),
    )

    def with_unit(name: str, unit: str) -> str:
        """Return a name with its unit in brackets, if that is a physical one."""
        return f"{name} ({unit})" if file.units and unit != "1" else name

    heading = (
        f"The quantity is {with_unit(outputs.labels[0], unit)}, averaged over the last tenth of the run."
    )
    if file.units and dimension:
        heading += f" {study.parameter} is in {varied_unit}."
    if has_exact:
        error = "The error is its distance from the exact value, in the same unit."
    else:
        error = (
            "The error is the largest change of any output from the last row, with currents in lead hoppings."
        )
    names, rows = shown.table()  # the setting, the size, the seconds, the quantity and the error
    header = list(map(with_unit, names, [varied_unit, "1", "1", unit, unit if has_exact else "1"]))
    table = csv_bytes(header, rows.tolist())
    folder.report(study.results, table, plots.draw_convergence(shown), f"{heading}\n{error}\n{shown}")
