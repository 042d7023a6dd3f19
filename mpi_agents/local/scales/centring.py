"""Let a free intercept take up the offsets of other columns, such as years."""

import numpy as np

from mpi_agents.core.arrays import Array, coarse
from mpi_agents.local.scales.pool import Pool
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

    def centred(self, problem: LocalProblem, everyone: Pool) -> LocalProblem | None:
        sums, ranges = (self._sums, self._ranges) if everyone.is_exact else self._blurred()
        sums, peaks = everyone.sum_and_max(sums, [*ranges, self._is_tied])
        if (found := _shifts(sums, peaks[:2], peaks[2] > 0)) is None:
            return None
        from mpi_agents.model.centred import CentredProblem

        return CentredProblem(problem, *found)

    @np.errstate(all="ignore")
    def _blurred(self) -> tuple[Array, Array]:
        """Each mean to about its standard error. Of a range, only a constant column's size.

        A constant column's mean would be an entry, so only 0 and 1 count in the sums.
        """
        (count, total, squares), (top, minus_bottom) = self._sums, self._ranges
        varies = top > -minus_bottom
        means = np.where(varies, total / count, top)
        # A sum of squares shows no spread below its rounding, but the range does.
        spread = np.sqrt(np.maximum(squares / count - means**2, 0))
        width = top + minus_bottom
        spread = coarse(spread.clip(width / np.sqrt(2 * count), width / 2), 1)
        grid = coarse(spread / np.sqrt(count), 1, np.ceil)
        # The others know this agent's intercept only coarsely, and the means must be in its units.
        ones = top[~varies & ~self._is_tied & (top != 0) & (count > 0)][-1:]
        unit = np.prod(coarse(ones) / ones)
        means = np.where(varies, grid * np.rint(unit * means / grid), means)
        is_counted = varies | (top == 0) | (top == 1)
        moments = count * np.array([np.ones(len(count)), means, means**2 + spread**2])
        return np.where(is_counted, moments, 0.0), np.where(varies, np.inf, coarse(self._ranges))


def _shifts(sums: Array, ranges: Array, is_tied: Array) -> tuple[int, Array] | None:
    """The intercept, and the multiple of it to take from each column.

    A column is centred if its mean outweighs its spread. Over half its entries are then not
    zero, so sparse data at most doubles.
    """
    (count, total, squares), (top, minus_bottom) = sums, ranges
    is_offset = 2 * total**2 > count * squares
    is_offset |= (count == 0) & np.isfinite(top)  # constant on each agent
    for intercept in np.flatnonzero(is_offset & (top == -minus_bottom) & ~is_tied)[-1:].tolist():
        is_offset[intercept] = False
        means = np.where((top == -minus_bottom) | (count == 0), top, total / count.clip(1))
        return (intercept, is_offset * means / top[intercept]) if is_offset.any() else None
    return None
