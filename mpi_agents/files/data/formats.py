"""Open a data file as what it is: a table, LIBSVM, or .npz."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import Layout
from mpi_agents.files.data.libsvm import looks_like_libsvm, read_libsvm
from mpi_agents.files.data.npz import ArrayData, archive_data, features_in
from mpi_agents.files.data.reading import plain_suffix, read_npy, read_npz, read_text
from mpi_agents.files.data.table import Table, at_lines
from mpi_agents.files.data.table_data import TableData


def read_dataset(
    path: Path,
    layout: Layout,
    labels: Path | None = None,
    exact_case: bool = False,
    progress: Callable[[float], None] = lambda done: None,
    needs_target: bool = True,
) -> Dataset:
    """`labels` is a file of targets, for an archive that holds only a matrix."""
    if plain_suffix(path) == ".npz":
        _refuse_table_options(layout)
        stored, pickled = read_npz(path)
        features, is_sparse = features_in(stored, pickled)
        given = None if labels is None else _read_labels(labels, features.shape[0], layout)
        return archive_data(features, is_sparse, stored, pickled, given, needs_target)
    if labels:
        raise InputError("--labels goes with a .npz file that holds no targets")
    text = read_text(path, encoding=layout.encoding)
    if layout.delimiter or not looks_like_libsvm(text):
        return TableData(Table(text, layout), layout, exact_case)
    _refuse_table_options(layout)
    try:
        features, found, first, lines = read_libsvm(text, progress)
    except InputError as error:
        raise InputError(f"{error}. If this is a table and not LIBSVM, give --delimiter") from None
    dataset = ArrayData(features, None, {"label": np.array(found)}, first)
    dataset.lines, dataset.noun = lines, "line"
    every_line = 1 + np.arange(text.count("\n") + (not text.endswith("\n")))
    if unused := np.setdiff1d(every_line, lines, assume_unique=True).tolist():
        dataset.notices.append(f"left out as blank or comments: {at_lines(unused)}")
    return dataset


def _refuse_table_options(layout: Layout) -> None:
    if layout.skip or layout.footer or layout.missing is not None:
        raise InputError(
            "--skip, --footer and --missing-values are for tables; if this is one, give --delimiter"
        )


def _read_labels(path: Path, rows: int, layout: Layout) -> Array:
    """The number of rows settles whether a header stands above them."""
    with located(str(path)):
        if plain_suffix(path) == ".npy":
            return read_npy(path)
        text, layout = read_text(path, encoding=layout.encoding), Layout(texts=("-1",))
        table = Table(text, layout._replace(header=False))
        if table.dialect.delimiter == " " and not table.is_plain(0):  # labels of several words
            table = Table(text, (layout := layout._replace(delimiter=","))._replace(header=False))
        if len(table.lines) > rows:
            with suppress(InputError):
                table = Table(text, Layout(layout.delimiter, header=True))
        words = table.words(table.width - 1)
        return words.each([word.strip() for word in words.spellings], str)
