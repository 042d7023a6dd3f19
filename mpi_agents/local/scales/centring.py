"""Let a free intercept take up the offsets of other columns, such as years."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.matrices import Matrix


class Columns:
    """The moments of an agent's data columns."""

    def __init__(self, problem: LocalProblem) -> None:
        m, terms = len(problem.start) // problem.blocks, problem.objective.parts
        self._data = [Matrix(A) for term in terms if (A := problem.columns_of(term)) is not None]
        self._data, self._is_tied = [A for A in self._data if A.height], problem.tied_columns()
        self._ranges = np.full((2, m), -np.inf)  # the largest entry, and minus the least
        self._sums = np.zeros((3, m))  # of 1, a and a²
        for A in self._data if not self._is_tied.all() else ():
            ones = np.ones(A.height)
            self._ranges = np.maximum(self._ranges, A.column_ranges())
            self._sums += np.full(m, A.height), A.back(ones), A.squares.back(ones)

    def seem_offset(self) -> bool:
        return _shifts(self._sums, self._ranges, self._is_tied) is not None

    def centred(self, problem: LocalProblem, everyone: Reducer) -> LocalProblem | None:
        sums, peaks = everyone.sum_and_max(self._sums, [*self._ranges, self._is_tied])
        if (found := _shifts(sums, peaks[:2], peaks[2] > 0)) is None:
            return None
        from mpi_agents.model.centred import CentredProblem

        return CentredProblem(problem, *found)


def _shifts(sums: Array, ranges: Array, is_tied: Array) -> tuple[int, Array] | None:
    """The intercept, and the multiple of it to take from each column.

    A column is centred if its mean outweighs its spread. Over half its entries are then not
    zero, so sparse data at most doubles.
    """
    (count, total, squares), (top, minus_bottom) = sums, ranges
    is_offset = 2 * total**2 > count * squares
    for intercept in np.flatnonzero(is_offset & (top == -minus_bottom) & ~is_tied)[-1:].tolist():
        is_offset[intercept] = False
        means = np.where(top == -minus_bottom, top, total / count)
        return (intercept, is_offset * means / top[intercept]) if is_offset.any() else None
    return None
