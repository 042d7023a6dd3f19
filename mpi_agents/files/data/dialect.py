"""Find a table's dialect and its width: the reading under which its first lines are most alike."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import SPREADSHEET_ERROR, is_number
from mpi_agents.files.data.layout import Layout

HASH = rf"[ \t]*#(?!{SPREADSHEET_ERROR}|#+[,;\t])"


class Record(NamedTuple):
    line: int
    end: int  # in the table's bytes
    text: str  # of its first line
    cells: list[str]
    reach: int  # the number of cells, without the empty ones at the end
    is_hashed: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Dialect(NamedTuple):
    delimiter: str
    quote: str  # "" for none
    escape: str | None
    is_aligned: bool  # any run of blanks is one delimiter

    def records(self, data: bytes, start: int = 0, line: int = 1) -> Iterator[Record]:
        stream = io.BytesIO(data)
        lines = (" ".join(b.decode().split()) if self.is_aligned else b.decode() for b in stream)
        style: Any = {"delimiter": self.delimiter, "quotechar": self.quote or None}
        style |= {"escapechar": self.escape, "skipinitialspace": self.delimiter != " "}
        while (start := stream.seek(start)) < len(data):
            text = data[start : (end := data.index(b"\n", start))].decode()
            is_hashed = bool(re.match(HASH, text))
            try:  # if strict, a stray quote in a comment takes no further lines
                cells = next(csv.reader(lines, strict=is_hashed, **style))
            except (csv.Error, StopIteration):
                cells = text.split(self.delimiter)
                stream.seek(end + 1)
            cells = [cell.strip() for cell in cells]
            reach = max((k for k, cell in enumerate(cells, 1) if cell), default=0)
            yield Record(line, stream.tell(), text, cells, reach, is_hashed)
            line += data.count(b"\n", start, stream.tell())
            start = stream.tell()


class Reading:
    """The first lines of a table, in one dialect."""

    def __init__(self, dialect: Dialect, records: Iterator[Record], layout: Layout) -> None:
        self.dialect = dialect
        self.sample: list[Record] = []  # without the blank lines
        lines: list[Record] = []
        for record in islice((each for each in records if each.reach), 10_000):
            self.sample.append(record)
            lines += [] if record.is_hashed else [record]
            if len(lines) == 200 or (len(lines) > 10 and record.end > lines[0].end + 100_000):
                break
        if len(lines) < 2 and (not lines or self.sample[-1].line > lines[0].line + 2):
            lines = self.sample  # the rows themselves begin with #
        votes: Counter[int] = Counter()
        for weight, record in enumerate(lines, 1):  # the lower a line, the less likely a title
            votes[len(record.cells)] += weight
        self.width = max(votes, key=lambda width: (votes[width], width), default=1)
        self.rows = [record for record in lines if len(record.cells) == self.width]
        self.misfits = len(lines) - len(self.rows)
        # What makes sense under this dialect: digits in numbers, and letters in known words.
        cells = [cell for row in self.rows for cell in row.cells]
        sound = [c for c in cells if is_number(c) or c in layout.known or c in layout.numbers]
        self.sense = sum(map(str.isalnum, "".join(sound)))
        # Spaces may as well stand in one column of phrases, so there all rows must agree.
        is_even = not self.rows or self.rows == lines[-len(self.rows) :]
        self.is_table = self.width > 1 and bool(is_even or self.sense or dialect.delimiter != " ")


def best_reading(data: bytes, start: int, line: int, layout: Layout) -> Reading:
    def reading(delimiter: str) -> Reading:
        quote = _quote(data, start, delimiter) if layout.quote is None else layout.quote
        escape = "\\" if quote == "'" and b"\\'" in data else None
        ways = [Dialect(delimiter, quote, escape, is_aligned=False)]
        if delimiter == " ":  # the first wins a tie
            has_gaps = not layout.delimiter and re.search(rb"\t|  | \n|\n ", data)
            ways.insert(0 if has_gaps else 1, Dialect(delimiter, quote, escape, is_aligned=True))
        readings = (Reading(way, way.records(data, start, line), layout) for way in ways)
        return min(readings, key=lambda each: each.misfits)

    plain = reading(layout.delimiter or ",")
    head = re.sub('"[^"\n]*"', "", "\n".join(record.text for record in plain.sample))
    candidates = [] if layout.delimiter else [d for d in "\t;|, " if d in head]
    found = {d: each for d in candidates if (each := plain if d == "," else reading(d)).is_table}
    if spaced := found.pop(" ", None):
        commas = [cell for row in spaced.rows for cell in row.cells if "," in cell]
        if all(is_number(c) and c[-1] != "," for c in commas) and spaced.misfits <= plain.misfits:
            found.pop(",", None)
        # Spaces are common inside cells, so they separate only where nothing else does as well.
        others = [each for each in found.values() if 2 * each.sense >= spaced.sense]
        if all(each.misfits > spaced.misfits + (each.sense > 0) for each in others):
            found[" "] = spaced
    if len(layout.features) == 1 and found:  # then each line may be one cell
        found |= {d: reading(d) for d in [d for d in ";|\t" if d not in head][:1]}
    best = max(found.values(), key=lambda each: (each.sense, -each.misfits), default=plain)
    for rival in (each for each in found.values() if each is not best):
        # One line more may be a title as well as a header.
        is_close = rival.sense == best.sense or best is spaced
        if rival.misfits <= best.misfits + (1 if is_close else -2):
            both = f"{best.dialect.delimiter!r} or {rival.dialect.delimiter!r}"
            raise InputError(f"{both} may separate the cells; say which with --delimiter")
    return best


def _quote(data: bytes, start: int, delimiter: str) -> str:
    """Single if some cells begin with ', as Weka's do, and each of them ends with it too."""
    first = data.rfind(b"\n", 0, max(data.find(b"'", start), 0)) + 1
    text = data[first : data.find(b"\n", first + 100_000) + 1 or None].decode()
    edge = f"[{re.escape(delimiter)}\n]"
    single = rf"'(?>(?:[^'\\]|\\.|'')*)'(?= *+{edge}|{edge})"
    cells = re.finditer(rf"""(?:\A|{edge}) *+(?:({single})|(')|("[^"]*+"))""", text)
    kinds = Counter(cell.lastindex for cell in cells)
    return "'" if kinds[1] > kinds[3] and not kinds[2] else '"'
