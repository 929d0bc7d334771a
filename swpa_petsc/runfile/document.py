"""The TOML of a run file, with errors that name the key."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, real_number
from ..model.keywords import meant, nearest, suggestion
from ..model.units import Units, is_quantity
from .text import UNKNOWN, plain_symbols

_QUOTED = re.compile(r'("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#.*)')
_REQUIRED = object()
_AT_TOP = ("mu", "kT", "tol", "title", "energy_unit")
Toml = Any  # whatever a user wrote: a number, text, list or table


def parse(text: str, path: Path) -> dict[str, Toml]:
    """TOML, which may also spell a number as 1.0D-3, .5, 5. or, alone after "=", as 0,5."""
    parts = _QUOTED.split(text)
    for part in parts[1::2]:
        if UNKNOWN in part and not part.startswith("#"):
            raise InputError(f"{path} has {part} in an unknown code page; save the file as UTF-8.")
    parts[::2] = [_standard_numbers(plain_symbols(part), path) for part in parts[::2]]
    try:
        return tomllib.loads("".join(parts))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        hint = ' Text goes between plain quotes: "…".' if re.search(r"=\s*[^\W\d]|[“”„‘’]", line) else ""
        hint = " Write a path with / or between single quotes." if "\\" in line else hint
        raise InputError(f"{path} is not valid TOML: {error}{': ' * bool(line)}{line}.{hint}") from None


def _standard_numbers(text: str, path: Path) -> str:
    alone = r"(?m)^([ \t]*[\w.-]+[ \t]*=[ \t]*[+-]?{}),({})[ \t]*$"
    if thousands := re.search(alone.format(r"[1-9]\d{0,2}", r"\d{3}"), text):
        raise InputError(f"In {path}, {thousands[0].strip()} is ambiguous; write it without a comma.")
    text = re.sub(alone.format(r"\d+", r"\d+(?:[eEdD][+-]?\d+)?"), r"\1.\2", text)

    def standard(number: re.Match[str]) -> str:
        before, whole, fraction, exponent = number.groups()
        if fraction is None and exponent is None or not (whole or (fraction or "")[1:]):
            return number[0]
        return f"{before}{whole or 0}.{(fraction or '')[1:] or 0}{f'e{exponent}' if exponent else ''}"

    return re.sub(r"([=\[,]\s*[+-]?)(\d*)(\.\d*)?(?:[eEdD]([+-]?\d+))?(?![\w.])", standard, text)


class Section:
    """A table of the run file, of which `keys` are allowed."""

    def __init__(self, data: Toml, name: str, keys: Sequence[str], folder: Path, units: Units) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.")
        self.data, self.name, self.folder, self.units = data, name, folder, units
        for key in data:
            if key not in keys:
                hint = f"{suggestion(key, keys)}Valid: {', '.join(keys)}"
                if name and not meant(key, keys) and (top := key if key in _AT_TOP else meant(key, _AT_TOP)):
                    hint = f"{top} belongs at the top of the file, before the first [table]"
                raise InputError(f"Unknown key {key!r} in {name or 'the run file'}: {hint}.")

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def path(self, key: str) -> str:
        return f"{self.name}.{key}".lstrip(".")

    def get(self, key: str, default: object = _REQUIRED, kind: type | None = None) -> Toml:
        if key not in self.data:
            if default is _REQUIRED:
                raise InputError(f"The run file needs {self.path(key)}.")
            return default
        if kind is not None and not isinstance(self.data[key], kind):
            wanted = {str: "text in quotes", bool: "true or false", list: "a list"}[kind]
            raise InputError(f"{self.path(key)} must be {wanted}, not {self.data[key]!r}.")
        return self.data[key]

    def quantity(self, key: str, dimension: str, default: object = _REQUIRED) -> Toml:
        """A finite number, or nested lists of them. Each may be written with its unit, as "4.2 K".

        `dimension` is energy, time, current, power, resistance, capacitance or inductance.
        """
        return self.plain(self.get(key), self.path(key), dimension) if key in self else self.get(key, default)

    def plain(self, value: Toml, name: str, dimension: str) -> Toml:
        """`quantity` for a value that is at hand."""
        if isinstance(value, list):
            return [self.plain(item, name, dimension) for item in value]
        if is_quantity(value) or isinstance(value, str) and re.fullmatch(r"[-+.\deE ]*\d\s*\w+", value):
            try:
                value = self.units(value, dimension)
            except InputError as error:
                raise InputError(f"In {name}: {error}") from None
        return real_number(value, name)

    def unit(self, key: str, dimension: str) -> float:
        """A factor: a number, a quantity, or a unit alone."""
        value = self.get(key)
        alone = isinstance(value, str) and value[:1].isalpha()
        return float(self.plain(f"1 {value}" if alone else value, self.path(key), dimension))

    def choice(self, key: str, valid: Sequence[str], default: object = _REQUIRED) -> Toml:
        value = self.get(key, default, str)
        if key in self.data and value not in valid:
            raise InputError(
                f"{self.path(key)} is {value!r}: did you mean {nearest(value, valid)!r}? "
                f"Valid: {', '.join(valid)}."
            )
        return value

    def table(self, data: Toml, name: str, keys: Sequence[str]) -> "Section":
        """Another table of the same file."""
        return Section(data, name, keys, self.folder, self.units)

    def child(self, key: str, keys: Sequence[str]) -> "Section":
        return self.table(self.get(key, {}), self.path(key), keys)

    def children(self, key: str, keys: Sequence[str]) -> list["Section"]:
        name = self.path(key)
        if not isinstance(self.get(key, []), list):
            raise InputError(f"Write each of the {name} under [[{name}]], with double brackets.")
        return [self.table(data, f"{name}.{k}", keys) for k, data in enumerate(self.get(key, []))]

    def file(self, key: str) -> Path:
        """Relative to the run file. Backslashes part folders too, as on Windows."""
        name = self.get(key, kind=str)
        if "\0" in name:
            raise InputError(f"{self.path(key)} is not a file name.")
        return self.folder / name.replace("\\", "/")

    @contextmanager
    def blamed(self, key: str = "") -> Iterator[None]:
        """Errors from the library then say where in the file they arose."""
        try:
            yield
        except InputError as error:
            where = self.path(key).rstrip(".")
            raise InputError(str(error) if where in str(error) else f"In {where}: {error}") from None
