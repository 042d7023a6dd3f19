"""A table as a data set, with the doubts that only data raises."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import Layout, numbered
from mpi_agents.files.data.table import Table
from mpi_agents.files.data.words import Words

_TOTALS = {"total", "totals", "sum", "grand total", "mean", "average"}


class TableData(Dataset):
    def __init__(self, table: Table, layout: Layout, exact_case: bool) -> None:
        self._table, self._listed, self.lines = table, layout.missing, table.lines
        self.names, self.notices = table.names or numbered(table.width), [*table.notices]
        self.is_named = bool(table.names)
        self.target, self.features = table.width - 1, table.width
        seen: set[str] = set()
        for name in filter(None, self.names):
            if (key := name if exact_case else cells.key(name)) in seen:
                raise InputError(
                    f"two columns are named {name!r}; if the line is data, give --header no"
                )
            seen.add(key)
        if table.names is None and layout.header is None:
            self._refuse_counting_header()
            self.notices.append(f"there is no header: line {self.lines[0]} is read as a row")
        elif layout.header is None and not any(map(table.is_plain, range(table.width))):
            self.notices.append(f"line {table.header_line} is read as the header; see --header")
        if layout.footer is None and self.height > 1:
            self._review_last_row()

    def numbers(self, column: int) -> Array:
        return self._table.numbers(column)

    def words(self, column: int) -> Words:
        return self._table.words(column)

    def load_words(self, columns: Iterable[int]) -> None:
        self._table.load_words(columns)

    def missing(self, columns: list[int]) -> Array:
        return reduce(np.logical_or, map(self._table.missing, columns), np.zeros(self.height, bool))

    def keep_rows(self, rows: Array) -> None:
        self._table.keep_rows(rows)
        self.lines = self._table.lines

    def other_than_numbers(self, columns: list[int]) -> list[int]:
        def holds_words(column: int) -> bool:
            if self._table.is_plain(column):
                return bool(np.isnan(self._table.values(column)).all())
            spellings = self.words(column).spellings
            filled = (word for word in spellings if not cells.is_missing(word, self._listed))
            return not (all(map(cells.is_number, filled)) and any(map(cells.is_number, spellings)))

        return [*filter(holds_words, columns)]

    def marks(self, columns: list[int]) -> set[str]:
        return {mark for column in columns for mark in self._table.marks(column)}

    def is_bare(self, word: str, others: list[str]) -> bool:
        quote, text = self._table.dialect.quote, self._table.text
        plain = [other for other in others if other.isalnum()][:3]
        is_quoted = [bool(quote) and f"{quote}{each}{quote}" in text for each in (word, *plain)]
        return not is_quoted[0] and all(is_quoted[1:] or [False])

    def _refuse_counting_header(self) -> None:
        """pandas names columns 0, 1, 2. But 0, 1 is also a likely row of whole numbers."""
        table, counting = self._table, [str(k) for k in range(self._table.width)]
        if table.width == 1 or table.first_cells not in (counting, ["", *counting[:-1]]):
            return
        columns = (self.words(k).spellings for k in range(table.width))
        if table.width > 2 or not all(word.strip("+- ").isdecimal() for c in columns for word in c):
            raise InputError(
                f"line {self.lines[0]} counts 0, 1, 2, ...: it may be a header or data; "
                "say which with --header yes or --header no"
            )

    def _review_last_row(self) -> None:
        """A word like "average" may be a category, so the figures must agree too."""
        table = self._table
        for column in (k for k in range(table.width) if not table.is_plain(k)):
            if cells.key(word := table.last_cell(column)).rstrip(":") not in _TOTALS:
                continue
            if (codes := self.words(column).codes)[-1] in codes[:-1]:
                continue
            figures = (table.values(k) for k in range(table.width) if table.is_plain(k))
            if any(map(_ends_in_its_total, figures)):
                raise InputError(
                    f"line {self.lines[-1]} is a row of totals, by its look; "
                    "leave it out with --footer 1, or keep it with --footer 0"
                )
            self.notices.append(
                f"line {self.lines[-1]} is read as a row, though it says {word.strip()!r}; "
                "--footer 1 would leave it out"
            )


def _ends_in_its_total(values: Array) -> bool:
    above = values[:-1][np.isfinite(values[:-1])]
    with np.errstate(all="ignore"):
        total, count = above.sum(), max(len(above), 1)
        return bool(np.isclose(values[-1], [total, total / count], rtol=0.01, atol=0).any())
