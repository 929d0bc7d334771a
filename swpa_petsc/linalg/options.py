"""Which of PETSc's options a run accepts. Each either works, or is refused by name."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from .runtime import petsc

# These replace the error control, so the run warns that `tol` may be missed.
_LOOSENING = re.compile(r"ts_(atol|rtol|adapt_(type|always_accept|wnormtype|max_ignore))$")
_HARMLESS = re.compile(
    r"ts_(type|rk_type|dt|time_step|monitor\w*|view\w*|converged_reason|error_if_step_fails"
    r"|max_(reject|step_rejections|snes_failures)|(theta|bdf|arkimex|rosw|ssp|alpha)_\w+"
    r"|adapt_(monitor|dt_max|safety|reject_safety|clip|scale_solve_failed|time_step_increase_delay|dsp_\w+))$"
)
# These mean the same for every TS type, ours included.
_ANY_TYPE = re.compile(
    r"ts_(monitor\w*|view\w*|converged_reason|error_if_step_fails|exact_final_time|adapt_dt_max)$"
)
_TYPES = ("rk", "euler", "ssp", "beuler", "cn", "theta", "alpha", "bdf", "arkimex", "rosw")
_REASONS = {
    "ts_exact_final_time": "steps must end exactly on remaps and output times",
    "ts_adapt_dt_min": "it forces steps whose error is too large",
    "ts_max_steps": "the run must reach its last output time",
    "ts_run_steps": "the run must reach its last output time",
    **dict.fromkeys(
        ("ts_max_time", "ts_final_time", "ts_init_time", "ts_time_span", "ts_eval_times"),
        "the output times say where the run begins and ends",
    ),
    "ts_type": f"the types that solve this equation are {', '.join(_TYPES)}",
}


def require_usable_options() -> None:
    for name, value in petsc().Options().getAll().items():
        wanted = (name, value) == ("ts_exact_final_time", "matchstep")
        usable = value in _TYPES if name == "ts_type" else _HARMLESS.match(name) or _LOOSENING.match(name)
        if name.startswith("ts_") and not (usable or wanted):
            reason = _REASONS.get(name, "it is none of those that docs/cluster.md lists")
            raise InputError(f"The PETSc option {_spelt(name, value)} cannot be used: {reason}.")


def loosens_error_control() -> bool:
    return any(_LOOSENING.match(name) for name in petsc().Options().getAll())


def step_options() -> list[str]:
    """Those of the user's options that name a TS type, a step or its control, but for the longest step."""
    given = petsc().Options().getAll().items()
    return [
        _spelt(name, value) for name, value in given if name.startswith("ts_") and not _ANY_TYPE.match(name)
    ]


def longest_step() -> float:
    """In 1/energy_unit; infinite unless the user has limited it."""
    if not (longest := float(petsc().Options().getReal("ts_adapt_dt_max", math.inf))) > 0:
        raise InputError(f"The PETSc option -ts_adapt_dt_max must be greater than 0, not {longest:g}.")
    return longest


def _spelt(name: str, value: str | None) -> str:
    return f"-{name} {value or ''}".strip()


def blamed(error: Exception) -> Exception:
    """For one of PETSc's errors: the user's options as its cause, if there are any."""
    given = " ".join(_spelt(*item) for item in petsc().Options().getAll().items())
    return InputError(f"PETSc does not accept the options {given}.") if given else error


@contextmanager
def defaults(values: dict[str, str]) -> Iterator[None]:
    """For settings that petsc4py has no calls for. They must not stay in the user's options."""
    options = petsc().Options()
    added = [name for name in values if not options.hasName(name)]
    for name in added:
        options.setValue(name, values[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)
