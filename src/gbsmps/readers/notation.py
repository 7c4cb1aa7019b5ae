"""Numbers as NumPy, MATLAB, Mathematica, Fortran and spreadsheets write them."""

import re
from collections.abc import Iterable

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:`[\d.]*)?(?:(?:[eEdD]|\*\^)[+-]?\d+)?"
_PLAIN = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:(?:[eEdD]|\*\^)[+-]?\d+)?)\s*"

_FORTRAN_COMPLEX = re.compile(rf"\((?=[^()]*\.){_PLAIN},{_PLAIN}\)")
_MATHEMATICA_COMPLEX = re.compile(rf"Complex\[{_PLAIN},{_PLAIN}\]")
_SPACED_UNIT = re.compile(r"(?<=[\d.`]) *\*? *I\b")
_SPACED_SIGN = re.compile(rf"(?<=[\d.`]) *([+-]) +(?=[+-]?(?:{_UNSIGNED})?\*?(?:[ijIJ]|im)\b)")
_NUMPY_PADDING = re.compile(rf"(?<=[\d.]) +(?=[+-]{_UNSIGNED}j)")

_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^\((.*[ijIJ])\)$", r"\1"),  # only round complex numbers: a spreadsheet's (0.5) is negative
        (r"`[\d.]*", ""),  # Mathematica's mark of precision
        (r"(?<=[\d.])(?:[dD]|\*\^|[*×]10\^)(?=[+-]?\d)", "e"),
        (r"^([+-]?\d*\.\d+)([+-]\d{3})$", r"\1e\2"),  # Fortran leaves out the E of a long exponent
        (r"\*?(?:[iIJj]|im)$", "j"),
        (r"\+-|-\+", "-"),
        (r"\+\+", "+"),
    )
]
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009", "--   ", "\ufeff\u200b\u200e\u200f\x1a")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+[.,]\d*")
_TRUTH = {"true": 1.0, "false": 0.0}


def plain(text: str) -> str:
    """`text` without typographic signs and spaces, and with each complex number in one word."""
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_TYPOGRAPHY)
    if "(" in text:
        text = _FORTRAN_COMPLEX.sub(r"\1+\2j", text)
    if "Complex[" in text:
        text = _MATHEMATICA_COMPLEX.sub(r"\1+\2j", text)
    if "I" in text:
        text = _SPACED_UNIT.sub("j", text)
    return _SPACED_SIGN.sub(r"\1", text) if "+ " in text or "- " in text else text


def unpadded(text: str) -> str:
    """A row as NumPy prints it, without the spaces that it pads real parts with."""
    return _NUMPY_PADDING.sub("", text) if "j" in text else text


def parse_number(cell: str, mark: str | None = None) -> float | complex | None:
    """The number in `cell`, or None. `mark` is the decimal mark, where the file has shown which it uses."""
    if mark is None:
        number = parse_number(cell, ".") if "," not in cell else parse_number(cell, ",")
        return parse_number(cell, ".") if number is None else number
    if "_" in cell:
        return None
    if mark == "," or "," in cell:
        group = "." if mark == "," else ","
        if group in cell and not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(group, "").replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        return _TRUTH.get(cell.lower()) if cell.isalpha() and cell != "I" else _unusual_number(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that only one mark makes a number of."""
    for cell in cells:
        possible = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(possible) == 1:
            return possible[0]
    return None


def _unusual_number(cell: str) -> float | complex | None:
    if _SPACED_GROUPS.fullmatch(cell):
        cell = re.sub("[ '’]", "", cell)
    for pattern, replacement in _REWRITES:
        cell = pattern.sub(replacement, cell)
    try:
        if fraction := re.fullmatch(r"([+-]?\d+)/(\d+)", cell):
            return int(fraction[1]) / int(fraction[2])
        return complex(cell) if "j" in cell else float(cell)
    except (ValueError, ArithmeticError):
        return None
