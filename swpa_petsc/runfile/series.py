"""Real tables in files: waveforms, output times and positions."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..model.waveforms import Sampled
from ..numerics.arrays import Array
from .binary import binary_kind, read_binary
from .column_units import scaled
from .document import Section
from .headers import (
    COUNTER,
    Column,
    is_count,
    named_columns,
    unclear,
    with_role,
    without_counters,
)
from .market import is_octave, read_octave
from .matrices import inline
from .spelling import REAL, real_field, unbracketed
from .table import Table, parse_table
from .text import read_text
from .unit_names import Name, readings

FILE_KEYS = ("file", "key", "decimal", "columns")
_TIME = r"t|times?\w*|\w*time|zeit|temps|tiempo|tempo|seconds?|sec"
_VALUE = (
    r"values?|val|y|[uv]\w?|\w*(bias|gate|volts?|voltage|potential)\w*|"
    r"ampl?(itude)?|signal|pulse|ch(annel)?\d|spannung|energy"
)
_LENGTH = r"[\W_xyz]([pnuµμmc]?m|[aåÅ]|[aå]ng\w*|bohrs?|a_?0|\w*met[er]{2}s?)\W*$"
_PLACE = {
    **{
        axis: rf"(pos|position|coord|r)?{axis}(pos|position|coord|nm|a|å|angstrom|um|µm|m)?" for axis in "xyz"
    },
    "site": r"site|orbital|atom|node|i",
    "polar": r"r|rho|radius|phi|theta|angle",
}


def _file_section(parent: Section, key: str, more: Sequence[str] = ()) -> Section:
    value = parent.get(key)
    return parent.table(
        {"file": value} if isinstance(value, str) else value, parent.path(key), (*FILE_KEYS, *more)
    )


def _read(section: Section, widths: Sequence[int]) -> Table:
    """A table whose rows are lists of `widths` numbers, or one that is so once transposed."""
    path, key = section.file("file"), section.get("key", None, str)
    above: Sequence[str] = []
    kind = binary_kind(path)
    if not kind and not is_octave(text := read_text(path)):
        text, decimal = unbracketed(text), section.choice("decimal", (".", ","), None)
        if "columns" in section:
            return parse_table(path, text, (len(section.get("columns", kind=list)),), decimal)
        try:
            return parse_table(path, text, widths, decimal)
        except InputError as refusal:
            try:
                _, array, _, above = parse_table(path, text, None, decimal)
            except InputError:
                raise refusal from None
            if len(array) not in widths or array.shape[1] <= 2 * max(widths):
                raise
    else:
        array = read_binary(path, kind, key) if kind else read_octave(path, text, key)
    names = array.dtype.names or ()
    array = np.column_stack([array[name] for name in names]) if names else array
    if (
        sparse.issparse(array)
        or array.dtype.kind not in "iuf"
        or array.ndim > 2
        or not array.size
        or not np.isfinite(array).all()
    ):
        raise InputError(f"{path} must hold a table of finite real numbers.")
    array = array.reshape(len(np.atleast_1d(array)), -1).astype(float)
    if not names and "columns" not in section and array.shape[1] not in widths:
        if len(array) not in widths:
            raise InputError(
                f"{path} has shape {array.shape}, but needs {' or '.join(map(str, widths))} a row."
            )
        array = array.T
    return Table(path, array, above=[*above, ",".join(names)])


def _time_columns(columns: list[Column]) -> list[Column]:
    return with_role(columns, "time") or [column for column in columns if column.may_be("time")]


def _require_increasing(times: Array, table: Table) -> Array:
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(f"The times must be increasing, but that on {table.place(k + 1)} is not.")
    return times


def read_sampled(section: Section) -> Sampled:
    """`section` has the FILE_KEYS, `unit` and `time_unit`."""
    table = _read(section, (2,))
    everything = named_columns(table, section, {"time": _TIME, "value": _VALUE})
    columns, example = without_counters(everything, 2), ["time", "value"]
    named = _time_columns(columns)
    time = named[0] if named else columns[0]
    others = [column for column in columns if column is not time]
    values = others if len(others) == 1 else with_role(others, "value")
    if len(named) > 1 or len(values) != 1 or not named and (len(others) > 1 or time.role == "value"):
        example += ["skip"] * (len(everything) - 2)
        raise unclear(table, everything, "it is not clear which are the time and the value", example)
    if not named and is_count(time.values) and (clock := _sample_clock(table)):
        time = Column(clock[0] + clock[1] * (time.values - time.values[0]), "time", parts=Name(marked=("s",)))
    elif not named and is_count(time.values) and (time.role == COUNTER or _mentions_clock(table)):
        raise unclear(
            table,
            everything,
            "its first column may count samples instead of time (time_unit gives their spacing)",
            example,
        )
    times = _require_increasing(scaled(time, "time", section, table), table)
    return Sampled(times, scaled(values[0], "energy", section, table))


def _mentions_clock(table: Table) -> bool:
    words = r"(?i)incr|interval|sampl|rate|period|delta|\bdt\b|time ?base|resolution"
    return any(
        re.search(words, line) and re.search(r"\d", line) and line[:1] not in "#%!" for line in table.above
    )


def _sample_clock(table: Table) -> tuple[float, float] | None:
    """An oscilloscope's "Start" and "Increment", each with its number beside it or below it."""
    delimiter = r"[;\t]" if re.search(r"[;\t]", "".join(table.above)) else ","
    rows = [[field.strip(' "').lower() for field in re.split(delimiter, line)] for line in table.above]
    if any(
        unit.dimension == "time" and unit.symbol != "s"
        for row in rows
        for field in row
        for unit in readings(field)
    ):
        return None  # the two numbers may not be in seconds
    found = {}
    for row, below in zip(rows, [*rows[1:], []]):
        for k, field in enumerate(row):
            near = [text for text in (*row[k + 1 : k + 2], *below[k : k + 1]) if REAL["."].fullmatch(text)]
            if field in ("start", "increment") and near:
                found[field] = real_field(near[0], ".") or 0.0
    return (found["start"], found["increment"]) if len(found) == 2 else None


