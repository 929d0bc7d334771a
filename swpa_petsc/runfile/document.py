"""The TOML of a run file, and access to its tables with errors that name the key.

A dimension is "energy", "time", "current", "power", "resistance", "capacitance" or "inductance". A plain
number is one in the units of the run file, in which ħ = e = k_B = 1.
"""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, real_number
from ..model.keywords import meant, nearest, suggestion
from ..model.units import Units, is_quantity
from .formats.data_file import DataFile
from .formats.text import UNKNOWN_CHARACTER, plain_symbols

Toml = Any  # whatever a user wrote: a number, text, list or table

TOP_VALUES = ("title", "mu", "kT", "tol", "energy_unit")  # the keys that stand before the first table
QUOTED_LENGTH = 80  # characters of a file's line that a message shows

_REQUIRED = object()  # the default of a key that must be present
_KIND_NAMES = {str: "text in quotes", bool: "true or false", list: "a list"}
_STRING_OR_COMMENT = re.compile(r'("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#.*)')
# A line "key = 1,5", with the patterns of the digits before and after the comma still to be filled in.
_ASSIGNED_WITH_COMMA = r"(?m)^([ \t]*[\w.-]+[ \t]*=[ \t]*[+-]?{}),({})[ \t]*$"
_THOUSANDS = re.compile(_ASSIGNED_WITH_COMMA.format(r"[1-9]\d{0,2}", r"\d{3}"))
_DECIMAL_COMMA = re.compile(_ASSIGNED_WITH_COMMA.format(r"\d+", r"\d+(?:[eEdD][+-]?\d+)?"))
# What precedes a value with its sign, then its whole part, its fraction and its exponent.
_NUMBER = re.compile(r"([=\[,]\s*[+-]?)(\d*)(?:\.(\d*))?(?:[eEdD]([+-]?\d+))?(?![\w.])")
_NUMBER_AND_WORD = re.compile(r"[-+.\deE ]*\d\s*\w+")  # a quantity, though its unit may be unknown


def parse(text: str, path: Path) -> dict[str, Toml]:
    """Parse TOML, which may also spell a number as 1.0D-3, .5, 5. or, alone after "=", as 0,5."""
    parts = _STRING_OR_COMMENT.split(text)  # the strings and comments are at the odd places
    for part in parts[1::2]:
        if UNKNOWN_CHARACTER in part and not part.startswith("#"):
            raise InputError(f"{path} has {part} in an unknown code page; save the file as UTF-8.")
    parts[::2] = [_with_standard_numbers(plain_symbols(part), path) for part in parts[::2]]
    try:
        return tomllib.loads("".join(parts))
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_culprit(text, str(error))}") from None


def _culprit(text: str, message: str) -> str:
    """Return the end of a sentence that quotes the line at which tomllib failed, with a hint at the cure."""
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].strip()[:QUOTED_LENGTH] if found else ""
    if "\\" in line:
        return f": {line}. Write a path with / or between single quotes."
    if re.search(r"=\s*[^\W\d]|[“”„‘’]", line):
        return f': {line}. Text goes between plain quotes: "…".'
    return f": {line}." if line else "."


def _with_standard_numbers(text: str, path: Path) -> str:
    """Respell the numbers in a stretch of TOML, free of strings and comments, as the standard wants them."""
    if thousands := _THOUSANDS.search(text):
        raise InputError(f"In {path}, {thousands[0].strip()} is ambiguous; write it without a comma.")
    return _NUMBER.sub(_standard_number, _DECIMAL_COMMA.sub(r"\1.\2", text))


def _standard_number(number: re.Match[str]) -> str:
    """Return a match of `_NUMBER` with digits on both sides of its point. A whole number stays as it is."""
    before, whole, fraction, exponent = number.groups()
    is_float = fraction is not None or exponent is not None
    if not is_float or not (whole or fraction):
        return number[0]
    mantissa = f"{before}{whole or 0}.{fraction or 0}"
    return f"{mantissa}e{exponent}" if exponent else mantissa


