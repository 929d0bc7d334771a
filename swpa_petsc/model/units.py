"""Physical units. The package computes with ħ = e = k_B = 1, so one energy fixes all the others.

If the number 1 in the Hamiltonian means the energy E₀, then times are in ħ/E₀, voltages in E₀/e, currents in
eE₀/ħ, and so on. A physical unit is therefore the plain number factor · (E₀ in joules)^power.
"""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics.arrays import Array

__all__ = ["Units"]

# What results call their columns' units when no energy unit is stated.
ENERGY, VOLTAGE, TIME, CURRENT, POWER = "energy", "energy/e", "ħ/energy", "energy/ħ", "energy²/ħ"
# The power of the energy unit in each of them.
ENERGY_POWERS = {ENERGY: 1, VOLTAGE: 1, TIME: -1, CURRENT: 1, POWER: 2}

# These three are exact in the SI.
_E = 1.602176634e-19
_HBAR = 6.62607015e-34 / (2 * math.pi)
_K_B = 1.380649e-23

_PREFIXES = dict(zip("afpnµmkMGTP", 10.0 ** np.array([-18, -15, -12, -9, -6, -3, 3, 6, 9, 12, 15])))
# An optional number, and then a name such as "meV" or "rad/ps".
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?\s*([^\W\d_]+(?:/[^\W\d_]+)?)\s*")


class _Unit(NamedTuple):
    """A physical unit or quantity. As a plain number it is `factor` · (E₀ in joules)^`power`."""

    dimension: str
    factor: float
    power: int


_BASE = {
    "eV": _Unit("energy", _E, -1),
    "J": _Unit("energy", 1.0, -1),
    "Ry": _Unit("energy", 13.605693122994 * _E, -1),  # this and the hartree are from CODATA 2018
    "Ha": _Unit("energy", 27.211386245988 * _E, -1),
    "V": _Unit("energy", _E, -1),
    "K": _Unit("energy", _K_B, -1),
    "Hz": _Unit("energy", 2 * math.pi * _HBAR, -1),
    "s": _Unit("time", 1 / _HBAR, 1),
    "A": _Unit("current", _HBAR / _E, -1),
    "W": _Unit("power", _HBAR, -2),
    "Ω": _Unit("resistance", _E**2 / _HBAR, 0),
    "F": _Unit("capacitance", 1 / _E**2, 1),
    "H": _Unit("inductance", (_E / _HBAR) ** 2, 1),
}
_EXAMPLES = {
    "energy": "eV, meV, mV, K or GHz",
    "time": "fs, ps or ns",
    "current": "nA or µA",
    "power": "pW or nW",
    "resistance": "Ω or kOhm",
    "capacitance": "aF or fF",
    "inductance": "pH or nH",
}


@cache
def _lookup(name: str) -> _Unit | None:
    """Return the unit with this name, which may have an SI prefix, or None if there is none."""
    # "Ohm" and the ohm sign stand for the Greek Ω, and "u" and the Greek μ for the micro sign.
    name = re.sub("(?i:ohms?)$|\u2126$", "Ω", re.sub("^[uμ]", "µ", name))
    if name.startswith("rad/"):
        time = _lookup(name.removeprefix("rad/"))
        return _Unit("energy", 1 / time.factor, -1) if time and time.dimension == "time" else None
    if name not in _BASE and name[:1] in _PREFIXES and name[1:] in _BASE:
        base = _BASE[name[1:]]
        return base._replace(factor=base.factor * float(_PREFIXES[name[0]]))
    return _BASE.get(name)


def dimension_of(name: str) -> str | None:
    """Return what a unit measures, such as "time" for "fs", or None if `name` is no unit."""
    unit = _lookup(name)
    return unit.dimension if unit else None


def is_quantity(text: object) -> bool:
    """Return whether `text` is a number with a known unit, such as "3 meV"."""
    found = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    return bool(found and found[1] and _lookup(found[2]))


def _parse(text: object, dimension: str | None) -> _Unit:
    """Return the quantity for a text such as "meV" or "3 meV", which must be of `dimension` if given."""
    found = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    unit = _lookup(found[2]) if found else None
    if not found or unit is None or dimension not in (None, unit.dimension):
        wanted = f"a unit of {dimension}, such as {_EXAMPLES[dimension]}" if dimension else "a known unit"
        raise InputError(f"Expected {wanted}, alone or after a number, not {text!r}.")
    return unit._replace(factor=unit.factor * float(found[1] or 1))


