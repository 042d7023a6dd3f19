"""Coordinates in which a problem is well conditioned.

At 0 the Hessian of softmax is a small matrix over the classes, times AᵀA. So it is diagonal along
the axes of AᵀA, and a ridge is the same along any axes. The data is turned once, and a step then
needs no matrix.

A sum of Hessians squares the condition number, and so shows only seven digits of the columns.
Summing again, in the basis that the first sum gave, shows the next seven.
"""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.conditioning import involved, rounding
from mpi_agents.local.constants import FILLED, RANGE, ROUNDING
from mpi_agents.local.preconditioner import Preconditioner, affords_a_matrix, is_quick
from mpi_agents.local.reductions import BlurringReducer
from mpi_agents.model.coordinates import RebasedProblem, RotatedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.terms import Constant, SquaredL2
from mpi_agents.numerics.curvature import Curvature, sum_dense, sum_diagonal
from mpi_agents.numerics.matrices import svd


def rotated(problem: LocalProblem, reducer: BlurringReducer) -> LocalProblem | None:
    """None unless it is too large to learn σ, and has only data and one ridge on some columns."""
    m = len(problem.start) // problem.blocks
    ridge = _ridge(problem)
    parts = [Curvature(loss.weight, loss.A) for loss in problem.losses]
    own = sum(part.entries for part in parts), m * sum(part.rank for part in parts)
    entries, cells, *is_ridged = reducer.max(np.append(own, ridge.any(axis=0))).tolist()
    ridged = np.flatnonzero(is_ridged)
    free = np.flatnonzero(np.logical_not(is_ridged))
    pays = not is_quick(len(problem.start) ** 3) and affords_a_matrix(m, entries * problem.blocks)
    if not (pays and len(ridged) and cells <= FILLED * entries):
        return None
    if reducer.max([np.ptp(ridge[:, ridged]) != 0])[0]:
        return None

    # The free columns, such as an intercept, first take up what they can of the others.
    reducer.has_lone_rows = True  # this matrix gives only axes, so it can bear the larger blur
    gram = reducer.mean_matrix(sum_dense(parts, m))
    shifts = np.linalg.lstsq(gram[np.ix_(free, free)], gram[np.ix_(free, ridged)])[0]
    axes = np.linalg.eigh(gram[np.ix_(ridged, ridged)] - gram[np.ix_(ridged, free)] @ shifts)[1]
    basis = np.eye(m)
    inverse = np.eye(m)
    basis[np.ix_(ridged, ridged)] = axes
    basis[np.ix_(free, ridged)] = -shifts @ axes
    inverse[np.ix_(ridged, ridged)] = axes.T
    inverse[np.ix_(free, ridged)] = shifts
    return RotatedProblem(problem, basis, inverse)


def _ridge(problem: LocalProblem) -> Array:
    """Its weight for each class and column; NaN if anything else stands beside the data."""
    total = np.where(problem.constraint.involves(), np.nan, np.zeros(len(problem.start)))
    for term in problem.objective.parts:
        if type(term) is SquaredL2 and not term.center.any():
            total += term.weight
        elif problem.columns_of(term) is None and not isinstance(term, Constant):
            total += np.nan
    return total.reshape(problem.blocks, -1)


def rebased(
    problem: LocalProblem,
    parts: list[Curvature],
    preconditioner: Preconditioner,
    entries: int,
    reducer: BlurringReducer,
) -> tuple[LocalProblem | None, tuple[int, ...]]:
    """The problem in that basis, if needed; and the columns that float64 cannot tell apart."""
    m = len(problem.start)
    if not is_quick((entries + m * m) * m, entries):
        return None, ()
    units, values, axes = preconditioner.spectrum
    if values[0] > ROUNDING:  # the first sum has shown all
        roots = np.sqrt(values)
        return RebasedProblem(problem, axes / roots / units[:, None], (axes * roots).T * units), ()
    first = axes / np.sqrt(np.maximum(values, rounding(m)))
    seen = [part.in_basis(first / units[:, None]) for part in parts]
    gains, turns = np.linalg.eigh(reducer.mean_matrix(sum_dense(seen, m)))

    directions = first @ turns
    stretch = np.linalg.norm(directions, axis=0)
    singular = np.sqrt(np.maximum(gains, 0.0)) / stretch
    # A matrix that was given already squared has lost its small eigenvalues to rounding.
    squared = sum_diagonal([part for part in parts if part.is_full], m)
    squared = reducer.sum(reducer.coarse(squared))
    blur = ROUNDING * (squared / reducer.size / units**2) @ directions**2
    flat = (singular <= rounding(m)) | (gains <= blur)
    # Gains near 1 are alike, so their directions came out mixed. Sort those by their length.
    apart, lengths, _ = svd(directions[:, ~flat] / np.sqrt(gains[~flat]))
    directions /= stretch
    directions[:, ~flat] = apart
    singular[~flat] = 1 / lengths
    unsure = ~flat & (singular <= 10 * rounding(m))  # not one digit is left
    doubtful = tuple(np.flatnonzero(involved(directions[:, unsure])).tolist())
    if (singular[~flat] ** 2 > 1 / RANGE).all():
        return None, doubtful
    # Flat directions keep length 1, so that rounding in them is not magnified.
    basis = directions / np.where(flat, 1.0, singular) / units[:, None]
    inverse = np.linalg.inv(directions) * np.where(flat, 1.0, singular)[:, None] * units
    return RebasedProblem(problem, basis, inverse), doubtful
