"""What a result's columns are, and the units in which they are shown."""

from typing import NamedTuple

from ..errors import InputError
from ..model.units import CURRENT, POWER, VOLTAGE, dimension_of
from ..results.result import Result

_OF_UNIT = {
    CURRENT: "particle current",
    POWER: "energy current",
    VOLTAGE: "voltage",
    "energy": "energy",
    "current": "current",
    "power": "energy current",
    "1": "electrons",
}
_OF_KIND = {
    "Density": "density (electrons)",
    "ChargePassed": "charge passed (e)",
    "ChargeVariance": "charge variance (e²)",
    "ChargeCovariance": "charge variance (e²)",
    "Operator": "expectation value",
}


class Scale(NamedTuple):
    """Stored numbers times `factor` are in the unit `symbol`."""

    factor: float
    symbol: str


def require_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not {type(result).__name__}; swpa.load reads one from a file.")
    return result


def scale_of(result: Result, unit: str) -> Scale:
    factor, symbol = result.physical_units.shown(1.0, unit)
    return Scale(float(factor), symbol)


def axis_label(unit: str) -> str:
    """For a column of which only the unit is known."""
    if unit == "1":
        return _OF_UNIT[unit]
    is_voltage = unit.endswith("V") and not unit.endswith("eV")
    name = "voltage" if is_voltage else _OF_UNIT.get(unit) or _OF_UNIT.get(dimension_of(unit) or "")
    return f"{name} ({unit})" if name else unit


def axis_labels(result: Result) -> list[str]:
    """One for each column of `result.table()`. Columns with the same label share an axis."""
    kinds = {entry["name"]: entry["kind"] for entry in result.input["observables"]}

    def of(unit: str, plain: str) -> str:
        return plain if unit == "1" else axis_label(scale_of(result, unit).symbol)

    labels = [of(CURRENT, "")] * len(result.current_labels) + [_OF_KIND["Density"]] * len(
        result.density_labels
    )
    labels += [
        of(result.units[name], _OF_KIND.get(kinds.get(name, ""), "value")) for name in result.observables
    ]
    return labels + [of(unit, "feedback") for unit in result.feedback_units]
