"""A column of text, as its different spellings and which of them each row has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array

_LEAST_FOR_PANDAS = 200_000  # rows


class Words(NamedTuple):
    spellings: list[str]  # in the order in which they first occur
    codes: Array

    @classmethod
    def of(cls, cells: Array) -> "Words":
        if len(cells) >= _LEAST_FOR_PANDAS:
            import pandas

            codes, spellings = pandas.factorize(cells.astype(object, copy=False))
            return cls(spellings.tolist(), codes.astype(np.int32))
        place: dict[str, int] = {}
        codes = [place.setdefault(cell, len(place)) for cell in cells.tolist()]
        return cls([*place], np.array(codes, np.int32))

    def each(self, values: Sequence[object], kind: type) -> Array:
        """For each row, the value that its spelling has."""
        return np.asarray(np.array(values, kind)[self.codes])

    def first_row(self, spelling: str) -> int:
        return int(np.argmax(self.codes == self.spellings.index(spelling)))
