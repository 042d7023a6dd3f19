"""The one reader of tables: data files, arrays and edge lists."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.files.data import cells
from mpi_agents.files.data.reading import read_text

_SAMPLE = 200  # rows from which the layout is judged
_COMMENT = re.compile(rf"\s*#(?!{cells.SPREADSHEET_ERROR}|#+[,;\t])")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class Layout(NamedTuple):
    """What a user may state, where a file leaves it open."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    names: list[str] | None
    rows: list[Row]
    decimal: str

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def words(self, column: int) -> list[str]:
        for row in self.rows:
            if cells.is_missing(row.cells[column]):
                raise self._refusal(row, column)
        return [row.cells[column] for row in self.rows]

    def numbers(self, column: int, allowed: tuple[str, ...] = ()) -> Array:
        """The column as floats. `allowed` may name "inf" and "nan"."""
        texts = [row.cells[column] for row in self.rows]
        try:
            if self.decimal != "." or "_" in "".join(texts):
                raise ValueError
            values = np.array(texts, dtype=float)
        except ValueError:
            values = np.array([cells.number(text, self.decimal) for text in texts], dtype=float)
        refused = np.isnan(values) * ("nan" not in allowed) | np.isinf(values) * (
            "inf" not in allowed
        )
        for bad in np.flatnonzero(refused)[:1]:
            raise self._refusal(self.rows[bad], column)
        return values

    def matrix(self, allowed: tuple[str, ...] = ()) -> Array:
        return np.column_stack([self.numbers(k, allowed) for k in range(self.width)])

    def _refusal(self, row: Row, column: int) -> InputError:
        cell, name = row.cells[column], repr(self.names[column]) if self.names else column + 1
        if cells.is_missing(cell):
            cause = f"the value is missing ({repr(cell) if cell else 'an empty cell'})"
        elif cells.number(cell, self.decimal) is None and cells.is_number(cell):
            cause = f"{cell!r} does not fit the file's decimal mark {self.decimal!r}"
        else:
            cause = f"{cell[:40]!r} is not a finite number"
        return InputError(f"line {row.line}, column {name}: {cause}")


def read_table(
    path: Path, layout: Layout | None = None, tidy: Callable[[str], str] | None = None
) -> Table:
    layout = layout or Layout()
    return parse_table(read_text(path, encoding=layout.encoding), layout, tidy)


def parse_table(text: str, layout: Layout, tidy: Callable[[str], str] | None = None) -> Table:
    """Rows of equal width, below an optional title and header. `tidy` edits each line."""
    lines = text.split("\n")
    delimiter = layout.delimiter
    if declared := _DECLARED.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    comments = {n: line for n, line in enumerate(lines, 1) if _COMMENT.match(line)}
    lines = ["" if n in comments else line for n, line in enumerate(lines, 1)]
    lines = [tidy(line) for line in lines] if tidy else lines
    delimiter = delimiter or _find_delimiter([line for line in lines if line.strip()][:_SAMPLE])
    rows = _split(lines, delimiter)
    if not rows:
        raise InputError("has no rows")
    header, rows = _find_header(rows, layout.header, loose=delimiter == " ")
    if header is None and layout.header is not False and rows[0].line - 1 in comments:
        header = _commented_header(comments[rows[0].line - 1], rows[0], delimiter)
    names, rows = _squared(header, rows)
    numbered = ((row.line, cell) for row in rows for cell in row.cells)
    plain = delimiter != ";" and not any("," in cell for row in rows for cell in row.cells)
    return Table(
        names, rows, layout.decimal or ("." if plain else cells.decimal_mark(numbered, delimiter))
    )


