"""A whole coupled problem in one process, by CVXPY.

Its solver takes a huge limit or cost for a proof that there is no answer. So it gets the problem
in units that hide them, and such a verdict falls if it finds an answer in units that do not.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.constants import APART, PASSES
from mpi_agents.local.prices.sizes import slope_and_bend
from mpi_agents.local.scales.lengths import is_believed, known
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box, ConvexSet
from mpi_agents.numerics.equilibration import PLAIN, Entries
from mpi_agents.study.central import Central, conditions_of, solved, value_of

_SLACK = 1e-7  # of a row's size. The solver leaves a trace of a price even on rows with more


def central_decisions(problems: Sequence[PricedProblem]) -> tuple[Central, list[Array]]:
    """The prices with the least cost, and each agent's decision."""
    units, heights = _equilibrated(problems)
    slopes = np.concatenate([slope_and_bend(problem.own)[0] for problem in problems])
    costs = slopes * units
    usual = largest(costs[is_believed(costs)]) or 1.0
    found = _solved_in(problems, units * usual / np.maximum(costs, usual), heights, 1 / usual)
    if (status := found[0].status) == "infeasible":
        again = _solved_in(problems, units, heights, 0.0)
    elif status == "unbounded":
        far = _farthest_limit(problems, units, heights)
        again = _solved_in(problems, far * units, far * heights, 1 / (far * usual))
    else:
        return found
    return (Central("failed"), []) if again[0].status == "optimal" else found


def _solved_in(
    problems: Sequence[PricedProblem], units: Array, heights: Array, weight: float
) -> tuple[Central, list[Array]]:
    """With these units for all agents' entries and for the rows, and this weight on the cost."""
    is_inequality, limits = problems[0].share.is_inequality, sum(p.b for p in problems)
    heights = np.where(is_inequality & (limits > APART * heights), limits, heights)
    agents, within = [], []
    for problem, unit in zip(problems, _by_agent(problems, units), strict=True):
        scaled = cp.Variable(len(unit))
        agents.append((problem, cp.multiply(unit, scaled)))
        within += _within(problem.own.constraint, scaled, unit)
    total = cp.multiply(1 / heights, sum(p.A.data @ z - p.b for p, z in agents))
    slacks = cp.Variable(len(heights), nonneg=True)
    rows = total + cp.multiply(is_inequality, slacks) == 0
    status = solved(weight and weight * sum(value_of(p.own, z) for p, z in agents), [rows, *within])
    if status != "optimal" or not weight:
        return Central(status), []
    is_slack = is_inequality & (total.value < -_SLACK)
    prices = np.where(is_slack, 0.0, rows.dual_value / (weight * heights))
    decisions = [p.own.constraint.project(np.array(z.value, float)) for p, z in agents]
    cost = sum(p.own.objective.value(z) for p, z in zip(problems, decisions, strict=True))
    return Central(status, problems[0].constraint.project(prices), cost), decisions


def _within(omega: ConvexSet, scaled: Any, unit: Array) -> list[Any]:
    """The conditions on z = unit · scaled. A far bound is divided by its size."""
    others = [part for part in omega.parts if not isinstance(part, Box)]
    rows = conditions_of(LocalProblem(None, others), cp.multiply(unit, scaled))
    for way, bound in _bounds(omega, unit):
        if len(kept := np.flatnonzero(bound < np.inf)):
            sizes = np.where(bound[kept] > APART, bound[kept], 1.0)
            rows.append(cp.multiply(way / sizes, scaled[kept]) <= bound[kept] / sizes)
    return rows


def _bounds(omega: ConvexSet, unit: Array) -> list[tuple[int, Array]]:
    """Each says that way · z / unit is at most so much."""
    boxes = [part for part in omega.parts if isinstance(part, Box)]
    return [(way, way * at / unit) for b in boxes for way, at in ((1, b.upper), (-1, b.lower))]


def _equilibrated(problems: Sequence[PricedProblem]) -> tuple[Array, Array]:
    """Units of entries and rows that even out the coupling, and in which no demand is huge."""
    ends = np.cumsum([0, *(problem.A.width for problem in problems)])
    blocks = [
        np.array(problem.A.triplets()) + np.array([[0], [first], [0]])
        for problem, first in zip(problems, ends, strict=False)
    ]
    entries = Entries(np.hstack(blocks), (len(problems[0].b), ends[-1]))
    units = entries.column_factors(np.ones(ends[-1]), [PLAIN] * PASSES)
    heights = known(entries.heights(units, PLAIN), 1.0)
    demands = problems[0].share.violations(-np.sum([problem.b for problem in problems], axis=0))
    stretch = max(1, largest(demands / heights) / APART)
    return stretch * units, stretch * heights


def _farthest_limit(problems: Sequence[PricedProblem], units: Array, heights: Array) -> float:
    owns = zip(problems, _by_agent(problems, units), strict=True)
    bounds = [bound for p, unit in owns for _, bound in _bounds(p.own.constraint, unit)]
    limits = np.concatenate([sum(p.b for p in problems) / heights, *bounds])
    return max(1, largest(known(limits)) / APART)


def _by_agent(problems: Sequence[PricedProblem], values: Array) -> list[Array]:
    return np.split(values, np.cumsum([problem.A.width for problem in problems[:-1]], dtype=int))
