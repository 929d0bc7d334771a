"""Classical equations that read observables and set terms of the Hamiltonian:

    d state/dt = rate(t, state, measured),    bias or drive = function(t, state, measured).

`Feedback` takes such functions from the user. It and the ready-made circuits, spins and mean fields are all
a `Coupling`, which hands its `Equations` to the run. `loop.py` joins those of a run into one set.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from copy import copy
from functools import lru_cache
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
from .lists import as_list, real_array
from .matrices import as_hermitian, describe_matrix, require_shape
from .observable import Observable
from .system import System
from .waveforms import Step, Waveform

__all__ = ["Feedback"]

Function = Callable[[float, Array, Array], Any]  # of (t, state, measured)

_KEPT_VALUES = 64  # of a waveform: more than the nodes of a step, which are asked for again and again


class NotFinite(InputError):
    """A function returned NaN or infinity."""


class CheckedFunction(NamedTuple):
    """A function that must return `size` real numbers. Errors call it by its `name`."""

    function: Function
    name: str
    size: int = 1

    def __call__(self, time: float, state: Array, measured: Array) -> Array | float:
        """Return the checked value: a number if `size` is 1. The function gets copies of the arrays."""
        given = call_user(self.function, f"{self.name} at t = {time:g}", time, state.copy(), measured.copy())
        if self.size == 1 and isinstance(given, float) and math.isfinite(given):
            return given  # this runs in every right-hand side, so the usual case is kept short
        try:
            values = np.asarray(given)
        except ValueError:  # a ragged list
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
        """Return the values (times, size). They are checked together, and singly only if one is amiss."""
        with suppress(Exception):
            # Copied at once, since a function may fill the same list or array again.
            values = np.array(
                [copy(self.function(*call)) for call in zip(times, states.copy(), measured.copy())]
            )
            if values.dtype.kind == "f" and values.ndim <= 2 and np.isfinite(values).all():
                return values.reshape(len(times), self.size)
        return np.reshape([self(*call) for call in zip(times, states, measured)], (len(times), self.size))


class FedTerms(Drive):
    """Terms of H in a device of so many `orbitals`, whose `size` coefficients a feedback sets.

    As a drive of the system they are 0 at all times; the feedback adds its values during the run.
    """

    def __init__(self, entries: Entries, size: int, orbitals: int) -> None:
        total = sparse.csr_matrix((entries.values, (entries.rows, entries.columns)), (orbitals, orbitals))
        super().__init__(Step(0.0), total)
        self._entries, self.size = entries, size

    @classmethod
    def of(cls, matrices: Sequence[Sparse]) -> "FedTerms":
        """Return one term for each of these matrices."""
        parts = [matrix.tocoo() for matrix in matrices]
        rows, columns, values = map(np.concatenate, zip(*((m.row, m.col, m.data) for m in parts)))
        terms = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        return cls(Entries(rows, columns, terms, values), len(parts), parts[0].shape[0])

    def entries(self) -> Entries:
        return self._entries

    def coefficients(self, times: Array) -> Array:
        return np.zeros((len(times), self.size))


class Variable(NamedTuple):
    """A classical variable, and its column in `result.feedback`."""

    start: float  # its value at t = 0
    label: str = ""
    unit: str = "1"
    scale: float = 1.0  # the size against which its error is measured
    largest_scale: float = 0.0  # up to which `scale` may grow, if it was only a guess


class Equations(NamedTuple):
    """A coupling, checked against one system."""

    watch: Sequence[Observable]  # whose values the functions get as `measured`
    description: Tree  # what a resumed run must find unchanged
    variables: Sequence[Variable] = ()
    rate: CheckedFunction | None = None  # gives the time derivatives of all variables
    biases: Sequence[tuple[int, CheckedFunction]] = ()  # each with the number of its lead
    drives: Sequence[tuple[FedTerms, CheckedFunction]] = ()
    static: Sparse | None = None  # a matrix that is added to the device, also in the initial state
    kinks: Iterable[float] = ()  # times that a step must not cross
    opaque: bool = False  # whether its functions may have further jumps and pulses, at unknown times
    relative: bool = False  # whether `measured` counts from its values at t = 0
    limit: float | None = None  # the energy beyond which a term has run away; None for the default


class Coupling(ABC):
    """What `simulate` takes as `feedback`."""

    @abstractmethod
    def equations(self, system: System) -> Equations:
        """Return the equations in the form in which a run takes them.

        Parameters
        ----------
        system : System
            The system on which they act. An `InputError` says if they do not fit it.

        Returns
        -------
        Equations
            The watched observables, the variables, and the checked functions.
        """


class Feedback(Coupling):
    """Classical variables that read observables, and set biases and drives from t = 0 on.

    Every function takes ``(t, state, measured)``: the time, the array of the variables, and the array of the
    values of `watch`. It must depend on these alone, since it is called at trial times in no fixed order.
    The electrons start in equilibrium without the feedback.

    Parameters
    ----------
    watch : iterable of Observable, optional
        The observables whose values come as ``measured``. A variance cannot be among them.
    state : array_like, shape (variables,), optional
        The real variables at t = 0. There may be none.
    rate : callable, optional
        Returns the time derivatives of the variables, shape (variables,). A `state` needs it.
    biases : mapping of int to callable, optional
        For each of these leads, a function that returns an energy. It is added to the lead's own bias.
    drives : iterable of (callable, matrix), optional
        Each function returns a real factor on its Hermitian matrix, of shape (device orbitals, device
        orbitals). The product is added to the device.
    labels : iterable of str, optional
        The names of the variables, for the columns of ``result.feedback``.
    scales : array_like, shape (variables,), optional
        The sizes against which the variables' errors are measured; give them for variables far below 1. The
        default is the smaller of 1 and the lead hopping, and rises towards the larger if a variable needs it.
    limit : float, optional
        The energy at which a bias or drive has run away, which ends the run. The default is 100 times the
        largest energy of a lead.

    See Also
    --------
    RC, RLC, ClassicalSpin, Hartree : Ready-made equations.

    Examples
    --------
    A source of 0.2 charges a capacitor on lead 0 through a resistor that equals the wire's h/2e² = π.

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.0]], [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    >>> rc = swpa.Feedback(
    ...     watch=[swpa.LeadCurrent(0)],
    ...     state=[0.0],
    ...     rate=lambda t, state, measured: [(0.2 - state[0]) / np.pi + measured[0]],
    ...     biases={0: lambda t, state, measured: state[0]},
    ... )
    >>> swpa.simulate(wire, [12], feedback=rc, tol=1e-2).feedback.round(2)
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
        if self.scales is None:
            # A variable is most likely a pure number or an energy. Its rate shows if it is the larger.
            scales = [sorted((1.0, system.energy_unit))] * count
        else:
            scales = [[scale, scale] for scale in self.scales]
        variables = [
            Variable(start, label, scale=least, largest_scale=most)
            for start, label, (least, most) in zip(self.state, self.labels or [""] * count, scales)
        ]
        rate = CheckedFunction(self.rate, "the feedback's rate", count) if self.rate and count else None
        biases = [
            (k, CheckedFunction(bias, f"the feedback's biases[{k}]")) for k, bias in self.biases.items()
        ]
        drives = [
            (FedTerms.of([matrix]), CheckedFunction(function, f"the feedback's drives[{k}]"))
            for k, (function, matrix) in enumerate(self.drives)
        ]
        description = {
            "kind": "feedback",
            "state": self.state,
            "biases": np.array(list(self.biases), np.int64),
            "drives": [describe_matrix(matrix) for _, matrix in self.drives],
        }
        return Equations(
            self.watch, description, variables, rate, biases, drives, opaque=True, limit=self.limit
        )


def as_function(waveform: Waveform) -> Callable[[float], float]:
    """Return a fast function for single times from t = 0 on. A user's own may change, so is not cached."""
    if type(waveform) is Step and waveform.start <= 0:
        return lambda time: waveform.amplitude
    return waveform if any_opaque(waveform) else lru_cache(_KEPT_VALUES)(waveform.__call__)


def kinks_of(*waveforms: Waveform) -> Array:
    """Return the times at which any of the waveforms is known not to be smooth, or marks a pulse."""
    return np.concatenate([waveform._kinks() for waveform in waveforms])


def any_opaque(*waveforms: Waveform) -> bool:
    """Return whether any of the waveforms holds a user's function, whose kinks are not known."""
    return any(waveform._opaque for waveform in waveforms)


def _numbers(values: Any, name: str) -> Array:
    """Return a checked array of real numbers, which may be empty."""
    empty = isinstance(values, Sized) and getattr(values, "ndim", 1) == 1 and not len(values)
    return np.empty(0) if empty else real_array(values, name)


def _function(function: Any, name: str) -> Function:
    """Return the function, or refuse what cannot take (t, state, measured), such as a waveform."""
    if not callable(function) or isinstance(function, (type, Waveform)):
        raise InputError(
            f"The feedback's {name} must be a function of (t, state, measured), not {function!r}."
        )
    checked: Function = function
    return checked


def _drive(drive: Any, k: int) -> tuple[Function, Sparse]:
    """Return the checked function and matrix of drive number `k`."""
    if not isinstance(drive, (tuple, list)) or len(drive) != 2:
        raise InputError(f"The feedback's drive {k} must be a pair (function, matrix).")
    matrix = as_hermitian(drive[1], f"The matrix of the feedback's drive {k}")
    return _function(drive[0], f"drives[{k}]"), matrix
