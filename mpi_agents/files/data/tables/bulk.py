"""Read a block of a large table with pandas, where that gives what reading by line would."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from mpi_agents.core.arrays import Array
from mpi_agents.files.data.dialect import Dialect

# Before 3.1, pandas' usual reading of a float is exact only up to 15 digits and 10^±22.
_IS_EXACT = [*map(int, pandas.__version__.split(".")[:2])] >= [3, 1]
_FIGURES = bytes.maketrans(b"123456789", b"000000000")
_ODD_BLANKS = "".join(c for c in map(chr, range(0x3001)) if c.isspace() and c not in " \t\n")


def regular_block(
    text: str,
    dialect: Dialect,
    decimal: str,
    width: int,
    numbers: Mapping[int, set[str]],
    texts: set[int],
) -> dict[int, Array] | None:
    """The columns; None unless each line is a row. `numbers` lists their marks of missing cells."""
    if "#" in text and any(line.lstrip().startswith("#") for line in text.split("\n")):
        return None
    data, wanted = text.encode(), {*numbers, *texts, width - 1}
    is_whole = len(wanted) == width  # else pandas would not see that a tab makes a cell too many
    if dialect.is_aligned and any(blank in text for blank in _ODD_BLANKS + "\t" * (not is_whole)):
        return None
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))

    def read(**precision: Any) -> dict[int, Array]:
        frame = pandas.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if dialect.is_aligned else dialect.delimiter,
            quotechar=dialect.quote or '"',
            quoting=csv.QUOTE_MINIMAL if dialect.quote else csv.QUOTE_NONE,
            escapechar=dialect.escape,
            skipinitialspace=dialect.is_padded,
            decimal=decimal,
            header=None,
            usecols=None if is_whole else sorted(wanted),
            dtype={k: float if k in numbers else object for k in wanted},
            na_values=dict(numbers),
            keep_default_na=False,
            engine="c",
            low_memory=False,
            **precision,
        )
        if len(frame) != lines or {*frame.columns} != wanted:
            raise ValueError
        return {k: frame[k].to_numpy() for k in wanted}

    try:
        columns = read() if _IS_EXACT or not numbers or _has_few_digits(data, decimal) else {}
        if not (_IS_EXACT or (columns and all(_is_moderate(columns[k]) for k in numbers))):
            if decimal == "," and "." in text:  # the exact reading would take either mark
                return None
            columns = read(float_precision="round_trip")
    except ValueError:
        return None
    short = np.flatnonzero(_is_empty(columns[width - 1]))
    is_blank = np.all([_is_empty(column[short]) for column in columns.values()], axis=0)
    is_unsure = len(short) if dialect.is_aligned else is_whole and is_blank.any()
    return None if is_unsure else columns


def _has_few_digits(data: bytes, decimal: str) -> bool:
    return b"0" * 16 not in data.translate(_FIGURES, decimal.encode())


def _is_moderate(values: Array) -> bool:
    sizes = np.abs(values)
    return not ((sizes > 1e22) | ((sizes > 0) & (sizes < 1e-7))).any()


def _is_empty(column: Array) -> Array:
    if column.dtype == object:
        return np.array([not cell.strip() for cell in column], bool)
    return np.asarray(np.isnan(column))
