"""Names the stored result of a sweep's point by a hash of all that decides its numbers.

Matrices and built-in waveforms enter the hash as they are. A Python function enters in two ways that back
each other up: by its values at many times, which can miss a short pulse, and by its code and the data that it
refers to, which can miss a file that it reads. Two names for one input only cost a second run, whereas one
name for two inputs would give a wrong number.

The folders of earlier sweeps are found by these names, so the bytes that are hashed must stay as they are.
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

_SAMPLES_PER_TIME = 20  # of each function, in 1/hopping: ten for a radian of the fastest electrons
_FEWEST_SAMPLES = 64  # however short the run
_MOST_SAMPLES = 20_000  # so that naming a long run stays quick
_DIGITS = 16  # hexadecimal ones; 64 bits make a chance collision in one folder negligible
_PACKAGE = __name__.split(".")[0]


def fingerprint(point: Mapping[str, Any], problem: Problem, times: Array) -> str:
    """Return the hash for the keywords `point` of `simulate`, from which `problem` and `times` were made."""
    wanted = _SAMPLES_PER_TIME * times[-1] * problem.system.energy_unit
    instants = np.linspace(0, times[-1], int(np.clip(wanted, _FEWEST_SAMPLES, _MOST_SAMPLES)))
    # Single precision hides the last bits, in which processors differ.
    coefficients = problem.region.coefficients(instants).astype(np.float32)
    pieces = list(_as_bytes([__version__, problem.describe(), times, coefficients]))
    if problem.loop:
        pieces += _as_bytes(loop_guess.fingerprint(problem.loop, instants).astype(np.float32))
    system = point["system"]
    pieces += _users_functions([[lead.bias for lead in system.leads], system.drives, point.get("feedback")])
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:_DIGITS]


def _as_bytes(value: Any) -> Iterator[bytes]:
    """Yield the bytes of nested dicts, lists, arrays and single values."""
    if isinstance(value, (dict, list, tuple)):
        yield b"["
        for item in value.items() if isinstance(value, dict) else value:
            yield from _as_bytes(item)
        yield b"]"
    else:  # adding 0 turns −0.0 into 0.0
        yield np.asarray(value + 0).tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _users_functions(root: Any) -> Iterator[bytes]:
    """Yield the code of every function that can be reached from `root`, and the data that it refers to.

    Numbers, texts and arrays that are reached through no function are left out, since the description of the
    problem has them.
    """
    pending = [(root, False)]  # each object, and whether the path to it has passed a function
    seen = {}
    while pending:
        value, in_function = pending.pop()
        if isinstance(value, (numbers.Number, str, bytes)):
            yield repr(value).encode() if in_function else b""
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield value.tobytes() if in_function else b""
        elif isinstance(value, (ModuleType, np.ufunc)):
            yield value.__name__.encode()
        elif id(value) not in seen:
            seen[id(value)] = value  # held, so that its id is not given out again
            in_function |= callable(value) and not _is_ours(value)
            pending += [(part, in_function) for part in _referents(value)]


def _referents(value: Any) -> list[Any]:
    """Return the objects that `value` refers to, as far as they may affect what a function returns."""
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        return _function_referents(value)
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


def _function_referents(function: FunctionType) -> list[Any]:
    """Return a function's code, its defaults, and the enclosed and global variables that it uses."""
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            parts.append(cell.cell_contents)
    if (function.__module__ or "").split(".")[0] in (_PACKAGE, "numpy", "scipy"):
        return parts  # their globals hold no input
    names = list(_names_in(function.__code__))
    named = [function.__globals__.get(name) for name in names]
    # A module or a class may hold settings, as in `settings.height`.
    spaces = [vars(space) for space in named if isinstance(space, (ModuleType, type))]
    settings = [space.get(name) for space in spaces for name in names]
    return [*parts, *named, *(setting for setting in settings if not callable(setting))]


def _is_ours(value: Any) -> bool:
    """Tell whether `value` is an instance of a class of this package."""
    return type(value).__module__.split(".")[0] == _PACKAGE


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and attributes that some code uses, and those of the functions defined in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
