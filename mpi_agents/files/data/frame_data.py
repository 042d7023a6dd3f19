"""A pandas frame, or rows that hold words, as a data set."""

from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, gist
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import numbered
from mpi_agents.files.data.words import Words


class FrameData(Dataset):
    noun = "row"

    def __init__(self, rows: Any) -> None:
        import pandas

        try:
            self._frame = pandas.DataFrame(rows)
        except (ValueError, TypeError) as error:
            raise InputError(f"rows must be a table ({gist(error)})") from None
        height, self.features = self._frame.shape
        self.is_named = [*self._frame.columns] != [*range(self.features)]
        self.names = [*map(str, self._frame.columns)] if self.is_named else numbered(self.features)
        self.lines, self.target, self.notices = 1 + np.arange(height), self.features - 1, []

    def numbers(self, column: int) -> Array:
        values = self._frame.iloc[:, column].to_numpy()
        return arrays.numbers(f"column {self.names[column]!r}", values, empty=True)

    def words(self, column: int) -> Words:
        values = self._frame.iloc[:, column]
        texts = [str(v).removesuffix(".0" * isinstance(v, float)) for v in values.tolist()]
        return Words.of(np.where(values.isna(), "", np.array(texts, object)))

    def missing(self, columns: list[int]) -> Array:
        return np.asarray(self._frame.iloc[:, columns].isna().any(axis=1))

    def keep_rows(self, rows: Array) -> None:
        self._frame, self.lines = self._frame.iloc[rows], self.lines[rows]
