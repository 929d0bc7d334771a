"""Which of PETSc's options a run accepts, and which TS type they choose.

Each option that begins with -ts_ either works, or is refused by name. docs/cluster.md lists them for users.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ..errors import InputError
from .runtime import petsc

DEFAULT_METHOD = "8vr"
MOST_STEPS = 2**31 - 2  # that TS can count

# These replace the error control, so the run warns that `tol` may be missed.
_LOOSENING = re.compile(r"ts_(atol|rtol|adapt_(type|always_accept|wnormtype|max_ignore))$")
_HARMLESS = re.compile(
    r"ts_(type|rk_type|dt|time_step|monitor\w*|view\w*|converged_reason|error_if_step_fails"
    r"|max_(reject|step_rejections|snes_failures)|(theta|bdf|arkimex|rosw|ssp|alpha)_\w+"
    r"|adapt_(monitor|dt_max|safety|reject_safety|clip|scale_solve_failed|time_step_increase_delay|dsp_\w+))$"
)
# The others tune another type, or the rejection of steps and the norm of their error, which ours has not.
_FOR_MAGNUS = re.compile(
    r"-ts_(type|dt|time_step|atol|rtol|monitor\w*|view\w*|converged_reason|error_if_step_fails"
    r"|exact_final_time|max_(reject|step_rejections)|adapt_(monitor|dt_max|safety|clip|type (none|basic)))\b"
)
_TYPES = ("rk", "euler", "ssp", "beuler", "cn", "theta", "alpha", "bdf", "arkimex", "rosw", "magnus")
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
    """Refuse the first option that no TS type could follow without changing the answer."""
    for name, value in petsc().Options().getAll().items():
        is_default = (name, value) == ("ts_exact_final_time", "matchstep")
        usable = value in _TYPES if name == "ts_type" else _HARMLESS.match(name) or _LOOSENING.match(name)
        if name.startswith("ts_") and not (usable or is_default):
            reason = _REASONS.get(name, "it is none of those that docs/cluster.md lists")
            raise InputError(f"The PETSc option {_spelt(name, value)} cannot be used: {reason}.")


def require_magnus_options() -> None:
    """Refuse the first option that has no meaning for Filon–Magnus steps."""
    for option in _given():
        if option.startswith("-ts_") and not _FOR_MAGNUS.match(option):
            raise InputError(
                f"Filon–Magnus steps are planned ahead, so the PETSc option {option} needs another -ts_type."
            )


def takes_magnus_steps(method: str, stiff: bool) -> bool:
    """Return whether a run takes Filon–Magnus steps, and not those of one of PETSc's own types.

    A type in the options comes first, then a `method` that the user has named, and then the basis, which
    says whether it is `stiff`.
    """
    given = petsc().Options()
    if given.hasName("ts_type") or given.hasName("ts_rk_type"):
        return bool(given.getString("ts_type", "rk") == "magnus")
    return method == "magnus" or (stiff and method == DEFAULT_METHOD)


def is_explicit() -> bool:
    """Return whether the TS type in the options needs no Jacobian."""
    return petsc().Options().getString("ts_type", "rk") in ("rk", "euler", "ssp")


def loosens_error_control() -> bool:
    """Return whether an option replaces the error control that `tol` has set."""
    return any(_LOOSENING.match(name) for name in petsc().Options().getAll())


def has_first_step() -> bool:
    """Return whether the options give the first step's length. PETSc has changed the name of that option."""
    return any(map(petsc().Options().hasName, ("ts_dt", "ts_time_step")))


def positive(name: str, default: float) -> float:
    """Return the value of an option that must be greater than 0."""
    if not (value := float(petsc().Options().getReal(name, default))) > 0:
        raise InputError(f"The PETSc option -{name} must be greater than 0, not {value:g}.")
    return value


def _spelt(name: str, value: str | None) -> str:
    """Return an option as the user would write it."""
    return f"-{name} {value or ''}".strip()


def _given() -> list[str]:
    """Return all options as the user would write them."""
    return [_spelt(name, value) for name, value in petsc().Options().getAll().items()]


def blamed(error: Exception) -> Exception:
    """Return an InputError in the place of one of PETSc's errors, if options may have caused it."""
    given = " ".join(_given())
    return InputError(f"PETSc does not accept the options {given}.") if given else error


@contextmanager
def replaced(values: dict[str, str]) -> Iterator[None]:
    """Set options while an object reads them, for settings that petsc4py has no calls for."""
    given = petsc().Options()
    before = {name: given.getString(name) for name in values if given.hasName(name)}
    for name, value in values.items():
        given.setValue(name, value)
    try:
        yield
    finally:
        for name in values:
            given.delValue(name)
        for name, value in before.items():
            given.setValue(name, value)


def defaults(values: dict[str, str]) -> AbstractContextManager[None]:
    """Like `replaced`, but leave the options that the user has given."""
    return replaced({name: value for name, value in values.items() if not petsc().Options().hasName(name)})
