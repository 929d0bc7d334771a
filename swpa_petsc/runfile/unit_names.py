"""Units as people, instruments and spreadsheets spell them in the header of a table."""

import math
import re
import unicodedata
from typing import NamedTuple

from ..model.units import Units, dimension_of

_PREFIXES = {
    **{"atto": "a", "femto": "f", "pico": "p", "piko": "p", "nano": "n", "micro": "µ", "mikro": "µ"},
    **{"milli": "m", "kilo": "k", "mega": "M", "giga": "G", "tera": "T"},
}
# Each unit's names in lower case, and the prefixes that it is met with in a careless case. Others, such as
# the "av" of V_av, are more likely words.
_NAMES = {
    "s": (r"s|secs?|seconds?|sek|sekunden?", "fpnµm"),
    "V": (r"v|volts?", "nµm"),
    "eV": (r"ev|electronvolts?", "nµm"),
    "Hz": (r"hz|hertz", "kmGT"),
    "J": (r"joules?", ""),
    "K": (r"kelvins?", "m"),
    "Ry": (r"ryd?|rydbergs?", "m"),
    "Ha": (r"ha|hartrees?", "m"),
    "A": (r"amps?|amperes?", "pnµm"),
    "deg": (r"degs?|degrees?|°|º", ""),
    "rad": (r"rads?|radians?", "m"),
    "pi": (r"pi|π", ""),
}
_RADIANS = {"deg": math.pi / 180, "rad": 1.0, "mrad": 1e-3, "pi": math.pi}
_NUMBER = r"10(?:\^|\*\*)\(?([+-]?\d{1,2})\)?|(\d+\.?\d*(?:[eE][+-]?\d{1,2})?)"
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\]|\{([^}]*)\}|<([^>]*)>")
_WORD = re.compile(r"(?:[^\W\d_]|[°\ufffd])+")
# What brackets hold in names such as U(t), Re(H) and n(1), and the units that results name themselves.
_NO_UNIT = re.compile(r"(?i)|[thx]|[th]_?ij|i, ?j|\d|-|(ħ/)?energy(/e)?")
# Words that speak of a unit although they name none for sure: "au", "mVpp", or a µ in an unknown code page.
_HINT = re.compile(r"au|mins?|hrs?|[nuµm]e?(V.{1,4}|v(pp|rms|dc|ac))|.*[µ\ufffd].{1,3}")
_FACTOR = re.compile(r"[*×^]|(?<![^\W\d_])x ?10|10x|^100|\d[eE][+-]?\d|[ _][pnuµm][ _](s|e?V)$")
# A unit joined to its quantity, as in "timePs", "biasV" and "Umv".
_GLUED = re.compile(
    r"(?i:time|zeit|bias|gate|voltage|potential|value|signal|amplitude|energy|hopping)(\w\w+|[VS])"
    r"|[tTuUV]([fpnuµm](?:s|e?[vV]))"
)


class Unit(NamedTuple):
    """`factor` times the unit `symbol`, which is one that `Units` knows, or an angle."""

    factor: float
    symbol: str

    @property
    def dimension(self) -> str | None:
        return "angle" if self.symbol in _RADIANS else dimension_of(self.symbol)

    def size(self, units: Units) -> float:
        """Its plain number, which for an angle is in radians."""
        return self.factor * (_RADIANS.get(self.symbol) or units(self.symbol))


class Name(NamedTuple):
    """The name of a column, taken apart.

    `marked` are the texts that stand where a unit does: in brackets, after a slash or in a row of units.
    `words` are the other words that could be one. `has_factor` says that a number outside these may scale
    the column, as in "bias × 1000". `stem` is the name without its units.
    """

    stem: str = ""
    marked: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    has_factor: bool = False

    def units(self) -> list[Unit]:
        """All that it may mean. A single letter, such as the A of "Channel A", yields to a marked unit."""
        found = [unit for text in self.marked for unit in readings(text)]
        words = [word for word in self.words if len(word) > 1 or not found]
        return list(dict.fromkeys([*found, *(unit for word in words for unit in readings(word))]))

    def is_explicit(self) -> bool:
        """Whether it surely names a unit, as "I (nA)" and "I_nA" do, but not "V_NS" or "t_pi"."""
        return any(map(readings, self.marked)) or any(map(dimension_of, self.words))


