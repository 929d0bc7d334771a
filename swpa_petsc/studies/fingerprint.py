"""Names the stored result of a point after all that decides its numbers.

Matrices and built-in waveforms count as they are. A Python function counts in two ways that back each
other up: by its values at many times, which can miss a short pulse, and by its code and the data that it
refers to, which can miss a file that it reads. Two names for one input only cost a second run.
"""

import hashlib
import numbers
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .._version import __version__
from ..bases.problem import Problem
from ..model import loop_guess
from ..numerics.arrays import Array

_SAMPLES_PER_TIME = 20  # in 1/hopping
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 20_000
_PACKAGE = __name__.split(".")[0]


def fingerprint(point: Mapping[str, Any], problem: Problem, times: Array) -> str:
    """Sixteen hexadecimal digits for the keywords `point` of `simulate`, of which `problem` was made."""
    count = np.clip(
        _SAMPLES_PER_TIME * times[-1] * problem.system.energy_unit, _FEWEST_SAMPLES, _MOST_SAMPLES
    )
    instants = np.linspace(0, times[-1], int(count))
    # Single precision hides the last bits, in which processors differ.
    parts: list[Any] = [
        [__version__, problem.describe(), times, problem.region.coefficients(instants).astype(np.float32)]
    ]
    if problem.loop:
        parts.append(loop_guess.fingerprint(problem.loop, instants).astype(np.float32))
    system = point["system"]
    holders = [[lead.bias for lead in system.leads], system.drives, point.get("feedback")]
    digest = hashlib.sha256()
    for piece in (*(piece for part in parts for piece in _as_bytes(part)), *_users_functions(holders)):
        digest.update(piece)
    return digest.hexdigest()[:16]


def _as_bytes(value: Any) -> Iterator[bytes]:
    """The bytes of nested plain data."""
    if isinstance(value, (dict, list, tuple)):
        yield b"["
        for item in value.items() if isinstance(value, dict) else value:
            yield from _as_bytes(item)
        yield b"]"
    else:  # adding 0 turns −0.0 into 0.0
        yield np.asarray(value + 0).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _users_functions(root: Any) -> Iterator[bytes]:
    """The code of every function that `root` holds, and all numbers and texts that those refer to."""
    pending, seen = [(root, False)], {}
    while pending:
        value, in_function = pending.pop()
        if isinstance(value, (numbers.Number, str, bytes)):
            yield repr(value).encode() * in_function
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield value.tobytes() if in_function else b""
        elif isinstance(value, (ModuleType, np.ufunc)):
            yield value.__name__.encode()
        elif id(value) not in seen:
            seen[id(value)] = value  # held, so that its id is not given out again
            in_function |= callable(value) and not _is_ours(value)
            pending += [(part, in_function) for part in _parts(value)]


def _parts(value: Any) -> list[Any]:
    """What an object refers to. The globals of this package, NumPy and SciPy hold no input."""
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        parts: list[Any] = [value.__code__, value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                parts.append(cell.cell_contents)
        if (value.__module__ or "").split(".")[0] not in (_PACKAGE, "numpy", "scipy"):
            names = list(_names_in(value.__code__))
            named = [value.__globals__.get(name) for name in names]
            # A module or a class may hold settings, as in `settings.height`.
            spaces = [vars(space) for space in named if isinstance(space, (ModuleType, type))]
            settings = [space.get(name) for space in spaces for name in names]
            parts += [*named, *(setting for setting in settings if not callable(setting))]
        return parts
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, dict):
        return [*value.keys(), *value.values()]
    if isinstance(value, (list, tuple, np.ndarray)):
        return list(value.flat if isinstance(value, np.ndarray) else value)
    if isinstance(value, type):
        return []
    method = None if _is_ours(value) else vars(type(value)).get("__call__")
    # Kwant's lattices keep their hash, which differs from process to process.
    return [method, *(part for name, part in getattr(value, "__dict__", {}).items() if name != "hash")]


def _is_ours(value: Any) -> bool:
    return type(value).__module__.split(".")[0] == _PACKAGE


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and attributes that some code uses, with those of the functions defined in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
