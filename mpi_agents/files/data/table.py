"""A table: its dialect and extent are decided once, and then every line in it is a row."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.files.data import cells
from mpi_agents.files.data.header import find_extent
from mpi_agents.files.data.layout import Layout
from mpi_agents.files.data.reading import read_text
from mpi_agents.files.data.tables.rows import Rows
from mpi_agents.files.data.tables.sniffing import best_reading
from mpi_agents.files.data.words import Words

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*[^\S\n]*\n', re.IGNORECASE)
_NOTICES = {
    "title": "left out above the table",
    "comment": "left out as comments",
    "blank": "left out as blank",
    "header": "left out as repeats of the header",
    "footer": "left out below the table",
    "row with #": "read as rows, though they begin with #",
}


def read_table(
    path: Path, layout: Layout | None = None, tidy: Callable[[str], str] | None = None
) -> "Table":
    """`tidy` edits each line first."""
    layout = layout or Layout()
    text = read_text(path, encoding=layout.encoding)
    return Table("\n".join(map(tidy, text.split("\n"))) if tidy else text, layout)


class Table:
    def __init__(self, text: str, layout: Layout) -> None:
        text, footer = _without_footer(text if text.endswith("\n") else text + "\n", layout.footer)
        if declared := _DECLARED.match(text):
            layout = layout._replace(delimiter=layout.delimiter or declared[1])
        skipped, start = max(layout.skip or 0, bool(declared)), 0
        for _ in range(skipped):
            if not (start := text.find("\n", start) + 1):
                raise InputError("has no rows")
        reading = best_reading(text, start, skipped + 1, layout)
        header, first, width, numeric, texts, _ = extent = find_extent(reading, layout)
        names = header and [" ".join(header.cell(k).split()) for k in range(width)]
        top = [record for record in reading.sample if record.line >= first.line]
        mark = layout.decimal or cells.proven_mark(
            row.cell(k) for row in top if not row.is_hashed for k in numeric
        )
        self.text, self.dialect, self._layout, self._mark = text, reading.dialect, layout, mark
        self._rows = Rows(text, reading.dialect, extent, layout, mark or ".")
        self.lines, self._columns = self._rows.read({*range(width)} - texts, texts)
        if not len(self.lines):
            raise InputError("has no rows")
        self._named_texts, self._words = texts, dict[int, Words]()
        self._kept = [k for k in range(width) if (names and names[k]) or not self._is_empty(k)]
        self.names, self.width = names and [names[k] for k in self._kept], len(self._kept)
        first_row = next((row for row in top if row.line == self.lines[0]), first)
        self.header_line = header and header.line
        self.first_cells = [first_row.cell(k) for k in self._kept]

        aside = self._rows.aside
        aside["title"], aside["footer"] = {*range(1 + bool(declared), skipped + 1)}, footer
        for record in reading.sample:
            if record.line < first.line and record.line != (header and header.line):
                kind = "comment" if record.is_hashed else "title" if record.reach else "blank"
                aside[kind].add(record.line)
        self.notices = [f"{_NOTICES[k]}: {at_lines(aside[k])}" for k in _NOTICES if aside[k]]
        self._decimal = self._mark or self._late_mark()
        if empty := [k + 1 for k in range(max(self._kept, default=0)) if k not in self._kept]:
            self.notices.append(f"left out as empty and unnamed: column {abridged(empty)}")

    def is_plain(self, column: int) -> bool:
        """Whether the column was read as numbers and missing cells alone."""
        return bool(self._columns[self._kept[column]].dtype != object)

    def marks(self, column: int) -> set[str]:
        """How the column's missing cells are written, if it is to hold numbers."""
        if self.is_plain(column):
            return {mark.strip() for mark in self._rows.marks[self._kept[column]]}
        return {word.strip() for word in self.words(column).spellings if self._is_missing(word)}

    def load_words(self, columns: Iterable[int]) -> None:
        """Read those columns again, in one pass, whose text was not kept."""
        if plain := {self._kept[k] for k in columns if self.is_plain(k)} - self._words.keys():
            again = self._rows.read_again(plain, self.lines)
            self._words |= {k: Words.of(column) for k, column in again.items()}

    def words(self, column: int) -> Words:
        self.load_words([column])
        if (place := self._kept[column]) not in self._words:
            self._words[place] = Words.of(self._columns[place])
        return self._words[place]

    def last_cell(self, column: int) -> str:
        return str(self._columns[self._kept[column]][-1])

    def missing(self, column: int) -> Array:
        """Which rows lack a value, if the column is to hold numbers."""
        if not self.is_plain(column):
            words = self.words(column)
            lacking = words.each([*map(self._is_missing, words.spellings)], bool)
        else:
            lacking = np.isnan(self._columns[self._kept[column]])
        return (
            lacking | np.isin(self.values(column), self._sentinels) if self._sentinels else lacking
        )

    def values(self, column: int) -> Array:
        """The column as floats, with NaN for what is no number."""
        if self.is_plain(column) and self._decimal == (self._mark or "."):
            return self._columns[self._kept[column]]
        words = self.words(column)
        return words.each([cells.number(word, self._decimal) for word in words.spellings], float)

    def numbers(self, column: int, allowed: tuple[str, ...] = ()) -> Array:
        """The column as floats. `allowed` may name "inf" and "nan"."""
        if np.isfinite(values := self.values(column)).all() and not self._sentinels:
            return values
        refused = np.isnan(values) * ("nan" not in allowed)
        refused |= np.isinf(values) * ("inf" not in allowed) | np.isin(values, self._sentinels)
        for row in np.flatnonzero(refused)[:1]:
            words = self.words(column)
            cell = words.spellings[words.codes[row]].strip()
            raise InputError(f"{self.place(row, column)}: {self._fault(cell)}")
        return values

    def matrix(self, allowed: tuple[str, ...] = ()) -> Array:
        return np.column_stack([self.numbers(k, allowed) for k in range(self.width)])

    def keep_rows(self, rows: Array) -> None:
        self.lines, self._words = self.lines[rows], {}
        self._columns = {k: column[rows] for k, column in self._columns.items()}

    def place(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names else column + 1
        return f"line {self.lines[row]}, column {name}"

    def _fault(self, cell: str) -> str:
        value = cells.number(cell, self._decimal)
        if self._is_missing(cell) or value in self._sentinels:
            return f"the value is missing ({repr(cell) if cell else 'an empty cell'})"
        if value is None and cells.is_number(cell):
            return (
                f"{cell!r} does not fit the file's decimal mark {self._decimal!r} (see --decimal)"
            )
        return f"{cell[:40]!r} is not a finite number"

    def _late_mark(self) -> str:
        """Where the first rows prove no mark, all the columns of numbers are asked."""
        asked = [k for k in range(self.width) if self._kept[k] not in self._named_texts]
        odd = [k for k in asked if not self.is_plain(k) and self._holds_numbers(k)]
        has_commas = any("," in word for k in odd for word in self.words(k).spellings)
        if not (has_commas or (self.dialect.delimiter == ";" and "." in self.text)):
            return "."
        self.load_words(asked := [k for k in asked if self.is_plain(k) or k in odd])
        lines: dict[str, int] = {}
        for words in map(self.words, asked):
            firsts = self.lines[np.unique(words.codes, return_index=True)[1]].tolist()
            pairs = zip(words.spellings, firsts, strict=True)
            lines |= {word: line for word, line in pairs if cells.is_number(word)}
        return cells.proven_mark(lines) or cells.implied_mark(
            lines, self.dialect.delimiter, self.notices
        )

    def _holds_numbers(self, column: int) -> bool:
        first = self._columns[self._kept[column]][:100]
        return not any(map(cells.is_word, first)) and any(map(cells.is_number, first))

    @cached_property
    def _sentinels(self) -> list[float]:
        """The numbers, such as -9999, that the user lists as missing."""
        listed = (cells.number(mark, ".") for mark in self._layout.missing or ())
        return [value for value in listed if value is not None]

    def _is_missing(self, cell: str) -> bool:
        return cells.is_missing(cell, self._layout.missing)

    def _is_empty(self, place: int) -> bool:
        if (column := self._columns[place]).dtype == object:
            return not any(cell.strip() for cell in column)
        return bool(np.isnan(column).all()) and not "".join(self._rows.marks[place]).strip()


def at_lines(lines: Iterable[int], noun: str = "line") -> str:
    """As in "line 3" or "5 lines (1-4, 9)"."""
    ordered = sorted(lines)
    runs = ([n for _, n in run] for _, run in groupby(enumerate(ordered), lambda p: p[1] - p[0]))
    spans = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    listed = ", ".join(spans[:12]) + ", ..." * (len(spans) > 12)
    return f"{len(ordered)} {noun}s ({listed})" if ordered[1:] else f"{noun} {listed}"


def _without_footer(text: str, count: int | None) -> tuple[str, set[int]]:
    if not count:
        return text, set()
    kept, *footer = f"\n{text}".rstrip().rsplit("\n", count)
    above = kept.count("\n")
    return kept[1:] + "\n", {*range(above + 1, above + len(footer) + 1)}
