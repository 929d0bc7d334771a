"""The names of a result's columns."""

import numbers

import numpy as np

from ..model.ring import Ring
from ..model.system import System


def label(orbital: object) -> str:
    """A short name: 7 for a device orbital, 1:103:0 for one of a lead, else the site's own."""
    if hasattr(orbital, "family") and hasattr(orbital, "tag"):  # a Kwant site
        return f"{orbital.family.name}({','.join(map(str, orbital.tag))})"
    if isinstance(orbital, (list, tuple, np.ndarray)):
        return ":".join(map(str, orbital))
    return str(orbital)


def pair_label(system: System, a: object, b: object) -> str:
    """A ring's sites count from 1 and its orbitals from 0, so there the label gives both."""
    text = f"I({label(a)}->{label(b)})"
    return f"{text} = sites {_site(system, a)}->{_site(system, b)}" if isinstance(system, Ring) else text


def density_label(system: System, orbital: object) -> str:
    text = f"n({label(orbital)})"
    return f"{text} = site {_site(system, orbital)}" if isinstance(system, Ring) else text


def _site(ring: Ring, orbital: object) -> int:
    """The paper's number."""
    if isinstance(orbital, numbers.Integral):
        return int(orbital) + 1
    [(lead, cell, _)] = ring.orbitals(orbital)
    return ring.size + 1 + cell if lead else -cell
