"""Tells a user what to write in place of a keyword that does not exist.

A word that other programs use for the same thing, such as `temperature` for `kT`, is looked up in a table.
Any other word is taken for a misspelling of the most similar keyword.
"""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import NamedTuple, ParamSpec, TypeVar

from ..errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


class _Synonyms(NamedTuple):
    """Usual other `words` for one of our `keywords`, and a `remark` on how the keyword differs from them."""

    words: str  # in lower case, separated by spaces
    keywords: tuple[str, ...]
    remark: str = ""


_SYNONYMS = [
    _Synonyms("temperature temp t kbt k_bt beta", ("kT",), "It is the energy k_B T, not kelvins. "),
    _Synonyms("chemical_potential fermi_energy fermi_level fermi ef e_f", ("mu",)),
    _Synonyms("tolerance accuracy atol rtol", ("tol",)),
    _Synonyms("dt timestep time_step interval", ("step",), "It is the spacing of the outputs. "),
    _Synonyms("tmax t_max t_end stop duration", ("end", "times")),
    _Synonyms("frequency freq f w", ("omega",), "It is an angular frequency, given as the energy ħω. "),
    _Synonyms("voltage", ("bias", "biases")),
    _Synonyms("sigma", ("width",)),
    _Synonyms("unit units energy", ("energy_unit",)),
]
_BY_WORD = {word: synonyms for synonyms in _SYNONYMS for word in synonyms.words.split()}


class UnknownKeyword(InputError, TypeError):
    """A call has a keyword that does not exist. It is also a TypeError, which Python itself would raise."""


def nearest(word: str, valid: Sequence[str]) -> str:
    """Return the `valid` keyword whose spelling is most like that of `word`."""
    return max(valid, key=lambda other: difflib.SequenceMatcher(None, word.lower(), other.lower()).ratio())


def meant(word: str, valid: Sequence[str]) -> str | None:
    """Return the `valid` keyword for which `word` is a usual other name, or None if there is none."""
    keywords = _BY_WORD[word.lower()].keywords if word.lower() in _BY_WORD else ()
    return next((keyword for keyword in keywords if keyword in valid), None)


def suggestion(word: str, valid: Sequence[str]) -> str:
    """Return the part of a message that proposes a keyword in place of `word`. It ends with a space."""
    if keyword := meant(word, valid):
        return f"did you mean {keyword!r}? {_BY_WORD[word.lower()].remark}"
    return f"did you mean {nearest(word, valid)!r}? "


def explaining_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that it refuses an unknown keyword with the one that was probably meant."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        """Check the keywords, and then call the function."""
        require_keywords(list(keywords), valid, function.__qualname__.removesuffix(".__init__"))
        return function(*arguments, **keywords)

    return checked


def require_keywords(given: Sequence[str], valid: Sequence[str], owner: str) -> None:
    """Refuse the first `given` keyword that is not `valid` for the function or class called `owner`."""
    for word in given:
        if word not in valid:
            raise UnknownKeyword(
                f"{owner} has no keyword {word!r}: {suggestion(word, valid)}Valid: {', '.join(valid)}."
            )
