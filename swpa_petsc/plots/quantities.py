"""What the columns of a result are called on an axis, and the units and colour scales that show them."""

from typing import NamedTuple

from ..errors import InputError
from ..model.units import CURRENT, ENERGY, POWER, VOLTAGE, Units, dimension_of
from ..results.result import Result

_NEGLIGIBLE_NEGATIVE = 0.01  # of the top of a colour scale; values so little below 0 may be errors of a 0
# The name of a quantity, by its unit or by the dimension of its physical unit.
_OF_UNIT = {
    CURRENT: "particle current",
    POWER: "energy current",
    VOLTAGE: "voltage",
    "energy": "energy",
    "current": "current",
    "power": "energy current",
    "1": "electrons",
}
# The label of a pure number, by the class of its observable.
_OF_KIND = {
    "Density": "density (electrons)",
    "ChargePassed": "charge passed (e)",
    "ChargeVariance": "charge variance (e²)",
    "ChargeCovariance": "charge variance (e²)",
    "Operator": "expectation value",
}


class DisplayUnit(NamedTuple):
    """The unit in which a quantity is shown: its stored numbers times `factor` are in the unit `symbol`."""

    factor: float
    symbol: str

    def text(self, value: float) -> str:
        """Return a stored number in this unit, such as "2.5 fs"."""
        return f"{value * self.factor:.4g} {self.symbol}"


def display_unit(units: Units, unit: str) -> DisplayUnit:
    """Return how numbers that are stored in `unit`, such as TIME, are shown under these physical `units`."""
    factor, symbol = units.shown(1.0, unit)
    return DisplayUnit(float(factor), symbol)


def require_result(result: object) -> Result:
    """Return a user's argument if it is a `Result`, and refuse it otherwise."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not {type(result).__name__}; swpa.load reads one from a file.")
    return result


def needs_signed_colours(lowest: float, top: float) -> bool:
    """Tell whether values from `lowest` up to the size `top` need a colour scale for both signs."""
    return lowest < -_NEGLIGIBLE_NEGATIVE * top


def energy_label(symbol: str) -> str:
    """Return the label of an axis of energies in the unit `symbol`."""
    return "energy" if symbol == ENERGY else f"energy ({symbol})"


def axis_label(symbol: str) -> str:
    """Return the label for a column of which only the unit is known, such as "current (nA)"."""
    if symbol == "1":
        return _OF_UNIT[symbol]
    is_voltage = symbol.endswith("V") and not symbol.endswith("eV")
    name = "voltage" if is_voltage else _OF_UNIT.get(symbol) or _OF_UNIT.get(dimension_of(symbol) or "")
    return f"{name} ({symbol})" if name else symbol


def axis_labels(result: Result) -> list[str]:
    """Return a label for each column of `result.table()`. Columns with the same label share an axis."""
    kinds = {entry["name"]: entry["kind"] for entry in result.input["observables"]}

    def label(unit: str, if_pure: str = "") -> str:
        """Return the label by the unit, or `if_pure` for a pure number."""
        return if_pure if unit == "1" else axis_label(display_unit(result.physical_units, unit).symbol)

    return [
        *[label(CURRENT)] * len(result.current_labels),
        *[_OF_KIND["Density"]] * len(result.density_labels),
        *(
            label(result.units[name], _OF_KIND.get(kinds.get(name, ""), "value"))
            for name in result.observables
        ),
        *(label(unit, "feedback") for unit in result.feedback_units),
    ]
