"""Find a table's dialect and its width, and which of its first lines is the header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from enum import Enum
from itertools import islice, takewhile
from math import prod
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import (
    SPREADSHEET_ERROR,
    is_missing,
    is_number,
    is_word,
    key,
    number,
    unit,
)
from mpi_agents.files.data.layout import Layout, numbered, place_of

HASH = rf"[ \t]*#(?!{SPREADSHEET_ERROR}|#+[,;\t])"


class Record(NamedTuple):
    line: int
    end: int  # in the table's bytes
    text: str  # of its first line
    cells: list[str]
    used_cells: int  # the number of cells, without the empty ones at the end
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
            used_cells = max((k for k, cell in enumerate(cells, 1) if cell), default=0)
            yield Record(line, stream.tell(), text, cells, used_cells, is_hashed)
            line += data.count(b"\n", start, stream.tell())
            start = stream.tell()


class Reading:
    """The first lines of a table, in one dialect."""

    def __init__(self, dialect: Dialect, records: Iterator[Record], layout: Layout) -> None:
        self.dialect = dialect
        self.sample: list[Record] = []  # without the blank lines
        lines: list[Record] = []
        for record in islice((each for each in records if each.used_cells), 10_000):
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
        self.score = sum(map(str.isalnum, "".join(sound)))
        # Spaces may as well stand in one column of phrases, so there all rows must agree.
        is_even = not self.rows or self.rows == lines[-len(self.rows) :]
        self.is_table = self.width > 1 and bool(is_even or self.score or dialect.delimiter != " ")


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
        others = [each for each in found.values() if 2 * each.score >= spaced.score]
        if all(each.misfits > spaced.misfits + (each.score > 0) for each in others):
            found[" "] = spaced
    if len(layout.features) == 1 and found:  # then each line may be one cell
        found |= {d: reading(d) for d in [d for d in ";|\t" if d not in head][:1]}
    best = max(found.values(), key=lambda each: (each.score, -each.misfits), default=plain)
    for rival in (each for each in found.values() if each is not best):
        # One line more may be a title as well as a header.
        is_close = rival.score == best.score or best is spaced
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


Role = Enum("Role", ["HEADER", "ROW", "DOUBT"])
_YEAR = re.compile(r"(18|19|20|21)\d\d")


def is_comment(record: Record, width: int, numeric: list[int], layout: Layout) -> bool:
    """A line that begins with # is a row if it fits the table."""
    if not record.is_hashed or layout.comments is not None or record.cell(0) in layout.known:
        return record.is_hashed and bool(layout.comments)
    numeric_cells = (record.cell(k) for k in numeric)
    has_width = min(width, 2) <= record.used_cells <= width <= len(record.cells)
    return not (
        has_width and all(is_number(c) or is_missing(c, layout.missing) for c in numeric_cells)
    )


