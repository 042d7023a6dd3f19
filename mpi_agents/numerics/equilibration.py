"""Scale a matrix's rows and columns in turn, until its entries have a mean size of 1 in each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array

Map = Callable[[Array], Array]


class Mean(NamedTuple):
    """back(average(there(sizes)))."""

    there: Map
    back: Map


GEOMETRIC, PLAIN = Mean(np.log, np.exp), Mean(np.positive, np.positive)


class Entries:
    """Those that are not zero. If the rows are dealt out, `total` sums over all their holders."""

    def __init__(self, triplets: Array, shape: tuple[int, int], total: Map = np.asarray) -> None:
        """`triplets` has their rows, their columns and their values."""
        self._rows, self._columns = triplets[:2].astype(int)
        self._sizes, self._total = np.abs(triplets[2]), total
        self._in_row = np.bincount(self._rows, minlength=shape[0]).clip(1)
        self.in_column = total(np.bincount(self._columns, minlength=shape[1]))

    def column_factors(self, first: Array, passes: Sequence[Mean]) -> Array:
        factors, is_used = first.copy(), self.in_column > 0
        for mean in passes:
            scaled = self._sizes * factors[self._columns] / self.heights(factors, mean)[self._rows]
            totals = self._total(np.bincount(self._columns, mean.there(scaled), len(factors)))
            factors[is_used] /= mean.back(totals[is_used] / self.in_column[is_used])
        return factors

    def heights(self, factors: Array, mean: Mean) -> Array:
        """Each row's mean size, once the columns are scaled."""
        scaled = mean.there(self._sizes * factors[self._columns])
        return mean.back(np.bincount(self._rows, scaled, len(self._in_row)) / self._in_row)
