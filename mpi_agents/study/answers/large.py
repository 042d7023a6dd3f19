"""The central answer of a problem that is too large for CVXPY, by SciPy's solvers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.steps.closed_form import SeparablePart
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.structure import is_separable
from mpi_agents.model.terms import SmoothTerm, Sum
from mpi_agents.numerics import curvature
from mpi_agents.numerics.matrices import Matrix

_MOST_FOR_CVXPY = 50_000  # entries of data, with 20 for each coordinate
_NEWTON_STEPS, _MOST_ITERATIONS = 50, 5000


def is_large(problems: Sequence[LocalProblem]) -> bool:
    parts: list[Any] = [
        part for p in problems for part in (*p.objective.parts, *p.constraint.parts)
    ]
    data = [getattr(part, field) for part in parts for field in part.fields if field in ("A", "P")]
    return sum(Matrix(A).entries for A in data) + 20 * len(problems[0].start) > _MOST_FOR_CVXPY


def large_answer(problems: Sequence[LocalProblem]) -> tuple[Array, str, bool] | None:
    """x, the solver, and whether x is good to rounding and not only in its value.

    None unless all terms are smooth, beside a box and an l1 term about 0.
    """
    if not all(map(is_separable, problems)):
        return None
    parts = [SeparablePart(problem) for problem in problems]
    terms = [t for p in problems for t in p.objective.parts if isinstance(t, SmoothTerm)]
    if any(part.center.any() for part in parts):
        return None
    if (
        all(part.is_empty for part in parts)
        and (x := _by_newton(terms, len(parts[0].center))) is not None
    ):
        return x, "Newton's method with SciPy's conjugate gradients", True
    return _by_quasi_newton(Sum(*terms), parts), "SciPy's L-BFGS-B", False


def _by_newton(terms: list[SmoothTerm], m: int) -> Array | None:
    f, x = Sum(*terms), np.zeros(m)
    for _ in range(_NEWTON_STEPS):
        hessian, gradient = [term.hessian(x) for term in terms], f.subgradient(x)
        entries = curvature.diagonal(hessian, m)
        scale = 1 / np.where(entries > 0, entries, 1.0)
        H = LinearOperator(
            (m, m), lambda v, parts=hessian: curvature.product(parts, v), dtype=float
        )
        M = LinearOperator((m, m), lambda v, scale=scale: scale * v, dtype=float)
        step, unfinished = cg(H, -gradient, rtol=1e-3, maxiter=_MOST_ITERATIONS // 5, M=M)
        if unfinished:
            return None
        if largest(step) <= 1e-10 * largest(x):
            return np.asarray(x + step)
        value = f.value(x)
        while f.value(x + step) > value + 1e-13 * abs(value):
            step /= 2
        x = x + step
    return None


def _by_quasi_newton(f: Sum, parts: list[SeparablePart]) -> Array:
    """x = plus − minus, with both parts at least 0, makes the l1 term linear."""
    weight = np.tile(sum(part.weight for part in parts), 2)
    lower, upper = (
        np.max([p.lower for p in parts], axis=0),
        np.min([p.upper for p in parts], axis=0),
    )
    ends = np.maximum([np.append(lower, -upper), np.append(upper, -lower)], 0.0)

    def value_and_gradient(halves: Array) -> tuple[float, Array]:
        x = np.subtract(*np.split(halves, 2))
        gradient = f.subgradient(x)
        return f.value(x) + weight @ halves, np.append(gradient, -gradient) + weight

    limits = {"ftol": 1e-14, "gtol": 0.0, "maxiter": _MOST_ITERATIONS}
    found = minimize(
        value_and_gradient, ends[0], jac=True, bounds=ends.T, method="L-BFGS-B", options=limits
    )
    return np.asarray(np.subtract(*np.split(found.x, 2)))
