"""What to write in place of a keyword that does not exist."""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from ..errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

# By the word in lower case: the keywords that may be meant, and how they differ from it.
_MEANT: dict[str, tuple[tuple[str, ...], str]] = {
    word: meant
    for words, meant in {
        "temperature temp t kbt k_bt beta": (("kT",), "It is the energy k_B T, not kelvins"),
        "chemical_potential fermi_energy fermi_level fermi ef e_f": (("mu",), ""),
        "tolerance accuracy atol rtol": (("tol",), ""),
        "dt timestep time_step interval": (("step",), "It is the spacing of the outputs"),
        "tmax t_max t_end stop duration": (("end", "times"), ""),
        "frequency freq f w": (("omega",), "It is an angular frequency, given as the energy ħω"),
        "voltage": (("bias", "biases"), ""),
        "sigma": (("width",), ""),
        "unit units energy": (("energy_unit",), ""),
    }.items()
    for word in words.split()
}


class UnknownKeyword(InputError, TypeError):
    """Python itself would raise a TypeError."""


def nearest(word: str, valid: Sequence[str]) -> str:
    return max(valid, key=lambda other: difflib.SequenceMatcher(None, word.lower(), other.lower()).ratio())


def meant(word: str, valid: Sequence[str]) -> str | None:
    """The valid keyword for which `word` is a usual other name."""
    return next((other for other in _MEANT.get(word.lower(), ((), ""))[0] if other in valid), None)


def suggestion(word: str, valid: Sequence[str]) -> str:
    known = meant(word, valid)
    remark = _MEANT[word.lower()][1] if known else ""
    return f"did you mean {known or nearest(word, valid)!r}? {remark + '. ' if remark else ''}"


def explaining_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """An unknown keyword is then refused with the one that was probably meant."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        require_keywords(list(keywords), valid, function.__qualname__.removesuffix(".__init__"))
        return function(*arguments, **keywords)

    return checked


def require_keywords(given: Sequence[str], valid: Sequence[str], owner: str) -> None:
    for word in given:
        if word not in valid:
            raise UnknownKeyword(
                f"{owner} has no keyword {word!r}: {suggestion(word, valid)}Valid: {', '.join(valid)}."
            )
