"""Find a table's dialect and its width: the reading under which its lines are most alike."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import is_number
from mpi_agents.files.data.dialect import Dialect, Record
from mpi_agents.files.data.layout import Layout

_DELIMITERS = "\t;|, "
_QUOTED = re.compile('"[^"\n]*"')
_QUOTES_SEEN = 200


class Reading(NamedTuple):
    dialect: Dialect
    width: int
    sample: list[Record]
    rows: list[Record]  # of the sample, those that have the width
    misfits: int  # the lines that do not
    digits: int  # the characters of the rows' cells that are numbers
    is_table: bool  # most lines split, from the first that does


def best_reading(text: str, start: int, line: int, layout: Layout) -> Reading:
    def reading(delimiter: str) -> Reading:
        dialect = _dialect(text, delimiter, layout.quote)
        ways = [dialect, dialect._replace(is_padded=False)] if delimiter == " " else [dialect]
        return min((_reading(way, text, start, line) for way in ways), key=lambda r: r.misfits)

    if layout.delimiter:
        return reading(layout.delimiter)
    head = "\n".join(record.text for record in Dialect("\n", "", False).sample(text, start, line))
    found = {d: each for d in _DELIMITERS if d in head and (each := reading(d)).is_table}
    found = {d: each for d, each in found.items() if d in _QUOTED.sub("", head)} or found
    if any(_holds_commas_in_numbers_only(found[d]) for d in found.keys() - {","}):
        found.pop(",", None)
    if " " in found and any(_explains(found[d], found[" "]) for d in found.keys() - {" "}):
        del found[" "]
    if not found:
        return reading(",")
    best = max(found.values(), key=lambda each: (-each.misfits, each.digits))
    for other in found.values():  # one line more may be a title as well as a header
        is_as_good = other.digits >= best.digits or best.dialect.delimiter == " "
        if other is not best and other.misfits <= best.misfits + 1 and is_as_good:
            raise InputError(
                f"line {best.rows[0].line}: {best.dialect.delimiter!r} or "
                f"{other.dialect.delimiter!r} may separate the cells; say which with --delimiter"
            )
    return best


def _reading(dialect: Dialect, text: str, start: int, line: int) -> Reading:
    lines = _voters(dialect.sample(text, start, line))
    votes: Counter[int] = Counter()
    for weight, record in enumerate(lines, 1):  # the lower a line, the less likely a title
        votes[len(record.cells)] += weight
    width = max(votes, key=lambda width: (votes[width], width), default=1)
    misfits = sum(len(record.cells) != width for record in lines)
    sample = dialect.sample(text, start, line, width)
    lines = _voters(sample)
    rows = [record for record in lines if len(record.cells) == width]
    digits = sum(len(cell.strip()) for row in rows for cell in row.cells if is_number(cell))
    splits = [len(record.cells) > 1 for record in lines]
    is_table = width > 1 and bool(rows) and 2 * sum(splits) > len(splits) - splits.index(True)
    if is_table and dialect.delimiter == " " and not digits:  # it may be one column, of phrases
        is_table = len(rows) == len(lines) - lines.index(rows[0])
    return Reading(dialect, width, sample, rows, misfits, digits, is_table)


def _voters(sample: list[Record]) -> list[Record]:
    filled = [record for record in sample if record.reach]
    return [record for record in filled if not record.is_hashed] or filled


def _holds_commas_in_numbers_only(reading: Reading) -> bool:
    return all(is_number(cell) for row in reading.rows for cell in row.cells if "," in cell)


def _explains(other: Reading, by_spaces: Reading) -> bool:
    """Spaces are common inside cells, so they separate only where nothing else does as well."""
    allowed = by_spaces.misfits + (other.digits > by_spaces.digits)  # a title may split at spaces
    is_as_good = other.misfits <= allowed and (other.digits or not by_spaces.digits)
    ours, theirs = by_spaces.rows[-1], other.rows[-1]
    is_padding = [cell.strip(other.dialect.delimiter) for cell in ours.cells] == [
        cell.strip() for cell in theirs.cells
    ]
    return bool(is_as_good) or is_padding


def _dialect(text: str, delimiter: str, quote: str | None) -> Dialect:
    quote = ("'" if _is_single_quoted(text, delimiter) else '"') if quote is None else quote
    is_padded = delimiter == " " or bool(
        quote and quote in text and re.search(f"{re.escape(delimiter)} +{quote}", text)
    )
    return Dialect(delimiter, quote, is_padded, "\\" if quote == "'" and "\\'" in text else None)


def _is_single_quoted(text: str, delimiter: str) -> bool:
    """Whether some cells begin with ', as Weka's do, and each of them ends with it too."""
    if "'" not in text:
        return False
    edge = f"[{re.escape(delimiter)}\n]"
    single = rf"'(?:[^'\\]|\\.|'')*+'(?= *+{edge}|{edge})"
    cell = re.compile(rf"""(?:\A|{edge}) *+(?:({single})|(')|("[^"]*+"))""")
    kinds = Counter(found.lastindex for found in islice(cell.finditer(text), _QUOTES_SEEN))
    closed, open_, double = (kinds[group] for group in (1, 2, 3))
    return closed > double and not open_
