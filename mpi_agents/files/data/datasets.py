"""A data file as named columns: CSV and its kin, LIBSVM, or .npz."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, located, unknown
from mpi_agents.files.data import cells
from mpi_agents.files.data.libsvm import looks_like_libsvm, read_libsvm
from mpi_agents.files.data.reading import plain_suffix, read_npy, read_npz, read_text, sparse_in
from mpi_agents.files.data.tables import Layout, Table, parse_table, read_table
from mpi_agents.numerics.matrices import Matrix, is_sparse, matrix

_TOTALS = {"total", "totals", "sum", "grand total", "mean", "average"}


class Dataset(ABC):
    names: list[str]
    height: int
    target: int  # the column that is the target unless the user names another
    features: int  # columns from here on are never features
    first_number: int | None = None  # if the features' names only count up from this
    remark = ""  # what the user should hear of how the file was read

    @abstractmethod
    def numbers(self, column: int) -> Array: ...

    @abstractmethod
    def words(self, column: int) -> list[str]: ...

    @abstractmethod
    def missing(self, columns: list[int]) -> Array:
        """Which rows lack a value in any of these columns."""

    @abstractmethod
    def keep_rows(self, rows: Array) -> None: ...

    def block(self, columns: list[int]) -> Any:
        """These features as a matrix, which is sparse if the file was."""
        return np.column_stack([self.numbers(k) for k in columns])

    def holds_words(self, column: int) -> bool:
        """Whether the column is one of categories, and not one of numbers with a few spoilt."""
        return False

    def column(self, name: str) -> int:
        """A column by its name, or by its place: 1 is the first and -1 the last."""
        keys = [cells.key(known) for known in self.names]
        if cells.key(name) in keys:
            return keys.index(cells.key(name))
        if re.fullmatch(r"-?\d{1,9}", name) and 0 < abs(place := int(name)) <= len(keys):
            return place - 1 if place > 0 else len(keys) + place
        raise unknown("column", name, self.names)


def read_dataset(
    path: Path, layout: Layout, labels: Path | None, progress: Callable[[float], None]
) -> Dataset:
    """`labels` is a file of targets, for an archive that holds only a matrix."""
    if plain_suffix(path) == ".npz":
        return _from_npz(*read_npz(path), _read_labels(labels) if labels else None)
    if labels:
        raise InputError("--labels goes with a .npz file that holds no targets")
    text = read_text(path, encoding=layout.encoding)
    if looks_like_libsvm(text):
        features, found, first = read_libsvm(text, progress)
        return _ArrayData(features, None, {"label": np.array(found)}, first)
    return _TableData(parse_table(text, layout), layout)


class _TableData(Dataset):
    def __init__(self, table: Table, layout: Layout) -> None:
        first, last = table.rows[0], table.rows[-1]
        counting = [str(k) for k in range(table.width + 1)]
        undecided = table.names is None and layout.header is None and table.width > 2
        if undecided and first.cells in (counting[:-1], ["", *counting[:-2]]):
            raise InputError(
                f"line {first.line} counts 0, 1, 2, ...: it may be a header or data; "
                "say which with --header yes or --header no"
            )
        if any(cells.key(cell) in _TOTALS for cell in last.cells[:1]):
            raise InputError(f"line {last.line} is a row of totals, not data; remove it")
        self.names = table.names or [f"x{k + 1}" for k in range(table.width)]
        seen: set[str] = set()
        for name in filter(None, self.names):
            if cells.key(name) in seen:
                raise InputError(f"two columns are named {name!r}")
            seen.add(cells.key(name))
        self._table, self.height = table, len(table.rows)
        self.target, self.features = table.width - 1, table.width

    def numbers(self, column: int) -> Array:
        return self._table.numbers(column)

    def words(self, column: int) -> list[str]:
        return self._table.words(column)

    def missing(self, columns: list[int]) -> Array:
        rows = self._table.rows
        gaps = set(filter(cells.is_missing, {row.cells[k] for row in rows for k in columns}))
        return np.array([any(row.cells[k] in gaps for k in columns) for row in rows])

    def keep_rows(self, rows: Array) -> None:
        self._table = self._table._replace(rows=[self._table.rows[k] for k in rows.tolist()])
        self.height = len(rows)

    def holds_words(self, column: int) -> bool:
        found = [row.cells[column] for row in self._table.rows[:: self.height // 500 + 1]]
        return 2 * sum(map(cells.is_word, found)) > sum(not cells.is_missing(c) for c in found)


class _ArrayData(Dataset):
    """A matrix of features, and further columns of numbers or words; the first is the target."""

    def __init__(
        self, features: Any, names: list[str] | None, extras: dict[str, Array], first: int = 1
    ) -> None:
        self._matrix, self._extras = features, list(extras.values())
        self.height, self.features = features.shape
        self.target, self.first_number = self.features - (not extras), None if names else first
        self.names = [*(names or (f"x{first + k}" for k in range(self.features))), *extras]

    def numbers(self, column: int) -> Array:
        name, values = self.names[column], self._column(column)
        if values.dtype.kind not in "US":
            return arrays.numbers(name, values)
        words = self.words(column)
        known = {word: cells.number(word, ".") for word in set(words)}
        for row in (row for row, word in enumerate(words) if known[word] is None):
            raise InputError(f"row {row + 1}, {name}: {words[row]!r} is not a number")
        return arrays.numbers(name, [known[word] for word in words])

    def words(self, column: int) -> list[str]:
        values = self._column(column)
        if values.dtype.kind not in "US":
            return [f"{value:.15g}" for value in self.numbers(column)]
        return list(values.astype(str).tolist())

    def missing(self, columns: list[int]) -> Array:
        chosen = self._part([k for k in columns if k < self.features])
        lacking = np.isnan(abs(chosen).sum(axis=1))
        for values in (self._column(k) for k in columns if k >= self.features):
            is_text = values.dtype.kind in "US"
            lacking |= [*map(cells.is_missing, values.astype(str))] if is_text else np.isnan(values)
        return np.asarray(lacking)

    def keep_rows(self, rows: Array) -> None:
        self._matrix, self._extras = self._matrix[rows], [values[rows] for values in self._extras]
        self.height = len(rows)

    def block(self, columns: list[int]) -> Any:
        return matrix("X", self._part(columns))

    def _part(self, columns: list[int]) -> Any:
        return self._matrix if len(columns) == self.features else self._matrix[:, columns]

    def _column(self, column: int) -> Array:
        if column >= self.features:
            return self._extras[column - self.features]
        return Matrix(self._matrix[:, [column]]).dense()[:, 0]


def _read_labels(path: Path) -> Array:
    with located(str(path)):
        if plain_suffix(path) == ".npy":
            return read_npy(path)
        table = read_table(path)
        return np.array(table.words(table.width - 1))


def _from_npz(stored: dict[str, Array], pickled: list[str], labels: Array | None) -> Dataset:
    def find(*wanted: str) -> str | None:
        return next((name for name in stored if name.lower() in wanted), None)

    features = sparse_in(stored)
    key = find("x", "a", "data", "features") if features is None else None
    stored |= {} if labels is None else {"labels": labels}
    target = "labels" if labels is not None else find("y", "b", "target", "labels")
    unread = f"Arrays of Python objects are never read: {abridged(pickled)}" if pickled else ""
    if features is None and (key is None or target is None):
        raise InputError(
            "must hold the arrays X and y (or A and b, or data and target), or a SciPy sparse "
            f"matrix, not {abridged(stored)}. {unread}".strip()
        )
    if key is not None:
        features = stored.pop(key)
        if features.dtype.kind not in "biuf" or features.ndim not in (1, 2) or not features.size:
            raise InputError(f"{key} must be a matrix of real numbers")
        features = features.reshape(len(features), -1)
    rows, width = features.shape
    names = None
    if (names_key := find("names", "feature_names", "columns")) is not None:
        names = list(map(str, stored.pop(names_key).astype(str).ravel()))
        if len(names) != width:
            raise InputError(f"{names_key} has {len(names)} names for {width} columns")
    if target and stored[target].size != rows:
        raise InputError(
            f"{target} has {stored[target].size} entries but {key or 'the matrix'} has {rows} rows"
        )
    extras = {name: stored[name].ravel() for name in ([target, *stored] if target else [])}
    dataset = _ArrayData(features, names, {k: v for k, v in extras.items() if len(v) == rows})
    dataset.remark = unread
    if is_sparse(features) and not target:
        dataset.remark = (
            "the file holds only a matrix, so a column of it is the target; see --labels"
        )
    return dataset
