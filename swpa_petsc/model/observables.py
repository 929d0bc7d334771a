"""The built-in quantities to measure, as terms that are linear in ρ[a, b] = Σ ψ_a conj(ψ_b).

All currents follow from the equation of motion, dρ[b, b]/dt = Σ_a 2 Im(H[b, a] ρ[a, b]): the summand is the
flow from a to b. A term gives a real part, and 2 Im z = Re(−2i z), hence the weights −2i.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .lists import as_list
from .matrices import as_hermitian, require_shape
from .observable import Bond, Observable, Term
from .system import DEVICE, Orbital, System
from .units import CURRENT, POWER

__all__ = [
    "ChargePassed",
    "Current",
    "Density",
    "EnergyCurrent",
    "LeadCurrent",
    "Operator",
    "OperatorCurrent",
]


def named_observables(observables: Mapping[str, Observable]) -> list[Observable]:
    """Return the observables of a user's mapping from names, in its order."""
    if not isinstance(observables, Mapping):
        raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
    return list(observables.values())


def _orbitals(system: System, names: Iterable[Any]) -> list[Orbital]:
    """Return the orbitals of all `names` in one list."""
    return [orbital for name in names for orbital in system.orbitals(name)]


def _perhaps_in_leads(system: System, names: Iterable[Any]) -> list[Orbital]:
    """Return the orbitals of the `names` that are no valid device indices, of which a map has millions."""
    size = system.size
    return _orbitals(system, [name for name in names if type(name) is not int or not 0 <= name < size])


def _checked_pair(pair: Any) -> Any:
    """Return a user's pair of orbitals, and refuse anything else."""
    if not isinstance(pair, (list, tuple, np.ndarray)) or len(pair) != 2:
        raise InputError(f"A current needs a pair of orbitals (a, b), not {pair!r}.")
    return pair


class Current(Observable):
    """The particle current along bonds, in electrons per unit of time.

    The flow from orbital a to orbital b is 2 · spin · Im(H[b, a] ρ[a, b]), with H at the same time. Kwant
    counts a pair the other way round. In a system with `charge` a hole counts against the flow, and pairing
    carries none.

    Parameters
    ----------
    pairs : list of (a, b)
        The bonds whose flows from a to b are summed, such as all those across a cut. Each end is an orbital
        or a site (see `System`), and a hopping must join the two.
    weight : float, optional
        A factor for the sum, such as 1/len(pairs) for a mean.

    Examples
    --------
    A perfect chain carries 2e²/h times the voltage, which is 0.1/π here:

    >>> import swpa_petsc as swpa
    >>> leads = [swpa.Lead(0, -1, [-1, 0], mu=0.1), swpa.Lead(0, -1, [0, -1])]
    >>> chain = swpa.Stationary(swpa.System([[0, -1], [-1, 0]], leads))
    >>> print(f"{chain.measure({'bond': swpa.Current([(0, 1)])})['bond']:.4f}")
    0.0318
    """

    unit = CURRENT

    def __init__(self, pairs: Iterable[Any], weight: float = 1.0) -> None:
        self.pairs = as_list(pairs, "The pairs of a Current")
        self.weight = weight

    def terms(self, system: System) -> Iterator[Term]:
        weight = -2j * system.spin * self.weight
        for _, sources, targets in self.bonds(system):
            for a in sources:
                for b in targets:
                    charge = 1 if system.charge is None else (system.charge_of(a) + system.charge_of(b)) / 2
                    yield Term(weight * charge, (b, a), a, b)

    def bonds(self, system: System) -> list[Bond]:
        pairs = map(_checked_pair, self.pairs)
        return [(pair, system.orbitals(pair[0]), system.orbitals(pair[1])) for pair in pairs]

    def reach(self, system: System) -> list[Orbital]:
        return _perhaps_in_leads(system, [name for pair in self.pairs for name in _checked_pair(pair)])


class Density(Observable):
    """The number of electrons on some orbitals together, spin · Σ ρ[a, a].

    It counts all electrons, including those of the Fermi sea. In a system with `charge`, a hole orbital
    counts 1 − ρ[a, a].

    Parameters
    ----------
    orbitals : list
        The orbitals or sites (see `System`), in the device or in a lead.

    Examples
    --------
    A level at the Fermi energy of a half-filled chain holds one of its two electrons:

    >>> import swpa_petsc as swpa
    >>> level = swpa.Stationary(swpa.System([[0]], [swpa.Lead(0, -1, -0.5)]))
    >>> print(f"{level.measure({'level': swpa.Density([0])})['level']:.4f}")
    1.0000
    """

    def __init__(self, orbitals: Iterable[Any]) -> None:
        self.orbitals = as_list(orbitals, "The orbitals of a Density")

    def terms(self, system: System) -> list[Term]:
        return [Term(system.spin * system.charge_of(a), None, a, a) for a in _orbitals(system, self.orbitals)]

    def offset(self, system: System) -> float:
        if system.charge is None:
            return 0.0
        holes = [a for a in _orbitals(system, self.orbitals) if system.charge_of(a) < 0]
        return system.spin * len(holes)

    def reach(self, system: System) -> list[Orbital]:
        return _perhaps_in_leads(system, self.orbitals)


