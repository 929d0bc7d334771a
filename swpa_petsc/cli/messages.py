"""How the commands address the user."""

import sys
from contextlib import suppress

from ..linalg import runtime
from ..model.units import TIME, Units

_ERASE_LINE = "\r\033[K"


def say(text: str) -> None:
    """Print to standard error, over the progress line if there is one. A closed pipe must not end a run."""
    with suppress(OSError):
        erase = _ERASE_LINE if sys.stderr.isatty() else ""
        print(f"{erase}swpa: {text}", file=sys.stderr, flush=True)


def note(text: str) -> None:
    """Say once, on rank 0, what all ranks know."""
    if not runtime.launched_rank():
        say(text)


def quantity_text(value: float, unit: str, units: Units, digits: int = 6) -> str:
    """Return a plain number as a text: in its physical unit if `units` has one, and else bare.

    `unit` is one of those that `Units.shown` takes, such as `TIME`.
    """
    number, symbol = units.shown(value, unit)
    return f"{number:.{digits}g} {symbol}" if units else f"{number:.{digits}g}"


def time_text(time: float, units: Units) -> str:
    """Return a text such as "t = 20 fs"."""
    return f"t = {quantity_text(time, TIME, units)}"
