"""Circuits between a voltage source and a lead, by Kirchhoff's laws.

V is the lead's bias, I the current from the device into that lead, and J the current of an inductor. With
e = ħ = 1, voltages and currents are energies, the resistance h/2e² is π, and C and L are inverse energies.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, real_number, whole_number
from ..model.feedback import (
    CheckedFunction,
    Coupling,
    Equations,
    Function,
    Variable,
    any_opaque,
    as_function,
    kinks_of,
)
from ..model.keywords import explaining_keywords
from ..model.observables import LeadCurrent
from ..model.system import System
from ..model.units import CURRENT, VOLTAGE
from ..model.waveforms import as_waveform
from ..numerics.arrays import Array

__all__ = ["RC", "RLC"]


class _Circuit(Coupling):
    """What all circuits share. `elements` name the attributes that a resumed run must find unchanged."""

    def __init__(self, lead: int, source: Any, *elements: str) -> None:
        self.lead = whole_number(lead, "The circuit's lead")
        self.source = as_waveform(source, "the circuit's source")
        self._elements = {name: getattr(self, name) for name in elements}

    def _equations(
        self, system: System, starts: Sequence[float], rate: Function, bias: Function
    ) -> Equations:
        """Return the equations. `starts` are V and J at t = 0, as far as they are variables."""
        system.lead(self.lead)
        kind = type(self).__name__
        name = f"the {kind} circuit on lead {self.lead}"
        columns = (f"V({self.lead})", VOLTAGE), (f"J({self.lead})", CURRENT)
        return Equations(
            watch=[LeadCurrent(self.lead)],
            description={"kind": kind, "lead": self.lead, "source": self.source.describe(), **self._elements},
            variables=[
                Variable(start, *column, system.energy_unit) for start, column in zip(starts, columns)
            ],
            rate=CheckedFunction(rate, name, len(starts)) if starts else None,
            biases=[(self.lead, CheckedFunction(bias, name))],
            kinks=kinks_of(self.source),
            opaque=any_opaque(self.source),
        )


def _resistance(value: float, in_series: bool = False) -> float:
    """Return a checked resistance. One in series with an inductor may be 0, and any other may be infinite."""
    if value == math.inf and not in_series:
        return value
    return real_number(value, "The resistance", least=0, positive=not in_series)


class RC(_Circuit):
    """A resistor between a voltage source and a lead, which has a capacitance to ground.

    The lead's bias V obeys C dV/dt = (source − V)/R + I, where I is the current into the lead.
    ``result.feedback`` holds V. Without a capacitance, V = source + R I follows at once and is no variable.
    Give the circuit to a run as ``feedback=``.

    Parameters
    ----------
    lead : int
        The number of the lead. V adds to its own bias.
    source : float or waveform
        The voltage of the source, as the energy eV.
    resistance : float
        R in ħ/e², so that h/2e² is π. It must be positive. With ``inf`` the lead floats.
    capacitance : float, default 0
        C in e² over the energy unit.
    voltage : float, default 0
        V at t = 0. It needs a capacitance.

    Examples
    --------
    A perfect wire has the resistance π, so an equal resistor leaves it half of the voltage.

    >>> import math
    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.0]], [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    >>> circuit = swpa.RC(0, source=0.2, resistance=math.pi, capacitance=1.0)
    >>> swpa.simulate(wire, [12], feedback=circuit, tol=1e-2).feedback.round(2)
    array([[0.1]])
    """

    @explaining_keywords
    def __init__(
        self, lead: int, source: Any, resistance: float, capacitance: float = 0.0, *, voltage: float = 0.0
    ) -> None:
        self.resistance = _resistance(resistance)
        self.capacitance = real_number(capacitance, "The capacitance", least=0)
        self.voltage = real_number(voltage, "The initial voltage")
        if not self.capacitance and (self.voltage or self.resistance == math.inf):
            raise InputError("A lead that floats, or starts at a voltage, needs a capacitance.")
        super().__init__(lead, source, "resistance", "capacitance", "voltage")

    def equations(self, system: System) -> Equations:
        source = as_function(self.source)

        def rate(time: float, state: Array, measured: Array) -> float:
            return float((source(time) - state[0]) / self.resistance + measured[0]) / self.capacitance

        def bias(time: float, state: Array, measured: Array) -> float:
            return float(state[0] if self.capacitance else source(time) + self.resistance * measured[0])

        return self._equations(system, [self.voltage] if self.capacitance else [], rate, bias)


class RLC(_Circuit):
    """A resistor and an inductor between the source and the lead, which has the capacitance C to ground.

    With V the lead's bias, J the inductor's current and I the current into the lead:

    - in series, C dV/dt = J + I and L dJ/dt = source − V − R J;
    - in `parallel`, C dV/dt = J + I + (source − V)/R and L dJ/dt = source − V.

    ``result.feedback`` holds V and J. Give the circuit to a run as ``feedback=``.

    Parameters
    ----------
    lead : int
        The number of the lead. V adds to its own bias.
    source : float or waveform
        The voltage of the source, as the energy eV.
    resistance : float
        R in ħ/e², so that h/2e² is π. It may be 0 in series, and ``inf`` in parallel.
    inductance : float
        L in ħ²/e² over the energy unit. It must be positive.
    capacitance : float
        C in e² over the energy unit. It must be positive. The circuit rings at about 1/√(LC).
    parallel : bool, default False
        Whether the resistor lies in parallel with the inductor, and not in series.
    voltage, current : float, default 0
        V and J at t = 0. The current is in e/ħ times the energy unit.

    Examples
    --------
    Once the circuit has settled, the current is source/(R + π) through a perfect wire.

    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.0]], [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    >>> circuit = swpa.RLC(0, source=0.2, resistance=2.0, inductance=1.0, capacitance=1.0)
    >>> result = swpa.simulate(wire, [12], feedback=circuit, tol=1e-2)
    >>> result.feedback_labels, result.feedback.round(2)
    (['V(0)', 'J(0)'], array([[0.12, 0.04]]))
    """

    @explaining_keywords
    def __init__(
        self,
        lead: int,
        source: Any,
        resistance: float,
        inductance: float,
        capacitance: float,
        *,
        parallel: bool = False,
        voltage: float = 0.0,
        current: float = 0.0,
    ) -> None:
        if not isinstance(parallel, bool):
            raise InputError(f"parallel must be True or False, not {parallel!r}.")
        self.parallel = parallel
        self.resistance = _resistance(resistance, in_series=not parallel)
        self.inductance = real_number(inductance, "The inductance", positive=True)
        self.capacitance = real_number(capacitance, "The capacitance", positive=True)
        self.voltage = real_number(voltage, "The initial voltage")
        self.current = real_number(current, "The initial current")
        super().__init__(
            lead, source, "parallel", "resistance", "inductance", "capacitance", "voltage", "current"
        )

    def equations(self, system: System) -> Equations:
        source = as_function(self.source)
        shunt, series = (1 / self.resistance, 0.0) if self.parallel else (0.0, self.resistance)

        def rate(time: float, state: Array, measured: Array) -> tuple[float, float]:
            drop, current = source(time) - state[0], state[1]
            charging = current + measured[0] + shunt * drop
            return charging / self.capacitance, (drop - series * current) / self.inductance

        return self._equations(system, [self.voltage, self.current], rate, lambda time, state, _: state[0])
