"""How nearly an agent's columns depend on each other, and which an intercept could centre."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, coarse
from mpi_agents.local.constants import ILL_CONDITIONED, ROUNDING
from mpi_agents.local.preconditioner import is_quick
from mpi_agents.local.reductions import BlurringReducer
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.curvature import Curvature, sum_diagonal
from mpi_agents.numerics.matrices import Matrix, svd


def is_ill_conditioned(matrix: Array, is_wide: bool) -> bool:
    """On a unit diagonal. A singular matrix is, since the agents' sum may be only nearly so.

    One that `is_wide` is large, and singular for want of rows: only its range counts.
    """
    curved = np.flatnonzero(matrix.diagonal() > 0)
    units = np.sqrt(matrix.diagonal()[curved])
    values = np.linalg.eigvalsh(matrix[np.ix_(curved, curved)] / np.outer(units, units))
    values = values[values > ROUNDING] if is_wide else values
    return bool(len(values) and values[-1] > ILL_CONDITIONED * values[0])


def is_of_one_row(matrix: Array) -> bool:
    """Whether it is aaᵀ for a row a."""
    units = np.sqrt(matrix.diagonal().clip(0))
    return bool(units.any() and np.allclose(np.abs(matrix), np.outer(units, units), 1e-12, 0))


def rounding(m: int) -> float:
    """Columns of length 1 that depend on each other exactly have singular values below this."""
    return float(10 * EPSILON * m**0.5)


def nearly_collinear(parts: list[Curvature], m: int) -> Array:
    """Which columns of a small problem cancel to more digits than a Hessian shows, but not all."""
    _, values, axes = _singular_axes(parts, m)
    return involved(axes[_are_faint(values, m)].T)


def whitening(parts: list[Curvature], m: int) -> Array | None:
    """If there are such columns, a basis in which there are none."""
    lengths, values, axes = _singular_axes(parts, m)
    is_faint = _are_faint(values, m)
    return (axes.T / np.where(is_faint, values, 1.0)) / lengths[:, None] if is_faint.any() else None


def _are_faint(values: Array, m: int) -> Array:
    return np.asarray((values > rounding(m)) & (values**2 < ROUNDING))


def _singular_axes(parts: list[Curvature], m: int) -> tuple[Array, Array, Array]:
    """Of the curvature's root: the columns' lengths, and its SVD once they are 1. Or no axes."""
    rows = [part for part in parts if part.A is not None and not part.is_full]
    others = [part for part in parts if part not in rows]
    height = sum(part.rank for part in rows)
    if not height or not is_quick((height + m) * m**2) or any(p.is_full for p in others):
        return np.ones(m), np.empty(0), np.empty((0, m))
    plain = np.diag(np.sqrt(np.maximum(sum_diagonal(others, m), 0.0)))
    blocks = (block for part in rows for block in part.root().blocks())
    # The R of a block's QR has its singular values and axes in at most m rows.
    roots = np.vstack([*(np.linalg.qr(block, mode="r") for block in blocks), plain])
    lengths = np.linalg.norm(roots, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, axes = svd(roots / lengths)
    return lengths, values, axes


def unresolved(hessian: Array) -> Array:
    """Which columns cancel to more digits than `hessian` shows."""
    units = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
    values, axes = np.linalg.eigh(hessian / np.outer(units, units))
    return involved(axes[:, values < ROUNDING])


def involved(directions: Array) -> Array:
    """Which coordinates have at least their share in one of the columns of `directions`."""
    sizes = np.abs(directions)
    return np.asarray((sizes * 2 * len(sizes) > sizes.max(axis=0)).any(axis=1))


class Columns:
    """The moments of an agent's data columns."""

    def __init__(self, problem: LocalProblem) -> None:
        m = len(problem.start) // problem.blocks
        terms = problem.objective.parts
        self._data = [Matrix(A) for term in terms if (A := problem.columns_of(term)) is not None]
        self._data = [A for A in self._data if A.height]
        self._is_tied = problem.tied_columns()
        self._ranges = np.full((2, m), -np.inf)  # the largest entry, and minus the least
        self._sums = np.zeros((3, m))  # of 1, a and a²
        for A in self._data if not self._is_tied.all() else ():
            ones = np.ones(A.height)
            self._ranges = np.maximum(self._ranges, A.column_ranges())
            self._sums += np.full(m, A.height), A.back(ones), A.squares.back(ones)

    def seem_offset(self) -> bool:
        return _shifts(self._sums, self._ranges, self._is_tied) is not None

    def centred(self, problem: LocalProblem, reducer: BlurringReducer) -> LocalProblem | None:
        sums, ranges = (self._sums, self._ranges) if reducer.is_exact else self._blurred()
        sums, peaks = reducer.sum_and_max(sums, [*ranges, self._is_tied])
        if (found := _shifts(sums, peaks[:2], peaks[2] > 0)) is None:
            return None
        from mpi_agents.model.coordinates import CentredProblem

        return CentredProblem(problem, *found)

    @np.errstate(all="ignore")
    def _blurred(self) -> tuple[Array, Array]:
        """Each mean to about its standard error. Of a range, only a constant column's size.

        A constant column's mean would be an entry, so only 0 and 1 count in the sums.
        """
        count, total, squares = self._sums
        top, minus_bottom = self._ranges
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
    count, total, squares = sums
    top, minus_bottom = ranges
    is_offset = 2 * total**2 > count * squares
    is_offset |= (count == 0) & np.isfinite(top)  # constant on each agent
    for intercept in np.flatnonzero(is_offset & (top == -minus_bottom) & ~is_tied)[-1:].tolist():
        is_offset[intercept] = False
        means = np.where((top == -minus_bottom) | (count == 0), top, total / count.clip(1))
        return (intercept, is_offset * means / top[intercept]) if is_offset.any() else None
    return None
