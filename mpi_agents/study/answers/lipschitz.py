"""The constant c of the paper's bound K > nc."""

import numpy as np

from mpi_agents.core.arrays import Array, norm
from mpi_agents.local.scales.metric import Metric
from mpi_agents.model import sets, terms
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.study.central import coordinate_range


def lipschitz_bound(problem: LocalProblem) -> float:
    """An upper bound on the length of f_i's subgradients over Ω_i; infinite if there is none."""
    m, parts = len(problem.start), problem.objective.parts
    quadratic = [t for t in parts if isinstance(t, terms.SmoothTerm) and t.is_quadratic]
    growth = Metric(1.0).relative_spectrum([term.hessian_bound() for term in quadratic], m)[1]
    center, radius = _enclosing_ball(problem) if growth else (problem.start, 0.0)
    slope = norm(terms.Sum(*quadratic).subgradient(center)) + growth * radius
    return slope + sum(_steepest(term, m) for term in parts if term not in quadratic)


def _steepest(term: terms.Term, m: int) -> float:
    if isinstance(term, terms.L1):
        return norm(np.broadcast_to(term.weight, m))
    if isinstance(term, terms.L2):
        return term.weight
    if not isinstance(term, terms.nonsmooth.RowTerm | terms.loss.Loss):
        return np.inf
    A = Matrix(term.A).dense()
    if not len(A):
        return 0.0
    A = A * np.reshape(term.weight, (-1, 1))
    rows = np.linalg.norm(A, axis=1)
    if isinstance(term, terms.MaxAffine):
        return float(rows.max())
    summed = min(float(rows.sum()), len(rows) ** 0.5 * float(np.linalg.norm(A, 2)))
    if isinstance(term, terms.Softmax):  # a row's slopes in the scores have a length up to √2
        return summed * 2**0.5
    return summed * (term.delta if isinstance(term, terms.Huber) else 1.0)


def _enclosing_ball(problem: LocalProblem) -> tuple[Array, float]:
    zero = np.zeros_like(problem.start)

    def around(lower: Array, upper: Array) -> tuple[Array, float]:
        radius = norm(upper - lower + zero) / 2
        return zero + ((lower + upper) / 2 if radius < np.inf else 0.0), radius

    balls = [(zero, np.inf)]
    for part in problem.constraint.parts:
        if isinstance(part, sets.Box):
            balls.append(around(part.lower, part.upper))
        elif isinstance(part, sets.Ball | sets.L1Ball):
            balls.append((zero + part.center, part.radius))
        elif isinstance(part, sets.Simplex):
            balls.append((zero, part.total))
    smallest = min(balls, key=lambda ball: ball[1])
    if smallest[1] == np.inf and not isinstance(problem.constraint, sets.Box):
        return around(*coordinate_range(problem))
    return smallest