class LeadCurrent(Observable):
    """The particle current from the device into a lead, in electrons per unit of time.

    It is summed over the whole contact and includes the spin factor. With `charge` it is the charge that the
    device loses through the contact, whether by hopping or by pairing across it.

    Parameters
    ----------
    lead : int
        The number of the lead, from 0.

    Examples
    --------
    Electrons come out of the lead with the higher chemical potential:

    >>> import swpa_petsc as swpa
    >>> chain = swpa.System([[0]], [swpa.Lead(0, -1, -1, mu=0.1), swpa.Lead(0, -1, -1)])
    >>> found = swpa.Stationary(chain).measure({"left": swpa.LeadCurrent(0), "right": swpa.LeadCurrent(1)})
    >>> print(f"{found['left']:.4f} {found['right']:.4f}")
    -0.0318 0.0318
    """

    unit = CURRENT

    def __init__(self, lead: int) -> None:
        self.lead = lead

    def _contact(self, system: System) -> Iterator[tuple[complex, Orbital, Orbital]]:
        """Yield each hopping H[b, a] of the contact at rest, with a in the device and b in the lead."""
        contact = system.lead(self.lead).contact.tocoo()
        for hopping, b, a in zip(contact.data, contact.row.tolist(), contact.col.tolist()):
            yield hopping, Orbital(DEVICE, 0, a), Orbital(self.lead, 0, b)

    def terms(self, system: System) -> Iterator[Term]:
        weight = -2j * system.spin
        for hopping, a, b in self._contact(system):
            if system.charge is None:
                yield Term(weight * hopping, None, a, b)
            else:  # a bias turns the contact, so the hopping is taken from H(t)
                yield Term(weight * system.charge_of(a), (b, a), a, b)


class ChargePassed(LeadCurrent):
    """The number of electrons that have gone from the device into a lead since t = 0.

    It is the integral of `LeadCurrent`. The run takes it as it goes, so it does not depend on the output
    times. `Stationary` and `Periodic` have no value for it.

    Parameters
    ----------
    lead : int
        The number of the lead, from 0.

    Examples
    --------
    The charge grows by about 0.1/π in each unit of time, once the voltage step has crossed the device:

    >>> import swpa_petsc as swpa
    >>> chain = swpa.System([[0]], [swpa.Lead(0, -1, -1, bias=0.1), swpa.Lead(0, -1, -1)])
    >>> result = swpa.simulate(chain, [0, 10, 20], observables={"passed": swpa.ChargePassed(1)}, tol=1e-3)
    >>> result.observables["passed"].round(1).tolist()
    [0.0, 0.3, 0.6]
    """

    unit = "1"
    cumulative = True


class EnergyCurrent(LeadCurrent):
    """The energy current from the device into a lead, i⟨[H_contact, H_lead(t)]⟩, with the spin factor.

    H_lead(t) includes the bias U, and energies count from the zero of the Hamiltonian. The flow of heat is
    therefore this current minus (mu + U) times `LeadCurrent`. A lead with `charge` counts energies from its
    own chemical potential, so there this is the flow of heat already.

    Parameters
    ----------
    lead : int
        The number of the lead, from 0.

    Examples
    --------
    A perfect chain carries the energy π(kT)²/12 for each spin from a warm lead to one at zero temperature:

    >>> import swpa_petsc as swpa
    >>> chain = swpa.System([[0]], [swpa.Lead(0, -1, -1, kT=0.1), swpa.Lead(0, -1, -1)])
    >>> print(f"{swpa.Stationary(chain).measure({'heat': swpa.EnergyCurrent(1)})['heat']:.5f}")
    0.00524
    """

    unit = POWER

    def terms(self, system: System) -> Iterator[Term]:
        # The value is 2 Im Σ H[b, surface] H[surface, a] ρ[a, b], with b in the lead's cell 0 or 1. A term
        # can take only one factor from H(t), so it takes the one in which the bias acts.
        lead, weight = system.lead(self.lead), -2j * system.spin
        for hopping, a, surface in self._contact(system):
            in_cell = {surface.within, *lead.cell[:, surface.within].nonzero()[0].tolist()}
            onward = lead.hop[:, surface.within].nonzero()[0].tolist()
            for cell, block, orbitals in ((0, lead.cell, sorted(in_cell)), (1, lead.hop, onward)):
                for b in (Orbital(self.lead, cell, i) for i in orbitals):
                    if system.charge is None:
                        yield Term(weight * hopping, (b, surface), a, b)
                    else:
                        yield Term(weight * block[b.within, surface.within], (surface, a), a, b)


