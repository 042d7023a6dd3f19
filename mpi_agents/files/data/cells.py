"""What one cell of a table means."""

import re
import unicodedata
from collections.abc import Iterable

from mpi_agents.core.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "--", ".", "\\n"}
SPREADSHEET_ERROR = r"(?:N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!)"  # after a #
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|[+-]?inf(inity)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(([, '’])\d{3}(\2\d{3})*|(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}


def key(name: str) -> str:
    """A name or label without the differences of case and spacing that mean nothing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def is_missing(cell: str) -> bool:
    return key(cell) in _MISSING


def is_word(cell: str) -> bool:
    """Whether the cell could be a name, and is not a number, even a spoilt one like (1.5)."""
    is_error = re.match(f"#({SPREADSHEET_ERROR}|#+$)", cell)
    is_spoilt = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    return not (is_number(cell) or is_missing(cell) or is_error or is_spoilt)


def number(cell: str, decimal: str) -> float | None:
    """The cell's value when `decimal` is the decimal mark; None if it is no number."""
    text = key(cell).replace("\u2212", "-").removeprefix("=").strip("'\"")
    if text in _TRUTH:
        return _TRUTH[text]
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[^-\\d{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    if decimal == ",":
        text = text.replace(",", ".")
    return float(text.replace("d", "e")) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that the cells, given with their line numbers, prove or safely imply."""
    doubtful, short_integers = None, False
    for line, cell in cells:
        as_point, as_comma = number(cell, "."), number(cell, ",")
        if (as_point is None) != (as_comma is None):
            return "." if as_comma is None else ","
        if as_point != as_comma and (doubtful is None or "," in cell):
            doubtful = line, cell
        short_integers |= as_point == as_comma and 100 <= abs(as_point or 0) < 1000
    if doubtful is None:
        return "."
    # 1,234 is a fraction in a semicolon file and 1.234 one elsewhere, unless 987 stands nearby.
    line, cell = doubtful
    if "," not in cell and not (delimiter == ";" and short_integers):
        return "."
    if "," in cell and delimiter == ";" and not short_integers:
        return ","
    raise InputError(
        f"line {line}: {cell!r} may be a fraction or hold a thousands separator; "
        "save the file without thousands separators, or give split --decimal"
    )
