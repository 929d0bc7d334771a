"""Circuits between a voltage source and a lead. With e = ħ = 1, the resistance h/2e² is π."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, real_number, whole_number
from ..model.feedback import Coupling, Equations, Function, Rule, Variable, any_opaque, as_function, kinks_of
from ..model.keywords import explaining_keywords
from ..model.observables import LeadCurrent
from ..model.system import System
from ..model.units import CURRENT, VOLTAGE
from ..model.waveforms import as_waveform
from ..numerics.arrays import Array

__all__ = ["RC", "RLC"]


class _Circuit(Coupling):
    def __init__(self, lead: int, source: Any, **elements: float) -> None:
        self.lead = whole_number(lead, "The circuit's lead")
        self.source = as_waveform(source, "the circuit's source")
        self._source, self._elements = as_function(self.source), elements

    def _equations(
        self, system: System, starts: Sequence[float], rate: Function, bias: Function
    ) -> Equations:
        """`starts` are those of the lead's voltage and the inductor's current, as far as there are any."""
        system.lead(self.lead)
        name, unit = f"the {type(self).__name__} circuit on lead {self.lead}", system.energy_unit
        names = (f"V({self.lead})", VOLTAGE), (f"J({self.lead})", CURRENT)
        return Equations(
            [LeadCurrent(self.lead)],
            {
                "kind": type(self).__name__,
                "lead": self.lead,
                "source": self.source.describe(),
                **self._elements,
            },
            [Variable(start, *named, unit) for start, named in zip(starts, names)],
            Rule(rate, name, len(starts)) if starts else None,
            [(self.lead, Rule(bias, name))],
            kinks=kinks_of(self.source),
            opaque=any_opaque(self.source),
        )


def _resistance(value: float, zero: bool = False) -> float:
    if value == math.inf and not zero:
        return value
    return real_number(value, "The resistance", least=0, positive=not zero)


class RC(_Circuit):
    """The lead's bias V obeys C dV/dt = (source − V)/R + I, where I is the current into the lead.

    `source` is a waveform or a number, and `voltage` is V at t = 0. `result.feedback` holds V.
    An infinite resistance lets the lead float. Without a capacitance, V = source + R I is no variable.

    >>> import swpa_petsc as swpa
    >>> wire = swpa.System([[0.0]], [swpa.Lead(0, -1, -1), swpa.Lead(0, -1, -1)])
    >>> circuit = RC(0, source=0.2, resistance=math.pi, capacitance=1.0)
    >>> swpa.simulate(wire, [20], feedback=circuit, tol=1e-3).feedback.round(2)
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
        elements = {"resistance": self.resistance, "capacitance": self.capacitance, "voltage": self.voltage}
        super().__init__(lead, source, **elements)

    def equations(self, system: System) -> Equations:
        def rate(time: float, state: Array, measured: Array) -> float:
            return float((self._source(time) - state[0]) / self.resistance + measured[0]) / self.capacitance

        def bias(time: float, state: Array, measured: Array) -> float:
            return float(state[0] if self.capacitance else self._source(time) + self.resistance * measured[0])

        return self._equations(system, [self.voltage] if self.capacitance else [], rate, bias)


class RLC(_Circuit):
    """A resistor and an inductor between the source and the lead, which has the capacitance C to ground.

    With V the lead's bias, J the inductor's current and I the current into the lead:

    - in series, C dV/dt = J + I and L dJ/dt = source − V − R J;
    - in `parallel`, C dV/dt = J + I + (source − V)/R and L dJ/dt = source − V.

    `voltage` and `current` are V and J at t = 0. `result.feedback` holds both.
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
        elements = {
            "resistance": _resistance(resistance, zero=not parallel),
            "inductance": real_number(inductance, "The inductance", positive=True),
            "capacitance": real_number(capacitance, "The capacitance", positive=True),
            "voltage": real_number(voltage, "The initial voltage"),
            "current": real_number(current, "The initial current"),
        }
        self.resistance, self.inductance, self.capacitance, self.voltage, self.current = elements.values()
        self.parallel = parallel
        super().__init__(lead, source, parallel=parallel, **elements)

    def equations(self, system: System) -> Equations:
        shunt, series = (1 / self.resistance, 0.0) if self.parallel else (0.0, self.resistance)

        def rate(time: float, state: Array, measured: Array) -> tuple[float, float]:
            drop, current = self._source(time) - state[0], state[1]
            charging = current + measured[0] + shunt * drop
            return charging / self.capacitance, (drop - series * current) / self.inductance

        return self._equations(system, [self.voltage, self.current], rate, lambda time, state, _: state[0])
