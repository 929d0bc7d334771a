"""Quantities to measure. Each is linear in the density matrix ρ[a, b] = Σ ψ_a conj(ψ_b)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .matrices import as_hermitian, require_shape
from .system import DEVICE, Orbital, System, as_list

__all__ = [
    "ChargePassed",
    "Current",
    "Density",
    "EnergyCurrent",
    "LeadCurrent",
    "Operator",
    "OperatorCurrent",
]


class Term(NamedTuple):
    """Re(weight · H(t)[entry] · ρ[a, b]), or without H if `entry` is None."""

    weight: complex
    entry: tuple[Orbital, Orbital] | None
    a: Orbital
    b: Orbital


class Observable:
    unit = "1"
    cumulative = False  # the integral of the terms from t = 0

    def terms(self, system: System) -> Iterable[Term]:
        raise NotImplementedError

    def bonds(self, system: System) -> Iterable[tuple[Any, list[Orbital], list[Orbital]]]:
        """Pairs, by the user's name for them, that must be bonds."""
        return ()

    def reach(self, system: System) -> Iterable[Orbital]:
        """Orbitals among which are the outermost that the terms need in each lead."""
        return (orbital for term in self.terms(system) for orbital in (term.a, term.b, *(term.entry or ())))

    def offset(self, system: System) -> float:
        """A constant that is added to the terms."""
        return 0.0


def named_observables(observables: Mapping[str, Observable]) -> list[Observable]:
    """Those of a user's mapping from names, in its order."""
    if not isinstance(observables, Mapping):
        raise InputError('observables must map names to observables, as in {"out": LeadCurrent(1)}.')
    return list(observables.values())


def _outside(system: System, names: Iterable[Any]) -> list[Orbital]:
    """The orbitals of `names`, but for plain device indices. Every name is checked."""
    size = system.size
    return [
        a for name in names if type(name) is not int or not 0 <= name < size for a in system.orbitals(name)
    ]


def _checked(pair: Any) -> Any:
    if not isinstance(pair, (list, tuple, np.ndarray)) or len(pair) != 2:
        raise InputError(f"A current needs a pair of orbitals (a, b), not {pair!r}.")
    return pair


class Current(Observable):
    """`weight` times the sum of the particle currents from a to b over `pairs`.

    In a system with `charge` a hole counts against the flow, and pairing carries none.
    """

    unit = "energy/ħ"

    def __init__(self, pairs: Iterable[Any], weight: float = 1.0) -> None:
        self.pairs = as_list(pairs, "The pairs of a Current")
        self.weight = weight

    def bonds(self, system: System) -> list[tuple[Any, list[Orbital], list[Orbital]]]:
        return [
            (pair, system.orbitals(pair[0]), system.orbitals(pair[1])) for pair in map(_checked, self.pairs)
        ]

    def reach(self, system: System) -> list[Orbital]:
        return _outside(system, [name for pair in self.pairs for name in _checked(pair)])

    def terms(self, system: System) -> Iterator[Term]:
        weight = -2j * system.spin * self.weight
        for _, sources, targets in self.bonds(system):
            for a in sources:
                for b in targets:
                    charge = 1 if system.charge is None else (system.charge_of(a) + system.charge_of(b)) / 2
                    yield Term(weight * charge, (b, a), a, b)


class Density(Observable):
    """The number of electrons on `orbitals` together. A hole orbital counts 1 − ρ."""

    def __init__(self, orbitals: Iterable[Any]) -> None:
        self.orbitals = as_list(orbitals, "The orbitals of a Density")

    def terms(self, system: System) -> list[Term]:
        orbitals = [a for name in self.orbitals for a in system.orbitals(name)]
        return [Term(system.spin * system.charge_of(a), None, a, a) for a in orbitals]

    def reach(self, system: System) -> list[Orbital]:
        return _outside(system, self.orbitals)

    def offset(self, system: System) -> float:
        if system.charge is None:
            return 0.0
        return system.spin * sum(
            system.charge_of(a) < 0 for name in self.orbitals for a in system.orbitals(name)
        )


