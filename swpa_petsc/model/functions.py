"""Calls the functions that users pass, so that a failure names the function and its arguments."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import InputError

T = TypeVar("T")


def call_user(function: Callable[..., T], role: str, *arguments: Any) -> T:
    """Return `function(*arguments)`, where `role` says what the function is for, as in "drive 0".

    A failure becomes an InputError that names the role and the call, and that keeps its own type too.
    """
    try:
        return function(*arguments)
    except InputError:
        raise
    except Exception as error:
        name = getattr(function, "__name__", type(function).__name__)
        call = f"{name}({', '.join(map(repr, arguments))})"
        message = f"The function for {role} failed in {call} with {type(error).__name__}: {error}"
        raise _also_input_error(error, message) from error


def _also_input_error(error: Exception, message: str) -> Exception:
    """Return an exception with this `message` that is both an InputError and of the type of `error`.

    A program may stop a run with an exception of its own, and must still be able to catch that. The class is
    made here and cannot be pickled, so it travels to other ranks as a plain InputError.
    """
    members = {
        "__init__": lambda self: None,
        "__str__": lambda self: message,
        "__reduce__": lambda self: (InputError, (message,)),
    }
    try:
        both: Exception = type("InputError", (type(error), InputError), members)()
    except TypeError:  # the two classes cannot be combined
        return InputError(message)
    both.args = (message,)
    vars(both).update(vars(error))
    return both
