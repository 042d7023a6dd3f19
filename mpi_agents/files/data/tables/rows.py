"""Read every line of a table's extent into columns: of floats where all is plain, else of text."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.files.data.cells import is_missing, is_number
from mpi_agents.files.data.dialect import Dialect, Record
from mpi_agents.files.data.header import Extent
from mpi_agents.files.data.layout import Layout

Block = tuple[Array, dict[int, Array]]  # the rows' line numbers, and the columns

_LEAST_BLOCK = 1 << 17  # characters
_LEAST_FOR_PANDAS = 1 << 21  # a smaller table is read before pandas would be imported


class Rows:
    def __init__(
        self, text: str, dialect: Dialect, extent: Extent, layout: Layout, decimal: str
    ) -> None:
        self._text, self._dialect, self._extent = text, dialect, extent
        self._layout, self._decimal = layout, decimal
        self.aside: dict[str, set[int]] = defaultdict(set)  # lines, by what they were taken for
        self.marks: dict[int, set[str]] = defaultdict(set)  # of missing cells, in each column

    def read(self, numbers: set[int], texts: set[int]) -> Block:
        """These columns. One of `numbers` comes as text if any cell is no plain number."""
        self._numbers, self._texts = set(numbers), set(texts)
        blocks = [*self._blocks()]
        lines = np.concatenate([lines for lines, _ in blocks])
        late = {k for k in self._texts if blocks[0][1][k].dtype != object}
        columns = {
            k: np.concatenate([block.pop(k) for _, block in blocks]) for k in numbers - late | texts
        }
        return lines, columns | (self.read_again(late, lines) if late else {})

    def read_again(self, texts: set[int], lines: Array) -> dict[int, Array]:
        """These columns of these lines, as they are written."""
        found, columns = self.read(set(), texts)
        return {k: column[found.searchsorted(lines)] for k, column in columns.items()}

    def _blocks(self) -> Iterator[Block]:
        """Blocks grow while pandas can read them, and close in on a line that it cannot."""
        text, (line, start, *_) = self._text, self._extent.first
        size = least = max(_LEAST_BLOCK, 128 * self._extent.width)
        while start < len(text):
            end = text.find("\n", start + size) + 1 or len(text)
            if size == least or len(text) <= _LEAST_FOR_PANDAS:
                block, end = self._by_line(start, end, line)
                line += text.count("\n", start, end)
            elif quick := self._in_bulk(text[start:end], line):
                block, line = quick, line + len(quick[0])
            else:
                size //= 2
                continue
            yield block
            start, size = end, min(2 * size, 32 * least)

    def _by_line(self, start: int, end: int, line: int) -> tuple[Block, int]:
        width, lines, rows = self._extent.width, [], []
        for record in self._dialect.records(self._text, start, line, width):
            if kind := self._other_than_a_row(record):
                self.aside[kind].add(record.line)
            else:
                lines.append(record.line)
                rows.append(record.cells[:width] + [""] * (width - len(record.cells)))
            if (start := record.start + len(record.text) + 1) >= end:
                break
        table = np.array(rows, dtype=object).reshape(-1, width)
        columns = {k: table[:, k].copy() for k in self._texts}
        columns |= {k: self._floats(k, table[:, k]) for k in sorted(self._numbers)}
        return (np.array(lines, int), columns), start

    def _other_than_a_row(self, record: Record) -> str:
        width, delimiter = self._extent.width, self._dialect.delimiter
        if not (reach := record.reach):
            return "blank"
        if record.text == self._extent.repeated:
            return "header"
        if record.is_hashed and self._is_comment(record):
            return "comment"
        if reach > width:
            raise InputError(
                f"line {record.line} has {reach} cells, not {width} like the rest. Mend it, or see "
                "split's --delimiter, --quote, --skip and --footer"
            )
        if "\n" in record.text and self._layout.quote is None:
            pieces = record.text.split("\n")
            if min(pieces[0].count(delimiter), pieces[-1].count(delimiter)) >= width - 1:
                raise InputError(
                    f"line {record.line}: a quote joins {len(pieces)} lines that look like rows; "
                    "say which is meant with --quote double or --quote none"
                )
        return ""

    def _is_comment(self, record: Record) -> bool:
        """A line that begins with # is a row if it fits the table."""
        if self._layout.comments is not None:
            return self._layout.comments
        width, numeric = self._extent.width, self._extent.numeric
        others = [record.cell(k) for k in numeric if k > 0]
        if not (min(width, 2) <= record.reach <= width <= len(record.cells)) or not all(
            is_number(cell) or is_missing(cell, self._layout.missing) for cell in others
        ):
            return True
        may_be_prose = not others and self._dialect.delimiter == " " and record.cell(0) == "#"
        if "auto" in self._layout.texts if 0 in numeric else may_be_prose:
            raise InputError(
                f"line {record.line} may be a comment, or a row of the category "
                f"{record.cell(0)[:40]!r}; say which with --comments yes or --comments no"
            )
        if 0 not in numeric:
            self.aside["row with #"].add(record.line)
        return 0 in numeric

    def _floats(self, column: int, cells: Array) -> Array:
        """NaN stands for a missing cell. Any other cell that is not plain makes the column text."""
        marks = {cell for cell in set(cells) if not cell[-1:].isdigit() and self._is_mark(cell)}
        plain = "\0".join("nan" if cell in marks else cell for cell in cells)
        with suppress(ValueError):
            if "_" not in plain and (self._decimal == "." or "." not in plain):
                values = np.array(
                    plain.replace(self._decimal, ".").split("\0")[: len(cells)], float
                )
                if marks.issuperset(cells[np.isnan(values)]):
                    self.marks[column] |= marks
                    return values
        self._numbers.remove(column)
        self._texts.add(column)
        return cells.copy()

    def _is_mark(self, cell: str) -> bool:
        return is_missing(cell, self._layout.missing) and not is_number(cell)

    def _in_bulk(self, text: str, line: int) -> Block | None:
        from mpi_agents.files.data.tables.bulk import regular_block

        if self._extent.repeated and f"\n{self._extent.repeated}\n" in f"\n{text}":
            return None
        width, marks = self._extent.width, {k: self.marks[k] for k in self._numbers}
        found = regular_block(text, self._dialect, self._decimal, width, marks, self._texts)
        return None if found is None else (line + np.arange(len(found[width - 1])), found)
