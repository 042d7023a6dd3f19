"""A full metric for several classes, at the price of one for their columns.

At 0 the Hessian of softmax is a small matrix over the classes, times AᵀA. So it is diagonal along
the axes of AᵀA, and a ridge is the same along any axes. The data is turned once, and a step then
needs no matrix.
"""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.constants import FILLED
from mpi_agents.local.scales.means import affords_a_matrix, is_quick
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.rotated import RotatedProblem
from mpi_agents.model.terms import Constant, SquaredL2
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature


def rotated(problem: LocalProblem, everyone: Pool) -> LocalProblem | None:
    """None unless it is too large to learn σ, and has only data and one ridge on some columns."""
    m, ridge = len(problem.start) // problem.blocks, _ridge(problem)
    parts = [Curvature(loss.weight, loss.A) for loss in problem.losses]
    own = sum(part.entries for part in parts), m * sum(part.rank for part in parts)
    entries, cells, *is_ridged = everyone.max(np.append(own, ridge.any(axis=0))).tolist()
    ridged, free = np.flatnonzero(is_ridged), np.flatnonzero(np.logical_not(is_ridged))
    pays = not is_quick(len(problem.start) ** 3) and affords_a_matrix(m, entries * problem.blocks)
    if not (pays and len(ridged) and cells <= FILLED * entries):
        return None
    if everyone.max([np.ptp(ridge[:, ridged]) != 0])[0]:
        return None

    # The free columns, such as an intercept, first take up what they can of the others.
    everyone.has_lone_rows = True  # this matrix gives only axes, so it can bear the larger blur
    gram = everyone.mean_matrix(curvature.dense(parts, m))
    shifts = np.linalg.lstsq(gram[np.ix_(free, free)], gram[np.ix_(free, ridged)])[0]
    axes = np.linalg.eigh(gram[np.ix_(ridged, ridged)] - gram[np.ix_(ridged, free)] @ shifts)[1]
    basis, inverse = np.eye(m), np.eye(m)
    basis[np.ix_(ridged, ridged)], basis[np.ix_(free, ridged)] = axes, -shifts @ axes
    inverse[np.ix_(ridged, ridged)], inverse[np.ix_(free, ridged)] = axes.T, shifts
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
