"""The whole problem in one process, by CVXPY."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.graphs.graph import Graph
from mpi_agents.local.constants import APART
from mpi_agents.local.scales.conditioning import whitening
from mpi_agents.local.scales.lengths import known
from mpi_agents.model import sets, terms
from mpi_agents.model.priced import priced_among
from mpi_agents.model.problem import LocalProblem, levelled
from mpi_agents.numerics import curvature
from mpi_agents.study.answers.conic import GAP, solved
from mpi_agents.study.answers.units import (
    Attempt,
    costs_of_moves,
    energy_of,
    in_suitable_units,
    in_units,
    unit_near,
)


def _margins(t: Any, x: Any) -> Any:
    return cp.multiply(t.b, t.A @ x)


def _weighted(t: Any, losses: Any) -> Any:
    return cp.sum(cp.multiply(t.weight, losses))


def _softmax(t: Any, x: Any) -> Any:
    scores = t.A @ cp.reshape(x, (t.A.shape[1], t.classes), order="F")
    return _weighted(t, cp.log_sum_exp(scores, axis=1) - scores[np.arange(len(t.b)), t.b])


def _has_rows(part: Any) -> bool:
    return bool((part.b < np.inf).any())


def _bounds(box: sets.Box, x: Any) -> list[Any]:
    sides = [(np.broadcast_to(box.upper, x.shape), x), (np.broadcast_to(-box.lower, x.shape), -x)]
    finite = [(np.flatnonzero(bound < np.inf), bound, value) for bound, value in sides]
    return [value[kept] <= bound[kept] for kept, bound, value in finite if len(kept)]


def _within_radius(norm: Any, ball: Any, x: Any) -> list[Any]:
    """Divided by a large radius, or the solver's own variable for the norm strays as far.

    The row is then too faint to stop a ray, so the box around the ball is stated too.
    """
    unit = max(1.0, ball.radius)
    around = sets.Box(ball.center - ball.radius, ball.center + ball.radius)
    within = norm((x - ball.center) / unit) <= ball.radius / unit
    return [within, *_bounds(around, x)] if unit > APART else [within]


_VALUES: dict[type, Callable[[Any, Any], Any]] = {
    terms.Constant: lambda t, x: t.c,
    terms.Linear: lambda t, x: cp.sum(cp.multiply(t.q, x)),
    terms.Quadratic: lambda t, x: (
        cp.quad_form(x, cp.psd_wrap(t.P / 2)) + cp.sum(cp.multiply(t.q, x))
    ),
    terms.L1: lambda t, x: cp.norm1(cp.multiply(t.weight, x - t.center)),
    terms.L2: lambda t, x: t.weight * cp.norm2(x - t.center),
    terms.SquaredL2: lambda t, x: cp.sum_squares(cp.multiply(np.sqrt(t.weight / 2), x - t.center)),
    terms.LeastSquares: lambda t, x: cp.sum_squares(
        cp.multiply(np.sqrt(t.weight / 2), t.A @ x - t.b)
    ),
    terms.Absolute: lambda t, x: _weighted(t, cp.abs(t.A @ x - t.b)),
    terms.Huber: lambda t, x: _weighted(t, cp.huber(t.A @ x - t.b, t.delta)) / 2,
    terms.Logistic: lambda t, x: _weighted(t, cp.logistic(-_margins(t, x))),
    terms.Softmax: _softmax,
    terms.Hinge: lambda t, x: _weighted(t, cp.pos(1 - _margins(t, x))),
    terms.MaxAffine: lambda t, x: t.weight * cp.max(t.A @ x + t.b),
}
_CONDITIONS: dict[type, Callable[[Any, Any], list[Any]]] = {
    sets.Box: _bounds,
    sets.Ball: lambda s, x: _within_radius(cp.norm2, s, x),
    sets.L1Ball: lambda s, x: _within_radius(cp.norm1, s, x),
    sets.Polyhedron: lambda s, x: [s.A[s.b < np.inf] @ x <= s.b[s.b < np.inf]] * _has_rows(s),
    sets.Affine: lambda s, x: [s.A @ x == s.b] * _has_rows(s),
    sets.Simplex: lambda s, x: [x >= 0, cp.sum(x) == s.total],
}


class Central(NamedTuple):
    status: str  # optimal, infeasible, unbounded, or failed
    x: Array | None = None
    objective: float | None = None


def is_expressible(problems: Sequence[LocalProblem]) -> bool:
    owns = [p.own for p in priced_among(problems)] or problems
    parts = (part for p in owns for part in (*p.objective.parts, *p.constraint.parts))
    return all(type(part) in _VALUES or type(part) in _CONDITIONS for part in parts)


def central_answer(problems: Sequence[LocalProblem]) -> Central:
    def attempt(length: float, energy: float) -> Attempt:
        status, z = _minimiser([in_units(p, length, energy) for p in problems])
        return Attempt(status, [] if z is None else [length * z])

    found = in_suitable_units(problems, attempt)
    if not found.points:
        return Central(found.status)
    answer = levelled(problems, found.points[0])
    return Central(found.status, answer, _total(problems, answer))


def is_outside_a_ball(problem: LocalProblem, x: Array) -> bool:
    """The solver may overlook the faint row of one that is vast in these units."""
    balls = (part for part in problem.constraint.parts if isinstance(part, sets.Ball | sets.L1Ball))
    return any(largest(ball.excess(x)) > GAP * ball.radius for ball in balls if ball.radius > APART)


def least_stake(problems: Sequence[LocalProblem], points: Sequence[Any]) -> float:
    """What the smallest agent has at stake. A vast one's rounding must not hide it."""
    pairs = zip(problems, (np.array(x.value, float) for x in points), strict=True)
    stakes = [costs_of_moves(p, x, max(1, largest(x))).sum() for p, x in pairs]
    return float(known(np.array(stakes), np.inf).min())


