"""A whole coupled problem in one process, by CVXPY."""

from collections.abc import Sequence
from operator import eq, le
from typing import Any

import cvxpy as cp
import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.priced import PricedProblem
from mpi_agents.study.answers.conic import solved
from mpi_agents.study.central import Central, conditions_of, value_of


def central_decisions(problems: Sequence[PricedProblem]) -> tuple[Central, list[Array]]:
    """The prices with the least cost, and each agent's decision."""
    agents = [(problem, cp.Variable(problem.A.width)) for problem in problems]
    total: Any = sum(p.A.data @ z - p.b for p, z in agents)
    is_inequality = problems[0].share.is_inequality
    shared = [
        (at, compared(total[at], 0))
        for at, compared in ((is_inequality, le), (~is_inequality, eq))
        if at.any()
    ]
    own = [row for p, z in agents for row in conditions_of(p.own, z)]
    status = solved(sum(value_of(p.own, z) for p, z in agents), [row for _, row in shared] + own)
    if status != "optimal":
        return Central(status), []
    prices = np.zeros(len(is_inequality))
    for at, row in shared:
        prices[at] = row.dual_value
    decisions = [p.own.constraint.project(np.array(z.value, float)) for p, z in agents]
    cost = sum(p.own.objective.value(z) for p, z in zip(problems, decisions, strict=True))
    return Central(status, prices, cost), decisions
