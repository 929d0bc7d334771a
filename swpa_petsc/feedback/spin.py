"""A classical spin that exchanges angular momentum with the electrons."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, real_number
from ..model.feedback import Coupling, Equations, FedTerms, Rule, Variable, any_opaque, as_function, kinks_of
from ..model.keywords import explaining_keywords
from ..model.observables import Operator
from ..model.system import DEVICE, System, as_list
from ..model.waveforms import as_waveform, real_array
from ..numerics.arrays import Array, Sparse

__all__ = ["ClassicalSpin"]

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class ClassicalSpin(Coupling):
    """A spin `length` · m, with |m| = 1, under the Landau–Lifshitz–Gilbert equation.

    It adds −`exchange` · m·σ to the device on `sites`, whose orbitals come in the order ↑, ↓, ↑, ↓, …
    The electrons start in equilibrium with m = `direction`. With ⟨σ⟩ summed over the sites,

        dm/dt = m × b − damping · m × dm/dt,   b = field + anisotropy (m·axis) axis + exchange ⟨σ⟩/length.

    So a `field` is an angular frequency; each of its components may be a waveform. An infinite `length`
    feels no torque from the electrons. `result.feedback` holds m.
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
        self.direction, self.axis = _unit_vector(direction, "direction"), _unit_vector(axis, "axis")
        self.field = [as_waveform(part, "the spin's field") for part in as_list(field, "The spin's field")]
        if len(self.field) != 3:
            raise InputError(f"The spin's field must have 3 components, not {len(self.field)}.")
        self.length = (
            length if length == math.inf else real_number(length, "The spin's length", positive=True)
        )
        self.damping = real_number(damping, "The damping", least=0)
        self.anisotropy = real_number(anisotropy, "The anisotropy")

    def _sigma(self, system: System) -> list[Sparse]:
        """The three components on the device. A hole has −σ*."""
        if system.spin != (1 if system.charge is None else 0.5):
            raise InputError(
                "A classical spin needs spin among the orbitals: spin=1, or with charge doubled=True."
            )
        named = [orbital for name in self.sites for orbital in system.orbitals(name)]
        if not named or len(set(named)) < len(named) or any(orbital.lead != DEVICE for orbital in named):
            raise InputError("The spin's sites must name orbitals of the device, each once.")
        kinds = [[a.within for a in named if system.charge_of(a) == sign] for sign in (1, -1)]
        if len(kinds[0]) % 2 or len(kinds[1]) != (0 if system.charge is None else len(kinds[0])):
            holes = "" if system.charge is None else ", and as many holes as particles"
            raise InputError(f"The spin's sites must have their orbitals in pairs ↑, ↓{holes}.")
        pick = sparse.identity(system.size, format="csr")[kinds[0] + kinds[1]]
        blocks = [[s] * (len(kinds[0]) // 2) + [-s.conj()] * (len(kinds[1]) // 2) for s in _PAULI]
        return [
            pick.T @ sparse.block_diag(list(map(sparse.csr_matrix, part)), "csr") @ pick for part in blocks
        ]

    def equations(self, system: System) -> Equations:
        sigma, pull = self._sigma(system), system.spin * self.exchange / self.length
        field, axis = [as_function(part) for part in self.field], self.axis.tolist()

        def rate(time: float, state: Array, measured: Array) -> list[float]:
            m, along = state.tolist(), self.anisotropy * float(state.dot(self.axis))
            b = [f(time) + along * e + pull * s for f, e, s in zip(field, axis, measured.tolist())]
            precession = _cross(m, b)
            return [
                (p - self.damping * q) / (1 + self.damping**2)
                for p, q in zip(precession, _cross(m, precession))
            ]

        def turned(time: float, state: Array, measured: Array) -> Array:
            return np.asarray(state / math.sqrt(state.dot(state)) - self.direction)

        terms = [-self.exchange * part for part in sigma]
        numbers = ("exchange", "direction", "length", "damping", "anisotropy", "axis")
        description = {name: getattr(self, name) for name in numbers}
        description |= {"orbitals": sigma[2].nonzero()[0], "field": [part.describe() for part in self.field]}
        return Equations(
            [Operator(part) for part in sigma],
            {"kind": "spin", **description},
            [Variable(start, f"m_{name}") for start, name in zip(self.direction, "xyz")],
            Rule(rate, "the classical spin", 3),
            drives=[(FedTerms.of(terms), Rule(turned, "the classical spin", 3))],
            static=sum(start * term for start, term in zip(self.direction, terms)),
            kinks=kinks_of(*self.field),
            opaque=any_opaque(*self.field),
            limit=math.inf,
        )


def _cross(a: list[float], b: list[float]) -> list[float]:
    """NumPy's takes longer than all the rest of a right-hand side."""
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def _unit_vector(value: ArrayLike, name: str) -> Array:
    vector = real_array(value, f"The components of the spin's {name}")
    if len(vector) != 3 or not vector.any():
        raise InputError(f"The spin's {name} must be a vector with 3 components that is not zero.")
    return np.asarray(vector / np.linalg.norm(vector))
