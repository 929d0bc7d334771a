"""Real tables in data files: sampled waveforms, output times and positions."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..model.waveforms import Sampled
from ..numerics.arrays import Array, Sparse
from .column_units import converted
from .document import Section
from .formats.detection import format_of
from .formats.spelling import real_field, unbracketed
from .formats.table import Table, is_count, parse_table
from .headers import COUNTER, Column, named_columns, unclear_columns, with_role, without_counters
from .matrices import inline_array
from .unit_names import ColumnName, readings

FILE_KEYS = ("file", "key", "decimal", "columns")

# The names of columns, for each role that they may have; see `headers.py`.
_TIME_ROLES = {"time": r"t|times?\w*|\w*time|zeit|temps|tiempo|tempo|seconds?|sec"}
_WAVEFORM_ROLES = {
    **_TIME_ROLES,
    "value": r"values?|val|y|[uv]\w?|\w*(bias|gate|volts?|voltage|potential)\w*|"
    r"ampl?(itude)?|signal|pulse|ch(annel)?\d|spannung|energy",
}
_AXIS = r"(pos|position|coord|r)?{}(pos|position|coord|nm|a|å|angstrom|um|µm|m)?"
_POSITION_ROLES = {
    **{axis: _AXIS.format(axis) for axis in "xyz"},
    "site": r"site|orbital|atom|node|i",
    "polar": r"r|rho|radius|phi|theta|angle",  # recognised so that they are not taken for x and y
}
# A unit of length at the end of a name in lower case.
_LENGTH_UNIT = re.compile(r"[\W_xyz]([pnuµμmc]?m|[aåÅ]|[aå]ng\w*|bohrs?|a_?0|\w*met[er]{2}s?)\W*$")
# Words with which an instrument states the spacing of its samples.
_SAMPLING = re.compile(r"(?i)incr|interval|sampl|rate|period|delta|\bdt\b|time ?base|resolution")


def _read_table(section: Section, widths: Sequence[int]) -> Table:
    """Return the real table in the file that a section names.

    Unless its columns have names, it must have one of the `widths`, if need be after it is transposed.
    """
    file = section.data_file()
    if form := format_of(file):
        if form.name == "market":
            raise InputError(f"{file.path} is in Matrix Market format, which serves only for matrices.")
        return _as_table(Table(file.path, form.read(file)), section, widths)
    text = unbracketed(file.text)
    if "columns" in section:
        return parse_table(file.path, text, [len(section.get("columns", kind=list))], file.decimal)
    try:
        return parse_table(file.path, text, widths, file.decimal)
    except InputError as refusal:
        try:
            table = parse_table(file.path, text, None, file.decimal)
        except InputError:
            raise refusal from None
        # Decimal commas that are taken for delimiters can double a row, so only longer rows are series.
        rows, columns = table.values.shape
        if rows not in widths or columns <= 2 * max(widths):
            raise
    return _as_table(table, section, widths)


def _as_table(stored: Table, section: Section, widths: Sequence[int]) -> Table:
    """Return an array of any shape and type as a table of floats, with one row for each sample.

    The fields of an array of records become its columns, and their names its header.
    """
    array = stored.values
    names = array.dtype.names or ()
    if names:
        array = np.column_stack([array[name] for name in names])
    _require_real_table(stored.path, array)
    array = array.reshape(len(np.atleast_1d(array)), -1).astype(float)
    if not names and "columns" not in section and array.shape[1] not in widths:
        if len(array) not in widths:
            needed = " or ".join(map(str, widths))
            raise InputError(f"{stored.path} has shape {array.shape}, but needs {needed} a row.")
        array = array.T
    return Table(stored.path, array, above=[*stored.above, ",".join(names)])


def _require_real_table(path: Path, array: Array | Sparse) -> None:
    """Refuse an array unless it is dense, real and finite, with at most two dimensions and some numbers."""
    is_real_table = not sparse.issparse(array) and array.dtype.kind in "iuf" and array.ndim <= 2
    if not is_real_table or not array.size or not np.isfinite(array).all():
        raise InputError(f"{path} must hold a table of finite real numbers.")


def _time_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that are named as times, or else those that have a unit of time."""
    return with_role(columns, "time") or [column for column in columns if column.parts.units("time")]


def _increasing_times(column: Column, section: Section, table: Table) -> Array:
    """Return a column of times in the units of the run file, and refuse it unless they increase."""
    times = converted(column, "time", section, table)
    steps_back = np.flatnonzero(np.diff(times) <= 0)
    if len(steps_back):
        raise InputError(
            f"The times must be increasing, but that on {table.place(steps_back[0] + 1)} is not."
        )
    return times