def _plain(text: str) -> str:
    """Without TeX and typography: 10⁻³ becomes 10^-3, and $\\mu$s becomes µs."""
    text = unicodedata.normalize("NFKC", re.sub(r"[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text))
    text = re.sub(r"(?:\\(?:mathrm|text|rm)|\^)\{([^}]*)\}", lambda m: "^" * (m[0][0] == "^") + m[1], text)
    text = re.sub(r"\\mu ?|Â?μ|Μ", "µ", re.sub(r"\\?hbar", "ħ", text))
    text = re.sub(rf"(?i)({'|'.join(_PREFIXES)})[ _-]", r"\1", text)
    return re.sub(r"\$|\\[, ;]", "", text).replace("−", "-").strip()


def readings(text: str) -> list[Unit]:
    """The units that `text` may name: none, one, or two if its case leaves them open, as in "MV"."""
    text = _plain(text)
    if inverse := re.fullmatch(r"(?:ħ|1) ?/ ?(\w+)|(\w+)\^-1", text):  # a time, as ħ/eV
        energies = [symbol for symbol in _symbols(inverse[1] or inverse[2]) if symbol.endswith("eV")]
        return [Unit(1 / Units(symbol).s, "s") for symbol in energies]
    number = re.match(rf"(?:{_NUMBER})[ *·]*", text)
    factor = 1.0 if not number else 10.0 ** int(number[1]) if number[1] else float(number[2])
    return [Unit(factor, symbol) for symbol in _symbols(text[number.end() if number else 0 :]) if factor]


def _symbols(word: str) -> list[str]:
    """The standard symbols for a unit's name in any spelling."""
    word = re.sub(r"(?<=\w)[ -](?=\w)", "", word).rstrip(".")
    spelt = next((name for name in _PREFIXES if word.lower().startswith(name)), "")
    for symbol, (names, usual) in _NAMES.items():
        if re.fullmatch(names, word.lower()[len(spelt) :]):
            return [_PREFIXES.get(spelt, "") + symbol] if not spelt or symbol not in _RADIANS else []
        letter = word[:1].lower().replace("u", "µ")
        if spelt or letter not in usual.lower() or not re.fullmatch(names, word.lower()[1:]):
            continue
        # Only a symbol of mixed case, as in MeV, shows that its writer has kept milli and mega apart.
        if letter == "m" and symbol in ("V", "eV", "Hz") and word[1:] not in ("eV", "Hz"):
            return ["m" + symbol] + ["M" + symbol] * (word[0] == "M" or symbol == "Hz")
        if not (letter == "m" and dimension_of(word) and symbol != "s"):
            return [usual[usual.lower().index(letter)] + symbol]
    return [word] if dimension_of(word) else []


def is_unit(field: str) -> bool:
    """Whether a field of a header holds a unit and nothing else, or only brackets."""
    return bool(_BRACKETS.fullmatch(field) or readings(field))


def _bracketed(text: str) -> list[str]:
    return ["".join(groups).strip() for groups in _BRACKETS.findall(text)]


def take_apart(name: str, below: list[str]) -> Name:
    """Find the units in names such as "time (ps)", "bias_mV", "t/ps", "phase in deg" and "timePs".

    `below` are the fields of this column in the header's rows of units.
    """
    name = _plain(name)
    if len(name) > 1 and readings(name) and not re.fullmatch(r"[UV]\w", name):  # "Us" is a voltage's name
        return Name(name, (name,))
    stem, _, divisor = _BRACKETS.sub(" ", name).partition("/")
    rows = [text for field in below for text in _bracketed(field) or [field]]
    marked = [text.strip() for text in (*_bracketed(name), divisor, *rows)]
    words, has_factor = [], bool(_FACTOR.search(stem))
    found = list(_WORD.finditer(stem))
    for word in reversed(found):
        glued = _GLUED.fullmatch(word[0])
        text = glued[1] or glued[2] if glued and not readings(word[0]) else word[0]
        is_suffix = word is not found[0] and word is found[-1]
        if _HINT.fullmatch(word[0]) and not readings(text):
            marked.append(word[0])
        elif readings(text) and text != "H" and (is_suffix or text != word[0] or _is_distinct(text)):
            words.append(text)
            # A lone digit numbers a channel, as in "CH 1 mV".
            has_factor |= bool(re.search(r"(?:\d[\d.]+[ _]*|[\W_]\d)$", stem[: word.start()]))
            stem = stem[: word.end() - len(text)] + stem[word.end() :]
    stem = re.sub(r"[_ ]in[_ ]*$", "", stem)
    return Name(
        stem, tuple(text for text in marked if not _NO_UNIT.fullmatch(text)), tuple(words), has_factor
    )


def _is_distinct(word: str) -> bool:
    """Whether a unit's name means that unit wherever it stands. "V", "Us" and "as" mostly do not."""
    return len(word) > 1 and not re.fullmatch(r"[UV]\w|as", word)


def mentioned_in(line: str) -> list[Unit]:
    """The units that a line above a table gives, as "Vertical Units,mV" and "# all energies in meV" do."""
    line = _plain(line)
    texts = [*_bracketed(line), *re.findall(r"\bin +([^\W\d_]+)", line)]
    texts += re.findall(
        r"(?<=[^\W\d_])[ _/]+([fpnµm]s|[nuµm]e?V|eV)\b", line
    )  # after a word, not after a number
    if re.search(r"(?i)unit|einheit", line):
        texts += [word for word in _WORD.findall(line) if word != "as"]
    return [unit for text in texts for unit in readings(text)]


def holds_unit(text: str) -> bool:
    """Whether a text that is no unit, such as "mV/div" or "×1000", contains one or a factor."""
    words = [word for word in _WORD.findall(text) if word not in ("as", "A", "H")]
    return bool(_FACTOR.search(text) or "\ufffd" in text or any(map(readings, words)))