class Operator(Observable):
    """The expectation value tr(matrix · ρ) of a one-particle operator, such as a spin density.

    It has no spin factor, and `charge` does not enter: the matrix is used as it is.

    Parameters
    ----------
    matrix : array_like, shape (m, m)
        The Hermitian operator, dense or sparse.
    on : list, optional
        The orbitals or sites (see `System`) on which it acts; by default the whole device. If each of them
        has m orbitals, the matrix acts on each and the values are summed. Otherwise they must have m
        orbitals together, which the matrix takes in the order of the list.

    Examples
    --------
    The spin of a site whose Zeeman field fills the first orbital and empties the second:

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> sigma_z, one = np.diag([1, -1]), np.eye(2)
    >>> site = swpa.System(-sigma_z, [swpa.Lead(0 * one, -one, -0.1 * one)], spin=1)
    >>> print(f"{swpa.Stationary(site).measure({'spin': swpa.Operator(sigma_z)})['spin']:.2f}")
    1.00
    """

    def __init__(self, matrix: Any, on: Iterable[Any] | None = None) -> None:
        self.matrix = as_hermitian(matrix, "The operator")
        self.on = None if on is None else as_list(on, "on")

    def terms(self, system: System) -> Iterator[Term]:
        sites = [system.orbitals(name) for name in (range(system.size) if self.on is None else self.on)]
        if self.on is None or any(len(site) != self.matrix.shape[0] for site in sites):
            together = [orbital for site in sites for orbital in site]
            require_shape(self.matrix, (len(together), len(together)), "The operator")
            sites = [together]
        entries = self.matrix.tocoo()
        for site in sites:
            for value, b, a in zip(entries.data, entries.row, entries.col):
                yield Term(value, None, site[a], site[b])


class OperatorCurrent(Observable):
    """The flow of an on-site quantity such as spin, 2 Im tr(matrix · H[target, source] · ρ).

    It is what the hoppings from `source` add, per unit of time, to the expectation value of `matrix` on
    `target`. It has no spin factor, and `charge` does not enter.

    Parameters
    ----------
    matrix : array_like, shape (m, m)
        The Hermitian operator, which acts on the orbitals of `target` in their order.
    source : list
        The orbitals or sites (see `System`) from which the quantity flows.
    target : list
        Those to which it flows, with m orbitals together. A hopping must join them with `source`.

    Examples
    --------
    A Zeeman field in the left lead lets only the first spin out, with the current 0.1/2π times its
    transmission:

    >>> import numpy as np
    >>> import swpa_petsc as swpa
    >>> sigma_z, one = np.diag([1, -1]), np.eye(2)
    >>> leads = [swpa.Lead(np.diag([0, 5]), -one, -one, mu=0.1), swpa.Lead(0 * one, -one, -one)]
    >>> wire = swpa.Stationary(swpa.System(0 * one, leads, spin=1))
    >>> into_right_lead = swpa.OperatorCurrent(sigma_z, source=[0, 1], target=[(1, 0, 0), (1, 0, 1)])
    >>> print(f"{wire.measure({'spin': into_right_lead})['spin']:.4f}")
    0.0159
    """

    unit = CURRENT

    def __init__(self, matrix: Any, source: Iterable[Any], target: Iterable[Any]) -> None:
        self.matrix = as_hermitian(matrix, "The operator")
        self.source = as_list(source, "source")
        self.target = as_list(target, "target")

    def terms(self, system: System) -> Iterator[Term]:
        [(_, sources, targets)] = self.bonds(system)
        require_shape(self.matrix, (len(targets), len(targets)), "The operator")
        entries = self.matrix.tocoo()
        for value, b, middle in zip(entries.data, entries.row, entries.col):
            for a in sources:
                yield Term(-2j * value, (targets[middle], a), a, targets[b])

    def bonds(self, system: System) -> list[Bond]:
        return [((self.source, self.target), _orbitals(system, self.source), _orbitals(system, self.target))]