class LeadCurrent(Observable):
    """The total particle current from the device into a lead.

    With `charge` it is the charge that the device loses through the contact, whether by hopping or by
    pairing across it.
    """

    unit = "energy/ħ"

    def __init__(self, lead: int) -> None:
        self.lead = lead

    def _contact(self, system: System) -> Iterator[tuple[complex, Orbital, Orbital]]:
        contact = system.lead(self.lead).contact.tocoo()
        for value, b, a in zip(contact.data, contact.row.tolist(), contact.col.tolist()):
            yield -2j * system.spin * value, Orbital(DEVICE, 0, a), Orbital(self.lead, 0, b)

    def terms(self, system: System) -> Iterator[Term]:
        for weight, a, b in self._contact(system):
            if system.charge is None:
                yield Term(weight, None, a, b)
            else:  # a bias turns the contact
                yield Term(-2j * system.spin * system.charge_of(a), (b, a), a, b)


class ChargePassed(LeadCurrent):
    """The number of electrons that have gone into a lead since t = 0."""

    unit = "1"
    cumulative = True


class EnergyCurrent(LeadCurrent):
    """The energy current into a lead, i⟨[H_contact, H_lead(t)]⟩. H_lead(t) includes the bias.

    A lead with `charge` counts energy from its own chemical potential, so there this is the flow of heat.
    """

    unit = "energy²/ħ"

    def terms(self, system: System) -> Iterator[Term]:
        for weight, a, first in self._contact(system):
            lead = system.leads[self.lead]
            within = {first.within, *lead.cell[:, first.within].nonzero()[0].tolist()}
            onward = lead.hop[:, first.within].nonzero()[0].tolist()
            for cell, orbitals in enumerate((sorted(within), onward)):
                for b in (Orbital(self.lead, cell, i) for i in orbitals):
                    if system.charge is None:
                        yield Term(weight, (b, first), a, b)
                    else:
                        element = (lead.hop if cell else lead.cell)[b.within, first.within]
                        yield Term(-2j * system.spin * element, (first, a), a, b)


class Operator(Observable):
    """tr(matrix · ρ), with the spin factor 1.

    `matrix` is Hermitian and acts on the whole device, or on the orbitals or sites listed in `on`.
    If it has the size of one of these sites, it acts on each, and the values are summed.
    """

    def __init__(self, matrix: Any, on: Iterable[Any] | None = None) -> None:
        self.matrix = as_hermitian(matrix, "The operator")
        self.on = None if on is None else as_list(on, "on")

    def terms(self, system: System) -> Iterator[Term]:
        sites = [system.orbitals(name) for name in (range(system.size) if self.on is None else self.on)]
        if self.on is None or any(len(site) != self.matrix.shape[0] for site in sites):
            sites = [[orbital for site in sites for orbital in site]]
            require_shape(self.matrix, (len(sites[0]),) * 2, "The operator")
        entries = self.matrix.tocoo()
        for site in sites:
            for value, b, a in zip(entries.data, entries.row, entries.col):
                yield Term(value, None, site[a], site[b])


class OperatorCurrent(Observable):
    """The flow of an on-site quantity such as spin: 2 Im tr(matrix · H[target, source] · ρ).

    `source` and `target` are lists of orbitals or sites, and `matrix` acts on the orbitals of
    `target`. The spin factor is 1.
    """

    unit = "energy/ħ"

    def __init__(self, matrix: Any, source: Iterable[Any], target: Iterable[Any]) -> None:
        self.matrix = as_hermitian(matrix, "The operator")
        self.source, self.target = as_list(source, "source"), as_list(target, "target")

    def bonds(self, system: System) -> list[tuple[Any, list[Orbital], list[Orbital]]]:
        sources, targets = (
            [orbital for name in side for orbital in system.orbitals(name)]
            for side in (self.source, self.target)
        )
        return [((self.source, self.target), sources, targets)]

    def terms(self, system: System) -> Iterator[Term]:
        [(_, sources, targets)] = self.bonds(system)
        require_shape(self.matrix, (len(targets),) * 2, "The operator")
        entries = self.matrix.tocoo()
        for value, b, middle in zip(entries.data, entries.row, entries.col):
            for a in sources:
                yield Term(-2j * value, (targets[middle], a), a, targets[b])