class HeaderSearch:
    """The first lines of a table, each judged against those below it."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self._reading = reading
        self._layout = layout
        self._width = width = reading.width
        late = reading.rows[len(reading.rows) // 2 :]
        self._usual_cells = sorted([0, *(row.used_cells for row in late)])[(len(late) + 1) // 2]
        texts = {place_of(name, numbered(width)) for name in layout.texts}
        filled = {k: [r.cells[k] for r in late if not is_missing(r.cells[k])] for k in range(width)}
        mostly = [k for k, c in filled.items() if c and 2 * sum(map(is_number, c)) >= len(c)]
        self._numeric = [k for k in mostly if k not in texts]
        self._lines = [r for r in reading.sample if not is_comment(r, width, self._numeric, layout)]

    def find(self) -> tuple[list[str] | None, Record | None]:
        """The names, if a line or NumPy's comment gives them; and the last line above the rows."""
        titles = [*takewhile(self._is_title, self._lines[:-1] if self._layout.skip is None else [])]
        if not (lines := self._lines[len(titles) :]):
            raise InputError("has no rows")
        title = titles[-1] if titles else None
        if self._layout.header is False:
            return None, title
        for short, rows in ((lines[0], lines[1:]), (title, lines)):
            if short and rows and self._heads_row_names(short, rows):
                return ["", *short.cells], short
        header = self._unhashed(lines[0])
        role = self._role(lines[0])
        above = [r for r in self._reading.sample if r.is_hashed and r.line < header.line]
        is_open = role is Role.ROW or (role is Role.DOUBT and any(map(is_word, header.cells)))
        for named in filter(self._is_whole_header, map(self._unhashed, above)):
            if (is_open or self._is_named(named)) and not self._is_named(header):
                header = named
        is_above = header.line < lines[0].line and (role is Role.ROW or self._is_named(header))
        if self._layout.header or role is Role.HEADER or is_above:
            return header.cells, header
        if role is Role.DOUBT:
            cure = "say which with --header yes or --header no"
            raise InputError(f"line {header.line} may be a header or data; {cure}")
        return None, title

    def _is_title(self, record: Record) -> bool:
        """It has too few cells or too many words, or only happens to fit above the header."""
        full = next((r for r in self._below(record) if r.used_cells >= self._usual_cells), record)
        by_spaces = self._reading.dialect.delimiter == " "
        if record.used_cells < self._usual_cells:
            is_data = [is_number(cell) or cell in self._layout.known for cell in record.cells]
            if is_data[0] or sum(is_data) > 1:
                return False
            is_alone = record.used_cells == 1 and 0 in self._numeric and is_word(record.cell(0))
            is_above = self._layout.header is not False and self._role(full) is not Role.ROW
            return len(record.cells) < self._width or is_alone or is_above
        if not is_word(record.cell(0)) or (by_spaces and record.used_cells > self._width):
            return is_word(record.cell(0))
        is_easy = (
            by_spaces or self._width <= 2 or record.is_hashed or record.used_cells > self._width
        )
        has_figures = any(map(is_number, " ".join(full.cells).split())) and not self._is_named(full)
        if not is_easy or has_figures or full.cells == record.cells or self._is_named(record):
            return False
        return self._role(record) is not Role.ROW and self._role(full) is Role.HEADER

    def _heads_row_names(self, short: Record, rows: list[Record]) -> bool:
        """R writes a header with one cell fewer than the rows, which begin with their names."""
        named = short._replace(cells=["", *short.cells])
        is_quoted = short.text.startswith('"')
        is_wide = self._width > 2 or is_quoted or self._is_named(named)
        is_padded = all(row.used_cells < self._width and row.text[-1] != '"' for row in rows)
        if is_padded or not (is_wide and short.used_cells == len(short.cells) == self._width - 1):
            return False
        if self._role(named) is Role.ROW or (role := self._role(rows[0])) is Role.HEADER:
            return False
        labels = [row.cell(0) for row in rows]
        is_counting = self._width > 2 and labels == [str(k + 1) for k in range(len(rows))]
        is_meant = role is Role.ROW and (self._layout.header or all(map(is_word, labels)))
        has_names = len({*labels}) == len(labels) and bool(is_quoted or is_counting or is_meant)
        if role is Role.ROW and not has_names:
            raise InputError(
                f"line {short.line}: {short.used_cells} names for {self._width} columns. "
                f"For a title, give --skip {short.line}; for row names, --header yes; "
                "or see --delimiter"
            )
        return has_names

    def _is_whole_header(self, named: Record) -> bool:
        is_uniform = len({*map(is_number, named.cells)}) == 1
        is_whole = self._usual_cells <= named.used_cells <= self._width
        return is_uniform and is_whole and self._role(named) is not Role.ROW

    def _unhashed(self, record: Record) -> Record:
        if not record.text.startswith("# "):
            return record
        named = next(self._reading.dialect.records(f"{record.text[2:]}\n".encode()))
        return record._replace(cells=named.cells, used_cells=named.used_cells)

    def _below(self, record: Record) -> list[Record]:
        return [r for r in self._lines if r.line > record.line]

    def _is_named(self, record: Record) -> bool:
        """Whether an option, or the training file, calls a column by one of its words."""
        named = {*map(key, [*self._layout.numbers, *self._layout.texts])} - {"auto"}
        cells = [cell.removeprefix("# ") for cell in record.cells[: self._width]]
        has_all = {*self._layout.features} <= {*cells} and len("".join(self._layout.features)) > 2
        return has_all or any(is_word(cell) and key(cell) in named for cell in cells)

    def _role(self, record: Record) -> Role:
        layout = self._layout
        cells = [record.cell(k) for k in range(self._width)]
        below = [r for r in self._below(record) if r.cells != record.cells]  # files may be joined
        seen = [Counter(key(r.cell(k)) for r in below) for k in range(self._width)]
        new = [k for k, cell in enumerate(cells) if is_word(cell) and not seen[k][key(cell)]]
        known = {k for k, c in enumerate(cells) if c and seen[k][key(c)]} - {*self._numeric}
        numeric_cells = [cells[k] for k in self._numeric if is_number(cells[k])]
        words = {*new} & {*self._numeric}
        if self._is_named(record):
            return Role.HEADER
        if not words and layout.purpose != "array" and _may_be_names(cells, below, layout):
            return Role.DOUBT
        if any(cell in layout.known for cell in cells):
            return Role.ROW
        if words:
            is_sure = len(words) > len(numeric_cells) or all(map(_YEAR.fullmatch, numeric_cells))
            return Role.HEADER if is_sure and len(new) >= len(known) else Role.DOUBT
        if numeric_cells or (self._numeric and not new):
            return Role.ROW
        # Above words: the chance that a row has a new one wherever the rows below repeat theirs.
        kinds = [len(seen[k]) for k in new if 3 * len(seen[k]) <= 2 * len(below)]
        chance = prod((count / (count + 1)) ** len(below) for count in kinds)
        if known:
            return Role.ROW if len(known) > len(new) or chance > 0.1 else Role.DOUBT
        if twins := len(self._below(record)) - len(below):
            return Role.ROW if 9 * twins > len(below) else Role.DOUBT
        heads_labels = any({number(c, ".") for c in seen[k]} in ({0, 1}, {-1, 1}) for k in new)
        return Role.HEADER if chance < 2e-3 or heads_labels else Role.DOUBT


