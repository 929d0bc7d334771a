"""A classical spin that exchanges angular momentum with the electrons.

Its direction m obeys the Landau–Lifshitz–Gilbert equation. With the damping α and the effective field b,
that is solved for the derivative as dm/dt = (m × b − α m × (m × b))/(1 + α²). The exchange term of the
initial direction is part of the device, and the feedback sets only its change.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, real_number
from ..model.feedback import (
    CheckedFunction,
    Coupling,
    Equations,
    FedTerms,
    Variable,
    any_opaque,
    as_function,
    kinks_of,
)
from ..model.keywords import explaining_keywords
from ..model.lists import as_list, real_array
from ..model.observables import Operator
from ..model.system import DEVICE, System
from ..model.waveforms import as_waveform
from ..numerics.arrays import Array, Sparse

__all__ = ["ClassicalSpin"]

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class ClassicalSpin(Coupling):
    """A spin `length` · m, with |m| = 1, under the Landau–Lifshitz–Gilbert equation.

    It adds −`exchange` · m·σ to the device on `sites`, whose orbitals come in the order ↑, ↓, ↑, ↓, …
    The electrons start in equilibrium with m = `direction`. With ⟨σ⟩ summed over the sites,

        dm/dt = m × b − damping · m × dm/dt,   b = field + anisotropy (m·axis) axis + exchange ⟨σ⟩/length.

    ``result.feedback`` holds m. Give the spin to a run as ``feedback=``, and leave its term out of the
    device.

    Parameters
    ----------
    sites : iterable of orbitals or names
        The orbitals of the device that it acts on. The system needs ``spin=1``, or ``doubled=True``.
    exchange : float
        The exchange energy. If it is positive, the spin and the electrons tend to align.
    direction : array_like, shape (3,)
        m at t = 0. It is normalised.
    field : iterable of three floats or waveforms, default (0, 0, 0)
        The external field, as an angular frequency in the energy unit over ħ.
    length : float, default 1
        The spin's angular momentum in ħ. With ``inf`` it feels no torque from the electrons.
    damping : float, default 0
        Gilbert's dimensionless damping, beside the one that the electrons cause.
    anisotropy : float, default 0
        An angular frequency. If it is positive, `axis` is an easy axis.
    axis : array_like, shape (3,), default (0, 0, 1)
        The axis of the anisotropy. It is normalised.

    Examples
    --------
    A spin that feels only its field makes a quarter of a turn, clockwise about it.

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> one = np.eye(2)
    >>> site = swpa.System(0 * one, [swpa.Lead(0 * one, -one, -one)], spin=1)
    >>> spin = swpa.ClassicalSpin([0, 1], 0.5, direction=[1, 0, 1], field=[0, 0, 1], length=np.inf)
    >>> result = swpa.simulate(site, [np.pi / 2], feedback=spin, tol=1e-2)
    >>> result.feedback[0, 1:].round(3)
    array([-0.707,  0.707])
    """

    @explaining_keywords
    def __init__(
        self,
        sites: Iterable[Any],
        exchange: float,
        direction: ArrayLike,
        *,
        field: Iterable[Any] = (0.0, 0.0, 0.0),
        length: float = 1.0,
        damping: float = 0.0,
        anisotropy: float = 0.0,
        axis: ArrayLike = (0.0, 0.0, 1.0),
    ) -> None:
        self.sites = as_list(sites, "The spin's sites")
        self.exchange = real_number(exchange, "The exchange")
        self.direction = _unit_vector(direction, "direction")
        self.axis = _unit_vector(axis, "axis")
        self.field = [as_waveform(part, "the spin's field") for part in as_list(field, "The spin's field")]
        if len(self.field) != 3:
            raise InputError(f"The spin's field must have 3 components, not {len(self.field)}.")
        self.length = (
            length if length == math.inf else real_number(length, "The spin's length", positive=True)
        )
        self.damping = real_number(damping, "The damping", least=0)
        self.anisotropy = real_number(anisotropy, "The anisotropy")

    def _sigma(self, system: System) -> list[Sparse]:
        """Return the three components of σ, summed over the sites, as device matrices. A hole has −σ*."""
        if system.spin != (1 if system.charge is None else 0.5):
            raise InputError(
                "A classical spin needs spin among the orbitals: spin=1, or with charge doubled=True."
            )
        named = [orbital for name in self.sites for orbital in system.orbitals(name)]
        if not named or len(set(named)) < len(named) or any(orbital.lead != DEVICE for orbital in named):
            raise InputError("The spin's sites must name orbitals of the device, each once.")
        particles, holes = ([a.within for a in named if system.charge_of(a) == sign] for sign in (1, -1))
        if len(particles) % 2 or len(holes) != (0 if system.charge is None else len(particles)):
            more = "" if system.charge is None else ", and as many holes as particles"
            raise InputError(f"The spin's sites must have their orbitals in pairs ↑, ↓{more}.")
        pick = sparse.identity(system.size, format="csr")[particles + holes]
        components = []
        for pauli in map(sparse.csr_matrix, _PAULI):
            blocks = [pauli] * (len(particles) // 2) + [-pauli.conj()] * (len(holes) // 2)
            components.append(pick.T @ sparse.block_diag(blocks, "csr") @ pick)
        return components

    def equations(self, system: System) -> Equations:
        sigma = self._sigma(system)
        pull = system.spin * self.exchange / self.length
        field, axis = [as_function(part) for part in self.field], self.axis.tolist()

        def rate(time: float, state: Array, measured: Array) -> list[float]:
            m, along_axis = state.tolist(), self.anisotropy * float(state.dot(self.axis))
            b = [f(time) + along_axis * e + pull * s for f, e, s in zip(field, axis, measured.tolist())]
            precession = _cross(m, b)
            relaxation = _cross(m, precession)
            return [(p - self.damping * r) / (1 + self.damping**2) for p, r in zip(precession, relaxation)]

        def change(time: float, state: Array, measured: Array) -> Array:
            """Return m − m(0). m is normalised, so that the error of a step cannot change the exchange."""
            return np.asarray(state / math.sqrt(state.dot(state)) - self.direction)

        terms = [-self.exchange * part for part in sigma]
        numbers = ("exchange", "direction", "length", "damping", "anisotropy", "axis")
        description = {name: getattr(self, name) for name in numbers}
        description |= {"orbitals": sigma[2].nonzero()[0], "field": [part.describe() for part in self.field]}
        return Equations(
            [Operator(part) for part in sigma],
            {"kind": "spin", **description},
            [Variable(start, f"m_{name}") for start, name in zip(self.direction, "xyz")],
            CheckedFunction(rate, "the classical spin", 3),
            drives=[(FedTerms.of(terms), CheckedFunction(change, "the classical spin", 3))],
            static=sum(start * term for start, term in zip(self.direction, terms)),
            kinks=kinks_of(*self.field),
            opaque=any_opaque(*self.field),
            limit=math.inf,
        )


def _cross(a: list[float], b: list[float]) -> list[float]:
    """Return a × b. NumPy's product would take longer than all the rest of a right-hand side."""
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def _unit_vector(value: ArrayLike, name: str) -> Array:
    """Return the checked and normalised vector that errors call `name`."""
    vector = real_array(value, f"The components of the spin's {name}")
    if len(vector) != 3 or not vector.any():
        raise InputError(f"The spin's {name} must be a vector with 3 components that is not zero.")
    return np.asarray(vector / np.linalg.norm(vector))
