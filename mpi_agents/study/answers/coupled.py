"""A whole coupled problem in one process, by CVXPY."""

from collections.abc import Sequence
from itertools import chain
from operator import eq, le
from typing import Any

import cvxpy as cp
import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.priced import PricedProblem
from mpi_agents.study.answers.conic import solved
from mpi_agents.study.answers.units import in_units, units_to_try
from mpi_agents.study.central import Central, conditions_of, is_dwarfed, least_stake, value_of


def central_decisions(problems: Sequence[PricedProblem]) -> tuple[Central, list[Array]]:
    """The prices with the least cost, and each agent's decision."""
    for length, energy in units_to_try([problem.own for problem in problems]):
        status, prices, points = _attempt(problems, length, energy)
        if status != "failed" and not (points and all(map(is_dwarfed, points))):
            break
    if status != "optimal":
        return Central(status), []
    decisions = [
        p.own.constraint.project(length * z) for p, z in zip(problems, points, strict=True)
    ]
    cost = sum(p.own.objective.value(z) for p, z in zip(problems, decisions, strict=True))
    return Central(status, prices, cost), decisions


def _attempt(
    problems: Sequence[PricedProblem], length: float, energy: float
) -> tuple[str, Array, list[Array]]:
    """The status, the prices, and each decision over `length`."""
    owns = [in_units(problem.own, length, energy) for problem in problems]
    points = [cp.Variable(problem.A.width) for problem in problems]
    total: Any = sum(p.A.data @ z - p.b / length for p, z in zip(problems, points, strict=True))
    is_inequality = problems[0].share.is_inequality
    shared = [
        (at, compared(total[at], 0))
        for at, compared in ((is_inequality, le), (~is_inequality, eq))
        if at.any()
    ]
    conditions = [row for _, row in shared] + [*chain(*map(conditions_of, owns, points))]
    status = solved(sum(map(value_of, owns, points)), conditions, lambda: least_stake(owns, points))
    prices = np.zeros(len(is_inequality))
    if status != "optimal":
        return status, prices, []
    for at, row in shared:
        prices[at] = energy / length * row.dual_value
    return status, prices, [np.array(z.value, float) for z in points]
