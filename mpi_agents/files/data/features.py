"""From a data set's columns to the matrix A, with categories as 0/1 columns."""

from itertools import groupby
from typing import Any

import numpy as np

from mpi_agents.core.errors import InputError
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.numerics.matrices import Matrix, is_sparse

Category = tuple[float, str]
_MOST_DENSE_DUMMIES = 1_000_000  # cells of one column's categories


def categories(words: list[str]) -> list[Category]:
    """Keys that are equal for 1 and 1.0, or for Yes and yes, and that sort as people expect."""

    def category(word: str) -> Category:
        value = cells.number(word, "," if "," in word else ".")
        return (np.inf, cells.key(word)) if value is None else (value, "")

    known = {word: category(word) for word in set(words)}
    return [known[word] for word in words]


def categorical_columns(dataset: Dataset, columns: list[int], wanted: str | None) -> set[int]:
    """`wanted` is a comma list of columns, among which `auto` stands for all that hold words."""
    chosen = set()
    for name in map(str.strip, wanted.split(",") if wanted else ()):
        if name.lower() == "auto":
            chosen |= set(filter(dataset.holds_words, columns))
        elif (column := dataset.column(name)) in columns:
            chosen.add(column)
        else:
            raise InputError(f"--categorical names {name!r}, which is not a feature")
    return chosen


def feature_matrix(
    dataset: Dataset, columns: list[int], categorical: set[int], intercept: bool
) -> tuple[Any, list[str]]:
    """A and the names of its columns. It is sparse if any part is, unless it is nearly full."""
    blocks, names = [], []
    for is_categorical, run in groupby(columns, key=categorical.__contains__):
        for chosen in ([k] for k in run) if is_categorical else [list(run)]:
            block, values = _block(dataset, chosen, is_categorical)
            blocks.append(block)
            names += [(dataset.names[k] or f"x{k + 1}") + value for k in chosen for value in values]
    if intercept:
        blocks, names = [*blocks, np.ones((dataset.height, 1))], [*names, "intercept"]
    entries = sum(Matrix(block).entries for block in blocks)
    if not any(map(is_sparse, blocks)) or dataset.height * len(names) <= 1.5 * entries + 100:
        return np.hstack([Matrix(block).dense() for block in blocks]), names
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr"), names


def _block(dataset: Dataset, columns: list[int], is_categorical: bool) -> tuple[Any, list[str]]:
    try:
        return (
            _dummies(dataset.words(columns[0]))
            if is_categorical
            else (dataset.block(columns), [""])
        )
    except InputError as error:
        cures = "Mend it, or leave the column out with --drop"
        if "is missing" in str(error) or "is NaN" in str(error):
            cures += ", or such rows with --missing drop"
        elif any(map(dataset.holds_words, columns)):
            cures += ". For categories, give --categorical auto"
        raise InputError(f"{error}. {cures}") from None


def _dummies(words: list[str]) -> tuple[Any, list[str]]:
    keys = categories(words)
    shown = dict(zip(reversed(keys), reversed(words), strict=True))  # the first spelling of each
    place = {key: k for k, key in enumerate(sorted(shown))}
    chosen, values = np.array([place[key] for key in keys]), [f"={shown[key]}" for key in place]
    if len(keys) * len(place) <= _MOST_DENSE_DUMMIES:
        return 1.0 * (chosen[:, None] == np.arange(len(place))), values
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(keys)), chosen, np.arange(len(keys) + 1))), values
