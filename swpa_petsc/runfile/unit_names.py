"""Units as people, instruments and spreadsheets spell them in the header of a table.

`model/units.py` knows the standard symbols and their sizes. This file finds the standard symbol behind
spellings such as "psec", "MILLIVOLTS" and "$\\mu$V", and finds where in a column's name a unit stands. A
spelling may have several readings, as "MV" has in a header that is all in capitals. `column_units.py` decides
what follows from them.
"""

import math
import re
import unicodedata
from typing import NamedTuple

from ..model.units import Units, dimension_of

_PREFIX_WORDS = {
    "atto": "a",
    "femto": "f",
    "pico": "p",
    "piko": "p",
    "nano": "n",
    "micro": "µ",
    "mikro": "µ",
    "milli": "m",
    "kilo": "k",
    "mega": "M",
    "giga": "G",
    "tera": "T",
}
# For each symbol: its names in lower case, and the prefixes that are recognised in the wrong case too. With
# any other letter in front, as in the "av" of V_av, a name is more likely a word.
_SPELLINGS = {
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

# The number in front of a unit, as in "10^-3 V" and "1e-3 V".
_MULTIPLIER = re.compile(
    r"(?:10(?:\^|\*\*)\(?(?P<power>[+-]?\d{1,2})\)?|(?P<number>\d+\.?\d*(?:[eE][+-]?\d{1,2})?))[ *·]*"
)
_INVERSE = re.compile(r"(?:ħ|1) ?/ ?(\w+)|(\w+)\^-1")  # ħ/eV, 1/eV or eV^-1, which are times
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\]|\{([^}]*)\}|<([^>]*)>")
_WORD = re.compile(r"(?:[^\W\d_]|[°\ufffd])+")
_VOLTAGE_NAME = re.compile(r"[UV]\w")  # as "Us", which is no microsecond
# What brackets hold in names such as U(t), Re(H) and n(1), and the units that results name themselves.
_NO_UNIT = re.compile(r"(?i)|[thx]|[th]_?ij|i, ?j|\d|-|(ħ/)?energy(/e)?")
# Words that speak of a unit although they name none for sure: "au", "mVpp", or a µ in an unknown code page.
_UNIT_LIKE = re.compile(r"au|mins?|hrs?|[nuµm]e?(V.{1,4}|v(pp|rms|dc|ac))|.*[µ\ufffd].{1,3}")
# Signs that a column may be scaled: "×", "x1000", "1e3", or a prefix apart from its unit as in "bias m V".
_SCALING = re.compile(r"[*×^]|(?<![^\W\d_])x ?10|10x|^100|\d[eE][+-]?\d|[ _][pnuµm][ _](s|e?V)$")
# A number just before a unit, as in "bias_10mV". A lone digit before a space numbers a channel: "CH 1 mV".
_TRAILING_NUMBER = re.compile(r"(?:\d[\d.]+[ _]*|[\W_]\d)$")
# A unit joined to its quantity, as in "timePs", "biasV" and "Umv".
_JOINED = re.compile(
    r"(?i:time|zeit|bias|gate|voltage|potential|value|signal|amplitude|energy|hopping)(\w\w+|[VS])"
    r"|[tTuUV]([fpnuµm](?:s|e?[vV]))"
)


class HeaderUnit(NamedTuple):
    """`factor` times the unit `symbol`, which is one that `Units` knows, or an angle."""

    factor: float
    symbol: str

    def __str__(self) -> str:
        return self.symbol if self.factor == 1 else f"{self.factor:g} {self.symbol}"

    @property
    def dimension(self) -> str | None:
        """The unit's dimension, such as "time", "energy" or "angle"."""
        return "angle" if self.symbol in _RADIANS else dimension_of(self.symbol)

    def size(self, units: Units) -> float:
        """Return the plain number that the unit stands for, which for an angle is in radians."""
        return self.factor * (_RADIANS.get(self.symbol) or units(self.symbol))


