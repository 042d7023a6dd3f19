"""How a table's text falls into records of cells."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import SPREADSHEET_ERROR

_HASH = re.compile(rf"\s*#(?!{SPREADSHEET_ERROR}|#+[,;\t])")
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 100_000


class Record(NamedTuple):
    line: int
    start: int  # in the table's text
    text: str
    cells: list[str]

    @property
    def is_hashed(self) -> bool:
        return _HASH.match(self.text) is not None

    @property
    def reach(self) -> int:
        """The number of cells, without the empty ones at the end."""
        reach = len(self.cells)
        while reach and not self.cells[reach - 1].strip():
            reach -= 1
        return reach

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


class Dialect(NamedTuple):
    delimiter: str
    quote: str  # "" for none
    is_padded: bool  # blanks after a delimiter belong to no cell
    escape: str | None = None

    @property
    def is_aligned(self) -> bool:
        """Whether any run of blanks is one delimiter."""
        return self.delimiter == " " and self.is_padded

    def records(
        self, text: str, start: int, line: int, width: int, is_strict: bool = True
    ) -> Iterator[Record]:
        """Those from `start` on. Where a line can be read in two ways, `width` decides."""
        while start < len(text):
            record = self._record(text, start, line, width, is_strict)
            # csv writes an empty cell as nothing, and leaves a tab unquoted.
            if self.is_aligned and width not in (0, len(record.cells)):
                gapped = self._replace(is_padded=False)._record(text, start, line, width, False)
                record = gapped if len(gapped.cells) == width else record
            yield record
            start, line = start + len(record.text) + 1, line + record.text.count("\n") + 1

    def cells(self, text: str) -> list[str]:
        return self._record(text + "\n", 0, 0, 0, is_strict=False).cells

    def sample(self, text: str, start: int, line: int, width: int = 0) -> list[Record]:
        """The first records, from which the table's shape is judged."""
        found, rows, size = [], 0, 0
        for record in self.records(text, start, line, width, is_strict=False):
            found.append(record)
            if record.reach and not record.is_hashed:
                rows, size = rows + 1, size + len(record.text)
            is_enough = rows == _SAMPLE_ROWS or (rows >= 10 and size > _SAMPLE_CHARACTERS)
            if is_enough or len(found) == 50 * _SAMPLE_ROWS:
                break
        return found

    def _record(self, text: str, start: int, line: int, width: int, is_strict: bool) -> Record:
        written = text[start : text.index("\n", start)]
        first = Record(line, start, written, self._tidy(written).split(self.delimiter))
        if self.is_aligned:
            first = first._replace(cells=[*filter(None, first.cells)])
        if not self.quote or self.quote not in first.text:
            return first
        taken: list[str] = []
        try:
            cells = next(self._reader(self._lines(text, start, taken)))
        except (csv.Error, EOFError):
            if is_strict and not first.is_hashed:
                raise InputError(
                    f"line {line}: a quote is left open. If it is only text, give --quote none"
                ) from None
            return first
        if len(taken) > 1 and first.is_hashed and width not in (0, len(cells)):
            return first
        return Record(line, start, "\n".join(taken), cells)

    def _reader(self, lines: Iterator[str]) -> Iterator[list[str]]:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            escapechar=self.escape,
            skipinitialspace=self.is_padded,
        )

    def _lines(self, text: str, start: int, taken: list[str]) -> Iterator[str]:
        while start < len(text):
            taken.append(text[start : text.index("\n", start)])
            start += len(taken[-1]) + 1
            opening = self.quote * (len(taken) > 1)  # a further line begins inside a quote
            yield self._tidy(opening + taken[-1])[len(opening) :] + "\n"
        raise EOFError

    def _tidy(self, line: str) -> str:
        """Where spaces align the cells, so do tabs."""
        if not self.is_aligned:
            return line
        quote = self.quote or "(?!)"
        quoted = rf"(?<!\S){quote}(?:(?!{quote}).|{quote}{quote})*+{quote}?"
        blanks = rf"({quoted})|^\s+|\s+$|([\t\u00a0])"
        return re.sub(blanks, lambda found: found[1] or " " * bool(found[2]), line)