def _split(lines: list[str], delimiter: str) -> list[Row]:
    """The rows that hold anything, without their empty cells at the end."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, first_line = [], 1
    try:
        for fields in reader:
            row = [field.strip() for field in fields]
            while row and not row[-1]:
                row.pop()
            if row:
                rows.append(Row(first_line, row))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first_line}: {error}; is a quote left open?") from None
    return rows


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(
        len(row.cells) for row in rows[:_SAMPLE] if any(map(cells.is_number, row.cells))
    )
    return max(counts, key=lambda width: (counts[width], width), default=len(rows[-1].cells))


def _find_delimiter(sample: list[str]) -> str:
    """The rarest separator that splits the data: a comma may also be a decimal mark."""
    for delimiter in "\t;|, ":
        if not any(delimiter in line for line in sample):
            continue
        try:
            rows = _split(sample, delimiter)
        except InputError:
            continue
        wide = [row for row in rows if len(row.cells) > 1 and any(map(cells.is_number, row.cells))]
        only_padding = any(row.cells[0].endswith((",", ";")) for row in wide)
        if wide and _usual_width(rows) > 1 and not only_padding and _splits_most(wide, rows):
            return delimiter
    return ";" if any(line.rstrip().endswith(";") for line in sample) else ","


def _splits_most(wide: list[Row], rows: list[Row]) -> bool:
    """Whether most rows split, from the first that does: a title alone proves nothing."""
    return 2 * len(wide) > sum(row.line >= wide[0].line for row in rows)


def _find_header(rows: list[Row], stated: bool | None, loose: bool) -> tuple[Row | None, list[Row]]:
    """Skip the title, and part the header from the data.

    `loose` means that spaces separate the cells, so a title can be as wide as the table.
    """
    width = _usual_width(rows)
    numeric, header = _numeric_columns(rows[-_SAMPLE:], width), None
    for index, row in enumerate(rows):
        judged = [row.cells[k] for k in numeric if k < len(row.cells)]
        numbers, words = sum(map(cells.is_number, judged)), sum(map(cells.is_word, judged))
        if len(row.cells) >= width and (words > numbers or (stated and header is None)):
            if header is not None and not _follows_a_title(row, width, loose):
                return header, rows[index:]  # which then reports it as bad data
            header = row
        elif _is_data(row, width, header):
            if stated is False and header is not None:
                return None, rows[rows.index(header) :]
            return header, rows[index:]
        elif header is None and not loose and not numbers and _lacks_a_name(rows, index, width):
            raise InputError(f"line {row.line}: {width - 1} names for {width} columns")
    raise InputError("has no rows of numbers")


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    counts = Counter(k for row in rows for k, cell in enumerate(row.cells) if cells.is_number(cell))
    return [k for k in range(width) if 2 * counts[k] >= len(rows)] or list(range(width))


def _lacks_a_name(rows: list[Row], index: int, width: int) -> bool:
    """Whether a row of words is one short of a header, and stands right above the data."""
    below = (cell for row in rows[index + 1 : index + 2] for cell in row.cells)
    return len(rows[index].cells) == width - 1 > 1 and any(map(cells.is_number, below))


def _follows_a_title(row: Row, width: int, loose: bool) -> bool:
    """Whether a second full row of words is the true header: only a narrow table allows it."""
    has_number = any(cells.is_number(word) for cell in row.cells for word in cell.split())
    return (width <= 2 or loose) and not has_number


def _is_data(row: Row, width: int, header: Row | None) -> bool:
    """A row that begins with a word is a title, unless it is too full or comes too late."""
    numbers = sum(map(cells.is_number, row.cells))
    if not cells.is_word(next(filter(None, row.cells))):
        return not re.fullmatch(
            r"\d{1,4}([-/.])\d\d?\1\d{2,4}[ :\d]*", "".join(row.cells)
        )  # a date
    return numbers > 1 or (numbers == 1 and (header is not None or len(row.cells) >= width))


def _commented_header(comment: str, first: Row, delimiter: str) -> Row | None:
    """NumPy's savetxt writes the header as a comment."""
    text = comment.lstrip()
    found = _split([text[1:] if text.startswith("# ") else text], delimiter)
    if found and len(found[0].cells) == len(first.cells):
        return (
            None
            if any(map(cells.is_number, found[0].cells))
            else Row(first.line - 1, found[0].cells)
        )
    return None


def _squared(header: Row | None, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """Pad short rows, which then show as missing values, and drop columns that are all empty."""
    if header is not None:
        rows = [row for row in rows if row.cells != header.cells]  # files joined end to end
    width = len(header.cells) if header else _usual_width(rows)
    for row in rows:
        if len(row.cells) > width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, not {width} like the rest"
            )
        row.cells.extend([""] * (width - len(row.cells)))
    everything = [header, *rows] if header else rows
    for column in reversed(range(width)):
        if not any(row.cells[column] for row in everything):
            for row in everything:
                del row.cells[column]
    return [" ".join(name.split()) for name in header.cells] if header else None, rows
