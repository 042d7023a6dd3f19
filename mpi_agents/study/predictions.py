"""Apply a result to new rows."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, blaming, located
from mpi_agents.core.result import Result
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import Layout, numbered
from mpi_agents.files.problems.coding import Coding
from mpi_agents.files.problems.new_rows import NewRows, read_new_rows
from mpi_agents.files.problems.recipe import side_by_side
from mpi_agents.model.predictor import Predictor
from mpi_agents.numerics.matrices import Matrix, matrix


class Predictions(NamedTuple):
    values: Array  # numbers, or labels as the training rows had them
    lines: Array  # where each row stands in its file
    notices: list[str]


class Model:
    """x, with what the result says of its meaning."""

    def __init__(self, result: Result) -> None:
        if not (stored := result.model):
            raise InputError(
                "this result holds no model: its objective has no loss on rows of data, or has "
                "losses of several kinds, or it was stored before release 0.3"
            )
        if not np.isfinite(result.x).all():
            raise InputError(f"this run ended as {result.status}, and its x is not finite")
        with located("the result's model"):
            coding = Coding.from_json(stored if "columns" in stored else {})
            labels = tuple(stored.get("classes") or ())
            blocks = max(len(labels), 1) if stored.get("kind") == "softmax" else 1
            self._x = result.x
            self._predictor = Predictor(labels or None, blocks)
            self.coding = coding if "columns" in stored else self._plain_coding(result.names)
            if len(self.coding.names) * blocks != len(result.x) or len(labels) == 1:
                raise InputError("is damaged: it does not fit x")

    def predict(self, rows: Any) -> Predictions:
        """`rows` is a file, a pandas frame, a series or a matrix."""
        if isinstance(rows, str | os.PathLike):
            return self.of_file(Path(rows), Layout(), drops=False)
        if hasattr(rows, "to_frame") and rows.ndim == 1:
            rows = self._series_as_frame(rows)
        if (hasattr(rows, "columns") and self.coding.columns) or self.coding.categories:
            import pandas

            with blaming("rows must be a table"):
                data = Dataset(pandas.DataFrame(rows), Layout())
            new = NewRows(data, self.coding, has_target=False, drops=False)
            return Predictions(self._values(new.matrix()), data.lines, new.notices)
        A = matrix("rows", rows)
        wanted = len(self.coding.features)
        if A.shape[1] != wanted:
            cure = "; the intercept's is added here" if self.coding.intercept else ""
            raise InputError(f"rows has {A.shape[1]} columns, but the model takes {wanted}{cure}")
        A = side_by_side([A], self.coding.intercept)
        return Predictions(self._values(A), 1 + np.arange(A.shape[0]), [])

    def of_file(self, path: Path, layout: Layout, drops: bool) -> Predictions:
        """A row that is dropped for a missing cell keeps its place, with an empty prediction."""
        with located(str(path)):
            data = read_new_rows(path, self.coding, layout._replace(purpose="predict"), None)
            lines = data.lines
            new = NewRows(data, self.coding, has_target=False, drops=drops)
            values = self._values(new.matrix())
        if len(values) < len(lines):
            every = np.full(len(lines), "", object)
            every[lines.searchsorted(data.lines)] = values.tolist()
            values = every
        return Predictions(values, lines, new.notices)

    def _series_as_frame(self, series: Any) -> Any:
        """It is one row, unless the model has one feature and no label of the series names it."""
        features = [*map(cells.key, self.coding.features)]
        labels = {cells.key(str(label)) for label in series.index}
        if len(features) > 1 or features[0] in labels:
            return series.to_frame().T
        return series.to_frame()

    def _values(self, A: Any) -> Array:
        guesses = self._predictor.guesses(Matrix(A), self._x)
        labels = self._predictor.labels
        if not labels:
            return guesses
        return np.asarray(
            np.array(labels, object if len({*map(type, labels)}) > 1 else None)[guesses]
        )

    def _plain_coding(self, names: list[str] | None) -> Coding:
        """Without `split`, the columns are those of A."""
        labels, blocks = self._predictor
        m = len(self._x) // self._predictor.blocks
        prefix = f"{labels[0]}:" if labels and blocks > 1 else ""
        columns = [name.removeprefix(prefix) for name in (names or numbered(m))[:m]]
        return Coding(numbered=(1, m)) if columns == numbered(m) else Coding(columns)
