"""The central answer of a problem that is too large for CVXPY, by SciPy's solvers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from mpi_agents.core.arrays import EPSILON, Array, largest, norm
from mpi_agents.local.conditioning import nearly_collinear
from mpi_agents.local.steps import SeparablePart
from mpi_agents.model.problem import LocalProblem, is_separable, levelled
from mpi_agents.model.terms import SmoothTerm, Softmax, Sum
from mpi_agents.numerics.curvature import Curvature, sum_diagonal, sum_times
from mpi_agents.numerics.matrices import Matrix

_MOST_FOR_CVXPY = 50_000  # entries of data, with 20 for each coordinate
_ROUNDS = 3
_NEWTON_STEPS = 50
_MOST_ITERATIONS = 5000
_AT_REST = 1e-9  # a Newton step, over the size of the point


def is_large(problems: Sequence[LocalProblem]) -> bool:
    parts: list[Any] = [
        part for p in problems for part in (*p.objective.parts, *p.constraint.parts)
    ]
    entries = (
        Matrix(getattr(part, field)).entries * (part.classes if isinstance(part, Softmax) else 1)
        for part in parts
        for field in {"A", "P"}.intersection(part.fields)
    )
    return sum(entries) + 20 * len(problems[0].start) > _MOST_FOR_CVXPY


class Large(NamedTuple):
    x: Array | None  # None if no point could be verified as the answer
    solver: str


def large_answer(problems: Sequence[LocalProblem]) -> Large | None:
    """None unless all terms are smooth, beside a box and an l1 term about 0."""
    if not all(map(is_separable, problems)):
        return None
    if any(SeparablePart(problem).center.any() for problem in problems):
        return None
    whole = _Whole(problems)
    if whole.has_faint_directions():
        return Large(None, "SciPy's solvers")
    z = np.clip(0.0, whole.lower, whole.upper)
    with np.errstate(all="ignore"):  # an unbounded problem overflows, and is not verified
        if whole.is_smooth and (answer := _by_newton(whole, z)) is not None:
            return Large(
                levelled(problems, whole.units * answer),
                "Newton's method with SciPy's conjugate gradients",
            )
        for _ in range(_ROUNDS):
            z = _by_quasi_newton(whole, z)
            if (answer := _by_newton(whole, z)) is not None:
                return Large(levelled(problems, whole.units * answer), "SciPy's L-BFGS-B")
    return Large(None, "SciPy's L-BFGS-B")


class _Whole:
    """The sum of all agents' problems in z = x / units, where every column has the same size."""

    def __init__(self, problems: Sequence[LocalProblem]) -> None:
        parts = [SeparablePart(problem) for problem in problems]
        self._terms = [t for p in problems for t in p.objective.parts if isinstance(t, SmoothTerm)]
        self._f = Sum(*self._terms)
        zero = np.zeros(len(problems[0].start))
        entries = sum_diagonal([term.hessian_bound() for term in self._terms], len(zero))
        self.units = 2.0 ** -np.round(np.log2(np.where(entries > 0, entries, 1.0)) / 2)
        self.weight = sum(part.weight for part in parts) * self.units
        self.lower = np.max([part.lower for part in parts], axis=0) / self.units
        self.upper = np.min([part.upper for part in parts], axis=0) / self.units
        self.is_smooth = all(part.is_empty for part in parts)
        self.rounding = 8 * EPSILON * norm(self.gradient(np.clip(zero, self.lower, self.upper)))

    def has_faint_directions(self) -> bool:
        """Whether x can go far along columns that nearly cancel, where rounding hides the slope."""
        is_held = (self.weight > 0) | (self.upper - self.lower < np.inf)
        parts = [term.hessian_bound() for term in self._terms]
        parts.append(Curvature(is_held / self.units**2))
        return bool(nearly_collinear(parts, len(is_held)).any())

    def smooth_value(self, z: Array) -> float:
        return self._f.value(self.units * z)

    def value(self, z: Array) -> float:
        return self.smooth_value(z) + float(self.weight @ np.abs(z))

    def gradient(self, z: Array) -> Array:
        return np.asarray(self.units * self._f.subgradient(self.units * z))

    def newton_step(self, z: Array, slope: Array, free: Array) -> Array | None:
        """The step of the `free` coordinates, if Newton's equation has a solution."""
        hessian = [term.hessian(self.units * z) for term in self._terms]
        m = len(z)
        units = self.units * free
        entries = units**2 * sum_diagonal(hessian, m)
        H = LinearOperator((m, m), lambda v: units * sum_times(hessian, units * v), dtype=float)
        M = LinearOperator((m, m), lambda v: v / np.where(entries > 0, entries, 1.0), dtype=float)
        limits = {"rtol": 1e-6, "atol": self.rounding, "maxiter": _MOST_ITERATIONS}
        step, unfinished = cg(H, -slope, M=M, **limits)
        # Where slope and curvature fade together, the slope is lost in rounding at no minimum.
        is_fading = not step.any() and (np.abs(slope) > 1e-6 * entries * largest(z)).any()
        return None if unfinished or is_fading else np.asarray(step)


def _by_newton(whole: _Whole, z: Array) -> Array | None:
    """The answer, verified: no kink or bound should let go, and Newton's step moves nothing."""
    weight = whole.weight
    for _ in range(_NEWTON_STEPS):
        gradient = whole.gradient(z)
        low = np.where(z > whole.lower, gradient + np.where(z > 0, weight, -weight), -np.inf)
        high = np.where(z < whole.upper, gradient + np.where(z < 0, -weight, weight), np.inf)
        slope = np.clip(0.0, low, high)  # the shortest subgradient
        if (step := whole.newton_step(z, slope, free=(slope != 0) | (low == high))) is None:
            return None
        side = np.where(weight > 0, np.sign(np.where(z == 0, -slope, z)), 0.0)
        least = np.where(side > 0, np.maximum(whole.lower, 0.0), whole.lower)
        most = np.where(side < 0, np.minimum(whole.upper, 0.0), whole.upper)
        if largest(step) <= _AT_REST * largest(z):
            return np.asarray(np.clip(z + step, least, most))
        value = whole.value(z)
        while whole.value(np.clip(z + step, least, most)) > value + 1e-13 * abs(value):
            step /= 2
        z = np.clip(z + step, least, most)
    return None


def _by_quasi_newton(whole: _Whole, z: Array) -> Array:
    """z = plus − minus, with both parts at least 0, makes the l1 term linear."""
    weight = np.tile(whole.weight, 2)
    upper = whole.upper
    ends = np.maximum([np.append(whole.lower, -upper), np.append(upper, -whole.lower)], 0.0)

    def value_and_gradient(halves: Array) -> tuple[float, Array]:
        z = np.subtract(*np.split(halves, 2))
        gradient = whole.gradient(z)
        value = whole.smooth_value(z) + float(weight @ halves)
        return value, np.append(gradient, -gradient) + weight

    limits = {"ftol": 0.0, "gtol": 0.0, "maxiter": _MOST_ITERATIONS}
    start = np.maximum(np.append(z, -z), 0.0)
    found = minimize(
        value_and_gradient, start, jac=True, bounds=ends.T, method="L-BFGS-B", options=limits
    )
    return np.asarray(np.subtract(*np.split(found.x, 2)))
