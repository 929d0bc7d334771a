"""Classical equations that read observables and set terms of the Hamiltonian."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, real_number, whole_number
from ..numerics.arrays import Array, Sparse, Tree
from . import charges
from .drives import Drive, Entries
from .functions import call_user
from .keywords import explaining_keywords
from .matrices import as_hermitian, describe_matrix, require_shape
from .observables import Observable
from .system import System, as_list
from .waveforms import Step, Waveform, real_array

__all__ = ["Feedback"]

Function = Callable[[float, Array, Array], Any]  # of (t, state, measured)


class NotFinite(InputError):
    """A function returned NaN or infinity."""


class Rule(NamedTuple):
    """A function that must return `size` real numbers, and what errors call it."""

    function: Function
    name: str
    size: int = 1

    def __call__(self, time: float, state: Array, measured: Array) -> Array | float:
        given = call_user(self.function, f"{self.name} at t = {time:g}", time, state.copy(), measured.copy())
        if self.size == 1 and isinstance(given, float) and math.isfinite(given):
            return given  # this runs in every right-hand side, so the usual case is kept short
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.array([None])
        if values.dtype.kind == "c" and not values.imag.any():
            values = values.real
        if values.dtype.kind not in "biuf" or values.size != self.size or values.ndim > 1:
            wanted = "one real number" if self.size == 1 else f"{self.size} real numbers"
            raise InputError(
                f"The function for {self.name} returned the wrong shape or type at t = {time:g}: "
                f"it must give {wanted}, but gave {given!r}."
            )
        if not math.isfinite(sum(values.ravel().tolist())):
            raise NotFinite(f"The function for {self.name} returned NaN or infinity at t = {time:g}.")
        return values.ravel() if self.size > 1 else float(values.item())

    def at(self, times: list[float], states: Array, measured: Array) -> Array:
        """At many times, (times, size). Checked all at once, and one by one only if something is amiss."""
        with suppress(Exception):
            # Copied at once, since a function may fill the same list or array again.
            values = np.array(
                [copy(self.function(*call)) for call in zip(times, states.copy(), measured.copy())]
            )
            if values.dtype.kind == "f" and values.ndim <= 2 and np.isfinite(values).all():
                return values.reshape(len(times), self.size)
        return np.reshape([self(*call) for call in zip(times, states, measured)], (len(times), self.size))


class FedTerms(Drive):
    """Terms of H whose `size` coefficients are 0 unless a feedback sets them."""

    def __init__(self, entries: Entries, size: int, orbitals: int) -> None:
        total = sparse.csr_matrix((entries.values, (entries.rows, entries.columns)), (orbitals, orbitals))
        super().__init__(Step(0.0), total)
        self._entries, self.size = entries, size

    @classmethod
    def of(cls, matrices: Sequence[Sparse]) -> "FedTerms":
        parts = [matrix.tocoo() for matrix in matrices]
        rows, columns, values = map(np.concatenate, zip(*((m.row, m.col, m.data) for m in parts)))
        terms = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        return cls(Entries(rows, columns, terms, values), len(parts), parts[0].shape[0])

    def entries(self) -> Entries:
        return self._entries

    def coefficients(self, times: Array) -> Array:
        return np.zeros((len(times), self.size))


class Variable(NamedTuple):
    start: float
    label: str = ""
    unit: str = "1"
    scale: float = 1.0  # the size against which its error is measured
    largest_scale: float = 0.0  # up to which `scale` may grow, if it was only a guess


class Equations(NamedTuple):
    """A coupling, checked against one system."""

    watch: Sequence[Observable]
    description: Tree  # what a resumed run must find unchanged
    variables: Sequence[Variable] = ()
    rate: Rule | None = None
    biases: Sequence[tuple[int, Rule]] = ()
    drives: Sequence[tuple[FedTerms, Rule]] = ()
    static: Sparse | None = None  # belongs to the device, also in the initial state
    kinks: Iterable[float] = ()  # times that a step must not cross
    opaque: bool = False  # whether its functions may have further jumps and pulses, at unknown times
    relative: bool = False  # whether `measured` counts from its values at t = 0
    limit: float | None = None  # the energy beyond which a term has run away; None for the default


class Coupling(ABC):
    """What `simulate` takes as `feedback`."""

    @abstractmethod
    def equations(self, system: System) -> Equations: ...


class Feedback(Coupling):
    """Classical variables that read the observables in `watch`, and set biases and drives from t = 0 on.

    Every function takes `(t, state, measured)`: the time, the variables, and the values of `watch`.
    `state` holds the variables at t = 0, and `rate` returns their time derivatives. `biases` maps
    leads to functions, which add to a lead's own bias; `drives` are pairs (function, device matrix).

    `labels` name the columns of `result.feedback`. `scales` are the sizes against which the variables'
    errors are measured; give them if these are far below 1. A bias or drive has run away once it
    exceeds the energy `limit`, by default 100 times the largest energy of a lead.

    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.0]], [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    >>> rc = Feedback(
    ...     watch=[swpa.LeadCurrent(0)],
    ...     state=[0.0],
    ...     rate=lambda t, state, measured: [(0.2 - state[0]) / np.pi + measured[0]],
    ...     biases={0: lambda t, state, measured: state[0]},
    ... )
    >>> swpa.simulate(wire, [20], feedback=rc, tol=1e-3).feedback.round(2)
    array([[0.1]])
    """

    @explaining_keywords
    def __init__(
        self,
        watch: Iterable[Observable] = (),
        state: ArrayLike = (),
        rate: Function | None = None,
        biases: Mapping[int, Function] | None = None,
        drives: Iterable[tuple[Function, Any]] = (),
        *,
        labels: Iterable[str] | None = None,
        scales: ArrayLike | None = None,
        limit: float | None = None,
    ) -> None:
        self.watch = as_list(watch, "watch")
        for observable in self.watch:
            if not isinstance(observable, Observable):
                raise InputError(f"watch must list observables such as LeadCurrent(0), not {observable!r}.")
            if getattr(observable, "all_energies", False):
                raise InputError("Feedback cannot watch a variance: it is given only mean values.")
        self.state = _numbers(state, "The values of state")
        if rate is None and len(self.state):
            raise InputError("A feedback with a state needs a rate, which returns its time derivatives.")
        self.rate = None if rate is None else _function(rate, "rate")
        if not isinstance(biases, Mapping | None):
            raise InputError("biases must map leads to functions, as in {0: lambda t, state, measured: …}.")
        self.biases = {
            whole_number(lead, "The number of a lead in biases"): _function(function, f"biases[{lead}]")
            for lead, function in (biases or {}).items()
        }
        self.drives = [_drive(drive, k) for k, drive in enumerate(as_list(drives, "drives"))]
        self.labels = None if labels is None else [str(label) for label in as_list(labels, "labels")]
        self.scales = None if scales is None else _numbers(scales, "The scales")
        for name, given in (("labels", self.labels), ("scales", self.scales)):
            if given is not None and len(given) != len(self.state):
                raise InputError(f"There are {len(given)} {name} for a state of length {len(self.state)}.")
        if self.scales is not None and (self.scales <= 0).any():
            raise InputError("The scales must be greater than 0.")
        self.limit = None if limit is None else real_number(limit, "limit", positive=True)

    def equations(self, system: System) -> Equations:
        for lead in self.biases:
            system.lead(lead)
        for k, (_, matrix) in enumerate(self.drives):
            name = f"The matrix of the feedback's drive {k}"
            require_shape(matrix, (system.size,) * 2, name)
            if system.charge is not None:
                charges.check_block(matrix, system.charge, system.doubled, name)
        count = len(self.state)
        labels = self.labels or [""] * count
        # A variable is most likely a pure number or an energy. Its rate will show if it is the larger one.
        guesses = [sorted((1.0, system.energy_unit))] * count
        scales = guesses if self.scales is None else [[scale, scale] for scale in self.scales]
        description = {
            "kind": "feedback",
            "state": self.state,
            "biases": np.array(list(self.biases), np.int64),
            "drives": [describe_matrix(matrix) for _, matrix in self.drives],
        }
        return Equations(
            self.watch,
            description,
            [Variable(start, label, "1", *scale) for start, label, scale in zip(self.state, labels, scales)],
            Rule(self.rate, "the feedback's rate", count) if self.rate and count else None,
            [(k, Rule(bias, f"the feedback's biases[{k}]")) for k, bias in self.biases.items()],
            [
                (FedTerms.of([matrix]), Rule(function, f"the feedback's drives[{k}]"))
                for k, (function, matrix) in enumerate(self.drives)
            ],
            opaque=True,
            limit=self.limit,
        )


def as_function(waveform: Waveform) -> Callable[[float], float]:
    """Its values from t = 0 on, one at a time. A constant then costs nothing."""
    if type(waveform) is Step and waveform.start <= 0:
        return lambda time: waveform.amplitude
    return waveform


def kinks_of(*waveforms: Waveform) -> Array:
    return np.concatenate([waveform._kinks() for waveform in waveforms])


def any_opaque(*waveforms: Waveform) -> bool:
    return any(waveform._opaque for waveform in waveforms)


def _numbers(values: Any, name: str) -> Array:
    empty = isinstance(values, Sized) and getattr(values, "ndim", 1) == 1 and not len(values)
    return np.empty(0) if empty else real_array(values, name)


def _function(function: Any, name: str) -> Function:
    if not callable(function) or isinstance(function, (type, Waveform)):
        raise InputError(
            f"The feedback's {name} must be a function of (t, state, measured), not {function!r}."
        )
    checked: Function = function
    return checked


def _drive(drive: Any, k: int) -> tuple[Function, Sparse]:
    if not isinstance(drive, (tuple, list)) or len(drive) != 2:
        raise InputError(f"The feedback's drive {k} must be a pair (function, matrix).")
    matrix = as_hermitian(drive[1], f"The matrix of the feedback's drive {k}")
    return _function(drive[0], f"drives[{k}]"), matrix