def read_sampled(section: Section) -> Sampled:
    """Return the waveform in a file of times and values. Without names, the times are the first column."""
    table = _read_table(section, [2])
    all_columns = named_columns(table, section, _WAVEFORM_ROLES)
    columns = without_counters(all_columns, needed=2)
    named_times = _time_columns(columns)
    time = named_times[0] if named_times else columns[0]
    others = [column for column in columns if column is not time]
    values = others if len(others) == 1 else with_role(others, "value")

    time_is_clear = len(named_times) == 1 if named_times else len(columns) == 2 and time.role != "value"
    if not time_is_clear or len(values) != 1:
        example = ["time", "value"] + ["skip"] * (len(all_columns) - 2)
        raise unclear_columns(table, all_columns, "it is not clear which are the time and the value", example)
    if not named_times and is_count(time.values):
        if clock := _oscilloscope_clock(table):
            start, increment = clock
            seconds = start + increment * (time.values - time.values[0])
            time = Column(seconds, "time", parts=ColumnName(marked=("s",)))
        elif time.role == COUNTER or _mentions_sampling(table):
            cause = "its first column may count samples instead of time (time_unit gives their spacing)"
            raise unclear_columns(table, all_columns, cause, ["time", "value"])
    return Sampled(_increasing_times(time, section, table), converted(values[0], "energy", section, table))


def _mentions_sampling(table: Table) -> bool:
    """Return whether a line above the table, other than a comment, seems to give the spacing of samples."""
    settings = [line for line in table.above if not line.startswith(("#", "%", "!"))]
    return any(_SAMPLING.search(line) and re.search(r"\d", line) for line in settings)


def _oscilloscope_clock(table: Table) -> tuple[float, float] | None:
    """Return the "Start" and the "Increment", in seconds, that an oscilloscope gives above its samples.

    Each has its number beside it or below it. Returns None if one is missing, or may be in another unit.
    """
    delimiter = r"[;\t]" if re.search(r"[;\t]", "".join(table.above)) else ","
    rows = [[field.strip(' "').lower() for field in re.split(delimiter, line)] for line in table.above]
    units = [unit for row in rows for field in row for unit in readings(field)]
    if any(unit.dimension == "time" and unit.symbol != "s" for unit in units):
        return None
    found = {}
    for row, below in pairwise([*rows, []]):
        for k, field in enumerate(row):
            neighbours = map(real_field, [*row[k + 1 : k + 2], *below[k : k + 1]])
            numbers = [number for number in neighbours if number is not None]
            if field in ("start", "increment") and numbers:
                found[field] = numbers[0]
    return (found["start"], found["increment"]) if len(found) == 2 else None


def read_listed_times(parent: Section, key: str) -> Array:
    """Return the times in the file that a key names."""
    section = parent.table_or_file(parent.get(key), parent.path(key), (*FILE_KEYS, "time_unit"))
    table = _read_table(section, [1])
    all_columns = named_columns(table, section, _TIME_ROLES)
    columns = without_counters(all_columns, needed=1)
    times = columns if len(columns) == 1 else _time_columns(columns)
    if len(times) != 1:
        example = ["time"] + ["skip"] * (len(all_columns) - 1)
        raise unclear_columns(table, all_columns, "it is not clear which holds the times", example)
    return _increasing_times(times[0], section, table)


def read_positions(device: Section) -> Array | None:
    """Return the positions (orbitals, axes) of the device, inline or from a file, or None if it has none."""
    value, name = device.get("positions", None), device.path("positions")
    if value is None:
        return None
    if not isinstance(value, (str, dict)):
        return inline_array(device, value, name).real
    section = device.table_or_file(value, name, FILE_KEYS)
    table = _read_table(section, [1, 2, 3])
    columns = named_columns(table, section, _POSITION_ROLES)
    axes = [column for axis in "xyz" for column in with_role(columns, axis)]
    numbering = with_role(columns, "site", COUNTER)
    if not axes:  # all columns are axes, except for a first one that numbers the rows
        numbering = numbering[:1] if len(columns) > 1 and columns[0].role != "site" else []
        axes = columns[len(numbering) :]

    roles = [axis.role for axis in axes if axis.role]
    if len(axes) > 3 or "polar" in roles or len(set(roles)) < len(roles):
        raise unclear_columns(table, columns, "positions are x, y and z", ["x", "y"])
    units = [_LENGTH_UNIT.search((axis.name or "").lower()) for axis in axes]
    if len({unit[1] for unit in units if unit}) > 1:
        raise InputError(
            f"The positions in {table.path} are in several units; give all axes in the same one."
        )
    positions = np.column_stack([axis.values for axis in axes])
    return positions[_site_order(numbering[-1], table, columns)] if numbering else positions


def _site_order(numbering: Column, table: Table, columns: list[Column]) -> Array:
    """Return the order of rows that sorts them by their numbers.

    Rows are moved only by a column that names sites and counts through all of them. A mere index that is out
    of order may or may not number the sites, so it is refused.
    """
    order = np.argsort(numbering.values, kind="stable")
    is_sorted = (np.diff(order) == 1).all()
    if not is_sorted and not (numbering.role == "site" and is_count(numbering.values[order])):
        cause = "its rows are not in the order of their numbers"
        raise unclear_columns(table, columns, cause, ["site", "x", "y"])
    return order
