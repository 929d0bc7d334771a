"""What `swpa run` prints: before a run with --dry-run, and after it."""

from ..bases.basis import Estimate
from ..bases.problem import Problem
from ..linalg.ranks import default_groups
from ..model.units import ENERGY, TIME
from ..numerics.memory import machine_memory
from ..results.result import Result
from ..run.progress import duration
from ..runfile.run import RunFile
from .messages import quantity_text, time_text

GIGABYTE = 1e9
# The keys of `Result.info` that tell the size of a basis, with their units. Each basis has some of them.
_BASIS_SETTINGS = {"window": ENERGY, "horizon": TIME, "mmax": None, "tail": None, "lmax": None}
_LISTED_OUTPUTS = 8  # so that the summary of a map still fits on the screen


def print_estimates(file: RunFile, problem: Problem, estimate: Estimate) -> None:
    """Print the sizes, the time and the memory that a run is expected to take."""
    assert problem.basis
    ranks, gigabytes = problem.ranks, estimate.memory / GIGABYTE
    facts = {
        "device orbitals": problem.system.size,
        "modes": f"{estimate.modes}, of which {estimate.active} active",
        "electrons": estimate.electrons,
        "outputs": f"{problem.outputs} times × {len(problem.measured)}",
        "ranks": f"{ranks}, in {problem.groups or default_groups(ranks, estimate.modes)} group(s)",
        "time": f"about {duration(estimate.seconds)}",
        "memory": f"{gigabytes:.3g} GB a rank, {ranks * gigabytes:.3g} GB in all",
        "this machine": f"{machine_memory() / GIGABYTE:.3g} GB",
    }
    print(f"Estimates for {file.path}, {problem.basis.describe()['kind']} basis")
    print("\n".join(f"  {name:<16} {value}" for name, value in facts.items()))


def print_summary(result: Result, written: list[str]) -> None:
    """Print how a run was made, its first outputs at the last time, and the files that were `written`."""
    info, table = result.info, result.table()
    settings = ", ".join(_setting_text(result, key) for key in _BASIS_SETTINGS if key in info)
    print(f"{info['basis']} basis: {info['modes']} modes ({settings}), {result.electrons[-1]} electrons")
    print(f"tol = {info['tol']:g}, TS {info['ts_type']}, {info['seconds']:.2f} s on {info['ranks']} rank(s)")
    end = time_text(result.times[-1], result.physical_units)
    for name, value, symbol in zip(table.labels[:_LISTED_OUTPUTS], table.values[-1], table.units):
        unit = f" {symbol}" if table.physical and symbol != "1" else ""
        print(f"{name} = {value:.7g}{unit} at {end}")
    if len(table.labels) > _LISTED_OUTPUTS:
        print(f"… and {len(table.labels) - _LISTED_OUTPUTS} more")
    if written:
        print("wrote", ", ".join(written))


def _setting_text(result: Result, key: str) -> str:
    """Return a setting of the basis as "mmax = 4" or "window = ±2 meV"."""
    unit, value = _BASIS_SETTINGS[key], result.info[key]
    text = quantity_text(value, unit, result.physical_units, digits=4) if unit else value
    return f"{key} = ±{text}" if key == "window" else f"{key} = {text}"
