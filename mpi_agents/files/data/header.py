"""Find where a table's rows begin, and whether a line above them names its columns."""

from collections import Counter
from enum import Enum, auto
from itertools import dropwhile, pairwise
from math import prod
from typing import NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import is_missing, is_number, is_word, key
from mpi_agents.files.data.dialect import Record
from mpi_agents.files.data.layout import Layout, numbered, places_of
from mpi_agents.files.data.tables.sniffing import Reading

_BEYOND_CHANCE = 2e-3  # that a row of data shares no cell with the rows below it


class Role(Enum):
    HEADER = auto()
    ROW = auto()
    DOUBT = auto()


class Extent(NamedTuple):
    header: Record | None
    first: Record  # the first line that may be a row
    width: int
    numeric: list[int]  # the columns that hold only numbers
    texts: set[int]  # and those that the options say need not
    repeated: str | None  # the header's text, if it cannot be a row, as in files joined end to end


def find_extent(reading: Reading, layout: Layout) -> Extent:
    top = _Top(reading, layout)
    header, role, first = top.search(top.plain)
    plain = first or header
    hashed = [r for r in top.lines if r.is_hashed and (plain is None or r.line < plain.line)]
    if role is not Role.HEADER or any(map(top.is_row, hashed)):
        if (found := top.search_comments(hashed))[0] is not None:
            header, role = found
        elif header is not None and role is Role.HEADER and not top.only_numbers(top.plain):
            role = Role.DOUBT  # words, with what may be rows above them
        elif hashed and header is None:
            first = (
                next((r for r in hashed if top.is_row(r)), first) if layout.header else hashed[0]
            )
    if first is None and header is None:
        raise InputError("has no rows")
    if layout.header and header is None:
        header, role = first, Role.HEADER
    if header is not None and role is Role.DOUBT and layout.header is None:
        raise InputError(
            f"line {header.line} may be a header or data; "
            "say which with --header yes or --header no"
        )
    below = [r for r in top.lines if r.line > header.line] if header else [first]
    if not below or below[0] is None:
        raise InputError("has no rows")
    width = max(reading.width, header.reach if header else 0)
    rows = [r for r in top.plain if r.line >= below[0].line and r.text != (header and header.text)]
    is_unlike = header is not None and any(
        is_word(header.cell(k)) and all(key(r.cell(k)) != key(header.cell(k)) for r in rows)
        for k in range(width)
    )
    repeated = header.text if header and is_unlike else None
    names = [header.cell(k) for k in range(width)] if header else numbered(width)
    texts = places_of(layout.texts + layout.classes, names)
    numeric = [
        k
        for k in top.only_numbers(rows)
        if k not in texts and all(is_number(r.cell(k)) or is_missing(r.cell(k)) for r in rows)
    ]
    return Extent(header, below[0], width, numeric, texts, repeated)