class Section:
    """A table of the run file, in which only `keys` are allowed.

    `name` is the table's dotted path, such as "leads.0.bias", and is empty for the top of the file. `folder`
    is that of the run file, and `units` are its units.
    """

    def __init__(self, data: Toml, name: str, keys: Sequence[str], folder: Path, units: Units) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.")
        self.data = data
        self.name = name
        self.folder = folder
        self.units = units
        for key in data:
            if key not in keys:
                raise InputError(f"Unknown key {key!r} in {name or 'the run file'}: {self._hint(key, keys)}.")

    def _hint(self, key: str, keys: Sequence[str]) -> str:
        """Return what to write in place of an unknown key. TOML puts a key below a table into that table."""
        top_key = key if key in TOP_VALUES else meant(key, TOP_VALUES)
        if self.name and top_key and not meant(key, keys):
            return f"{top_key} belongs at the top of the file, before the first [table]"
        return f"{suggestion(key, keys)}Valid: {', '.join(keys)}"

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def path(self, key: str) -> str:
        """Return the dotted name of a key within the whole file, for messages."""
        return f"{self.name}.{key}".lstrip(".")

    def require(self, *keys: str) -> None:
        """Refuse the table if it lacks one of these keys."""
        for key in keys:
            if key not in self:
                raise InputError(f"The run file needs {self.path(key)}.")

    def get(self, key: str, default: object = _REQUIRED, kind: type | None = None) -> Toml:
        """Return a value as it is written. Without a `default` it is required. `kind` is its type."""
        if key not in self and default is not _REQUIRED:
            return default
        self.require(key)
        if kind is not None and not isinstance(self.data[key], kind):
            raise InputError(f"{self.path(key)} must be {_KIND_NAMES[kind]}, not {self.data[key]!r}.")
        return self.data[key]

    def given(self, *keys: str) -> dict[str, Toml]:
        """Return the values of those keys that are present, as keywords for the library."""
        return {key: self.data[key] for key in keys if key in self}

    def listed(self, key: str) -> list[Toml]:
        """Return the list under a key. A single value counts as a list of one, and no value as []."""
        value = self.get(key, [])
        return value if isinstance(value, list) else [value]

    def choice(self, key: str, valid: Sequence[str], default: object = _REQUIRED) -> Toml:
        """Return a value that must be one of the `valid` words."""
        value = self.get(key, default, str)
        if key in self and value not in valid:
            raise InputError(
                f"{self.path(key)} is {value!r}: did you mean {nearest(value, valid)!r}? "
                f"Valid: {', '.join(valid)}."
            )
        return value

    def quantity(self, key: str, dimension: str, default: object = _REQUIRED) -> Toml:
        """Return a plain number, or nested lists of them. Each may be written with its unit, as "4.2 K"."""
        return self.plain(self.get(key), self.path(key), dimension) if key in self else self.get(key, default)

    def energies(self, *keys: str) -> dict[str, Toml]:
        """Return the plain numbers of those keys that are present, all of which are energies."""
        return {key: self.quantity(key, "energy") for key in keys if key in self}

    def plain(self, value: Toml, name: str, dimension: str) -> Toml:
        """Convert a value that is at hand, as `quantity` does. Errors call it `name`."""
        if isinstance(value, list):
            return [self.plain(item, name, dimension) for item in value]
        if is_quantity(value) or (isinstance(value, str) and _NUMBER_AND_WORD.fullmatch(value)):
            try:
                value = self.units(value, dimension)
            except InputError as error:
                raise InputError(f"In {name}: {error}") from None
        return real_number(value, name)

    def factor(self, key: str, dimension: str) -> float:
        """Return the plain number for a key such as `unit`, which is a number, a quantity or a unit alone."""
        value = self.get(key)
        if isinstance(value, str) and value[:1].isalpha():
            value = f"1 {value}"
        return float(self.plain(value, self.path(key), dimension))

    def table(self, data: Toml, name: str, keys: Sequence[str]) -> "Section":
        """Return another table of the same file."""
        return Section(data, name, keys, self.folder, self.units)

    def restricted(self, keys: Sequence[str]) -> "Section":
        """Return this table with fewer keys allowed, once its kind is known."""
        return self.table(self.data, self.name, keys)

    def child(self, key: str, keys: Sequence[str]) -> "Section":
        """Return the table under a key, which is empty if the key is absent."""
        return self.table(self.get(key, {}), self.path(key), keys)

    def children(self, key: str, keys: Sequence[str]) -> list["Section"]:
        """Return the tables that are each written under [[key]]."""
        name, tables = self.path(key), self.get(key, [])
        if not isinstance(tables, list):
            raise InputError(f"Write each of the {name} under [[{name}]], with double brackets.")
        return [self.table(data, f"{name}.{k}", keys) for k, data in enumerate(tables)]

    def table_or_file(self, value: Toml, name: str, keys: Sequence[str]) -> "Section":
        """Return a table, for which a file name alone may stand as `{ file = "…" }`."""
        return self.table({"file": value} if isinstance(value, str) else value, name, keys)

    def has_file(self, name: str) -> bool:
        """Return whether there is a file of this name. It then goes before a number that is spelt alike."""
        return (self.folder / name).is_file()

    def data_file(self) -> DataFile:
        """Return the file that the keys `file`, `key` and `decimal` describe.

        Its name is relative to the run file. Backslashes part folders too, as on Windows.
        """
        name = self.get("file", kind=str)
        if "\0" in name:
            raise InputError(f"{self.path('file')} is not a file name.")
        decimal = self.choice("decimal", (".", ","), None)
        return DataFile(self.folder / name.replace("\\", "/"), self.get("key", None, str), decimal)

    @contextmanager
    def locating_errors(self, key: str = "") -> Iterator[None]:
        """Make each InputError of the block say that it arose in this table, or at one of its keys."""
        try:
            yield
        except InputError as error:
            where = self.path(key).rstrip(".")
            raise InputError(str(error) if where in str(error) else f"In {where}: {error}") from None
