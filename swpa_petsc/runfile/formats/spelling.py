"""Numbers and matrices as NumPy, Fortran, Octave, MATLAB, Mathematica and Julia spell them.

`unbracketed` turns a matrix literal into lines, and `compact_numbers` each number into one field without
spaces or commas. `real_field` and `complex_field` then read such a field. A `mark` is the decimal mark,
"." or ",".
"""

import re

# A number without its sign, for each mark. Fortran's double precision has the exponent D.
_UNSIGNED = {mark: rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eEdD][+-]?\d+)?" for mark in ".,"}
_REAL = {mark: re.compile(rf"[+-]?{digits}", re.ASCII) for mark, digits in _UNSIGNED.items()}
_TO_PYTHON = str.maketrans(",dD", ".ee")
_NUMBER = _UNSIGNED["."]

_IMAGINARY_UNIT = r"(?:im|[ijIJ])"
# An imaginary part without its sign: 2j, 2im, 2*I, (2*I)/8 or I/4.
_IMAGINARY = rf"(?:\({_NUMBER}\*I\)|{_NUMBER}\*?{_IMAGINARY_UNIT}|I)(?:/\d+)?(?![\w.])"
# The real or the imaginary part of a complex number, with its sign.
_TERM = {
    mark: re.compile(
        rf"(?P<sign>\+-|[+-]|^)(?:\(?(?P<digits>{digits})(?P<unit>\*?{_IMAGINARY_UNIT})?\)?|(?P<bare_unit>I))"
        r"(?:/(?P<divisor>[1-9]\d*))?",
        re.ASCII,
    )
    for mark, digits in _UNSIGNED.items()
}
# The (1.0, 2.0) of Fortran, Octave and C++, and Mathematica's Complex[1, 2].
_PAIR = re.compile(rf"(?:\(|Complex\[)[ \t]*([+-]?{_NUMBER})[ \t]*,[ \t]*\+?(-?{_NUMBER})[ \t]*[)\]]")
# Comments, and then one matrix in brackets, perhaps within "H = …;" or "array(…, dtype=complex)".
_LITERAL = re.compile(
    r"(?s)(?P<comments>(?:\s*[#%][^\n]*\n)*)\s*(?:\w+ *= *)?[\w.]*\(?"
    r"(?P<body>[\[{].*[\]}])(?:, *dtype=\w+)?\)?[;\s]*"
)


def real_field(field: str, mark: str = ".") -> float | None:
    """Return the real number that a field spells, or None."""
    return float(field.translate(_TO_PYTHON)) if _REAL[mark].fullmatch(field) else None


def complex_field(field: str, mark: str = ".") -> complex | None:
    """Return the number that a field spells as a real term, an imaginary one or both in turn, or None."""
    if (real := real_field(field, mark)) is not None:
        return real
    if "(" in field and not re.search(_IMAGINARY_UNIT, field):  # a spreadsheet's (1.5) is negative
        return None
    if field.startswith("(") and field.endswith(")"):
        field = field[1:-1]
    terms = list(_TERM[mark].finditer(field))
    is_covered = "".join(term[0] for term in terms) == field and field.count("(") == field.count(")")
    imaginary = [bool(term["unit"] or term["bare_unit"]) for term in terms]
    if not is_covered or imaginary not in ([False], [True], [False, True]):
        return None
    value: complex = 0
    for term, is_imaginary in zip(terms, imaginary):
        size = float((term["digits"] or "1").translate(_TO_PYTHON)) / int(term["divisor"] or 1)
        part = -size if "-" in term["sign"] else size
        value += part * 1j if is_imaginary else part
    return value


def compact_numbers(text: str) -> str:
    """Rewrite each number in a text as one field for `complex_field`, with no space or comma in it.

    Each step is guarded by a quick search, since most large files need none of them.
    """
    if "`" in text or "*^" in text:  # Mathematica's marks of precision, and its exponent
        text = re.sub(r"(?<=[\d.])`{1,2}[\d.]*", "", text).replace("*^", "e")
    if "(" in text or "Complex[" in text:
        text = _PAIR.sub(r" \1+\2j ", text)
    if re.search(rf"[\d.)][ *]?{_IMAGINARY_UNIT}\b|[+-] *I\b", text):
        text = re.sub(r"(?<=[\d.])f(?=[+-]?\d)", "e", text)  # Julia's single precision, as in 1.0f-3
        text = re.sub(r"(?<=[\d.]) I\b", "*I", text)  # Mathematica's 2 I
        text = re.sub(rf"(?<=[\d.)]) +([+-]) +(?={_IMAGINARY})", r"\1", text)  # 1 + 2i
    return text


def unbracketed(text: str) -> str:
    """Rewrite a matrix literal, [[…], […]], {{…}, {…}} or […; …], as one row a line. Other text stays."""
    found = _LITERAL.fullmatch(text)
    if not found:
        return text
    body = found["body"].replace("\\\n", "").replace("...\n", " ")  # continued lines
    if re.match(r".\s*[\[{]", body):  # nested brackets
        body = re.sub(rf"(?<=[\d.]) +(?=[+-]{_NUMBER}j)", "", body)  # NumPy prints "0. +0.5j"
    elif body.count(body[0]) == 1:  # MATLAB's single pair of brackets
        return found["comments"] + body[1:-1].replace(";", "\n")
    one_line = compact_numbers(" ".join(body.split()))
    innermost_brackets = re.findall(r"[\[{]([^][{}]*)[\]}]", one_line)
    return found["comments"] + "\n".join(innermost_brackets)
