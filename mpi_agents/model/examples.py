"""The paper's two examples, and a smooth one. An agent draws its data from the seed and rank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import norm
from mpi_agents.core.errors import InputError
from mpi_agents.core.streams import Stream, generator
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Ball, Box
from mpi_agents.model.terms import L1, Linear, Logistic, Quadratic, SquaredL2

_LARGEST_DENSE = 10_000
DEFAULT_CONDITION = 100.0
_ROWS = 20  # of each agent in example3


def example1(rank: int, seed: int, m: int) -> LocalProblem:
    """|x − a|₁ + bᵀx on a ball that holds the origin."""
    random = generator(seed, Stream.AGENT_DATA, rank)
    a, b, center = 2 * random.normal(size=m), random.normal(size=m), random.normal(size=m) / 2
    radius = norm(center) + random.uniform(0.5, 1)
    direction = random.normal(size=m)
    start = center + direction * (radius * random.uniform() ** (1 / m) / norm(direction))
    return LocalProblem(L1(center=a) + Linear(b), Ball(center, radius), start)


def example2(rank: int, seed: int, m: int) -> LocalProblem:
    """½ xᵀPx + qᵀx + r|x|₁ on a box that holds the origin."""
    if m > _LARGEST_DENSE:
        raise InputError(f"example2 has a dense P, so --dim can be at most {_LARGEST_DENSE:,}")
    random = generator(seed, Stream.AGENT_DATA, rank)
    A = random.normal(size=(m, m))
    q = 2 * random.normal(size=m) + 2 * generator(seed, Stream.SHARED_DATA).normal(size=m)
    objective = Quadratic(A @ A.T / m + np.eye(m), q) + L1(weight=random.uniform())
    lower, upper = -random.uniform(0.5, 2, m), random.uniform(0.5, 2, m)
    return LocalProblem(objective, Box(lower, upper), random.uniform(lower, upper))


def example3(rank: int, seed: int, m: int, condition: float = DEFAULT_CONDITION) -> LocalProblem:
    """Logistic regression with a ridge, where each f_i has L/μ = `condition`.

    A plane separates the classes, so at the answer little but the ridge bends the objective.
    """
    random = generator(seed, Stream.AGENT_DATA, rank)
    A = random.normal(size=(_ROWS, m)) + random.normal(size=m) / 2
    labels = A @ generator(seed, Stream.SHARED_DATA).normal(size=m) > 0
    A *= 2 / np.linalg.norm(A, 2)  # the loss then has L = 1
    return LocalProblem(Logistic(A, labels) + SquaredL2(weight=1 / (condition - 1)))


class Example(NamedTuple):
    build: Callable[..., LocalProblem]  # rank, seed, m
    agents: int
    dimension: int
    graph: str


EXAMPLES = {
    "example1": Example(example1, agents=4, dimension=4, graph="star"),
    "example2": Example(example2, agents=30, dimension=10, graph="ring"),
    "example3": Example(example3, agents=8, dimension=10, graph="ring"),
}
