"""What one cell of a table means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

MISSING = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "None", "?", "-", "--", ".", "\\N"}
SPREADSHEET_ERROR = r"(?:N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!)"  # after a #

_MISSING = {mark.lower() for mark in ("", *MISSING)}
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_CURRENCY = r"[a-z]{0,2}\$|[£¥\u20a0-\u20bf]|(?:usd|eur|gbp|chf|kr\.?|zł|kč)(?!\w)"
_UNIT = re.compile(rf"(?:^|(?<=^[-+(]) ?)({_CURRENCY}) ?| ?({_CURRENCY}|%)(?=\)?$)")
_PLAIN = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([ed][+-]?\d++)?|[+-]?inf(inity)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(([, '’])\d{3}(\2\d{3})*|(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}


@lru_cache(1 << 14)
def key(name: str) -> str:
    """A name or label without its differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def is_missing(cell: str, listed: Iterable[str] | None = None) -> bool:
    """Whether the cell stands for no value among numbers. `listed` replaces the usual marks."""
    return key(cell) in _MISSING if listed is None else cell.strip() in ("", *listed)


def is_word(cell: str) -> bool:
    """Whether the cell could be a name, and is not a number, even a spoilt one like (1.5)."""
    is_spoilt = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    is_error = re.match(f"#({SPREADSHEET_ERROR}|#+$)", cell)
    return not (is_number(cell) or is_missing(cell) or is_error or is_spoilt)


def unit(cell: str) -> str:
    """Its currency or per cent sign, if it has one."""
    found = _UNIT.search(key(cell).replace("\u2212", "-"))
    return found[1] or found[2] if found else ""


@lru_cache(1 << 14)
def number(cell: str, decimal: str) -> float | None:
    """The cell's value when `decimal` is the decimal mark; None if it is no number."""
    if decimal == "." and _PLAIN.fullmatch(cell):  # as most cells are
        return float(cell.replace("d", "e"))
    if not cell.isascii() and any(c.isnumeric() and not c.isdecimal() for c in cell):
        return None  # 10² is not 102
    written = key(cell).replace("\u2212", "-").removeprefix("=").strip("'\"")
    text = _UNIT.sub("", _TRUTH.get(written, written), count=1)
    if text != written:  # accountants write a loss in brackets, and nothing as a dash
        text = f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else {"-": "0"}.get(text, text)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[^-\\d{decimal}]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text.replace("d", "e"))
    return float(f"{value / 100:.15g}") if "%" in written else value


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark under which alone some cells are numbers, as 1.5 and 1.234,5 are."""
    readings = ([mark for mark in ".," if number(cell, mark) is not None] for cell in cells)
    proofs = Counter(marks[0] for marks in readings if len(marks) == 1)
    return max(sorted(proofs), key=proofs.__getitem__, default=None)


def spelling(value: object) -> str:
    """A cell that has a type, as a text file would have it."""
    needless = r"^-(?=0\.0$)|\.0$| 00:00:00$|^(nan|NaT|None|<NA>)$"
    return value if isinstance(value, str) else re.sub(needless, "", str(value))