class _Top:
    """The first lines of a file, each judged against those below it."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self._reading, self._layout, self._width = reading, layout, reading.width
        self.lines = [record for record in reading.sample if record.reach]
        self.plain = [r for r in self.lines if layout.comments is False or not r.is_hashed]
        late = reading.rows[len(reading.rows) // 2 :]
        self._reach = max((row.reach for row in late), default=0)
        self._numeric = [k for k in range(self._width) if _mostly_numbers(late, k)]
        self._texts = places_of(layout.texts, numbered(self._width))
        self._classes = places_of(layout.classes, numbered(self._width))
        self._set_apart = {a.line for a, b in pairwise(reading.sample) if not b.reach}

    def search(self, lines: list[Record]) -> tuple[Record | None, Role, Record | None]:
        """The header with its role, or else the first row."""
        header, role, first = None, Role.ROW, None
        for record in lines:
            if self._is_title(record):
                if header is not None:
                    break
                continue
            found = self._role(record)
            if header is not None and not (found is Role.HEADER and self._yields(header, record)):
                break
            if found is Role.ROW or record.reach < self._reach or self._layout.header is False:
                first = first or record
                if found is Role.ROW or self._layout.header is False:
                    break
            else:
                header, role = record, found
        return header, role, first

    def search_comments(self, hashed: list[Record]) -> tuple[Record | None, Role]:
        """Above the first plain row may stand rows too, or the header, as NumPy writes it."""
        header, role = None, Role.ROW
        for record in hashed:
            bare = record.text.lstrip()
            named = record._replace(cells=self._reading.dialect.cells(bare.removeprefix("# ")))
            is_whole = self._reach <= named.reach <= self._width
            is_whole &= not any(is_number(cell) for cell in named.cells)
            found = self._role(record if self._role(record) is Role.ROW else named)
            if is_whole and found is not Role.ROW and self._layout.header is not False:
                if header is not None and found is Role.DOUBT:
                    break
                header, role = named, found
            elif self.is_row(record):
                break
            else:
                header = None
        return header, role

    def is_row(self, record: Record) -> bool:
        return len(record.cells) >= self._width and self._role(record) is Role.ROW

    def only_numbers(self, rows: list[Record]) -> list[int]:
        """The columns with no word, from the first row that has a number on."""
        rows = [*dropwhile(lambda row: not self._numbers(row), rows)]
        return [
            k
            for k in self._numeric
            if rows and k not in self._texts and not any(is_word(row.cell(k)) for row in rows)
        ]

    def _numbers(self, record: Record) -> int:
        return sum(is_number(record.cell(k)) for k in self._numeric)

    def _is_title(self, record: Record) -> bool:
        """A title has too few cells, or too many words, and no more than one number."""
        if self._layout.skip is not None:
            return False
        numbers = sum(map(is_number, record.cells))
        if numbers > 1 or is_number(record.cell(0)) or record.reach >= self._reach:
            return self._reading.dialect.delimiter == " " and self._is_sentence(record)
        above_numbers = self.only_numbers([r for r in self.plain if r.line > record.line])
        if record.reach == self._reach - 1 > 1 and self._lacks_a_name(record):
            raise InputError(
                f"line {record.line}: {record.reach} names for {self._reach} columns. "
                f"If it is a title, give --skip {record.line}"
            )
        is_alone = record.reach == 1 and record.line in self._set_apart
        has_words = any(is_word(record.cell(k)) for k in above_numbers)
        return len(record.cells) < self._width or is_alone or has_words

    def _is_sentence(self, record: Record) -> bool:
        longest = max((len(r.cells) for r in self.plain if r.line > record.line), default=0)
        return is_word(record.cell(0)) and record.reach > max(longest, self._width)

    def _lacks_a_name(self, record: Record) -> bool:
        """Whether a line of words stands right above the rows, where a header would."""
        below = next((r for r in self.plain if r.line > record.line), None)
        is_names = all(map(is_word, record.cells[: record.reach]))
        is_short = len(record.cells) < self._width or self._role(record) is Role.HEADER
        return (
            self._reading.dialect.delimiter != " "
            and self._layout.header is not False
            and is_names
            and is_short
            and below is not None
            and self.is_row(below)
        )

    def _yields(self, header: Record, record: Record) -> bool:
        """Whether the header so far may be a title, which only happens to be wide enough."""
        is_easy = self._width <= 2 or self._reading.dialect.delimiter == " "
        has_figures = any(map(is_number, " ".join(record.cells).split()))
        is_whole = record.reach >= self._reach and record is not self.lines[-1]
        return (
            self._layout.skip is None
            and record.cells != header.cells
            and (is_easy or header.reach > self._width)
            and is_whole
            and not has_figures
            and (self._is_named(record) or not self._is_named(header))
        )

    def _is_named(self, record: Record) -> bool:
        """Whether an option calls a column by one of its words."""
        return any(is_word(c) and key(c) in self._layout.named for c in record.cells[: self._width])

    def _role(self, record: Record) -> Role:
        if self._is_named(record):
            return Role.HEADER
        texts = [record.cell(k) for k in range(self._width)]
        later = [r for r in self.lines if r.line > record.line]
        below = [r for r in later if r.cells != record.cells and r.reach > r.is_hashed]
        seen = [Counter(key(r.cell(k)) for r in below) for k in range(self._width)]
        new = [k for k, text in enumerate(texts) if is_word(text) and not seen[k][key(text)]]
        numeric = self.only_numbers([r for r in below if not r.is_hashed] or below)
        known = [
            k for k, text in enumerate(texts) if text and seen[k][key(text)] and k not in numeric
        ]
        if (numbers := self._numbers(record)) and numbers >= len({*new} & {*self._numeric}):
            return Role.ROW
        # Classes may mix words and numbers, so a word there outweighs no sign of a row.
        is_like_a_row = known or (later and later[0].cells == record.cells)
        mixed = {k for k in self._classes if is_like_a_row or any(map(is_word, seen[k]))}
        if names := [k for k in new if k in numeric and k not in mixed]:
            varied = [k for k in names if 2 * len(seen[k]) > len(below)]
            is_measured = any(not any(map(is_word, seen[k])) for k in varied)
            return Role.HEADER if is_measured or len(new) > len(known) else Role.DOUBT
        if numeric and not new:
            return Role.ROW
        chance = prod(_chance_of_a_new_word(seen[k]) for k in new)
        if known:
            return Role.ROW if chance > 0.1 ** len(known) else Role.DOUBT
        if twins := sum(r.cells == record.cells for r in later):
            return Role.ROW if 10 * twins > len(later) else Role.DOUBT
        return Role.HEADER if chance < _BEYOND_CHANCE or not later else Role.DOUBT


def _chance_of_a_new_word(seen: Counter[str]) -> float:
    """That of a word seen just once (Good and Turing), or of one more like those seen, missed."""
    rows, kinds = seen.total(), len(seen)
    lone = sum(count == 1 and is_word(word) for word, count in seen.items())
    missed = (kinds / (kinds + 1)) ** rows if all(map(is_word, seen)) else 0.0
    return max((lone + 0.25) / (rows + 0.25), missed)


def _mostly_numbers(rows: list[Record], column: int) -> bool:
    filled = [row.cells[column] for row in rows if not is_missing(row.cells[column])]
    return 2 * sum(map(is_number, filled)) >= max(len(filled), 1)
