"""Numbers on the command line, which may carry a unit."""

import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError, real_number
from ..model.units import Units, dimension_of, is_quantity

_MOST_VALUES = 100_000  # in a range; more are surely a slip
_RANGE_DIGITS = 14  # a range is rounded to these, so that 0.1:0.3:3 gives the very numbers of 0.1,0.2,0.3
_LARGEST_WHOLE = 2**53  # beyond this, every float is a whole number
_WORD_AFTER_NUMBER = re.compile(r"(?<=[\d. ])[^\W\d_]+(?![\d+-])")  # but not the e of an exponent


class OptionValues(NamedTuple):
    """The numbers of an option as they are written, and their common unit or an empty text."""

    numbers: list[int | float]  # whole numbers stay whole, since a size must be
    unit: str

    def plain(self, units: Units, dimension: str) -> list[float]:
        """Return the numbers in the units of the run file. Their own unit must be of this `dimension`."""
        factor = units(self.unit, dimension) if self.unit else 1
        return [number * factor for number in self.numbers]


def parse_values(text: str, option: str = "--values") -> OptionValues:
    """Parse a list or a range FIRST:LAST:COUNT. All may share one unit, as in 1,2,4mV or 0mV:2mV:21."""
    units = {word for word in _WORD_AFTER_NUMBER.findall(text) if dimension_of(word)}
    unit = units.pop() if len(units) == 1 else ""
    bare = text.replace(unit, "")
    try:
        values = _range(bare) if ":" in bare else [float(word) for word in bare.split(",")]
        # int() also refuses inf and nan.
        numbers = [int(x) if x == int(x) and abs(x) < _LARGEST_WHOLE else x for x in values]
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} takes a list such as 1,2,4, or FIRST:LAST:COUNT up to {_MOST_VALUES}, "
            f"with at most one unit, not {text!r}."
        ) from None
    return OptionValues(numbers, unit)


def _range(text: str) -> list[float]:
    """Return the evenly spaced values of FIRST:LAST:COUNT, or raise a ValueError."""
    first, last, count = text.split(":")
    if not 1 <= int(count) <= _MOST_VALUES:
        raise ValueError
    return [
        float(f"{value:.{_RANGE_DIGITS}g}") for value in np.linspace(float(first), float(last), int(count))
    ]


def parse_time(text: str, option: str, units: Units) -> float:
    """Return the one time that an option gives, in the units of the run file."""
    if not re.fullmatch(r"[^:,]*\d[^:,]*", text):
        raise InputError(f"{option} takes one time, such as 20 or 20fs, not {text!r}.")
    return parse_values(text, option).plain(units, "time")[0]


def parse_quantity(text: str, option: str, units: Units) -> float:
    """Return the one number, with a unit of any dimension or with none, that an option gives."""
    try:
        value = units(text) if is_quantity(text) else float(text)
    except ValueError as error:
        raise InputError(f"{option} takes one number, perhaps with a unit, not {text!r}. {error}") from None
    return real_number(value, option)
