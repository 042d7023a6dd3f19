"""A matrix from a LIBSVM or .npz file as a data set."""

import sys
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.libsvm import MAX_COLUMNS
from mpi_agents.files.data.sparse_files import sparse_in
from mpi_agents.files.data.words import Words
from mpi_agents.numerics.matrices import Matrix, matrix


class ArrayData(Dataset):
    """A matrix of features, and further columns of numbers or words; the first is the target."""

    noun = "row"

    def __init__(
        self, features: Any, names: list[str] | None, extras: dict[str, Array], first: int = 1
    ) -> None:
        self._matrix, self._extras, self.notices = features, list(extras.values()), []
        self.lines, self.features = 1 + np.arange(features.shape[0]), features.shape[1]
        self.target, self.first_number = self.features - (not extras), None if names else first
        self.names = [*(names or (f"x{first + k}" for k in range(self.features))), *extras]
        self.is_named = bool(names)

    def numbers(self, column: int) -> Array:
        name, values = self.names[column], self._column(column)
        if values.dtype.kind != "U":
            return arrays.numbers(name, values)
        words = self.words(column)
        known = [cells.number(word, ".") for word in words.spellings]
        for word in (word for word in words.spellings if cells.number(word, ".") is None):
            fault = "the value is missing" if cells.is_missing(word) else "not a number"
            raise InputError(f"{self.place(words.first_row(word), column)}: {word!r}: {fault}")
        return arrays.numbers(name, words.each(known, float))

    def words(self, column: int) -> Words:
        if (values := self._column(column)).dtype.kind == "U":
            return Words.of(values)
        found, codes = np.unique(1 * values + 0, return_inverse=True)  # no True, and no -0.0
        return Words([str(value).removesuffix(".0") for value in found], codes)

    def missing(self, columns: list[int]) -> Array:
        chosen = self._part([k for k in columns if k < self.features])
        lacking = np.isnan(abs(chosen).sum(axis=1, dtype=float))
        for values in (self._column(k) for k in columns if k >= self.features):
            is_text = values.dtype.kind == "U"
            lacking |= [*map(cells.is_missing, values.tolist())] if is_text else np.isnan(values)
        return np.asarray(lacking)

    def keep_rows(self, rows: Array) -> None:
        self._matrix, self._extras = self._matrix[rows], [values[rows] for values in self._extras]
        self.lines = self.lines[rows]

    def renumber(self, first: int, count: int) -> list[str]:
        """Give sparse rows just these columns, as a LIBSVM file names only those that it uses."""
        from scipy.sparse import csr_array

        entries = csr_array(self._matrix).tocoo()
        places = entries.col + (self.first_number or 0) - first
        fits = (places >= 0) & (places < count)
        kept = entries.data[fits], (entries.row[fits], places[fits])
        self._matrix = csr_array(kept, shape=(self.height, count))
        self.names = [*(f"x{first + k}" for k in range(count)), *self.names[self.features :]]
        self.target, self.features, self.first_number = count, count, first
        outside = f"left out, as training had no such columns: {len(fits) - fits.sum()} entries"
        return [outside] * (not fits.all())

    def block(self, columns: list[int]) -> Any:
        return matrix("X", self._part(columns))

    def _part(self, columns: list[int]) -> Any:
        return self._matrix if columns == [*range(self.features)] else self._matrix[:, columns]

    def _column(self, column: int) -> Array:
        if column >= self.features:
            return self._extras[column - self.features]
        return Matrix(self._matrix[:, [column]]).dense()[:, 0]


def features_in(stored: dict[str, Array], pickled: list[str]) -> tuple[Any, bool]:
    """Take the matrix out of an archive's arrays; and say whether it is a sparse one."""
    if (features := sparse_in(stored)) is None:
        if (key := _find(stored, "x", "a", "data", "features")) is None:
            raise _no_data(stored, pickled)
        features = stored.pop(key)
        if features.dtype.kind not in "biuf" or features.ndim not in (1, 2) or not features.size:
            raise InputError(f"{key} must be a matrix of real numbers")
        return features.reshape(len(features), -1), False
    if 0 in features.shape or features.shape[1] > MAX_COLUMNS:
        raise InputError(
            f"the matrix has shape {features.shape}; it needs a row, and from 1 to "
            f"{MAX_COLUMNS:,} columns"
        )
    return features, True


def archive_data(
    features: Any,
    may_stand_alone: bool,
    stored: dict[str, Array],
    pickled: list[str],
    labels: Array | None,
    needs_target: bool = True,
) -> Dataset:
    """`stored` holds the archive's other arrays, and `labels` the targets from another file."""
    stored |= {} if labels is None else {"labels": labels}
    target = _find(stored, "y", "b", "target", "labels") if labels is None else "labels"
    if target is None and needs_target and not may_stand_alone:
        raise _no_data({"X": features} | stored, pickled)
    (rows, width), names = features.shape, None
    if (key := _find(stored, "names", "feature_names", "columns")) is not None:
        names = [str(name) for name in _flat(key, stored.pop(key)).tolist()]
        if len(names) != width:
            raise InputError(f"{key} has {len(names)} names for {width} columns")
    if target and stored[target].size != rows:
        count = stored[target].size
        raise InputError(f"{target} has {count} entries but the matrix has {rows} rows")
    columns = [name for name in stored if stored[name].size == rows and _is_plain(stored[name])]
    extras = {name: _flat(name, stored[name]) for name in ([target, *columns] if target else [])}
    dataset = ArrayData(features, names, extras)
    dataset.notices += [_unread(pickled)] * bool(pickled)
    if needs_target and not target:
        dataset.notices.append(
            "the file holds only a matrix, so a column of it is the target; see --labels"
        )
    return dataset


def _find(stored: dict[str, Array], *wanted: str) -> str | None:
    return next((name for name in stored if name.lower() in wanted), None)


def _is_plain(values: Array) -> bool:
    return values.dtype.kind in "biufUS"


def _flat(name: str, values: Array) -> Array:
    if not _is_plain(values):
        raise InputError(f"{name} must hold real numbers or text, not {values.dtype}")
    if values.dtype.kind == "S":
        return np.array([word.decode(errors="backslashreplace") for word in values.ravel()], str)
    letters = values.astype(values.dtype.newbyteorder("=")).ravel()
    if values.dtype.kind == "U" and (letters.view("u4") > sys.maxunicode).any():
        raise InputError(f"{name} is damaged: it is not text")
    return values.ravel()


def _unread(pickled: list[str]) -> str:
    return f"Arrays of Python objects are never read: {abridged(pickled)}" if pickled else ""


def _no_data(stored: dict[str, Array], pickled: list[str]) -> InputError:
    return InputError(
        "must hold the arrays X and y (or A and b, or data and target), or a SciPy sparse "
        f"matrix, not {abridged(stored)}. {_unread(pickled)}".strip()
    )
