"""LIBSVM text: `label index:value ...`, read into a sparse matrix."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.files.data import cells

MAX_COLUMNS = 10_000_000

# A date is no label: with the time after it, it begins a row of a table.
_LABEL = r"(?!\d++[-/.]\d++[-/.]\d)[^\s:;,|#]++|\d++(?:,\d++)++"
_LINE = re.compile(rf"[ \t]*+({_LABEL})?([ \t]++qid:\d+)?([ \t]++\d++:[-+.\deE]++)++[ \t]*(#.*)?")
_PLAIN_PAIRS = re.compile(r"(?:[0-9]{1,15}+:[-+.0-9eE]++\s*+(?<=\s))*+")
_CHUNK = 1 << 22  # characters that are parsed at once


def looks_like_libsvm(text: str) -> bool:
    """A table with a time such as 12:30 in its last column has a header, or more cells."""
    lines = text[:1_000_000].split("\n", 50)[:50]
    sample = [line for line in lines if len(line.split("#")[0].split(None, 1)) > 1]
    fitting = sum(bool(_LINE.fullmatch(line)) for line in sample)
    return bool(sample) and ":" in sample[0] and 2 * fitting >= len(sample)


def read_libsvm(text: str, progress: Callable[[float], None]) -> tuple[Any, list[str], int, Array]:
    """The features, the labels, the first index (0 if that occurs, else 1) and the rows' lines."""
    from scipy.sparse import csr_array

    labels: list[str] = []
    lines: list[int] = []
    counts, indices, values = [np.zeros(1, int)], [], []
    for rows, done in _chunks(text):
        labels += [label for _, label, _ in rows]
        lines += [line for line, _, _ in rows]
        counts.append(np.array([pairs.count(":") for _, _, pairs in rows], int))
        numbers = _plain_numbers(rows, counts[-1])
        if numbers is None:
            numbers = np.array(
                [n for line, _, pairs in rows for n in _checked_numbers(line, pairs)]
            )
        indices.append(numbers[::2].astype(np.int64))
        values.append(numbers[1::2].copy())
        progress(done)
    columns = np.concatenate(indices)
    first, last = min(int(columns.min()), 1), int(columns.max())
    if last > MAX_COLUMNS:
        raise InputError(f"the index {last:,} is over the limit of {MAX_COLUMNS:,} columns")
    parts = (
        np.concatenate(values),
        (columns - first).astype(np.int32),
        np.concatenate(counts).cumsum(dtype=np.int32),
    )
    return csr_array(parts, shape=(len(labels), last - first + 1)), labels, first, np.array(lines)


def _chunks(text: str) -> Iterator[tuple[list[tuple[int, str, str]], float]]:
    """Lists of (line number, label, pairs), and the part of the text that is done."""
    start = number = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) % (len(text) + 1)
        rows = []
        for line in text[start:end].split("\n"):
            number += 1
            if words := line.partition("#")[0].split(None, 1):
                label, pairs = words[0], "".join(words[1:])
                _check_label(number, label)
                rows.append(
                    (number, label, re.sub(r"qid:\S*\s*", "", pairs) if "q" in pairs else pairs)
                )
        start = end + 1
        yield rows, min(start / len(text), 1.0)


def _check_label(line: int, label: str) -> None:
    if ":" in label:
        raise InputError(f"line {line}: the label is missing")
    if "," in label:
        raise InputError(
            f"line {line}: {label[:40]!r} lists several labels, and a problem has one target. "
            "Write a file with one label a line"
        )


def _plain_numbers(rows: list[tuple[int, str, str]], counts: Array) -> Array | None:
    """Index, value, index, ... at NumPy's speed; None unless all is plain and in rising order."""
    text = " ".join([pairs for _, _, pairs in rows if pairs] + [""])
    if not _PLAIN_PAIRS.fullmatch(text):
        return None
    try:
        numbers = np.array(text.replace(":", " ").split(), dtype=float)
    except ValueError:
        return None
    row_of = np.repeat(np.arange(len(rows)), counts)
    rises = (np.diff(numbers[::2]) > 0) | (np.diff(row_of) > 0)
    return numbers if rises.all() and np.isfinite(numbers).all() else None


def _checked_numbers(line: int, pairs: str) -> Iterator[float]:
    seen = set()
    for pair in pairs.split():
        index, _, figure = pair.partition(":")
        value = None if "," in figure else cells.number(figure, ".")
        if not (index.isdecimal() and len(index) < 19) or value is None or abs(value) == np.inf:
            raise InputError(f"line {line}: {pair[:40]!r} is not index:number")
        if int(index) in seen:
            raise InputError(f"line {line}: the index {index} is given twice")
        seen.add(int(index))
        yield from (int(index), value)
