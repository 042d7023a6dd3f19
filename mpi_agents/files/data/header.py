"""Which of a table's first lines are titles, and which is the header."""

import re
from collections import Counter
from enum import Enum
from itertools import takewhile
from math import prod

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import is_missing, is_number, is_word, key, number, unit
from mpi_agents.files.data.dialect import Reading, Record
from mpi_agents.files.data.layout import Layout, numbered, place_of

Role = Enum("Role", ["HEADER", "ROW", "DOUBT"])
_YEAR = re.compile(r"(18|19|20|21)\d\d")


def is_comment(record: Record, width: int, numeric: list[int], layout: Layout) -> bool:
    """A line that begins with # is a row if it fits the table."""
    if not record.is_hashed or layout.comments is not None or record.cell(0) in layout.known:
        return record.is_hashed and bool(layout.comments)
    figures = (record.cell(k) for k in numeric)
    has_width = min(width, 2) <= record.reach <= width <= len(record.cells)
    return not (has_width and all(is_number(c) or is_missing(c, layout.missing) for c in figures))


class Top:
    """The first lines of a table, each judged against those below it."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self._reading = reading
        self._layout = layout
        self._width = width = reading.width
        late = reading.rows[len(reading.rows) // 2 :]
        self._reach = sorted([0, *(row.reach for row in late)])[(len(late) + 1) // 2]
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
        full = next((r for r in self._below(record) if r.reach >= self._reach), record)
        by_spaces = self._reading.dialect.delimiter == " "
        if record.reach < self._reach:
            is_data = [is_number(cell) or cell in self._layout.known for cell in record.cells]
            if is_data[0] or sum(is_data) > 1:
                return False
            is_alone = record.reach == 1 and 0 in self._numeric and is_word(record.cell(0))
            is_above = self._layout.header is not False and self._role(full) is not Role.ROW
            return len(record.cells) < self._width or is_alone or is_above
        if not is_word(record.cell(0)) or (by_spaces and record.reach > self._width):
            return is_word(record.cell(0))
        is_easy = by_spaces or self._width <= 2 or record.is_hashed or record.reach > self._width
        has_figures = any(map(is_number, " ".join(full.cells).split())) and not self._is_named(full)
        if not is_easy or has_figures or full.cells == record.cells or self._is_named(record):
            return False
        return self._role(record) is not Role.ROW and self._role(full) is Role.HEADER

    def _heads_row_names(self, short: Record, rows: list[Record]) -> bool:
        """R writes a header with one cell fewer than the rows, which begin with their names."""
        named = short._replace(cells=["", *short.cells])
        is_quoted = short.text.startswith('"')
        is_wide = self._width > 2 or is_quoted or self._is_named(named)
        is_padded = all(row.reach < self._width and row.text[-1] != '"' for row in rows)
        if is_padded or not (is_wide and short.reach == len(short.cells) == self._width - 1):
            return False
        if self._role(named) is Role.ROW or (role := self._role(rows[0])) is Role.HEADER:
            return False
        labels = [row.cell(0) for row in rows]
        is_counting = self._width > 2 and labels == [str(k + 1) for k in range(len(rows))]
        is_meant = role is Role.ROW and (self._layout.header or all(map(is_word, labels)))
        has_names = len({*labels}) == len(labels) and bool(is_quoted or is_counting or is_meant)
        if role is Role.ROW and not has_names:
            raise InputError(
                f"line {short.line}: {short.reach} names for {self._width} columns. For a title, "
                f"give --skip {short.line}; for row names, --header yes; or see --delimiter"
            )
        return has_names

    def _is_whole_header(self, named: Record) -> bool:
        is_uniform = len({*map(is_number, named.cells)}) == 1
        is_whole = self._reach <= named.reach <= self._width
        return is_uniform and is_whole and self._role(named) is not Role.ROW

    def _unhashed(self, record: Record) -> Record:
        if not record.text.startswith("# "):
            return record
        named = next(self._reading.dialect.records(f"{record.text[2:]}\n".encode()))
        return record._replace(cells=named.cells, reach=named.reach)

    def _below(self, record: Record) -> list[Record]:
        return [r for r in self._lines if r.line > record.line]

    def _is_named(self, record: Record) -> bool:
        """Whether an option, or the training file, calls a column by one of its words."""
        layout = self._layout
        named = {*map(key, [*layout.numbers, *layout.texts])} - {"auto"}
        cells = [cell.removeprefix("# ") for cell in record.cells[: self._width]]
        has_all = {*layout.features} <= {*cells} and len("".join(layout.features)) > 2
        return has_all or any(is_word(cell) and key(cell) in named for cell in cells)

    def _role(self, record: Record) -> Role:
        layout = self._layout
        cells = [record.cell(k) for k in range(self._width)]
        below = [r for r in self._below(record) if r.cells != record.cells]  # files may be joined
        seen = [Counter(key(r.cell(k)) for r in below) for k in range(self._width)]
        new = [k for k, cell in enumerate(cells) if is_word(cell) and not seen[k][key(cell)]]
        known = {k for k, c in enumerate(cells) if c and seen[k][key(c)]} - {*self._numeric}
        figures = [cells[k] for k in self._numeric if is_number(cells[k])]
        words = {*new} & {*self._numeric}
        if self._is_named(record):
            return Role.HEADER
        if not words and layout.purpose != "array" and _may_be_names(cells, below, layout):
            return Role.DOUBT
        if any(cell in layout.known for cell in cells):
            return Role.ROW
        if words:
            is_sure = len(words) > len(figures) or all(map(_YEAR.fullmatch, figures))
            return Role.HEADER if is_sure and len(new) >= len(known) else Role.DOUBT
        if figures or (self._numeric and not new):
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
    figures = [cells[k] for k in places]
    if not figures or len({*figures}) < len(figures):
        return False
    if all(map(_YEAR.fullmatch, figures)):
        is_a_run = int(max(figures)) - int(min(figures)) == len(figures) - 1 > 1
        return is_a_run or not all(_YEAR.fullmatch(row.cell(k)) for row in below for k in places)
    has_features = layout.features and {*layout.features} <= {*cells}
    if has_features or figures == [*map(str, range(max(len(figures), 3)))]:
        return True
    forms = [[_form(row.cell(k)) for row in below] for k in places]
    is_unlike = all(_form(cell) not in column for cell, column in zip(figures, forms, strict=True))
    is_rising = figures == sorted(figures, key=lambda cell: number(cell, ".") or 0.0)
    return is_unlike and is_rising and len(figures) > 1 and len(below) > 4


def _form(cell: str) -> tuple[str, bool]:
    """Its unit, and whether it is written as a whole number."""
    return unit(cell), bool(re.fullmatch(r"[^\w.,]*\d+\W*", cell))