@dataclass(frozen=True)
class Units:
    """Physical units for a Hamiltonian whose energy unit is stated.

    The package computes with ħ = e = k_B = 1, and all its arguments and arrays are plain numbers. Each
    physical unit is an attribute of this object: multiply by it to give a value, and divide by it to get one.
    Passed to `simulate` as ``units=``, it also makes tables, pictures and CSV files physical.

    The attributes are eV, J, Ry, Ha, V, K, Hz, s, A, W, Ohm, F and H, each with any SI prefix from atto to
    peta in steps of a thousand (write u or µ for micro). Volts, kelvins and hertz stand for the energies eV,
    k_B T and hf, so ``5 * units.GHz`` is the `omega` of five billion cycles a second. Amperes are e times the
    particle current, with e positive.

    Parameters
    ----------
    energy : str, optional
        What the number 1 means in the Hamiltonian, such as "eV", "meV" or "2.7 eV". Without it nothing can
        be converted, and results are shown as plain numbers.
    time, current, voltage, power : str, optional
        The units in which tables and pictures show these quantities.

    Examples
    --------
    Room temperature, a femtosecond, and the current in nA that 2 mV drive through one open channel:

    >>> import math
    >>> import swpa_petsc as swpa
    >>> units = swpa.Units("eV")
    >>> round(300 * units.K, 5), round(units.fs, 4), round(units("2 mV") / math.pi / units.nA, 2)
    (0.02585, 1.5193, 154.96)
    """

    energy: str | None = None
    time: str = "fs"
    current: str = "µA"
    voltage: str = "mV"
    power: str = "nW"

    def __post_init__(self) -> None:
        for name, text in vars(self).items():
            if text is None and name == "energy":
                continue
            if not 0 < _parse(text, "energy" if name == "voltage" else name).factor < math.inf:
                raise InputError(f"The unit of {name} must be greater than 0, not {text!r}.")

    def __bool__(self) -> bool:
        return self.energy is not None

    def __call__(self, quantity: str, dimension: str | None = None) -> float:
        """Return the plain number for a quantity that is written with its unit.

        Parameters
        ----------
        quantity : str
            A unit, alone or after a number, such as "4.2 K" or "0.3 rad/ps".
        dimension : str, optional
            What the quantity must be: "energy", "time", "current", "power", "resistance", "capacitance" or
            "inductance". Voltages, temperatures and frequencies count as energies.

        Returns
        -------
        float
        """
        unit = _parse(quantity, dimension)
        if self.energy is None:
            raise InputError(
                f"{quantity!r} has no meaning until the energy unit is stated: "
                'energy_unit = "eV" at the top of a run file, or Units("eV") in a script.'
            )
        return unit.factor * _parse(self.energy, "energy").factor ** unit.power

    def __getattr__(self, name: str) -> float:
        if _lookup(name) is None:
            raise AttributeError(f"{name!r} is no unit; there are {', '.join(_BASE)}, with SI prefixes.")
        return self(name)

    def shown(self, values: ArrayLike, unit: str) -> tuple[Array, str]:
        """Convert plain numbers to the units that were chosen for tables and pictures.

        Parameters
        ----------
        values : array_like
            The plain numbers.
        unit : str
            Their natural unit: "energy", "energy/e" (a voltage), "ħ/energy" (a time), "energy/ħ" (a current)
            or "energy²/ħ" (a power). Values in any other unit stay as they are, and so do all values if no
            energy unit is stated.

        Returns
        -------
        values : ndarray
            The converted numbers.
        unit : str
            The name of their unit.
        """
        # Energies are shown without the number in the energy unit: in eV for "2.7 eV".
        physical = {
            ENERGY: re.sub(r"^[^a-zA-Zµμ]*(?:[eE][+-]?\d+\s*)?", "", self.energy or ""),
            VOLTAGE: self.voltage,
            TIME: self.time,
            CURRENT: self.current,
            POWER: self.power,
        }
        if not self or unit not in physical:
            return np.asarray(values), ENERGY if unit == VOLTAGE else unit
        return np.asarray(values) / self(physical[unit]), physical[unit]


def as_units(units: Units | str | None) -> Units:
    """Return the Units for a user's argument, which may also be the name of the energy unit alone."""
    return units if isinstance(units, Units) else Units(units)