@np.errstate(all="ignore")
def _minimiser(problems: Sequence[LocalProblem]) -> tuple[str, Array | None]:
    """The solver cannot see a fall along columns that nearly cancel, so that is tried apart."""
    status, x = _attempt(problems, _variable(problems))
    if (basis := whitening(_bends(problems), len(problems[0].start))) is not None:
        verdict, other = _attempt(problems, basis @ cp.Variable(len(basis)))
        first, second = (np.inf if z is None else _total(problems, z) for z in (x, other))
        is_lower = second + GAP * abs(second) < first
        if is_lower or (status == "failed" and verdict == "optimal"):
            status = "optimal" if verdict == "optimal" else "failed"
            x = other
    return status, x if status == "optimal" else None


def _attempt(problems: Sequence[LocalProblem], x: Any) -> tuple[str, Array | None]:
    """The status, and the solver's last point even if that could not be verified."""
    value = sum((value_of(p, x) for p in problems), 0 * cp.sum(x))  # x, even if no term has it
    conditions = [row for p in problems for row in conditions_of(p, x)]
    status = solved(value, conditions, lambda: least_stake(problems, [x] * len(problems)))
    if status == "optimal" and any(is_outside_a_ball(p, x.value) for p in problems):
        return "failed", None
    has_point = status in ("optimal", "failed") and x.value is not None
    return status, np.array(x.value, dtype=float) if has_point else None


def _total(problems: Sequence[LocalProblem], x: Array) -> float:
    return sum(problem.objective.value(x) for problem in problems)


def _bends(problems: Sequence[LocalProblem]) -> list[curvature.Curvature]:
    return [t.typical_curvature(p.start) for p in problems for t in p.objective.parts]


def smallest_exact_penalty(
    problems: Sequence[LocalProblem], graph: Graph, x: Array
) -> float | None:
    """How fast the least value falls when the edges may disagree a little, in the l1 norm.

    Values are compared because the solver's multipliers are far less accurate.
    """
    if not graph.edges:
        return 0.0
    length = unit_near(largest(x))
    energy = energy_of(problems, length)
    problems = [in_units(problem, length, energy) for problem in problems]
    states = [_variable(problems) for _ in problems]
    gaps = sum(cp.norm1(states[i] - states[j]) for i, j in graph.edges)
    value: Any = sum(value_of(p, state) for p, state in zip(problems, states, strict=True))
    within = [c for p, state in zip(problems, states, strict=True) for c in conditions_of(p, state)]
    budget, least = 1e-6 * (largest(x / length) or 1), []
    for allowed in (budget, 2 * budget):
        if solved(value, [gaps <= allowed, *within]) != "optimal":
            return None
        least.append(float(getattr(value, "value", 0.0)))
    return max(least[0] - least[1], 0.0) / budget * energy / length


def coordinate_range(problem: LocalProblem) -> Array:
    """The least and the greatest value of each coordinate over Ω_i, as two rows."""
    m = len(problem.start)
    x, ends = cp.Variable(m), np.empty((2, m))
    for side, sign in enumerate((1, -1)):
        for k in range(m):
            if solved(sign * x[k], conditions_of(problem, x)) != "optimal":
                return np.array([[-np.inf], [np.inf]]).repeat(m, axis=1)
            ends[side, k] = x.value[k]
    return ends


@np.errstate(all="ignore")
def _variable(problems: Sequence[LocalProblem]) -> Any:
    """x, rescaled so that the solver sees columns of one size."""
    m = len(problems[0].start)
    entries = curvature.diagonal(_bends(problems), m)
    units = np.sqrt(np.median(entries) / entries)
    return cp.multiply(units if known(units).all() else 1.0, cp.Variable(m))


def value_of(problem: LocalProblem, x: Any) -> Any:
    parts = [term for term in problem.objective.parts if len(getattr(term, "b", "none"))]
    return sum(_VALUES[type(term)](term, x) for term in parts)


def conditions_of(problem: LocalProblem, x: Any) -> list[Any]:
    return [row for part in problem.constraint.parts for row in _CONDITIONS[type(part)](part, x)]
