"""Numbers as NumPy, Fortran, Octave, MATLAB, Mathematica and Julia write them."""

import re

_DIGITS = {mark: rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eEdD][+-]?\d+)?" for mark in ".,"}
REAL = {mark: re.compile(rf"[+-]?{digits}", re.ASCII) for mark, digits in _DIGITS.items()}
_TO_PYTHON = str.maketrans(",dD", ".ee")
_PLAIN = _DIGITS["."]
_UNIT = r"(?:im|[ijIJ])"
_IMAGINARY = rf"(?:\({_PLAIN}\*I\)|{_PLAIN}\*?{_UNIT}|I)(?:/\d+)?(?![\w.])"
_TERM = {
    mark: re.compile(rf"(\+-|[+-]|^)(?:\(?({digits})(\*?{_UNIT})?\)?|(I))(?:/([1-9]\d*))?", re.ASCII)
    for mark, digits in _DIGITS.items()
}


def real_field(field: str, mark: str) -> float | None:
    """`mark` is the decimal mark."""
    return float(field.translate(_TO_PYTHON)) if REAL[mark].fullmatch(field) else None


def complex_field(field: str, mark: str = ".") -> complex | None:
    """A field without spaces: a real term, an imaginary one, or both in that order."""
    if (real := real_field(field, mark)) is not None:
        return real
    if "(" in field and not re.search(_UNIT, field):  # a spreadsheet's (1.5) is negative
        return None
    field = field[1:-1] if field[:1] + field[-1:] == "()" else field
    terms = list(_TERM[mark].finditer(field))
    imaginary = [bool(term[3] or term[4]) for term in terms]
    whole = "".join(term[0] for term in terms) == field and field.count("(") == field.count(")")
    if not whole or imaginary not in ([False], [True], [False, True]):
        return None
    return sum(
        float((term[2] or "1").translate(_TO_PYTHON))
        * (-1 if "-" in term[1] else 1)
        / int(term[5] or 1)
        * (1j if is_imaginary else 1)
        for term, is_imaginary in zip(terms, imaginary)
    )


def compact_numbers(text: str) -> str:
    """Each number becomes one field for `complex_field`, with no space or comma in it."""
    if "`" in text or "*^" in text:  # Mathematica's marks of precision, and its exponent
        text = re.sub(r"(?<=[\d.])`{1,2}[\d.]*", "", text).replace("*^", "e")
    if "(" in text or "Complex[" in text:  # the pairs of Fortran, Octave and C++
        pair = rf"(?:\(|Complex\[)[ \t]*([+-]?{_PLAIN})[ \t]*,[ \t]*\+?(-?{_PLAIN})[ \t]*[)\]]"
        text = re.sub(pair, r" \1+\2j ", text)
    if re.search(rf"[\d.)][ *]?{_UNIT}\b|[+-] *I\b", text):
        text = re.sub(r"(?<=[\d.])f(?=[+-]?\d)", "e", text)  # Julia's single precision
        text = re.sub(r"(?<=[\d.]) I\b", "*I", text)
        text = re.sub(rf"(?<=[\d.)]) +([+-]) +(?={_IMAGINARY})", r"\1", text)
    return text


def unbracketed(text: str) -> str:
    """The rows of a matrix literal, one a line: [[…], […]], {{…}, {…}} or […; …]. Other text stays."""
    found = re.fullmatch(
        r"(?s)((?:\s*[#%][^\n]*\n)*)\s*(?:\w+ *= *)?[\w.]*\(?([\[{].*[\]}])(?:, *dtype=\w+)?\)?[;\s]*", text
    )
    if not found:
        return text
    comments, body = found[1], found[2].replace("\\\n", "").replace("...\n", " ")
    if not re.match(r".\s*[\[{]", body):
        return comments + (body[1:-1].replace(";", "\n") if body.count(body[0]) == 1 else _rows(body))
    return comments + _rows(re.sub(rf"(?<=[\d.]) +(?=[+-]{_PLAIN}j)", "", body))  # NumPy prints "0. +0.5j"


def _rows(body: str) -> str:
    body = compact_numbers(" ".join(body.split()))
    return "\n".join(re.findall(r"[\[{]([^][{}]*)[\]}]", body))