def read_listed_times(parent: Section, key: str) -> Array:
    section = _file_section(parent, key, ["time_unit"])
    table = _read(section, (1,))
    everything = named_columns(table, section, {"time": _TIME})
    columns = without_counters(everything, 1)
    times = columns if len(columns) == 1 else _time_columns(columns)
    if len(times) != 1:
        example = ["time"] + ["skip"] * (len(everything) - 1)
        raise unclear(table, everything, "it is not clear which holds the times", example)
    return _require_increasing(scaled(times[0], "time", section, table), table)


def read_positions(parent: Section) -> Array | None:
    value = parent.get("positions", None)
    if not isinstance(value, (str, dict)):
        return None if value is None else inline(parent, value, parent.path("positions")).real
    section = _file_section(parent, "positions")
    table = _read(section, (1, 2, 3))
    everything = named_columns(table, section, _PLACE)
    axes = [column for axis in "xyz" for column in with_role(everything, axis)]
    labels = [column for column in everything if column.role in ("site", COUNTER)]
    if not axes:
        labels = labels[:1] if len(everything) > 1 and everything[0].role != "site" else []
        axes = everything[len(labels) :]
    if (
        with_role(axes, "polar")
        or len(axes) > 3
        or len({c.role for c in axes if c.role}) < sum(bool(c.role) for c in axes)
    ):
        raise unclear(table, everything, "positions are x, y and z", ["x", "y"])
    lengths = [re.search(_LENGTH, (column.name or "").lower()) for column in axes]
    if len({length[1] for length in lengths if length}) > 1:
        raise InputError(
            f"The positions in {table.path} are in several units; give all axes in the same one."
        )
    positions = np.column_stack([column.values for column in axes])
    for label in labels[-1:]:
        order = np.argsort(label.values, kind="stable")
        if (np.diff(order) != 1).any():
            if label.role != "site" or not is_count(label.values[order]):
                raise unclear(
                    table, everything, "its rows are not in the order of their numbers", ["site", "x", "y"]
                )
            positions = positions[order]
    return positions
