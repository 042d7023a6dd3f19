"""A data file as named columns, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import unknown
from mpi_agents.files.data.layout import place_of
from mpi_agents.files.data.words import Words

_CACHED_ROWS = 4096


class Dataset(ABC):
    names: list[str]
    is_named: bool  # by the file; else the features' names are made up
    lines: Array  # where each row stands in the file
    noun = "line"  # for what `lines` counts
    target: int  # the column that is the target unless the user names another
    features: int  # columns from here on are never features
    first_number: int | None = None  # if the features' names only count up from this
    notices: list[str]  # what the user should hear of how the file was read

    @property
    def height(self) -> int:
        return len(self.lines)

    @abstractmethod
    def numbers(self, column: int) -> Array: ...

    @abstractmethod
    def words(self, column: int) -> Words: ...

    @abstractmethod
    def missing(self, columns: list[int]) -> Array:
        """Which rows lack a value in any of these columns of numbers."""

    @abstractmethod
    def keep_rows(self, rows: Array) -> None: ...

    def block(self, columns: list[int]) -> Any:
        """These features as a matrix, which is sparse if the file was."""
        values, block = [self.numbers(k) for k in columns], np.empty((self.height, len(columns)))
        for first in range(0, self.height, _CACHED_ROWS):
            rows = slice(first, first + _CACHED_ROWS)
            np.stack([column[rows] for column in values], axis=1, out=block[rows])
        return block

    def load_words(self, columns: Iterable[int]) -> None:
        """Get ready for `words`, where that is cheaper for many columns at once."""

    def other_than_numbers(self, columns: list[int]) -> list[int]:
        return []

    def marks(self, columns: list[int]) -> set[str]:
        """How these columns of numbers write a missing value."""
        return set()

    def is_bare(self, word: str, others: list[str]) -> bool:
        """Whether the file quotes the other words but not this one, as R does with NA."""
        return False

    def column(self, name: str) -> int:
        if (place := place_of(name, self.names)) is None:
            raise unknown("column", name, self.names)
        return place

    def place(self, row: int, column: int) -> str:
        return f"{self.noun} {self.lines[row]}, column {self.names[column]!r}"
