"""LIBSVM text: `label index:value ...`, read into a sparse matrix."""

import re
from array import array
from typing import Any

import numpy as np
import pandas

from mpi_agents.core.errors import InputError, at_lines
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import Layout, numbered

_MOST_COLUMNS = 10_000_000
# A date is no label: with the time after it, it begins a row of a table.
_LABEL = r"(?!\d++[-/.]\d++[-/.]\d)[^\s:;,|#]++|\d++(?:,\d++)+"
_PAIR = r"\d{1,15}+:[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?!\S)"
_ROW = re.compile(rf"\s*+(?:({_LABEL})(?!\S))?(?:\s*+qid:\S++)?((?>(?:\s*+{_PAIR})*))\s*+(\S*)")


def looks_like_libsvm(text: bytes) -> bool:
    """A table with a time such as 12:30 in its last column has a header, or more cells."""
    lines = re.sub("#.*", "", text[:1_000_000].decode(errors="ignore")).split("\n")[:50]
    sample = [line for line in lines if ":" in line or len(line.split()) > 1]
    fitting = sum(bool(found and not found[3]) for found in map(_ROW.match, sample))
    return bool(sample) and ":" in sample[0] and 2 * fitting >= len(sample)


def libsvm_dataset(text: str, layout: Layout) -> Dataset:
    from scipy.sparse import csr_array

    labels: dict[int, str | None] = {}  # by line
    entries = array("d")
    ends = array("i", [0])
    every = text.replace("\u2212", "-").removesuffix("\n").split("\n")
    for number, line in enumerate(every, 1):
        if (bare := line.partition("#")[0]).strip():
            labels[number], pairs = _parts(number, bare, layout.purpose != "predict")
            entries.extend(map(float, pairs.replace(":", " ").split()))
            ends.append(len(entries) // 2)
    lines = np.array([*labels])
    unused = [number for number in range(1, len(every) + 1) if number not in labels]
    for number in unused if None in labels.values() else ():
        if number < lines[-1] and not every[number - 1].strip():
            raise InputError(f"line {number} is blank; with no label, a row of zeros is 1:0")
    indices, values = np.frombuffer(entries).reshape(-1, 2).T
    first, count = _columns(int(indices.min(initial=1)), int(indices.max(initial=1)), layout)
    places = (indices - first).astype(np.int32)
    X = csr_array((values.copy(), places, np.array(ends)), (len(lines), _MOST_COLUMNS + 1))
    X.sum_duplicates()
    for row in np.flatnonzero(X.indptr[1:] != ends[1:])[:1]:
        raise InputError(f"line {lines[row]}: an index is given twice")
    data = Dataset(pandas.DataFrame({"label": [*labels.values()]}), layout, lines, X[:, :count])
    data.names[:count] = numbered(count, first)
    data.notices += [f"left out as blank or comments: {at_lines(unused)}"] if unused else []
    if beyond := (places >= count).sum():
        data.notices.append(f"left out, as training had no such columns: {beyond} entries")
    return data


def check_width(columns: int) -> None:
    if columns > _MOST_COLUMNS:
        raise InputError(f"has {columns:,} columns, which is over the limit of {_MOST_COLUMNS:,}")


def _parts(number: int, line: str, needs_label: bool) -> tuple[str | None, str]:
    found: Any = _ROW.match(line)
    if found[3]:
        fault = f"{found[3][:40]!r} is not index:number"
    elif needs_label and found[1] is None:
        fault = "the label is missing"
    elif needs_label and "," in found[1]:
        fault = f"{found[1][:40]!r} lists several labels, and a problem has one target"
    else:
        return found[1], found[2]
    raise InputError(f"line {number}: {fault}. If this is a table, give --delimiter")


def _columns(lowest: int, highest: int, layout: Layout) -> tuple[int, int]:
    """The file's first index, and the number of columns. New rows have those of training."""
    check_width(highest)
    first, count = layout.trained or (lowest, highest - lowest + 1)
    base = first if layout.first_index is None or not layout.trained else layout.first_index
    if lowest < base or (layout.first_index is None and base < lowest and highest == count):
        raise InputError(
            f"may count its columns from {lowest}, where training's run from {first} to "
            f"{first + count - 1}; say which with --first-index 0 or --first-index 1"
        )
    return base, count
