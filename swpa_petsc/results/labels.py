"""The names of a result's columns, such as "I(3->4)" for a current and "n(3)" for a density.

The sites of a `Ring` count from 1, as in the paper, and its orbitals from 0. So there a label gives both.
"""

import numbers

import numpy as np

from ..model.ring import Ring
from ..model.system import System


def label(orbital: object) -> str:
    """Return a short name: "7" for an orbital of the device, "1:103:0" for one of a lead, or a site's own."""
    if hasattr(orbital, "family") and hasattr(orbital, "tag"):  # a Kwant site
        return f"{orbital.family.name}({','.join(map(str, orbital.tag))})"
    if isinstance(orbital, (list, tuple, np.ndarray)):
        return ":".join(map(str, orbital))
    return str(orbital)


def pair_label(system: System, a: object, b: object) -> str:
    """Return the name of the current from orbital a to orbital b."""
    text = f"I({label(a)}->{label(b)})"
    return (
        f"{text} = sites {ring_site(system, a)}->{ring_site(system, b)}" if isinstance(system, Ring) else text
    )


def density_label(system: System, orbital: object) -> str:
    """Return the name of the density on an orbital."""
    text = f"n({label(orbital)})"
    return f"{text} = site {ring_site(system, orbital)}" if isinstance(system, Ring) else text


def ring_site(ring: Ring, orbital: object) -> int:
    """Return the paper's number of a site: up to 0 in lead 0, from 1 on the ring, and on into lead 1."""
    if isinstance(orbital, numbers.Integral):
        return int(orbital) + 1
    [(lead, cell, _)] = ring.orbitals(orbital)
    return ring.size + 1 + cell if lead else -cell
