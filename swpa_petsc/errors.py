"""The errors and warnings of the package, and the checks of single numbers that raise them."""

import math
import numbers
import sys
import warnings

__all__ = ["InputError", "RunError", "ToleranceWarning"]


class InputError(ValueError):
    """The input cannot be used. The message names the cause.

    It is a `ValueError`. If a function that you passed fails, the error that you get is both an
    `InputError` and of the type that your function raised, so either can be caught.

    Examples
    --------
    >>> import swpa_petsc as swpa
    >>> try:
    ...     swpa.System([[0, 1], [2, 0]])
    ... except swpa.InputError as error:
    ...     print(error)
    The device is not Hermitian: entry [0, 1] is not the conjugate of [1, 0].
    """


class RunError(RuntimeError):
    """A run cannot start or go on, for a reason other than its input. The message names the cause.

    It is a `RuntimeError`. An error in the middle of `simulate` carries the outputs so far as its attribute
    `result`.
    """


class ToleranceWarning(UserWarning):
    """The result may miss the tolerance that was asked for. The message says why.

    The calculation goes on, and a run keeps the message in `Result.warnings`. To stop instead, call
    ``warnings.simplefilter("error", ToleranceWarning)`` first.
    """


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def real_number(
    value: object, name: str, *, least: float = -math.inf, most: float = math.inf, positive: bool = False
) -> float:
    """Return `value` as a finite float in the given range, or raise an InputError that calls it `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    number = float(value)
    if positive and number <= 0:
        raise InputError(f"{name} must be greater than 0, not {number:g}.")
    if not least <= number <= most:
        raise InputError(f"{name} must be {_range_in_words(least, most)}, not {number:g}.")
    return number


def whole_number(value: object, name: str, *, least: float = 0, most: float = math.inf) -> int:
    """Return `value` as an int in the given range, or raise an InputError that calls it `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)
    if not least <= number <= most:
        raise InputError(f"{name} must be {_range_in_words(least, most)}, not {number}.")
    return number


def _range_in_words(least: float, most: float) -> str:
    """Return the range as it is written in a message, without an infinite end."""
    if most == math.inf:
        return f"at least {least:g}"
    return f"at most {most:g}" if least == -math.inf else f"between {least:g} and {most:g}"
