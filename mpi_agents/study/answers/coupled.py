"""A whole coupled problem in one process, by CVXPY."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from operator import eq, le
from typing import Any

import cvxpy as cp
import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.priced import PricedProblem
from mpi_agents.study.answers.conic import solved
from mpi_agents.study.answers.units import Attempt, in_suitable_units, in_units
from mpi_agents.study.central import (
    Central,
    conditions_of,
    is_outside_a_ball,
    least_stake,
    value_of,
)


def central_decisions(problems: Sequence[PricedProblem]) -> tuple[Central, list[Array]]:
    """The prices with the least cost, and each agent's decision."""
    owns = [problem.own for problem in problems]
    status, points, prices = in_suitable_units(owns, partial(_attempt, problems))
    if status != "optimal":
        return Central(status), []
    decisions = [own.constraint.project(z) for own, z in zip(owns, points, strict=True)]
    cost = sum(own.objective.value(z) for own, z in zip(owns, decisions, strict=True))
    return Central(status, prices, cost), decisions


def _attempt(problems: Sequence[PricedProblem], length: float, energy: float) -> Attempt:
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
    if status != "optimal":
        return Attempt(status, [])
    decisions = [np.array(z.value, float) for z in points]
    if any(map(is_outside_a_ball, owns, decisions)):
        return Attempt("failed", [])
    prices = np.zeros(len(is_inequality))
    for at, row in shared:
        prices[at] = energy / length * row.dual_value
    return Attempt(status, [length * z for z in decisions], prices)
