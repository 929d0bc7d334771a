"""What `swpa run` prints: before a run with --dry-run, and after it."""

from ..bases.basis import Estimate
from ..bases.problem import Problem
from ..linalg.ranks import default_groups
from ..model.units import ENERGY, TIME
from ..numerics.memory import machine_memory
from ..results.result import Result
from ..run.progress import duration
from ..runfile.run import RunFile
from .shared import time_text

_SETTINGS = {
    "window": ENERGY,
    "horizon": TIME,
    "mmax": "",
    "tail": "",
    "lmax": "",
}  # of whichever basis has them
_LISTED = 8


def print_estimates(file: RunFile, problem: Problem, estimate: Estimate) -> None:
    assert problem.basis
    ranks, memory = problem.ranks, estimate.memory
    print(f"Estimates for {file.path}, {problem.basis.describe()['kind']} basis")
    print(f"  device orbitals  {problem.system.size}")
    print(f"  modes            {estimate.modes}, of which {estimate.active} active")
    print(f"  electrons        {estimate.electrons}")
    print(f"  outputs          {problem.outputs} times × {len(problem.measured)}")
    print(
        f"  ranks            {ranks}, in {problem.groups or default_groups(ranks, estimate.modes)} group(s)"
    )
    print(f"  time             about {duration(estimate.seconds)}")
    print(f"  memory           {memory / 1e9:.3g} GB a rank, {ranks * memory / 1e9:.3g} GB in all")
    print(f"  this machine     {machine_memory() / 1e9:.3g} GB")


def print_summary(result: Result, written: list[str]) -> None:
    info, table = result.info, result.table()
    settings = ", ".join(_setting(result, key) for key in _SETTINGS if key in info)
    print(f"{info['basis']} basis: {info['modes']} modes ({settings}), {result.electrons[-1]} electrons")
    print(f"tol = {info['tol']:g}, TS {info['ts_type']}, {info['seconds']:.2f} s on {info['ranks']} rank(s)")
    for name, value, unit in zip(table.labels[:_LISTED], table.values[-1], table.units):
        unit = f" {unit}" * (table.physical and unit != "1")
        print(f"{name} = {value:.7g}{unit} at {time_text(result.times[-1], result.physical_units)}")
    if len(table.labels) > _LISTED:
        print(f"… and {len(table.labels) - _LISTED} more")
    if written:
        print("wrote", ", ".join(written))


def _setting(result: Result, key: str) -> str:
    if not _SETTINGS[key]:
        return f"{key} = {result.info[key]}"
    value, unit = result.physical_units.shown(result.info[key], _SETTINGS[key])
    return f"{key} = {'±' * (key == 'window')}{value:.4g}" + f" {unit}" * bool(result.physical_units)