def _may_be_names(cells: list[str], below: list[Record], layout: Layout) -> bool:
    """Numbers name columns too: years, pandas' 0, 1, 2, and scales such as wavelengths."""
    cells = [cell.removeprefix("# ") for cell in cells]
    places = [k for k, cell in enumerate(cells) if number(cell, ".") is not None]
    numeric_cells = [cells[k] for k in places]
    if not numeric_cells or len({*numeric_cells}) < len(numeric_cells):
        return False
    if all(map(_YEAR.fullmatch, numeric_cells)):
        is_a_run = int(max(numeric_cells)) - int(min(numeric_cells)) == len(numeric_cells) - 1 > 1
        return is_a_run or not all(_YEAR.fullmatch(row.cell(k)) for row in below for k in places)
    has_features = layout.features and {*layout.features} <= {*cells}
    if has_features or numeric_cells == [*map(str, range(max(len(numeric_cells), 3)))]:
        return True
    forms = [[_form(row.cell(k)) for row in below] for k in places]
    is_unlike = all(
        _form(cell) not in column for cell, column in zip(numeric_cells, forms, strict=True)
    )
    is_rising = numeric_cells == sorted(numeric_cells, key=lambda cell: number(cell, ".") or 0.0)
    return is_unlike and is_rising and len(numeric_cells) > 1 and len(below) > 4


def _form(cell: str) -> tuple[str, bool]:
    """Its unit, and whether it is written as a whole number."""
    return unit(cell), bool(re.fullmatch(r"[^\w.,]*\d+\W*", cell))
