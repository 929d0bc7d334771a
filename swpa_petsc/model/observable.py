"""What an observable is: a sum of terms that are linear in the density matrix ρ[a, b] = Σ ψ_a conj(ψ_b).

A term may also hold an entry of H(t), so that a current follows a hopping that is driven. `observables.py`
has the built-in observables, and `meter.py` evaluates them.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from .system import Orbital, System

Bond = tuple[Any, list[Orbital], list[Orbital]]  # the user's name for it, and the orbitals at its two ends


class Term(NamedTuple):
    """The summand Re(weight · H(t)[entry] · ρ[a, b]), or the same without H if `entry` is None."""

    weight: complex
    entry: tuple[Orbital, Orbital] | None
    a: Orbital
    b: Orbital


class Observable:
    """The base class of the quantities that can be measured.

    A subclass must supply `terms`, and set `unit` unless its value is a pure number. The rest is optional.

    Attributes
    ----------
    unit : str
        The natural unit of the value, such as "1", "energy/ħ" or "energy²/ħ".
    cumulative : bool
        Whether the value is the integral of the terms from t = 0, and not their sum at one time.
    """

    unit = "1"
    cumulative = False

    def terms(self, system: System) -> Iterable[Term]:
        """Return the terms whose sum is the value.

        Parameters
        ----------
        system : System
            The system that is measured.

        Returns
        -------
        iterable of tuple
            Named tuples (weight, entry, a, b), each for Re(weight · H(t)[entry] · ρ[a, b]). Here `entry` is
            a pair of orbitals, or None for a term without H, and ρ is the density matrix of one spin.
        """
        raise NotImplementedError

    def offset(self, system: System) -> float:
        """Return a constant that is added to the terms.

        Parameters
        ----------
        system : System
            The system that is measured.

        Returns
        -------
        float
            It is 0 except for a density on hole orbitals.
        """
        return 0.0

    def bonds(self, system: System) -> Iterable[Bond]:
        """Return the pairs that a hopping must join. A calculation refuses the observable otherwise.

        Parameters
        ----------
        system : System
            The system that is measured.

        Returns
        -------
        iterable of tuple
            For each pair its name as it was given, and the lists of the orbitals at its two ends.
        """
        return ()

    def reach(self, system: System) -> Iterable[Orbital]:
        """Return orbitals that show how far into the leads the observable reaches.

        Parameters
        ----------
        system : System
            The system that is measured.

        Returns
        -------
        iterable of tuple
            Orbitals (lead, cell, within), among which is the outermost that the terms need in each lead.
        """
        return (orbital for term in self.terms(system) for orbital in (term.a, term.b, *(term.entry or ())))