class ColumnName(NamedTuple):
    """The name of a column, taken apart."""

    stem: str = ""  # the name without its units
    marked: tuple[str, ...] = ()  # texts where a unit stands: in brackets, after a slash, in a row of units
    words: tuple[str, ...] = ()  # other words that spell a unit
    has_factor: bool = False  # a number outside these may scale the column, as in "bias × 1000"

    def units(self, dimension: str | None = None) -> list[HeaderUnit]:
        """Return all the units that the name may state, or those of one dimension.

        A single letter, such as the A of "Channel A", counts only if there is no marked unit.
        """
        found = [unit for text in self.marked for unit in readings(text)]
        words = [word for word in self.words if len(word) > 1 or not found]
        found += [unit for word in words for unit in readings(word)]
        return [unit for unit in dict.fromkeys(found) if dimension in (None, unit.dimension)]

    def is_explicit(self) -> bool:
        """Return whether the name surely states a unit, as "I (nA)" and "I_nA" do, but not "V_NS"."""
        return any(map(readings, self.marked)) or any(map(dimension_of, self.words))


def _without_markup(text: str) -> str:
    """Remove TeX and typography: 10⁻³ becomes 10^-3, $\\mu$s becomes µs, and "micro-volt" one word."""
    text = unicodedata.normalize("NFKC", re.sub(r"[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text))
    text = re.sub(r"(?:\\(?:mathrm|text|rm)|(\^))\{([^}]*)\}", r"\1\2", text)
    text = re.sub(r"\\?hbar", "ħ", text)
    text = re.sub(r"\\mu ?|Â?μ|Μ", "µ", text)  # the Greek letter: decoded twice, or as a capital
    text = re.sub(rf"(?i)({'|'.join(_PREFIX_WORDS)})[ _-]", r"\1", text)
    return re.sub(r"\$|\\[, ;]", "", text).replace("−", "-").strip()


def readings(text: str) -> list[HeaderUnit]:
    """Return the units that a text may name: none, one, or two if its case leaves them open, as in "MV"."""
    text = _without_markup(text)
    if inverse := _INVERSE.fullmatch(text):
        energies = [symbol for symbol in _symbols(inverse[1] or inverse[2]) if symbol.endswith("eV")]
        return [HeaderUnit(1 / Units(symbol).s, "s") for symbol in energies]
    factor = 1.0
    if multiplier := _MULTIPLIER.match(text):
        factor = 10.0 ** int(multiplier["power"]) if multiplier["power"] else float(multiplier["number"])
        text = text[multiplier.end() :]
    return [HeaderUnit(factor, symbol) for symbol in _symbols(text)] if factor else []


def _symbols(word: str) -> list[str]:
    """Return the standard symbols that a unit's name, in any spelling, may stand for."""
    word = re.sub(r"(?<=\w)[ -](?=\w)", "", word).rstrip(".")
    lower = word.lower()
    prefix_word = next((name for name in _PREFIX_WORDS if lower.startswith(name)), "")
    letter = word[:1].lower().replace("u", "µ")
    for symbol, (names, prefixes) in _SPELLINGS.items():
        if re.fullmatch(names, lower.removeprefix(prefix_word)):
            if prefix_word and symbol in _RADIANS:
                return []
            return [_PREFIX_WORDS.get(prefix_word, "") + symbol]
        prefix = next((prefix for prefix in prefixes if prefix.lower() == letter), None)
        if prefix and not prefix_word and re.fullmatch(names, lower[1:]):
            return _milli_or_mega(word, symbol) if prefix == "m" else [prefix + symbol]
    return [word] if dimension_of(word) else []


def _milli_or_mega(word: str, symbol: str) -> list[str]:
    """Return the standard symbols for a word that is an m or an M, followed by a name of the unit `symbol`.

    Only a symbol of mixed case, as in MeV, shows that its writer has kept milli and mega apart. Otherwise
    "MV" may be a capitalised mV, and "mhz" a careless MHz. Nobody means megaseconds.
    """
    if symbol in ("V", "eV", "Hz") and word[1:] not in ("eV", "Hz"):
        may_be_mega = word[0] == "M" or symbol == "Hz"
        return ["m" + symbol, "M" + symbol] if may_be_mega else ["m" + symbol]
    return [word] if dimension_of(word) and symbol != "s" else ["m" + symbol]


def is_unit(field: str) -> bool:
    """Return whether a field of a header holds a unit and nothing else, or only a text in brackets."""
    return bool(_BRACKETS.fullmatch(field) or readings(field))


def _bracketed(text: str) -> list[str]:
    """Return what each pair of brackets in a text holds."""
    return ["".join(groups).strip() for groups in _BRACKETS.findall(text)]


def take_apart(name: str, unit_fields: list[str]) -> ColumnName:
    """Find the units in names such as "time (ps)", "bias_mV", "t/ps", "phase in deg" and "timePs".

    `unit_fields` are the fields of this column in the header's rows of units.
    """
    name = _without_markup(name)
    if len(name) > 1 and readings(name) and not _VOLTAGE_NAME.fullmatch(name):
        return ColumnName(name, marked=(name,))
    stem, _, divisor = _BRACKETS.sub(" ", name).partition("/")
    in_rows = [text for field in unit_fields for text in _bracketed(field) or [field]]
    marked = [text.strip() for text in (*_bracketed(name), divisor, *in_rows)]
    has_factor = bool(_SCALING.search(stem))

    words = []
    matches = list(_WORD.finditer(stem))
    for match in reversed(matches):  # from the end, so that cutting a unit out moves no other word
        word = match[0]
        joined = None if readings(word) else _JOINED.fullmatch(word)
        text = (joined[1] or joined[2]) if joined else word
        is_suffix = match is matches[-1] and len(matches) > 1
        if not readings(text):
            if _UNIT_LIKE.fullmatch(word):
                marked.append(word)
        elif text != "H" and (is_suffix or joined or _is_unit_anywhere(text)):  # H is a Hamiltonian, no henry
            words.append(text)
            has_factor |= bool(_TRAILING_NUMBER.search(stem[: match.start()]))
            stem = stem[: match.end() - len(text)] + stem[match.end() :]
    stem = re.sub(r"[_ ]in[_ ]*$", "", stem)
    marked = [text for text in marked if not _NO_UNIT.fullmatch(text)]
    return ColumnName(stem, tuple(marked), tuple(words), has_factor)


def _is_unit_anywhere(word: str) -> bool:
    """Return whether a unit's name means that unit wherever it stands. "V", "Us" and "as" mostly do not."""
    return len(word) > 1 and word != "as" and not _VOLTAGE_NAME.fullmatch(word)


def mentioned_in(line: str) -> list[HeaderUnit]:
    """Return the units that a line above a table gives, as "Vertical Units,mV" and "# energies in meV" do."""
    line = _without_markup(line)
    texts = [*_bracketed(line), *re.findall(r"\bin +([^\W\d_]+)", line)]
    # A unit after a word belongs to a column, while one after a number belongs to that number.
    texts += re.findall(r"(?<=[^\W\d_])[ _/]+([fpnµm]s|[nuµm]e?V|eV)\b", line)
    if re.search(r"(?i)unit|einheit", line):
        texts += [word for word in _WORD.findall(line) if word != "as"]
    return [unit for text in texts for unit in readings(text)]


def holds_unit(text: str) -> bool:
    """Return whether a text that is no unit, such as "mV/div" or "×1000", contains one or a factor."""
    words = [word for word in _WORD.findall(text) if word not in ("as", "A", "H")]
    return bool(_SCALING.search(text) or "\ufffd" in text or any(map(readings, words)))
