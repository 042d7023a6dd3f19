"""What one cell of a table means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from mpi_agents.core.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "-", "--", ".", "\\n"}
SPREADSHEET_ERROR = r"(?:N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!)"  # after a #
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_PLAIN = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([ed][+-]?\d++)?|[+-]?inf(inity)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(([, '’])\d{3}(\2\d{3})*|(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
_remembered = lru_cache(1 << 14)


@_remembered
def key(name: str) -> str:
    """A name or label without its differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def is_missing(cell: str, listed: Iterable[str] | None = None) -> bool:
    """Whether the cell stands for no value among numbers. `listed` replaces the usual marks."""
    return key(cell) in _MISSING if listed is None else cell.strip() in ("", *listed)


def is_error(cell: str) -> bool:
    """Whether a spreadsheet wrote it in place of a number."""
    return bool(re.match(f"#({SPREADSHEET_ERROR}|#+$)", cell))


def is_word(cell: str) -> bool:
    """Whether the cell could be a name, and is not a number, even a spoilt one like (1.5)."""
    is_spoilt = any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))
    return not (is_number(cell) or is_missing(cell) or is_error(cell) or is_spoilt)


@_remembered
def number(cell: str, decimal: str) -> float | None:
    """The cell's value when `decimal` is the decimal mark; None if it is no number."""
    text = key(cell).replace("\u2212", "-").removeprefix("=").strip("'\"")
    if not cell.isascii() and any(c.isnumeric() and not c.isdecimal() for c in cell):
        return None  # 10² is not 102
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


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark under which alone some cells are numbers, as 1.5 and 1.234,5 are."""
    readings = ((number(cell, "."), number(cell, ",")) for cell in cells)
    proofs = Counter(
        "." if comma is None else ","
        for point, comma in readings
        if (point is None) != (comma is None)
    )
    return max(proofs, key=proofs.__getitem__, default=None)


def implied_mark(lines: dict[str, int], delimiter: str, notices: list[str]) -> str:
    """The mark of cells that prove none. `lines` says where each stands."""
    doubtful = [cell for cell in lines if number(cell, ".") != number(cell, ",")]
    cell = next((cell for cell in doubtful if "," in cell), doubtful[0] if doubtful else "")
    # 1,234 is a fraction in a semicolon file and 1.234 one elsewhere, unless 987 stands nearby.
    has_short_integers = any(re.fullmatch(r"\s*[+-]?[1-9]\d\d\s*", other) for other in lines)
    if not cell or ("," not in cell and delimiter != ";"):
        return "."
    if delimiter == ";" and not has_short_integers:
        notices.append(
            f"line {lines[cell]}: {cell.strip()!r} is read as a fraction; "
            "if its mark separates thousands, give the other as --decimal"
        )
        return "," if "," in cell else "."
    raise InputError(
        f"line {lines[cell]}: {cell.strip()!r} may be a fraction or hold a thousands separator; "
        "save the file without thousands separators, or give split --decimal"
    )
